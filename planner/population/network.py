"""Whose treatment may affect whose outcome."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from planner.arrays import (
    Array,
    Bools,
    Floats,
    Ints,
    Sparse,
    apply,
    divide,
    first_of_each,
    indicator,
    pattern_of,
    positions_within,
    renumber,
    rows_of,
    with_data,
)
from planner.errors import InputError
from planner.memo import Memo
from planner.population.tallies import tally
from planner.remote import Resident

MAX_TIES = 200_000_000  # Their weights and positions alone take 2.4 GB.
LARGEST_LISTED_GROUP = 100  # Where a search needs only some of the ties within each group.


@dataclass(frozen=True, eq=False)
class Sets:
    """A set of treatment units for each unit. Units with the same set may share a row."""

    members: Sparse  # Rows x treatment units, of ones.
    row: Ints
    _tallies: Memo = field(default_factory=lambda: Memo(most=1), init=False, repr=False)

    @classmethod
    def singletons(cls, member: Ints, treatment_size: int) -> "Sets":
        """Give each unit one member, or none where `member` is negative."""
        members = sparse.eye_array(treatment_size + 1, treatment_size, format="csr")
        return cls(members, np.where(member < 0, treatment_size, member))

    @classmethod
    def of_all(cls, marked: Bools) -> "Sets":
        """Give one unit, whose set is all that is marked."""
        return cls(sparse.csr_array(marked[None].astype(float)), np.zeros(1, np.int64))

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.members.indptr)[self.row]

    def treated(self, treated: Array) -> Floats:
        """Count each unit's treated members, for a batch."""
        return apply(self.members, treated).take(self.row, axis=-1)

    def among(self, keep: Bools) -> "Sets":
        """Leave out the members that `keep` does not mark."""
        if keep.all():
            return self
        members = with_data(self.members, keep[self.members.indices].astype(float)).copy()
        members.eliminate_zeros()
        return Sets(members, self.row)

    def joined(self, other: "Sets") -> "Sets":
        """Give each unit the members of both its sets."""
        if other.sizes.max(initial=0) <= 1:
            other = self._lacking(other)
        row = renumber(self.row * other.members.shape[0] + other.row)
        units = first_of_each(row)
        members = self.members[self.row[units]] + other.members[other.row[units]]
        return Sets(pattern_of(members), row)

    def _lacking(self, single: "Sets") -> "Sets":
        """Drop the single members that are already here, so that a group still shares one row."""
        member = np.append(single.members.indices, 0)[single.members.indptr[single.row]]
        is_new = (single.sizes > 0) & (self.members[self.row, member] == 0)
        return Sets.singletons(np.where(is_new, member, -1), self.members.shape[1])

    def touching(self, labels: Ints, count: int) -> "Sets":
        """Replace members by their labels."""
        members = self.members
        each_its_own = count == members.shape[1] and np.array_equal(labels, np.arange(count))
        if each_its_own and members.has_canonical_format:
            return self
        return Sets(pattern_of(self.by_label(labels, count)), self.row)

    def by_label(self, labels: Ints, count: int) -> Sparse:
        """Count each row's members by label. A design asks for the same labels several times."""
        key = count, labels.astype(np.int32).tobytes()
        return self._tallies.get(key, lambda: tally(self.members, labels, count))


