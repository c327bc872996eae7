"""The two groups that an estimate compares, described without any adjustment for covariates."""

from dataclasses import dataclass

import numpy as np

from planner.analysis.estimates import Estimate
from planner.analysis.observed import Observed
from planner.arrays import Floats, divide
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.estimators.difference import DifferenceInMeans
from planner.estimation.estimators.weights import inverse_probability_weights
from planner.estimation.functionals import sides_of


@dataclass(frozen=True, kw_only=True)
class Described:
    mean: float  # For a ratio outcome, the ratio of the means.
    sd: float  # NaN for a ratio outcome, or a single unit.
    units: int
    clusters: int


def groups_compared(estimate: Estimate) -> tuple[Described, Described] | None:
    """Give the control group and then the other, with the estimate's own weights if it has any.

    None for what compares no two groups: a single mean, a slope, or a sum of comparisons.
    """
    estimator, weighting = estimate.procedure.estimator, estimate.weighting
    if None in estimator.views:  # A model has no groups, so those of usual practice stand in.
        try:
            estimator = DifferenceInMeans(estimator.estimand, Method())
        except IdentificationError:
            return None
        weighting = estimator.weigh(weighting.draws)
    elif estimator.traits.over_periods:  # Its own weights also reach the periods that only adjust.
        weighting = inverse_probability_weights(estimator, weighting.draws)
    sides = sides_of(estimator.coefficients) * estimator.targets.sum(axis=1)
    other, control = weights = sides @ weighting.centers[0]
    if estimator.estimand.effect.by_dose or not np.allclose(weights.sum(axis=1), 1):
        return None
    return _described(estimate.observed, control), _described(estimate.observed, other)


def all_units_of(estimate: Estimate) -> Described:
    observed, estimator = estimate.observed, estimate.procedure.estimator
    sampling = estimate.weighting.draws.sampling
    weights = observed.seen * estimator.estimand.target(estimator.members)
    return _described(observed, weights if sampling is None else weights * sampling[0])


def _described(observed: Observed, weights: Floats) -> Described:
    inside = weights > 0
    if observed.triggered is not None:
        inside &= observed.triggered
    values, weights = observed.values[:, inside], weights[inside]
    means = np.average(values, axis=1, weights=weights)
    return Described(
        mean=float(divide(means[0], means[1], np.nan) if observed.is_ratio else means[0]),
        sd=np.nan if observed.is_ratio else weighted_sd(values[0], weights),
        units=len(weights),
        clusters=len(np.unique(observed.experiment.home[inside])),
    )


def weighted_sd(values: Floats, weights: Floats) -> float:
    """As Stata gives it for analytic weights: the usual one, if they are equal."""
    if len(values) < 2:
        return np.nan
    spread = np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)
    return float(np.sqrt(spread * len(values) / (len(values) - 1)))
