"""Tests across effects: Wald's, and Holm's adjustment."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from planner.arrays import Floats, divide
from planner.estimation.procedure import Inference, Procedure
from planner.estimation.variances.hac import ClusterHac, larger_of
from planner.estimation.variances.neyman import Neyman
from planner.estimation.weighting import Weighting

Fitted = tuple[Procedure, Weighting, Inference]


def covariance(fitted: Sequence[Fitted]) -> Floats | None:
    """Give the effects' covariance, if one quadratic form lies behind all their variances."""
    forms = [procedure.variance for procedure, _, _ in fitted]
    rows = []
    for (_, weighting, found), form in zip(fitted, forms, strict=True):
        influence = weighting.coefficients @ found.influence if form.by_mean else found.influence
        if type(form) is not type(forms[0]):
            return None
        if type(form) is Neyman:
            rows.append(form.scores(weighting, influence)[0])
        elif type(form) is ClusterHac:
            rows.append(form.corrected(weighting, influence)[0] if form.small_sample else influence)
        else:
            return None
    stacked = np.concatenate(rows, axis=1)
    widest = max(forms, key=lambda form: form.reach.sizes.sum())
    matrix = (
        larger_of(*widest.forms(stacked)[:2])
        if isinstance(widest, ClusterHac)
        else stacked @ stacked.mT
    )
    errors = np.array([found.std_error[0, 0] for *_, found in fitted])
    scale = divide(errors, np.sqrt(np.abs(matrix[0].diagonal())))
    return matrix[0] * np.outer(scale, scale)


def wald(fitted: Sequence[Fitted]) -> tuple[float, int, float]:
    """Test that all the effects are zero; give the statistic, its rank and the p-value.

    Without a covariance there is no statistic, and the p-value is Bonferroni's.
    """
    p_values = np.array([found.p_value[0, 0] for *_, found in fitted])
    if np.isnan(p_values).any() or (matrix := covariance(fitted)) is None:
        return np.nan, len(fitted), float(np.minimum(len(fitted) * p_values.min(), 1))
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
