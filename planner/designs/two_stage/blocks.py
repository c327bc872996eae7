"""A block is a set's part in one cluster. A set's blocks lie end to end, as in a sparse row."""

import numpy as np
from scipy import sparse

from planner.arrays import Array, Floats, Ints, apply


def sum_blocks(indptr: Ints, values: Array) -> Floats:
    """Sum the last axis of a batch over each set's blocks."""
    size = int(indptr[-1])
    summing = sparse.csr_array((np.ones(size), np.arange(size), indptr), (len(indptr) - 1, size))
    return apply(summing, values)
