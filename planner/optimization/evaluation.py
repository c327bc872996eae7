"""Forecast a candidate with each method that could estimate each effect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from planner.designs.experiment import Experiment
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.estimators.registry import methods_for, traits_of
from planner.estimation.procedure import Procedure
from planner.forecast.methods import MethodForecast, forecast_methods, kept_estimand, kept_procedure
from planner.memo import Memo
from planner.optimization.candidate import Candidate
from planner.optimization.method_rules import weakness
from planner.optimization.problem import Problem
from planner.population.population import Population
from planner.streams import Seed

KEPT_UP_TO = 10_000  # Units. With more, keeping every candidate's estimators takes much memory.

MethodLists = tuple[tuple[Method, ...], ...]  # By effect.


@dataclass(frozen=True, eq=False)
class Entry:
    """A candidate that is entered in a round, and the methods to try on it."""

    candidate: Candidate
    methods: MethodLists | None = None  # None: all that could serve.
    usual_only: bool = False  # Of those, only the ones in common use, if there are any.

    def repeats(self, other: "Entry") -> bool:
        return self.candidate is other.candidate and self.methods == other.methods


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A candidate, and the forecast of every method that was tried on it."""

    candidate: Candidate
    by_effect: tuple[tuple[MethodForecast, ...], ...]
    refusal: IdentificationError | None = None  # Why the first method that was refused, was.

    def keeping(self, wanted: Callable[[MethodForecast], bool]) -> "Evaluation":
        by_effect = tuple(tuple(filter(wanted, tried)) for tried in self.by_effect)
        return replace(self, by_effect=by_effect)


@dataclass(frozen=True, eq=False)
class Strategy:
    """A candidate, with one method for each effect."""

    candidate: Candidate
    effects: tuple[MethodForecast, ...]

    @property
    def coverage(self) -> float:
        return min((each.coverage for each in self.effects), default=1.0)

    @property
    def left_out(self) -> int:
        return sum(each.left_out for each in self.effects)

    @property
    def design_based(self) -> bool:
        return all(each.design_based for each in self.effects)

    @property
    def weakness(self) -> int:
        """How far the effects' validities fall short of the strongest, in all."""
        return sum(weakness(each.ranked_as) for each in self.effects)

    def covers(self, floor: float) -> bool:
        return all(each.covers(floor) for each in self.effects)

    @property
    def methods(self) -> MethodLists:
        return tuple((each.method,) for each in self.effects)

    @property
    def entry(self) -> Entry:
        return Entry(self.candidate, self.methods)


@dataclass(frozen=True, eq=False)
class Request:
    entry: Entry
    seed: Seed
    draws: int
    intervals: bool


def _with_memo(candidate: Candidate, population: Population) -> tuple[Experiment, Memo]:
    memo = candidate.memo if population.size <= KEPT_UP_TO else Memo()
    return memo.get(population, lambda: candidate.on(population)), memo


def procedures_of(strategy: Strategy, population: Population) -> list[Procedure]:
    """Give each effect's procedure, with the work of its forecast if that was kept."""
    experiment, memo = _with_memo(strategy.candidate, population)
    return [
        kept_procedure(
            kept_estimand(each.effect, experiment, memo), each.method, memo, rehearse=False
        )
        for each in strategy.effects
    ]


def evaluate(problem: Problem, request: Request) -> Evaluation:
    entry = request.entry

    def methods(estimand: Estimand) -> Sequence[Method]:
        if entry.methods is not None:
            return entry.methods[problem.effects.index(estimand.effect)]
        every = methods_for(estimand, problem.circumstances)
        usual = [each for each in every if traits_of(each.estimator).usual_practice]
        return usual if entry.usual_only and usual else every

    experiment, memo = _with_memo(entry.candidate, problem.population)
    forecasts = forecast_methods(
        experiment,
        problem.model,
        problem.effects,
        methods,
        seed=request.seed,
        draws=request.draws,
        intervals=request.intervals,
        memo=memo,
        on_reported_scale=True,
    )
    return Evaluation(entry.candidate, forecasts.by_effect, forecasts.refusal)
