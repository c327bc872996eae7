"""The scenarios that stand for the guesses that a study leaves out, and replays of real columns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import planner
from planner.api.study import resolved
from planner.designs.assignments import Assignments
from planner.forecast.scenario_records import scenario_from, scenario_records, values_of
from planner.population.communities import communities_of
from planner.population.generators import random_ties
from tests.helpers import GLOBAL, PLAIN_NOISE, TRIAL

SIZE = 400
RNG = np.random.default_rng(0)
VILLAGE = np.arange(SIZE) // 20
NETWORK = random_ties(SIZE, 6, RNG, VILLAGE, 0.7)
DATA = pd.DataFrame(
    {
        "id": np.arange(SIZE),
        "village": VILLAGE,
        "age": RNG.normal(size=SIZE),
        "before": RNG.lognormal(size=SIZE) + VILLAGE / 5,
        "spend": RNG.lognormal(size=SIZE),
        "bought": (RNG.random(SIZE) < 0.2) * 1,
    }
)
KNOWN = {"baseline": "before", "covariates": ["age"]}
TYPICAL = {
    "direct": 0.4,
    "spillover": 0.4,
    "icc": 0.05,
    "network_variance_share": 0.05,
    "community_share": 0.1,
    "baseline_r2": 0.25,
    "covariates_r2": 0.075,
    "degree_r2": 0.169,
    "effect_by_degree": 0.5,
    "tails": "heavy",
}


def model_of(units=None, data=DATA, network=NETWORK.ties, design=None, **keys):
    units = {"data": data, "id": "id", "group": "village"} | (units or {})
    return resolved(
        planner.Study(units=units, network=network, effects=GLOBAL, model=keys, design=design or {})
    ).model


def only(model, wanted):
    return replace(model, scenarios=(next(each for each in model.scenarios if wanted(each)),))


def realistic(model):
    return only(model, lambda scenario: scenario.typical)


def replay(model):
    return only(model, lambda scenario: scenario.replays)


def signals(model, treated=False):
    return model.signals(Assignments.binary(np.full((1, SIZE), treated)), None)[0, 0]


def outcomes(model, treated=False, count=1):
    repeated = np.tile(signals(model, treated), (count, 1, 1))
    return model.outcomes(repeated, np.random.default_rng(1))[:, 0]


def standard(values):
    return np.asarray(stats.zscore(values))


def test_what_is_left_out_takes_typical_values_in_three_shapes():
    added = [each for each in model_of(KNOWN, sd=2).scenarios if each.typical]
    assert [each.shape for each in added] == ["linear", "threshold", "any"]
    for scenario in added:
        assert values_of(scenario).items() >= TYPICAL.items()


@pytest.mark.parametrize("key", TYPICAL)
def test_a_stated_key_turns_its_part_off(key):
    off = "normal" if key == "tails" else 0
    model = model_of(KNOWN, sd=2, **{key: off})
    assert {values_of(each)[key] for each in model.scenarios} == {off}
    others = {name for name in TYPICAL if name != key and not name.endswith("_r2")}
    assert all(values_of(*realistic(model).scenarios)[name] == TYPICAL[name] for name in others)


def test_a_study_that_states_everything_has_its_own_scenarios_alone():
    stated = PLAIN_NOISE | {"baseline_r2": 0, "covariates_r2": 0, "direct": 1, "spillover": [1, 2]}
    assert len(model_of(KNOWN, shape="convex", sd=1, **stated).scenarios) == 2


@pytest.mark.parametrize(
    ("keys", "variation"),
    [
        ({"sd": 2, "direct": 1, "spillover": -1.5}, 0.3),
        ({"sd": 2, "direct": 1, "spillover": 0.5}, 0),
        ({"sd": 2, "direct": 1, "spillover": 1.5, "effect_variation": 0}, 0),
        ({"outcome": "binary", "mean": 0.1, "direct": 0.3, "spillover": 0.3}, 0),
    ],
)
def test_effects_that_outweigh_the_noise_are_taken_to_vary(keys, variation):
    scenarios = model_of(**keys).scenarios
    assert {each.effect_variation for each in scenarios if each.typical} == {variation}
    assert not any(each.effect_variation for each in scenarios if not each.typical)


def test_without_ties_nothing_follows_them():
    (scenario,) = realistic(model_of(network={"kind": "none"}, sd=2)).scenarios
    from_ties = ["spillover", "network_variance_share", "community_share", "degree_r2"]
    assert not any(values_of(scenario)[key] for key in [*from_ties, "effect_by_degree"])


def test_the_hardest_of_the_studys_own_scenarios_is_the_one_filled_in():
    (scenario,) = realistic(model_of(icc=[0.3, 0.1], spillover=[0.1, -0.5], sd=[1, 2])).scenarios
    assert (scenario.noise.icc, scenario.spillover, scenario.noise.sd) == (0.3, -0.5, 2)


def test_typical_shares_leave_each_unit_some_noise_of_its_own():
    (scenario,) = realistic(model_of(icc=0.88)).scenarios
    assert (scenario.noise.network_share, scenario.noise.community_share) == (0.05, 0.02)


def test_each_known_column_explains_the_share_that_is_named():
    model = realistic(model_of(KNOWN, mean=10, sd=2))
    columns = [DATA["before"], DATA["age"], np.sqrt(NETWORK.degree)]
    features = np.column_stack([np.ones(SIZE), *map(standard, columns)])
    level, *slopes = np.linalg.lstsq(features, signals(model))[0]
    assert_allclose(features @ [level, *slopes], signals(model))
    assert_allclose([level, *np.square(slopes) / 4], [10, 0.25, 0.075, 0.169])


def test_the_rest_of_the_variance_is_shared_as_named():
    model = realistic(model_of(KNOWN, sd=2))
    reach = NETWORK.ties.toarray() + np.eye(SIZE)
    reach /= np.linalg.norm(reach, axis=1, keepdims=True)
    community = communities_of(model.network)
    shared = 0.05 * (VILLAGE[:, None] == VILLAGE) + 0.05 * reach @ reach.T
    shared += 0.1 * (community[:, None] == community)
    covariance = model.covariance.times(np.eye(SIZE)[:, None])[:, 0]
    own = covariance / (4 * (1 - 0.25 - 0.075 - 0.169)) - shared
    assert_allclose(own, np.diag(own.diagonal()), atol=1e-12)
    assert own.diagonal().mean() == pytest.approx(0.8)


@pytest.mark.parametrize(("tails", "least", "most"), [("normal", 2.8, 3.2), ("heavy", 8, 14)])
def test_heavy_tails_keep_the_variance_and_raise_the_kurtosis(tails, least, most):
    noise = outcomes(only(model_of(**PLAIN_NOISE | {"tails": tails}), bool), count=300).ravel()
    assert noise.var() == pytest.approx(1, rel=0.03)
    assert least < stats.kurtosis(noise, fisher=False) < most


def test_effects_grow_with_degree_and_keep_their_average():
    model = realistic(model_of(direct=3, spillover=0))
    root = np.sqrt(1 + NETWORK.degree)
    assert_allclose(signals(model, True) - signals(model), 3 * root / root.mean())


def test_an_sd_that_is_left_out_is_the_baselines():
    model = model_of(KNOWN, data=DATA.assign(before=100 * DATA["before"]), direct=10)
    for added in (realistic(model), replay(model)):
        assert added.scenarios[0].noise.sd == pytest.approx(100 * DATA["before"].std(), rel=0.01)


def test_without_ties_the_stated_strata_share_what_communities_would():
    design = TRIAL | {"strata": "pair"}
    data = DATA.assign(pair=VILLAGE // 2)
    model = realistic(model_of(data=data, network={"kind": "none"}, design=design, sd=1))
    with_first = model.covariance.times(np.eye(SIZE)[:1, None])[0, 0]
    assert_allclose(with_first[[1, 20, 40]], [0.05 + 0.1, 0.1, 0])


@pytest.mark.parametrize("rate", [0.02, 0.3, 0.95])
def test_a_binary_scenario_has_the_rate_the_share_and_the_effect_that_it_names(rate):
    keys = {"mean": rate, "direct": -rate / 2, "spillover": 0, "effect_by_degree": 0}
    model = realistic(model_of(outcome="binary", **keys))
    assert signals(model).mean() == pytest.approx(rate)
    assert signals(model).var() == pytest.approx(0.25 * rate * (1 - rate))
    assert signals(model, True).mean() == pytest.approx(rate / 2)


def test_a_pilot_is_replayed_as_it_is_with_the_guessed_effects():
    spend = DATA["spend"]
    model = replay(model_of(pilot="spend", sd=spend.std(ddof=0), direct=3))
    assert_allclose(outcomes(model, count=2), [spend, spend], atol=2e-3)
    assert_allclose(signals(model, True), spend + 3)


def test_a_pilot_is_put_in_the_units_of_the_guesses_and_its_gaps_take_its_own_values():
    gaps = DATA["id"] % 10 == 0
    data = DATA.assign(spend=DATA["spend"].mask(gaps))
    replayed = signals(replay(model_of(data=data, pilot="spend", mean=50, sd=7)))
    assert (replayed.mean(), replayed.std()) == pytest.approx((50, 7))
    assert_allclose(standard(replayed[~gaps]), standard(data["spend"][~gaps]))
    assert np.isin(replayed[gaps], replayed[~gaps]).all()


def test_a_binary_column_stays_binary_and_moves_by_the_guessed_effect():
    bought = DATA["bought"].to_numpy()
    for effect in (0.1, -0.1):
        model = replay(model_of(pilot="bought", outcome="binary", direct=effect))
        assert_array_equal(outcomes(model, count=3), [bought] * 3)
        treated = outcomes(model, True, count=200)
        assert set(np.unique(treated - bought)) == {0, np.sign(effect)}
        assert treated.mean() - bought.mean() == pytest.approx(effect, abs=0.01)


def test_a_baseline_is_replayed_with_some_values_traded_within_groups():
    before = standard(DATA["before"])
    replayed = signals(replay(model_of(KNOWN, mean=0, sd=1, baseline_r2=0.49)))
    assert_allclose(np.sort(replayed.reshape(20, 20)), np.sort(before.reshape(20, 20)))
    assert 0.7 < np.isclose(replayed, before).mean() < 0.8  # A trade may give a value back.


@pytest.mark.parametrize("keys", [{"replay": False}, {"outcome": "binary", "mean": 0.3}])
def test_no_replay_is_made_if_it_is_turned_off_or_could_not_be_the_outcome(keys):
    assert not any(each.replays for each in model_of(KNOWN, **keys).scenarios)


def test_added_scenarios_are_restored_from_their_records():
    scenarios = model_of(KNOWN, pilot="spend").scenarios
    records = scenario_records(scenarios)
    assert tuple(map(scenario_from, records)) == scenarios
    assert len({record.label for record in records}) == len(records)


@pytest.mark.parametrize(("mean", "replays"), [(0.22, True), (0.4, False), (0.1, False)])
def test_a_binary_baseline_at_another_rate_is_not_replayed_and_the_plan_says_so(mean, replays):
    study = planner.Study(
        units={"data": DATA, "id": "id", "group": "village", "baseline": "bought"},
        effects=GLOBAL,
        design=TRIAL,
        model={"outcome": "binary", "mean": mean, "direct": 0.05},
    )
    plan = planner.optimize(study, effort="quick")
    assert any(scenario.replays for scenario in plan.scenarios) == replays
    assert any("are not replayed" in note for note in plan.notes) != replays


def test_a_constant_baseline_does_not_hide_the_one_covariate():
    units = {"data": DATA.assign(flat=1.0), "baseline": "flat", "covariates": ["age"]}
    assert model_of(units, covariates_r2=0.3).scenarios[0].noise.covariates_r2 == 0.3
