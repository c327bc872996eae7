"""The first stage of a design: laws that send clusters to arms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from planner.arrays import Floats, Ints, apply, positions_within
from planner.designs import urns
from planner.designs.lottery import Lottery, pick

Listing = tuple[Ints, Floats]  # Every allocation, and its chance.


class FirstStage(ABC):
    """A law over the arms of clusters."""

    stratum: Ints  # By cluster.

    @property
    @abstractmethod
    def probabilities(self) -> Floats:
        """Clusters x arms."""

    @abstractmethod
    def draw(self, lottery: Lottery) -> Ints:
        """Return draws x clusters."""

    @abstractmethod
    def enumerate(self, limit: int) -> Listing | None:
        """List every allocation, or return None if there are more than `limit`."""

    @abstractmethod
    def log_mix(self, indptr: Ints, cluster: Ints, table: Floats, index: Ints) -> Floats:
        """Give log E[product over a set's blocks of table[index, arm of the block's cluster]].

        A block is a set's part in one cluster; blocks are sorted by set, then stratum.
        """

    def allows(self, arms: Ints) -> bool:
        """Say whether the law can produce this allocation."""
        order = np.argsort(self.stratum, kind="stable")
        table = np.eye(self.probabilities.shape[1])
        whole = np.array([0, len(order)])
        return bool(self.log_mix(whole, order, table, arms[None, order])[0, 0] > -np.inf)


@dataclass(frozen=True, eq=False)
class IndependentArms(FirstStage):
    """Each cluster draws its arm on its own: a Bernoulli first stage."""

    stratum: Ints
    chances: Floats  # Clusters x arms.

    @classmethod
    def alike(cls, stratum: Ints, shares: Floats) -> "IndependentArms":
        return cls(stratum, np.tile(shares, (len(stratum), 1)))

    @property
    def probabilities(self) -> Floats:
        return self.chances

    def draw(self, lottery: Lottery) -> Ints:
        return pick(lottery("arm", len(self.stratum)), self.chances)

    def enumerate(self, limit: int) -> Listing | None:
        options = (self.chances > 0).sum(axis=1)
        if np.log(options).sum() > np.log(limit) + 1e-9:
            return None
        arms, chances = self.chances.argmax(axis=1)[None], np.ones(1)
        for cluster in np.flatnonzero(options > 1):
            rows, arm = np.nonzero(np.outer(np.ones(len(arms)), self.chances[cluster]))
            arms, chances = arms[rows], chances[rows] * self.chances[cluster, arm]
            arms[:, cluster] = arm
        return arms, chances

    def log_mix(self, indptr: Ints, cluster: Ints, table: Floats, index: Ints) -> Floats:
        mixed = sum(table[index, arm] * self.chances[cluster, arm] for arm in range(table.shape[1]))
        with np.errstate(divide="ignore"):
            return sum_blocks(indptr, np.log(mixed))


@dataclass(frozen=True, eq=False)
class CompleteArms(FirstStage):
    """Each stratum deals a set number of its clusters to each arm.

    Counts that are not whole are rounded together by one uniform number u: arm a ends at
    floor(u + the expected counts up to a). Each count is then its expectation rounded up or down.
    """

    stratum: Ints
    expected: Floats  # Strata x arms.

    @classmethod
    def in_shares(cls, stratum: Ints, shares: Floats) -> "CompleteArms":
        return cls(stratum, np.outer(np.bincount(stratum), shares))

    @cached_property
    def _ends(self) -> Floats:
        return snap(np.cumsum(self.expected, axis=1))

    @cached_property
    def roundings(self) -> tuple[Ints, Floats]:
        """Strata x ways x arms of whole counts, and strata x ways of their chances."""
        breaks = np.sort(1 - self._ends % 1, axis=1)
        chances = np.diff(breaks, axis=1, prepend=0)
        ends = np.floor(self._ends[:, None, :] + (breaks - chances / 2)[:, :, None] % 1)
        counts = np.diff(ends, axis=2, prepend=0).astype(np.int64)
        return counts, np.where(chances > 1e-12, chances, 0)

    @property
    def probabilities(self) -> Floats:
        shares: Floats = self.expected / np.bincount(self.stratum)[:, None]
        return shares[self.stratum]

    def draw(self, lottery: Lottery) -> Ints:
        ends = np.floor(self._ends + lottery("arm_counts", len(self.expected))[:, :, None])
        place = ranks_within(self.stratum, lottery("arm", len(self.stratum)))
        return (place[:, :, None] >= ends[:, self.stratum, :-1]).sum(axis=2)

    def enumerate(self, limit: int) -> Listing | None:
        return list_allocations(self, np.ones((len(self.stratum), self.expected.shape[1])), limit)

    def log_mix(self, indptr: Ints, cluster: Ints, table: Floats, index: Ints) -> Floats:
        return urns.log_mix(*_as_ints(indptr, self.stratum[cluster]), table, index, *self.roundings)


@dataclass(frozen=True, eq=False)
class ListedArms(FirstStage):
    """One allocation is picked from a list: constrained randomization."""

    stratum: Ints
    allocations: Ints  # Allocations x clusters.
    chances: Floats
    arms: int

    @cached_property
    def probabilities(self) -> Floats:
        return np.column_stack([self.chances @ (self.allocations == a) for a in range(self.arms)])

    def draw(self, lottery: Lottery) -> Ints:
        ends = np.cumsum(self.chances)
        picked = np.searchsorted(ends[:-1], lottery("accepted", 1)[:, 0] * ends[-1], side="right")
        return self.allocations[picked].astype(np.int64)

    def enumerate(self, limit: int) -> Listing | None:
        return (self.allocations, self.chances) if len(self.chances) <= limit else None

    def log_mix(self, indptr: Ints, cluster: Ints, table: Floats, index: Ints) -> Floats:
        by_cluster = np.ascontiguousarray(self.allocations.T, np.int8)
        return urns.log_mix_listed(
            *_as_ints(indptr, cluster), table, index, by_cluster, self.chances
        )


def _as_ints(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    # One integer width means one compilation.
    return first.astype(np.int64, copy=False), second.astype(np.int64, copy=False)


def snap(counts: Floats) -> Floats:
    """Make whole the counts that miss being so by rounding error alone, like 0.07 x 100."""
    return np.where(np.abs(counts - np.round(counts)) < 1e-9, np.round(counts), counts)


def sum_blocks(indptr: Ints, values: Floats) -> Floats:
    """Sum the last axis of a batch over each set's blocks."""
    size = int(indptr[-1])
    summing = sparse.csr_array((np.ones(size), np.arange(size), indptr), (len(indptr) - 1, size))
    return apply(summing, values)


