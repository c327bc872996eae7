"""Exposure mappings: rules that reduce an assignment to what each unit saw."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.assignments import Assignments
from planner.designs.law import Law
from planner.designs.set_probabilities import Pattern, SetProbabilities
from planner.errors import InputError
from planner.population.network import Sets
from planner.population.population import Population

Level = dict[str, int]
Exposure = dict[str, Ints | Bools]  # By component: draws x units.


@dataclass(frozen=True)
class MappingOptions:
    """The study's settings for a mapping."""

    name: str
    threshold: float | None = None
    nearest: int | None = None
    treatments: tuple[int, ...] = ()  # With several in the design: those that it counts.


class Mapping(ABC):
    """An exposure has named components, each a small whole number; a cell is one value of each."""

    def __init__(self, population: Population, design: Law, options: MappingOptions) -> None:
        self.population = population
        self.design = design
        self.options = options

    @property
    @abstractmethod
    def components(self) -> dict[str, int]:
        """How many values each component takes."""

    @abstractmethod
    def exposure(self, treated: Bools) -> Exposure:
        """Give each component for a batch, as draws x units."""

    @property
    def sets(self) -> Sets:
        """The treatment units on which each unit's exposure depends."""
        return self.population.network.neighborhoods

    @property
    def defined(self) -> Bools:
        """The units that have an exposure at all."""
        return np.ones(self.population.size, bool)

    @property
    def pool(self) -> Ints:
        """Units with one label always have the same exposure."""
        return np.arange(self.population.size)

    def closed_form(self, law: Law) -> Floats | None:
        """Give exact probabilities as units x cells, if a formula exists."""
        return None

    def probabilities_on(self, law: Law, sets: Sets) -> SetProbabilities:
        """Give the formulas for the treatment that it counts, with no other in the set."""
        if not self.options.treatments:
            return law.on(sets)
        return law.on_alone(sets, self.options.treatments[0])

    def patterns(self, level: Level) -> list[Pattern] | None:
        """Write a cell as a signed sum of patterns, if it is one; pairs then have a closed form."""
        return None

    def why_unreachable(self, level: Level) -> str | None:
        """Give the cause and remedy if no unit can have a level, for a reason of the mapping's."""
        return None

    @property
    def levels(self) -> list[Level]:
        """Every cell, in the order of `cells`."""
        values = product(*map(range, self.components.values()))
        return [dict(zip(self.components, value, strict=True)) for value in values]

    def cells(self, treated: Bools) -> Ints:
        return self.numbered(self.exposure(treated), len(treated))

    def numbered(self, exposure: Exposure, draws: int) -> Ints:
        cells = np.zeros((draws, self.population.size), np.int32)
        for name, count in self.components.items():
            cells *= count
            cells += exposure[name]
        return cells

    def cells_of(self, draws: Assignments) -> Ints:
        return self.cells(draws.treated)

    def matching(self, level: Level) -> list[int]:
        """List the cells that agree with a level on the components that it states."""
        for name, value in level.items():
            if not 0 <= value < self.components.get(name, 0):
                takes = "; ".join(f"{key} = 0 to {n - 1}" for key, n in self.components.items())
                raise InputError(
                    f"The mapping {self.options.name!r} has no level {name} = {value}. "
                    f"It takes {takes}."
                )
        return [cell for cell, full in enumerate(self.levels) if level.items() <= full.items()]


def describe(level: Level) -> str:
    return ", ".join(f"{name} = {value}" for name, value in level.items())
