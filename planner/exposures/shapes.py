"""The shapes that spillover may take, as functions of a unit's treated neighbors."""

from collections.abc import Callable, Iterable
from typing import Literal

from planner.arrays import Array, Floats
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


def doses(network: Network, treated: Array, shapes: Iterable[Shape]) -> dict[Shape, Floats]:
    """Give each unit's dose of spillover in each shape, for a batch."""
    shapes = list(shapes)
    found: dict[Shape, Floats] = {}
    if "count" in shapes:
        found["count"] = network.treated_count(treated) / mean_degree(network)
    if set(shapes) - {"count"}:
        share = network.treated_share(treated)
        found |= {shape: OF_SHARE[shape](share) for shape in shapes if shape != "count"}
    return found


def mean_degree(network: Network) -> float:
    return float(network.degree.mean()) or 1.0
