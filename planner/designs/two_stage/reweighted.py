"""Complete randomization after evidence about each cluster's arm.

docs/methods.md derives it: the law is equation 20, the forward sums 21 and 22, and the sampling 23.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.arms import Allocations
from planner.designs.counting import log_falling, ranks_within
from planner.designs.lottery import Lottery, pick
from planner.designs.sampler import impossible_condition
from planner.designs.two_stage.allocations import ARM, ARM_COUNTS, ArmSampler, Urns
from planner.errors import InputError

MAX_STATES = 200_000_000  # The forward tables then take 1.6 GB.


@dataclass(frozen=True, eq=False)
class ReweightedArms(ArmSampler):
    urns: Urns
    prior: Floats  # Clusters x arms: the chances before the evidence.
    likelihood: Floats  # Clusters x arms, with a largest of one in each row.

    @cached_property
    def _weights(self) -> Floats:
        """The prior times the likelihood, scaled to sum to one so that products stay in range."""
        weights = self.prior * self.likelihood
        if not weights.any(axis=1).all():
            raise impossible_condition()
        scaled: Floats = weights / weights.sum(axis=1, keepdims=True)
        return scaled

    @property
    def possible(self) -> Bools:
        return self._weights > 0

    def enumerate(self, limit: int) -> Allocations | None:
        return self.urns.list_allocations(self.likelihood, limit)

    @cached_property
    def _strata(self) -> list["_Stratum"]:
        return [_Stratum(self, stratum, self._weights) for stratum in range(len(self.urns.ways))]

    def draw(self, lottery: Lottery) -> Ints:
        by_cluster = lottery(ARM, len(self.likelihood))
        by_stratum = lottery(ARM_COUNTS, len(self._strata))
        arms = np.tile(self.likelihood.argmax(axis=1), (len(by_cluster), 1))
        for stratum, numbers in zip(self._strata, by_stratum.T, strict=True):
            stratum.deal(numbers, by_cluster, arms)
        return arms


class _Stratum:
    """Sums forward over the clusters whose arm is in doubt, then samples backward.

    The evidence forces some clusters' arms, and says nothing of others, which share out what is
    left. A state is how many of the doubtful clusters went to each arm but the first.
    """

    def __init__(self, law: ReweightedArms, stratum: int, weights: Floats) -> None:
        members = np.flatnonzero(law.urns.stratum == stratum)
        ways = law.urns.ways[stratum]
        way_chances = law.urns.chances[stratum]
        likelihood = law.likelihood[members]
        arms = likelihood.shape[1]
        forced = (likelihood > 0).sum(axis=1) == 1
        uninformed = (likelihood == 1).all(axis=1)
        self.uninformed = members[uninformed & ~forced]
        self.doubtful = members[~uninformed & ~forced]
        self.weights = weights
        self.tables = self._forward_sums(most=ways.max(axis=0))
        self.states = np.argwhere(self.tables[-1] > 0)

        dealt = np.column_stack([len(self.doubtful) - self.states.sum(axis=1), self.states])
        taken = dealt + np.bincount(likelihood[forced].argmax(axis=1), minlength=arms)
        # The tables carry the arms' prior shares, which keep them in range. Here they come out.
        shares = law.prior[members[0]]
        logs = np.log(self.tables[-1][tuple(self.states.T)])
        logs = logs - dealt @ np.log(np.where(shares > 0, shares, 1))
        logs = logs + log_falling(ways[:, None, :], taken).sum(axis=2)
        largest = logs[way_chances > 0].max(initial=-np.inf)
        if largest == -np.inf:
            raise impossible_condition()
        # By way of rounding and final state: the cumulative chance, and what the urn still holds.
        self.ends = np.cumsum(way_chances[:, None] * np.exp(logs - largest))
        self.left = (ways[:, None, :] - taken).reshape(-1, arms)

    def _forward_sums(self, most: Ints) -> list[Floats]:
        """Give each state's total weight, before the first doubtful cluster and after each."""
        shape = tuple(np.minimum(most[1:], len(self.doubtful)) + 1)
        if np.prod(shape, dtype=float) * len(self.doubtful) > MAX_STATES:
            raise InputError(
                "Too many clusters and arms in one stratum to redraw exactly given the focal "
                "units. Use strata, or a Bernoulli first stage."
            )
        start = np.zeros(shape)
        start.flat[0] = 1
        tables: list[Floats] = [start]
        for cluster in self.doubtful:
            before = tables[-1]
            after = before * self.weights[cluster, 0]
            for axis, weight in enumerate(self.weights[cluster, 1:]):
                np.moveaxis(after, axis, 0)[1:] += weight * np.moveaxis(before, axis, 0)[:-1]
            tables.append(after)
        return tables

    def deal(self, for_stratum: Floats, by_cluster: Floats, arms: Ints) -> None:
        """Fill in the stratum's columns of `arms` from uniform numbers."""
        chosen = np.searchsorted(self.ends[:-1], for_stratum * self.ends[-1], side="right")
        if len(self.uninformed):
            one_cell = np.zeros(len(self.uninformed), int)
            place = ranks_within(one_cell, by_cluster[:, self.uninformed])
            ends = np.cumsum(self.left[chosen], axis=1)
            arms[:, self.uninformed] = (place[:, :, None] >= ends[:, None, :-1]).sum(axis=2)
        state = self.states[chosen % len(self.states)]
        steps = np.eye(self.weights.shape[1], dtype=int)[:, 1:]
        for cluster, table in zip(self.doubtful[::-1], self.tables[-2::-1], strict=True):
            before = state[:, None, :] - steps
            mass = table[tuple(np.moveaxis(before, 2, 0))] * (before >= 0).all(axis=2)
            arms[:, cluster] = pick(by_cluster[:, cluster], mass * self.weights[cluster])
            state = state - steps[arms[:, cluster]]
