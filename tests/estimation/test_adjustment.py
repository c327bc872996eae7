"""CUPED against least squares by hand, and the covariates that a design can afford."""

import numpy as np
import pytest
from scipy import sparse

from planner.effects.method import Method
from planner.estimation.adjustment import (
    BY_CLUSTER,
    BY_NEIGHBORHOOD,
    LOG_DEGREE,
    adjusted,
    known_features,
)
from planner.population.network import Network
from tests.brute import HALVES, Recipe
from tests.helpers import TRIAL, path_network, procedure
from tests.trials import TiedTrial, analysis_of, cluster_trial


def coefficient_on_treatment(data, covariates, *, interacted=False):
    own = data[["z"]].to_numpy()
    centered = covariates - covariates.mean(axis=0)
    columns = [own, np.ones_like(own), centered] + ([own * centered] if interacted else [])
    return np.linalg.lstsq(np.hstack(columns), data["y"])[0][0]


def cuped(data, network=None, design=TRIAL, **units):
    return analysis_of(
        data,
        units=units,
        network={"kind": "none"} if network is None else sparse.csr_array(network),
        design=design,
        analysis={"estimator": "cuped", "variance": "cluster_hac"},
    ).effects[0]


@pytest.mark.parametrize(("villages", "interacted"), [(10, False), (60, True)])
def test_cuped_is_least_squares_with_a_slope_for_each_arm_if_clusters_are_many(
    villages, interacted
):
    data = cluster_trial(8 + np.arange(villages) % 3)
    data["x"] += np.cos(data["village"])
    data["y"] += data["x"] * data["z"]
    by_hand = coefficient_on_treatment(data, data[["x"]].to_numpy(), interacted=interacted)
    assert cuped(data, covariates=["x"]).estimate == pytest.approx(by_hand)


def test_cuped_takes_covariates_from_the_baseline_and_the_ties_but_ignores_treated_neighbors():
    trial = TiedTrial(villages=20)
    data, degree = trial.data, trial.ties.sum(axis=1)
    before = data["x"] - data["x"].mean()
    covariates = {
        "x": before,
        BY_CLUSTER: before.groupby(data["village"]).transform("mean"),
        LOG_DEGREE: np.log(1 + degree),
        BY_NEIGHBORHOOD: trial.ties @ before / np.maximum(degree, 1),
    }
    effect = cuped(data, trial.ties, baseline="x")
    assert list(effect.covariates) == list(covariates)
    by_hand = coefficient_on_treatment(data, np.column_stack(list(covariates.values())))
    assert effect.estimate == pytest.approx(by_hand)


