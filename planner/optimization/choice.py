"""Choose the design and estimators: screen many candidates, check a few, and audit the winner.

The three rounds use separate draws, because the draws that picked a winner flatter it.
"""

from dataclasses import dataclass, replace

import numpy as np

from planner.arrays import Floats, renumber
from planner.designs.experiment import Survey
from planner.errors import IdentificationError, LimitError
from planner.execution import fan_out
from planner.optimization.candidates import Builder
from planner.optimization.costs import breach
from planner.optimization.evaluation import NEAR_TIE, Evaluation, Pick, Request, Tier, evaluate
from planner.optimization.partitions.search import Arms, Task, Terrain, propose, search
from planner.optimization.problem import Candidate, Effort, Partition, Problem, Proof
from planner.population.network import GroupNetwork

SCREEN, RANK, CHECK, AUDIT = range(10, 14)
CHECKED_AT_ONCE, MOST_CHECKED = 2, 12
IN_THE_RUNNING = 1.3  # The screening round's noise cannot explain a larger ratio of errors.


@dataclass(frozen=True, eq=False)
class Choice:
    winner: Pick
    settled: bool  # False if no option of the preferred kind was identified and predicted to cover.
    model_based: Pick | None
    shown: list[Pick]
    screened: list[Evaluation]
    least_cut: Proof | None


