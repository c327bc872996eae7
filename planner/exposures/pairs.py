"""Joint probabilities of pairs of exposures, as multiples of what independence would give."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from planner.arrays import Array, Floats, Ints, Sparse, divide, indicator, positions_within
from planner.compiled import compiled
from planner.designs.two_stage import Design


def lifts_of_patterns(
    law: Design, signed: Sparse, signs: Floats, starts: Ints, left: Ints, right: Ints
) -> Floats:
    """Give P(u and v) / (P(u) P(v)) in closed form, under a one-stage law.

    Event u is the sum of rows `starts[u]` to `starts[u + 1]` of `signed`, each times its sign. A
    row holds 1 for a lot that must be treated and -1 for one that must not.
    """
    signed = sparse.csr_array(signed)
    signed.sort_indices()
    widest = (abs(signed) @ indicator(law.cluster, law.clusters).T).max(axis=0).toarray()
    most = np.minimum(law.sizes, 2 * widest.ravel().astype(np.int64))
    cluster, size = np.repeat(np.arange(law.clusters), most + 1), positions_within(most + 1)
    table = law.log_pattern(
        np.repeat(cluster, size + 1), np.repeat(size, size + 1), positions_within(size + 1)
    )[:, 0]
    lengths = (most + 1) * (most + 2) // 2
    strata = np.where(law.eligible, law.cluster, -1).astype(np.int64)
    rows = (signed.indptr.astype(np.int64), signed.indices.astype(np.int64), signed.data > 0)

    def joint(first: Ints, second: Ints) -> Floats:
        events = (signs, starts, first.astype(np.int64), second.astype(np.int64))
        return _joint(*rows, strata, table, np.cumsum(lengths) - lengths, *events)

    every = np.arange(len(starts) - 1)
    alone = joint(every, every)
    return divide(joint(left, right), alone[left] * alone[right])


@compiled
def _joint(
    indptr: Ints,
    lots: Ints,
    on: Array,
    stratum: Ints,
    table: Floats,
    offsets: Ints,
    signs: Floats,
    starts: Ints,
    left: Ints,
    right: Ints,
) -> Floats:
    out = np.zeros(len(left))
    size, ones = np.zeros(len(offsets), np.int64), np.zeros(len(offsets), np.int64)
    touched = np.empty(len(offsets), np.int64)
    for pair in range(len(left)):
        largest = 0.0
        for first in range(starts[left[pair]], starts[left[pair] + 1]):
            for second in range(starts[right[pair]], starts[right[pair] + 1]):
                a, a_end = indptr[first], indptr[first + 1]
                b, b_end = indptr[second], indptr[second + 1]
                count, logged = 0, 0.0
                while a < a_end or b < b_end:
                    if b == b_end or (a < a_end and lots[a] <= lots[b]):
                        entry, a = a, a + 1
                        if b < b_end and lots[b] == lots[entry]:
                            logged, b = logged if on[b] == on[entry] else -np.inf, b + 1
                    else:
                        entry, b = b, b + 1
                    here = stratum[lots[entry]]
                    if here < 0:  # Never treated.
                        logged = -np.inf if on[entry] else logged
                        continue
                    if size[here] == 0:
                        touched[count], count = here, count + 1
                    size[here] += 1
                    ones[here] += on[entry]
                for here in touched[:count]:
                    logged += table[offsets[here] + size[here] * (size[here] + 1) // 2 + ones[here]]
                    size[here], ones[here] = 0, 0
                chance = np.exp(logged)
                largest = max(largest, chance)
                out[pair] += signs[first] * signs[second] * chance
        if out[pair] < 1e-11 * largest:  # What is left of an exact cancellation.
            out[pair] = 0.0
    return out


def pack(batches: Iterable[Array]) -> Array:
    """Pack batches of draws x events into events x words, 64 draws to a word."""
    words, waiting = [], None
    for batch in batches:
        waiting = batch if waiting is None else np.concatenate([waiting, batch])
        whole = len(waiting) // 64 * 64
        words.append(np.packbits(waiting[:whole], axis=0))
        waiting = waiting[whole:]
    return np.ascontiguousarray(np.concatenate(words).T).view(np.uint64)


@compiled
def count_together(words: Array, left: Ints, right: Ints) -> Ints:
    """Count the draws in which both events of each pair happened."""
    out = np.zeros(len(left), np.int64)
    one, two, four = np.uint64(1), np.uint64(2), np.uint64(4)
    for pair in range(len(left)):
        first, second, total = words[left[pair]], words[right[pair]], np.uint64(0)
        for place in range(len(first)):
            # The compiler recognizes this idiom and emits one popcount instruction.
            bits = first[place] & second[place]
            bits -= (bits >> one) & np.uint64(0x5555555555555555)
            pairs = np.uint64(0x3333333333333333)
            bits = (bits & pairs) + ((bits >> two) & pairs)
            bits = (bits + (bits >> four)) & np.uint64(0x0F0F0F0F0F0F0F0F)
            total += (bits * np.uint64(0x0101010101010101)) >> np.uint64(56)
        out[pair] = total
    return out


@compiled
def add_products(values: Floats, chances: Floats, left: Ints, right: Ints, out: Floats) -> None:
    """Add each pair's expected product over a batch, given as events x draws."""
    for pair in range(len(left)):
        first, second, total = values[left[pair]], values[right[pair]], 0.0
        for draw in range(len(chances)):
            total += chances[draw] * first[draw] * second[draw]
        out[pair] += total
