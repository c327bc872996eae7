"""Put a two-stage design and its survey together, from a partition and a plan for the arms."""

from dataclasses import replace

import numpy as np

from planner import streams
from planner.arrays import Bools, Floats, Ints, first_of_each, renumber
from planner.designs.experiment import Experiment, Survey
from planner.designs.several.design import SeveralTreatments
from planner.designs.two_stage.controlled import holding_totals
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.first_stage import CompleteArms, FirstStage, IndependentArms
from planner.optimization.candidate import FEWEST_MEASURED, ArmPlan, Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers import balance
from planner.optimization.proposers.surveys import enrol

InStages = TwoStage | SeveralTreatments

MOST_STRATA = 20  # Of individuals: more add nothing that matters.
SMALLEST_STRATUM = 8  # Unless a size is stated. Smaller ones cost too many degrees of freedom.


def cluster_labels(problem: Problem, partition: Partition) -> Ints:
    """Give each unit's cluster. For individual randomization, all are in one."""
    if partition.cluster is None:
        return np.zeros(len(problem.population.eligible), np.int64)
    return partition.cluster


def eligible_sizes(problem: Problem, partition: Partition) -> Ints:
    return np.bincount(cluster_labels(problem, partition), problem.population.eligible).astype(int)


def count_taking_part(problem: Problem, partition: Partition) -> int:
    """Count the clusters that have a unit to treat."""
    return int((eligible_sizes(problem, partition) > 0).sum())


def in_whole_clusters(shares: Floats, clusters: int) -> Floats:
    return np.diff(np.round(np.cumsum(shares) * clusters), prepend=0) / clusters


def equal_shares(arms: int, clusters: int) -> Floats:
    return in_whole_clusters(np.full(arms, 1 / arms), clusters)


def assemble(problem: Problem, partition: Partition, plan: ArmPlan, search: Search) -> Candidate:
    if partition.cluster is None:
        design, survey = _on_individuals(problem, plan)
    else:
        rng = streams.ENROLMENT_AND_BALANCE.rng(search.seed)
        design, survey = _on_clusters(problem, partition.cluster, plan, rng)
    most = problem.limits.max_measured
    in_frame = Experiment(problem.population, design, survey).frame.sum()
    if survey.sizes is None and most is not None and most < in_frame:
        survey = replace(survey, sample=most)
    buffered = problem.stated.buffer is not None and partition.cluster is not None
    return Candidate(
        partition, design, survey, plan.labels, plan.proof, plan, measures_cores=buffered
    )


def with_totals_held(candidate: Candidate) -> Candidate:
    """Rounding the strata together is slow to forecast and hardly moves the error, so it waits."""
    design = candidate.design
    if not (isinstance(design, InStages) and isinstance(design.first, CompleteArms)):
        return candidate
    first = holding_totals(design.first.stratum, design.first.expected)
    if isinstance(first, CompleteArms):
        return candidate
    return replace(candidate, design=replace(design, first=first))


