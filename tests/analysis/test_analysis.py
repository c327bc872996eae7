import json
import tomllib

import numpy as np
import pytest
from scipy import stats

import planner
from planner.api.plan import trial_of
from planner.api.schedule import randomization_of
from planner.effects.estimand import Estimand
from planner.exposures import registry
from planner.population.generators import random_ties
from tests.helpers import GLOBAL, TRIAL, quick, village_study, villages

SATURATED = {"clusters": "village", "saturations": [0, 0.5], "arm_shares": [0.5, 0.5]}
THREE = [{"name": kind, "kind": kind} for kind in ("direct", "indirect", "total")]


def run(study, seed=0):
    plan = quick(study)
    schedule = planner.randomize(plan, seed)
    return plan, schedule, planner.simulate_endline(plan, schedule, seed)


def first_effect(plan, schedule, data, outcome="outcome", **options):
    return planner.analyze(plan, schedule, data, outcome, **options).effects[0]


def test_a_cluster_trial_matches_the_t_test_on_cluster_means():
    plan, schedule, endline = run(village_study(design=TRIAL))
    means = (
        endline.assign(**schedule.to_frame()[["cluster", "treated"]])
        .groupby("cluster")[["outcome", "treated"]]
        .mean()
    )
    expected = stats.ttest_ind(*(means.loc[means["treated"] == z, "outcome"] for z in (1, 0)))
    found = first_effect(plan, schedule, endline)
    assert (found.p_value, found.ci_low, found.ci_high) == pytest.approx(
        (expected.pvalue, *expected.confidence_interval())
    )


@pytest.mark.parametrize("estimator", ["hajek", "assisted", "regression"])
def test_shifting_a_covariate_or_the_outcome_changes_nothing(estimator):
    study = village_study(
        tied=True, units={"covariates": ["x"]}, design=TRIAL, analysis={"estimator": estimator}
    )
    plan, schedule, endline = run(study)
    shifted = quick(study.change(units={"data": villages().assign(x=lambda f: f["x"] + 1000)}))
    before = first_effect(plan, schedule, endline)
    after = first_effect(shifted, schedule, endline.assign(outcome=endline["outcome"] + 1000))
    assert (after.estimate, after.std_error) == pytest.approx(
        (before.estimate, before.std_error), rel=1e-7
    )


def test_constant_collinear_and_missing_covariates_are_noted():
    units = villages().assign(
        one=1.0,
        twice=lambda f: 2 * f["x"],
        gappy=lambda f: (f["x"] ** 2).where(f["id"] % 9 > 0),
        kind=lambda f: np.where(f["id"] % 2, "a", "b"),
    )
    study = village_study(
        units={"data": units, "covariates": ["x", "one", "twice", "gappy", "kind"]},
        design=TRIAL,
        analysis={"estimator": "assisted"},
    )
    plan, schedule, endline = run(study)
    notes = " ".join(plan.notes)
    assert all(
        text in notes
        for text in (
            "'one' is constant",
            "'twice' follows from",
            "'gappy' is missing for 22",
            "2 categories",
        )
    )
    assert first_effect(plan, schedule, endline).std_error > 0


def test_constant_outcomes_give_zero_and_a_p_value_of_one():
    plan, schedule, endline = run(village_study(tied=True, design=TRIAL))
    found = first_effect(plan, schedule, endline.assign(outcome=0.1), fisher=99)
    assert (found.estimate, found.p_value, found.fisher_p_value) == (0, 1, 1)


