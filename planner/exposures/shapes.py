"""The shapes that spillover may take, as functions of a unit's treated neighbors."""

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from planner.arrays import Array, Floats
from planner.designs.two_stage import Draws
from planner.population.network import Network

Shape = Literal["linear", "convex", "concave", "threshold", "any", "count"]

OF_SHARE: dict[Shape, Callable[[Floats], Floats]] = {
    "linear": lambda share: share,
    "convex": lambda share: share**2,
    "concave": lambda share: 1 - (1 - share) ** 2,
    # The margin keeps a weighted share of exactly three quarters below, despite rounding.
    "threshold": lambda share: (share > 0.75 + 1e-12).astype(float),
    "any": lambda share: (share > 0).astype(float),
}
SHAPES: tuple[Shape, ...] = (*OF_SHARE, "count")


def doses(network: Network, treated: Array | Draws, shapes: Iterable[Shape]) -> dict[Shape, Floats]:
    """Give each unit's dose of spillover in each shape. Draws remember their sums over ties."""
    draws = treated if isinstance(treated, Draws) else Draws(np.empty(0), treated)

    def count() -> Floats:
        return draws.once((network, "count"), lambda: network.treated_count(draws.treated))

    def share() -> Floats:
        if network.weighted:
            return network.treated_share(draws.treated)
        return count() / np.maximum(network.degree, 1)

    return {
        shape: count() / mean_degree(network)
        if shape == "count"
        else OF_SHARE[shape](draws.once((network, "share"), share))
        for shape in shapes
    }


def mean_degree(network: Network) -> float:
    return float(network.degree.mean()) or 1.0
