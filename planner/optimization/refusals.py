"""Set aside the effects that cannot be identified, and plan for the others."""

from dataclasses import dataclass, replace

import numpy as np

from planner import allocator
from planner.designs.experiment import Experiment
from planner.effects.effect import Effect
from planner.errors import IdentificationError, LimitError
from planner.estimation.detection import NOTHING_TO_REDRAW
from planner.optimization.assumptions import with_assumptions
from planner.optimization.choice import choose
from planner.optimization.effort import EFFORTS, Search
from planner.optimization.limits import UnmetLimitsError
from planner.optimization.problem import Limits, Problem
from planner.optimization.proposers.base import Proposers
from planner.optimization.recommendation import Recommendation, recommend
from planner.optimization.spillover_test import RequestedTest
from planner.records.plan import TestForecast


@dataclass(frozen=True, eq=False)
class Answer:
    problem: Problem  # Without the refused effects.
    search: Search
    recommended: Recommendation
    refused: dict[Effect, IdentificationError]


def recommend_what_is_identified(
    problem: Problem, search: Search, proposers: Proposers, test: RequestedTest | None
) -> Answer:
    """Plan as if the refused effects had never been listed. If none is left, refuse the study."""
    try:
        return Answer(problem, search, _analyzable(problem, search, proposers, test), {})
    except (IdentificationError, UnmetLimitsError) as failure:
        blames_limits = isinstance(failure, UnmetLimitsError)
        if len(problem.effects) < 2 and not blames_limits:
            raise
        # The first refusal may be of one method on one design, so each effect is tried alone.
        refused = {
            effect: error
            for effect in problem.effects
            if (error := _refusal_alone(problem, search, proposers, effect)) is not None
        }
        if blames_limits and refused and len(refused) == len(problem.effects):
            raise next(iter(refused.values())) from None
        if len(refused) in (0, len(problem.effects)):
            raise
    problem = _asking(problem, [effect for effect in problem.effects if effect not in refused])
    search = Search(search.effort, search.seed)  # What the first one found was for other effects.
    return Answer(problem, search, _analyzable(problem, search, proposers, test), refused)


def _analyzable(
    problem: Problem, search: Search, proposers: Proposers, test: RequestedTest | None
) -> Recommendation:
    with allocator.keeping_arrays_of(problem.population.size):
        recommended = recommend(problem, search, proposers, test)
    if recommended.test is not None:
        experiment = recommended.winner.candidate.on(problem.population)
        _require_test(experiment, recommended.test.forecast, stands_alone=not problem.effects)
    return with_assumptions(problem, recommended)


def _require_test(experiment: Experiment, test: TestForecast, *, stands_alone: bool) -> None:
    """Refuse a test for spillover that no draw would allow.

    Beside effects, a design that leaves nothing to redraw is still of use, and is only warned of.
    """
    if test.method == "two_arm":
        arms = experiment.design.require_arms("The two-arm test")
        clusters = arms.chances[arms.sizes > 0].sum(axis=0).round(9)
        pure = np.isin(arms.saturations, (0, 1))
        if arms.coupling != "independent" and clusters[pure].min() <= 1:
            raise IdentificationError(
                "The two-arm test needs at least two untreated and two fully treated clusters. "
                'Give it more clusters, or use method = "focal".'
            )
    elif test.power is None and stands_alone:
        raise IdentificationError(NOTHING_TO_REDRAW)


def _refusal_alone(
    problem: Problem, search: Search, proposers: Proposers, effect: Effect
) -> IdentificationError | None:
    alone = _asking(problem, [effect])
    quickly = Search(EFFORTS["quick"], search.seed)
    try:
        choose(alone, quickly, proposers)
    except IdentificationError as error:
        return error
    except LimitError:
        stated = problem.stated
        if stated.saturations is None or stated.arms_fixed or problem.treatments:
            return None  # Other limits would do, so the study is to say which to relax.
        if effect.coefficients_by_arm(stated.saturations) is not None:
            return None
        # No arm sizes are proposed for an effect that the arms cannot show. Equal ones say why.
        arms = len(stated.saturations)
        equal = replace(stated, arm_shares=(1 / arms,) * arms)
        unlimited = replace(problem, stated=equal, limits=Limits())
        return _refusal_alone(unlimited, search, proposers, effect)
    return None


def _asking(problem: Problem, effects: list[Effect]) -> Problem:
    if not any(effect.weight for effect in effects):  # The objective would tell no designs apart.
        effects = [replace(effect, weight=1.0) for effect in effects]
    return replace(problem, effects=tuple(effects))