def test_in_strata_the_slope_is_the_one_within_them():
    data = cluster_trial([6] * 16).assign(region=lambda data: data["village"] // 4)
    data["x"] += data["region"] + 2 * np.cos(2 * data["village"])
    data["y"] -= 3 * data["region"] ** 2
    with_regions = np.column_stack([data["x"], np.eye(4)[data["region"], 1:]])
    effect = cuped(data, design=TRIAL | {"strata": "region"}, covariates=["x"])
    assert effect.estimate == pytest.approx(coefficient_on_treatment(data, with_regions))


def test_cuped_compares_within_pairs_whatever_their_sizes():
    """The pairs' levels reach the estimate only through the fitted slope."""
    data = cluster_trial([3, 9, 3, 7, 8, 2, 9, 2, 7, 4, 3, 8] * 2).assign(
        pair=lambda data: data["village"] // 2
    )
    plain, moved = (
        cuped(data.assign(y=data["x"] + level), design=TRIAL | {"strata": "pair"}, covariates=["x"])
        for level in (0, 10 * np.cos(data["pair"]))
    )
    across_pairs = (10 * np.cos(data["pair"])).groupby(data["z"]).mean().diff()[1]
    assert abs(moved.estimate - plain.estimate) < abs(across_pairs) / 5


def estimand_of(sizes, covariates, network=None, baseline=None, stratum=None, shares=HALVES):
    village = np.repeat(np.arange(len(sizes)), sizes)
    columns = [each(village) for each in covariates.values()]
    people = {"covariates": np.column_stack(columns), "covariate_names": tuple(covariates)}
    if baseline:
        people["baseline"] = columns[0]
    design = Recipe(tuple(village), (0.0, 1.0), shares, stratum).design
    network = network or Network.empty(len(village))
    return procedure(design, network, None, people, kind="global").estimand


def afforded(sizes, **covariates):
    return adjusted(estimand_of(sizes, covariates), Method()).covariates


def between(power):
    return lambda village: (village - village.mean()) ** power


def within(village):
    return np.arange(len(village)) % 2 * 1.0


@pytest.mark.parametrize(
    ("villages", "kept"), [(6, ""), (7, "a"), (16, "a"), (17, "ab"), (26, "ab"), (27, "abc")]
)
def test_the_first_covariate_of_clusters_needs_seven_and_each_further_one_ten(villages, kept):
    assert afforded([4] * villages, a=between(1), b=between(2), c=between(3)) == tuple(kept)


def test_a_covariate_that_varies_only_within_clusters_uses_up_none():
    assert afforded([4] * 4, a=between(1), b=within) == ("b",)


def test_a_covariate_uses_up_the_share_of_its_variance_that_lies_between_clusters():
    """Four clusters leave two fifths of one. The shares are 9/25 and 16/25."""

    def mixed(by_village, by_unit):
        return lambda village: by_village * (village % 2) + by_unit * within(village)

    assert afforded([4] * 4, a=mixed(3, 4)) == ("a",)
    assert afforded([4] * 4, a=mixed(4, 3)) == ()


def test_unequal_clusters_count_as_fewer():
    assert afforded([4] * 8, a=between(1)) == ("a",)
    assert afforded([4] * 7 + [12], a=between(1)) == ()  # 40² / (7 x 4² + 12²) is 6.25.


@pytest.mark.parametrize(("villages", "kept"), [(8, ()), (12, ("a",))])
def test_with_a_quarter_treated_the_clusters_count_as_three_quarters(villages, kept):
    estimand = estimand_of([4] * villages, {"a": np.cos}, shares=(0.75, 0.25))
    assert adjusted(estimand, Method()).covariates == kept


def test_a_constant_is_left_out_and_a_repeat_costs_nothing():
    def repeat(village):
        return 3 - 2 * village

    kept = afforded([4] * 17, a=np.ones_like, b=between(1), c=repeat, d=between(2), e=between(3))
    assert kept == ("b", "c", "d")


@pytest.mark.parametrize(("pairs", "kept"), [(5, ()), (6, ("a",))])
def test_each_pair_uses_up_a_cluster(pairs, kept):
    stratum = tuple(np.arange(2 * pairs) // 2)
    estimand = estimand_of([4] * 2 * pairs, {"a": np.cos}, stratum=stratum)
    assert adjusted(estimand, Method()).covariates == kept


def test_each_slope_needs_five_units():
    def alternating(period):
        return lambda village: np.arange(len(village)) // period % 2 * 1.0

    assert afforded([4] * 2, a=alternating(1), b=alternating(2)) == ("a",)
    assert afforded([4] * 3, a=alternating(1), b=alternating(2)) == ("a", "b")


def test_the_baseline_and_its_mean_by_cluster_come_before_the_other_covariates():
    covariates = {"before": np.cos, "age": within}
    estimand = estimand_of([4] * 4, covariates, path_network(16), baseline=True)
    names = list(known_features(estimand.experiment))
    assert names == ["before", BY_CLUSTER, "age", LOG_DEGREE, BY_NEIGHBORHOOD]


def with_outlier(size):
    return lambda village: np.where(np.arange(len(village)) == 0, size, within(village))


@pytest.mark.parametrize(("size", "common"), [(5, False), (6, True)])
def test_the_arms_share_a_slope_if_one_unit_holds_a_quarter_of_the_squares(size, common):
    """The other 319 units hold about 80, and the first (size - 0.5)²."""
    estimand = estimand_of([4] * 80, {"a": with_outlier(size)})
    assert adjusted(estimand, Method()).common_slopes == common


def test_one_unit_counts_for_at_most_five_standard_deviations_in_a_mean_of_baselines():
    estimand = estimand_of([4] * 80, {"a": with_outlier(1e6)}, baseline=True)
    others = -1 / np.sqrt(319)
    by_cluster = known_features(estimand.experiment)[BY_CLUSTER]
    assert by_cluster[0] == pytest.approx((5 + 3 * others) / 4, abs=1e-3)
