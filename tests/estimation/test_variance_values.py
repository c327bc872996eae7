"""Each variance's value in one experiment, from its formula on the methods page."""

import numpy as np
import pytest
from scipy import linalg, sparse

from tests import dense
from tests.helpers import GLOBAL, TRIAL
from tests.trials import TiedTrial, analysis_of, cluster_trial

COINS = {"clusters": "none", "saturations": [0.5], "second_stage": "bernoulli"}
NO_TIES = {"kind": "none"}
SIZES = [2, 3, 9, 4, 5, 12, 3, 6]


def path(size):
    return np.eye(size, k=1) + np.eye(size, k=-1)


def overlapping(ties):
    return dense.sharing(ties + np.eye(len(ties)))


def individuals(size, treated):
    data = cluster_trial([1] * size)
    return data.assign(z=(np.random.default_rng(1).permutation(size) < treated) * 1)


def from_baselines(data, **tables):
    """The covariate is the baseline."""
    analysis = {"estimator": "baseline"} | tables.pop("analysis", {})
    units = {"baseline": "x"} | tables.pop("units", {})
    return analysis_of(data, units=units, analysis=analysis, **tables).effects[0]


def test_the_published_cluster_variance_takes_the_larger_matrix_over_the_means():
    trial = TiedTrial()
    outcome = trial.data["y"].to_numpy()
    by_mean = np.array(
        [
            weights * (outcome - np.average(outcome, weights=weights)) / len(outcome)
            for weights in trial.inverse_chances()
        ]
    )
    within = by_mean @ (trial.village[:, None] == trial.village) @ by_mean.T
    excess = by_mean @ dense.sharing(trial.touches) @ by_mean.T - within
    larger = within + (excess + linalg.sqrtm(excess @ excess)) / 2
    (effect,) = trial.analysis({"y": outcome}, estimator="hajek", small_sample=False).effects
    assert effect.std_error**2 == pytest.approx([1, -1] @ larger @ [1, -1])
    assert effect.ci_high - effect.estimate == pytest.approx(1.959964 * effect.std_error)


@pytest.mark.parametrize(("followers", "listed"), [(680, True), (740, False)])
def test_beyond_a_million_steps_a_pair_counts_once_for_each_shared_lot(followers, listed):
    """Listing the followers of two hubs takes 2 x 680² or 2 x 740² steps."""
    data = cluster_trial([1] * 1200)
    follows = (data["id"] < followers).to_numpy()
    data["y"] += data["z"] * follows
    ties = np.zeros((1200, 1200))
    ties[follows, :2] = 1
    ties[[0, 1], [0, 1]] = 0
    (effect,) = analysis_of(
        data,
        network={"data": sparse.csr_array(ties), "directed": True},
        design=COINS,
        analysis={"estimator": "difference", "variance": "cluster_hac"},
    ).effects
    weights = (2 * data["z"].to_numpy() - 1) / 600
    residuals = (data["y"] - data.groupby("z")["y"].transform("mean")).to_numpy()
    scaled = weights * residuals / np.sqrt(1 - 1 / 600)
    pairs = scaled[follows].sum() ** 2 - (scaled[follows] ** 2).sum()
    if listed:
        kernel = np.maximum(np.outer(follows, follows), np.eye(1200))
        factor = dense.centering_factor(weights, np.arange(1200), kernel)
        assert effect.std_error**2 == pytest.approx(factor * (scaled @ scaled + pairs))
    else:
        # The two hubs have one neighborhood, so their own pair is still counted once.
        hubs = 2 * scaled[0] * scaled[1]
        assert effect.std_error**2 == pytest.approx(scaled @ scaled + 2 * pairs - hubs)


@pytest.mark.parametrize("clustered", [True, False])
def test_the_correction_for_complete_randomization_is_the_low_rank_term(clustered):
    if clustered:
        trial = TiedTrial()
        data, ties, touches, design = trial.data, trial.ties, trial.touches, TRIAL
    else:
        data, ties = individuals(30, 12), path(30)
        touches = ties + np.eye(30)
        design = {"clusters": "none", "treated": 12}
    lot = data["village"].to_numpy()
    outcome = data["y"].to_numpy()
    treated = data.groupby("village")["z"].first().to_numpy()
    reference = dense.difference(data["z"].to_numpy() == 1)
    uncorrected = max(dense.within_and_across(reference, lot, dense.sharing(touches), outcome))
    low_rank = sum(
        (reference.influence @ outcome @ touches @ (arm - arm.mean())) ** 2 / arm.sum()
        for arm in (treated, 1 - treated)
    )
    (effect,) = analysis_of(
        data,
        network=sparse.csr_array(ties),
        design=design,
        analysis={"estimator": "difference", "variance": "cluster_hac_corrected"},
    ).effects
    assert low_rank > 1e-4 * uncorrected
    assert effect.std_error**2 == pytest.approx(uncorrected - low_rank)


