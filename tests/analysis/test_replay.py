"""Real columns replayed through a plan, as they are and with planted effects."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import planner
from planner.analysis.planted import Planted, RealColumn, planted_effects
from planner.api.plan import trial_of
from planner.cli.main import app
from tests.analysis import plans
from tests.analysis.plans import UNITS, noise, says

SKEWED = np.exp(noise() / 2 + noise(1)[plans.VILLAGE] / 4)
VIEWS = 1 + np.arange(len(UNITS)) % 9
DATA = UNITS.assign(
    skewed=SKEWED,
    cents=1000 * SKEWED,
    gappy=np.where(noise(2) < 0.5, SKEWED, np.nan),
    bought=(noise(3) > 0.8) * 1,
    views=VIEWS,
    clicks=np.random.default_rng(0).binomial(VIEWS, 0.3),
    flat=2.0,
)


def replay(plan, outcome, runs=400, **options):
    return planner.simulate(plan, runs, data=DATA, outcome=outcome, **{"workers": 1} | options)


def test_an_a_a_test_has_the_error_of_the_design_on_that_column():
    same, planted = replay(plans.trial(), "skewed", 1000).effects[:2]
    exact = np.sqrt(SKEWED.reshape(24, 8).mean(axis=1).var(ddof=1) * (1 / 12 + 1 / 12))
    assert (same.scenario, same.truth, same.predicted_rmse) == ("A/A", 0, None)
    assert abs(same.rmse - exact) < 3 * same.rmse_error
    assert same.power == pytest.approx(1 - same.coverage)
    # The column is on the model's scale, so its guesses are planted as they are.
    assert planted.truth == pytest.approx(0.5)
    assert planted.rmse == pytest.approx(same.rmse)
    scaled = replay(plans.trial(), "cents", 2).effects[1]
    assert scaled.truth == pytest.approx(0.5 * DATA["cents"].std(ddof=0))


@pytest.mark.parametrize("outcome", ["gappy", "bought", "clicks/views"])
@pytest.mark.parametrize("plan", [plans.trial, plans.surveyed])
def test_the_planted_truth_is_what_the_estimates_average(plan, outcome):
    result = replay(plan(), outcome)
    for row in result.effects:
        assert abs(row.bias) < 4 * row.bias_error
        assert row.coverage > 0.9
        assert (row.truth > 0) == (row.scenario != "A/A")
    assert any("no value for" in note for note in result.notes) == (outcome == "gappy")


@pytest.mark.parametrize("factor", [0.1, 100, -0.1, -100])
def test_a_binary_column_stays_binary_and_moves_by_what_is_planted(factor):
    column = RealColumn("bought", DATA["bought"].to_numpy(float)[None])
    nothing, planted, *_ = planted_effects(trial_of(plans.trial()).model, column, factor)
    everyone = np.ones(len(UNITS))
    chances = column.expected(planted, [(everyone, everyone, everyone)])
    assert nothing == Planted() and np.sign(planted.direct) == np.sign(factor)
    assert chances.min() > -1e-12 and chances.max() < 1 + 1e-12
    assert chances.mean() - column.mean == pytest.approx(planted.direct + planted.spillover)


def test_a_lift_is_replayed_as_one_and_refused_alone_without_a_positive_mean():
    effects = [
        {"name": each, "kind": "global", "scale": each} for each in ("relative", "difference")
    ]
    plan = plans.plan_of(effects=effects)
    lift = replay(plan, "skewed").effects[1]
    assert (lift.scale, lift.truth) == ("relative", pytest.approx(0.5 / SKEWED.mean()))
    assert lift.coverage > 0.9
    negative = planner.simulate(plan, 2, data=DATA.assign(y=-SKEWED), outcome="y")
    assert {row.name for row in negative.effects} == {"difference"}
    assert says(negative, "relative on y is not estimated")


def test_replaying_the_baseline_is_warned_of_only_if_it_is_adjusted_for():
    assert says(replay(plans.tied(), "before", 2), "is the baseline")
    assert not says(replay(plans.tied(), "skewed", 2), "is the baseline")
    assert not says(replay(plans.trial(), "before", 2), "is the baseline")


def test_the_result_does_not_depend_on_the_workers():
    one, two = (replay(plans.trial(), "bought", 300, workers=count) for count in (1, 2))
    assert one.to_dict() == two.to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA}, "give both"),
        ({"data": DATA, "outcome": "flat"}, "same for every unit"),
        ({"data": DATA, "outcome": "skewd"}, "Did you mean 'skewed'"),
    ],
)
def test_a_replay_that_could_show_nothing_is_refused(options, message):
    with pytest.raises(planner.InputError, match=message):
        planner.simulate(plans.trial(), **options)


def test_the_commands_take_data_a_null_and_a_side(tmp_path, monkeypatch):
    monkeypatch.setattr(planner, "load_plan", lambda folder: plans.trial())
    monkeypatch.setattr("planner.cli.sources.open_plan", lambda source: plans.trial())
    monkeypatch.chdir(tmp_path)
    DATA.assign(treated=plans.VILLAGE % 2).to_csv("data.csv", index=False)

    def run(line):
        return json.loads(CliRunner().invoke(app, [*line.split(), "--json"]).stdout)

    line = "simulate plan --data data.csv --outcome bought --runs 20"
    assert run(line) == replay(plans.trial(), "bought", 20).to_dict()
    assert "makes its own draws" in run(f"{line} --schedule data.csv --out out.csv")["error"]
    line = "analyze plan --data data.csv --outcome skewed --treated treated --null -1 --side upper"
    assert [run(line)["effects"][0][key] for key in ("null", "side")] == [-1, "upper"]


def test_guesses_in_the_baselines_units_are_planted_in_them():
    guesses = {"direct": 2, "spillover": 0}
    plan = plans.plan_of({"baseline": "before"}, model=guesses)
    later = DATA.assign(after=50 + 10 * noise(4))
    planted = planner.simulate(plan, 2, data=later, outcome="after").effects[1]
    assert planted.truth == pytest.approx(2)
    in_sd = replay(plan, "cents", 2).effects[1].truth / DATA["cents"].std(ddof=0)
    assert in_sd == pytest.approx(2 / DATA["before"].std(ddof=0), rel=0.01)
