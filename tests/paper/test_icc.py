"""The observed ICC, against the analysis of variance written out in full."""

import itertools

import numpy as np
import pytest
from scipy import stats

from planner.analysis.icc import _components, icc_net_of
from tests.paper.icc_coverage import figures
from tests.referee import icc as referee

SIZES = [3, 7, 4, 9, 2, 6, 5, 8]
VILLAGE = np.repeat(np.arange(len(SIZES)), SIZES)
ARMS = np.eye(2)[VILLAGE % 2]


def outcome(seed=0):
    return referee.normal(np.random.default_rng(seed), VILLAGE, 0.5)


def test_it_is_the_usual_estimate_for_arms_of_unequal_clusters():
    y, sizes, arm = outcome(), np.array(SIZES), np.arange(len(SIZES)) % 2
    means = np.bincount(VILLAGE, y) / sizes
    arm_sizes = np.bincount(arm, sizes)
    arm_means = np.bincount(VILLAGE % 2, y) / arm_sizes
    between = (sizes * (means - arm_means[arm]) ** 2).sum() / (len(sizes) - 2)
    within = ((y - means[VILLAGE]) ** 2).sum() / (len(y) - len(sizes))
    size = (len(y) - (np.bincount(arm, sizes**2) / arm_sizes).sum()) / (len(sizes) - 2)
    ratios = between / within / np.array([1, *stats.f.ppf([0.975, 0.025], 6, len(y) - 8)])
    estimate, low, high = (ratios - 1) / (ratios - 1 + size)
    found = icc_net_of(ARMS, 1e6 + y + 50 * ARMS[:, 1], VILLAGE, "y")
    assert 0 < found.estimate == pytest.approx(estimate)
    assert found.ci_low <= max(low, 0) + 1e-8 and high - 1e-8 <= found.ci_high < 1


def test_the_components_are_unbiased_over_every_outcome():
    """Three villages have effects of 2 or -2, and seven units errors of 1 or -1."""
    village = np.array([0, 0, 1, 1, 1, 2, 2])
    treatment = np.column_stack([np.ones(7), [0, 0, 1, 0, 1, 1, 0], [0, 0, 0.5, 1, 0.2, 0, 1]])
    found = []
    for signs in map(np.array, itertools.product([-1, 1], repeat=10)):
        y = treatment @ [5, 3, -2] + 2 * signs[:3][village] + signs[3:]
        components = _components(treatment, y, village)
        found.append([components.between[0], components.within[0]])
    assert np.mean(found, axis=0) == pytest.approx([4, 1])


def test_the_jackknife_is_a_new_fit_without_each_cluster():
    y = outcome()
    treatment = np.column_stack([ARMS, VILLAGE == 3, outcome(1)])  # One arm has a single village.
    together = _components(treatment, y, VILLAGE)
    for left_out in range(len(SIZES)):
        kept = left_out != VILLAGE
        village = np.unique(VILLAGE[kept], return_inverse=True)[1]
        apart = _components(treatment[kept], y[kept], village)
        assert together.between[left_out + 1] == pytest.approx(apart.between[0])
        assert together.within[left_out + 1] == pytest.approx(apart.within[0])


def test_what_cannot_be_estimated_is_not():
    y = outcome()
    assert icc_net_of(ARMS, 3 + ARMS[:, 1], VILLAGE, "all explained") is None
    assert icc_net_of(ARMS, y, VILLAGE % 2, "one cluster in each arm") is None
    assert icc_net_of(ARMS, y, np.arange(len(y)), "clusters of one") is None
    whole = icc_net_of(ARMS, y[VILLAGE], VILLAGE, "of whole clusters")
    assert (whole.estimate, whole.ci_low) == (1, None)


@pytest.mark.parametrize("law", [referee.binary, referee.lognormal, referee.rare])
def test_the_interval_covers_or_warns(law):
    found = figures(law, villages=30, icc=0.15, runs=200, seed=2)
    assert found["warned"] == (law is referee.rare)
    assert found["coverage"] >= (0.85 if found["warned"] else 0.92)


def test_it_covers_when_skewed_clusters_make_a_large_correlation():
    """A sample often lacks the clusters that matter most, and its own spread does not show that."""
    assert figures(referee.exponential, villages=40, icc=0.2, runs=1000)["coverage"] >= 0.935


@pytest.mark.manual
def test_the_referee_finds_it_covering():
    (row,) = referee.judge(seed=0, index=1, runs=40)
    assert row["coverage"] >= 0.9 and row["width_ratio"] < 1.6 and not row["warned"]
