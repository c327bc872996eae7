"""Whom to enrol and measure, chosen before the draw."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planner import streams
from planner.arrays import Bools, Ints, positions_within
from planner.designs.costs import bill
from planner.designs.experiment import Experiment, Survey
from planner.optimization.candidate import Candidate
from planner.optimization.effort import Search
from planner.optimization.problem import Problem


def enrol(sizes: Ints, count: int, rng: np.random.Generator) -> Bools:
    """Mark a systematic random sample of clusters, spread over the range of their sizes."""
    order = np.lexsort((rng.random(len(sizes)), sizes))
    order = order[sizes[order] > 0]
    chosen = np.zeros(len(sizes), bool)
    chosen[order[((np.arange(count) + rng.random()) * len(order) / count).astype(int)]] = True
    return chosen


def core(experiment: Experiment, count: int, rng: np.random.Generator) -> Bools:
    """Mark the units deepest inside their clusters, taking from each cluster in proportion."""
    network = experiment.population.network
    cluster = experiment.design.require_arms("Measuring cluster cores").cluster
    inside = network.within(cluster, np.ones(network.size), share=True) + (network.degree == 0)
    units = np.flatnonzero(experiment.frame)
    home = experiment.home[units]
    order = np.lexsort((rng.random(len(units)), -inside[units].round(9), home))
    sizes = np.bincount(home)
    depth = (positions_within(sizes) + 0.5) / sizes[home[order]]
    chosen = np.zeros(network.size, bool)
    chosen[units[order[np.argsort(depth, kind="stable")[:count]]]] = True
    return chosen


class SurveyChoices:
    """Gives each candidate in every survey that is left open, in its place.

    Where a sample is taken and spillover crosses clusters, the clusters' cores can be measured
    instead, at no greater cost.
    """

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        rng = streams.CLUSTER_CORES.rng(search.seed)
        for candidate in leaders:
            experiment = candidate.on(problem.population)
            if problem.stated.measure == "random" or not _has_cores(experiment):
                yield candidate
                continue
            count = int(bill(experiment, problem.costs).measured)
            yield replace(
                candidate,
                survey=Survey(candidate.survey.enrolled, core(experiment, count, rng)),
                labels=(*candidate.labels, "measuring cluster cores"),
                measures_cores=True,
            )
            if problem.stated.measure != "core":
                yield replace(candidate, labels=(*candidate.labels, "measuring a random sample"))


def _has_cores(experiment: Experiment) -> bool:
    survey = experiment.survey
    sampled = survey.sample is not None or survey.sizes is not None
    possible = experiment.design.clustered and not experiment.population.network.bipartite
    return sampled and possible and experiment.crossing
