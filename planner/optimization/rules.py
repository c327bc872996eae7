"""The rules of choice, as pure functions of forecasts. Nothing here draws or builds a design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner.arrays import Floats
from planner.forecast.methods import MethodForecast
from planner.optimization.evaluation import Evaluation, MethodLists, Strategy

Tier = Literal["design_based", "any"]  # Which methods the planner may choose unasked.

MOST_FAILURES = 0.02  # Of draws with no estimate: any more would use up the slack in coverage.
NEAR_TIE = 1.02  # A ratio of mean squared errors that the ranking round cannot tell from one.
IN_THE_RUNNING = 1.3  # The screening round's noise cannot explain a larger ratio of errors.
FLOOR_STEP = 0.02  # Coverages closer than this differ by little more than simulation error.
# A forecast beside the plan has a quarter of the draws, and may be off by about this much.
ERROR_SLACK = 1.1
COVERAGE_SLACK = 0.01


# The objective.


def errors(strategy: Strategy) -> Floats:
    """Give the weighted sum of the effects' mean squared errors, by scenario."""
    return np.atleast_1d(sum(each.effect.weight * each.errors for each in strategy.effects))


def objective(strategy: Strategy) -> float:
    """Give the error in the worst scenario."""
    return float(errors(strategy).max())


def squared_width(strategy: Strategy) -> float:
    """Give the weighted sum of the intervals' squared widths; infinite if one has no interval."""
    weights = [each.effect.weight for each in strategy.effects]
    widths = [each.forecast.interval_width.max() / each.scale for each in strategy.effects]
    return float(np.nan_to_num(np.dot(weights, np.square(widths)), nan=np.inf))


def detectable(strategy: Strategy) -> float:
    """Give the largest minimum detectable effect, over effects and scenarios."""
    sizes = [each.forecast.mde.max() for each in strategy.effects]
    return float(np.nan_to_num(np.max(sizes), nan=np.inf))


# Choosing among methods, on one candidate.


def often_fails(tried: MethodForecast) -> bool:
    return tried.forecast.failure_rate > MOST_FAILURES


def admissible(tried: Sequence[MethodForecast], tier: Tier) -> list[MethodForecast]:
    """Give one effect's methods that are in a tier, best first. A stated method is in every one."""
    kept = [
        each
        for each in tried
        if tier == "any"
        or each.effect.method.estimator is not None
        or (each.design_based and not often_fails(each))
    ]
    # Rounded, so that methods that give the same weights keep their order on every machine.
    return sorted(kept, key=lambda each: (often_fails(each), float(f"{each.worst_error:.9g}")))


def shortlist(evaluation: Evaluation, tier: Tier, most: int, within: float = np.inf) -> MethodLists:
    """Give each effect's best few methods, of those within a factor of the best one's error."""
    by_effect = [admissible(tried, tier)[:most] for tried in evaluation.by_effect]
    return tuple(
        tuple(each.method for each in best if each.worst_error <= within * best[0].worst_error)
        for best in by_effect
    )


def best_method(ordered: Sequence[MethodForecast]) -> MethodForecast:
    """Take the narrowest interval among the methods that nearly tie with the first."""
    near = [each for each in ordered if each.worst_error <= ordered[0].worst_error * NEAR_TIE]
    widths = np.nan_to_num([each.forecast.interval_width.max() for each in near], nan=np.inf)
    # Widths that differ by rounding error alone are equal, and the first of them wins.
    return near[int(np.argmax(widths <= widths.min() * (1 + 1e-9)))]


def best_strategy(
    evaluation: Evaluation, tier: Tier, floor: float = 0.0, *, prefer_design: bool = False
) -> Strategy | None:
    """Take each effect's best method in a tier, among those whose coverage reaches the floor."""
    chosen = []
    for tried in evaluation.by_effect:
        ordered = admissible(tried, tier)
        if floor:
            ordered = [each for each in ordered if each.coverage >= floor]
        if prefer_design:
            ordered = [each for each in ordered if each.design_based] or ordered
        if not ordered:
            return None
        chosen.append(best_method(ordered))
    return Strategy(evaluation.candidate, tuple(chosen))


# Choosing among candidates.


@dataclass(frozen=True, eq=False)
class Standing:
    """A candidate's screening, and the best estimate so far of its objective."""

    evaluation: Evaluation
    objective: float


