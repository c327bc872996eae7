"""A design's true law, given the treatments of some units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.first_stage import (
    CompleteArms,
    FirstStage,
    IndependentArms,
    ListedArms,
    Listing,
    list_allocations,
    log_falling,
    ranks_within,
)
from planner.designs.lottery import Lottery, pick
from planner.designs.two_stage import Design
from planner.errors import InputError

MAX_STATES = 200_000_000


def given_treatments(design: Design, fixed: Bools, treated: Bools) -> Design:
    """Return the law of the units that are not `fixed`; it never treats the fixed ones."""
    held = fixed & design.eligible
    clusters = np.arange(design.clusters)
    size = np.bincount(design.cluster[held], minlength=design.clusters)
    count = np.bincount(design.cluster[held & treated], minlength=design.clusters)
    logs = design.log_pattern(clusters, size, count)
    counts = design.counts
    if counts is not None:
        _, up = design.log_pattern_by_rounding(clusters, size[:, None], count[:, None])
        possible = logs > -np.inf
        rounded_up = np.exp(up - np.where(possible, logs, 0))
        counts = np.where(possible, np.floor(counts) - count[:, None] + rounded_up, 0)
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
    first = _reweighted(design.first, likelihood)
    return replace(design, eligible=design.eligible & ~fixed, first=first, counts=counts)


def _reweighted(first: FirstStage, likelihood: Floats) -> FirstStage:
    if isinstance(first, CompleteArms):
        return _ReweightedArms(first.stratum, first, likelihood)
    if isinstance(first, ListedArms):
        with np.errstate(divide="ignore"):
            logs = np.log(likelihood[np.arange(len(likelihood)), first.allocations]).sum(axis=1)
        chances = first.chances * np.exp(logs - logs.max())
        kept = chances > 0
        return replace(
            first, allocations=first.allocations[kept], chances=chances[kept] / chances.sum()
        )
    chances = first.probabilities * likelihood
    return IndependentArms(first.stratum, chances / chances.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class _ReweightedArms(FirstStage):
    """Complete randomization times a likelihood for each cluster and arm.

    It draws and enumerates exactly. Its `probabilities` are right only in which are zero.
    """

    stratum: Ints
    prior: CompleteArms
    likelihood: Floats

    @property
    def probabilities(self) -> Floats:
        return self._tilted

    @cached_property
    def _tilted(self) -> Floats:
        chances: Floats = self.prior.probabilities * self.likelihood
        return chances / chances.sum(axis=1, keepdims=True)

    def enumerate(self, limit: int) -> Listing | None:
        return list_allocations(self.prior, self.likelihood, limit)

    def log_mix(self, indptr: Ints, cluster: Ints, table: Floats, index: Ints) -> Floats:
        raise TypeError("A conditional law is for redrawing only.")

    @cached_property
    def _strata(self) -> list["_Stratum"]:
        return [
            _Stratum(np.flatnonzero(self.stratum == stratum), self, ways, chances)
            for stratum, (ways, chances) in enumerate(zip(*self.prior.roundings, strict=True))
        ]

    def draw(self, lottery: Lottery) -> Ints:
        numbers = lottery("arm", len(self.stratum))
        starts = lottery("arm_counts", len(self._strata))
        arms = np.tile(self.likelihood.argmax(axis=1), (len(numbers), 1))
        for stratum, start in zip(self._strata, starts.T, strict=True):
            stratum.deal(start, numbers, arms)
        return arms


class _Stratum:
    """Sums forward over the clusters whose arm is in doubt, then samples backward."""

    def __init__(self, members: Ints, law: _ReweightedArms, ways: Ints, chances: Floats) -> None:
        likelihood = law.likelihood[members]
        forced, blank = (likelihood > 0).sum(axis=1) == 1, (likelihood == 1).all(axis=1)
        self.blank, self.doubtful = members[blank & ~forced], members[~blank & ~forced]
        self.chances = law.probabilities
        arms = likelihood.shape[1]
        taken = np.bincount(likelihood[forced].argmax(axis=1), minlength=arms)
        shape = tuple(np.minimum(ways.max(axis=0)[1:], len(self.doubtful)) + 1)
        if np.prod(shape, dtype=float) * len(self.doubtful) > MAX_STATES:
            raise InputError(
                "Too many clusters and arms in one stratum to redraw exactly given the focal "
                "units. Use strata, or a Bernoulli first stage."
            )
        self.tables = [np.zeros(shape)]
        self.tables[0][(0,) * len(shape)] = 1
        for cluster in self.doubtful:
            self.tables.append(self._extended(self.tables[-1], self.chances[cluster]))
        self.states = np.argwhere(self.tables[-1] > 0)
        dealt = np.column_stack([len(self.doubtful) - self.states.sum(axis=1), self.states])
        # The tables carry the arms' shares, which keep them in range; here they come out again.
        shares = law.prior.probabilities[members[0]]
        logs = np.log(self.tables[-1][tuple(self.states.T)])
        logs = logs - dealt @ np.log(np.where(shares > 0, shares, 1))
        logs = logs + log_falling(ways[:, None, :], dealt + taken).sum(axis=2)
        self.ends = np.cumsum(chances[:, None] * np.exp(logs - logs[chances > 0].max()))
        self.left = (ways[:, None, :] - dealt - taken).reshape(-1, arms)

    @staticmethod
    def _extended(table: Floats, chances: Floats) -> Floats:
        after: Floats = table * chances[0]
        for axis, chance in enumerate(chances[1:]):
            np.moveaxis(after, axis, 0)[1:] += chance * np.moveaxis(table, axis, 0)[:-1]
        return after

    def deal(self, start: Floats, numbers: Floats, arms: Ints) -> None:
        chosen = np.searchsorted(self.ends[:-1], start * self.ends[-1], side="right")
        if len(self.blank):
            place = ranks_within(np.zeros(len(self.blank), int), numbers[:, self.blank])
            ends = np.cumsum(self.left[chosen], axis=1)
            arms[:, self.blank] = (place[:, :, None] >= ends[:, None, :-1]).sum(axis=2)
        state = self.states[chosen % len(self.states)]
        steps = np.eye(self.chances.shape[1], dtype=int)[:, 1:]
        for cluster, table in zip(self.doubtful[::-1], self.tables[-2::-1], strict=True):
            before = state[:, None, :] - steps
            mass = table[tuple(np.moveaxis(before, 2, 0))] * (before >= 0).all(axis=2)
            arms[:, cluster] = pick(numbers[:, cluster], mass * self.chances[cluster])
            state = state - steps[arms[:, cluster]]