class Network(Resident):
    """Sparse, weighted ties from outcome units (rows) to treatment units (columns).

    Unless it is bipartite, rows and columns are the same units and the diagonal is empty.
    `distances`, one for each stored tie, ranks a unit's neighbors; without it the heaviest tie is
    the nearest. `outside` is each unit's weight of ties to people who are never treated and are
    not in the study; it dilutes the unit's treated share.
    """

    def __init__(
        self,
        ties: Sparse,
        *,
        bipartite: bool = False,
        distances: Floats | None = None,
        outside: Floats | None = None,
    ) -> None:
        super().__init__()
        self._ties = ties
        self.outside = outside
        self.bipartite = bipartite
        self.distances = distances
        self.size: int = ties.shape[0]
        self.treatment_size: int = ties.shape[1]

    @classmethod
    def empty(cls, size: int) -> "Network":
        return cls(sparse.csr_array((size, size)))

    @classmethod
    def from_pairs(
        cls,
        units: Ints,
        neighbors: Ints,
        shape: tuple[int, int],
        *,
        weights: Floats | None = None,
        distances: Floats | None = None,
        directed: bool = False,
        bipartite: bool = False,
    ) -> "Network":
        """Build from a list of ties. A repeated tie keeps its largest weight and least distance."""
        units, neighbors = units.astype(np.int64), neighbors.astype(np.int64)
        keys = units * shape[1] + neighbors
        both_ways = not (directed or bipartite)
        if both_ways:
            keys = np.concatenate([keys, neighbors * shape[1] + units])
        order = None if weights is None and distances is None else np.argsort(keys)
        keys.sort()
        starts = np.flatnonzero(np.diff(keys, prepend=-1))

        def merged(values: Floats, keep: np.ufunc) -> Floats:
            if not len(keys):
                return values
            if both_ways:
                values = np.concatenate([values, values])
            return keep.reduceat(values[order], starts)

        keys = keys[starts]
        data = np.ones(len(keys)) if weights is None else merged(weights, np.maximum)
        indptr = np.searchsorted(keys, np.arange(shape[0] + 1) * shape[1]).astype(np.int32)
        ties = sparse.csr_array((data, (keys % shape[1]).astype(np.int32), indptr), shape)
        if distances is not None:
            distances = merged(distances, np.minimum)
        return cls(ties, bipartite=bipartite, distances=distances)

    @property
    def ties(self) -> Sparse:
        return self._ties

    @cached_property
    def degree(self) -> Ints:
        return np.diff(self.ties.indptr)

    @cached_property
    def reach(self) -> Ints:
        """By slot: the number of units that have it as a neighbor."""
        return np.bincount(self.ties.indices, minlength=self.treatment_size)

    @cached_property
    def weighted(self) -> bool:
        """Whether a treated share is more than a treated count over the degree."""
        if self.outside is not None:
            return True
        return self.ties.nnz > 0 and bool(np.ptp(self.ties.data) > 0)

    @cached_property
    def shares(self) -> Sparse:
        """The ties, with each unit's row scaled to sum to one."""
        outside = 0 if self.outside is None else self.outside
        totals = self.ties.sum(axis=1) + outside
        return with_data(self.ties, self.ties.data / np.repeat(totals, self.degree))

    @cached_property
    def _unweighted(self) -> Sparse:
        # Counts are exact in single precision, which halves the memory traffic.
        return with_data(self.ties, np.ones(self.ties.nnz, np.float32))

    @cached_property
    def _pattern(self) -> Sparse:
        ties = self.ties
        return ties if ties.dtype == float and (ties.data == 1).all() else pattern_of(ties)

    def treated_count(self, treated: Array) -> Floats:
        """Count each unit's treated neighbors, for a batch."""
        if not treated.any() or (treated == 1).all():  # As under a global effect's policies.
            return np.where(treated[..., :1], self.degree.astype(float), 0)
        matrix = self._unweighted if treated.dtype == bool else self._pattern
        return apply(matrix, treated).astype(float)

    def treated_share(self, treated: Array) -> Floats:
        """Give the weighted share of each unit's neighbors that is treated; 0 without any."""
        if self.weighted:
            return apply(self.shares, treated)
        return self.treated_count(treated) / np.maximum(self.degree, 1)

    def within(self, labels: Ints, values: Floats, *, share: bool) -> Floats:
        """Sum `values` over the neighbors with the unit's own label, as a count or a share."""
        ties = self.shares if share else self._pattern
        same = np.repeat(labels, self.degree) == labels[ties.indices]
        return with_data(ties, ties.data * same) @ values

    def cut_share(self, labels: Ints) -> float | None:
        """Give the mean share of a unit's ties that go to another label; None without any such."""
        if not self.degree.any() or self.bipartite:
            return None
        kept = self.within(labels, np.ones(self.size), share=True)
        whole = self.treated_share(np.ones((1, self.size), bool))[0]
        return max(0.0, float((whole - kept).mean()))

    @cached_property
    def neighborhoods(self) -> Sets:
        """Every treatment unit that can affect each unit, itself included."""
        members = self._pattern
        if not self.bipartite:
            members = members + sparse.eye_array(self.size, format="csr")
        return Sets(members, np.arange(self.size))

    @cached_property
    def noise_loadings(self) -> Sparse:
        """Units x independent shocks, with rows of length one: noise shared along the network."""
        reach = self.neighborhoods.members
        if self.bipartite:
            # A unit with no tie gets a shock of its own, so that its variance is like the others'.
            alone = sparse.eye_array(self.size, format="csr")[:, self.degree == 0]
            reach = sparse.hstack([reach, alone], format="csr")
        elif not self.mutual:
            reach = (reach + reach.T).tocsr()
        shocks_per_unit = np.diff(reach.indptr)
        return with_data(reach, np.repeat(1 / np.sqrt(shocks_per_unit), shocks_per_unit))

    @cached_property
    def mutual(self) -> bool:
        """Whether every tie also runs the other way, whatever its weight."""
        if self.bipartite:
            return False
        # Sums of these are exact, and agree by chance once in a billion (Freivalds's check).
        keys = (np.random.PCG64(0).random_raw(self.size) >> np.uint64(34)).astype(float)
        return bool((self._pattern @ keys == self._pattern.T @ keys).all())

    def keeping(self, kept: Bools) -> "Network":
        """Return the network with only the marked ties."""
        ties = with_data(self.ties, self.ties.data * kept).copy()
        ties.eliminate_zeros()
        distances = None if self.distances is None else self.distances[kept]
        return Network(ties, bipartite=self.bipartite, distances=distances, outside=self.outside)

    def with_strangers(self, is_new: Bools) -> "Network":
        """Return the network with further units, which have no ties. `is_new` goes by all."""
        place, size = np.flatnonzero(~is_new), len(is_new)
        indptr = np.zeros(size + 1, self.ties.indptr.dtype)
        indptr[place + 1] = self.degree
        columns = place[self.ties.indices].astype(self.ties.indices.dtype)
        ties = sparse.csr_array((self.ties.data, columns, indptr.cumsum()), (size, size))
        outside = None
        if self.outside is not None:
            outside = np.zeros(size)
            outside[place] = self.outside
        return Network(ties, distances=self.distances, outside=outside)

    def two_steps(self, most_ties: int) -> "Network | None":
        """Return the network that also ties neighbors of neighbors, unless it is too large."""
        ties = pattern_of(self.ties)
        if (ties @ self.degree).sum() > most_ties:
            return None
        wider = sparse.csr_array(ties + ties @ ties).sorted_indices()
        to_others = rows_of(wider) != wider.indices
        return Network(pattern_of(wider)).keeping(to_others)

    def ranks(self) -> Ints:
        """Rank each unit's ties from 0, the nearest. Equally near neighbors go by position."""
        distances = -self.ties.data if self.distances is None else self.distances
        ranks = np.empty(self.ties.nnz, np.int64)
        ranks[np.lexsort((distances, rows_of(self.ties)))] = positions_within(self.degree)
        return ranks

    def nearest(self, count: int, among: Bools | None = None) -> Ints:
        """Return each unit's `count` nearest among some units, nearest first, padded with -1."""
        if among is not None:
            return self.keeping(among[self.ties.indices]).nearest(count)
        ranks = self.ranks()
        kept = ranks < count
        nearest = np.full((self.size, count), -1)
        nearest[rows_of(self.ties)[kept], ranks[kept]] = self.ties.indices[kept]
        return nearest

    def beyond(self, labels: Ints, among: Bools, nearest: int | None) -> Sets:
        """Give each unit's neighbors among some units that have another label, or the nearest."""
        ties = self.ties
        crossing = labels[rows_of(ties)] != labels[ties.indices]
        network = self.keeping(crossing & among[ties.indices])
        if nearest is not None:
            network = network.keeping(network.ranks() < nearest)
        return Sets(pattern_of(network.ties), np.arange(self.size))

    def thinned(self) -> "Network":
        """Return a network like this one whose ties can all be listed."""
        return self