def test_several_outcomes_with_holm_and_a_joint_test(tmp_path):
    plan, schedule, endline = run(
        village_study(
            40, 10, effects=THREE, design=SATURATED, model={"direct": 1, "spillover": 1, "icc": 0.1}
        )
    )
    analysis = planner.analyze(
        plan,
        schedule,
        endline.assign(noise=np.random.default_rng(0).normal(size=400)),
        ["outcome", "noise"],
    )
    frame = analysis.to_frame()
    assert len(frame) == 6
    assert frame["p_value_holm"].min() == pytest.approx(6 * frame["p_value"].min())
    real, noise = analysis.joint_tests
    assert (real.rank, real.p_value < 0.001, noise.p_value > 0.05) == (2, True, True)
    analysis.save(tmp_path / "results")
    assert json.loads((tmp_path / "results/analysis.json").read_text("utf-8")) == analysis.to_dict()
    assert quick(
        village_study(**tomllib.loads((tmp_path / "results/model.toml").read_text()))
    ).scenarios[0].direct == pytest.approx(1, abs=0.3)


def test_a_subgroup_effect_uses_its_own_units():
    effects = [GLOBAL[0] | {"name": name, "subgroup": f"half={name}"} for name in "ab"]
    units = villages().assign(half=lambda f: np.where(f["id"] % 2, "a", "b"))
    plan, schedule, endline = run(
        village_study(units={"data": units}, effects=effects, design=TRIAL)
    )
    endline["outcome"] = schedule.to_frame()["treated"] * np.where(units["half"] == "a", 3, 1)
    assert [
        e.estimate for e in planner.analyze(plan, schedule, endline, "outcome").effects
    ] == pytest.approx([3, 1])


@pytest.mark.parametrize("estimator", ["difference", "assisted"])
def test_a_planted_lift_in_a_ratio_is_recovered_and_covered(estimator):
    rng, units = np.random.default_rng(0), villages(60, 20)
    study = village_study(
        units={"data": units, "covariates": ["x"]}, design=TRIAL, analysis={"estimator": estimator}
    )
    plan, moved = (
        quick(study),
        quick(study.change(units={"data": units.assign(x=units["x"] + 1000)})),
    )
    found = []
    for seed in range(60):
        schedule = planner.randomize(plan, seed)
        views = rng.poisson(30 * np.exp(0.4 * units["x"]))
        data = units.assign(
            views=views,
            clicks=rng.binomial(
                views, 0.2 * np.exp(0.2 * units["x"]) * (1 + 0.1 * schedule.to_frame()["treated"])
            ),
        )
        found.append(first_effect(plan, schedule, data, "clicks/views", relative=True))
    estimates = np.array([effect.estimate for effect in found])
    assert estimates.mean() == pytest.approx(0.1, abs=0.01)
    assert np.mean([effect.std_error for effect in found]) == pytest.approx(
        estimates.std(), rel=0.25
    )
    assert np.mean([effect.ci_low < 0.1 < effect.ci_high for effect in found]) >= 0.88
    again = first_effect(moved, schedule, data, "clicks/views", relative=True)
    assert (again.estimate, again.ci_low) == pytest.approx((found[-1].estimate, found[-1].ci_low))


def trial_error(sd=1.0, icc=0.02, attrition=0.0):
    """The standard error of a difference in means over 300 villages of 8, by the design effect."""
    respondents = 8 * (1 - attrition)
    partners = 7 * (1 - attrition)
    return 2 * sd * np.sqrt((1 + partners * icc) / (300 * respondents))


@pytest.mark.parametrize(
    ("departure", "cause"),
    [
        ({"sd": 2**0.5}, "outcome variance"),
        ({"icc": 0.2}, "correlation within clusters"),
        ({"attrition": 0.3}, "attrition"),
    ],
)
def test_a_planted_departure_is_named_as_the_main_cause(departure, cause):
    study = village_study(300, 8, design=TRIAL, model={"icc": 0.02, "direct": 0.2})
    plan, (_, schedule, endline) = quick(study), run(study.change(model=departure))
    effect = first_effect(plan, schedule, endline)
    assert effect.precision.main_cause == cause
    assert effect.predicted_std_error == pytest.approx(trial_error(), rel=0.01)
    factors = {each.cause: each.factor for each in effect.precision.causes}
    assert factors.pop(cause) == pytest.approx(trial_error(**departure) / trial_error(), rel=0.06)
    assert list(factors.values()) == pytest.approx([1] * 5, abs=0.08)


