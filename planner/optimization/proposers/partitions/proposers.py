"""Candidates on partitions that the study leaves to the planner."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from planner import allocator
from planner.arrays import renumber
from planner.effects.effect import Effect
from planner.estimation.estimators.registry import traits_of
from planner.execution import fan_out
from planner.optimization.candidate import ArmPlan, Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers.arms.plans import arm_plans
from planner.optimization.proposers.assembly import count_taking_part, in_whole_clusters
from planner.optimization.proposers.on_partition import INDIVIDUALS, opening_candidates, variants
from planner.optimization.proposers.partitions.division import Division, worth_dividing
from planner.optimization.proposers.partitions.exact import LeastCut, least_cut
from planner.optimization.proposers.partitions.regional import divide, search_by_region
from planner.optimization.proposers.partitions.search import (
    Run,
    most_parts,
    opening_runs,
    partitions_from,
    plain_runs,
    refining_runs,
)
from planner.optimization.proposers.partitions.space import AssumedArms, SearchSpace
from planner.optimization.solver import Proof

STAND_IN_CLUSTERS = 40  # At least. Enough that whole numbers of clusters do not distort the shares.
SAME_SHARES = 0.05  # Arms this close to those assumed would give the same clusters again.


class OpenPartitions:
    """Individuals, the user's own groups, and clusters that are searched for on the network."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> list[Candidate]:
        if problem.stated.partition_fixed:
            return []
        space = _space(problem, search)
        partitions = []
        if problem.stated.keep_together is None and problem.stated.buffer is None:
            partitions.append(INDIVIDUALS)
        if (own := _own_groups(space)) is not None:
            partitions.append(own)
        if space.worth_searching:
            partitions += _searched(space, search)
        return opening_candidates(problem, partitions, search)


class RefinedPartition:
    """The leader's clusters, searched again if its arms are not those that the search assumed."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        if not leaders or not search.effort.restarts:
            return
        leader = leaders[0]
        cluster = leader.partition.cluster
        if cluster is None or leader.partition.kind == "own" or not leader.design.clustered:
            return
        space = _space(problem, search)
        assumed = _assumed_arms(space, search)
        arms = AssumedArms(leader.arms.saturations, leader.arms.chances.mean(axis=0))
        if assumed is None or _alike(arms, assumed):
            return
        runs = refining_runs(space, cluster, arms, search.effort, search.seed)
        for (partition,) in fan_out("Refining the clusters", partitions_from, space, runs):
            plans = arm_plans(problem, partition, search)
            if problem.limits.budget is None and problem.stated.arm_sizes is None and leader.plan:
                shares = in_whole_clusters(arms.shares, count_taking_part(problem, partition))
                plans = [
                    ArmPlan(arms.saturations, shares, survey=leader.plan.survey, mixes=leader.mixes)
                ]
            for plan in plans:
                yield from variants(problem, partition, plan, search)


def plain_partitions(problem: Problem, search: Search) -> list[Partition]:
    """Give the partitions among which a practitioner would tune the number of clusters."""
    space = _space(problem, search)
    if not space.worth_searching:
        return []

    def cut() -> list[list[Partition]]:
        runs = plain_runs(space, search.effort, search.seed)
        return fan_out("Cutting the network as is usual", partitions_from, space, runs)

    results = search.memo.get((plain_runs, space), cut)
    return [partition for result in results for partition in result]


def least_cut_proof(problem: Problem, search: Search) -> Proof | None:
    """Give the bound on any partition's cut, if the search was on a network small enough."""
    if problem.stated.partition_fixed:
        return None
    exact = _least_cut(_space(problem, search), search)
    return None if exact is None else exact.proof


def _space(problem: Problem, search: Search) -> SearchSpace:
    return search.memo.get((SearchSpace, problem), lambda: SearchSpace(problem))


def _least_cut(space: SearchSpace, search: Search) -> LeastCut | None:
    nodes = search.effort.nodes
    if not nodes or not space.worth_searching:
        return None
    return search.memo.get(
        (LeastCut, space), lambda: least_cut(space.graph, space.bounds.largest, nodes)
    )


def _own_groups(space: SearchSpace) -> Partition | None:
    """Give the units' groups or, if those would split what must stay together, that."""
    for name, labels in (
        ("your groups", space.population.treatment_group),
        ("your units kept together", space.problem.stated.keep_together),
    ):
        if labels is not None and labels.max() > 0 and space.keeps_together(labels):
            return Partition(name, "own", renumber(labels))
    return None


def _searched(space: SearchSpace, search: Search) -> list[Partition]:
    if worth_dividing(space.size):
        assume = partial(_assumed_arms, search=search)
        division, arms = divide(space, most_parts(space, search.effort), search.seed, assume)
    else:
        division, arms = None, _assumed_arms(space, search)
    exact = _least_cut(space, search)
    start = None if exact is None else exact.labels
    runs = opening_runs(space, arms, start, search.effort, search.seed)
    if division is not None:
        results = _by_region(space, division, runs, search)
    else:
        results = fan_out("Searching for clusters", partitions_from, space, runs)
    partitions = [partition for result in results for partition in result]
    # A partition that came up twice keeps its first name, and takes its last place.
    distinct = {
        partition.cluster.tobytes(): partition
        for partition in reversed(partitions)
        if partition.cluster is not None
    }
    return list(reversed(distinct.values()))


def _by_region(
    space: SearchSpace, division: Division, runs: list[Run], search: Search
) -> list[list[Partition]]:
    """Divide the run with the most clusters. Quick effort makes the first from its pieces too."""
    fine = max(runs, key=lambda run: run.parts)
    others = [run for run in runs if run is not fine]
    if search.effort.restarts:
        return search_by_region(space, division, fine, [], others)
    coarse = [run for run in others[:1] if run.parts < fine.parts]
    # The usual practice cuts the whole network. One worker does that while others take regions.
    usual = plain_runs(space, search.effort, search.seed)
    results = search_by_region(space, division, fine, coarse, usual)
    search.memo.get((plain_runs, space), lambda: results[: len(usual)])
    space.forget()  # Quick effort searches no more, and the forecasts need the room.
    allocator.release_freed()
    return results[len(usual) :]


def _may_weight_by_design(effect: Effect) -> bool:
    named = effect.method.estimator
    return (named is None or traits_of(named).weights_by_design) and not effect.own_cluster_only


def _assumed_arms(space: SearchSpace, search: Search) -> AssumedArms | None:
    """Give arms for the weights' surrogate, if an estimator with such weights may be used."""
    problem = space.problem
    if not any(_may_weight_by_design(effect) for effect in problem.effects):
        return None
    units = len(space.node)
    clusters = min(units, max(space.bounds.fewest, STAND_IN_CLUSTERS))
    stand_in = Partition("clusters of equal size", "searched", np.arange(units) % clusters)
    unlimited = replace(problem, limits=replace(problem.limits, budget=None))
    plans = arm_plans(unlimited, stand_in, search)
    if not plans or len(plans[0].saturations) < 2:
        return None
    return AssumedArms(plans[0].saturations, plans[0].shares)


def _alike(arms: AssumedArms, others: AssumedArms) -> bool:
    if arms.saturations != others.saturations:
        return False
    return bool(np.allclose(arms.shares, others.shares, atol=SAME_SHARES))
