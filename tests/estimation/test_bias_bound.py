"""The interval under a stated bound on spillover."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from planner.designs.lottery import simulated
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.bias_bound import largest_bias, widening
from planner.population.generators import random_ties
from tests.brute import HALVES, Recipe, two_stage_draws
from tests.estimation.test_redraw import choosing
from tests.helpers import path_network, procedure

BOUND = 2.0
CLUSTER = np.repeat(np.arange(8), [2, 3, 1, 4, 2, 2, 3, 3])
DESIGN = Recipe(tuple(CLUSTER), (0.0, 1.0), HALVES).design
DRAWS = two_stage_draws(choosing(8, 4), choosing(8, 4)[:, CLUSTER] == 1)
NETWORK = path_network(20)
TIES = NETWORK.ties.toarray()
COUNT = DRAWS.treated @ TIES
SHARE = COUNT / TIES.sum(axis=1)
# Each is zero with no one treated, and averages one with everyone treated.
DOSES = [SHARE, SHARE**2, 1 - (1 - SHARE) ** 2, SHARE > 0.75, SHARE > 0, COUNT * 20 / TIES.sum()]
UNTREATED = np.random.default_rng(0).normal(0, 0.3, 20)


def built(estimator="difference", bound=BOUND, variance=None):
    method = Method(estimator, variance=variance, max_spillover=bound)
    return procedure(DESIGN, NETWORK, method, kind="global")


def inferred(found, dose=SHARE):
    outcomes = UNTREATED + DRAWS.treated + BOUND * dose
    return found.infer(found.estimator.weigh(DRAWS), outcomes[:, None])


def test_the_bias_is_the_most_that_any_shape_is_missed_by_in_that_draw():
    by_hand = [
        max(abs(dose[row, z].mean() - dose[row, ~z].mean() - 1) for dose in DOSES)
        for row, z in enumerate(DRAWS.treated)
    ]
    estimator = built().estimator
    bias = largest_bias(estimator, estimator.weigh(DRAWS), BOUND)
    assert_allclose(bias[:, 0], BOUND * np.array(by_hand))


def test_the_bias_allows_for_spillover_that_waits_for_every_neighbor():
    """With few clusters treated, that shape is missed by far more than any other."""
    rng, cluster = np.random.default_rng(0), np.arange(300) // 30
    network = random_ties(300, 16, rng, cluster, 0.93)
    design = Recipe(tuple(cluster), (0.0, 1.0), (0.9, 0.1)).design
    estimator = procedure(design, network, Method("difference"), kind="global").estimator
    draws = design.draw(simulated(rng, 5))
    surrounded = ~draws.treated @ network.ties == 0
    by_hand = [1 - all_of[z].mean() for all_of, z in zip(surrounded, draws.treated, strict=True)]
    assert_allclose(largest_bias(estimator, estimator.weigh(draws), 1)[:, 0], by_hand)


@pytest.mark.parametrize("ratio", [0, 0.3, 1, 2.5, 6, 40])
def test_the_critical_value_is_the_folded_normals(ratio):
    extra = widening(np.array([3.0 * ratio]), np.array([3.0])).item()
    critical = stats.norm.ppf(0.975) + extra / 3
    assert stats.norm.cdf(critical - ratio) - stats.norm.cdf(-critical - ratio) == pytest.approx(
        0.95
    )


def test_with_no_noise_each_end_gains_the_whole_bias():
    assert_allclose(widening(np.array([0.7, 0]), np.zeros(2)), [0.7, 0])


@pytest.mark.parametrize("variance", ["cluster_hac", "redraw"])
def test_the_widened_interval_covers_in_every_shape_where_the_plain_one_does_not(variance):
    def coverage(found, dose):
        _, _, low, high = inferred(found, dose).interval()
        return np.mean((low <= 1 + BOUND) & (high >= 1 + BOUND))

    plain, widened = (built(bound=bound, variance=variance) for bound in (None, BOUND))
    assert min(coverage(widened, dose) for dose in DOSES) >= 0.95
    assert min(coverage(plain, dose) for dose in DOSES) < 0.9


@pytest.mark.parametrize("variance", ["cluster_hac", "redraw"])
def test_the_test_agrees_with_the_widened_interval(variance):
    inference = inferred(built(variance=variance))
    _, _, low, high = inference.interval()
    for null in np.linspace(-2, 7, 19):
        outside = (null < low) | (null > high)
        assert (outside == (inference.p_value_at(null, "both") <= 0.05)).all()


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_a_one_sided_test_allows_for_the_whole_bias(side, sign):
    plain, widened = inferred(built(bound=None)), inferred(built())
    statistic = (sign * (plain.estimate - 2) - widened.bias) / plain.std_error
    assert_allclose(widened.p_value_at(2, side), stats.t.sf(statistic, plain.df))


def test_an_estimate_that_is_valid_by_design_is_not_widened():
    plain, bounded = (inferred(built("hajek", bound)) for bound in (None, BOUND))
    assert_allclose(bounded.half_width, plain.half_width)


def test_the_bound_is_said_and_does_not_carry_over_to_a_lift():
    assert built().assumes.endswith("is alike for all units, and is at most 2")
    with pytest.raises(IdentificationError, match="do not carry over"):
        built().as_reported(ratio=False, relative=True)
