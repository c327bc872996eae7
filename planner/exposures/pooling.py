"""How to weight several comparisons of cells that measure the same effect."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from planner.arrays import Bools, Floats
from planner.errors import IdentificationError

Pooling = Literal["equal", "optimal"]


def equally_pooled(parts: Sequence[Floats]) -> Floats:
    """Give each cell's coefficient in a sum of effects. A part is comparisons x cells."""
    coefficients: Floats = np.sum([part.mean(axis=0) for part in parts], axis=0)
    return coefficients


def optimally_pooled(parts: Sequence[Floats], chances: Floats, units: Bools) -> Floats:
    """Weight each part's comparisons for the least variance (Alzubaidi, equation B.82).

    A cell's variance is taken to be its units' sum of inverse chances. It is known before the draw,
    so the weights add no bias. Parts can share cells, and so are weighted together.
    """
    used = np.any([part.any(axis=0) for part in parts], axis=0)
    chances = chances[:, used]
    counted = units & (chances > 0).all(axis=1)
    if not counted.any():
        raise IdentificationError(
            "No unit can be seen at every level that the effect pools, so the levels cannot be "
            'weighted. Use fewer `nearest`, or pooling = "equal".'
        )
    spread = np.sqrt((1 / chances[counted]).mean(axis=0))
    coefficients = equally_pooled(parts)
    # Weight that moves between two comparisons of one part leaves the effect as it was.
    moves = np.vstack([part - part.mean(axis=0) for part in parts])[:, used]
    steps = np.linalg.lstsq((moves * spread).T, -coefficients[used] * spread, rcond=1e-10)[0]
    coefficients[used] += steps @ moves
    return coefficients
