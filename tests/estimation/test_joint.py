"""Tests across effects, against textbook tests and explicit matrices."""

import numpy as np
import pytest
from scipy import linalg, stats

from tests import dense
from tests.helpers import GLOBAL, TRIAL
from tests.trials import TiedTrial, analysis_of, cluster_trial

HALVES = [GLOBAL[0] | {"name": half, "subgroup": f"half={half}"} for half in "ab"]


def in_halves(data):
    return data.assign(half=np.where(data["id"] % 2, "a", "b"))


def by_halves(data, effects=HALVES, design=TRIAL, **method):
    return analysis_of(
        in_halves(data),
        network={"kind": "none"},
        effects=effects,
        design=design,
        analysis={"estimator": "difference"} | method,
    )


def village_means(data):
    """Give villages x halves for the treated, and for the controls."""
    means = in_halves(data).pivot_table("y", "village", "half").to_numpy()
    return means[1::2], means[::2]


def test_matched_pairs_get_hotellings_one_sample_test():
    data = cluster_trial([4] * 14)
    data["pair"] = data["village"] // 2
    (joint,) = by_halves(data, design=TRIAL | {"strata": "pair"}).joint_tests
    gaps = np.subtract(*village_means(data))
    t_squared = 7 * gaps.mean(axis=0) @ np.linalg.solve(np.cov(gaps.T), gaps.mean(axis=0))
    assert (joint.statistic, joint.p_value) == pytest.approx(
        (t_squared, stats.f.sf(t_squared * 5 / (2 * 6), 2, 5))
    )


def test_the_published_variance_gets_the_chi_squared_test():
    data = cluster_trial([4] * 10)
    (joint,) = by_halves(data, small_sample=False).joint_tests
    treated, control = village_means(data)
    gap = treated.mean(axis=0) - control.mean(axis=0)
    covariance = (np.cov(treated.T, ddof=0) + np.cov(control.T, ddof=0)) / 5
    statistic = gap @ np.linalg.solve(covariance, gap)
    assert (joint.statistic, joint.p_value) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 2))
    )


@pytest.mark.parametrize("variances", [("neyman", "cluster_hac"), ("between_clusters",) * 2])
def test_without_a_common_covariance_the_test_is_bonferronis(variances):
    data = cluster_trial([4] * 10)
    data["y"] += 2 * data["z"]
    effects = [half | {"variance": name} for half, name in zip(HALVES, variances, strict=True)]
    analysis = by_halves(data, effects)
    (joint,) = analysis.joint_tests
    assert (joint.statistic, joint.rank) == (None, 2)
    assert joint.p_value == pytest.approx(2 * min(each.p_value for each in analysis.effects))


def test_adjusted_p_values_stop_at_one():
    data = cluster_trial([4] * 10)
    data["y"] -= data.groupby(["z", data["id"] % 2])["y"].transform("mean") + 0.01 * data["z"]
    analysis = by_halves(data, variance="between_clusters")
    assert [each.p_value_holm for each in analysis.effects] == [1, 1]
    assert analysis.joint_tests[0].p_value == 1


@pytest.mark.parametrize(("correlation", "rank"), [(0.988, 2), (0.992, 1)])
def test_a_direction_with_under_a_hundredth_of_the_variance_is_dropped(correlation, rank):
    """Two effects with correlation r have the eigenvalues 1 + r and 1 - r."""
    data = cluster_trial([2] * 8)
    first = np.repeat([1, 1, -1, -1], 2)
    second = correlation * first + np.sqrt(1 - correlation**2) * np.repeat([1, -1, 1, -1], 2)
    data["y"] = np.column_stack([first, second]).ravel() + data["z"]
    (joint,) = by_halves(data).joint_tests
    assert joint.rank == rank
    # Each effect is 1, with variance 2/3, and they differ in no direction but their sum.
    assert joint.statistic == pytest.approx(2 / (1 + correlation) / (2 / 3))


def test_with_ties_the_correlation_comes_from_the_larger_of_the_two_sums():
    trial = TiedTrial()
    half = in_halves(trial.data)["half"].to_numpy()
    outcome = trial.touches @ np.random.default_rng(0).normal(size=trial.villages)
    analysis = trial.analysis({"y": outcome}, HALVES, {"half": half}, estimator="hajek")
    high, low = trial.inverse_chances()
    references = [dense.hajek(high * (half == each), low * (half == each)) for each in "ab"]
    summing = dense.membership(trial.village)
    scaled = np.array(
        [
            (dense.leverage_scale(each, trial.village) @ summing) * (each.influence @ outcome)
            for each in references
        ]
    )
    within = scaled @ summing.T @ summing @ scaled.T
    excess = scaled @ dense.sharing(trial.touches) @ scaled.T - within
    larger = within + (excess + linalg.sqrtm(excess @ excess)) / 2
    spread = np.sqrt(larger.diagonal())
    scores = np.array([each.estimate / each.std_error for each in analysis.effects])
    statistic = scores @ np.linalg.solve(larger / np.outer(spread, spread), scores)
    df = min(each.df for each in analysis.effects)
    (joint,) = analysis.joint_tests
    assert (joint.statistic, joint.p_value) == pytest.approx(
        (statistic, stats.f.sf(statistic * (df - 1) / (2 * df), 2, df - 1))
    )
