"""A design that is not two-stage: pick one of several partitions, then a coin for each cluster."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from planner.designs.assignments import Assignments, Listing
from planner.designs.dependence import Dependence
from planner.designs.law import Law, SavedLaw
from planner.designs.lottery import Stage
from planner.designs.registry import register_law

PARTITION = Stage("partition", per="draw")
COIN = Stage("coin", per="slot")


@dataclass(frozen=True, eq=False)
class RandomPartition(Law):
    kind = "random_partition"

    leaders: np.ndarray  # Partitions x slots: the slot whose coin each slot follows.

    @cached_property
    def eligible(self):
        return np.ones(self.leaders.shape[1], bool)

    def draw(self, lottery):
        partition = (lottery(PARTITION, 1)[:, 0] * len(self.leaders)).astype(int)
        heads = lottery(COIN, self.slots) < 0.5
        return Assignments.binary(np.take_along_axis(heads, self.leaders[partition], axis=1))

    def enumerate(self, limit=1_000_000):
        clusters = [np.unique(row, return_inverse=True)[1] for row in self.leaders]
        if sum(2 ** (int(cluster.max()) + 1) for cluster in clusters) > limit:
            return None
        rows, chances = [], []
        for cluster in clusters:
            coins = np.array(list(product([False, True], repeat=cluster.max() + 1)))
            rows.append(coins[:, cluster])
            chances.append(np.full(len(coins), 1 / len(coins) / len(clusters)))
        return Listing(Assignments.binary(np.concatenate(rows)), np.concatenate(chances))

    def marginals(self):
        return np.full((self.slots, 2), 0.5)

    @cached_property
    def dependence(self):
        return Dependence.of_slots(self.marginals(), self.eligible, "joint")

    def state(self):
        return SavedLaw(self.kind, {}, {"leaders": self.leaders})

    @classmethod
    def restore(cls, saved):
        return cls(saved.arrays["leaders"])


register_law(RandomPartition)
