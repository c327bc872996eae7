"""Ramps: how many steps there are, and how high they go, on each partition."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from planner.errors import IdentificationError
from planner.optimization.candidate import Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers.affordable_share import at_most
from planner.optimization.proposers.base import Proposers
from planner.optimization.proposers.on_partition import INDIVIDUALS
from planner.optimization.proposers.over_periods import (
    clusters_available,
    partitions_over_periods,
    sampled_shares,
)
from planner.optimization.proposers.wedge import (
    Wedge,
    candidate_of,
)

# One step would be no ramp. Beyond four, no degree that is worth fitting needs another.
STEP_COUNTS = (2, 3, 4)
# The highest step. An extrapolation gains from every rise, but a comparison needs its controls.
TOPS = (0.6, 1.0)


class Ramps:
    """The stated steps; or else equal ones, up to the most that the limits allow."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        if not leaders:
            for partition in _partitions(problem, search):
                first, *_ = _on(problem, partition, search)
                yield replace(first, shown=partition.kind != "searched")
        elif problem.require_rollout().steps is None:
            yield from (
                replace(it, shown=True) for it in _on(problem, leaders[0].partition, search)
            )


class Lowered:
    """The leader's steps, as high as other limits allow."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        if problem.require_rollout().steps is None:
            leader = leaders[0]
            steps = sum(first is not None for first in leader.arms.first_periods or ())
            top = problem.limits.max_treated_share or 1.0
            sampled = Wedge.of(problem, leader).sampled
            evenly = partial(_evenly, problem, leader.partition, search, sampled, steps)
            yield at_most(problem, evenly, top)


RAMPS = Proposers(opening=(Ramps(),), refining=(Ramps(),), resizing=(Lowered(),))


def _partitions(problem: Problem, search: Search) -> list[Partition]:
    population, stated = problem.population, problem.stated
    if population.network_known or stated.partition_fixed or stated.keep_together is not None:
        return partitions_over_periods(problem, search)
    # Clusters gain nothing on ties that no one knows, and their sizes add noise.
    return [replace(INDIVIDUALS, cluster=population.require_periods().unit)]


def _on(problem: Problem, partition: Partition, search: Search) -> Iterator[Candidate]:
    """Give the candidates on one partition, first one that every method can use."""
    rollout = problem.require_rollout()
    for sampled in sampled_shares(problem):
        if rollout.steps is not None:
            yield _candidate(problem, partition, search, sampled, rollout.steps)
            continue
        most = problem.limits.max_treated_share or 1.0
        for top in dict.fromkeys(min(top, most) for top in TOPS):
            for steps in _step_counts(problem):
                yield at_most(
                    problem, partial(_evenly, problem, partition, search, sampled, steps), top
                )


def _step_counts(problem: Problem) -> list[int]:
    """Each step must outlast the carry-over, and there must be one for each power."""
    rollout = problem.require_rollout()
    fitting = (rollout.count - rollout.before_start) // ((rollout.carry_over or 0) + 1)
    needed = (rollout.degree or 1) + (rollout.before_start == 0)
    return sorted({max(min(max(count, needed), fitting), 1) for count in STEP_COUNTS})


def _evenly(
    problem: Problem, partition: Partition, search: Search, sampled: float, steps: int, top: float
) -> Candidate:
    """Round down, so that the last step keeps to a limit. Each step adds at least one cluster."""
    clusters = clusters_available(problem, partition)
    highest = max(int(top * clusters + 1e-9), 1)
    counts = np.unique(np.maximum(np.arange(1, steps + 1) * highest // steps, 1))
    return _candidate(problem, partition, search, sampled, (counts / clusters).tolist())


def _candidate(
    problem: Problem, partition: Partition, search: Search, sampled: float, steps: Sequence[float]
) -> Candidate:
    """The steps last equally long, and any periods left over go to the last ones."""
    rollout, clusters = problem.require_rollout(), clusters_available(problem, partition)
    before = rollout.before_start
    starts = before + np.arange(len(steps)) * (rollout.count - before) // len(steps)
    treated = np.floor(np.array(steps) * clusters + 0.5).astype(int)
    treated = np.minimum(treated, int((problem.limits.max_treated_share or 1) * clusters + 1e-9))
    if not treated.any():
        raise IdentificationError(
            f"A share of {steps[-1]:.3g} of {clusters:,} clusters is none of them. Raise "
            "periods.steps or limits.max_treated_share, or use smaller clusters."
        )
    reached = np.array(steps) if problem.stated.hashed else treated / clusters
    chances = np.diff([0, *reached, 1])
    rises = chances > 0
    wedge = Wedge(
        starts=tuple(np.append(starts, rollout.count)[rises].tolist()),
        counts=tuple(np.diff([0, *treated, clusters])[rises].tolist()),
        saturation=1.0,
        sampled=sampled,
        chances=tuple(chances[rises].tolist()) if problem.stated.hashed else None,
    )
    shares = ", ".join(f"{100 * each:.3g}%" for each in np.unique(reached[reached > 0]))
    return replace(candidate_of(problem, partition, wedge, search), labels=(f"ramp to {shares}",))