@pytest.mark.parametrize("size", [30, 601])
def test_the_network_variance_is_the_positive_part_or_beyond_600_units_a_shift(size):
    data = individuals(size, size // 3)
    ties = path(size)
    ties[0, 2:12] = ties[2:12, 0] = 1
    ties[20, 5:10] = ties[5:10, 20] = 1
    ties[25, 8:18] = ties[8:18, 25] = 1
    treated = data["z"].to_numpy() == 1
    reference = dense.difference(treated)
    count = np.where(treated, treated.sum(), (~treated).sum())
    scaled = reference.influence @ data["y"] / np.sqrt(1 - 1 / count)
    values, vectors = np.linalg.eigh(overlapping(ties))
    values = np.maximum(values, 0) if size <= 600 else values - values.min()
    method = {"estimator": "difference", "variance": "network_hac"}
    effect, again = (
        analysis_of(data, network=sparse.csr_array(ties), design=COINS, analysis=method).effects[0]
        for _ in range(2)
    )
    assert effect.std_error**2 == pytest.approx(values @ (scaled @ vectors) ** 2)
    assert again.std_error == effect.std_error  # The eigenvalue's search has a fixed start.


def test_the_pairwise_variance_is_scaled_for_leverage_and_allows_for_attrition():
    """With fair coins and no ties, Young's bound makes it the plain sum of squares."""
    data = individuals(40, 16)
    seen = (data["id"] % 4 > 0).to_numpy()
    treated = data["z"].to_numpy() == 1
    (effect,) = analysis_of(
        data.assign(y=data["y"].where(seen)),
        network=NO_TIES,
        design=COINS,
        analysis={"estimator": "hajek", "variance": "pairwise"},
    ).effects
    variance = 0
    for side in (treated, ~treated):
        outcomes = data["y"][side & seen]
        mass = side.sum() / 20  # As published, residuals are not divided by it.
        variance += (mass * outcomes.sem()) ** 2 * (2 - seen[side].mean())
    reference = dense.hajek(treated * seen * 1.0, ~treated * seen * 1.0)
    assert effect.std_error**2 == pytest.approx(variance)
    assert effect.df == pytest.approx(
        dense.satterthwaite(dense.scaled_sums(reference, np.arange(40)))
    )


def test_outcome_slack_adds_its_bound_over_the_seen_pairs_of_a_cluster():
    """Each of three villages treats 3 of its 6."""
    data = cluster_trial([6] * 3).assign(z=lambda frame: frame["id"] % 2)
    data["y"] -= 5
    plain, slack = (
        analysis_of(
            data,
            units={"group": "village"},
            effects=[{"name": "mean", "kind": "mean", "own": 1, "scope": "own_cluster"}],
            design={"clusters": "village", "saturations": [0.5]},
            analysis={
                "estimator": "horvitz_thompson",
                "variance": "pairwise",
                "small_sample": False,
            }
            | stated,
        ).effects[0]
        for stated in ({}, {"outcome_slack": 0.7})
    )
    joint = np.where(np.eye(3), 3 / 6, 3 / 6 * 2 / 5)
    added = sum(
        ((0.7 * np.add.outer(sizes, sizes) + 0.7**2) / joint).sum() / 18**2
        for sizes in data["y"][1::2].abs().to_numpy().reshape(3, 3)
    )
    assert slack.std_error**2 - plain.std_error**2 == pytest.approx(added)


@pytest.mark.parametrize("size", [4, 2])
def test_hudgens_and_hallorans_variance_credits_the_share_of_clusters_seen(size):
    """Three of nine villages treat half. With a lone unit on a side there is no credit."""
    data = cluster_trial([size] * 9)
    data["saturation"] = 0.5 * (data["village"] < 3)
    data["z"] = (data["village"] < 3) * (data["id"] % 2)
    (effect,) = analysis_of(
        data,
        saturation="saturation",
        units={"group": "village"},
        effects=[{"name": "direct", "kind": "direct"}],
        design={"clusters": "village", "saturations": [0, 0.5], "arm_clusters": [6, 3]},
        analysis={"estimator": "difference", "variance": "two_stage"},
    ).effects
    cells = data[data["village"] < 3].groupby(["village", "z"])["y"]
    means = cells.mean().unstack()
    between = (means[1] - means[0]).var() / 3
    within = (cells.var() / 2).sum() / 3**2
    expected = (1 - 3 / 9) * between + 3 / 9 * within if size > 2 else between
    assert (effect.std_error**2, effect.df) == pytest.approx((expected, 2))


@pytest.mark.parametrize("small_sample", [True, False])
def test_the_variance_among_treated_clusters_with_attrition_and_noisy_controls(small_sample):
    data = cluster_trial(SIZES).assign(z=lambda frame: (frame["village"] < 3) * 1)
    data["y"] = data["y"].where(data["id"] % 5 > 0)
    effect = from_baselines(
        data,
        units={"group": "village"},
        design={"clusters": "village", "saturations": [0, 1], "arm_clusters": [5, 3]},
        analysis={"small_sample": small_sample},
    )
    share = 3 / 8
    response = data["y"].notna().groupby(data["z"]).transform("mean")
    terms = (data["y"] - data["x"]).fillna(0) / (response * share * len(data))
    totals = terms.groupby(data["village"]).sum().to_numpy()
    variance = (1 - share) * 3 * totals[:3].var(ddof=1)
    variance += share * (data["z"] * (1 - response) * terms**2).sum()
    if small_sample:
        variance += (1 + share**2 / (1 - share)) * (totals[3:] ** 2).sum()
    assert (effect.variance, effect.df) == ("treated_clusters", 2 if small_sample else None)
    assert (effect.estimate, effect.std_error**2) == pytest.approx((totals.sum(), variance))


@pytest.mark.parametrize(("treated", "has_interval"), [(1, False), (2, True)])
def test_the_variance_among_treated_clusters_needs_two(treated, has_interval):
    effect = from_baselines(
        cluster_trial([3] * 5).assign(z=lambda frame: (frame["village"] < treated) * 1),
        units={"group": "village"},
        design={
            "clusters": "village",
            "saturations": [0, 1],
            "arm_clusters": [5 - treated, treated],
        },
    )
    assert (effect.std_error is not None) == has_interval


@pytest.mark.parametrize(("villages", "df"), [(3, None), (4, 1), (10, 4), (40, 19)])
def test_only_the_treated_clusters_of_a_subgroup_give_degrees_of_freedom(villages, df):
    effect = from_baselines(
        cluster_trial([3] * 40).assign(north=lambda frame: frame["village"] < villages),
        units={"group": "village"},
        design={"clusters": "village", "saturations": [0, 1], "arm_clusters": [20, 20]},
        effects=[{"name": "north", "kind": "global", "subgroup": "north"}],
    )
    assert (effect.variance, effect.df) == ("treated_clusters", df)
    assert (effect.std_error is None) == (df is None)


def test_the_variance_between_groups_is_that_of_a_mean_of_their_estimates():
    data = cluster_trial(SIZES).assign(z=lambda frame: frame["id"] % 2)
    effect = from_baselines(data, units={"group": "village"}, design=COINS)
    estimates = (data["y"] - data["x"]).groupby(data["village"]).sum() * 8 / (0.5 * len(data))
    assert (effect.estimate, effect.std_error, effect.df) == pytest.approx(
        (estimates.mean(), estimates.sem(), 7)
    )


def test_the_overlap_bound_counts_each_units_partners():
    data, ties = individuals(20, 10), path(20)
    ties[17:, 17:] = 1 - np.eye(3)  # The last two have one neighborhood.
    effect = from_baselines(data, network=sparse.csr_array(ties), design=COINS)
    terms = (data["y"] - data["x"]) / (0.5 * 20)
    assert effect.std_error**2 == pytest.approx(overlapping(ties).sum(axis=1) @ terms**2)


def test_the_effect_bound_grows_in_a_subgroup_by_the_square_of_its_inverse_share():
    data = individuals(40, 10).assign(kind=lambda frame: np.where(frame["id"] < 8, "a", "b"))
    effect = from_baselines(
        data,
        effects=[GLOBAL[0] | {"subgroup": "kind=a"}],
        design={"clusters": "none", "treated": 10},
        analysis={"effect_bound": 0.5, "max_degree": 3},
    )
    assert effect.std_error**2 == pytest.approx(5**2 * 0.75 * (0.5 * 4) ** 2 / (0.25 * 39))


@pytest.mark.parametrize("relative", [False, True])
def test_a_ratio_outcome_gets_the_delta_method(relative):
    data = cluster_trial([3] * 10)
    data["visits"] = 1 + data["id"] % 4
    (effect,) = analysis_of(
        data,
        "y/visits",
        options={"relative": relative},
        network=NO_TIES,
        design=TRIAL,
        analysis={"estimator": "difference"},
    ).effects
    totals = data.groupby("village")[["y", "visits"]].sum()
    arms = totals[1::2], totals[::2]
    ratios = np.array([arm["y"].sum() / arm["visits"].sum() for arm in arms])
    errors = np.array(
        [
            (arm["y"] - ratio * arm["visits"]).sem() / arm["visits"].mean()
            for arm, ratio in zip(arms, ratios, strict=True)
        ]
    )
    lift = ratios[0] / ratios[1]
    if relative:
        expected = lift - 1, lift * np.hypot(*errors / ratios)
    else:
        expected = ratios[0] - ratios[1], np.hypot(*errors)
    assert (effect.estimate, effect.std_error) == pytest.approx(expected)


def test_for_individuals_in_strata_the_variance_between_clusters_is_between_the_strata():
    data = cluster_trial([4] * 6).assign(z=lambda frame: frame["id"] % 2)
    (effect,) = analysis_of(
        data,
        network=NO_TIES,
        design={"clusters": "none", "saturations": [0.5], "strata": "village"},
        analysis={"estimator": "difference", "variance": "between_clusters"},
    ).effects
    means = data.groupby(["village", "z"])["y"].mean().unstack()
    assert (effect.std_error**2, effect.df) == pytest.approx(((means[1] - means[0]).var() / 6, 5))
