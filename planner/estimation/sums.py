"""Compiled sums that the variances share."""

import numpy as np

from planner.arrays import Array, Floats, Ints
from planner.compiled import compiled


def sum_by(labels: Ints, count: int, values: Array) -> Floats:
    """Sum the last axis by label."""
    rows = np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])
    sums = _sum_by(labels.astype(np.int64, copy=False), count, rows)
    return sums.reshape(*values.shape[:-1], count)


@compiled
def _sum_by(labels: Ints, count: int, rows: Floats) -> Floats:
    out = np.zeros((len(rows), count))
    for row in range(len(rows)):
        for unit in range(len(labels)):
            out[row, labels[unit]] += rows[row, unit]
    return out


@compiled
def sum_over_overlaps(
    indptr: Ints, members: Ints, width: int, values: Floats, budget: float
) -> tuple[Floats, bool]:
    """For each set, sum the values (sets x columns) of the sets that share a member with it.

    Sets whose values are all zero are skipped, which under full exposure is most of the large ones.
    If listing the pairs would still take more than `budget` steps, a pair is counted once for each
    member that it shares, which takes one pass; the second result is then False.
    """
    count, columns = values.shape
    live = np.empty(count, np.int64)
    starts = np.zeros(width + 2, np.int64)
    alive = 0
    for row in range(count):
        for column in range(columns):
            if values[row, column] != 0:
                live[alive] = row
                alive += 1
                for member in members[indptr[row] : indptr[row + 1]]:
                    starts[member + 2] += 1
                break
    work = 0.0
    for member in range(width):
        work += float(starts[member + 2]) ** 2
        starts[member + 2] += starts[member + 1]
    out = np.zeros((count, columns))
    if work > budget:
        totals = np.zeros((width, columns))
        for row in live[:alive]:
            for member in members[indptr[row] : indptr[row + 1]]:
                for column in range(columns):
                    totals[member, column] += values[row, column]
        for row in live[:alive]:
            for column in range(columns):
                out[row, column] = values[row, column]
                for member in members[indptr[row] : indptr[row + 1]]:
                    out[row, column] += totals[member, column] - values[row, column]
        return out, False
    holders = np.empty(starts[-1], np.int64)
    for row in live[:alive]:
        for member in members[indptr[row] : indptr[row + 1]]:
            holders[starts[member + 1]] = row
            starts[member + 1] += 1
    seen = np.full(count, -1)
    partners = np.empty(count + 1, np.int64)
    for row in live[:alive]:
        partners[0] = row
        seen[row] = row
        listed = 1
        for member in members[indptr[row] : indptr[row + 1]]:
            for other in holders[starts[member] : starts[member + 1]]:
                # Written always and kept only if new: a branch here would be mispredicted.
                partners[listed] = other
                listed += seen[other] != row
                seen[other] = row
        for column in range(columns):
            total = 0.0
            for other in partners[:listed]:
                total += values[other, column]
            out[row, column] = total
    return out, True
