"""Small-sample corrections in the manner of Bell and McCaffrey.

Residuals are smaller than errors, most of all where a cluster carries much of the weight. Each
cluster's sum is scaled so that its square is unbiased under independent errors of equal variance,
and the degrees of freedom match the first two moments of the variance estimate.

Equation numbers are those of docs/methods.md. Every array has one row for each draw.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.arrays import Floats, Ints, divide, row_products
from planner.estimation.sums import sum_by, weighted_sum_by
from planner.estimation.weighting import Weighting

# The share of the variance that may lie where no residual shows it. Leaving that much out makes
# the standard error 2.5% too small.
MOST_UNSEEN = 0.05
# Residuals that keep no more than this share of their variance are zero but for rounding error.
PERFECT_FIT = 1e-8
# The variance of a shock to one side of a cluster, over a unit's own. It is high for a correlation
# of outcomes, since it also stands for an effect that differs between clusters.
SHARED_SHOCK = 1 / 3
# Of the degrees of freedom. In a very large cluster such a shock would leave the others no say.
LEAST_LEFT = 0.5


@dataclass(frozen=True, eq=False)
class Leverage:
    scale: Floats  # Draws x clusters.
    df: Floats  # Draws x 1; NaN where no variance can be estimated.

    @classmethod
    def of(cls, weighting: Weighting, cluster: Ints, *, shared_shocks: bool = False) -> "Leverage":
        """With `shared_shocks`, take Imbens and Kolesár's degrees of freedom if they are fewer."""
        solvers = _solvers(weighting)
        covariance = _covariance_of_sums(weighting, cluster, solvers)
        squared_scale = _squared_scale(covariance)
        df = _degrees_of_freedom(covariance, squared_scale)
        if shared_shocks:
            shocked = _with_shared_shocks(covariance, weighting, cluster, solvers)
            df = np.clip(_satterthwaite(shocked, squared_scale), np.maximum(LEAST_LEFT * df, 1), df)
        return cls(np.sqrt(squared_scale), df[:, None])


@dataclass(frozen=True, eq=False)
class _SumCovariance:
    """The covariance of the clusters' sums: diag(due) + loadings' offsets + offsets' loadings."""

    due: Floats  # D, by cluster: the variance that its sum would have if nothing were fitted.
    loadings: Floats  # u, as fitted quantities x clusters.
    offsets: Floats  # v, in the same shape.

    @cached_property
    def from_fitting(self) -> Floats:
        """2 u'v, by cluster: what fitting adds to the variance, usually below 0."""
        products: Floats = np.einsum("dqk,dqk->dk", self.loadings, self.offsets)
        return 2 * products


def _solvers(weighting: Weighting) -> list[Floats]:
    """Give S of equation 7. The means' centers and the fit are too large to be joined."""
    solvers = [weighting.parts[:, :0]]
    if weighting.mass is not None:
        solvers.append(weighting.centers_after_fit())
    if weighting.fit is not None:
        solvers.append(weighting.fit.solver)
    return solvers


def _covariance_of_sums(
    weighting: Weighting, cluster: Ints, solvers: list[Floats]
) -> _SumCovariance:
    """Equation 8, under independent errors of variance one.

    By equation 7, the influence of an outcome y is weights * y - (solvers @ y) @ loadings.
    """
    count = int(cluster.max()) + 1
    weights = weighting.weights
    by_cluster: list[Floats] = [np.zeros((len(weights), 0, count))]
    if weighting.mass is not None:
        by_cluster.append(sum_by(cluster, count, weighting.parts) * weighting.coefficients[:, None])
    if weighting.fit is not None:
        by_cluster.append(weighted_sum_by(cluster, count, weighting.fit.features, weights))
    loadings = np.hstack(by_cluster)
    with_fit = np.hstack([weighted_sum_by(cluster, count, each, weights) for each in solvers])
    products = np.block([[row_products(left, right) for right in solvers] for left in solvers])
    offsets = products @ loadings / 2 - with_fit
    return _SumCovariance(
        due=weighted_sum_by(cluster, count, weights[:, None], weights)[:, 0],
        loadings=loadings,
        offsets=offsets,
    )