def ranks_within(cell: Ints, numbers: Floats) -> Ints:
    """Rank each draw's numbers from zero within cells; ties go by position."""
    order = np.argsort(numbers, axis=1, kind="stable")
    if cell.any():
        order = np.take_along_axis(order, np.argsort(cell[order], axis=1, kind="stable"), axis=1)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, positions_within(np.bincount(cell))[None], axis=1)
    return ranks


def list_allocations(law: CompleteArms, likelihood: Floats, limit: int) -> Listing | None:
    """List a complete law's allocations, reweighted by a likelihood for each cluster and arm."""
    fitting = (likelihood > 0).sum(axis=1)
    arms, chances = likelihood.argmax(axis=1)[None].astype(np.int8), np.ones(1)
    for stratum, (ways, way_chances) in enumerate(zip(*law.roundings, strict=True)):
        members = law.stratum == stratum
        forced = np.bincount(arms[0, members & (fitting == 1)], minlength=likelihood.shape[1])
        free = np.flatnonzero(members & (fitting > 1))
        # Each row carries what is left in its urn; forced clusters are dealt first.
        dealt = log_falling(ways, forced).sum(axis=1)
        weights = way_chances * np.exp(dealt - dealt.max())
        rows, way = np.nonzero(np.outer(np.ones(len(arms)), weights))
        arms, chances, left = arms[rows], chances[rows] * weights[way], ways[way] - forced
        for cluster in free:
            rows, arm = np.nonzero(left * likelihood[cluster])
            if len(rows) > limit or len(rows) * arms.shape[1] > 200 * limit:
                return None
            chances = chances[rows] * left[rows, arm] * likelihood[cluster, arm]
            arms, left, chances = arms[rows], left[rows], chances / chances.sum()
            arms[:, cluster] = arm
            left[np.arange(len(arm)), arm] -= 1
    return arms.astype(np.int64), chances / chances.sum()


def log_falling(top: Floats, steps: Floats) -> Floats:
    """Give log of top (top - 1) ... (top - steps + 1), which is -inf past zero."""
    rest = top - steps
    return np.where(rest >= 0, gammaln(np.maximum(top, 0) + 1) - gammaln(np.abs(rest) + 1), -np.inf)
