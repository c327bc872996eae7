"""Joint probabilities of pairs of exposures, by going through a law's assignments."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from planner.arrays import Bools, Floats, Ints
from planner.compiled import compiled

WORD = 64  # Draws packed into one integer.


def pack(batches: Iterable[Bools]) -> NDArray[np.uint64]:
    """Pack batches of draws x events into events x words."""
    words = []
    waiting = None
    for batch in batches:
        waiting = batch if waiting is None else np.concatenate([waiting, batch])
        whole = len(waiting) // WORD * WORD
        words.append(np.packbits(waiting[:whole], axis=0))
        waiting = waiting[whole:]
    return np.ascontiguousarray(np.concatenate(words).T).view(np.uint64)


@compiled
def count_together(words: NDArray[np.uint64], left: Ints, right: Ints) -> Ints:
    """Count the draws in which both events of each pair happened."""
    out = np.zeros(len(left), np.int64)
    for pair in range(len(left)):
        first, second = words[left[pair]], words[right[pair]]
        total = np.uint64(0)
        for place in range(len(first)):
            # The compiler recognizes this idiom and emits one popcount instruction.
            bits = first[place] & second[place]
            bits -= (bits >> np.uint64(1)) & np.uint64(0x5555555555555555)
            pairs = np.uint64(0x3333333333333333)
            bits = (bits & pairs) + ((bits >> np.uint64(2)) & pairs)
            bits = (bits + (bits >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
            total += (bits * np.uint64(0x0101010101010101)) >> np.uint64(56)
        out[pair] = total
    return out


@compiled
def add_products(values: Floats, chances: Floats, left: Ints, right: Ints, out: Floats) -> None:
    """Add each pair's expected product over a batch, given as events x draws."""
    for pair in range(len(left)):
        first, second = values[left[pair]], values[right[pair]]
        total = 0.0
        for draw in range(len(chances)):
            total += chances[draw] * first[draw] * second[draw]
        out[pair] += total
