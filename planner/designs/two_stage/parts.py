"""Clusters in parts that share an arm, while each part has a treated count of its own.

The two-stage formulas then hold with the parts in place of the clusters. Part k is the first of
cluster k, and the later parts follow.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Generic

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.arms import ARMS, Allocations
from planner.designs.assignments import Assignments, Listing
from planner.designs.dependence import Coupling
from planner.designs.lottery import Lottery
from planner.designs.sampler import Sampler
from planner.designs.two_stage.allocations import ArmSampler, Urns
from planner.designs.two_stage.first_stage import FirstStage
from planner.designs.two_stage.joined import DerivedStage, Part
from planner.designs.two_stage.second_stage import SecondStage
from planner.designs.two_stage.set_law import SetLaw, mix_counts
from planner.population.network import Sets


@dataclass(frozen=True, eq=False)
class Shared(ArmSampler, Generic[Part]):
    """The arms of parts: each has its cluster's."""

    of_clusters: Part
    cluster: Ints  # By part.

    @property
    def possible(self) -> Bools:
        return self.of_clusters.possible[self.cluster]

    def draw(self, lottery: Lottery) -> Ints:
        return self.of_clusters.draw(lottery).take(self.cluster, axis=1)

    def enumerate(self, limit: int) -> Allocations | None:
        listed = self.of_clusters.enumerate(limit)
        return None if listed is None else listed._replace(arms=listed.arms[:, self.cluster])


@dataclass(frozen=True, eq=False)
class SharedArms(Shared[FirstStage], DerivedStage):
    kind = "shared"

    stratum: Ints

    @classmethod
    def of(cls, first: FirstStage, cluster: Ints) -> "SharedArms":
        """A cluster is its parts' stratum, so sorting by it also sorts by the cluster's own."""
        place = np.argsort(np.argsort(first.stratum, kind="stable"))
        return cls(first, cluster, place[cluster])

    @property
    def coupling(self) -> Coupling:  # type: ignore[override]
        return self.of_clusters.coupling

    @cached_property
    def probabilities(self) -> Floats:
        return self.of_clusters.probabilities[self.cluster]

    @property
    def mixture(self) -> list[tuple[float, Urns]]:
        """The urns deal to clusters, and not to parts."""
        return self.of_clusters.mixture

    def runs(self, indptr: Ints, part: Ints) -> tuple[Ints, Ints]:
        """Give where each set's blocks in one cluster start, and each set's range of those."""
        begins = np.diff(self.cluster[part], prepend=-1) != 0
        begins[indptr[indptr < len(part)]] = True
        return np.flatnonzero(begins), np.append(0, np.cumsum(begins))[indptr]

    def log_mix(self, indptr: Ints, cluster: Ints, table: Floats, index: Ints) -> Floats:
        starts, ends = self.runs(indptr, cluster)
        merged = np.multiply.reduceat(table[index], starts, axis=1)
        rows = np.arange(len(index) * len(starts)).reshape(len(index), -1)
        by_row = merged.reshape(-1, table.shape[1])
        return self.of_clusters.log_mix(ends, self.cluster[cluster[starts]], by_row, rows)

    def reweighted(self, likelihood: Floats) -> ArmSampler:
        merged = np.ones(self.of_clusters.probabilities.shape)
        np.multiply.at(merged, self.cluster, likelihood)
        merged /= np.maximum(merged.max(axis=1, keepdims=True), np.finfo(float).tiny)
        return Shared(self.of_clusters.reweighted(merged), self.cluster)

    def with_shares(self, shares: Floats) -> FirstStage:
        return SharedArms.of(self.of_clusters.with_shares(shares), self.cluster)


class SetLawOfParts(SetLaw):
    """A block is a set's eligible members in one part. Draws give their arms by cluster."""

    _blocks_share_arms = True
    _first: SharedArms

    def __init__(self, first: SharedArms, second: SecondStage, sets: Sets) -> None:
        super().__init__(first, second, sets)

    def _on(self, sets: Sets) -> SetLaw:
        return SetLawOfParts(self._first, self._second, sets)

    def _by_part(self, draws: Assignments) -> Assignments:
        return replace(draws, stages={ARMS: draws.stages[ARMS][:, self._first.cluster]})

    def log_probability_given_arms(self, draws: Assignments) -> Floats:
        return super().log_probability_given_arms(self._by_part(draws))

    def all_in_arm(self, draws: Assignments, arm: int) -> Bools:
        return super().all_in_arm(self._by_part(draws), arm)

    def _mix_counts(self, dealt_from: Urns, by_arm: Floats, widths: Ints) -> Floats:
        """Given the arm, a cluster's parts are independent, so their counts' laws convolve."""
        starts, ends = self._first.runs(self._indptr, self._cluster)
        laws = np.split(by_arm, np.cumsum(widths)[:-1])
        stops = np.append(starts[1:], len(laws))
        merged = [reduce(_of_sum, laws[a:b]) for a, b in zip(starts, stops, strict=True)]
        cluster = self._first.cluster[self._cluster[starts]]
        widths = np.array([len(law) for law in merged])
        return mix_counts(dealt_from, ends, cluster, np.concatenate(merged), widths)


def _of_sum(first: Floats, second: Floats) -> Floats:
    return np.column_stack([np.convolve(*pair) for pair in zip(first.T, second.T, strict=True)])


@dataclass(frozen=True, eq=False)
class ByCluster(Sampler):
    """A law over parts, whose draws give their arms by cluster."""

    of_parts: Sampler
    clusters: int

    @property
    def slots(self) -> int:
        return self.of_parts.slots

    def _cut(self, draws: Assignments) -> Assignments:
        return Assignments(draws.condition, {ARMS: draws.stages[ARMS][:, : self.clusters]})

    def draw(self, lottery: Lottery) -> Assignments:
        return self._cut(self.of_parts.draw(lottery))

    def enumerate(self, limit: int = 1_000_000) -> Listing | None:
        listing = self.of_parts.enumerate(limit)
        return None if listing is None else listing._replace(draws=self._cut(listing.draws))
