"""An interval for far tails and for claims of safety, where few events in a small arm mislead.

A small arm that happens to see few events has a low mean and, for the same reason, a low standard
error. So the interval lets the variance grow with the effect that it tests, as Wilson's does.
"""

import numpy as np

from planner.analysis.estimates import Estimate
from planner.arrays import divide
from planner.effects.scales import RATIO_SCALES
from planner.estimation.power import critical_value
from planner.records.results import Interval


def wary_interval(estimate: Estimate, stretch: float = 1.0) -> Interval:
    """Give the interval at a multiple of its standard error, and longer where skew hides error."""
    plain, inference = estimate.interval, estimate.inference
    if not plain.std_error or plain.ci_low is None or estimate.compliance is not None:
        return plain
    below, above = inference.stretched_reach(stretch)
    critical = stretch * critical_value(inference.df, estimate.level)
    half = critical**2 * _variance_per_effect(estimate) / 2
    # The reach r solves r^2 = critical^2 (variance + slope r).
    if half > 0:
        above = half + np.hypot(half, above)
    else:
        below = -half + np.hypot(half, below)
    _, _, low, high = inference.reaching(below, above)
    return Interval(
        estimate=plain.estimate, std_error=plain.std_error, ci_low=low.item(), ci_high=high.item()
    )


def _variance_per_effect(estimate: Estimate) -> float:
    """Give the estimate's third cumulant over its second, if all arms had the pooled residuals.

    It is zero if the arms are of one size, or the outcome is symmetric.
    """
    weighting = estimate.weighting
    weights = weighting.weights[0]
    used = weighting.parts[0].any(axis=0) & estimate.observed.seen
    outcome = np.nan_to_num(estimate.observed.linearized)
    if weighting.fit is not None:
        outcome = weighting.fit.residuals(outcome[None, None])[0, 0]
    residuals = outcome[used] - outcome[used].mean()
    skews = [divide((each**3).sum(), (each**2).sum()) for each in (residuals, weights)]
    slope = float(np.prod(skews))
    ratio = RATIO_SCALES.get(estimate.scale)
    if ratio is None:
        return slope
    # A logarithm takes out as much skew as a count has, and leaves that of the events' amounts.
    mean = float(estimate.observed.linearized[used].mean())
    bend = float(np.mean(residuals**2) * (weights @ np.abs(weights)))
    remains = max(abs(slope) * abs(mean) - abs(bend), 0)
    return ratio.sign * float(np.sign(slope) * divide(remains, mean**2))
