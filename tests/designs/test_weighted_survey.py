"""A survey by classes: its quotas, its weights and its thinning, against brute force."""

from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.designs.experiment import Experiment, Survey
from planner.designs.lottery import simulated
from planner.designs.quotas import quotas
from planner.designs.subsample import independent_part
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.estimation.procedure import Procedure
from planner.population.population import Population
from tests.brute import HALVES, Recipe
from tests.helpers import make_effect, path_network

# A path through four villages of two. Enclosed units are in class 2, and the others in class 0.
DESIGN = Recipe((0, 0, 1, 1, 2, 2, 3, 3), (0.0, 1.0), HALVES).design
PEOPLE = Population(path_network(8), DESIGN.eligible)
CLASSES = np.tile(np.array([0, 2], np.int8), (8, 2, 2, 1))
EXPERIMENT = Experiment(PEOPLE, DESIGN, Survey(sample=4, classes=CLASSES))


def enclosed(treated):
    return np.array([len(set(treated[max(unit - 1, 0) : unit + 2])) == 1 for unit in range(8)])


@pytest.mark.parametrize("seed", range(12))
def test_quotas_have_the_least_variance_of_any_that_keep_the_floor(seed):
    rng = np.random.default_rng(seed)
    present = rng.integers(1, 14, 3)
    sample = int(rng.integers(4, present.sum() + 1))
    fewest = -(-present * sample // (4 * present.sum()))
    options = [
        counts
        for counts in product(*map(range, fewest, present + 1))
        if sum(counts) == sample  # Every way to share the sample out.
    ]
    least = min(sum(present**2 * [1, 2, 4] / counts) for counts in options)
    (found,) = quotas(present[None] * 1.0, sample)
    assert tuple(found) in options
    assert sum(present**2 * [1, 2, 4] / found) == pytest.approx(least)


def test_a_class_of_little_weight_keeps_a_quarter_of_the_overall_rate():
    present = np.array([[800.0] + [0] * 11 + [200]])
    assert quotas(present, 100)[0, [0, 1, -1]].tolist() == [20, 0, 80]


def test_horvitz_thompson_is_unbiased_over_every_assignment_and_sample():
    base = np.random.default_rng(0).normal(3, 1, 8)

    def outcome(treated):
        neighbors = np.convolve(treated, [1, 0, 1], "same")
        return base * (1 + treated) + neighbors**2

    estimand = Estimand(make_effect(name="effect", kind="global"), EXPERIMENT)
    estimator = Procedure(estimand, Method("horvitz_thompson")).estimator
    listing, expected = DESIGN.enumerate(), 0.0
    for place, chance in enumerate(listing.chances):
        draw = listing.draws[[place]]
        treated = draw.treated[0] * 1
        cells = EXPERIMENT.survey_cells(draw)
        assert (cells.cell[0] == 2 * enclosed(treated)).all()
        ways = [
            combinations(np.flatnonzero(cells.cell[0] == cell), int(cells.sampled[0, cell]))
            for cell in (0, 2)
        ]
        estimates = []
        for low, high in product(*ways):
            surveyed = EXPERIMENT.measuring(draw, np.isin(np.arange(8), low + high)[None])
            estimates.append(estimator.weigh(surveyed).estimates(outcome(treated)[None, None]))
        expected += chance * np.mean(estimates)
    assert expected == pytest.approx((outcome(np.ones(8)) - outcome(np.zeros(8))).mean())


def test_a_units_weight_is_the_inverse_of_its_chance_of_being_drawn():
    draws = EXPERIMENT.draw(simulated(np.random.default_rng(0), 20_000))
    assert ((draws.sampling > 0).sum(axis=1) == 4).all()
    assert len(np.unique(draws.sampling)) > 3
    for treated in (True, False):
        weights = np.average(draws.sampling, axis=0, weights=draws.treated == treated)
        assert_allclose(weights, 1, atol=0.06)


def test_thinning_keeps_a_unit_as_often_whether_or_not_it_is_enclosed():
    rng = np.random.default_rng(0)
    draws = EXPERIMENT.draw(simulated(rng, 6000))
    kept = np.array([independent_part(EXPERIMENT, draws[[row]], rng) for row in range(6000)])
    inside = np.array([enclosed(treated) for treated in draws.treated])
    measured = draws.sampling > 0
    assert not (kept & ~measured).any()
    assert measured[inside].mean() > 1.5 * measured[~inside].mean()
    assert_allclose([kept[inside].mean(), kept[~inside].mean()], 0.25 * 4 / 8, atol=0.008)
