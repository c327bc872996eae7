"""Stepped wedges: how many clusters start in each period, on each partition."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from planner.errors import IdentificationError, InputError
from planner.optimization.candidate import Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.limits import bill_of
from planner.optimization.problem import Problem
from planner.optimization.proposers.base import Proposers
from planner.optimization.proposers.over_periods import (
    clusters_available,
    partitions_over_periods,
    sampled_shares,
    saturations_to_try,
)
from planner.optimization.proposers.wedge import (
    FEWEST_IN_A_STEP,
    Wedge,
    candidate_of,
    steps_are_stated,
)

MOST_MOVES = 12  # Pairs of steps between which one round of the climb moves clusters.


def _affordable(problem: Problem, partition: Partition, wedge: Wedge, search: Search) -> Candidate:
    """Keep the steps' proportions, and enrol as many clusters as the limits on spending allow."""
    limits = problem.limits

    def enrolling(clusters: int) -> Candidate:
        scaled = _holding_back(problem, wedge.in_shares(wedge.counts, clusters))
        return candidate_of(problem, partition, scaled, search)

    def fits(candidate: Candidate) -> bool:
        spent = bill_of(problem, candidate)
        within_budget = spent.high <= (limits.budget or np.inf)
        return within_budget and spent.measured <= (limits.max_measured or np.inf) + 1e-6

    high = clusters_available(problem, partition)
    whole = enrolling(high)
    if fits(whole):
        return whole
    filling_each = -(-sum(wedge.counts) // min(wedge.counts))
    low = min(max(FEWEST_IN_A_STEP * len(wedge.counts), filling_each), high)
    while low < high:
        middle = (low + high + 1) // 2
        if fits(enrolling(middle)):
            low = middle
        else:
            high = middle - 1
    return enrolling(low)


def _holding_back(problem: Problem, wedge: Wedge) -> Wedge:
    """If some clusters may never start, leave as many untreated as the limit on the share needs."""
    most = problem.limits.max_treated_share
    if (
        most is None
        or wedge.starts[-1] < problem.require_rollout().count
        or steps_are_stated(problem)
    ):
        return wedge
    clusters, starting = sum(wedge.counts), wedge.counts[:-1]
    allowed = int(clusters * most / wedge.saturation + 1e-9)
    if not 0 < allowed < sum(starting):
        return wedge
    counts = (*wedge.in_shares(starting, allowed).counts, clusters - allowed)
    steps = {start: count for start, count in zip(wedge.starts, counts, strict=True) if count}
    return replace(wedge, starts=tuple(steps), counts=tuple(steps.values()))


class Wedges:
    """On each partition, the stated steps; or else equal ones, and ones that favor the ends."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        for partition in partitions_over_periods(problem, search):
            clusters = clusters_available(problem, partition)
            saturations = [1.0] if partition.kind == "none" else saturations_to_try(problem)
            if problem.require_rollout().starts is not None:
                for saturation in saturations:
                    wedge = _as_stated(problem, clusters, saturation)
                    yield candidate_of(problem, partition, wedge, search)
                continue
            if problem.stated.waves is not None:
                for saturation, sampled in product(saturations, sampled_shares(problem)):
                    wedge = replace(_of_waves(problem, clusters, saturation), sampled=sampled)
                    yield _affordable(problem, partition, wedge, search)
                continue
            every = product(saturations, sampled_shares(problem), _starts(problem, clusters))
            for place, (saturation, sampled, starts) in enumerate(every):
                equal = Wedge(starts, (1,) * len(starts), saturation, sampled)
                candidate = _affordable(problem, partition, equal, search)
                yield replace(candidate, shown=place == 0 and partition.kind in ("own", "none"))
                equal = Wedge.of(problem, candidate)
                if (at_ends := _favoring_the_ends(equal)) != equal:
                    yield _affordable(problem, partition, at_ends, search)


class EqualSteps:
    """The leader with equal steps, to be shown beside the plan."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        if not leaders or steps_are_stated(problem):
            return
        partition, wedge = leaders[0].partition, Wedge.of(problem, leaders[0])
        if not any(each.shown and each.partition is partition for each in leaders):
            equal = replace(wedge, counts=(1,) * len(wedge.counts))
            yield replace(_affordable(problem, partition, equal, search), shown=True)


@dataclass(frozen=True)
class MovedClusters:
    """The leader, with some clusters moved from one step to another."""

    share: float  # Of an equal step.

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        if steps_are_stated(problem):
            return
        wedge = Wedge.of(problem, leaders[0])
        size = max(round(self.share * np.mean(wedge.counts)), 1)
        last = len(wedge.counts) - 1
        # The error depends most on the outer steps.
        steps = sorted(range(last + 1), key=lambda step: min(step, last - step))
        pairs = sorted(permutations(steps, 2), key=lambda pair: sum(map(steps.index, pair)))
        possible = [pair for pair in pairs if wedge.counts[pair[0]] > wedge.least]
        for source, destination in possible[:MOST_MOVES]:
            counts = list(wedge.counts)
            moved = min(size, counts[source] - wedge.least)
            counts[source] -= moved
            counts[destination] += moved
            moved_wedge = replace(wedge, counts=tuple(counts))
            yield candidate_of(problem, leaders[0].partition, moved_wedge, search)


class Resized:
    """The leader's proportions, at the size that the limits allow."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        if problem.require_rollout().starts is None:
            yield _affordable(problem, leaders[0].partition, Wedge.of(problem, leaders[0]), search)


def _favoring_the_ends(wedge: Wedge) -> Wedge:
    middle = [wedge.least for _ in wedge.counts[1:-1]]
    outer = (sum(wedge.counts) - sum(middle)) / 2
    return wedge.in_shares([outer, *middle, outer], sum(wedge.counts))


def _starts(problem: Problem, clusters: int) -> list[tuple[int, ...]]:
    """Give a step to each period after those before, as far as there are clusters for them."""
    rollout = problem.require_rollout()
    first = rollout.before_start
    lasts = [rollout.count - 1, rollout.count] if rollout.never_treated else [rollout.count - 1]
    options = []
    for last in lasts:
        steps = min(last - first + 1, clusters)
        if steps >= 2:
            options.append(tuple(np.linspace(first, last, steps).round().astype(int).tolist()))
    if not options:
        raise _confounded("Add a period or clusters, or set periods.never_treated = true.")
    return options


def _as_stated(problem: Problem, clusters: int, saturation: float) -> Wedge:
    rollout = problem.require_rollout()
    stated = rollout.starts or ()
    left = clusters - sum(stated)
    if left < 0 or (left and not rollout.never_treated):
        remedy = ", or set periods.never_treated = true to leave the rest untreated"
        raise InputError(
            f"periods.starts adds up to {sum(stated):,}, and there are {clusters:,} clusters with "
            f"eligible units. Correct it{remedy if left > 0 else ''}."
        )
    steps = {start: count for start, count in enumerate([*stated, left]) if count}
    if len(steps) < 2:
        raise _confounded("Spread periods.starts over two periods or more.")
    return Wedge(tuple(steps), tuple(steps.values()), saturation, sampled_shares(problem)[0])


def _of_waves(problem: Problem, clusters: int, saturation: float) -> Wedge:
    """A wave starts in each period after those before. The rest may be the ones that never do."""
    rollout = problem.require_rollout()
    shares = np.diff(sorted({0.0, *(problem.stated.waves or ()), 1.0})).tolist()
    first = rollout.before_start
    starts = [first + wave for wave in range(len(shares))]
    if rollout.never_treated:
        starts[-1] = rollout.count
    wedge = Wedge(tuple(starts), (), saturation).in_shares(shares, clusters)
    if len(starts) < 2:
        raise _confounded("Give design.waves a share below 1.")
    if 0 in wedge.counts:
        raise InputError(
            f"Wave {wedge.counts.index(0) + 1} of design.waves would have none of the "
            f"{clusters:,} clusters. Make it larger."
        )
    return replace(wedge, chances=tuple(shares)) if problem.stated.hashed else wedge


def _confounded(remedy: str) -> IdentificationError:
    return IdentificationError(
        "Every cluster would start in the same period, so an effect could not be told from a "
        f"change over time. {remedy}"
    )


STEPPED_WEDGE = Proposers(
    opening=(Wedges(),),
    stepping=(MovedClusters(share=0.4), MovedClusters(share=0.1)),
    closing=(EqualSteps(),),
    resizing=(Resized(),),
)
