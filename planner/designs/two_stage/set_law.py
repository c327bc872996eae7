"""Exact probabilities of what a two-stage design does to sets of slots.

The formulas are those of He and Tchetgen Tchetgen's marginal weights, for any number of arms.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from planner.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    apply,
    distinct_rows,
    first_of_each,
    indicator,
    positions_within,
    renumber,
    rows_of,
    with_data,
)
from planner.designs.arms import ARMS, ArmSetProbabilities
from planner.designs.assignments import TREATED, Assignments
from planner.designs.counting import log_binomials, snap
from planner.designs.law import Law
from planner.designs.sampler import Sampler
from planner.designs.set_probabilities import CountDistribution
from planner.designs.two_stage import urns
from planner.designs.two_stage.allocations import Urns
from planner.designs.two_stage.blocks import sum_blocks
from planner.designs.two_stage.first_stage import FirstStage
from planner.designs.two_stage.second_stage import SecondStage
from planner.errors import IdentificationError
from planner.population.network import Sets

# Of a group that spans several clusters. The formula's work grows with the square of its size.
LARGEST_MIXED_GROUP = 2000
MOST_SETS_COMPARED = 200_000  # More get too few draws to repay finding which are alike.


class _Kinds(NamedTuple):
    """Blocks of one size in one cluster share their likelihoods."""

    cluster: Ints  # By kind.
    size: Ints
    of_block: Ints


class _Table(NamedTuple):
    logs: Floats  # The log likelihood by arm, for each treated count of each kind.
    start: Ints  # By block: its row for a count of zero.


def mix_counts(
    dealt_from: Urns, indptr: Ints, cluster: Ints, by_arm: Floats, widths: Ints
) -> Floats:
    """Give the law of each set's count, from its blocks' laws by arm, which lie end to end."""
    stratum = dealt_from.stratum[cluster].astype(np.int64)
    offsets = np.concatenate([[0], np.cumsum(widths)])
    return urns.mix_counts(indptr, stratum, by_arm, offsets, dealt_from.ways, dealt_from.chances)


class SetLaw(ArmSetProbabilities):
    """A block is a set's eligible members in one cluster."""

    source = "formula"
    _blocks_share_arms = False

    def __init__(self, first: FirstStage, second: SecondStage, sets: Sets) -> None:
        self._first = first
        self._second = second
        self.sets = sets.among(second.eligible)
        # Clusters are taken stratum by stratum, as the sums over urns need them.
        self._order = np.argsort(first.stratum, kind="stable")
        self._place = np.argsort(self._order)[second.cluster]
        self._blocks = self.sets.by_label(self._place, second.clusters)
        self._indptr: Ints = self._blocks.indptr.astype(np.int64)
        self._cluster: Ints = self._order[self._blocks.indices]
        self._size: Ints = self._blocks.data.astype(np.int64)

    @cached_property
    def _kinds(self) -> _Kinds:
        largest = np.zeros(self._second.clusters, np.int64)
        np.maximum.at(largest, self._cluster, self._size)
        starts = np.cumsum(largest + 1) - largest - 1
        place = starts[self._cluster] + self._size
        used = np.zeros((largest + 1).sum(), bool)
        used[place] = True
        return _Kinds(
            cluster=np.repeat(np.arange(len(largest)), largest + 1)[used],
            size=positions_within(largest + 1)[used],
            of_block=(np.cumsum(used) - 1)[place],
        )

    @cached_property
    def _table(self) -> _Table:
        clusters, sizes, kind = self._kinds
        rows = np.repeat(np.arange(len(sizes)), sizes + 1)
        logs = self._log_block(clusters[rows], sizes[rows], positions_within(sizes + 1))
        return _Table(logs, (np.cumsum(sizes + 1) - sizes - 1)[kind])

    @cached_property
    def _members(self) -> Sparse:
        """Blocks x slots."""
        members = self.sets.members
        width = self._second.clusters
        keys = rows_of(self._blocks) * width + self._blocks.indices
        block = np.searchsorted(keys, rows_of(members) * width + self._place[members.indices])
        shape = (len(keys), members.shape[1])
        return sparse.csr_array((np.ones(len(block), np.float32), (block, members.indices)), shape)

    def _rows(self, draws: Assignments) -> Ints:
        """Give each block's row of the table, as draws x blocks."""
        return self._table.start + apply(self._members, draws.treated).astype(np.int64)

    def _mix(self, logs: Floats, index: Ints) -> Floats:
        """Average over the arms the product of each set's blocks' likelihoods."""
        # Likelihoods of large blocks underflow, so each is scaled by its best arm's.
        top = logs.max(axis=1, initial=-np.inf)
        total = sum_blocks(self._indptr, top[index])
        if len(self._second.saturations) > 1:
            scaled = np.exp(logs - np.where(np.isfinite(top), top, 0)[:, None])
            total += self._first.log_mix(self._indptr, self._cluster, scaled, index)
        return total.take(self.sets.row, axis=-1)

    def _mix_once(self, logs: Floats, index: Ints) -> Floats:
        return self._mix(logs, index[None]).ravel()

    def log_probability(self, draws: Assignments) -> Floats:
        return self._mix(self._table.logs, self._rows(draws))

    def log_probability_given_arms(self, draws: Assignments) -> Floats:
        logs = self._table.logs[self._rows(draws), draws.stages[ARMS][:, self._cluster]]
        return sum_blocks(self._indptr, logs).take(self.sets.row, axis=-1)

    def _per_block(self, marked: Sparse) -> Ints:
        """Count each block's members that a rows x slots matrix marks."""
        inside = marked.multiply(self.sets.members)
        by_cluster = inside @ indicator(self._place, self._second.clusters).T
        # Adding the blocks keeps an entry for one that has no marked member.
        counts = (by_cluster + self._blocks).tocsr()
        counts.sort_indices()
        totals: Ints = counts.data.astype(np.int64)
        return totals - self._size

    def log_pattern(self, ones: Sparse) -> Floats:
        logs = self._mix_once(self._table.logs, self._table.start + self._per_block(ones))
        impossible = (ones @ ~self._second.eligible > 0)[self.sets.row]
        return np.where(impossible, -np.inf, logs)

    def log_uniform(self, condition: int) -> Floats:
        clusters, sizes, kind = self._kinds
        treated = sizes if condition == TREATED else np.zeros_like(sizes)
        return self._mix_once(self._second.log_pattern(clusters, sizes, treated), kind)

    def is_uniform(self, draws: Assignments, condition: int) -> Bools:
        if self._second.saturations == (0, 1):  # Clusters are far fewer than slots.
            return self.all_in_arm(draws, condition)
        return super().is_uniform(draws, condition)

    def log_in_arm(self, arm: int) -> Floats:
        only = np.where(np.arange(len(self._second.saturations)) == arm, 0, -np.inf)
        return self._mix_once(only[None], np.zeros(len(self._cluster), np.int64))

    def all_in_arm(self, draws: Assignments, arm: int) -> Bools:
        touched, kind = self._touched
        elsewhere = apply(touched, draws.stages[ARMS][:, self._order] != arm)
        return np.equal(elsewhere, 0).take(kind, axis=-1)

    @cached_property
    def _touched(self) -> tuple[Sparse, Ints]:
        """The distinct sets of clusters touched, and each unit's."""
        if self._blocks.shape[0] > MOST_SETS_COMPARED:
            return with_data(self._blocks, np.ones(self._blocks.nnz, np.float32)), self.sets.row
        first, kind = distinct_rows(self._blocks)
        return self._blocks[first].astype(np.float32), kind[self.sets.row]

    def treated_counts(self, *, own: bool) -> CountDistribution | None:
        mixture = self._first.mixture
        if not mixture or self._has_large_mixed_group():
            return None
        # Units that share a set are alike if they are eligible in one cluster, or not eligible.
        second, sets = self._second, self.sets
        place = np.where(second.eligible, second.cluster + 1, 0) if own else 0
        kind = renumber(sets.row * (second.clusters + 1) + place)
        units = first_of_each(kind)
        one_of_each = Sets(sets.members[sets.row[units]], np.arange(len(units)))
        selves = sparse.eye_array(len(second.eligible), format="csr")[units] if own else None
        by_kind = self._on(one_of_each)
        parts = []
        for chance, dealt_from in mixture:
            chances, widths = by_kind.counts_by_row(dealt_from, selves)
            parts.append(chance * chances)
        return CountDistribution(np.sum(parts, axis=0), widths, kind)

    def _on(self, sets: Sets) -> "SetLaw":
        return SetLaw(self._first, self._second, sets)

    def _has_large_mixed_group(self) -> bool:
        members = self.sets.members
        shared = np.bincount(self.sets.row, minlength=members.shape[0]) > 1
        large = np.diff(members.indptr) > LARGEST_MIXED_GROUP
        return bool((shared & large & (np.diff(self._indptr) > 1)).any())

    def counts_by_row(self, dealt_from: Urns, own: Sparse | None) -> tuple[Floats, Ints]:
        none = np.zeros(len(self._size), np.int64)
        has_own = none if own is None else self._per_block(own)
        untreated = self._count_others(dealt_from, has_own, own_treated=none)
        treated = self._count_others(dealt_from, has_own, own_treated=has_own)
        widths = sum_blocks(self._indptr, self._size - has_own).astype(np.int64) + 1
        treatable = sum_blocks(self._indptr, has_own) > 0
        chances = np.stack([untreated, treated * np.repeat(treatable, widths)])
        return chances, widths

    def _count_others(self, dealt_from: Urns, has_own: Ints, own_treated: Ints) -> Floats:
        """Give P(the own member is as stated, and 0, 1, ... others are treated), set by set."""
        widths = self._size - has_own + 1
        block = np.repeat(np.arange(len(widths)), widths)
        others = positions_within(widths)
        one_pattern = self._table.logs[(self._table.start + own_treated)[block] + others]
        by_arm = np.exp(one_pattern + log_binomials(widths - 1)[:, None])
        return self._mix_counts(dealt_from, by_arm, widths)

    def _log_block(self, cluster: Ints, size: Ints, treated: Ints) -> Floats:
        return self._second.log_pattern(cluster, size, treated)

    def _mix_counts(self, dealt_from: Urns, by_arm: Floats, widths: Ints) -> Floats:
        return mix_counts(dealt_from, self._indptr, self._cluster, by_arm, widths)

    def covers(self, policy: Sampler) -> Bools:
        if not len(self._size):
            return np.ones(len(self.sets.row), bool)
        fits, starts = self._fitting_arms(policy)
        mixture = self._first.mixture
        if not mixture or self._blocks_share_arms:
            # Enough, though not needed: one allocation serves for every count.
            return self._can_allocate(np.logical_and.reduceat(fits, starts))
        unfitted = np.logical_or.reduceat(~fits.any(axis=1), starts)
        short = sum_blocks(self._indptr, unfitted) > 0
        if self._first.coupling != "independent":
            # With several sets of urns, it is enough that one serves for every count.
            short |= np.all([self._overfills(each, fits, starts) for _, each in mixture], axis=0)
        return ~short[self.sets.row]

    def covers_in_every_arm(self, policy: Sampler) -> Bools:
        if not len(self._size):
            return np.ones(len(self.sets.row), bool)
        always = np.logical_and.reduceat(*self._fitting_arms(policy))
        return self._can_allocate(always & always.all(axis=1, keepdims=True))

    def _can_allocate(self, allowed: Bools) -> Bools:
        """Say whether some allocation gives each block of a set one of its allowed arms."""
        return self._mix_once(np.where(allowed, 0, -np.inf), np.arange(len(allowed))) > -np.inf

    def _fitting_arms(self, policy: Sampler) -> tuple[Bools, Ints]:
        """Mark the arms that can give each block each count that the policy can.

        The rows are the blocks' counts end to end. The second result is each block's first row.
        """
        fewest, most = self._policy_range(policy)
        widths = most - fewest + 1
        block = np.repeat(np.arange(len(widths)), widths)
        rows = (self._table.start + fewest)[block] + positions_within(widths)
        fits = (self._table.logs[rows] > -np.inf) & self._first.possible[self._cluster[block]]
        return fits, np.cumsum(widths) - widths

    def _overfills(self, dealt_from: Urns, fits: Bools, starts: Ints) -> Bools:
        """Apply Hall's condition: no set of arms may be needed by more clusters than it holds."""
        row = rows_of(self._blocks)
        stratum = dealt_from.stratum[self._cluster]
        runs = np.flatnonzero(np.diff(row * len(dealt_from.ways) + stratum, prepend=-1))
        overfull = np.zeros(len(self._indptr) - 1, bool)
        arms = fits.shape[1]
        for code in range(1, 2**arms - 1):
            subset = (code >> np.arange(arms)) % 2 == 1
            held = dealt_from.ways[:, :, subset].sum(axis=2)
            room = np.where(dealt_from.chances > 0, held, 0).max(axis=1)
            confined = np.logical_or.reduceat(~fits[:, ~subset].any(axis=1), starts)
            needed = np.add.reduceat(confined.astype(np.int64), runs)
            overfull[row[runs[needed > room[stratum[runs]]]]] = True
        return overfull

    def _policy_range(self, policy: Sampler) -> tuple[Ints, Ints]:
        """Give the fewest and the most members of each block that the policy can treat."""
        arms = policy.arms if isinstance(policy, Law) else None
        if arms is None or len(arms.saturations) > 1:
            raise IdentificationError(
                "Weighting by design needs a policy that has one saturation. State one."
            )
        parts = (self._members @ indicator(arms.cluster, arms.clusters).T).tocsr()
        size = parts.data
        rate = arms.rates[parts.indices, 0]
        if arms.fixed_counts:
            total = arms.sizes[parts.indices]
            count = snap(rate * total)
            low = np.maximum(0, np.floor(count) - (total - size))
            high = np.minimum(size, np.ceil(count))
        else:
            low = np.where(rate == 1, size, 0)
            high = np.where(rate > 0, size, 0)
        fewest, most = sum_blocks(parts.indptr, np.stack([low, high])).astype(np.int64)
        return fewest, most
