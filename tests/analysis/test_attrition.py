"""Attrition's table and test, Lee bounds, and the check of assigned counts."""

from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, stats

import planner
from planner.analysis.chance import check_counts
from planner.analysis.estimates import estimate_effect
from planner.analysis.lee import lee_bounds
from planner.analysis.observed import Observed
from planner.analysis.response import response_test
from planner.analysis.trial import Realization
from planner.designs.experiment import Experiment, Survey
from planner.effects.method import Method
from planner.estimation.trimming import allowing_for_skew, reach_of_bounds
from planner.population.network import Network
from planner.population.population import Population
from tests.brute import RECIPES, Recipe, two_stage_draws
from tests.helpers import path_network, procedure, quick, village_study


def bounds_of(found, draw, outcome):
    observed = Observed("y", outcome[None], found.experiment, draw)
    return lee_bounds(estimate_effect(found, observed, relative=False))


def extreme_means(values, weights, mass):
    """Give the least and the greatest mean of any part that weighs `mass`, by a linear program."""
    limits = np.column_stack([0 * weights, weights])
    return [
        sign
        * optimize.linprog(
            sign * values, A_eq=[np.ones(len(values))], b_eq=[mass], bounds=limits
        ).fun
        / mass
        for sign in (1, -1)
    ]


@pytest.mark.parametrize("ties", [False, True])
def test_the_bounds_are_the_extremes_over_who_would_always_respond(ties):
    recipe = RECIPES["cluster trial, Bernoulli"]
    found = procedure(recipe.design, path_network(9), Method("hajek"), kind="global")
    rng = np.random.default_rng(0)
    seen_with = recipe.draws.treated @ (path_network(9).ties.toarray() + np.eye(9))
    exposed = np.stack([seen_with == seen_with.max(axis=0), seen_with == 0], axis=1)
    chances = np.einsum("d,dsu->su", recipe.chances, exposed)
    checked = 0
    for place, sides in enumerate(exposed):
        outcome = 1.0 * rng.integers(0, 3, 9) if ties else rng.normal(size=9)
        outcome[rng.choice(9, 2)] = np.nan
        seen = ~np.isnan(outcome)
        if not sides[:, seen].any(axis=1).all():
            continue
        weights = sides / chances
        weights = (weights / weights.sum(axis=1, keepdims=True))[:, seen]
        fewer = weights.sum(axis=1).min()
        added, subtracted = (extreme_means(outcome[seen], side, fewer) for side in weights)
        result = bounds_of(found, recipe.draws[[place]], outcome)
        assert result.bounds == pytest.approx((added[0] - subtracted[1], added[1] - subtracted[0]))
        checked += result.bounds[0] < result.bounds[1]
    assert checked >= 4


def test_on_average_outcomes_the_bounds_hold_the_effect_and_can_reach_it():
    """Each of six kinds of unit is there twice, once on each side, so nothing is left to chance."""
    untreated, treated = np.array([1.0, 4, 2, 8, 5, 7]), np.array([3.0, 9, 2, 6, 11, 7])
    found = procedure(Recipe((0,) * 12, (0.5,)).design, Network.empty(12), kind="direct")
    draw = two_stage_draws(np.zeros((1, 1), int), np.arange(12)[None] < 6)
    reached = set()
    for always in map(list, combinations(range(6), 4)):
        only_always = np.where(np.isin(range(6), always), untreated, np.nan)
        lower, upper = bounds_of(found, draw, np.r_[treated, only_always]).bounds
        truth = (treated - untreated)[always].mean()
        assert lower - 1e-9 <= truth <= upper + 1e-9
        reached |= {
            end for end, at in (("lower", lower), ("upper", upper)) if np.isclose(at, truth)
        }
    assert reached == {"lower", "upper"}