class Chooser:
    def __init__(self, problem: Problem, effort: Effort, seed: int) -> None:
        self.problem, self.effort, self.seed = problem, effort, seed
        self.terrain = Terrain(problem)
        self.tier: Tier = "design_based" if problem.design_based else "any"
        self.least_cut: Proof | None = None
        self._refined: set[Candidate] = set()

    def draws(self, share: float) -> int:
        """Give a share of the winner's number of draws."""
        return self.effort.draws_on(self.problem.population.size, share)

    def run(self, title: str, stage: int, requests: list[Request]) -> list[Evaluation]:
        """Evaluate on this round's common draws."""
        requests = [replace(each, seed=(self.seed, stage)) for each in requests]
        found = fan_out(title, evaluate, self.problem, requests, self.problem.population.size)
        # A remote worker returns a copy, and candidates are told apart by identity.
        return [replace(e, candidate=r.candidate) for e, r in zip(found, requests, strict=True)]

    def screen(self, candidates: list[Candidate]) -> list[Evaluation]:
        requests = [Request(candidate, (), self.draws(1 / 16)) for candidate in candidates]
        return self.run("Screening designs", SCREEN, requests)

    def audit(self, picks: list[Pick], share: float = 1.0) -> list[Pick]:
        """Forecast again on fresh draws."""
        return [pick for pick in self._audit([(pick, share) for pick in picks]) if pick is not None]

    def _audit(self, wanted: list[tuple[Pick, float]]) -> list[Pick | None]:
        requests = [
            Request(p.candidate, (), self.draws(share), True, p.methods) for p, share in wanted
        ]
        return [e.pick("any") for e in self.run("Forecasting on fresh draws", AUDIT, requests)]

    def allowed(self, candidate: Candidate) -> bool:
        return breach(self.problem, candidate) is None

    def partitions(self) -> list[Partition]:
        problem, stated = self.problem, self.problem.stated
        individual = Partition("individual randomization", None, "none")
        if stated.clusters is not None:
            return [Partition("your clusters", stated.clusters, "own")]
        if stated.individual:
            return [individual]
        found = [individual] if stated.keep_together is None else []
        for name, labels in (
            ("groups", problem.population.treatment_group),
            ("units kept together", stated.keep_together),
        ):
            whole = (
                labels is not None
                and (self.terrain.by_node(labels)[self.terrain.node] == labels).all()
            )
            if labels is not None and whole and labels.max() > 0:
                found.append(Partition(f"your {name}", renumber(labels), "own"))
                break
        network = problem.population.network
        self.terrain.bounds  # noqa: B018  Limits that nothing can meet are refused here.
        if (
            isinstance(network, GroupNetwork)
            or not network.degree.any()
            or self.terrain.bounds[0] < 2
        ):
            return found
        searched, self.least_cut = propose(self.terrain, self._arms(), self.effort, self.seed)
        distinct = {p.cluster.tobytes(): p for p in reversed(searched) if p.cluster is not None}
        return found + list(distinct.values())[::-1]

    def _arms(self) -> Arms | None:
        """Give arms for the weights' surrogate, if an estimator with such weights may be used."""
        unweighted = ("difference", "regression", "baseline")
        if all(
            e.method.estimator in unweighted or e.scope == "own_cluster"
            for e in self.problem.effects
        ):
            return None
        units = len(self.terrain.node)
        trial = Partition(
            "", np.arange(units) % min(units, max(self.terrain.bounds[1], 40)), "searched"
        )
        unlimited = replace(self.problem, limits=replace(self.problem.limits, budget=None))
        layouts = Builder(unlimited, trial, self.seed).layouts()
        if not layouts or len(layouts[0].saturations) < 2:
            return None
        return Arms(layouts[0].saturations, layouts[0].shares)

    def candidates(self, partitions: list[Partition]) -> list[Candidate]:
        tasks = [(partition, self.seed) for partition in partitions]
        found = fan_out("Allocating arms", candidates_on, self.problem, tasks)
        return [candidate for group in found for candidate in group]

    def ranked(self, found: list[Evaluation], tier: Tier) -> list[Evaluation]:
        picks = [(e.pick(tier), e) for e in found if self.allowed(e.candidate)]
        usable = [(pick.left_out, pick.objective, e) for pick, e in picks if pick is not None]
        return [e for *_, e in sorted(usable, key=lambda entry: entry[:2])]

    def refinements(self, screened: list[Evaluation]) -> list[Candidate]:
        """Vary the leaders: strata, arm sizes, and the partition again under the leader's arms."""
        leaders = self.ranked(screened, self.tier) or self.ranked(screened, "any")
        found: list[Candidate] = []
        for leader in (e.candidate for e in leaders[: 1 + self.effort.restarts]):
            if leader in self._refined:
                continue
            self._refined.add(leader)
            builder = Builder(self.problem, leader.partition, self.seed)
            found += [c for layout in builder.refinements(leader) for c in builder.variants(layout)]
        seen = {_signature(each.candidate) for each in screened}
        fresh = {_signature(candidate): candidate for candidate in found}
        return [c for key, c in fresh.items() if key not in seen and self.allowed(c)]

    def searched_again(self, screened: list[Evaluation]) -> list[Candidate]:
        leaders = self.ranked(screened, self.tier)
        if not leaders or not self.effort.restarts:
            return []
        leader, cluster = leaders[0].candidate, leaders[0].candidate.partition.cluster
        if (
            cluster is None
            or leader.partition.own
            or not leader.design.clustered
            or (assumed := self._arms()) is None
        ):
            return []
        arms = Arms.of(leader.design)
        if arms.saturations == assumed.saturations and np.allclose(
            arms.shares, assumed.shares, atol=0.05
        ):
            return []
        parts = max(1, int(len(cluster) / np.bincount(cluster).max()))
        labels = self.terrain.by_node(cluster)
        tasks = [
            Task("refined", parts, (self.seed, 4, place), self.effort, arms, caution, labels)
            for place, caution in enumerate((0.0, 0.5))
        ]
        found = []
        for (partition,) in fan_out("Refining the clusters", search, self.terrain, tasks):
            builder = Builder(self.problem, partition, self.seed)
            for layout in builder.layouts():
                if self.problem.limits.budget is None and layout.saturations == arms.saturations:
                    layout = replace(layout, shares=_whole(arms.shares, builder.count))
                found += builder.variants(layout)
        return found

    def _finalists(
        self, ranked: list[Evaluation], tier: Tier
    ) -> tuple[list[Evaluation], dict[Candidate, float]]:
        """Order the leaders again on more draws, and give their errors."""
        first = {e.candidate: pick.objective for e in ranked if (pick := e.pick(tier)) is not None}
        count = self.effort.finalists
        leaders = [
            e
            for e in ranked[:count] + [e for e in ranked[count:] if e.candidate.shown]
            if first[e.candidate] <= IN_THE_RUNNING * first[ranked[0].candidate]
        ]
        if len(leaders) < 2:
            return ranked, first
        requests = [
            Request(e.candidate, (), self.draws(1 / 2), False, e.shortlist(tier, 2, IN_THE_RUNNING))
            for e in leaders
        ]
        again = self.ranked(self.run("Ranking finalists", RANK, requests), tier)
        original = {e.candidate: e for e in ranked}
        scores = {e.candidate: pick.objective for e in again if (pick := e.pick(tier)) is not None}
        rest = [e for e in ranked if e not in leaders]
        return [original[e.candidate] for e in again] + rest, first | scores

    def select(
        self, screened: list[Evaluation], tier: Tier
    ) -> tuple[Pick | None, list[Evaluation]]:
        """Return the best pick of a tier that is predicted to cover, and all that were checked."""
        ranked, scores = self._finalists(self.ranked(screened, tier), tier)
        floor = self.problem.limits.min_coverage
        checked: list[Evaluation] = []
        passed: list[tuple[float, Pick]] = []
        prefer = self.problem.design_based
        for start in range(0, min(len(ranked), MOST_CHECKED), CHECKED_AT_ONCE):
            batch = ranked[start : start + CHECKED_AT_ONCE]
            if (
                passed
                and scores.get(batch[0].candidate, np.inf) > min(passed, key=_first)[0] * NEAR_TIE
            ):
                break
            draws = self.draws(1 / 4)
            requests = [Request(e.candidate, (), draws, True, e.shortlist(tier, 3)) for e in batch]
            for each in self.run("Checking intervals", CHECK, requests):
                checked.append(each)
                pick, best = each.pick(tier, floor, prefer_design=prefer), each.pick(tier)
                if pick is not None and best is not None:
                    # The ranking round had more draws; this one says what covering costs.
                    score = scores.get(each.candidate, best.objective)
                    passed.append((score * pick.objective / (best.objective or 1), pick))
        if not passed:
            return None, checked
        fewest = min(pick.left_out for _, pick in passed)
        passed = [(score, pick) for score, pick in passed if pick.left_out == fewest]
        least = min(score for score, _ in passed)
        near = [pick for score, pick in passed if score <= least * NEAR_TIE]
        return min(near, key=lambda pick: pick.width), checked

    def best_of(self, screened: list[Evaluation]) -> tuple[Pick, bool]:
        """Apply the rules of choice; the flag says whether the preferred kind of option won."""
        winner, checked = self.select(screened, self.tier)
        if winner is not None:
            return winner, True
        if self.tier == "design_based" and any(
            e.method.estimator is None for e in self.problem.effects
        ):
            winner, more = self.select(screened, "any")
            checked += more
        if winner is not None:
            return winner, False
        floors = np.arange(self.problem.limits.min_coverage - 0.02, 0, -0.02)
        for floor in (*floors, 0.0):
            prefer = self.problem.design_based and floor > 0
            picks = [p for e in checked if (p := e.pick("any", floor, prefer_design=prefer))]
            if picks:
                return min(picks, key=lambda pick: pick.objective), False
        raise self._refusal(screened)

    def _refusal(self, screened: list[Evaluation]) -> LimitError | IdentificationError:
        for each in screened:
            if self.allowed(each.candidate) and each.refusal is not None:
                return each.refusal
        reasons = [f"{e.candidate.name}: {breach(self.problem, e.candidate)}" for e in screened[:2]]
        limits = self.problem.limits
        names = [
            f"limits.{name}" for name in sorted(limits.stated - {"min_coverage", "target_mde"})
        ]
        return LimitError(
            f"No design meets the limits ({', '.join(names) or 'too few clusters for the arms'}). "
            + "".join(f"With {reason}. " for reason in reasons)
            + "Relax one of them."
        )

    def choose(self) -> Choice:
        screened = self.screen(self.candidates(self.partitions()))
        for _ in range(1 + self.effort.restarts):
            screened += self.screen(self.refinements(screened))
        screened += self.screen(self.searched_again(screened))
        winner, settled = self.best_of(screened)
        shown, modelled = self._beside(winner, screened), self._model_based(screened, winner)
        audited, *others = self._audit([(winner, 1), *((p, 1 / 4) for p in shown + modelled)])
        winner, shown = self._never_worse(
            audited or winner, [pick for pick in others[: len(shown)] if pick is not None]
        )
        model_based = others[-1] if modelled and winner.design_based else None
        return Choice(winner, settled, model_based, shown, screened, self.least_cut)

    def _beside(self, winner: Pick, screened: list[Evaluation]) -> list[Pick]:
        """Give the usual designs, and the winner's own with other choices of whom to measure."""
        chosen = winner.candidate
        wanted = [e for e in screened if e.candidate.shown or e.candidate.design is chosen.design]
        shown = [
            pick
            for each in wanted
            if (pick := self._as_shown(each)) is not None
            and (
                pick.candidate is not chosen
                or (chosen.partition.plain and pick.methods != winner.methods)
            )
        ]
        survey = chosen.survey
        if self.problem.stated.measured is None and (survey.frame is not None or survey.sample):
            everyone = Candidate(
                chosen.partition, chosen.design, Survey(survey.enrolled), "measuring everyone"
            )
            shown.append(replace(winner, candidate=everyone))
        return shown

    def _as_shown(self, each: Evaluation) -> Pick | None:
        if each.candidate.partition.plain:
            usual = tuple(
                tuple(o for o in found if o.method.estimator == "difference")
                for found in each.options
            )
            each = replace(each, options=usual) if all(usual) else each
        return each.pick(self.tier) or each.pick("any")

    def _never_worse(self, winner: Pick, shown: list[Pick]) -> tuple[Pick, list[Pick]]:
        """Give way to a design on the user's own groups, if fresh draws put it ahead after all."""
        floor = min(self.problem.limits.min_coverage, winner.coverage)
        for place, pick in enumerate(shown):
            kind = pick.design_based >= winner.design_based or not self.problem.design_based
            fair = (
                kind
                and pick.candidate.partition.own
                and pick.left_out <= winner.left_out
                and self.allowed(pick.candidate)
            )
            if fair and pick.coverage >= floor - 0.01 and pick.objective < 1.1 * winner.objective:
                (shown[place],) = self.audit([pick])
                if shown[place].objective < winner.objective and shown[place].coverage >= floor:
                    winner, shown[place] = shown[place], winner
        return winner, shown

    def _model_based(self, screened: list[Evaluation], winner: Pick) -> list[Pick]:
        """Give the best model-based option, if there is one to offer beside the winner."""
        if not winner.design_based:
            return []
        modelled = [
            replace(
                e,
                options=tuple(tuple(o for o in found if not o.design_based) for found in e.options),
            )
            for e in screened
        ]
        return [pick for e in self.ranked(modelled, "any")[:1] if (pick := e.pick("any"))]


