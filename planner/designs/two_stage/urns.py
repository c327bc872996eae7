"""Compiled sums over the arms that a unit's clusters could have received.

Complete randomization deals arms from an urn. The state of the sum is how many clusters have gone
to each arm but the first, as one mixed-radix number.
"""

import numpy as np

from planner.arrays import Floats, Ints
from planner.compiled import compiled


@compiled
def log_mix(
    indptr: Ints, stratum: Ints, table: Floats, index: Ints, urns: Ints, chances: Floats
) -> Floats:
    """Give log E[product over a set's blocks of table[index, arm]], as draws x sets.

    A set's blocks are sorted by stratum. `urns[stratum, way]` holds the clusters of each arm, and
    `chances[stratum, way]` the chance of that way of rounding.
    """
    out = np.zeros((len(index), len(indptr) - 1))
    urn = np.empty(table.shape[1], np.int64)
    strides = np.empty(table.shape[1] + 1, np.int64)
    free = np.empty(max(1, np.diff(indptr).max()), np.int64)
    states = np.empty(64)
    for draw in range(len(index)):
        for row in range(len(indptr) - 1):
            start = indptr[row]
            while start < indptr[row + 1]:
                here = stratum[start]
                end = start + 1
                while end < indptr[row + 1] and stratum[end] == here:
                    end += 1
                total = -np.inf
                for way in range(chances.shape[1]):
                    if chances[here, way] == 0:
                        continue
                    for arm in range(len(urn)):
                        urn[arm] = urns[here, way, arm]
                    part, count = _deal_forced(table, index[draw, start:end], urn, free)
                    if count > 0 and part > -np.inf:
                        size = _set_strides(urn, count, strides)
                        if size > len(states):
                            states = np.empty(size)
                        part += _deal_free(table, free[:count], urn, strides, states)
                    total = np.logaddexp(total, part + np.log(chances[here, way]))
                out[draw, row] += total
                start = end
    return out


@compiled
def _deal_forced(table: Floats, rows: Ints, urn: Ints, free: Ints) -> tuple[float, int]:
    """Deal first to the blocks that only one arm fits: they need no state."""
    left = urn.sum()
    count = 0
    product = 1.0
    logged = 0.0
    for row in rows:
        fitting = 0
        only = 0
        for arm in range(len(urn)):
            if table[row, arm] > 0:
                fitting += 1
                only = arm
        if fitting > 1:
            free[count] = row
            count += 1
            continue
        if fitting == 0 or urn[only] == 0:
            return -np.inf, 0
        product *= table[row, only] * urn[only] / left
        urn[only] -= 1
        left -= 1
        if product < 1e-150:
            logged += np.log(product)
            product = 1.0
    return logged + np.log(product), count


@compiled
def _set_strides(urn: Ints, count: int, strides: Ints) -> int:
    strides[0] = 0
    strides[1] = 1
    for arm in range(1, len(urn)):
        strides[arm + 1] = strides[arm] * (min(count, urn[arm]) + 1)
    return int(strides[len(urn)])


@compiled
def _deal_free(table: Floats, rows: Ints, urn: Ints, strides: Ints, states: Floats) -> float:
    arms = len(urn)
    left = urn.sum()
    size = strides[arms]
    states[:size] = 0.0
    states[0] = 1.0
    logged = 0.0
    total = 1.0
    for step, row in enumerate(rows):
        scale = 1 / (left - step)
        if total < 1e-100:
            logged += np.log(total)
            scale /= total
        total = 0.0
        # Downward, so that a state is read before anything is added to it.
        for state in range(min(size - 1, step * strides[arms - 1]), -1, -1):
            mass = states[state] * scale
            if mass == 0:
                continue
            rest = state
            in_first = step
            for arm in range(arms - 1, 0, -1):
                dealt = rest if arm == 1 else rest // strides[arm]
                rest -= dealt * strides[arm]
                in_first -= dealt
                if dealt < urn[arm]:
                    moved = mass * table[row, arm] * (urn[arm] - dealt)
                    states[state + strides[arm]] += moved
                    total += moved
            states[state] = mass * table[row, 0] * (urn[0] - in_first)
            total += states[state]
        if total == 0:
            return -np.inf
    return float(logged + np.log(total))


@compiled
def mix_counts(
    indptr: Ints, stratum: Ints, table: Floats, offsets: Ints, urns: Ints, chances: Floats
) -> Floats:
    """Give each set's distribution of a count summed over its blocks, end to end.

    Rows `offsets[block]` to `offsets[block + 1]` of `table` hold the block's distribution under
    each arm.
    """
    out = np.empty(len(table) - len(stratum) + len(indptr) - 1)
    filled = 0
    for row in range(len(indptr) - 1):
        law = np.ones(1)
        start = indptr[row]
        while start < indptr[row + 1]:
            here = stratum[start]
            end = start + 1
            while end < indptr[row + 1] and stratum[end] == here:
                end += 1
            mixed = np.zeros(len(law) + offsets[end] - offsets[start] - (end - start))
            for way in range(chances.shape[1]):
                if chances[here, way] > 0:
                    prior = law * chances[here, way]
                    _deal_counts(prior, table, offsets[start : end + 1], urns[here, way], mixed)
            law = mixed
            start = end
        for mass in law:
            out[filled] = mass
            filled += 1
    return out


@compiled
def _deal_counts(prior: Floats, table: Floats, offsets: Ints, urn: Ints, out: Floats) -> None:
    arms = len(urn)
    left = urn.sum()
    width = len(prior)
    strides = np.empty(arms + 1, np.int64)
    states = np.zeros((_set_strides(urn, len(offsets) - 1, strides), len(out)))
    for count in range(width):
        states[0, count] = prior[count]
    for step in range(len(offsets) - 1):
        after = np.zeros_like(states)
        for state in range(len(states)):
            rest = state
            in_first = step
            for arm in range(arms - 1, -1, -1):
                dealt = rest // strides[arm] if arm else in_first
                rest -= dealt * strides[arm]
                in_first -= dealt
                if dealt >= urn[arm] or in_first < 0:
                    continue
                for more in range(offsets[step + 1] - offsets[step]):
                    chance = table[offsets[step] + more, arm] * (urn[arm] - dealt) / (left - step)
                    for count in range(width if chance > 0 else 0):
                        if states[state, count] > 0:
                            after[state + strides[arm], count + more] += (
                                chance * states[state, count]
                            )
        states = after
        width += offsets[step + 1] - offsets[step] - 1
    for state in range(len(states)):
        for count in range(width):
            out[count] += states[state, count]


@compiled
def log_mix_listed(
    indptr: Ints, cluster: Ints, table: Floats, index: Ints, listed: Ints, chances: Floats
) -> Floats:
    """Do what `log_mix` does, for a law given as clusters x allocations with their chances."""
    out = np.zeros((len(index), len(indptr) - 1))
    for draw in range(len(index)):
        for row in range(len(indptr) - 1):
            product = chances.copy()
            for block in range(indptr[row], indptr[row + 1]):
                likelihood = table[index[draw, block]]
                arms = listed[cluster[block]]
                for place in range(len(product)):
                    product[place] *= likelihood[arms[place]]
            out[draw, row] = np.log(product.sum())
    return out
