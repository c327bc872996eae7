"""The candidates on one partition: its arms, in each first stage and survey that is left open."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planner.arrays import Floats
from planner.execution import fan_out
from planner.optimization.candidate import ArmPlan, Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers.arms.plans import arm_plans, with_stated_sizes
from planner.optimization.proposers.assembly import assemble, count_taking_part
from planner.optimization.proposers.surveys import SurveyChoices

INDIVIDUALS = Partition("individual randomization", "none", None)
BERNOULLI = "Bernoulli first stage"
STRATIFIED = "stratified"
FIRST_STAGE_LABELS = (BERNOULLI, STRATIFIED)
NEARLY_EQUAL = 0.6  # Clusters. Arms this close to equal are so but for rounding.


def candidates_on(problem: Problem, partition: Partition, search: Search) -> Iterator[Candidate]:
    for plan in arm_plans(problem, partition, search):
        yield from variants(problem, partition, plan, search)


def opening_candidates(
    problem: Problem, partitions: Sequence[Partition], search: Search
) -> list[Candidate]:
    """List the candidates on each partition, and mark the usual designs to be shown."""
    tasks = [(partition, search) for partition in partitions]
    groups = fan_out("Allocating arms", _opening_candidates, problem, tasks)
    return [candidate for group in groups for candidate in group]


def _opening_candidates(problem: Problem, task: tuple[Partition, Search]) -> list[Candidate]:
    partition, search = task
    plans = arm_plans(problem, partition, search)
    candidates = [each for plan in plans for each in variants(problem, partition, plan, search)]
    if not candidates or partition.kind in ("searched", "metis"):
        return candidates
    candidates[0] = replace(candidates[0], shown=True)
    if partition.kind == "own" and (equal := _equal_arms(problem, partition, plans[0])):
        candidates.append(replace(variants(problem, partition, equal, search)[0], shown=True))
    return candidates


def _equal_arms(problem: Problem, partition: Partition, best: ArmPlan) -> ArmPlan | None:
    """Give the textbook design with the same saturations, if it differs from the best."""
    if problem.stated.arms_fixed or len(best.shares) < 2:
        return None
    equal = with_stated_sizes(problem, partition, best.saturations)
    tolerance = NEARLY_EQUAL / count_taking_part(problem, partition)
    if best.survey is None and np.allclose(equal.shares, best.shares, atol=tolerance):
        return None
    return replace(equal, labels=("equal arms",), mixes=best.mixes)


def variants(
    problem: Problem, partition: Partition, plan: ArmPlan, search: Search
) -> list[Candidate]:
    """Give some arms in each first stage and survey that the study leaves open."""
    plan = replace(
        plan,
        shares=_chances(problem, partition, plan),
        bernoulli=problem.stated.first_stage == "bernoulli",
        stratified=plan.stratified or always_stratified(problem, partition),
    )
    candidates = [assemble(problem, partition, plan, search)]
    if _worth_independent_arms(problem, plan, candidates[0], search):
        independent = replace(plan, bernoulli=True, labels=(*plan.labels, BERNOULLI))
        candidates.append(assemble(problem, partition, independent, search))
    return list(SurveyChoices().propose(problem, candidates, search))


def _chances(problem: Problem, partition: Partition, plan: ArmPlan) -> Floats:
    """A hash needs no whole counts, so arms that differ by rounding alone get equal chances."""
    stated, limits = problem.stated, problem.limits
    if not stated.hashed or stated.arm_sizes or limits.budget or limits.max_treated_share:
        return plan.shares
    equal = np.full(len(plan.shares), 1 / len(plan.shares))
    clusters_apart = np.abs(plan.shares - equal).max() * count_taking_part(problem, partition)
    return equal if clusters_apart < 1 - 1e-9 else plan.shares


def _worth_independent_arms(
    problem: Problem, plan: ArmPlan, candidate: Candidate, search: Search
) -> bool:
    """A hub can touch more clusters than an arm holds; independent arms leave it a chance."""
    if not first_stage_is_open(problem, plan) or candidate.partition.kind == "metis":
        return False
    if search.effort.is_lean_on(problem.population):
        return False  # It is tried on the leader alone, as a step.
    return candidate.design.clustered and candidate.on(problem.population).crossing


def first_stage_is_open(problem: Problem, plan: ArmPlan) -> bool:
    stated = problem.stated
    if stated.first_stage is not None or stated.arm_clusters or stated.arms_fixed:
        return False
    return not plan.stratified and stated.constrained is None


def always_stratified(problem: Problem, partition: Partition) -> bool:
    """Say whether strata are built for every candidate, and not only tried on the leaders."""
    stated = problem.stated
    if stated.strata is not None or stated.first_stage == "bernoulli":
        return False
    if stated.stratum_size is not None or (stated.must_balance and stated.constrained is None):
        return True
    # From baselines only the variance of influence within strata is left, so strata can only
    # help (Yu et al., section 8); the planning model cannot show it, as its effects are equal.
    from_baselines = not problem.population.network_known and stated.balance is not None
    global_only = all(effect.all_or_none for effect in problem.effects)
    return from_baselines and global_only and partition.cluster is None and not stated.arms_fixed
