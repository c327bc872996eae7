"""What a design randomizes together. Variances read this, and not the design's own fields."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.assignments import Assignments

# How the lots depend on each other.
Coupling = Literal[
    "independent",
    "complete",  # Complete randomization within strata, which fixes each level's count.
    "constrained",  # One of many well-balanced allocations, so that lots depend but weakly.
    "joint",  # In any other way. Only a variance that follows every pair then holds.
]


@dataclass(frozen=True, eq=False)
class Dependence:
    """A lot is a unit of randomization: a cluster, or a single slot. Each lot draws a level."""

    lot: Ints  # By slot.
    stratum: Ints  # By lot.
    coupling: Coupling
    chances: Floats  # Levels x lots.
    active: Bools  # By lot: whether any of its slots can be treated.
    stage: str | None = None  # The stage that holds clusters' levels. None: the lots are slots.

    @classmethod
    def of_slots(
        cls, marginals: Floats, eligible: Bools, coupling: Coupling, stratum: Ints | None = None
    ) -> "Dependence":
        """Describe a design in which each slot is a lot, and its level is its condition."""
        slots = len(marginals)
        if stratum is None:
            stratum = np.zeros(slots, np.int64)
        return cls(np.arange(slots), stratum, coupling, marginals.T * eligible, eligible)

    @property
    def clustered(self) -> bool:
        return self.stage is not None

    @property
    def lots(self) -> int:
        return len(self.stratum)

    @property
    def strata(self) -> int:
        return int(self.stratum.max()) + 1

    def levels(self, draws: Assignments) -> Ints:
        """Give each lot's level, as draws x lots."""
        return draws.condition if self.stage is None else draws.stages[self.stage]