def _with_shared_shocks(
    covariance: _SumCovariance, weighting: Weighting, cluster: Ints, solvers: list[Floats]
) -> _SumCovariance:
    """Add a shock that a cluster's units share if they are on one side of the comparison.

    It enters equation 8 as one more unit would, with their weights and their solvers added up.
    """
    due, loadings, offsets = covariance.due, covariance.loadings, covariance.offsets
    count = due.shape[1]
    for side in (weighting.weights > 0, weighting.weights < 0):
        on_side = side.astype(float)
        weights = sum_by(cluster, count, weighting.weights * on_side)
        solver = np.hstack([weighted_sum_by(cluster, count, each, on_side) for each in solvers])
        due = due + SHARED_SHOCK * weights**2
        added = solver @ solver.mT @ loadings / 2 - solver * weights[:, None, :]
        offsets = offsets + SHARED_SHOCK * added
    return _SumCovariance(due, loadings, offsets)


def _squared_scale(covariance: _SumCovariance) -> Floats:
    """Equation 6, squared; zero for a cluster that is fitted perfectly."""
    variance = covariance.due + covariance.from_fitting
    seen = variance > PERFECT_FIT * covariance.due
    return divide(covariance.due, np.where(seen, variance, 0))


def _degrees_of_freedom(covariance: _SumCovariance, squared_scale: Floats) -> Floats:
    """Equation 9; NaN if too much of the variance lies in clusters that are fitted perfectly."""
    seen = (covariance.due * (squared_scale > 0)).sum(axis=1)
    estimable = seen >= (1 - MOST_UNSEEN) * covariance.due.sum(axis=1)
    return np.where(estimable, np.maximum(_satterthwaite(covariance, squared_scale), 1), np.nan)


def _satterthwaite(covariance: _SumCovariance, squared_scale: Floats) -> Floats:
    expectation = np.vecdot(squared_scale, covariance.due + covariance.from_fitting)
    return divide(expectation**2, _sum_of_squared_covariances(covariance, squared_scale))


def _sum_of_squared_covariances(covariance: _SumCovariance, squared_scale: Floats) -> Floats:
    """Equation 10, which needs nothing of size clusters x clusters."""
    due = covariance.due
    scaled_loadings = covariance.loadings * squared_scale[:, None, :]
    scaled_offsets = covariance.offsets * squared_scale[:, None, :]
    mixed_products = scaled_loadings @ covariance.offsets.mT  # P.
    loading_products = scaled_loadings @ covariance.loadings.mT  # Q.
    offset_products = scaled_offsets @ covariance.offsets.mT  # R.
    total: Floats = (
        (squared_scale**2 * due * (due + 2 * covariance.from_fitting)).sum(axis=1)
        + 2 * (mixed_products * mixed_products.mT).sum(axis=(1, 2))
        + 2 * (loading_products * offset_products).sum(axis=(1, 2))
    )
    return total


def exact_cr2(weighting: Weighting, cluster: Ints) -> Floats:
    """Give the weights that make a least-squares fit's cluster variance CR2, as draws x units.

    In each cluster they are (I - H)^(-1/2) times the estimator's own, as in equation 14.
    """
    basis = _orthonormal_features(weighting)
    adjusted = weighting.weights.copy()
    ends = np.cumsum(np.bincount(cluster))
    for units in np.split(np.argsort(cluster, kind="stable"), ends[:-1]):
        adjusted[:, units] = _times_inverse_root(basis[:, :, units], adjusted[:, units])
    return adjusted


def _orthonormal_features(weighting: Weighting) -> Floats:
    """Give B of equation 15, as features x units. The measured units must count equally."""
    fit = weighting.fit
    assert fit is not None
    # With equal weights, the solver times its transpose is the inverse of X'X.
    values, vectors = np.linalg.eigh(fit.solver @ fit.solver.mT)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    basis: Floats = root.mT @ fit.features
    basis *= (weighting.weights != 0)[:, None, :]
    return basis


def _times_inverse_root(basis: Floats, weights: Floats) -> Floats:
    """Multiply one cluster's weights by (I - H)^(-1/2), by equation 15."""
    leverages, vectors = np.linalg.eigh(basis @ basis.mT)
    root = np.sqrt(np.maximum(1 - leverages, 0))
    stretch = divide(1.0, np.where(root > PERFECT_FIT**0.5, root * (1 + root), 0))
    directions = vectors.mT @ basis
    amounts = (directions @ weights[:, :, None])[:, :, 0] * stretch
    adjusted: Floats = weights + (amounts[:, None, :] @ directions)[:, 0]
    return adjusted
