"""Small-sample corrections in the manner of Bell and McCaffrey.

Residuals are smaller than errors, most of all where a cluster carries much of the weight. Each
cluster's sum is scaled so that its square is unbiased under independent errors of equal variance,
and the degrees of freedom match the first two moments of the variance estimate.
"""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats, Ints, divide
from planner.estimation.sums import sum_by
from planner.estimation.weighting import Weighting

MOST_UNSEEN = 0.05  # The share of the variance that may lie where no residual shows it.


@dataclass(frozen=True, eq=False)
class Leverage:
    scale: Floats  # Draws x clusters.
    df: Floats  # Draws x 1; NaN where no variance can be estimated.

    @classmethod
    def of(cls, weighting: Weighting, cluster: Ints) -> "Leverage":
        count, weights = int(cluster.max()) + 1, weighting.weights
        loadings, solvers = weighting.residual_map()
        due = sum_by(cluster, count, weights**2)
        load = sum_by(cluster, count, loadings)
        # The clusters' sums have covariance diag(due) + load' other + other' load.
        other = solvers @ solvers.mT @ load / 2 - sum_by(cluster, count, solvers * weights[:, None])
        lost = 2 * np.einsum("btk,btk->bk", load, other)
        seen = due + lost > 1e-8 * due
        square = divide(due * seen, np.where(seen, due + lost, 0))
        scaled = load * square[:, None, :]
        cross, own = scaled @ other.mT, scaled @ load.mT
        squares = (
            (square**2 * due * (due + 2 * lost)).sum(axis=1)
            + 2 * (cross * cross.mT).sum(axis=(1, 2))
            + 2 * (own * ((other * square[:, None, :]) @ other.mT)).sum(axis=(1, 2))
        )
        total = (due * seen).sum(axis=1)
        estimable = total >= (1 - MOST_UNSEEN) * due.sum(axis=1)
        df = np.where(estimable, np.maximum(divide(total**2, squares), 1), np.nan)
        return cls(np.sqrt(square), df[:, None])


def exact_cr2(weighting: Weighting, cluster: Ints) -> Floats:
    """Give the weights that make a least-squares fit's cluster variance CR2, as draws x units."""
    assert weighting.fit is not None
    adjusted = weighting.weights.copy()
    members = np.split(np.argsort(cluster, kind="stable"), np.cumsum(np.bincount(cluster))[:-1])
    fit = weighting.fit
    values, vectors = np.linalg.eigh(fit.solver @ fit.solver.mT)
    # With equal weights, this root makes the features orthonormal over the measured units.
    basis = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]).mT @ fit.features
    basis *= (weighting.weights != 0)[:, None, :]
    for units in members:
        part = basis[:, :, units]
        leverage, directions = np.linalg.eigh(part @ part.mT)
        root = np.sqrt(np.maximum(1 - leverage, 0))
        # (I - H)^(-1/2) = I + part' directions diag(extra) directions' part.
        extra = divide(1.0, np.where(root > 1e-4, root * (1 + root), 0))
        rotated = directions.mT @ part
        along = (rotated @ adjusted[:, units, None])[:, :, 0] * extra
        adjusted[:, units] += (along[:, None, :] @ rotated)[:, 0]
    return adjusted
