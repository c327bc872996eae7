"""A design with three conditions: complete randomization of slots to control and two treatments."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from planner.designs.assignments import Assignments, Listing
from planner.designs.dependence import Dependence
from planner.designs.law import Law, SavedLaw
from planner.designs.lottery import Stage
from planner.designs.registry import register_law

ORDER = Stage("order", per="slot")


@dataclass(frozen=True, eq=False)
class ThreeConditions(Law):
    kind = "three_conditions"

    counts: tuple[int, int, int]

    @cached_property
    def eligible(self):
        return np.ones(sum(self.counts), bool)

    @property
    def urn(self):
        return np.repeat(np.arange(3, dtype=np.int8), self.counts)

    def draw(self, lottery):
        return Assignments(self.urn[lottery(ORDER, self.slots).argsort(axis=1)])

    def enumerate(self, limit=1_000_000):
        orders = sorted(set(permutations(self.urn)))
        if len(orders) > limit:
            return None
        return Listing(Assignments(np.array(orders)), np.full(len(orders), 1 / len(orders)))

    def marginals(self):
        return np.tile(np.array(self.counts) / self.slots, (self.slots, 1))

    @cached_property
    def dependence(self):
        return Dependence.of_slots(self.marginals(), self.eligible, "complete")

    def state(self):
        return SavedLaw(self.kind, {"counts": list(self.counts)}, {})

    @classmethod
    def restore(cls, saved):
        return cls(tuple(saved.facts["counts"]))


register_law(ThreeConditions)
