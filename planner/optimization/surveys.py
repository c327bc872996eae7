"""Whom to enrol and measure, chosen before the draw."""

from dataclasses import replace

import numpy as np

from planner.arrays import Bools, Ints, positions_within
from planner.designs.experiment import Experiment, Survey
from planner.optimization.costs import bill
from planner.optimization.problem import Candidate, Problem


def enrol(sizes: Ints, count: int, rng: np.random.Generator) -> Bools:
    """Mark a systematic random sample of clusters, spread over the range of their sizes."""
    order = np.lexsort((rng.random(len(sizes)), sizes))
    order = order[sizes[order] > 0]
    chosen = np.zeros(len(sizes), bool)
    chosen[order[((np.arange(count) + rng.random()) * len(order) / count).astype(int)]] = True
    return chosen


def core(experiment: Experiment, count: int, rng: np.random.Generator) -> Bools:
    """Mark the units deepest inside their clusters, taking from each cluster in proportion."""
    network, cluster = experiment.population.network, experiment.design.cluster
    inside = network.within(cluster, np.ones(network.size), share=True) + (network.degree == 0)
    units = np.flatnonzero(experiment.frame)
    home = experiment.home[units]
    order = np.lexsort((rng.random(len(units)), -inside[units].round(9), home))
    sizes = np.bincount(home)
    depth = (positions_within(sizes) + 0.5) / sizes[home[order]]
    chosen = np.zeros(network.size, bool)
    chosen[units[order[np.argsort(depth, kind="stable")[:count]]]] = True
    return chosen


def with_buffers(
    problem: Problem, candidate: Candidate, rng: np.random.Generator
) -> list[Candidate]:
    """Offer to measure cluster cores in place of a random sample, at no greater cost."""
    survey, choice = candidate.survey, problem.stated.measure
    experiment = Experiment(problem.population, candidate.design, survey)
    sampled = survey.sample is not None or survey.sizes is not None
    possible = candidate.design.clustered and not problem.population.network.bipartite
    if choice == "random" or not (sampled and possible and experiment.crossing):
        return [candidate]
    count = int(bill(experiment, problem.costs).measured)
    buffered = Survey(survey.enrolled, core(experiment, count, rng))
    notes = [
        ", ".join(filter(None, [candidate.note, f"measuring {whom}"]))
        for whom in ("cluster cores", "a random sample")
    ]
    variants = [
        replace(candidate, survey=buffered, note=notes[0], measures_cores=True),
        replace(candidate, note=notes[1]),
    ]
    return variants[:1] if choice == "core" else variants
