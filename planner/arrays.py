"""Array types and the few operations that every layer shares.

A batch has one row per draw and one column per unit.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = Floats | Ints
Array: TypeAlias = Floats | Ints | Bools
if TYPE_CHECKING:
    # Matrices hold floats of either precision; the stubs lose the dtype in products.
    Sparse: TypeAlias = sparse.csr_array[Any, tuple[int, int]]
    Transposed: TypeAlias = sparse.csc_array[Any]
else:
    Sparse = sparse.csr_array  # Older versions of scipy take no type arguments.
    Transposed = sparse.csc_array

BATCH_CELLS = 70_000  # Draws x units held at once: large for numpy, small for the cache.
# The longer side of a matrix. Beyond this, several rows of a batch overflow the processor's cache,
# so they are multiplied one at a time. The sums are the same.
ROW_BY_ROW_ABOVE = 200_000
FEW_PRODUCTS = 16  # Of long rows. So few are quicker one by one than as a product of matrices.
# For compiled loops that touch the rows of the next sets' members before they sum them.
SETS_FETCHED_TOGETHER = 16  # What they read still fits the fastest cache.
ROWS_IN_CACHE = 5000  # So few take under a megabyte, and need no fetching ahead.


def apply(matrix: Sparse | Transposed, batch: Array) -> Floats:
    """Multiply a sparse matrix into the last axis of a batch."""
    rows = batch.reshape(-1, batch.shape[-1])
    if max(matrix.shape) > ROW_BY_ROW_ABOVE:
        product = np.empty((len(rows), matrix.shape[0]), matrix.dtype)
        for place, row in enumerate(rows):
            product[place] = matrix @ row.astype(matrix.dtype, copy=False)
    else:
        # Marks are turned while they are one byte each, which is quicker than widening them first.
        columns = np.ascontiguousarray(rows.T).astype(matrix.dtype, copy=False)
        product = np.ascontiguousarray((matrix @ columns).T)
    return product.reshape(*batch.shape[:-1], matrix.shape[0])


def row_products(left: Floats, right: Floats) -> Floats:
    """Give left @ right' for each draw."""
    if left.shape[1] * right.shape[1] > FEW_PRODUCTS:
        return left @ right.mT
    products: Floats = np.vecdot(left[:, :, None], right[:, None])
    return products


def indicator(labels: Ints, count: int | None = None) -> Sparse:
    """Return the labels x positions matrix that sums by label."""
    size = len(labels)
    shape = (int(labels.max()) + 1 if count is None else count, size)
    # With wider indices, a product would first widen those of the other matrix.
    positions = labels.astype(np.int32), np.arange(size + 1, dtype=np.int32)
    return sparse.csc_array((np.ones(size), *positions), shape=shape).tocsr()


def pattern_of(matrix: Sparse) -> Sparse:
    """Return the matrix with each stored entry set to one."""
    return with_data(matrix, np.ones(matrix.nnz))


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """Return a matrix with the same stored positions and other values."""
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def rows_of(matrix: Sparse) -> Ints:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def distinct_rows(matrix: Sparse) -> tuple[Ints, Ints]:
    """Group the rows that store the same columns: one row of each kind, and each row's kind."""
    # Rows are compared by a 64-bit sum of random keys: among a million rows, the chance of
    # any collision is 3e-8.
    keys = np.random.PCG64(0).random_raw(matrix.shape[1])
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(keys[matrix.indices])])
    _, first, kind = np.unique(
        np.diff(running[matrix.indptr]), return_index=True, return_inverse=True
    )
    return first, kind


def renumber(labels: Array) -> Ints:
    """Number labels from zero in order of first appearance."""
    codes = _as_positions(labels)
    first = np.full(int(codes.max(initial=-1)) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    is_first = np.zeros(len(codes) + 1, bool)
    is_first[first] = True
    numbers: Ints = (np.cumsum(is_first) - 1)[first][codes]
    return numbers


def _as_positions(labels: Array) -> Ints:
    """Give labels that can index a table. Small whole numbers need no sorting for that."""
    whole = labels.dtype.kind == "i" and labels.size
    if whole and labels.min() >= 0 and labels.max() < 2 * len(labels):
        return labels.astype(np.int64, copy=False)
    return np.unique(labels, return_inverse=True)[1]


def first_of_each(labels: Ints) -> Ints:
    """Give the position at which each label first appears, in order of the labels."""
    return np.unique(labels, return_index=True)[1]


def standardized(values: Floats) -> Floats:
    """Scale to a mean of zero and an sd of one. A constant becomes zeros."""
    return divide(values - values.mean(), float(values.std()))


def positions_within(lengths: Ints) -> Ints:
    """Return 0..length-1 for each length, end to end."""
    starts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) - np.repeat(starts, lengths)


def divide(top: Array | float, bottom: Array | float, otherwise: float = 0.0) -> Floats:
    """Divide, giving `otherwise` where the denominator is zero."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, float)
    np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))
    return out


def effective_count(weights: Floats) -> Floats:
    """Give Kish's number of equally weighted units that would be as precise."""
    return divide(np.abs(weights).sum(axis=-1) ** 2, (weights**2).sum(axis=-1))


def any_in_row(marks: Bools) -> Bools:
    """Say for each row whether it has a mark. numpy's own type for this admits a scalar."""
    return np.asarray(marks.any(axis=1))


def batch_sizes(draws: int, units: int) -> Iterator[int]:
    """Split a number of draws into batches of bounded memory."""
    return pieces_of(draws, BATCH_CELLS // max(units, 1))


def pieces_of(total: int, most: int) -> Iterator[int]:
    step = max(1, most)
    for start in range(0, total, step):
        yield min(step, total - start)
