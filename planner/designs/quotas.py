"""How a weighted survey shares its sample among classes of units.

docs/the-draw.md specifies it, so nothing here may change without a new DRAW_VERSION.
"""

import numpy as np

from planner.arrays import Floats
from planner.compiled import compiled

# Every class is sampled at no less than this share of the overall rate. It bounds the sampling
# weights, and leaves a sample that is the same in law under every assignment, for tests.
LEAST_RATE = 0.25


def quotas(present: Floats, sample: int, at_least: Floats | float = 0.0) -> Floats:
    """Give the whole numbers that minimize the variance (Wright 2012), as draws x classes.

    A unit of each class adds twice the variance of one of the class before.
    """
    units = present.sum(axis=1, keepdims=True)
    fewest = np.maximum(np.ceil(present * sample * LEAST_RATE / units), at_least)
    stakes = present**2 * 2.0 ** np.arange(present.shape[1])
    return _topped_up(np.minimum(fewest, present), present, stakes, sample)


@compiled
def _topped_up(counts: Floats, present: Floats, stakes: Floats, sample: int) -> Floats:
    """Add one unit at a time to the class in which it lowers the variance most."""
    for draw in range(len(counts)):
        count = counts[draw]
        for _ in range(int(min(sample, present[draw].sum()) - count.sum())):
            best, most = 0, 0.0
            for place in range(len(count)):
                if count[place] < present[draw, place]:
                    gain = stakes[draw, place] / (count[place] * (count[place] + 1))
                    if gain > most:
                        best, most = place, gain
            count[best] += 1
    return counts
