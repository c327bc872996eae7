"""Mappings of a unit's own treatment and the number of its neighbors that are treated."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from planner.arrays import (
    Bools,
    Floats,
    Ints,
    Numbers,
    Sparse,
    distinct_rows,
    first_of_each,
    pattern_of,
    positions_within,
)
from planner.designs.assignments import Assignments
from planner.designs.law import Law
from planner.designs.set_probabilities import CountDistribution, Pattern
from planner.errors import InputError
from planner.exposures.mapping import Exposure, Level, Mapping
from planner.exposures.shapes import treated_neighbors
from planner.population.population import Population

ROUNDING = 1e-9  # So that a share of exactly the threshold falls on the side that is documented.


def neighbor_counts(population: Population, law: Law) -> CountDistribution | None:
    """Give P(own treatment, number of treated neighbors), if the law has a formula for it."""
    network = population.network
    return law.on(network.neighborhoods).treated_counts(own=not network.bipartite)


class CountMapping(Mapping):
    """`own` is the unit's treatment; `neighbors` is a function of its treated neighbors' count."""

    values = 2

    @property
    def components(self) -> dict[str, int]:
        own = {} if self.population.network.bipartite else {"own": 2}
        return own | {"neighbors": self.values}

    @abstractmethod
    def level(self, count: Numbers, degree: Numbers) -> Ints | Bools:
        """Give the level at this many treated neighbors of this many eligible ones."""

    @cached_property
    def degree(self) -> Numbers:
        return self.population.network.treated_count(self.design.eligible[None]).ravel()

    @property
    def threshold(self) -> float:
        if self.options.threshold is None:
            raise InputError(f"The mapping {self.options.name!r} needs the key `threshold`.")
        return self.options.threshold

    @property
    def pool(self) -> Ints:
        network = self.population.network
        return distinct_rows(network.ties)[1] if network.bipartite else super().pool

    def exposure(self, treated: Bools) -> Exposure:
        return self._exposure_in(Assignments.binary(treated))

    def cells_of(self, draws: Assignments) -> Ints:
        return self.numbered(self._exposure_in(draws), len(draws))

    def _exposure_in(self, draws: Assignments) -> Exposure:
        count = treated_neighbors(self.population.network, draws).count
        return {"own": draws.treated, "neighbors": self.level(count, self.degree)}

    def closed_form(self, law: Law) -> Floats | None:
        network = self.population.network
        probabilities = self.probabilities_on(law, network.neighborhoods)
        counts = probabilities.treated_counts(own=not network.bipartite)
        if counts is None:
            return None
        kinds = len(counts.widths)
        kind = np.repeat(np.arange(kinds), counts.widths)
        degree = self.degree[first_of_each(counts.kind)]
        cell = kind * self.values + self.level(positions_within(counts.widths), degree[kind])
        by_own = [np.bincount(cell, row, kinds * self.values) for row in counts.chances]
        chances = np.hstack([row.reshape(kinds, -1) for row in by_own], dtype=float)
        return chances[counts.kind, : len(self.levels)]

    def _pattern(self, level: Level, neighbors: bool | None, sign: int = 1) -> Pattern:
        """Fix the unit's own treatment, and all its neighbors' unless that is None."""
        ties = pattern_of(self.population.network.ties)
        nobody = sparse.csr_array(ties.shape)
        having: dict[int, Sparse] = {0: nobody, 1: nobody}
        if "own" in level:
            having[level["own"]] = sparse.eye_array(ties.shape[0], format="csr")
        if neighbors is not None:
            having[neighbors] = having[neighbors] + ties
        return Pattern(ones=having[1], zeros=having[0], sign=sign)


class AnyNeighbor(CountMapping):
    """1 if any neighbor is treated (Aronow and Samii 2017)."""

    def level(self, count: Numbers, degree: Numbers) -> Ints | Bools:
        return count > 0

    def patterns(self, level: Level) -> list[Pattern]:
        if level["neighbors"] == 0:
            return [self._pattern(level, False)]
        return [self._pattern(level, None), self._pattern(level, False, sign=-1)]


class FullExposure(CountMapping):
    """0 if no neighbor is treated, 1 if all are, 2 otherwise."""

    values = 3

    def level(self, count: Numbers, degree: Numbers) -> Ints | Bools:
        return np.where(count == 0, 0, np.where(count == degree, 1, 2))

    def patterns(self, level: Level) -> list[Pattern] | None:
        if level["neighbors"] == 2:
            return None
        return [self._pattern(level, level["neighbors"] == 1)]


class CountThreshold(CountMapping):
    """1 if at least `threshold` neighbors are treated."""

    def level(self, count: Numbers, degree: Numbers) -> Ints | Bools:
        return count >= self.threshold


class ShareThreshold(CountMapping):
    """1 if more than a share `threshold` of all neighbors is treated, by tie weight."""

    @cached_property
    def degree(self) -> Numbers:
        return self.population.network.degree

    def level(self, count: Numbers, degree: Numbers) -> Ints | Bools:
        return count > self.threshold * degree + ROUNDING

    @property
    def pool(self) -> Ints:
        return np.arange(self.population.size) if self.population.network.weighted else super().pool

    def _exposure_in(self, draws: Assignments) -> Exposure:
        share = treated_neighbors(self.population.network, draws).share
        return {"own": draws.treated, "neighbors": self.level(share, np.ones(1))}

    def closed_form(self, law: Law) -> Floats | None:
        return None if self.population.network.weighted else super().closed_form(law)


class ExactShare(CountMapping):
    """1 if the share `threshold` of neighbors is treated, 0 if none is, 2 otherwise.

    These are Chattopadhyay, Imai and Zubizarreta's several key units. Halves round up.
    """

    values = 3

    def level(self, count: Numbers, degree: Numbers) -> Ints | Bools:
        wanted = np.floor(self.threshold * degree + 0.5 + ROUNDING)
        return np.where(count == wanted, 1, np.where(count == 0, 0, 2))
