"""Count the members of each set by their labels."""

import numpy as np
from scipy import sparse

from planner.arrays import Floats, Ints, Sparse
from planner.compiled import compiled

FEW_LABELS = 32  # Up to here, sorting by insertion is the quickest.


def tally(members: Sparse, labels: Ints, count: int) -> Sparse:
    """Give sets x labels, with sorted columns. Each stored entry of `members` counts as one."""
    indptr, found, times = _tally(members.indptr, members.indices, labels.astype(np.int32), count)
    used = indptr[-1]
    parts = times[:used].astype(float), found[:used].copy(), indptr
    return sparse.csr_array(parts, shape=(members.shape[0], count))


@compiled
def _tally(indptr: Ints, members: Ints, labels: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    starts = np.zeros_like(indptr)
    # All labels are looked up first: with no branch between them, the cache's misses overlap.
    found = np.empty(len(members), np.int32)
    for place in range(len(members)):
        found[place] = labels[members[place]]
    times = np.empty(len(members), np.int32)
    seen = np.zeros(count, np.int32)
    end = 0
    for row in range(len(indptr) - 1):
        start = end
        for place in range(indptr[row], indptr[row + 1]):
            label = found[place]
            found[end] = label
            end += seen[label] == 0
            seen[label] += 1
        if end - start > FEW_LABELS:
            found[start:end].sort()
        for place in range(start + 1, end):
            label = found[place]
            while place > start and found[place - 1] > label:
                found[place] = found[place - 1]
                place -= 1
            found[place] = label
        for place in range(start, end):
            times[place] = seen[found[place]]
            seen[found[place]] = 0
        starts[row + 1] = end
    return starts, found, times


def sum_of_squared_totals(members: Sparse, labels: Ints, values: Floats) -> float:
    """Total the values of each set's members by label, and sum the squares of all such totals."""
    return _sum_of_squared_totals(members.indptr, members.indices, labels.astype(np.int32), values)


@compiled
def _sum_of_squared_totals(indptr: Ints, members: Ints, labels: Ints, values: Floats) -> float:
    totals = np.zeros(labels.max() + 1)
    squares = 0.0
    for row in range(len(indptr) - 1):
        for place in range(indptr[row], indptr[row + 1]):
            totals[labels[members[place]]] += values[members[place]]
        for place in range(indptr[row], indptr[row + 1]):
            squares += totals[labels[members[place]]] ** 2
            totals[labels[members[place]]] = 0
    return squares
