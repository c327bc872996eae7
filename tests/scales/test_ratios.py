"""Risk ratios, rate ratios, odds ratios and efficacy, in the analysis."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import planner
from planner.effects.method import Method
from planner.effects.scales import RATIO_SCALES
from tests.brute import RECIPES, heterogeneous
from tests.helpers import PLAIN_NOISE, members_of, path_network, procedure, quick

UNITS = 400
SCALES = ("relative", "risk_ratio", "rate_ratio", "odds_ratio", "efficacy")
Z = stats.norm.ppf(0.975)


@cache
def trial(variance="cluster_hac"):
    """Individuals, with the published variance, under which the intervals are the textbook's."""
    model = {"outcome": "binary", "mean": 0.4, "direct": -0.15, "spillover": 0}
    study = planner.Study(
        units={"data": pd.DataFrame({"id": np.arange(UNITS)}), "id": "id"},
        effects=[
            {"name": scale, "kind": "direct", "scale": scale} for scale in ("difference", *SCALES)
        ],
        design={"clusters": "none", "saturations": [0.5]},
        model=PLAIN_NOISE | model,
        analysis={"estimator": "difference", "variance": variance, "small_sample": False},
    )
    plan = quick(study)
    return plan, planner.randomize(plan, "seed")


def endline(risk=0.4):
    rng = np.random.default_rng(0)
    data = trial()[1].to_frame()[["id", "treated"]].astype({"treated": bool})
    level = risk * np.where(data["treated"], 0.625, 1)
    time = rng.uniform(1, 5, UNITS)
    return data.assign(
        sick=1 * (rng.random(UNITS) < level), time=time, events=rng.poisson(level * time)
    )


def analyzed(data, outcome="sick", variance="cluster_hac", **options):
    analysis = planner.analyze(*trial(variance), data, outcome, sensitivity=False, **options)
    return {effect.name: effect for effect in analysis.effects}, analysis


def figures(effect):
    return [effect.estimate, effect.ci_low, effect.ci_high]


def test_the_intervals_are_katzs_and_woolfs():
    data = endline()
    (d, c), (b, a) = pd.crosstab(data["treated"], data["sick"]).to_numpy()
    around = Z * np.array([0, -1, 1])
    risk_ratio = a / c * np.exp(around * np.sqrt(1 / a - 1 / (a + b) + 1 / c - 1 / (c + d)))
    odds_ratio = a * d / (b * c) * np.exp(around * np.sqrt(1 / a + 1 / b + 1 / c + 1 / d))
    effects, _ = analyzed(data)
    assert_allclose(figures(effects["risk_ratio"]), risk_ratio)
    assert_allclose(figures(effects["relative"]), risk_ratio - 1)
    assert_allclose(figures(effects["efficacy"]), 1 - risk_ratio[[0, 2, 1]])
    assert_allclose(figures(effects["odds_ratio"]), odds_ratio)
    assert [effects[scale].null for scale in SCALES] == [0, 1, 1, 1, 0]
    assert [effects[scale].scale for scale in SCALES] == list(SCALES)


def test_a_rate_ratio_is_poisson_regressions_with_a_robust_error():
    data = endline()
    totals = data.groupby("treated")[["events", "time"]].transform("sum")
    rate = totals["events"] / totals["time"]
    std_error = np.linalg.norm((data["events"] - rate * data["time"]) / totals["events"])
    ratio = rate[data["treated"]].iloc[0] / rate[~data["treated"]].iloc[0]
    effects, analysis = analyzed(data, "events/time")
    expected = ratio * np.exp(Z * std_error * np.array([0, -1, 1]))
    assert_allclose(figures(effects["rate_ratio"]), expected)
    assert [each.name for each in analysis.refused] == ["risk_ratio", "odds_ratio"]
    assert 'set scale = "rate_ratio"' in analysis.refused[0].reason


@pytest.mark.parametrize("scale", SCALES[1:])
def test_over_all_assignments_the_means_give_the_true_ratio_under_spillover(scale):
    recipe, network = RECIPES["cluster trial, Bernoulli"], path_network(9)
    outcomes = heterogeneous(members_of(network))
    all_, none = special.expit(outcomes(np.array([[True] * 9, [False] * 9])) - 2).mean(axis=1)
    truth = {"odds_ratio": all_ / (1 - all_) * (1 - none) / none, "efficacy": 1 - all_ / none}
    method = Method("horvitz_thompson")
    found = procedure(recipe.design, network, method, kind="global", reported_as=scale)
    functional = found.as_reported(ratio=False).functional
    risks = special.expit(outcomes(recipe.draws.treated) - 2)[:, None]
    means = functional.at(found.estimator.weigh(recipe.draws), [risks]).means
    value, _ = functional.value_and_gradient(np.tensordot(recipe.chances, means, 1))
    assert functional.reported(value)[0].item() == pytest.approx(truth.get(scale, all_ / none))


