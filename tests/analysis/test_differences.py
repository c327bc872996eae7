"""Differences between subgroups' effects, and p-values adjusted for their number."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import planner
from planner.analysis.multiplicity import adjust_within, false_discovery
from tests.helpers import GLOBAL, TRIAL, quick

VILLAGE = np.repeat(np.arange(8), 4)
UNITS = pd.DataFrame(
    {"id": np.arange(32), "village": VILLAGE, "sex": ["f", "m"] * 16, "north": VILLAGE % 2}
)
RNG = np.random.default_rng(0)
UNTREATED = 20 + 3 * RNG.normal(size=8)[VILLAGE] + RNG.normal(size=32)
EFFECT = np.where(UNITS["sex"] == "f", 2.0, 0.5)


@cache
def plan(scale="difference"):
    study = planner.Study(
        units={"data": UNITS, "id": "id", "group": "village"},
        effects=[GLOBAL[0] | {"scale": scale}],
        design=TRIAL | {"strata": "none", "first_stage": "complete"},
        analysis={"estimator": "hajek", "variance": "cluster_hac"},
    )
    return quick(study)


def analysis(villages, by, effect=EFFECT, scale="difference"):
    treated = np.isin(VILLAGE, villages)
    data = UNITS.assign(treated=treated * 1, y=UNTREATED + effect * treated)
    schedule = planner.Schedule.from_frame(plan(scale), data)
    file = {"subgroups": [{"by": by}]}
    return planner.analyze(plan(scale), schedule, data, "y", analysis=file, sensitivity=False)


def test_a_difference_and_its_variance_are_unbiased_over_every_assignment():
    """The villages' shocks cancel between the sexes, which adding two variances would miss."""
    found = [analysis(villages, "sex").differences[0] for villages in combinations(range(8), 4)]
    estimates = np.array([each.estimate for each in found])
    assert (found[0].first, found[0].second) == ("rollout (sex=m)", "rollout (sex=f)")
    assert estimates.mean() == pytest.approx(-1.5, abs=1e-10)
    assert np.mean([each.std_error**2 for each in found]) == pytest.approx(estimates.var())


def test_within_clusters_it_is_the_t_test_on_their_own_differences():
    (difference,) = analysis((0, 1, 2, 5), "sex").differences
    treated = np.isin(range(8), (0, 1, 2, 5))
    y = (UNTREATED + EFFECT * treated[VILLAGE]).reshape(8, 2, 2).mean(axis=1)
    gaps = y[:, 1] - y[:, 0]
    assert difference.p_value == pytest.approx(
        stats.ttest_ind(gaps[treated], gaps[~treated]).pvalue
    )


def test_subgroups_of_separate_clusters_are_independent():
    found = analysis((0, 1, 2, 5), "north")
    _, south, north = found.effects
    (difference,) = found.differences
    assert difference.estimate == pytest.approx(north.estimate - south.estimate)
    assert difference.std_error == pytest.approx(np.hypot(north.std_error, south.std_error))
    assert min(north.df, south.df) < difference.df <= north.df + south.df


@pytest.mark.parametrize(("scale", "as_ratio"), [("relative", 1), ("efficacy", -1)])
def test_ratios_are_compared_by_their_ratio(scale, as_ratio):
    found = analysis((0, 1, 2, 5), "sex", scale=scale)
    _, women, men = found.effects
    (ratio,) = found.differences
    expected = (1 + as_ratio * men.estimate) / (1 + as_ratio * women.estimate)
    assert (ratio.scale, ratio.estimate) == ("ratio", pytest.approx(expected))
    assert ratio.ci_low < ratio.estimate < ratio.ci_high
    assert ratio.ci_low * ratio.ci_high == pytest.approx(expected**2)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_false_discovery_rates_are_scipys_and_pass_over_gaps(p_values):
    adjusted = false_discovery(np.array([np.nan, *p_values]))
    assert np.isnan(adjusted[0])
    np.testing.assert_allclose(adjusted[1:], stats.false_discovery_control(p_values))


def test_each_family_is_adjusted_alone():
    adjusted = adjust_within([0.01, 0.04, 0.03, 0.02], ["a", "a", "b", "a"])
    assert [each.holm for each in adjusted] == pytest.approx([0.03, 0.04, 0.03, 0.04])
    assert [each.false_discovery for each in adjusted] == pytest.approx([0.03, 0.04, 0.03, 0.03])
