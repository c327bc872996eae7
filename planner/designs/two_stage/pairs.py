"""Joint probabilities of pairs of events, in closed form, where a single stage treats lots."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from planner.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    divide,
    indicator,
    pattern_of,
    positions_within,
)
from planner.compiled import compiled
from planner.designs.set_probabilities import Pattern
from planner.designs.two_stage.second_stage import SecondStage


def pair_ratios(
    stage: SecondStage,
    to_lots: Sparse,
    events: Sequence[Sequence[Pattern]],
    left: Ints,
    right: Ints,
) -> Floats:
    """Give P(u and v) / (P(u) P(v)). `stage` has one arm, and its slots are the lots."""
    signed, signs, starts = _on_lots(events, to_lots)
    widest = (abs(signed) @ indicator(stage.cluster, stage.clusters).T).max(axis=0).toarray()
    most = np.minimum(stage.sizes, 2 * widest.ravel().astype(np.int64))
    # A triangle for each stratum: log P(a pattern), by its number of lots and of treated ones.
    stratum = np.repeat(np.arange(stage.clusters), most + 1)
    size = positions_within(most + 1)
    table = stage.log_pattern(
        np.repeat(stratum, size + 1), np.repeat(size, size + 1), positions_within(size + 1)
    )[:, 0]
    lengths = (most + 1) * (most + 2) // 2

    def joint(first: Ints, second: Ints) -> Floats:
        return _joint(
            signed.indptr.astype(np.int64),
            signed.indices.astype(np.int64),
            signed.data > 0,
            np.where(stage.eligible, stage.cluster, -1).astype(np.int64),
            table,
            np.cumsum(lengths) - lengths,
            signs,
            starts,
            first.astype(np.int64),
            second.astype(np.int64),
        )

    every = np.arange(len(starts) - 1)
    alone = joint(every, every)
    return divide(joint(left, right), alone[left] * alone[right])


def _on_lots(events: Sequence[Sequence[Pattern]], to_lots: Sparse) -> tuple[Sparse, Floats, Ints]:
    """Give the patterns in order of their event, their signs, and where each event's start.

    A row holds 1 for a lot that must be treated, and -1 for one that must not.
    """
    rows, signs, owners = [], [], []
    count = 0
    for patterns in events:
        size = patterns[0].ones.shape[0]
        for pattern in patterns:
            ones = pattern_of(pattern.ones @ to_lots)
            zeros = pattern_of(pattern.zeros @ to_lots)
            rows.append(ones - zeros)
            # A pattern that needs one cluster both treated and untreated never happens.
            signs.append(np.where(ones.multiply(zeros).sum(axis=1) == 0, pattern.sign, 0.0))
            owners.append(count + np.arange(size))
        count += size
    owner = np.concatenate(owners)
    order = np.argsort(owner, kind="stable")
    signed = sparse.csr_array(sparse.vstack(rows, format="csr")[order])
    signed.sort_indices()
    return signed, np.concatenate(signs)[order], np.searchsorted(owner[order], np.arange(count + 1))


@compiled
def _joint(
    indptr: Ints,
    lots: Ints,
    treated: Bools,
    stratum: Ints,
    table: Floats,
    offsets: Ints,
    signs: Floats,
    starts: Ints,
    left: Ints,
    right: Ints,
) -> Floats:
    """Merge each pattern of one event with each of the other, and add up their chances."""
    out = np.zeros(len(left))
    size = np.zeros(len(offsets), np.int64)
    ones = np.zeros(len(offsets), np.int64)
    touched = np.empty(len(offsets), np.int64)
    for pair in range(len(left)):
        largest = 0.0
        for first in range(starts[left[pair]], starts[left[pair] + 1]):
            for second in range(starts[right[pair]], starts[right[pair] + 1]):
                a, a_end = indptr[first], indptr[first + 1]
                b, b_end = indptr[second], indptr[second + 1]
                count = 0
                logged = 0.0
                while a < a_end or b < b_end:
                    if b == b_end or (a < a_end and lots[a] <= lots[b]):
                        entry = a
                        a += 1
                        if b < b_end and lots[b] == lots[entry]:
                            if treated[b] != treated[entry]:
                                logged = -np.inf
                            b += 1
                    else:
                        entry = b
                        b += 1
                    here = stratum[lots[entry]]
                    if here < 0:  # Never treated.
                        if treated[entry]:
                            logged = -np.inf
                        continue
                    if size[here] == 0:
                        touched[count] = here
                        count += 1
                    size[here] += 1
                    ones[here] += treated[entry]
                for here in touched[:count]:
                    logged += table[offsets[here] + size[here] * (size[here] + 1) // 2 + ones[here]]
                    size[here] = 0
                    ones[here] = 0
                chance = np.exp(logged)
                largest = max(largest, chance)
                out[pair] += signs[first] * signs[second] * chance
        if out[pair] < 1e-11 * largest:  # What is left of an exact cancellation.
            out[pair] = 0.0
    return out
