"""The design on the clusters that the study states, or on individuals if it says so."""

from collections.abc import Sequence

from planner.optimization.candidate import Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers.on_partition import INDIVIDUALS, opening_candidates


class StatedPartition:
    """If the study states the arms too, this is one design, and no program is solved."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> list[Candidate]:
        stated = problem.stated
        if stated.clusters is not None:
            partition = Partition("your clusters", "own", stated.clusters)
            return opening_candidates(problem, [partition], search)
        if stated.individual:
            return opening_candidates(problem, [INDIVIDUALS], search)
        return []
