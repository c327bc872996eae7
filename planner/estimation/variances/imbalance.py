"""The weak dependence that complete randomization puts between all units of a stratum."""

import numpy as np
from scipy import sparse

from planner.arrays import Bools, Floats, Ints, Sparse, apply, divide, rows_of
from planner.designs.assignments import Assignments
from planner.designs.dependence import Dependence
from planner.estimation.sums import sum_by


class Imbalance:
    """He and Tchetgen Tchetgen's low-rank term (section 5.2), for any number of arms.

    It is a sum of squares: for each stratum and arm, of the influence of each row times how many
    more of the row's lots than expected fell in that arm. Under any other randomization it is zero.
    """

    def __init__(self, dependence: Dependence, reach: Sparse, strata: Bools | None = None) -> None:
        """`reach` is rows x lots, of those that can be treated. `strata` marks which to count."""
        self._dependence = dependence
        # A block is a row's lots in one stratum.
        count = dependence.strata
        keys = rows_of(reach) * count + dependence.stratum[reach.indices]
        keys, block = np.unique(keys, return_inverse=True)
        self._row: Ints = keys // count
        self._stratum: Ints = keys % count
        shape = (len(keys), reach.shape[1])
        self._members = sparse.csr_array((np.ones(len(block)), (block, reach.indices)), shape)
        counted = np.full(count, dependence.coupling == "complete")
        if strata is not None:
            counted &= strata
        expected = sum_by(dependence.stratum, count, dependence.chances)
        self._scale = np.sqrt(divide(counted, expected))[:, self._stratum]

    def terms(self, draws: Assignments, influence: Floats) -> Floats:
        """Give the scaled products before they are summed, as draws x columns x arms x blocks."""
        chances = self._dependence.chances
        in_level = self._dependence.levels(draws)[:, None, :] == np.arange(len(chances))[:, None]
        excess = apply(self._members, in_level - chances) * self._scale
        terms: Floats = influence.take(self._row, axis=-1)[:, :, None, :] * excess[:, None]
        return terms

    def total(self, terms: Floats) -> Floats:
        by_stratum = sum_by(self._stratum, self._dependence.strata, terms)
        total: Floats = (by_stratum**2).sum(axis=(2, 3))
        return total

    def covariance(self, terms: Floats) -> Floats:
        """Give the matrix of which `total` is the diagonal, as draws x columns x columns."""
        by_stratum = sum_by(self._stratum, self._dependence.strata, terms)
        roots = by_stratum.reshape(*terms.shape[:2], -1)
        return roots @ roots.mT


def noise_kept(dependence: Dependence) -> Floats:
    """Give the share of a lot's noise that the low-rank term leaves, as levels x strata.

    Of n lots with m at the lot's level, it takes 1/m - 1/n. Centering each level's residuals has
    already taken what one stratum would, and the share is of the noise that this left.
    """
    expected = sum_by(dependence.stratum, dependence.strata, dependence.chances)
    if dependence.coupling != "complete":
        return np.ones_like(expected)
    randomized = (expected > 0).sum(axis=0) > 1
    overall = expected[:, randomized].sum(axis=1, keepdims=True)

    def taken(lots: Floats) -> Floats:
        return divide(1.0, lots) - divide(1.0, lots.sum(axis=0))

    left_by_centering = np.maximum(1 - divide(1.0, overall), 0)
    kept = 1 - divide(taken(expected) - taken(overall), left_by_centering)
    return np.where(randomized & (expected > 0), kept, 1)
