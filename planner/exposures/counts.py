"""Mappings of a unit's own treatment and the number of its neighbors that are treated."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from planner.arrays import Bools, Floats, Ints, distinct_rows, pattern_of, positions_within
from planner.designs.set_law import SetLaw
from planner.designs.two_stage import Design
from planner.errors import InputError
from planner.exposures.mapping import Level, Mapping, Pattern
from planner.population.network import Sets
from planner.population.population import Population


@dataclass(frozen=True, eq=False)
class CountLaw:
    """P(own treatment, number of treated neighbors), with each unit's counts end to end."""

    chances: Floats  # 2 x counts.
    widths: Ints

    @classmethod
    def exact(cls, population: Population, design: Design) -> "CountLaw | None":
        network = population.network
        shared = network.neighborhoods
        law = SetLaw(design, Sets(shared.members[shared.row], np.arange(network.size)))
        treatable = population.own_treatment(design.eligible)
        fixed = np.zeros(len(law.size), np.int64)
        if not network.bipartite:
            fixed = law.per_block(sparse.eye_array(network.size, format="csr"))
        untreated = law.count_distribution(*law.block_counts(fixed, 0 * fixed))
        treated = law.count_distribution(*law.block_counts(fixed, fixed))
        if untreated is None or treated is None:
            return None
        widths = untreated[1]
        return cls(np.stack([untreated[0], treated[0] * np.repeat(treatable, widths)]), widths)

    def at(self, own: Bools, count: Floats) -> Floats:
        """Look up each unit's chance of what it saw in a batch."""
        starts = np.cumsum(self.widths) - self.widths
        return self.chances[own.astype(int), starts + count.astype(int)]


class CountMapping(Mapping):
    """`own` is the unit's treatment; `neighbors` is a function of its treated neighbors' count."""

    values = 2

    @property
    def components(self) -> dict[str, int]:
        own = {} if self.population.network.bipartite else {"own": 2}
        return own | {"neighbors": self.values}

    @abstractmethod
    def level(self, count: Floats, degree: Floats) -> Ints:
        """Give the level at this many treated neighbors of this many eligible ones."""

    @cached_property
    def degree(self) -> Floats:
        return self.population.network.treated_count(self.design.eligible[None])[0]

    @property
    def threshold(self) -> float:
        if self.options.threshold is None:
            raise InputError(f"The mapping {self.options.name!r} needs the key `threshold`.")
        return self.options.threshold

    @property
    def pool(self) -> Ints:
        network = self.population.network
        return distinct_rows(network.ties)[1] if network.bipartite else super().pool

    def exposure(self, treated: Bools) -> dict[str, Ints]:
        count = self.population.network.treated_count(treated)
        return {"own": treated, "neighbors": self.level(count, self.degree)}

    def closed_form(self, law: Design) -> Floats | None:
        counts = CountLaw.exact(self.population, law)
        if counts is None:
            return None
        size = self.population.size
        unit = np.repeat(np.arange(size), counts.widths)
        cell = unit * self.values + self.level(positions_within(counts.widths), self.degree[unit])
        by_own = [np.bincount(cell, row, size * self.values) for row in counts.chances]
        chances = np.hstack([row.reshape(size, -1) for row in by_own])
        return chances[:, : len(self.levels)]

    def _pattern(self, level: Level, neighbors: bool | None, sign: int = 1) -> Pattern:
        """Fix the unit's own treatment, and all its neighbors' unless that is None."""
        ties = pattern_of(self.population.network.ties)
        parts = [sparse.csr_array(ties.shape), sparse.csr_array(ties.shape)]
        if "own" in level:
            parts[level["own"]] += sparse.eye_array(ties.shape[0], format="csr")
        if neighbors is not None:
            parts[neighbors] += ties
        return Pattern(parts[1], parts[0], sign)


class AnyNeighbor(CountMapping):
    """1 if any neighbor is treated (Aronow and Samii 2017)."""

    def level(self, count: Floats, degree: Floats) -> Ints:
        return count > 0

    def patterns(self, level: Level) -> list[Pattern]:
        if level["neighbors"] == 0:
            return [self._pattern(level, False)]
        return [self._pattern(level, None), self._pattern(level, False, sign=-1)]


class FullExposure(CountMapping):
    """0 if no neighbor is treated, 1 if all are, 2 otherwise."""

    values = 3

    def level(self, count: Floats, degree: Floats) -> Ints:
        return np.where(count == 0, 0, np.where(count == degree, 1, 2))

    def patterns(self, level: Level) -> list[Pattern] | None:
        if level["neighbors"] == 2:
            return None
        return [self._pattern(level, level["neighbors"] == 1)]


class CountThreshold(CountMapping):
    """1 if at least `threshold` neighbors are treated."""

    def level(self, count: Floats, degree: Floats) -> Ints:
        return count >= self.threshold


class ShareThreshold(CountMapping):
    """1 if more than a share `threshold` of all neighbors is treated, by tie weight."""

    @cached_property
    def degree(self) -> Floats:
        return self.population.network.degree

    def level(self, count: Floats, degree: Floats) -> Ints:
        return count > self.threshold * degree + 1e-9

    @property
    def pool(self) -> Ints:
        return np.arange(self.population.size) if self.population.network.weighted else super().pool

    def exposure(self, treated: Bools) -> dict[str, Ints]:
        share = self.population.network.treated_share(treated)
        return {"own": treated, "neighbors": self.level(share, np.ones(1))}

    def closed_form(self, law: Design) -> Floats | None:
        return None if self.population.network.weighted else super().closed_form(law)


class ExactShare(CountMapping):
    """1 if the share `threshold` of neighbors is treated, 0 if none is, 2 otherwise.

    These are Chattopadhyay, Imai and Zubizarreta's several key units. Halves round up.
    """

    values = 3

    def level(self, count: Floats, degree: Floats) -> Ints:
        wanted = np.floor(self.threshold * degree + 0.5 + 1e-9)
        return np.where(count == wanted, 1, np.where(count == 0, 0, 2))
