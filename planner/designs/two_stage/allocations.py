"""Allocations of clusters to arms, and the urns from which complete randomization deals them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.arms import Allocations
from planner.designs.counting import log_falling
from planner.designs.lottery import Lottery, Stage
from planner.designs.sampler import impossible_condition

ACCEPTED = Stage("accepted", per="draw")
ARM_COUNTS = Stage("arm_counts", per="stratum")
ARM = Stage("arm", per="cluster")

CELLS_PER_ALLOCATION = 200  # A listing may hold this many times its limit, which bounds its memory.


class ArmSampler(ABC):
    """A distribution over allocations that can be drawn from, and listed if it is small."""

    @property
    @abstractmethod
    def possible(self) -> Bools:
        """Clusters x arms: False where the cluster never goes to the arm."""

    @abstractmethod
    def draw(self, lottery: Lottery) -> Ints:
        """Return draws x clusters."""

    @abstractmethod
    def enumerate(self, limit: int) -> Allocations | None:
        """List every allocation, or return None if there are more than `limit`."""


@dataclass(frozen=True, eq=False)
class Urns:
    """Each stratum picks one way to fill an urn with arms, and deals them to its clusters."""

    stratum: Ints  # By cluster.
    ways: Ints  # Strata x ways x arms: how many of each arm the urn holds.
    chances: Floats  # Strata x ways.

    def list_allocations(self, likelihood: Floats, limit: int) -> Allocations | None:
        """List the allocations, reweighted by a likelihood for each cluster and arm."""
        fitting = (likelihood > 0).sum(axis=1)
        arms = likelihood.argmax(axis=1)[None].astype(np.int8)
        chances: Floats = np.ones(1)
        for stratum, ways in enumerate(self.ways):
            members = self.stratum == stratum
            # Clusters that only one arm fits are dealt first.
            forced = np.bincount(arms[0, members & (fitting == 1)], minlength=likelihood.shape[1])
            dealt = log_falling(ways, forced).sum(axis=1)
            if dealt.max() == -np.inf:
                raise impossible_condition()
            weights = self.chances[stratum] * np.exp(dealt - dealt.max())
            rows, way = np.nonzero(np.outer(np.ones(len(arms)), weights))
            arms = arms[rows]
            chances = chances[rows] * weights[way]
            left = ways[way] - forced  # What each row's urn still holds.
            for cluster in np.flatnonzero(members & (fitting > 1)):
                rows, arm = np.nonzero(left * likelihood[cluster])
                if len(rows) > limit or len(rows) * arms.shape[1] > CELLS_PER_ALLOCATION * limit:
                    return None
                chances = chances[rows] * left[rows, arm] * likelihood[cluster, arm]
                chances /= chances.sum()
                arms = arms[rows]
                arms[:, cluster] = arm
                left = left[rows]
                left[np.arange(len(arm)), arm] -= 1
        if not len(arms):
            raise impossible_condition()
        return Allocations(arms.astype(np.int64), chances / chances.sum())
