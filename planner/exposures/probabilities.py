"""Exposure probabilities: by formula where one exists, else by enumeration, else by Monte Carlo."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np

from planner.arrays import BATCH_CELLS, Floats, batch_sizes
from planner.designs.lottery import simulated
from planner.designs.two_stage import Design, Draws
from planner.exposures.mapping import Mapping

MONTE_CARLO_DRAWS = 10_240  # A multiple of 64, so that draws pack into whole words.
MOST_ENUMERATED = 40_000

_computed: WeakKeyDictionary[Design, dict[object, "CellProbabilities"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Assignments:
    """All of a law's assignments if they are few, or else a fixed sample of them."""

    law: Design

    @cached_property
    def _listing(self) -> tuple[Draws, Floats] | None:
        return self.law.enumerate(MOST_ENUMERATED)

    @property
    def exact(self) -> bool:
        return self._listing is not None

    def __iter__(self) -> Iterator[tuple[Draws, Floats]]:
        """Yield batches, each with its assignments' chances."""
        size = len(self.law.cluster)
        if self._listing is not None:
            draws, chances = self._listing
            step = max(1, BATCH_CELLS // size)
            for start in range(0, len(draws), step):
                yield draws[start : start + step], chances[start : start + step]
            return
        # The seed is fixed: these probabilities belong to the plan, not to one analysis.
        rng = np.random.default_rng(0)
        for count in batch_sizes(MONTE_CARLO_DRAWS, size):
            yield self.law.draw(simulated(rng, count)), np.full(count, 1 / MONTE_CARLO_DRAWS)


@dataclass(frozen=True, eq=False)
class CellProbabilities:
    chances: Floats  # Units x cells.
    source: Literal["formula", "enumeration", "monte_carlo"]

    @classmethod
    def under(cls, law: Design, mapping: Mapping) -> "CellProbabilities":
        """Compute once for each law: planning asks again in every round, and for every effect."""
        known = _computed.setdefault(law, {})
        key = (type(mapping), mapping.options, mapping.population.network)
        if key not in known:
            known[key] = cls._compute(law, mapping)
        return known[key]

    @classmethod
    def _compute(cls, law: Design, mapping: Mapping) -> "CellProbabilities":
        defined = mapping.defined[:, None]
        chances = mapping.closed_form(law)
        if chances is not None:
            return cls(chances * defined, "formula")
        size, count = mapping.population.size, len(mapping.levels)
        totals, assignments = np.zeros(size * count), Assignments(law)
        for draws, weights in assignments:
            slots = mapping.cells(draws.treated) + np.arange(size) * count
            totals += np.bincount(slots.ravel(), np.repeat(weights, size), size * count)
        totals = np.minimum(totals.reshape(size, count), 1) * defined
        return cls(totals, "enumeration" if assignments.exact else "monte_carlo")

    def relative_error(self, chances: Floats) -> Floats:
        """Give the standard error of these probabilities as a share of each."""
        if self.source != "monte_carlo":
            return np.zeros_like(chances)
        return np.sqrt((1 - chances) / (chances * MONTE_CARLO_DRAWS))