@pytest.mark.parametrize("scale", SCALES)
def test_a_scale_and_its_working_scale_undo_each_other(scale):
    ratio, working = RATIO_SCALES[scale], np.array([-0.7, 0, 0.4])
    assert_allclose(ratio.working(ratio.reported(working)[0]), working, atol=1e-12)
    linked, _ = ratio.link(np.array([*ratio.level(0.3, working), 0.3]))
    assert_allclose(linked[:-1] - linked[-1], working, atol=1e-12)


@pytest.mark.parametrize(
    "variance", ["cluster_hac", pytest.param("redraw", marks=pytest.mark.manual)]
)
def test_the_null_is_on_each_effects_scale(variance):
    data = endline()
    effects, _ = analyzed(data, variance=variance)
    for scale in ("odds_ratio", "efficacy"):
        at_end = analyzed(data, variance=variance, null=effects[scale].ci_high)[0][scale]
        assert at_end.p_value == pytest.approx(0.05, abs=0.002)
    assert f"tests that the effect is {100 * at_end.null:.4g}%" in at_end.p_value_rule
    assert_allclose(1 - effects["efficacy"].ci_low, effects["risk_ratio"].ci_high, rtol=1e-4)


def test_a_higher_efficacy_is_a_lower_ratio_in_one_sided_tests():
    upper, lower = (analyzed(endline(), side=side, fisher=99)[0] for side in ("upper", "lower"))
    for field in ("p_value", "fisher_p_value"):
        assert getattr(upper["efficacy"], field) == getattr(lower["risk_ratio"], field) < 0.05


@pytest.mark.parametrize(("null", "scale"), [(-0.5, "a risk ratio"), (1.5, "an efficacy")])
def test_a_null_that_a_scale_cannot_have_is_refused(null, scale):
    with pytest.raises(planner.InputError, match=f"which {scale} cannot be"):
        analyzed(endline(), null=null)


def test_relative_still_gives_every_effect_as_a_lift():
    effects, _ = analyzed(endline(), relative=True)
    assert {(each.scale, each.estimate) for each in effects.values()} == {
        ("relative", effects["relative"].estimate)
    }


def test_outcomes_that_a_scale_does_not_suit_are_refused_and_few_events_doubted():
    data = endline()
    effects, analysis = analyzed(data.assign(y=data["time"] - 2), "y")
    assert list(effects) == ["difference", "relative"]
    assert "is for events, and the outcome goes down to" in analysis.refused[0].reason
    _, analysis = analyzed(data.assign(sick=data["sick"] * ~data["treated"]))
    assert "An efficacy needs a positive mean on both sides" in analysis.refused[-1].reason
    few = data["events"].where(~data["treated"] | (data["treated"].cumsum() < 4), 0)
    (doubt,) = analyzed(data.assign(events=few), "events/time")[0]["rate_ratio"].interval_warnings
    assert "effective events" in doubt


@pytest.mark.parametrize("scale", SCALES)
def test_precision_is_set_beside_the_forecast_on_the_reported_scale(scale):
    effects, _ = analyzed(endline())
    effect, difference = effects[scale], effects["difference"].precision
    (forecast,) = (each for each in trial()[0].effects if each.name == scale)
    predicted, achieved = effect.precision.predicted, effect.precision.achieved
    assert (predicted.std_error, predicted.mde) == (forecast.reported_std_error, forecast.mde)
    assert achieved.std_error == effect.std_error
    assert achieved.interval_width == pytest.approx(effect.ci_high - effect.ci_low)
    assert achieved.mde == pytest.approx(predicted.mde, rel=0.15)
    size = difference.achieved.effective_sample_size
    assert achieved.effective_sample_size == pytest.approx(size, rel=0.1)


def test_a_rarer_outcome_than_planned_is_the_main_cause_of_a_wider_ratio():
    precision = analyzed(endline(risk=0.15))[0]["risk_ratio"].precision
    factors = {cause.cause: cause.factor for cause in precision.causes}
    assert precision.main_cause == "the means that are compared"
    assert factors["outcome variance"] < 0.9
    assert factors["remainder"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("scale", "detect", "message"),
    [("risk_ratio", 1, "is no effect"), ("efficacy", 30, r"0\.3 is 30%")],
)
def test_a_size_that_a_scale_cannot_detect_is_refused(scale, detect, message):
    effect = {"name": "e", "kind": "direct", "scale": scale, "detect": detect}
    with pytest.raises(planner.InputError, match=message):
        planner.Study(units={"data": pd.DataFrame({"id": range(9)}), "id": "id"}, effects=[effect])