def test_missing_outcomes_are_counted_and_bounded_and_take_up_is_shown():
    plan, schedule, endline = run(
        village_study(design=TRIAL, model={"outcome": "binary", "mean": 0.4, "direct": 0.2})
    )
    frame, whole = schedule.to_frame(), first_effect(plan, schedule, endline)
    lost = (frame["cluster"] == "0") | (frame.index % 10 == 0)
    data = endline.assign(got=frame["treated"] * (frame.index % 2))[~lost]
    analysis = planner.analyze(plan, schedule, data, "outcome", received="got")
    low, high = analysis.effects[0].bounds
    assert low < whole.estimate < high
    assert high - low == pytest.approx(lost.sum() / 96)
    assert [
        sum(getattr(row, key) for row in analysis.flow) for key in ("clusters_analyzed", "analyzed")
    ] == [23, (~lost).sum()]
    assert analysis.flow[1].take_up == pytest.approx(0.55, abs=0.03)
    assert any("1 cluster has no outcome" in warning for warning in analysis.warnings)


def test_a_treated_neighbor_without_an_outcome_still_counts_toward_exposure():
    effect = {
        "name": "exposed",
        "kind": "exposure",
        "mapping": "any_neighbor",
        "level": {"own": 0, "neighbors": 1},
        "versus": {"own": 0, "neighbors": 0},
        "unreachable": "drop",
    }
    plan, schedule, endline = run(
        village_study(
            tied=True, effects=[effect], design={"clusters": "none", "saturations": [0.3]}
        )
    )
    untreated = endline[schedule.to_frame()["treated"] == 0]
    assert first_effect(plan, schedule, untreated).estimate == pytest.approx(
        first_effect(plan, schedule, endline).estimate
    )


def test_a_model_based_analysis_warns_when_the_design_based_one_disagrees():
    study = village_study(
        150,
        10,
        tied=True,
        design=TRIAL,
        analysis={"estimator": "difference"},
        model={"sd": 0.1, "spillover": 3},
    )
    plan, schedule, endline = run(study)
    analysis = planner.analyze(plan, schedule, endline, "outcome")
    assert analysis.effects[0].design_based.estimate == pytest.approx(
        plan.effects[0].scenarios[0].truth, abs=0.1
    )
    assert any("disagrees" in warning for warning in analysis.warnings)


def test_the_partially_saturated_regression_is_least_squares_on_centered_exposures():
    effects = [
        {"name": "own", "level": {"own": 1}, "versus": {"own": 0}},
        {"name": "within", "level": {"own": 0, "within": 1}, "versus": {"own": 0, "within": 0}},
    ]
    design = {"clusters": "village", "saturations": [0.5], "second_stage": "bernoulli"}
    study = village_study(
        tied=True,
        effects=[
            e | {"kind": "exposure", "mapping": "within_between", "estimator": "regression"}
            for e in effects
        ],
        design=design,
    )
    plan, schedule, endline = run(study)
    found = planner.analyze(plan, schedule, endline, "outcome").effects
    estimand = Estimand(trial_of(plan).analyses[0][0], trial_of(plan).experiment)
    seen, chances = (
        estimand.interference.mapping.exposure(randomization_of(schedule).realization.draw.treated),
        estimand.interference.probabilities.chances.reshape(-1, 2, 2, 2),
    )
    own, within, between = (
        seen["own"][0],
        seen["within"][0] - chances[:, :, 1].sum(axis=(1, 2)),
        seen["between"][0] - chances[..., 1].sum(axis=(1, 2)),
    )
    features = np.column_stack(
        [np.ones(len(own)), own, within, between, own * within, own * between]
    )
    assert [e.estimate for e in found] == pytest.approx(
        np.linalg.lstsq(features, endline["outcome"])[0][1:3]
    )


