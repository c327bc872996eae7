"""Today's practice at its best: individual randomization, and METIS with its count tuned."""

from collections.abc import Sequence
from dataclasses import replace

from planner.errors import InputError, LimitError
from planner.optimization import rules, tournament
from planner.optimization.candidate import Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.evaluation import Entry, Evaluation
from planner.optimization.limits import within_limits
from planner.optimization.method_rules import LEAST_ERROR
from planner.optimization.problem import Problem, StatedDesign
from planner.optimization.proposers.on_partition import INDIVIDUALS, candidates_on
from planner.optimization.proposers.partitions.proposers import plain_partitions


def usual_designs(
    problem: Problem, search: Search, leader: Candidate, screened: Sequence[Evaluation]
) -> list[Evaluation]:
    """Screen the usual designs that are not screened yet, with the usual estimators."""
    stated = problem.stated
    if stated.partition_fixed and stated.arms_fixed:
        return []  # The study asks for a forecast, and not for a choice.
    open_design = StatedDesign(measured=stated.measured)
    if stated.hashed:
        open_design = open_design.by_hash()
    usual = []
    if not any(each.candidate.partition.kind == "none" for each in screened):
        usual += _best_on(replace(problem, stated=open_design), search, [INDIVIDUALS])
    if stated.partition_fixed:
        stated = open_design
    if leader.design.clustered:
        stated = replace(stated, saturations=leader.arms.saturations, mixes=leader.mixes)
    partitions = plain_partitions(problem, search)
    return usual + _best_on(replace(problem, stated=stated), search, partitions)


def _best_on(problem: Problem, search: Search, partitions: Sequence[Partition]) -> list[Evaluation]:
    entries = []
    for partition in partitions:
        try:
            candidate = next(candidates_on(problem, partition, search), None)
        except (InputError, LimitError):
            continue  # The study was not written for this partition.
        if candidate is not None and within_limits(problem, candidate):
            entries.append(Entry(replace(candidate, shown=True), usual_only=True))
    evaluations = tournament.run(problem, search, tournament.SCREENING, entries)
    strategies = {each: rules.best_strategy(each, "model", LEAST_ERROR) for each in evaluations}
    errors = {each: rules.objective(best) for each, best in strategies.items() if best is not None}
    return [min(errors, key=errors.__getitem__)] if errors else []
