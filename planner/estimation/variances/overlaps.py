"""Sums over the pairs of units whose sets share a member, without listing them in memory."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from planner.arrays import Bools, Floats, Ints, Sparse, distinct_rows, renumber
from planner.estimation.sums import columns_summed_by, sum_by_side, sum_over_overlaps
from planner.population.network import Sets

# Steps spent on listing pairs in one draw, beyond one pass over the ties. The default is run on
# thousands of draws, and gets about a millisecond for each. A published form gets a few seconds.
PAIRS_BY_DEFAULT = 1e6
PAIRS_AS_PUBLISHED = 2e9


class OverlapSums(NamedTuple):
    sums: Floats
    listed: Bools  # By draw. If False, a pair counts once for each member that it shares.


class Overlaps:
    """The kernel that is one for two units whose sets share a member.

    Units with the same set are of one kind, and are summed before the kernel is applied.
    """

    def __init__(self, sets: Sets, budget: float) -> None:
        first, kind = distinct_rows(sets.members)
        # In the units' own order, summing by kind reads and writes memory in sequence.
        first, kind = np.sort(first), renumber(kind)
        members: Sparse = sets.members[first]
        self.kind: Ints = kind[sets.row]
        empty = sets.sizes == 0
        if empty.any():
            # Units with an empty set depend on nothing, not on each other.
            self.kind[empty] = len(first) + np.arange(empty.sum())
            blank = sparse.csr_array((int(empty.sum()), members.shape[1]))
            members = sparse.vstack([members, blank], format="csr")
        self._kinds, self._width = members.shape
        self._budget = budget + 4 * members.nnz
        self._indptr = members.indptr
        self._members = members.indices

    def by_kind(self, values: Floats) -> Floats:
        """Turn draws x columns x units into draws x kinds x columns."""
        return columns_summed_by(self.kind, self._kinds, values)

    def by_kind_and_side(self, weights: Floats) -> tuple[Floats, Floats]:
        return sum_by_side(self.kind, self._kinds, weights)

    def times(self, totals: Floats) -> OverlapSums:
        """Multiply the kernel into totals by kind, given as draws x kinds x columns."""
        by_draw = [
            sum_over_overlaps(self._indptr, self._members, self._width, columns, self._budget)
            for columns in np.ascontiguousarray(totals)
        ]
        sums, listed = zip(*by_draw, strict=True)
        # A large network comes one draw at a time, and is spared the copy.
        return OverlapSums(sums[0][None] if len(sums) == 1 else np.stack(sums), np.array(listed))

    def times_vector(self, values: Floats) -> Floats:
        """Multiply the kernel into one value for each unit."""
        sums, _ = self.times(self.by_kind(values.reshape(1, 1, -1)))
        return sums.ravel()[self.kind]

    def form(self, influence: Floats) -> OverlapSums:
        """Give x'Kx, as draws x columns x columns."""
        totals = self.by_kind(influence)
        sums, listed = self.times(totals)
        return OverlapSums(totals.mT @ sums, listed)