def test_a_mapping_of_ones_own_works_everywhere_and_is_required_to_reopen_the_plan(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(registry, "_registered", {})

    def odd(treated, ties):
        return {"own": treated, "odd": (ties @ treated.T).T % 2}

    planner.register_mapping("odd", odd, levels={"own": 2, "odd": 2}, version="3")
    effect = {
        "name": "odd",
        "kind": "exposure",
        "mapping": "odd",
        "level": {"odd": 1},
        "versus": {"odd": 0},
        "unreachable": "drop",
    }
    plan, schedule, endline = run(
        village_study(
            tied=True, effects=[effect], design={"clusters": "none", "saturations": [0.5]}
        )
    )
    plan.save(tmp_path / "plan")
    assert (
        first_effect(
            planner.load_plan(tmp_path / "plan"), schedule, endline
        ).diagnostics.probabilities
        == "monte_carlo"
    )
    planner.register_mapping("odd", odd, levels={"own": 2, "odd": 2}, version="4")
    with pytest.raises(planner.InputError, match="version '3'"):
        planner.load_plan(tmp_path / "plan")
    registry._registered.clear()
    with pytest.raises(planner.InputError, match="not registered"):
        planner.load_plan(tmp_path / "plan")
    (tmp_path / "mine.py").write_text(
        "import planner\ndef load():\n    planner.register_mapping('odd', None, levels={'own': "
        "2}, version='3')\n"
    )
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text(
        "[planner.mappings]\nodd = mine:load\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert planner.load_plan(tmp_path / "plan").fingerprint == plan.fingerprint


def test_an_empty_arm_is_refused():
    plan, schedule, endline = run(village_study(design=TRIAL))
    with pytest.raises(planner.IdentificationError, match="side of the comparison is empty"):
        planner.analyze(plan, schedule, endline[schedule.to_frame()["treated"] == 1], "outcome")


def test_a_saved_plan_evaluated_again_gives_the_error_that_its_model_implies(tmp_path):
    rng = np.random.default_rng(0)
    village = villages()["village"].to_numpy()
    network = random_ties(len(village), 3, rng, village, 0.85)
    study = village_study(
        network=network.ties,
        design=TRIAL | {"strata": "none"},
        analysis={"estimator": "difference"},
        model={"icc": 0.1, "direct": 0.3, "spillover": 2, "shape": "linear"},
    )
    quick(study).save(tmp_path / "plan")
    plan = planner.load_plan(tmp_path / "plan")
    row = planner.simulate(plan, 2000).effects[0]

    ties = network.ties.toarray()
    degree = ties.sum(axis=1)
    treated = rng.permuted(np.tile(np.arange(24) % 2, (5000, 1)), axis=1)[:, village]
    signal = 0.3 * treated + 2 * (treated @ ties) / np.maximum(degree, 1)
    estimates = ((2 * treated - 1) * signal).sum(axis=1) / 96
    truth = 0.3 + 2 * (degree > 0).mean()
    rmse = np.sqrt(((estimates - truth) ** 2).mean() + 4 * (0.1 + 0.9 / 8) / 24)
    assert row.truth == pytest.approx(truth)
    assert abs(row.rmse - rmse) < 3 * row.rmse_error < 0.05 * rmse
    assert (
        abs(row.predicted_rmse - rmse) < 3 * plan.effects[0].scenarios[0].rmse_error < 0.05 * rmse
    )


@pytest.mark.parametrize("test", [None, {}, {"method": "two_arm"}])
def test_planted_spillover_is_detected(test):
    keys = (
        {"effects": [], "spillover_test": test}
        if test is not None
        else {"design": {"clusters": "none"}}
    )
    plan, schedule, endline = run(
        village_study(
            60, 8, tied=True, model={"spillover": 3, "direct": 1, "shape": "linear"}, **keys
        )
    )
    assert planner.detect_spillover(plan, schedule, endline, "outcome", draws=999).p_value <= 0.002
    assert schedule.to_frame()["focal"].any() == (test == {})