def candidates_on(problem: Problem, task: tuple[Partition, int]) -> list[Candidate]:
    """List a partition's candidates, marking those to be shown beside the plan."""
    partition, seed = task
    builder = Builder(problem, partition, seed)
    layouts = builder.layouts()
    found = [candidate for layout in layouts for candidate in builder.variants(layout)]
    if found and (partition.plain or partition.own or partition.cluster is None):
        found[0] = replace(found[0], shown=True)
    if layouts and partition.own and not problem.stated.arms_fixed and len(layouts[0].shares) > 1:
        equal = builder.plain(layouts[0].saturations, "equal arms")
        if layouts[0].survey is not None or not np.allclose(
            equal.shares, layouts[0].shares, atol=0.6 / builder.count
        ):
            found.append(replace(builder.variants(equal)[0], shown=True))
    return found


def _signature(candidate: Candidate) -> tuple[object, ...]:
    """Tell apart the candidates that refining one partition can give."""
    first, cluster = candidate.design.first, candidate.design.cluster
    shares = first.probabilities.mean(axis=0).round(6).tobytes()
    return (
        hash(cluster.tobytes()),
        candidate.design.saturations,
        shares,
        type(first),
        first.stratum.max(),
        candidate.survey.frame is None,
    )


def _first(entry: tuple[float, Pick]) -> float:
    return entry[0]


def _whole(shares: Floats, count: int) -> Floats:
    """Round shares to whole numbers of clusters."""
    return np.diff(np.round(np.cumsum(shares) * count), prepend=0) / count
