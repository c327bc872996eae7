"""Each unit's neighbors, sorted into rings by their distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from planner.arrays import pattern_of
from planner.population.geography import ROUNDING_MARGIN, Distance
from planner.population.network import Network


@dataclass(frozen=True, eq=False)
class Rings:
    """A ring holds its outer edge and not its inner one. The first also holds the center."""

    networks: tuple[Network, ...]  # From the center outward. Ties carry no weights.
    edges: tuple[Distance, ...]  # The outer ones.
    listed: bool  # Whether the distances are an edge list's, and not straight lines.


def span(edges: Sequence[Distance], ring: int) -> str:
    """Name a ring, counted from 1, as in "5 to 10 km"."""
    outer = edges[ring - 1]
    inner = edges[ring - 2] if ring > 1 else Distance(0, outer.unit)
    return f"{str(inner).removesuffix(f' {outer.unit}')} to {outer}"


def suffix(edges: Sequence[Distance], ring: int) -> str:
    """Give what a ring's effect adds to the name of its table."""
    return f" ({span(edges, ring)})"


def split_by_distance(network: Network, limits: list[float]) -> tuple[Network, ...]:
    """Give one network for each ring. `limits` are in the unit of the network's own distances."""
    distances = network.distances
    if distances is None:
        raise ValueError("The network has no distances.")
    plain = Network(pattern_of(network.ties), bipartite=network.bipartite)
    edges = [-np.inf, *(limit * ROUNDING_MARGIN for limit in limits)]
    return tuple(
        plain.keeping((inner < distances) & (distances <= outer))
        for inner, outer in pairwise(edges)
    )
