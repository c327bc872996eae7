"""The rule that chooses which side of a bipartite study to randomize."""

from collections.abc import Sequence

from planner.optimization.method_rules import WORTH_AN_ASSUMPTION
from planner.records.plan import EffectForecast


def error_ratio(
    effects: Sequence[EffectForecast], others: Sequence[EffectForecast]
) -> float | None:
    """Give one side's total of mean squared errors over the other's."""
    own, other = (sum((each.rmse or 0) ** 2 for each in side) for side in (effects, others))
    return own / other if own and other else None


def outcome_side_wins(
    of_outcomes: Sequence[EffectForecast], of_treatments: Sequence[EffectForecast]
) -> bool:
    """It assumes more, so it must have much less error; and cover, unless the other is no use."""
    ratio = error_ratio(of_treatments, of_outcomes)
    if ratio is None or ratio <= WORTH_AN_ASSUMPTION:
        return False
    useless = any(
        each.falls_short or (each.rmse or 0) > abs(each.truth or 0) for each in of_treatments
    )
    return useless or not any(each.falls_short for each in of_outcomes)
