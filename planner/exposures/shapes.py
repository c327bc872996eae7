"""The shapes that spillover may take, as functions of a unit's treated neighbors.

A new shape is one function and one line in `SHAPES`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.assignments import Assignments
from planner.memo import Memo
from planner.population.network import Network

Shape: TypeAlias = str  # A name in SHAPES.

THRESHOLD = 0.75  # High, so that it stands for spillover that only near-complete treatment brings.
ROUNDING = 1e-12  # Keeps a weighted share of exactly the threshold below it.


class TreatedNeighbors(Protocol):
    """What a dose is made from. The last axis of each array is the units."""

    @property
    def network(self) -> Network: ...

    @property
    def count(self) -> Floats: ...

    @property
    def share(self) -> Floats: ...


@dataclass(frozen=True)
class ResponseShape:
    dose: Callable[[TreatedNeighbors], Floats]
    linear: bool  # In the treatments: the expected dose is the dose of the expected treatments.


def _linear(neighbors: TreatedNeighbors) -> Floats:
    return neighbors.share


def _convex(neighbors: TreatedNeighbors) -> Floats:
    return neighbors.share**2


def _concave(neighbors: TreatedNeighbors) -> Floats:
    return 1 - (1 - neighbors.share) ** 2


def _threshold(neighbors: TreatedNeighbors) -> Floats:
    return (neighbors.share > THRESHOLD + ROUNDING).astype(float)


def _any(neighbors: TreatedNeighbors) -> Floats:
    return (neighbors.share > 0).astype(float)


def _count(neighbors: TreatedNeighbors) -> Floats:
    """Scale the count so that, like a share, it averages one when everyone is treated."""
    mean_degree = float(neighbors.network.degree.mean())
    return neighbors.count / (mean_degree or 1.0)


SHAPES: dict[Shape, ResponseShape] = {
    "linear": ResponseShape(_linear, linear=True),
    "convex": ResponseShape(_convex, linear=False),
    "concave": ResponseShape(_concave, linear=False),
    "threshold": ResponseShape(_threshold, linear=False),
    "any": ResponseShape(_any, linear=False),
    "count": ResponseShape(_count, linear=True),
}


def all_linear(shapes: Iterable[Shape]) -> bool:
    return all(SHAPES[shape].linear for shape in shapes)


def treated_neighbors(network: Network, draws: Assignments) -> TreatedNeighbors:
    """Give a batch's sums over ties, which are made once for all who ask."""
    return _AllNeighbors(network, draws.treated, draws.memo)


def doses(network: Network, draws: Assignments, shapes: Iterable[Shape]) -> dict[Shape, Floats]:
    """Give each unit's dose of spillover in each shape, for a batch."""
    neighbors = treated_neighbors(network, draws)
    return {shape: SHAPES[shape].dose(neighbors) for shape in shapes}


def dose_at(network: Network, shape: Shape, chances: Floats) -> Floats:
    """Give the dose at these chances of treatment: the expected dose, if the shape is linear."""
    return SHAPES[shape].dose(_AllNeighbors(network, chances, Memo()))


def dose_within(network: Network, shape: Shape, labels: Ints, treated: Floats) -> Floats:
    """Give the part of a linear dose that comes from neighbors with the unit's own label."""
    return SHAPES[shape].dose(_NeighborsWithin(network, labels, treated))


@dataclass(frozen=True, eq=False)
class _AllNeighbors:
    """The memo keeps the sums over ties, which every shape and estimator shares."""

    network: Network
    treated: Bools | Floats
    memo: Memo

    @property
    def count(self) -> Floats:
        return self.memo.get((self.network, "count"), self._count)

    @property
    def share(self) -> Floats:
        return self.memo.get((self.network, "share"), self._share)

    def _count(self) -> Floats:
        if not self.network.degree.any():
            return np.zeros((*self.treated.shape[:-1], self.network.size))
        return self.network.treated_count(self.treated)

    def _share(self) -> Floats:
        if self.network.weighted:
            return self.network.treated_share(self.treated)
        if not self.network.degree.any():
            return self.count
        return self.count / np.maximum(self.network.degree, 1)


@dataclass(frozen=True, eq=False)
class _NeighborsWithin:
    network: Network
    labels: Ints
    treated: Floats

    @property
    def count(self) -> Floats:
        return self.network.within(self.labels, self.treated, share=False)

    @property
    def share(self) -> Floats:
        return self.network.within(self.labels, self.treated, share=True)
