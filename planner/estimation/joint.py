"""Tests across effects: Wald's, and Holm's adjustment."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from planner.arrays import Floats, divide
from planner.estimation.procedure import Inference, Procedure
from planner.estimation.variances.hac import ClusterHac, larger_of
from planner.estimation.weighting import Weighting

Fitted = tuple[Procedure, Weighting, Inference]


def covariance(fitted: Sequence[Fitted]) -> Floats:
    """Give the effects' covariance: cluster-robust correlations, at their reported variances."""
    rows = []
    for procedure, weighting, found in fitted:
        influence = found.influence
        influence = weighting.coefficients @ influence if procedure.variance.by_mean else influence
        if procedure.method.small_sample:
            influence = ClusterHac(procedure.estimator).corrected(weighting, influence)[0]
        rows.append(influence)
    stacked = np.concatenate(rows, axis=1)
    within, across, _ = ClusterHac(fitted[0][0].estimator).forms(stacked)
    matrix = larger_of(within, across)[0]
    scale = divide(np.array([f.std_error[0, 0] for *_, f in fitted]), np.sqrt(matrix.diagonal()))
    return matrix * np.outer(scale, scale)


def wald(fitted: Sequence[Fitted]) -> tuple[float, int, float]:
    """Test that all the effects are zero; give the statistic, its rank and the p-value."""
    matrix = covariance(fitted)
    spread = np.sqrt(matrix.diagonal())
    if not (spread > 0).all():
        return np.nan, 0, np.nan
    # An effect that is the sum of others, as total is of direct and indirect, adds no direction.
    values, vectors = np.linalg.eigh(matrix / np.outer(spread, spread))
    kept = values > 0.01
    scores = np.array([found.estimate[0, 0] for *_, found in fitted]) / spread @ vectors[:, kept]
    statistic, rank = float((scores**2 / values[kept]).sum()), int(kept.sum())
    df = min(float(found.spread.df[0, 0]) for *_, found in fitted)
    if np.isinf(df):
        return statistic, rank, float(special.chdtrc(rank, statistic))
    left = df - rank + 1  # Hotelling's.
    return statistic, rank, float(special.fdtrc(rank, left, statistic * left / (df * rank)))


def holm(p_values: Floats) -> Floats:
    """Adjust p-values so that the chance of any false finding stays at the nominal level."""
    order = np.argsort(p_values, kind="stable")[: int((~np.isnan(p_values)).sum())]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(
        np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1
    )
    return adjusted
