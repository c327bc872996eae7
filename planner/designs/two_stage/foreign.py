"""Set an assignment that was made elsewhere against a two-stage design."""

import numpy as np

from planner import streams
from planner.arrays import Bools, Floats, Ints, first_of_each, indicator
from planner.designs.arms import ARMS
from planner.designs.assignments import (
    CONTROL,
    TREATED,
    TWO_DECIMALS,
    Assignments,
    ForeignAssignment,
)
from planner.designs.lottery import simulated
from planner.designs.two_stage.first_stage import FirstStage
from planner.designs.two_stage.second_stage import SecondStage
from planner.errors import InputError


class ForeignCheck:
    """With `any_count`, only an arm of 0 or 1 says how many a cluster may have treated."""

    def __init__(
        self, first: FirstStage, second: SecondStage, foreign: ForeignAssignment, *, any_count: bool
    ) -> None:
        self.first = first
        self.second = second
        self.foreign = foreign
        self.any_count = any_count
        unknown = ~np.isin(foreign.condition, (CONTROL, TREATED))
        if unknown.any():
            raise foreign.impossible(
                f"Unit {foreign.first_slot(unknown)!r} has a second treatment, and there is one."
            )
        self.counts = second.count(foreign.condition == TREATED)
        self.idle: Bools = second.sizes == 0

    def _first_cluster(self, marked: Bools) -> str:
        return self.foreign.first_cluster(marked, self.first.probabilities)

    def _fitting_arms(self) -> Bools:
        """Mark the arms that could give each cluster its treated count."""
        second = self.second
        if not self.any_count:
            clusters = np.arange(second.clusters)
            return second.log_pattern(clusters, second.sizes, self.counts) > -np.inf
        saturations = np.array(second.saturations)
        none = (self.counts == 0)[:, None]
        everyone = (self.counts == second.sizes)[:, None]
        return np.where(saturations == 0, none, np.where(saturations == 1, everyone, True))

    def arms(self) -> Ints:
        """Read each cluster's arm from its stated saturation, or else from its treated count."""
        if len(self.second.saturations) == 1:
            return np.zeros(self.second.clusters, np.int64)
        if self.foreign.saturation is None:
            shown = self._arms_from_counts()
        else:
            shown = self._arms_as_stated(self.foreign.saturation)
        if not self.idle.any():
            return shown
        # No table shows the arm of a cluster with no one to treat. An added one draws it too.
        drawn = self.first.draw(simulated(streams.TYPICAL_DRAW.rng(), 1))[0]
        return np.where(self.idle, drawn, shown)

    def _arms_from_counts(self) -> Ints:
        fits = self._fitting_arms()
        if self.any_count:  # A count that an all-or-nothing arm explains is taken to be that arm's.
            pure = fits & np.isin(self.second.saturations, (0, 1))
            fits = np.where(pure.any(axis=1, keepdims=True), pure, fits)
        unclear = (fits.sum(axis=1) > 1) & ~self.idle
        if unclear.any():
            raise InputError(
                f"{self.foreign.source}: {self._first_cluster(unclear)} could be in more than one "
                "arm. Name the column that holds each cluster's assigned saturation (--saturation)."
            )
        arms: Ints = fits.argmax(axis=1)
        return arms

    def _arms_as_stated(self, saturation: Floats) -> Ints:
        cluster = self.second.cluster
        saturations = self.second.saturations
        gaps = np.abs(np.nan_to_num(saturation, nan=-1)[:, None] - np.array(saturations))
        unknown = (gaps.min(axis=1) > TWO_DECIMALS) & ~self.idle[cluster]
        if unknown.any():
            raise self.foreign.impossible(
                f"Unit {self.foreign.first_slot(unknown)!r} has the saturation "
                f"{saturation[unknown][0]:g}, and the design's are "
                f"{', '.join(f'{each:g}' for each in saturations)}."
            )
        by_slot = gaps.argmin(axis=1)
        arms: Ints = by_slot[first_of_each(cluster)]
        mixed = (indicator(cluster) @ (by_slot != arms[cluster]) > 0) & ~self.idle
        if mixed.any():
            raise self.foreign.impossible(
                f"{self._first_cluster(mixed)} has units with different saturations."
            )
        return arms

    def checked(self, arms: Ints, first: FirstStage) -> Assignments:
        """Refuse the assignment, or return it with its arms. `first` must allow those."""
        second = self.second
        self.foreign.require_eligible(second.eligible)
        wrong = ~self._fitting_arms()[np.arange(second.clusters), arms]
        if wrong.any():
            cluster = int(wrong.argmax())
            size = second.sizes[cluster]
            raise self.foreign.impossible(
                f"{self._first_cluster(wrong)} has {self.counts[cluster]} of {size} units treated, "
                f"where the design gives {second.rates[cluster, arms[cluster]] * size:.4g}. Use "
                "the treatment as assigned, not as received. If the counts were set in another "
                'way, state design.counts = "observed".'
            )
        if not first.allows(arms):
            raise self.foreign.not_allowed(arms[~self.idle], first.probabilities[~self.idle])
        return Assignments(self.foreign.condition[None], {ARMS: arms[None]})
