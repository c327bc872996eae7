"""The rule that chooses which side of a bipartite study to randomize."""

from collections.abc import Sequence

from planner.optimization.method_rules import WORTH_AN_ASSUMPTION
from planner.records.plan import EffectForecast

# A side is hopeless with ten times the other's mean squared error, or if its estimate shows a tenth
# of the effect. Both come of about ten ties to a unit, in clusters that cannot hold them together.
HOPELESS = 10.0


def error_ratio(
    effects: Sequence[EffectForecast], others: Sequence[EffectForecast]
) -> float | None:
    """Give one side's total of mean squared errors over the other's."""
    own, other = (sum((each.rmse or 0) ** 2 for each in side) for side in (effects, others))
    return own / other if own and other else None


def outcome_side_wins(
    of_outcomes: Sequence[EffectForecast], of_treatments: Sequence[EffectForecast], *, offered: bool
) -> bool:
    """It assumes more, so it must have much less error; and cover, unless the other is no use.

    Not every study could run it. So unless the study `offered` it, the other side must be hopeless.
    """
    ratio = error_ratio(of_treatments, of_outcomes)
    if ratio is None or ratio <= WORTH_AN_ASSUMPTION:
        return False
    useless = any(
        each.falls_short or (each.rmse or 0) > abs(each.truth or 0) for each in of_treatments
    )
    if offered:
        return useless or not any(each.falls_short for each in of_outcomes)
    if not useless or any(each.validity == "design" for each in of_treatments):
        return False
    return ratio >= HOPELESS or all(_is_diluted(each) for each in of_treatments)


def _is_diluted(effect: EffectForecast) -> bool:
    truth, bias = effect.truth or 0, effect.bias or 0
    return abs(truth + bias) < abs(truth) / HOPELESS
