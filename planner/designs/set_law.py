"""Exact probabilities of what a design does to sets of units.

The formulas are those of He and Tchetgen Tchetgen's marginal weights, for any number of arms.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from planner.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    apply,
    distinct_rows,
    indicator,
    positions_within,
    rows_of,
)
from planner.designs import urns
from planner.designs.first_stage import CompleteArms, IndependentArms, sum_blocks
from planner.designs.two_stage import Design, log_choose
from planner.population.network import Sets


class SetLaw:
    """A design's law on each unit's set. A block is a set's eligible members in one cluster."""

    def __init__(self, design: Design, sets: Sets) -> None:
        self.design = design
        self.sets = sets.among(design.eligible)
        self._order = np.argsort(design.first.stratum, kind="stable")
        self._place = np.argsort(self._order)[design.cluster]
        blocks = (self.sets.members @ indicator(self._place, design.clusters).T).tocsr()
        blocks.sort_indices()
        self._blocks = blocks
        self.indptr: Ints = blocks.indptr.astype(np.int64)
        self.cluster: Ints = self._order[blocks.indices]
        self.size: Ints = blocks.data.astype(np.int64)

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints, Ints]:
        """Blocks of one size in one cluster share their likelihoods."""
        largest = np.zeros(self.design.clusters, np.int64)
        np.maximum.at(largest, self.cluster, self.size)
        starts = np.cumsum(largest + 1) - largest - 1
        used = np.zeros((largest + 1).sum(), bool)
        used[starts[self.cluster] + self.size] = True
        clusters = np.repeat(np.arange(len(largest)), largest + 1)[used]
        kind = (np.cumsum(used) - 1)[starts[self.cluster] + self.size]
        return clusters, positions_within(largest + 1)[used], kind

    @cached_property
    def _table(self) -> tuple[Floats, Ints]:
        """Log likelihood by arm for each treated count of each kind, and each block's first row."""
        clusters, sizes, kind = self._kinds
        rows = np.repeat(np.arange(len(sizes)), sizes + 1)
        logs = self.design.log_pattern(clusters[rows], sizes[rows], positions_within(sizes + 1))
        return logs, (np.cumsum(sizes + 1) - sizes - 1)[kind]

    @cached_property
    def _members(self) -> Sparse:
        """Blocks x treatment units."""
        members, width = self.sets.members, self.design.clusters
        keys = rows_of(self._blocks) * width + self._blocks.indices
        block = np.searchsorted(keys, rows_of(members) * width + self._place[members.indices])
        shape = (len(keys), members.shape[1])
        return sparse.csr_array((np.ones(len(block), np.float32), (block, members.indices)), shape)

    def _rows(self, treated: Bools) -> Ints:
        return self._table[1] + apply(self._members, treated).astype(np.int64)

    def _mix(self, logs: Floats, index: Ints) -> Floats:
        # Likelihoods of large blocks underflow, so each is scaled by its best arm's.
        top = logs.max(axis=1, initial=-np.inf)
        table = np.exp(logs - np.where(np.isfinite(top), top, 0)[:, None])
        if len(self.design.saturations) > 1:
            mixed = self.design.first.log_mix(self.indptr, self.cluster, table, index)
        else:
            mixed = np.zeros(1)
        return (mixed + sum_blocks(self.indptr, top[index])).take(self.sets.row, axis=-1)

    def log_probability(self, treated: Bools) -> Floats:
        """Give log P(the unit's set is assigned as it is in each draw), as draws x units."""
        return self._mix(self._table[0], self._rows(treated))

    def log_probability_given(self, arms: Ints, treated: Bools) -> Floats:
        """Give the same, given the clusters' arms."""
        logs = self._table[0][self._rows(treated), arms[:, self.cluster]]
        return sum_blocks(self.indptr, logs).take(self.sets.row, axis=-1)

    def per_block(self, marked: Sparse) -> Ints:
        """Count each block's members that a rows x treatment units matrix marks."""
        inside = marked.multiply(self.sets.members)
        counts = (inside @ indicator(self._place, self.design.clusters).T + self._blocks).tocsr()
        counts.sort_indices()
        return counts.data.astype(np.int64) - self.size

    def log_pattern(self, ones: Sparse) -> Floats:
        """Give log P(exactly the members that `ones` marks are treated)."""
        index = self._table[1] + self.per_block(ones)
        impossible = (ones @ ~self.design.eligible > 0)[self.sets.row]
        return np.where(impossible, -np.inf, self._mix(self._table[0], index[None])[0])

    def log_uniform(self, treated: bool) -> Floats:
        """Give log P(all eligible members are treated), or that none is."""
        clusters, sizes, kind = self._kinds
        return self._mix(self.design.log_pattern(clusters, sizes, sizes * treated), kind[None])[0]

    def log_in_arm(self, arm: int) -> Floats:
        """Give log P(every cluster that the set touches is in this arm)."""
        only = np.where(np.arange(len(self.design.saturations)) == arm, 0, -np.inf)
        return self._mix(only[None], np.zeros((1, len(self.cluster)), np.int64))[0]

    def all_in_arm(self, arms: Ints, arm: int) -> Bools:
        """Say whether every cluster that the set touches is in this arm."""
        touched, kind = self._signatures
        return (apply(touched, arms[:, self._order] != arm) == 0).take(kind, axis=-1)

    @cached_property
    def _signatures(self) -> tuple[Sparse, Ints]:
        """The distinct sets of clusters touched, and each unit's."""
        first, kind = distinct_rows(self._blocks)
        return self._blocks[first].astype(np.float32), kind[self.sets.row]

    def count_distribution(self, table: Floats, widths: Ints) -> tuple[Floats, Ints] | None:
        """Mix each block's distribution of a count over the arms, and sum over a set's blocks.

        Return the sets' distributions end to end with each one's length, or None if the first
        stage has no closed form for it.
        """
        first, arms = self.design.first, table.shape[1]
        if isinstance(first, CompleteArms):
            stratum, (ways, chances) = first.stratum[self.cluster], first.roundings
        elif isinstance(first, IndependentArms):
            # A cluster on its own is a stratum of one, whose ways are its arms.
            stratum, chances = self.cluster, first.chances
            ways = np.tile(np.eye(arms, dtype=np.int64), (len(chances), 1, 1))
        else:
            return None
        offsets = np.concatenate([[0], np.cumsum(widths)])
        laws = urns.mix_counts(self.indptr, stratum.astype(np.int64), table, offsets, ways, chances)
        return laws, sum_blocks(self.indptr, widths - 1.0).astype(np.int64) + 1

    def block_counts(self, fixed: Ints, fixed_treated: Ints) -> tuple[Floats, Ints]:
        """Give by arm P(a block's `fixed` members show one pattern, and c others are treated).

        The rows are c = 0, 1, ... for each block in turn; the second result is how many each has.
        """
        widths = self.size - fixed + 1
        block, count = np.repeat(np.arange(len(widths)), widths), positions_within(widths)
        logs = self.design.log_pattern(
            self.cluster[block], self.size[block], count + fixed_treated[block]
        )
        return np.exp(logs + log_choose(widths[block] - 1, count)[:, None]), widths

    def covers(self, policy: Design, *, in_every_arm: bool = False) -> Bools:
        """Say for each unit whether the design can produce all that a policy can on its set.

        The policy has one arm, and its clusters lie within the design's.
        """
        low, high = self._policy_range(policy)
        widths = high - low + 1
        block = np.repeat(np.arange(len(widths)), widths)
        fits = self._table[0][(self._table[1] + low)[block] + positions_within(widths)] > -np.inf
        fits &= (self.design.first.probabilities > 0)[self.cluster[block]]
        starts = np.cumsum(widths) - widths
        if not len(starts):
            return np.ones(len(self.sets.row), bool)
        first = self.design.first
        if in_every_arm or not isinstance(first, CompleteArms | IndependentArms):
            always = np.logical_and.reduceat(fits, starts)
            if in_every_arm:
                always &= always.all(axis=1, keepdims=True)
            logs = self._mix(np.where(always, 0, -np.inf), np.arange(len(always))[None])
            return logs[0] > -np.inf
        short = sum_blocks(self.indptr, np.logical_or.reduceat(~fits.any(axis=1), starts)) > 0
        if isinstance(first, CompleteArms):
            short |= self._overfills(first, fits, starts)
        return ~short[self.sets.row]

    def _overfills(self, first: CompleteArms, fits: Bools, starts: Ints) -> Bools:
        """Apply Hall's condition: no set of arms may be needed by more clusters than it holds."""
        ways, chances = first.roundings
        row, stratum = rows_of(self._blocks), first.stratum[self.cluster]
        runs = np.flatnonzero(np.diff(row * len(ways) + stratum, prepend=-1))
        overfull = np.zeros(len(self.indptr) - 1, bool)
        arms = fits.shape[1]
        for code in range(1, 2**arms - 1):
            subset = (code >> np.arange(arms)) % 2 == 1
            room = np.where(chances > 0, ways[:, :, subset].sum(axis=2), 0).max(axis=1)
            confined = np.logical_or.reduceat(~fits[:, ~subset].any(axis=1), starts)
            needed = np.add.reduceat(confined.astype(np.int64), runs)
            overfull[row[runs[needed > room[stratum[runs]]]]] = True
        return overfull

    def _policy_range(self, policy: Design) -> tuple[Ints, Ints]:
        """Give the fewest and the most members of each block that the policy can treat."""
        parts = (self._members @ indicator(policy.cluster, policy.clusters).T).tocsr()
        size, cluster = parts.data, parts.indices
        if policy.counts is None:
            rate = policy.rates[cluster, 0]
            low, high = size * (rate == 1), size * (rate > 0)
        else:
            count = policy.counts[cluster, 0]
            low = np.maximum(0, np.floor(count) - (policy.sizes[cluster] - size))
            high = np.minimum(size, np.ceil(count))
        fewest, most = sum_blocks(parts.indptr, np.stack([low, high])).astype(np.int64)
        return fewest, most
