"""A two-stage design to which slots were added after its draw.

A newcomer has its cluster's arm. Where that fixes the number treated, the earlier members have
used up their count, so each batch of newcomers is a part with a count of its own, at the same rate.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, Ints, first_of_each, indicator
from planner.designs.arms import ARMS, ArmSetProbabilities, Policy
from planner.designs.assignments import (
    CONTROL,
    Assignments,
    Conditions,
    ForeignAssignment,
    Listing,
)
from planner.designs.counting import snap
from planner.designs.law import Law
from planner.designs.lottery import Lottery, Stage
from planner.designs.sampler import Sampler
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.foreign import ForeignCheck
from planner.designs.two_stage.parts import ByCluster, SetLawOfParts, SharedArms
from planner.designs.two_stage.second_stage import TREATED_COUNT, SecondStage
from planner.errors import IdentificationError
from planner.population.network import Sets

ADDED_COUNT = Stage("added_count", per="slot")


@dataclass(frozen=True, eq=False)
class Extended(TwoStage):
    """`counts` are those of whole clusters, and `part_counts` those that are drawn."""

    batch: Ints = field(kw_only=True)  # By slot.
    part: Ints = field(kw_only=True)  # By slot. Part k is the first batch of cluster k.
    part_counts: Floats | None = field(kw_only=True)

    @property
    def batches(self) -> Ints:
        return self.batch

    @cached_property
    def _in_parts(self) -> bool:
        """Whether the parts matter. With coins, or all or none treated, they do not."""
        return self.fixed_counts and not self.all_or_nothing and self.part.max() >= self.clusters

    @cached_property
    def _shared(self) -> SharedArms:
        return SharedArms.of(self.first, self.cluster[first_of_each(self.part)])

    @cached_property
    def _by_part(self) -> TwoStage:
        counts = None if self.part_counts is None else snap(self.part_counts)
        return TwoStage(
            self.part, self.eligible, self.saturations, self._shared, counts, self.rounding
        )

    def draw(self, lottery: Lottery) -> Assignments:
        if not self._in_parts:
            return super().draw(lottery)
        first_slots = first_of_each(self.part)[self.clusters :]

        def by_part(stage: Stage, size: int) -> Floats:
            if stage != TREATED_COUNT:
                return lottery(stage, size)
            later = lottery(ADDED_COUNT, self.slots)[:, first_slots]
            return np.hstack([lottery(stage, self.clusters), later])

        return ByCluster(self._by_part, self.clusters).draw(by_part)

    def enumerate(self, limit: int = 1_000_000) -> Listing | None:
        if not self._in_parts:
            return super().enumerate(limit)
        return ByCluster(self._by_part, self.clusters).enumerate(limit)

    def on(self, sets: Sets) -> ArmSetProbabilities:
        if not self._in_parts:
            return super().on(sets)
        return SetLawOfParts(self._shared, self._by_part.second, sets)

    def given(self, fixed: Bools, observed: Conditions) -> Sampler:
        if not self._in_parts:
            return super().given(fixed, observed)
        return ByCluster(self._by_part.given(fixed, observed), self.clusters)

    def explain(self, foreign: ForeignAssignment) -> Assignments:
        if not self._in_parts:
            return super().explain(foreign)
        # A small later part fits several arms, so the first parts alone say which it is.
        second, first_part = self._by_part.second, self.part < self.clusters
        assert second.counts is not None
        of_first_parts = replace(
            self.second, eligible=self.eligible & first_part, counts=second.counts[: self.clusters]
        )
        earliest = replace(foreign, condition=np.where(first_part, foreign.condition, CONTROL))
        arms = ForeignCheck(self.first, of_first_parts, earliest, any_count=False).arms()
        cluster = self._shared.cluster
        labels = replace(foreign.labels, clusters=[foreign.labels.clusters[k] for k in cluster])
        check = ForeignCheck(self._shared, second, replace(foreign, labels=labels), any_count=False)
        return replace(check.checked(arms[cluster], self._shared), stages={ARMS: arms[None]})

    def _single_stage(self) -> SecondStage | None:
        if self._in_parts and len(self.saturations) == 1:
            return self._by_part.second
        return super()._single_stage()

    def at_saturation(self, saturation: float, policy: Policy | None = None) -> Law:
        if not self._in_parts:
            return super().at_saturation(saturation, policy)
        return self._by_part.at_saturation(saturation, policy)

    @cached_property
    def pair_rates(self) -> Floats:
        if self._in_parts:
            raise IdentificationError(
                "This method needs any two units of a stratum to have one chance of both being "
                "treated, and added units were drawn apart. Use the estimator 'hajek'."
            )
        return super().pair_rates

    @property
    def count_variance(self) -> Floats:
        if not self._in_parts:
            return super().count_variance
        return indicator(self._shared.cluster) @ self._by_part.count_variance
