"""The second stage of a design: who is treated within each cluster, given its arm."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.special import xlog1py, xlogy

from planner.arrays import Bools, Floats, Ints, divide
from planner.designs.arms import ARMS
from planner.designs.assignments import Assignments, Listing
from planner.designs.counting import log_choose, log_falling, nearest_whole, snap
from planner.designs.lottery import Lottery, Stage, lowest
from planner.designs.two_stage.allocations import ArmSampler

Rounding = Literal["random", "nearest", "down"]

TREATED_COUNT = Stage("treated_count", per="cluster")
TREATED_SLOTS = Stage("treated", per="slot")


def treated_counts(sizes: Ints, saturations: tuple[float, ...], rounding: Rounding) -> Floats:
    """Give each cluster's expected number treated in each arm."""
    counts = snap(np.outer(sizes, saturations))
    if rounding == "nearest":
        return nearest_whole(counts)
    if rounding == "down":
        return np.floor(counts)
    return counts


@dataclass(frozen=True, eq=False)
class SecondStage:
    """`counts` holds each cluster's expected treated count in each arm; a fraction is rounded up
    with that probability. Without it, slots are treated independently at the arm's saturation."""

    cluster: Ints  # By slot.
    clusters: int
    eligible: Bools
    saturations: tuple[float, ...]
    counts: Floats | None

    @cached_property
    def sizes(self) -> Ints:
        return self.count(self.eligible)

    def count(self, marked: Bools) -> Ints:
        """Count the marked slots of each cluster."""
        return np.bincount(self.cluster[marked], minlength=self.clusters)

    @cached_property
    def rates(self) -> Floats:
        if self.counts is None:
            return np.tile(np.array(self.saturations, float), (self.clusters, 1))
        return divide(self.counts, self.sizes[:, None])

    @cached_property
    def all_or_nothing(self) -> bool:
        return bool(np.isin(self.rates, (0, 1)).all())

    def _fully_treated(self, arms: Ints) -> Bools:
        by_cluster: Bools = (self.rates == 1)[np.arange(self.clusters), arms]
        return by_cluster.take(self.cluster, axis=1)

    def draw(self, first: ArmSampler, lottery: Lottery) -> Assignments:
        arms = first.draw(lottery)
        clusters = np.arange(self.clusters)
        slots = len(self.cluster)
        if self.all_or_nothing:
            treated = self._fully_treated(arms)
        elif self.counts is None:
            rates = self.rates[clusters, arms].take(self.cluster, axis=1)
            treated = lottery(TREATED_SLOTS, slots) < rates
        else:
            counts = np.floor(self.counts[clusters, arms] + lottery(TREATED_COUNT, self.clusters))
            cell = np.where(self.eligible, self.cluster, -1)
            treated = lowest(lottery(TREATED_SLOTS, slots), cell, counts)
        return Assignments.binary(treated & self.eligible, {ARMS: arms})

    def log_pattern(self, cluster: Ints, size: Ints, treated: Ints) -> Floats:
        """Give, for each arm, log P(a given `treated` of `size` eligible slots are the treated)."""
        if self.counts is not None:
            return np.logaddexp(*self.log_pattern_by_rounding(cluster, size, treated))
        rates = self.rates[cluster]
        logs: Floats = xlogy(treated[..., None], rates)
        return logs + xlog1py((size - treated)[..., None], -rates)

    def log_pattern_by_rounding(
        self, cluster: Ints, size: Ints, treated: Ints
    ) -> tuple[Floats, Floats]:
        """Split a pattern's log probability by whether the count was rounded down or up."""
        assert self.counts is not None
        total = self.sizes[cluster][..., None]
        size = size[..., None]
        treated = treated[..., None]
        down, fraction = np.divmod(self.counts[cluster], 1)

        def given(count: Floats) -> Floats:
            ways = log_falling(count, treated) + log_falling(total - count, size - treated)
            return ways - log_falling(total, size)

        with np.errstate(divide="ignore"):
            return given(down) + np.log1p(-fraction), given(down + 1) + np.log(fraction)

    def enumerate(self, first: ArmSampler, limit: int) -> Listing | None:
        """Extend each allocation of the first stage by every way to treat within the clusters."""
        options = self._count_within()
        most = np.log(limit) + 1e-9
        if np.log(np.where(first.possible, options, np.inf).min(axis=1)).sum() > most:
            return None
        allocations = first.enumerate(limit)
        if allocations is None:
            return None
        arms, chances = allocations
        log_ways = np.log(options[np.arange(self.clusters), arms]).sum(axis=1)
        if np.logaddexp.reduce(log_ways) > most:
            return None
        treated = self._fully_treated(arms) & self.eligible
        for cluster in np.flatnonzero(((options > 1) & first.possible).any(axis=1)):
            rows, patterns, within = self._branches(int(cluster), arms[:, cluster])
            arms = arms[rows]
            chances = chances[rows] * within
            treated = treated[rows]
            treated[:, (self.cluster == cluster) & self.eligible] = patterns
        return Listing(Assignments.binary(treated, {ARMS: arms}), chances)

    def _branches(self, cluster: int, arm_by_row: Ints) -> tuple[Ints, Bools, Floats]:
        """Pair each row with each pattern that its arm allows in a cluster, and its chance."""
        rows, patterns, chances = [], [], []
        for arm in np.unique(arm_by_row):
            possible, chance = self._list_within(cluster, int(arm))
            in_arm = np.flatnonzero(arm_by_row == arm)
            rows.append(np.repeat(in_arm, len(chance)))
            patterns.append(np.tile(possible, (len(in_arm), 1)))
            chances.append(np.tile(chance, len(in_arm)))
        return np.concatenate(rows), np.concatenate(patterns), np.concatenate(chances)

    def _count_within(self) -> Floats:
        """Count each cluster's assignments in each arm, capped far above any limit."""
        sizes = self.sizes[:, None]
        if self.counts is None:
            logs = np.where(np.isin(self.rates, (0, 1)), 0, sizes * np.log(2))
        else:
            down, up = np.floor(self.counts), np.ceil(self.counts)
            rounded_up = np.where(up > down, log_choose(sizes, up), -np.inf)
            logs = np.logaddexp(log_choose(sizes, down), rounded_up)
        counts: Floats = np.round(np.exp(np.minimum(logs, 100)))
        return counts

    def _list_within(self, cluster: int, arm: int) -> tuple[Bools, Floats]:
        size = int(self.sizes[cluster])
        counts = np.arange(size + 1)
        logs = self.log_pattern(np.array(cluster), np.array(size), counts)[:, arm]
        chosen = [c for count in counts[logs > -np.inf] for c in combinations(range(size), count)]
        patterns = np.zeros((len(chosen), size), bool)
        for row, members in enumerate(chosen):
            patterns[row, list(members)] = True
        return patterns, np.exp(logs[patterns.sum(axis=1)])
