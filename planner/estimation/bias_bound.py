"""The bias that a stated bound on spillover allows, and the interval that covers despite it."""

import numpy as np
from scipy import special

from planner.arrays import Floats, divide
from planner.estimation.estimators.base import Estimator
from planner.estimation.expectations import expect
from planner.estimation.power import normal_reach
from planner.estimation.weighting import Weighting
from planner.exposures.shapes import ROUNDING, SHAPES, dose_at, doses
from planner.records.level import USUAL, Level

ONE_SIDED_FROM = 6.0  # Standard errors of bias. From there on, only one tail matters.


def largest_bias(estimator: Estimator, weighting: Weighting, spillover: Floats | float) -> Floats:
    """Give, as draws x 1, the most by which spillover in any shape is missed.

    Its size is the same for all, or is given by unit, in as many rows as there are to try.
    """
    sizes = np.atleast_2d(spillover) * np.ones(len(estimator.members))
    treatments = estimator.experiment.design.each_treatment
    missed = sum(_most_missed(estimator, weighting, each, sizes) for each in treatments)
    most: Floats = np.max(missed, axis=1, keepdims=True)
    return most


def _most_missed(
    estimator: Estimator, weighting: Weighting, treatment: int | None, sizes: Floats
) -> Floats:
    """Give it for one treatment, as draws x rows of `sizes`."""
    network = estimator.experiment.population.network
    shapes = tuple(SHAPES)
    draws = weighting.draws.of(treatment)
    weights = weighting.weights
    targets = estimator.targets_among(estimator.members) * estimator.coefficients[:, None]
    expected = [
        expect(estimator.estimand, mean, network, shapes, condition=treatment)
        for mean in estimator.means
    ]
    missed = []
    for shape, dose in doses(network, draws, shapes).items():
        true = sum(row * each.dose[shape] for row, each in zip(targets, expected, strict=True))
        missed.append(np.abs((weights * dose - true) @ sizes.T))
    if estimator.estimand.effect.all_or_none:
        # The slowest spillover of all: none, until every neighbor is treated.
        everyone = dose_at(network, "linear", estimator.experiment.design.eligible.astype(float))
        full = (doses(network, draws, ["linear"])["linear"] > everyone - ROUNDING) * everyone
        given = [mean.uniform == treatment for mean in estimator.means]
        true = (targets[0] if treatment is None else targets[given].sum(axis=0)) * everyone
        missed.append(np.abs((weights * full - true) @ sizes.T))
    return np.asarray(np.max(missed, axis=0))


def widening(bias: Floats, std_error: Floats, level: Level = USUAL) -> Floats:
    """Give what each end of an interval must gain (Armstrong and Kolesár 2018).

    It is less than the bias, which can push the estimate past only one of the two ends. For a
    one-sided test each end must hold by itself, and gains the whole.
    """
    if level.direction:
        return bias + 0 * std_error
    ratio = np.minimum(divide(bias, std_error, np.inf), ONE_SIDED_FROM)
    critical = np.sqrt(special.chndtrix(1 - level.alpha, 1, ratio**2))
    saved = ratio + normal_reach(level) - critical
    extra: Floats = np.maximum(bias - saved * std_error, 0)
    return extra
