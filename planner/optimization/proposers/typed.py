"""The study's [[compare]] designs, as candidates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from planner.errors import InputError
from planner.optimization.candidate import Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.problem import Problem, StatedDesign
from planner.optimization.proposers.on_partition import INDIVIDUALS, candidates_on


class TypedDesigns:
    """One that names no clusters takes the leader's."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        for name, stated in problem.typed:
            typed = replace(problem, stated=stated)
            for partition in _partitions(stated, leaders):
                try:
                    candidates = list(candidates_on(typed, partition, search))
                except InputError:
                    continue  # Its own forecast, beside the plan, says what is wrong with it.
                yield from (replace(each, typed_as=name, finalist=True) for each in candidates)


def _partitions(stated: StatedDesign, leaders: Sequence[Candidate]) -> list[Partition]:
    if stated.clusters is not None:
        return [Partition("your clusters", "own", stated.clusters, stated.cluster_column)]
    if stated.individual:
        return [INDIVIDUALS]
    return [each.partition for each in leaders if each.partition.cluster is not None][:1]
