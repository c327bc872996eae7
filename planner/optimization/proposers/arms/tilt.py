"""A leader again, with more or fewer clusters in its first arm."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planner.optimization.candidate import ArmPlan, Candidate
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers.arms.allocation import FEWEST_PER_ARM
from planner.optimization.proposers.on_partition import variants

TILT = 0.6  # Error is flat near the best shares: a smaller step would be lost in the screening.


class TiltedArms:
    """The allocation's formula ignores ties between clusters, which favor the larger arm."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        if problem.stated.arm_sizes is not None:
            return
        for leader in leaders:
            if not leader.design.clustered or not leader.on(problem.population).crossing:
                continue
            plan = ArmPlan.of(leader)
            clusters = leader.randomized
            for tilt in (TILT, 1 / TILT):
                tilted = np.append(plan.shares[0] * tilt, plan.shares[1:])
                ends = np.round(np.cumsum(tilted) / tilted.sum() * clusters)
                counts = np.diff(ends, prepend=0)
                if counts.min() >= FEWEST_PER_ARM:
                    neighbor = replace(plan, shares=counts / clusters, proof=None)
                    yield from variants(problem, leader.partition, neighbor, search)