def _require_few_pairs(pairs: int) -> None:
    if pairs > MAX_TIES:
        raise InputError(
            f"This request lists the pairs within each group: {pairs:,} pairs, above the limit of "
            f"{MAX_TIES:,}. Give the network as a file, or smaller groups."
        )


class GroupNetwork(Network):
    """Everyone in a group is everyone else's neighbor. The pairs are listed only on demand."""

    def __init__(self, group: Ints) -> None:
        super().__init__(sparse.csr_array((len(group), len(group))))
        self.group = group
        self._members = indicator(group)

    @cached_property
    def ties(self) -> Sparse:
        _require_few_pairs(int(self.degree.sum()))
        ties: Sparse = (self._members.T @ self._members - sparse.eye_array(self.size)).tocsr()
        ties.eliminate_zeros()
        ties.sort_indices()
        return ties

    @cached_property
    def degree(self) -> Ints:
        return np.bincount(self.group)[self.group] - 1

    @cached_property
    def weighted(self) -> bool:
        return False

    def treated_count(self, treated: Array) -> Floats:
        return self.neighborhoods.treated(treated) - treated

    def within(self, labels: Ints, values: Floats, *, share: bool) -> Floats:
        _, cell = np.unique(self.group * (labels.max() + 1) + labels, return_inverse=True)
        total = np.bincount(cell, values)[cell] - values
        return divide(total, self.degree) if share else total

    def nearest(self, count: int, among: Bools | None = None) -> Ints:
        """All are equally near, so they are the group's first members, but for the unit itself."""
        sets = self.neighborhoods if among is None else self.neighborhoods.among(among)
        members = sets.members.sorted_indices()
        place = positions_within(np.diff(members.indptr))
        early = place <= count
        first = np.full((members.shape[0], count + 1), -1)
        first[rows_of(members)[early], place[early]] = members.indices[early]
        first = first[self.group]
        past_itself = np.cumsum(first == np.arange(self.size)[:, None], axis=1)[:, :-1] > 0
        return np.where(past_itself, first[:, 1:], first[:, :-1])

    def beyond(self, labels: Ints, among: Bools, nearest: int | None) -> Sets:
        row = renumber(self.group * (labels.max() + 1) + labels)
        units = first_of_each(row)
        _require_few_pairs(int(self.degree[units].sum()))
        members = self._members[self.group[units]].sorted_indices()
        crossing = labels[units][rows_of(members)] != labels[members.indices]
        by_row = Network(members).keeping(crossing & among[members.indices])
        if nearest is not None:
            by_row = by_row.keeping(by_row.ranks() < nearest)
        return Sets(by_row.ties, row)

    def with_strangers(self, is_new: Bools) -> Network:
        group = self.group.max() + np.cumsum(is_new)
        group[~is_new] = self.group
        return GroupNetwork(group)

    def thinned(self) -> Network:
        """Deal each large group's members in turn into smaller ones."""
        sizes = np.bincount(self.group)
        parts = -(-sizes // LARGEST_LISTED_GROUP)
        place = np.empty(self.size, np.int64)
        place[np.argsort(self.group, kind="stable")] = positions_within(sizes)
        first_part = np.cumsum(parts) - parts
        return GroupNetwork(first_part[self.group] + place % parts[self.group])

    @cached_property
    def neighborhoods(self) -> Sets:
        return Sets(self._members, self.group)

    @cached_property
    def noise_loadings(self) -> Sparse:
        return self._members.T.tocsr()
