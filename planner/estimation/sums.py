"""Compiled sums that the variances share."""

import numpy as np

from planner.arrays import ROWS_IN_CACHE, SETS_FETCHED_TOGETHER, Array, Floats, Ints
from planner.compiled import compiled


def sum_by(labels: Ints, count: int, values: Array) -> Floats:
    """Sum the last axis by label."""
    rows = np.ascontiguousarray(values, float).reshape(1, -1, values.shape[-1])
    sums = np.zeros((*rows.shape[:2], count))
    _sum_by(_positions(labels), rows, None, sums)
    return sums.reshape(*values.shape[:-1], count)


def weighted_sum_by(labels: Ints, count: int, values: Floats, weights: Floats) -> Floats:
    """Sum by label draws x columns x units of values, times draws x units of weights."""
    values = _for_each_draw(values, len(weights))
    sums = np.zeros((*values.shape[:2], count))
    _sum_by(_positions(labels), values, np.ascontiguousarray(weights), sums)
    return sums


def sum_by_side(labels: Ints, count: int, weights: Floats) -> tuple[Floats, Floats]:
    """Sum the weights' sizes, and their squares, as draws x labels x (positive, negative)."""
    sums = np.zeros((len(weights), count, 4))
    _sum_by_side(_positions(labels), np.ascontiguousarray(weights), sums)
    return sums[:, :, :2], sums[:, :, 2:]


def columns_summed_by(labels: Ints, count: int, values: Floats) -> Floats:
    """Sum draws x columns x units by label, as draws x labels x columns.

    With many labels, this finds each unit's place in memory once for all the columns.
    """
    sums = np.zeros((len(values), count, values.shape[1]))
    _columns_summed_by(_positions(labels), np.ascontiguousarray(values, float), sums)
    return sums


def centered_influence(values: Floats, weights: Floats, levels: Floats, parts: Floats) -> Floats:
    """Give weights * values - levels @ parts, as draws x columns x units, in one array."""
    out = np.empty((*levels.shape[:2], values.shape[-1]))
    values, weights, levels, parts = (
        _for_each_draw(each, len(out)) for each in (values, weights, levels, parts)
    )
    _centered_influence(values, weights, levels, parts, out)
    return out


def _for_each_draw(batch: Floats, draws: int) -> Floats:
    """A kernel does not broadcast, so what all the draws share is repeated."""
    if len(batch) < draws:
        batch = batch.repeat(draws, axis=0)
    return np.ascontiguousarray(batch, float)


def _positions(labels: Ints) -> Ints:
    return np.ascontiguousarray(labels, np.int64)


@compiled
def _sum_by(labels: Ints, values: Floats, weights: Floats | None, out: Floats) -> None:
    """A cluster's units often come together, so a run of one label is summed before it is kept."""
    if not len(labels):
        return
    for draw in range(len(values)):
        for column in range(values.shape[1]):
            label, total = labels[0], 0.0
            for unit in range(len(labels)):
                if labels[unit] != label:
                    out[draw, column, label] += total
                    label, total = labels[unit], 0.0
                if weights is None:
                    total += values[draw, column, unit]
                else:
                    total += values[draw, column, unit] * weights[draw, unit]
            out[draw, column, label] += total


@compiled
def _centered_influence(
    values: Floats, weights: Floats, levels: Floats, parts: Floats, out: Floats
) -> None:
    draws, columns, units = out.shape
    for draw in range(draws):
        for column in range(columns):
            for unit in range(units):
                out[draw, column, unit] = weights[draw, unit] * values[draw, column, unit]
            for part in range(parts.shape[1]):
                level = levels[draw, column, part]
                for unit in range(units):
                    out[draw, column, unit] -= level * parts[draw, part, unit]


@compiled
def _sum_by_side(labels: Ints, weights: Floats, out: Floats) -> None:
    for draw in range(len(weights)):
        for unit in range(len(labels)):
            weight = weights[draw, unit]
            side = int(weight < 0)
            out[draw, labels[unit], side] += abs(weight)
            out[draw, labels[unit], 2 + side] += weight * weight


@compiled
def _columns_summed_by(labels: Ints, values: Floats, out: Floats) -> None:
    for draw in range(len(values)):
        for unit in range(len(labels)):
            for column in range(values.shape[1]):
                out[draw, labels[unit], column] += values[draw, column, unit]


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
        _sum_once_for_each_member(indptr, members, width, values, live[:alive], out)
    else:
        _sum_listed_pairs(indptr, members, starts, values, live[:alive], out)
    return out, work <= budget


@compiled
def _sum_once_for_each_member(
    indptr: Ints, members: Ints, width: int, values: Floats, live: Ints, out: Floats
) -> float:
    """The result is only for the compiler: see `_fetch_ahead`."""
    columns = values.shape[1]
    totals = np.zeros((width, columns))
    fetched = 0.0
    # Fetching goes by runs of sets, and so reads for the skipped ones too.
    ahead = width > ROWS_IN_CACHE and 2 * len(live) > len(values)
    for first in range(0, len(live), SETS_FETCHED_TOGETHER):
        rows = live[first : first + SETS_FETCHED_TOGETHER]
        if ahead:
            fetched += _fetch_ahead(members[indptr[rows[0]] : indptr[rows[-1] + 1]], totals)
        for row in rows:
            for place in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                member = np.uint64(members[place])
                for column in range(columns):
                    totals[member, column] += values[row, column]
    for first in range(0, len(live), SETS_FETCHED_TOGETHER):
        rows = live[first : first + SETS_FETCHED_TOGETHER]
        if ahead:
            fetched += _fetch_ahead(members[indptr[rows[0]] : indptr[rows[-1] + 1]], totals)
        for row in rows:
            for column in range(columns):
                out[row, column] = values[row, column]
            for place in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                member = np.uint64(members[place])
                for column in range(columns):
                    out[row, column] += totals[member, column] - values[row, column]
    return fetched


@compiled
def _fetch_ahead(members: Ints, totals: Floats) -> float:
    """Touch the members' rows in a short loop, so that the waits for memory overlap.

    The sum is returned lest the compiler drop the loop.
    """
    touched = 0.0
    for member in members:
        touched += totals[np.uint64(member), 0] + totals[np.uint64(member), -1]
    return touched


@compiled
def _sum_listed_pairs(
    indptr: Ints, members: Ints, starts: Ints, values: Floats, live: Ints, out: Floats
) -> None:
    """`starts` has, one place late, where each member's holders will begin."""
    count, columns = values.shape
    holders = np.empty(starts[-1], np.int64)
    for row in live:
        for member in members[indptr[row] : indptr[row + 1]]:
            holders[starts[member + 1]] = row
            starts[member + 1] += 1
    seen = np.full(count, -1)
    partners = np.empty(count + 1, np.int64)
    for row in live:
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
