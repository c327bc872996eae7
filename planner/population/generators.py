"""Simulated networks and places, for examples, benchmarks and studies with an unknown network."""

import numpy as np

from planner.arrays import Floats, Ints
from planner.population.network import Network


def random_ties(
    size: int,
    mean_degree: float,
    rng: np.random.Generator,
    group: Ints | None = None,
    inside: float = 0.8,
) -> Network:
    """Tie random pairs; with groups, the share `inside` of the ties stays within one."""
    count = round(size * mean_degree / 2)
    units, neighbors = rng.integers(size, size=(2, count))
    if group is not None:
        by_group = np.argsort(group, kind="stable")
        sizes = np.bincount(group)
        starts = np.cumsum(sizes) - sizes
        own_group = group[units]
        in_own_group = by_group[starts[own_group] + rng.integers(sizes[own_group])]
        neighbors = np.where(rng.random(count) < inside, in_own_group, neighbors)
    distinct = units != neighbors
    return Network.from_pairs(units[distinct], neighbors[distinct], (size, size))


def unequal_groups(
    count: int, mean_size: float, rng: np.random.Generator, spread: float = 0.4
) -> Ints:
    """Give each unit's group, with log-normal group sizes of at least two."""
    sizes = mean_size * rng.lognormal(-(spread**2) / 2, spread, count)
    return np.repeat(np.arange(count), np.maximum(2, sizes.round().astype(int)))


def settlements(group: Ints, width: float, scatter: float, rng: np.random.Generator) -> Floats:
    """Scatter each group's units around a random center in a square."""
    centers = rng.uniform(0, width, (group.max() + 1, 2))
    return centers[group] + rng.normal(0, scatter, (len(group), 2))
