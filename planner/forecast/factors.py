"""One source of noise, as the loadings of units on independent standard shocks.

A factor L is sparse, units x shocks, and has rows of mean squared length one, so that L L' is like
a correlation matrix. Each method acts on the last axis of a batch.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse, special

from planner import streams
from planner.arrays import Floats, Ints, Sparse, Transposed, apply, indicator
from planner.compiled import compiled
from planner.estimation.sums import sum_by
from planner.population.communities import communities_of
from planner.population.network import GroupNetwork, Network
from planner.population.tallies import sum_of_squared_totals

# The sd of the logarithm of a unit's own sd. It gives a kurtosis of 13, as spending often has.
SPREAD_OF_SCALES = 0.6


def standard_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Give what `rng.standard_normal` would, in a third of the time."""
    normals = np.empty(shape)
    _fill_with_normals(rng, normals.reshape(-1))
    return normals


@compiled
def _fill_with_normals(rng: np.random.Generator, out: Floats) -> None:
    for place in range(len(out)):
        out[place] = rng.standard_normal()


class Factor(ABC):
    """A subclass need only give its loadings; the rest it overrides to be faster."""

    independent = False  # Whether no two units share a shock.

    @property
    @abstractmethod
    def loadings(self) -> Sparse: ...

    @property
    def shocks(self) -> int:
        return self.loadings.shape[1]

    @cached_property
    def _loadings_by_shock(self) -> Transposed:
        return self.loadings.T

    def by_shock(self, values: Floats) -> Floats:
        """Give L' v: the weight that a weighted sum over units puts on each shock."""
        return apply(self._loadings_by_shock, values)

    def by_unit(self, shocks: Floats) -> Floats:
        """Give L s: the noise that shocks cause in each unit."""
        return apply(self.loadings, shocks)

    def variance_of(self, weights: Floats) -> Floats:
        """Give the variance of a weighted sum over units."""
        variance: Floats = (self.by_shock(weights) ** 2).sum(axis=-1)
        return variance

    def times(self, values: Floats) -> Floats:
        """Multiply by the correlation matrix."""
        return self.by_unit(self.by_shock(values))

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draw noise of variance one, as `shape` x units."""
        return self.by_unit(standard_normals(rng, (*shape, self.shocks)))

    def within(self, labels: Ints) -> float:
        """Sum the correlations over the ordered pairs of distinct units that have one label."""
        by_label = indicator(labels) @ self.loadings
        return float((by_label.data**2).sum() - len(labels))

    def among(self, units: Ints) -> "Factor":
        return MatrixFactor(self.loadings[units])


@dataclass(frozen=True, eq=False)
class MatrixFactor(Factor):
    matrix: Sparse

    @property
    def loadings(self) -> Sparse:
        return self.matrix


@dataclass(frozen=True, eq=False)
class NetworkFactor(Factor):
    """Neighbors share shocks. The loadings are as large as the network, so they wait for a use."""

    network: Network

    @property
    def loadings(self) -> Sparse:
        return self.network.noise_loadings

    def within(self, labels: Ints) -> float:
        if isinstance(self.network, GroupNetwork) or not self.network.mutual:
            return super().within(labels)
        # A shock then reaches its unit's own neighborhood, and a unit has one loading on all.
        loadings = self.loadings
        by_unit = loadings.data[loadings.indptr[:-1]]
        return sum_of_squared_totals(loadings, labels, by_unit) - len(labels)


@dataclass(frozen=True, eq=False)
class LabelFactor(Factor):
    """The units with one label share one shock."""

    labels: Ints

    @cached_property
    def shocks(self) -> int:
        return int(self.labels.max(initial=-1)) + 1

    @property
    def loadings(self) -> Sparse:
        return indicator(self.labels, self.shocks).T.tocsr()

    def by_shock(self, values: Floats) -> Floats:
        return sum_by(self.labels, self.shocks, values)

    def by_unit(self, shocks: Floats) -> Floats:
        return shocks.take(self.labels, axis=-1)

    def among(self, units: Ints) -> Factor:
        return LabelFactor(self.labels[units])


@dataclass(frozen=True, eq=False)
class IdentityFactor(Factor):
    """Each unit has a shock of its own."""

    size: int
    independent = True

    @property
    def shocks(self) -> int:
        return self.size

    @property
    def loadings(self) -> Sparse:
        return sparse.eye_array(self.size, format="csr")

    def by_shock(self, values: Floats) -> Floats:
        return values

    def by_unit(self, shocks: Floats) -> Floats:
        return shocks

    def variance_of(self, weights: Floats) -> Floats:
        variance: Floats = np.einsum("...i,...i->...", weights, weights)
        return variance

    def within(self, labels: Ints) -> float:
        return 0.0

    def among(self, units: Ints) -> Factor:
        return IdentityFactor(len(units))


@dataclass(frozen=True, eq=False)
class CommunityFactor(Factor):
    """The units of one of the network's communities share a shock. They are found on first use."""

    network: Network

    @cached_property
    def _labelled(self) -> LabelFactor:
        return LabelFactor(communities_of(self.network))

    @cached_property
    def loadings(self) -> Sparse:
        return self._labelled.loadings

    @property
    def shocks(self) -> int:
        return self._labelled.shocks

    def by_shock(self, values: Floats) -> Floats:
        return self._labelled.by_shock(values)

    def by_unit(self, shocks: Floats) -> Floats:
        return self._labelled.by_unit(shocks)


@dataclass(frozen=True, eq=False)
class HeavyTailedFactor(Factor):
    """Each unit has a shock of its own, and a few have a far larger one than the rest."""

    size: int
    independent = True

    @property
    def shocks(self) -> int:
        return self.size

    @property
    def loadings(self) -> Sparse:
        return sparse.diags_array(_scales(self.size), format="csr")

    def by_shock(self, values: Floats) -> Floats:
        return values * _scales(self.size)

    def by_unit(self, shocks: Floats) -> Floats:
        return shocks * _scales(self.size)

    def within(self, labels: Ints) -> float:
        return 0.0


@lru_cache(maxsize=2)
def _scales(size: int) -> Floats:
    """Give each unit's sd. Every design has a covariance of its own, and they share these."""
    quantiles = special.ndtri((np.arange(size) + 0.5) / size)
    scales = np.exp(SPREAD_OF_SCALES * streams.HEAVY_TAILS.rng().permutation(quantiles))
    standard: Floats = scales / np.sqrt((scales**2).mean())
    return standard