@dataclass(frozen=True, eq=False)
class Qualifier:
    """A strategy that is predicted to cover, and the best estimate of its objective."""

    strategy: Strategy
    objective: float


def ranked(evaluations: Sequence[Evaluation], tier: Tier) -> list[Standing]:
    """Order by the units left out, and then by error. A candidate with no strategy is dropped."""
    usable = [(each, best) for each in evaluations if (best := best_strategy(each, tier))]
    usable.sort(key=lambda pair: (pair[1].left_out, objective(pair[1])))
    return [Standing(evaluation, objective(best)) for evaluation, best in usable]


def finalists(standings: Sequence[Standing], count: int) -> list[Standing]:
    """Give the first few, and any that is shown beside the plan, if they are in the running."""
    return [
        each
        for place, each in enumerate(standings)
        if (place < count or each.evaluation.candidate.shown)
        and each.objective <= IN_THE_RUNNING * standings[0].objective
    ]


def reranked(
    standings: Sequence[Standing], again: Sequence[Evaluation], tier: Tier
) -> list[Standing]:
    """Put the candidates that were forecast again first, in their new order."""
    before = {each.evaluation.candidate: each for each in standings}
    front = [
        replace(before[each.evaluation.candidate], objective=each.objective)
        for each in ranked(again, tier)
    ]
    retried = {each.candidate for each in again}
    return front + [each for each in standings if each.evaluation.candidate not in retried]


def qualifier(
    standing: Standing, checked: Evaluation, tier: Tier, floor: float, *, prefer_design: bool
) -> Qualifier | None:
    """Give a candidate's best strategy that reaches the coverage floor, if it has one."""
    covering = best_strategy(checked, tier, floor, prefer_design=prefer_design)
    best = best_strategy(checked, tier)
    if covering is None or best is None:
        return None
    # The ranking round had more draws; the check only says what covering costs.
    return Qualifier(covering, standing.objective * objective(covering) / (objective(best) or 1))


def could_still_win(standing: Standing, qualifiers: Sequence[Qualifier]) -> bool:
    return not any(standing.objective > each.objective * NEAR_TIE for each in qualifiers)


def winner(qualifiers: Sequence[Qualifier]) -> Strategy | None:
    """Take the fewest units left out, then the least error; a near tie goes to the narrower."""
    if not qualifiers:
        return None
    fewest = min(each.strategy.left_out for each in qualifiers)
    fullest = [each for each in qualifiers if each.strategy.left_out == fewest]
    least = min(each.objective for each in fullest)
    near = [each.strategy for each in fullest if each.objective <= least * NEAR_TIE]
    return min(near, key=squared_width)


# Falling back.


def tiers(*, design_based: bool, estimators_open: bool) -> tuple[Tier, ...]:
    """Give the tiers to try in turn. Where every estimator is stated, all tiers are the same."""
    if not design_based:
        return ("any",)
    return ("design_based", "any") if estimators_open else ("design_based",)


def best_below_floor(
    checked: Sequence[Evaluation], floor: float, *, prefer_design: bool
) -> Strategy | None:
    """With nothing predicted to cover, lower the floor in steps until something reaches it."""
    for lowered in (*np.arange(floor - FLOOR_STEP, 0, -FLOOR_STEP).tolist(), 0.0):
        prefer = prefer_design and lowered > 0
        strategies = [best_strategy(each, "any", lowered, prefer_design=prefer) for each in checked]
        if any(strategies):
            return min(filter(None, strategies), key=objective)
    return None


# Giving way to the user's own groups.


def floor_to_replace(incumbent: Strategy, floor: float) -> float:
    """Give the coverage that a replacement needs: the floor, or less if the incumbent has less."""
    return min(floor, incumbent.coverage)


def may_overtake(rival: Strategy, leader: Strategy, floor: float, *, prefer_design: bool) -> bool:
    """Say whether a design on the user's own groups is close enough to earn a full forecast."""
    assumes_more = leader.design_based and not rival.design_based
    return (
        rival.candidate.partition.kind == "own"
        and not (prefer_design and assumes_more)
        and rival.left_out <= leader.left_out
        and rival.coverage >= floor - COVERAGE_SLACK
        and objective(rival) < ERROR_SLACK * objective(leader)
    )


def overtakes(rival: Strategy, leader: Strategy, floor: float) -> bool:
    return objective(rival) < objective(leader) and rival.coverage >= floor
