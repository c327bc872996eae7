"""Networks from coordinates. Distances are in kilometers, or in the coordinates' own unit."""

import re
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from planner.arrays import Floats
from planner.errors import InputError
from planner.population.network import MAX_TIES, Network

EARTH_RADIUS_KM = 6371.0088
ROUNDING_MARGIN = 1 + 1e-12  # On a radius: a point exactly at it is inside, despite rounding.
KILOMETERS = {"m": 0.001, "km": 1.0, "mi": 1.609344, "ft": 0.0003048}
HOW_TO_WRITE = 'Give a distance with its unit: "500 m", "2 km", "1 mi" or "900 ft".'


class Distance(NamedTuple):
    size: float
    unit: str

    @classmethod
    def read(cls, text: str | float) -> "Distance | None":
        """Give None unless the text is a positive number and a unit."""
        match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(m|km|mi|ft)\s*", str(text).lower())
        return None if match is None or float(match[1]) == 0 else cls(float(match[1]), match[2])

    @property
    def kilometers(self) -> float:
        return self.size * KILOMETERS[self.unit]

    def __str__(self) -> str:
        return f"{self.size:.10g} {self.unit}"


def on_globe(latitude: Floats, longitude: Floats) -> Floats:
    """Place points in space, so that a KD-tree works across the poles and the date line."""
    north, east = np.radians(latitude), np.radians(longitude)
    points = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    on_unit_sphere: Floats = np.column_stack(points)
    return EARTH_RADIUS_KM * on_unit_sphere


def chord(distance: float) -> float:
    """Convert a distance along the earth's surface to the straight line through it."""
    half_angle = min(distance / (2 * EARTH_RADIUS_KM), np.pi / 2)
    return float(2 * EARTH_RADIUS_KM * np.sin(half_angle))


def within_radius(points: Floats, radius: float, sources: Floats | None = None) -> Network:
    """Tie each unit to those within a radius: other units, or `sources` in a bipartite study."""
    tree = KDTree(points)
    other = tree if sources is None else KDTree(sources)
    radius *= ROUNDING_MARGIN
    count = tree.count_neighbors(other, radius)
    if count > MAX_TIES:
        raise InputError(
            f"network.radius ties {count:,} pairs, above the limit of {MAX_TIES:,}. "
            "Check its unit, or use network.nearest."
        )
    pairs = tree.sparse_distance_matrix(other, radius, output_type="ndarray")
    if sources is None:
        pairs = pairs[pairs["i"] != pairs["j"]]
    return Network.from_pairs(
        pairs["i"],
        pairs["j"],
        (tree.n, other.n),
        distances=pairs["v"],
        directed=True,
        bipartite=sources is not None,
    )


def nearest_neighbors(
    points: Floats, count: int, radius: float = np.inf, sources: Floats | None = None
) -> Network:
    """Tie each unit to its `count` nearest within a radius. The ties are directed."""
    tree = KDTree(points if sources is None else sources)
    ties = len(points) * min(count, tree.n)
    if ties > MAX_TIES and np.isfinite(radius):
        network = within_radius(points, radius, sources)
        return network.keeping(network.ranks() < count)
    if ties > MAX_TIES:
        raise InputError(
            f"network.nearest ties {ties:,} pairs, above the limit of {MAX_TIES:,}. Lower it."
        )
    ranks = list(range(1, min(count + 1, tree.n) + 1))
    nearest = tree.query(points, ranks, distance_upper_bound=radius * ROUNDING_MARGIN)
    distances, neighbors = np.asarray(nearest[0]), np.asarray(nearest[1])
    units = np.broadcast_to(np.arange(len(points))[:, None], neighbors.shape)
    usable = np.isfinite(distances)
    if sources is None:
        # Among units at one spot, the unit itself need not come first.
        usable &= neighbors != units
    usable &= usable.cumsum(axis=1) <= count
    return Network.from_pairs(
        units[usable],
        neighbors[usable],
        (len(points), tree.n),
        distances=distances[usable],
        directed=True,
        bipartite=sources is not None,
    )
