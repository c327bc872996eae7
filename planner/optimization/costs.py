"""What an experiment costs, and whether it keeps to the limits."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats
from planner.designs.experiment import Experiment
from planner.designs.first_stage import IndependentArms
from planner.designs.two_stage import Design
from planner.optimization.problem import Candidate, Costs, Problem

MARGIN = 3  # Standard deviations of the cost over draws that the budget must leave room for.


@dataclass(frozen=True)
class Bill:
    """Expected counts and cost."""

    visited: int
    treated: float
    measured: float
    cost: float
    high: float  # What almost no draw exceeds.


def bill(experiment: Experiment, costs: Costs) -> Bill:
    design = experiment.design
    treated, measured = design.rates * design.sizes[:, None], _measured(experiment)
    chances = design.first.probabilities
    by_arm = costs.treated * treated + costs.measured * measured
    visited = clusters_visited(experiment)
    cost = costs.cluster * visited + float((chances * by_arm).sum())
    spread = by_arm - (chances * by_arm).sum(axis=1, keepdims=True)
    variance = float((chances * spread**2).sum())
    if not isinstance(design.first, IndependentArms):
        variance = _under_fixed_counts(design, spread)
    if design.counts is None:
        within = treated * (1 - design.rates)
    else:
        within = (design.counts % 1) * (1 - design.counts % 1)
    # With survey sizes by treatment, one more unit treated can mean one more measured.
    each = costs.treated + costs.measured * (experiment.survey.sizes is not None)
    variance += float((chances * within).sum()) * each**2
    high = cost + MARGIN * float(np.sqrt(variance))
    return Bill(
        visited, float((chances * treated).sum()), float((chances * measured).sum()), cost, high
    )


def _under_fixed_counts(design: Design, spread: Floats) -> float:
    """Only differences between the clusters of a stratum, and its rounding, make the cost vary."""
    stratum, chances = design.first.stratum, design.first.probabilities
    sizes = np.bincount(stratum)
    means = np.column_stack([np.bincount(stratum, column) / sizes for column in spread.T])
    between = (
        chances * (spread - means[stratum]) ** 2 * (sizes / np.maximum(sizes - 1, 1))[stratum, None]
    )
    expected = np.column_stack([np.bincount(stratum, column) for column in chances.T])
    rounded = (np.abs(expected - expected.round()) > 1e-6).any(axis=1)
    return float(between.sum() + (rounded * np.ptp(means, axis=1) ** 2).sum() / 4)


def _measured(experiment: Experiment) -> Floats:
    """Give the expected number measured, as clusters x arms."""
    design, survey = experiment.design, experiment.survey
    present = np.bincount(experiment.home, experiment.frame, design.clusters)[:, None]
    if survey.sizes is None:
        share = 1 if survey.sample is None else min(1, survey.sample / present.sum())
        return np.tile(present * share, (1, len(design.saturations)))
    treatable = experiment.population.own_treatment(design.eligible) & experiment.frame
    treated = design.rates * np.bincount(experiment.home, treatable, design.clusters)[:, None]
    untreated, treated = (
        np.minimum(present - treated, survey.sizes[:, 0]),
        np.minimum(treated, survey.sizes[:, 1]),
    )
    return untreated + treated


def clusters_visited(experiment: Experiment) -> int:
    """Count the clusters enrolled; individual randomization visits every group."""
    design, group = experiment.design, experiment.population.treatment_group
    if not design.clustered and group is not None and design.clusters <= group.max():
        return len(np.unique(group[design.eligible]))
    return int((design.sizes > 0).sum())


def breach(problem: Problem, candidate: Candidate) -> str | None:
    """Name the limit that a candidate breaks, if any.

    The default limits on clusters shape the partition search, and bind nothing else.
    """
    limits, design, partition = problem.limits, candidate.design, candidate.partition
    found = bill(Experiment(problem.population, design, candidate.survey), problem.costs)

    if partition.cluster is not None:
        largest = np.bincount(partition.cluster).max() / len(partition.cluster)
        if "max_cluster_share" in limits.stated and largest > limits.max_cluster_share + 1e-12:
            return (
                f"its largest cluster holds {largest:.1%} of the units (limits.max_cluster_share)"
            )
    count = found.visited if partition.cluster is not None else design.sizes.sum()
    if "min_clusters" in limits.stated and count < limits.min_clusters:
        return f"it has {count} clusters (limits.min_clusters)"
    if "max_arms" in limits.stated and len(design.saturations) > limits.max_arms:
        return f"it has {len(design.saturations)} arms (limits.max_arms)"
    share = found.treated / problem.population.eligible.sum()
    if limits.max_treated_share is not None and share > limits.max_treated_share + 1e-9:
        return f"it treats {share:.1%} of the eligible units (limits.max_treated_share)"
    if limits.max_measured is not None and found.measured > limits.max_measured + 1e-6:
        return f"it measures {found.measured:,.0f} units (limits.max_measured)"
    if limits.budget is not None and found.high > limits.budget * (1 + 1e-12):
        return f"it can cost {found.high:,.0f} (limits.budget)"
    return None
