"""Whom to enrol and measure, chosen before the draw."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planner import streams
from planner.arrays import Bools, Ints, positions_within
from planner.designs.experiment import Experiment, Survey
from planner.optimization.candidate import Candidate
from planner.optimization.effort import Search
from planner.optimization.limits import bill_of
from planner.optimization.problem import Problem
from planner.optimization.proposers.survey_classes import survey_classes

WORTH_WEIGHTING = 0.9  # Of a simple sample's variance. A smaller gain is not worth the fieldwork.
SHARE_OF_DRAWS = 1 / 4  # Of a forecast's. A class spans a factor of two, so rough figures will do.
ROUNDING = 1e-6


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
    """Gives each candidate that takes a sample in every survey that is left open, in its place."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        measure = problem.stated.measure
        for candidate in leaders:
            if measure == "core" and _has_cores(candidate.on(problem.population)):
                yield _with_cores(problem, candidate, search)
            elif (weighted := _weighted(problem, candidate, search)) is None:
                yield candidate
            else:
                yield weighted
                if measure is None:
                    labels = (*candidate.labels, "measuring a random sample")
                    yield replace(candidate, labels=labels)


def surveyed_like(
    leader: Candidate, problem: Problem, candidate: Candidate, search: Search
) -> Candidate:
    """Give a candidate the kind of survey that a leader has."""
    if leader.survey.classes is None and problem.stated.measure is None:
        return candidate
    return next(SurveyChoices().propose(problem, [candidate], search))


def _has_cores(experiment: Experiment) -> bool:
    possible = experiment.design.clustered and not experiment.population.network.bipartite
    return experiment.survey.is_sample and possible and experiment.crossing


def _sample_size(problem: Problem, candidate: Candidate) -> int:
    return int(bill_of(problem, candidate).measured + ROUNDING)


def _with_cores(problem: Problem, candidate: Candidate, search: Search) -> Candidate:
    rng = streams.CLUSTER_CORES.rng(search.seed)
    cores = core(candidate.on(problem.population), _sample_size(problem, candidate), rng)
    return replace(
        candidate,
        survey=Survey(candidate.survey.enrolled, cores),
        labels=(*candidate.labels, "measuring cluster cores"),
        measures_cores=True,
    )


def _weighted(problem: Problem, candidate: Candidate, search: Search) -> Candidate | None:
    """Give the candidate with a weighted sample of the same size, if that is asked for or pays."""
    stated = problem.stated
    asked = stated.measure == "weighted"
    # A test of spillover could use only a part of a weighted sample.
    is_open = stated.measure is None and stated.survey_sizes is None and not problem.tests_spillover
    if not (candidate.survey.is_sample and (asked or is_open)):
        return None
    sample = _sample_size(problem, candidate)
    draws = search.effort.draws_on(problem.population.size, SHARE_OF_DRAWS)
    rng = streams.SURVEY_CLASSES.rng(search.seed)
    classes, left = survey_classes(problem, candidate.on(problem.population), sample, draws, rng)
    if left > WORTH_WEIGHTING and not asked:
        return None
    return replace(
        candidate,
        survey=replace(candidate.survey, sizes=None, sample=sample, classes=classes),
        labels=(*candidate.labels, "measuring a weighted sample"),
    )
