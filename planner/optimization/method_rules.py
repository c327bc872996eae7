"""The rules that choose one effect's method on one design, as pure functions of forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from planner.arrays import Floats, divide
from planner.estimation.estimators.registry import traits_of
from planner.estimation.power import noncentrality, normal_reach
from planner.estimation.validity import VALIDITIES
from planner.forecast.methods import MethodForecast
from planner.forecast.model import EFFECT_IN_SD
from planner.records.level import USUAL, Level
from planner.records.plan import Validity

MOST_FAILURES = 0.02  # Of draws with no estimate: any more would use up the slack in coverage.
NEAR_TIE = 1.02  # A ratio of mean squared errors that the ranking round cannot tell from one.
FLOOR_STEP = 0.02  # Coverages closer than this differ by little more than simulation error.
LEAST_OF_USE = 0.7  # A 95% interval that covers less is no better than none.
# The error that one assumption fewer is worth: an interval about a fifth wider.
WORTH_AN_ASSUMPTION = 1.5
# Guesses are rough. Unasked, a method whose bias grows with the spillover must bear twice as much.
ROUGH_GUESS = 2.0
LARGEST_MARGIN = 1 / EFFECT_IN_SD  # It takes the usual stand-in for a guess to one sd.
FAR_NOISIER = 4.0  # A ratio of errors: an interval twice as wide.


@dataclass(frozen=True)
class Demands:
    """What a study asks of any method."""

    floor: float  # The least coverage.
    tolerance: float  # The most error, as a multiple of the least, paid for a stronger validity.
    margin: float = 1.0  # On the bias of a method that does not weight by design.

    @classmethod
    def of(cls, floor: float, design_based: bool | None) -> "Demands":
        if design_based is None:
            return cls(floor, WORTH_AN_ASSUMPTION, ROUGH_GUESS)
        return cls(floor, np.inf if design_based else 1.0)


LEAST_ERROR = Demands(floor=0.0, tolerance=1.0)


def weakness(validity: Validity) -> int:
    return VALIDITIES.index(validity)


def often_fails(tried: MethodForecast) -> bool:
    return tried.forecast.failure_rate > MOST_FAILURES


def too_biased(tried: MethodForecast, demands: Demands) -> bool:
    """Say whether even the true standard error would clearly not cover, before any interval."""
    if tried.method.max_spillover is not None:
        return False
    bias = tried.bias_in_sd
    unasked = tried.effect.method.estimator is None
    if unasked and not _weights_by_design(tried):
        bias = bias * _margin(tried, demands)
    level = tried.method.level
    reach = normal_reach(level)
    coverage = special.ndtr(reach - bias) - special.ndtr(-reach - bias)
    return bool(coverage.min() < demands.floor - FLOOR_STEP * level.misses)


def _margin(tried: MethodForecast, demands: Demands) -> Floats | float:
    """Give, by scenario, how many times its forecast bias a method must bear.

    With no guess of the spillover, the scenarios have a small one. A study is run in the hope of an
    effect that it can detect, so the interval must hold for one of that size.
    """
    if tried.spillover_stated or demands.margin == 1:
        return demands.margin
    forecast = tried.forecast
    detectable = noncentrality(np.inf, tried.method.level) * forecast.std_error
    times = divide(detectable, np.abs(forecast.truth), np.inf)
    return np.clip(times, demands.margin, LARGEST_MARGIN)


def _weights_by_design(tried: MethodForecast) -> bool:
    return tried.design_based or traits_of(tried.method.estimator).weights_by_design


def no_more_biased(tried: MethodForecast, instead: MethodForecast) -> bool:
    """Say whether what would replace a weighted method covers only because it is noisier.

    Hubs that are seldom exposed bias every weighted method about alike, on any clusters.
    """
    if instead.design_based or not _weights_by_design(tried):
        return False
    return tried.worst_bias <= instead.most_bias


def _only_noisier(tried: MethodForecast, biased: Sequence[MethodForecast]) -> bool:
    """Say whether a method bears its bias only by the noise that adjusting would take out."""
    if tried.adjusts or _weights_by_design(tried):
        return False
    twins = [
        each
        for each in biased
        if each.adjusts and each.validity == tried.validity and not _weights_by_design(each)
    ]
    return any(
        each.worst_error < tried.worst_error and each.worst_bias <= tried.most_bias
        for each in twins
    )


def sound(tried: Sequence[MethodForecast], demands: Demands) -> list[MethodForecast]:
    """Leave out the methods that often fail, and then the biased, if another is less so."""
    working = [each for each in tried if not often_fails(each)] or list(tried)
    if demands.margin > 1:  # A small guess of the effect would hide what such a model misses.
        working = [each for each in working if not each.ruled_out] or working
    biased = [each for each in working if too_biased(each, demands)]
    unbiased = [each for each in working if each not in biased and not _only_noisier(each, biased)]
    if not unbiased:
        return working
    instead = by_error(unbiased)[0]
    return [each for each in working if each in unbiased or no_more_biased(each, instead)]


def by_error(tried: Sequence[MethodForecast]) -> list[MethodForecast]:
    """Order methods, those that adjust for what is known first.

    Real covariates explain more than the scenarios dare assume, so adjusting is not left to the
    forecast.
    """
    # Rounded, so that methods that give the same weights keep their order on every machine.
    return sorted(tried, key=lambda each: (not each.adjusts, float(f"{each.worst_error:.9g}")))


def best_in_tier(
    tried: Sequence[MethodForecast], tier: Validity, demands: Demands
) -> list[MethodForecast]:
    """Order the methods of a validity or a stronger one; if there are none, the strongest."""
    weakest = max(weakness(tier), min((weakness(each.ranked_as) for each in tried), default=0))
    return by_error(sound([each for each in tried if weakness(each.ranked_as) <= weakest], demands))


def preferred(tried: Sequence[MethodForecast], demands: Demands) -> MethodForecast:
    """Take the strongest validity whose error is within the tolerance of the least."""
    options = sound(tried, LEAST_ERROR if np.isinf(demands.tolerance) else demands)
    best = by_error(options)[0]
    for tier in VALIDITIES:
        in_tier = [each for each in options if weakness(each.ranked_as) <= weakness(tier)]
        leaders = by_error(sound(in_tier, demands))
        if leaders and within(leaders[0].worst_error, demands.tolerance, best.worst_error):
            return leaders[0]
    return best


def within(error: float, tolerance: float, least: float) -> bool:
    # The margin is for methods that give the same weights.
    return bool(np.isinf(tolerance) or error <= tolerance * least * (1 + 1e-9))


def narrowest(forms: Sequence[MethodForecast], floor: float) -> MethodForecast:
    """Take the first of one estimator's variances that nearly ties with the narrowest.

    One that covers only by the benefit of the doubt may be narrow because it falls short.
    """
    forms = [each for each in forms if each.coverage >= floor] or forms
    squares = [np.mean(each.forecast.interval_width**2) for each in forms]
    widths = np.nan_to_num(squares, nan=np.inf)
    return forms[int(np.argmax(widths <= widths.min() * NEAR_TIE**2))]


def nearly_best(coverages: Sequence[float], level: Level) -> float:
    """Give the least coverage that ties with the best. If none is of any use, all tie."""
    best = max(coverages, default=0.0)
    of_use = best >= LEAST_OF_USE * (level.confidence / USUAL.confidence)
    return best - FLOOR_STEP if of_use else 0.0


def covers_as_well(precise: MethodForecast, noisy: MethodForecast, floor: float) -> bool:
    """Say whether a method that fell short ties with one that passed only within chance.

    Which of two such methods passes is luck, and must not be paid for with most of the sample.
    """
    ties = floor > noisy.coverage and precise.coverage >= noisy.coverage - FLOOR_STEP
    return ties and weakness(precise.ranked_as) <= weakness(noisy.ranked_as)


def closest_to_covering(checked: Sequence[MethodForecast], demands: Demands) -> MethodForecast:
    """With nothing predicted to cover, choose among those that nearly tie for the best coverage.

    A biased method covers more the noisier it is. It never displaces one that has less of both.
    """
    unbiased = [each for each in checked if not too_biased(each, demands)]
    to_beat = min((each.worst_error for each in unbiased), default=np.inf)
    options = [each for each in checked if each in unbiased or each.worst_error < to_beat]
    least = nearly_best([each.coverage for each in options], checked[0].method.level)
    near = [each for each in options if each.coverage >= least]
    return preferred(near, Demands(0.0, demands.tolerance))
