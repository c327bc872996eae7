"""Cheap stand-ins for an estimator's error. They propose partitions; the forecast ranks them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from planner.arrays import Floats, Ints, Sparse, indicator, rows_of, with_data
from planner.execution import stop_if_cancelled
from planner.memo import TravelsLight
from planner.optimization.proposers.partitions.annealing import Bounds, anneal_cut, anneal_spread

LOAD_STEPS = 64  # Loads are logarithms in whole steps, so that long runs do not drift.
FLAT_BEYOND = 12  # In logs above the ceiling; by there a cost is within 1e-5 of it.
SLOPES_TAKEN = 4  # In one annealing: the error is not linear in the cut, but nearly so.


@dataclass(frozen=True, eq=False)
class Graph(TravelsLight):
    """Nodes that each hold some units, and the spillover that flows between them."""

    edges: Sparse  # Symmetric, with an empty diagonal; a unit's ties weigh one in all.
    size: Floats

    def merged(self, labels: Ints) -> "Graph":
        summing = indicator(labels)
        edges = (summing @ self.edges @ summing.T).tocsr()
        edges.data[rows_of(edges) == edges.indices] = 0
        edges.eliminate_zeros()
        return Graph(edges, summing @ self.size)

    @cached_property
    def arrays(self) -> tuple[Ints, Ints, Floats]:
        edges = self.edges
        return edges.indptr.astype(np.int64), edges.indices.astype(np.int32, copy=False), edges.data

    def cut(self, labels: Ints) -> float:
        crossing = np.repeat(labels, np.diff(self.edges.indptr)) != labels[self.edges.indices]
        return float(self.edges.data[crossing].sum() / 2)

    def concentration(self, labels: Ints) -> float:
        """Give the sum of squared cluster shares: one over the effective number of clusters."""
        return float(((np.bincount(labels, self.size) / self.size.sum()) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Surrogate(ABC):
    graph: Graph
    hot: ClassVar[float]  # The heat at which clusters' borders move freely but their cores hold.

    @abstractmethod
    def value(self, labels: Ints) -> float: ...

    @abstractmethod
    def merged(self, labels: Ints) -> "Surrogate": ...

    @abstractmethod
    def anneal(self, labels: Ints, bounds: Bounds, heat: Floats, rng: np.random.Generator) -> None:
        """Change `labels` in place, with one sweep at each heat, in units of a typical move."""


@dataclass(frozen=True, eq=False)
class CutError(Surrogate):
    """For estimators that lose what crosses clusters: (bias x cut share)^2 + variance x H.

    H is the concentration. With `complete`, the bias grows by 1 / (1 - H): clusters dealt from one
    urn are more often in different arms. The graph may be a region, which stands for all.
    """

    units: float
    bias: float
    variance: float
    complete: bool = True
    share: float = 1.0  # Of the whole network, that the graph holds.
    leaving: float = 0.0  # Its part of the weight between regions, which is cut in any case.
    hot = 0.28

    def _parts(self, labels: Ints) -> tuple[float, float, float]:
        concentration = self.share * self.graph.concentration(labels)
        spread = max(1 - concentration, 1e-9) if self.complete else 1.0
        return (self.graph.cut(labels) + self.leaving) / self.units, concentration, spread

    def value(self, labels: Ints) -> float:
        cut, concentration, spread = self._parts(labels)
        return (self.bias * cut / spread) ** 2 + self.variance * concentration

    def merged(self, labels: Ints) -> "CutError":
        return replace(self, graph=self.graph.merged(labels))

    def anneal(self, labels: Ints, bounds: Bounds, heat: Floats, rng: np.random.Generator) -> None:
        graph = self.graph
        for part in np.array_split(heat, min(len(heat), SLOPES_TAKEN)):
            cut, _, spread = self._parts(labels)
            cut = max(cut, 1 / self.units)
            by_cut = 2 * self.bias**2 * cut / spread**2
            by_concentration = self.variance
            if self.complete:
                by_concentration += by_cut * cut / spread
            price = self.share * by_concentration / by_cut * self.units / graph.size.sum() ** 2
            scale = self.units / graph.size.sum()
            stop_if_cancelled()
            anneal_cut(
                graph.arrays, graph.size, graph.size, labels, bounds, price, part * scale, rng
            )


@dataclass(frozen=True, eq=False)
class WeightError(Surrogate):
    """For estimators that weight by design: the sum of the units' expected squared weights.

    A unit's is a product over the clusters that its neighborhood touches, of `factors[members in
    the cluster]`. A Hájek weight cannot exceed the total, so the cost levels off at `ceiling`.
    """

    pins: Sparse  # Nodes x neighborhoods: members held.
    weight: Floats  # By neighborhood.
    factors: Floats
    ceiling: float
    price: float  # Of a squared cluster size, for noise that clusters share.
    # Neighborhoods x clusters in other regions, which stay as they are: members held.
    outside: Sparse | None = None
    hot = 0.7

    @cached_property
    def tables(self) -> tuple[Ints, Floats, Floats, Ints]:
        step = np.round(LOAD_STEPS * np.log(self.factors)).astype(np.int64)
        fixed = np.zeros(len(self.weight), np.int64)
        if self.outside is not None:
            fixed += with_data(self.outside, step[self.outside.data.astype(int)]).sum(axis=1)
        product = np.exp(np.arange(LOAD_STEPS * (np.log(self.ceiling) + FLAT_BEYOND)) / LOAD_STEPS)
        return step, product / (1 + product / self.ceiling), self.weight, fixed

    def _costs(self, labels: Ints) -> Floats:
        step, cost, _, fixed = self.tables
        held = (indicator(labels) @ self.pins).tocsr()
        load = np.bincount(held.indices, step[held.data.astype(int)], len(self.weight))
        costs: Floats = cost.take(fixed + load.astype(int), mode="clip")
        return costs

    def value(self, labels: Ints) -> float:
        shared = self.price * (np.bincount(labels, self.graph.size) ** 2).sum()
        return float(self.weight @ self._costs(labels) + shared)

    def merged(self, labels: Ints) -> "WeightError":
        pins = sparse.csr_array(indicator(labels) @ self.pins)
        return replace(self, graph=self.graph.merged(labels), pins=pins)

    def anneal(self, labels: Ints, bounds: Bounds, heat: Floats, rng: np.random.Generator) -> None:
        pins = self.pins
        arrays = (
            pins.indptr.astype(np.int64),
            pins.indices.astype(np.int32),
            pins.data.astype(np.int32),
        )
        scale = float(self.weight @ self._costs(labels) / self.graph.size.sum())
        anneal_spread(
            arrays, self.tables, self.graph.size, labels, bounds, self.price, heat * scale, rng
        )
