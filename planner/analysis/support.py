"""Which units an estimate rests on."""

from dataclasses import dataclass

import numpy as np

from planner.analysis.components import covariance_of_means, outcomes_of, regression_terms
from planner.analysis.estimates import Estimate
from planner.arrays import effective_count
from planner.estimation.diagnostics import (
    Concentration,
    probability_errors,
    probability_source,
)
from planner.records.results import MeanSeen, RegressionTerm


@dataclass(frozen=True, kw_only=True)
class Support:
    means: tuple[MeanSeen, ...]
    covariance: tuple[tuple[float, ...], ...] | None  # Of the means.
    terms: tuple[RegressionTerm, ...]
    largest_weight: float  # As a share of its side's.
    largest_cluster: float  # As a share of the variance.
    clustered: bool
    probabilities: str  # Where the exposure probabilities come from.
    probability_error: float  # The largest relative one, if they come from Monte Carlo.

    @property
    def thinnest(self) -> MeanSeen:
        return min(self.means, key=lambda mean: mean.effective_units)


def support_of(estimate: Estimate) -> Support:
    procedure = estimate.procedure
    concentration = Concentration.of(procedure, estimate.weighting)
    estimator = procedure.estimator
    compared = np.flatnonzero((estimator.coefficients != 0) & estimator.targets.any(axis=1))
    covariance = covariance_of_means(estimate, compared)
    variances = np.full(len(compared), np.nan) if covariance is None else covariance.diagonal()
    return Support(
        means=tuple(
            _mean_seen(estimate, place, float(np.sqrt(np.maximum(variance, 0))))
            for place, variance in zip(compared.tolist(), variances, strict=True)
        ),
        covariance=None if covariance is None else tuple(map(tuple, covariance.tolist())),
        terms=regression_terms(estimate),
        largest_weight=float(concentration.largest_weight[0]),
        largest_cluster=float(concentration.largest_cluster[0]),
        clustered=procedure.experiment.design.clustered,
        probabilities=probability_source(procedure.estimator),
        probability_error=float(probability_errors(procedure.estimator).max(initial=0)),
    )


def _mean_seen(estimate: Estimate, place: int, std_error: float) -> MeanSeen:
    """Estimate on its own one mean that the effect compares."""
    estimator, weighting = estimate.procedure.estimator, estimate.weighting
    alone = weighting.contrasting(np.eye(len(weighting.coefficients))[place])
    weights = weighting.parts[0, place]
    if not weights.any():  # A mean that only a model predicts rests on the model's weights.
        weights = alone.weights[0]
    return MeanSeen(
        label=estimator.means[place].label,
        units=int((weights != 0).sum()),
        effective_units=float(effective_count(weights)),
        mean=alone.estimates(outcomes_of(estimate))[0, 0] / estimator.targets[place].sum(),
        std_error=std_error,
    )
