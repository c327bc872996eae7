"""The rounds in which candidates are forecast. Who goes on from each is for `rules` to say.

Within a round all candidates share their draws, so that they differ by design and not by luck.
Each round has a stream of its own, because the draws that picked a winner flatter it.

A lean search merges the rounds that select into one, whose forecasts are kept. The audit, which is
what the plan prints, still has draws of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from planner import streams
from planner.designs.experiment import Survey
from planner.designs.law import Law
from planner.execution import Pending, begin
from planner.optimization.candidate import Candidate
from planner.optimization.effort import Search
from planner.optimization.evaluation import Entry, Evaluation, Request, Strategy, evaluate
from planner.optimization.problem import Problem
from planner.optimization.settlement import Settled, settle


@dataclass(frozen=True)
class Round:
    title: str
    stream: streams.Stream
    share: float  # Of the draws on which the plan's own forecast rests.
    intervals: bool


# Many are screened, so on few draws. Ranking must part errors that are a few percent apart.
# Intervals cost several times as much as errors, so they are checked on fewer draws again.
SCREENING = Round("Screening designs", streams.SCREENING, 1 / 16, intervals=False)
STEPPING = Round("Adjusting the arms", streams.STEPPING, 1 / 8, intervals=False)
POLISHING = Round("Adjusting the winner", streams.STEPPING, 1 / 4, intervals=False)
RANKING = Round("Ranking finalists", streams.RANKING, 1 / 2, intervals=False)
INTERVAL_CHECK = Round("Checking intervals", streams.INTERVAL_CHECK, 1 / 4, intervals=True)
AUDIT = Round("Forecasting on fresh draws", streams.AUDIT, 1.0, intervals=True)
WHAT_IF = Round("Forecasting what-ifs", streams.RANKING, 1 / 4, intervals=False)
BESIDE_THE_PLAN = 1 / 4  # The share of draws for what is only shown for comparison.
BESIDE_A_LEAN_PLAN = 1 / 8
SELECTING = (SCREENING, STEPPING, POLISHING, RANKING)


def run(
    problem: Problem,
    search: Search,
    stage: Round,
    entries: Sequence[Entry],
    shares: Sequence[float] | None = None,
) -> list[Evaluation]:
    """Forecast each entry, on the round's share of the draws or on a share of its own."""
    if stage in SELECTING and search.effort.is_lean_on(problem.population):
        return _run_once(problem, search, stage.title, entries)
    return _begin(problem, search, stage, entries, shares)()


def _run_once(
    problem: Problem, search: Search, title: str, entries: Sequence[Entry]
) -> list[Evaluation]:
    """Forecast on the draws that will settle the methods, and only what is not yet known."""
    kept = _kept(problem, search)
    known = {entry: _recalled(kept, entry) for entry in entries}
    new = [entry for entry in entries if known[entry] is None]
    stage = replace(INTERVAL_CHECK, title=title, intervals=False)
    fresh = dict(zip(new, _begin(problem, search, stage, new)(), strict=True))
    for entry, evaluation in fresh.items():
        if entry.methods is None and not entry.usual_only:
            kept[entry.candidate.design, entry.candidate.survey] = evaluation
    return [known[entry] or fresh[entry] for entry in entries]


def _kept(problem: Problem, search: Search) -> dict[tuple[Law, Survey], Evaluation]:
    """Give the forecasts of every method that a lean search has made. Another keeps none."""
    return search.memo.get((Evaluation, problem), dict)


def _recalled(kept: dict[tuple[Law, Survey], Evaluation], entry: Entry) -> Evaluation | None:
    whole = kept.get((entry.candidate.design, entry.candidate.survey))
    if whole is None or entry.usual_only:
        return None
    if entry.methods is None:
        return replace(whole, candidate=entry.candidate)
    by_effect = []
    for tried, methods in zip(whole.by_effect, entry.methods, strict=True):
        by_method = {each.method: each for each in tried}
        if not set(methods) <= set(by_method):
            return None
        by_effect.append(tuple(by_method[method] for method in methods))
    return Evaluation(entry.candidate, tuple(by_effect))


def _begin(
    problem: Problem,
    search: Search,
    stage: Round,
    entries: Sequence[Entry],
    shares: Sequence[float] | None = None,
) -> Pending[list[Evaluation]]:
    units = problem.population.size
    if shares is None:
        shares = [stage.share] * len(entries)
    requests = [
        Request(
            entry=entry,
            seed=stage.stream.seed(search.seed),
            draws=search.effort.draws_on(units, share),
            intervals=stage.intervals,
        )
        for entry, share in zip(entries, shares, strict=True)
    ]
    evaluations = begin(stage.title, evaluate, problem, requests, units)
    # A remote worker returns a copy, and candidates are told apart by identity.
    return lambda: [
        replace(evaluation, candidate=entry.candidate)
        for evaluation, entry in zip(evaluations(), entries, strict=True)
    ]


def settle_ahead(problem: Problem, search: Search, candidate: Candidate) -> None:
    """Let a cluster start on a candidate that will most likely have to be settled.

    If it never is, that work is lost. Threads do nothing until the result is asked for.
    """
    _begun(problem, search)[candidate] = _begin_settling(problem, search, candidate)


def _begun(problem: Problem, search: Search) -> dict[Candidate, Pending[list[Settled | None]]]:
    return search.memo.get((Settled, problem), dict)


def _begin_settling(
    problem: Problem, search: Search, candidate: Candidate
) -> Pending[list[Settled | None]]:
    stage = INTERVAL_CHECK
    units = problem.population.size
    seed, draws = stage.stream.seed(search.seed), search.effort.draws_on(units, stage.share)
    task = (candidate, seed, draws, _recalled(_kept(problem, search), Entry(candidate)))
    return begin(stage.title, settle, problem, [task], units)


def settle_one(problem: Problem, search: Search, candidate: Candidate) -> Settled | None:
    """Choose each effect's method on a candidate; None if an effect has none."""
    begun = _begun(problem, search).pop(candidate, None)
    (settled,) = (begun or _begin_settling(problem, search, candidate))()
    if settled is None:
        return None
    return replace(settled, strategy=replace(settled.strategy, candidate=candidate))


def audit(
    problem: Problem,
    search: Search,
    entries: Sequence[Entry],
    shares: Sequence[float] | None = None,
) -> list[Strategy | None]:
    """Forecast entries with one method for each effect; None where a method is refused."""
    return [_only_strategy(each) for each in run(problem, search, AUDIT, entries, shares)]


def audit_one(
    problem: Problem, search: Search, entry: Entry, share: float = AUDIT.share
) -> Strategy | None:
    return begin_audit(problem, search, entry, share)()


def begin_audit(
    problem: Problem, search: Search, entry: Entry, share: float
) -> Pending[Strategy | None]:
    evaluations = _begin(problem, search, AUDIT, [entry], [share])
    return lambda: _only_strategy(evaluations()[0])


def _only_strategy(evaluation: Evaluation) -> Strategy | None:
    if not all(evaluation.by_effect):
        return None
    return Strategy(evaluation.candidate, tuple(only for (only,) in evaluation.by_effect))