def two_arms(size, clusters=None):
    rng = np.random.default_rng(1)
    treated = np.arange(size) < size // 2
    outcome = np.where(rng.random(size) < 0.7 + 0.2 * treated, rng.normal(5 + treated), np.nan)
    if clusters is None:
        recipe, arms = Recipe((0,) * size, (0.5,)), [0]
    else:
        recipe = Recipe(tuple(np.arange(size) * clusters // size), (0.0, 1.0), (0.5, 0.5))
        arms = 1 * (np.arange(clusters) < clusters // 2)
    return recipe.design, two_stage_draws(np.array([arms]), treated[None]), outcome


def test_among_individuals_the_error_is_that_of_lees_formula():
    design, draw, outcome = two_arms(2000)
    result = bounds_of(procedure(design, Network.empty(2000), kind="direct"), draw, outcome)
    treated, control = (side[~np.isnan(side)] for side in np.split(outcome, 2))
    kept = np.sort(treated)[-len(control) :]
    of_trimming = 1 / len(treated) + 1 / len(control) - 2 / 1000
    of_trimming += (len(treated) - len(control)) / (len(treated) * len(control))
    variance = (kept.var() + control.var()) / len(control) + (
        kept[0] - kept.mean()
    ) ** 2 * of_trimming
    assert result.bounds[1] == pytest.approx(kept.mean() - control.mean())
    assert result.interval[1] - result.bounds[1] == pytest.approx(1.645 * variance**0.5, rel=0.005)


def test_copies_within_a_cluster_do_not_narrow_the_interval():
    design, draw, outcome = two_arms(40, clusters=40)
    single = bounds_of(procedure(design, Network.empty(40), kind="global"), draw, outcome)
    design, draw, _ = two_arms(200, clusters=40)
    found = procedure(design, Network.empty(200), kind="global")
    assert bounds_of(found, draw, outcome.repeat(5)).interval == pytest.approx(single.interval)


def test_a_lift_is_bounded_on_its_own_scale():
    design, draw, outcome = two_arms(200)
    difference, lift = (
        bounds_of(
            procedure(design, Network.empty(200), kind="direct", reported_as=it), draw, outcome
        )
        for it in ("difference", "relative")
    )
    assert lift.bounds == pytest.approx(np.array(difference.bounds) / np.nanmean(outcome[100:]))
    assert difference.unadjusted == pytest.approx(
        np.nanmean(outcome[:100]) - np.nanmean(outcome[100:])
    )
    assert lift.interval[0] < lift.bounds[0] < lift.bounds[1] < lift.interval[1]


def test_the_interval_goes_from_two_sided_to_one_sided_as_the_bounds_part():
    assert reach_of_bounds(0, 1, np.inf) == pytest.approx(stats.norm.ppf(0.975))
    assert reach_of_bounds(500, 1, 7) == pytest.approx(stats.t.ppf(0.95, 7))
    reach = reach_of_bounds(1, 2, np.inf)
    assert stats.norm.cdf(reach + 0.5) - stats.norm.cdf(-reach) == pytest.approx(0.95)


def test_one_end_of_the_interval_reaches_farther_toward_a_long_tail():
    samples = np.random.default_rng(0).lognormal(0, 0.8, (4000, 100))
    terms = samples - samples.mean(axis=1, keepdims=True)
    needed = (np.exp(0.32) - samples.mean(axis=1)) / stats.sem(samples, axis=1)
    reach = np.array([allowing_for_skew(1.66, each, 99) for each in terms])
    assert (needed > reach).mean() < 0.07 < 0.08 < (needed > 1.66).mean()
    assert allowing_for_skew(1.66, -terms[0], 99) == 1.66
    assert reach.max() == pytest.approx(stats.t.ppf(0.975, 99))


@pytest.mark.parametrize(
    "name", ["cluster trial, Bernoulli", "individuals in strata", "pure control"]
)
def test_the_test_of_attrition_is_exact(name):
    recipe = RECIPES[name]
    experiment = Experiment(
        Population(Network.empty(recipe.size), recipe.design.eligible), recipe.design
    )
    outcome = np.where(np.isin(range(recipe.size), (0, 1, 2, 5)), np.nan, 1)[None]
    p_values = np.array(
        [
            response_test(Observed("y", outcome, experiment, recipe.draws[[place]]), 0).p_value
            for place in range(len(recipe.chances))
        ]
    )
    assert p_values.min() < 0.5
    for level in p_values:
        assert recipe.chances @ (p_values <= level + 1e-9) == pytest.approx(level)


def test_one_lost_village_is_no_evidence_but_one_lost_unit_in_each_is():
    design, draw, _ = two_arms(400, clusters=20)
    experiment = Experiment(Population(Network.empty(400), design.eligible), design)
    unit = np.arange(400)

    def p_value(lost, experiment=experiment, draw=draw):
        return response_test(
            Observed("y", np.where(lost, np.nan, 1)[None], experiment, draw), 0
        ).p_value

    assert p_value(unit < 20) > 0.4  # A chi-squared test of units would give 0.00001.
    assert p_value((unit < 200) & (unit % 20 == 0)) < 0.01
    # Twice as many are missing where twice as many are asked.
    surveyed = Experiment(
        experiment.population, design, Survey(sizes=np.array([[10, 10], [20, 20]]))
    )
    asked = surveyed.measuring(draw, ((unit < 200) | (unit % 20 < 10))[None])
    assert p_value(unit % 2 == 0, surveyed, asked) > 0.05


def test_counts_left_to_coins_get_the_binomial_test():
    design = Recipe((0,) * 1000, (0.5,), complete=False).design
    experiment = Experiment(Population(Network.empty(1000), design.eligible), design)
    run = Realization(
        experiment, two_stage_draws(np.zeros((1, 1), int), np.arange(1000)[None] < 460)
    )
    (count,) = check_counts(run, from_data=False).counts
    assert (count.found, count.expected) == (460, 500)
    assert count.p_value == pytest.approx(stats.binomtest(460, 1000).pvalue)
    assert check_counts(run, from_data=True).p_value is None


@pytest.mark.manual
def test_an_analysis_reports_attrition_bounds_and_counts():
    effects = [
        {"name": "total", "kind": "total", "saturation": 0.5},
        {"name": "trend", "kind": "slope"},
    ]
    design = {"clusters": "village", "saturations": [0, 0.5], "arm_shares": [0.5, 0.5]}
    plan = quick(village_study(effects=effects, design=design))
    schedule = planner.randomize(plan, "seed")
    data = planner.simulate_endline(plan, schedule)
    frame = schedule.to_frame()
    whole = planner.analyze(plan, schedule, data, "outcome")
    assert whole.attrition == ()
    assert [(it.found, it.expected) for it in whole.assigned_counts.counts] == [
        (12, 12),
        (0, 0),
        (12, 12),
        (48, 48),
    ]
    assert "The assigned counts are those that the design fixes." in str(whole)

    lost = frame.loc[frame["treated"] == 1, "id"].iloc[::2]
    gaps = data[~data["id"].isin(lost)]
    analysis = planner.analyze(plan, schedule, gaps, "outcome")
    (attrition,) = analysis.attrition
    assert [(row.group, row.due, row.missing) for row in attrition.groups] == [
        ("all at saturation 0", 96, 0),
        ("untreated at saturation 0.5", 48, 0),
        ("treated at saturation 0.5", 48, 24),
    ]
    assert attrition.p_value == 0.001
    total, trend = attrition.lee_bounds
    assert total.ci_low < total.lower < analysis.effects[0].estimate < total.upper < total.ci_high
    assert total.lower < total.unadjusted < total.upper
    assert total.trimmed == pytest.approx(0.5)
    assert "slope" in trend.refusal
    assert "trend has no Lee bounds" in analysis.report()
    assert planner.analyze(plan, schedule, gaps[::-1], "outcome").attrition == analysis.attrition