def _on_individuals(problem: Problem, plan: ArmPlan) -> tuple[InStages, Survey]:
    stratum = _strata_of_individuals(problem, plan)
    design = _declare(problem, stratum, problem.population.eligible, plan, first=None)
    sizes = plan.survey
    if sizes is not None and design.clusters > 1:
        sizes = np.maximum(FEWEST_MEASURED, sizes // design.clusters)
    return design, Survey(frame=problem.stated.measured, sizes=sizes)


def _strata_of_individuals(problem: Problem, plan: ArmPlan) -> Ints:
    stated = problem.stated
    units = len(problem.population.eligible)
    if stated.strata is not None:
        return stated.strata
    if not plan.stratified:
        return np.zeros(units, np.int64)
    size = stated.stratum_size or max(SMALLEST_STRATUM, int(np.ceil(units / MOST_STRATA)))
    return balance.build_strata(balance.features_of(problem, np.arange(units)), size)


def _on_clusters(
    problem: Problem, cluster: Ints, plan: ArmPlan, rng: np.random.Generator
) -> tuple[InStages, Survey]:
    population = problem.population
    sizes = np.bincount(cluster, population.eligible).astype(int)
    enrolled = sizes > 0
    members = None
    if plan.enrolled is not None and plan.enrolled < enrolled.sum():
        enrolled = enrol(sizes, plan.enrolled, rng)
        # A cluster with no one to treat is still measured, and so is a unit with no cluster.
        members = (enrolled | (sizes == 0))[cluster[population.key]] | (population.key < 0)
    first = None
    if len(plan.saturations) > 1:
        first = _first_stage(problem, cluster, plan, enrolled, rng)
    design = _declare(problem, cluster, population.eligible & enrolled[cluster], plan, first)
    return design, Survey(enrolled=members, frame=problem.stated.frame(cluster), sizes=plan.survey)


def _declare(
    problem: Problem, cluster: Ints, eligible: Bools, plan: ArmPlan, first: FirstStage | None
) -> InStages:
    stated = problem.stated
    complete = stated.second_stage != "bernoulli" and not plan.coins
    if problem.treatments:
        assert plan.mixes is not None
        return SeveralTreatments.declare(
            cluster,
            eligible,
            problem.treatments,
            plan.mixes,
            first,
            complete=complete,
            rounding=stated.rounding,
        )
    design = TwoStage.declare(
        cluster,
        eligible,
        plan.saturations,
        first,
        complete=complete,
        rounding=stated.rounding,
    )
    if stated.treated_counts is None:
        return design
    return replace(design, counts=stated.treated_counts[first_of_each(cluster)])


def _first_stage(
    problem: Problem, cluster: Ints, plan: ArmPlan, enrolled: Bools, rng: np.random.Generator
) -> FirstStage:
    inside = _strata_of_enrolled(problem, cluster, plan, enrolled)
    # Clusters that take no part form a last stratum, held in the first arm.
    stratum = np.full(len(enrolled), inside.max() + 1)
    stratum[enrolled] = inside
    idle = np.eye(len(plan.shares))[0]
    first: FirstStage
    if plan.bernoulli or problem.stated.hashed:  # So that a budget allows for the coins.
        first = IndependentArms(stratum, np.where(enrolled[:, None], plan.shares, idle))
    else:
        expected = _expected_clusters(inside, plan)
        if not enrolled.all():
            expected = np.vstack([expected, idle * (~enrolled).sum()])
        first = CompleteArms(stratum, expected)
        if problem.stated.arm_clusters or problem.stated.constrained is not None:
            first = holding_totals(stratum, expected)
    if problem.stated.constrained is None:
        return first
    features = balance.features_of(problem, cluster)
    features = (features - features[enrolled].mean(axis=0)) * enrolled[:, None]
    return balance.constrain(first, features, problem.stated.constrained, rng)


def _strata_of_enrolled(problem: Problem, cluster: Ints, plan: ArmPlan, enrolled: Bools) -> Ints:
    stated = problem.stated
    if stated.strata is not None:
        # A cluster that the planner made across strata goes with its first unit.
        return renumber(stated.strata[first_of_each(cluster)][enrolled])
    if not plan.stratified:
        return np.zeros(enrolled.sum(), np.int64)
    # Room for two clusters in the smallest arm, however the other arms' counts are rounded.
    needed = int(np.ceil(2 / plan.shares.min())) + len(plan.shares) - 2
    size = stated.stratum_size or max(SMALLEST_STRATUM, needed)
    return balance.build_strata(balance.features_of(problem, cluster)[enrolled], size)


def _expected_clusters(stratum: Ints, plan: ArmPlan) -> Floats:
    """Give strata x arms. Built strata get whole counts, if each can still have every arm."""
    totals = plan.shares * len(stratum)
    if plan.stratified and np.allclose(totals, totals.round()):
        whole = balance.whole_counts(stratum, totals.round().astype(int))
        if whole.all():
            return whole
    return np.outer(np.bincount(stratum), plan.shares)
