"""An outcome's `margin` and `trigger`."""

from itertools import combinations

import numpy as np
import pytest

import planner
from planner.analysis.compared import groups_compared
from tests.helpers import GLOBAL, TRIAL, quick, village_study, villages


@pytest.fixture(scope="module")
def trial():
    plan = quick(village_study(80, 12, design=TRIAL, units={"baseline": "x"}))
    schedule = planner.randomize(plan, "seed")
    data = villages(80, 12).assign(treated=schedule.to_frame()["treated"].to_numpy())
    rng = np.random.default_rng(5)
    return plan, schedule, data.assign(noise=rng.normal(size=960), luck=rng.random(960))


def analyzed(trial, columns, *outcomes, **options):
    plan, schedule, data = trial
    table = data.assign(**columns)[["id", *columns]]
    analysis = {"outcomes": list(outcomes)}
    return planner.analyze(plan, schedule, table, analysis=analysis, sensitivity=False, **options)


@pytest.mark.parametrize(
    ("effect", "margin", "verdict"),
    [
        (0, -0.5, "holds"),
        (0, 0.5, "holds"),
        (2, -0.5, "holds"),
        (-0.5, -0.5, "undecided"),
        (0, -0.01, "undecided"),
        (-1, -0.5, "breached"),
        (1, 0.5, "breached"),
    ],
)
def test_a_guardrail_is_judged_on_the_side_of_its_margin(trial, effect, margin, verdict):
    columns = {"y": lambda it: it["noise"] + effect * it["treated"]}
    result = analyzed(trial, columns, {"name": "y", "margin": margin})
    assert [each.verdict for each in result.guardrails] == [verdict]
    headline = " ".join(repr(result).split("\n\n")[0].split())
    assert verdict in headline
    if verdict == "holds":
        assert f"any {'fall' if margin < 0 else 'rise'} in y is less than 0.500" in headline
    assert any("the right sign" in each for each in result.warnings) == (effect == 2)


def test_guardrails_cost_the_other_tests_no_power(trial):
    columns = {"y": lambda it: it["noise"] + 0.2 * it["treated"], "speed": lambda it: it["luck"]}
    main, _ = analyzed(trial, columns, {"name": "y"}, {"name": "speed", "margin": -0.1}).effects
    assert main.p_value_holm == main.p_value


def test_a_guardrail_that_never_varied_or_was_refused_is_undecided(trial):
    outcomes = [
        {"name": "y"},
        {"name": "crashes", "margin": 0.01},
        {"name": "as a lift", "column": "crashes", "margin": 0.01, "scale": "relative"},
    ]
    result = analyzed(trial, {"y": lambda it: it["noise"], "crashes": 0.0}, *outcomes)
    assert [each.verdict for each in result.guardrails] == ["undecided", "undecided"]


def test_a_margin_that_could_be_misread_is_refused(trial):
    columns = {"y": lambda it: 5 + it["noise"]}
    with pytest.raises(planner.InputError, match="the margin of 'y' is not one"):
        analyzed(trial, columns, {"name": "y", "margin": -0.5}, relative=True)
    with pytest.raises(planner.InputError, match="worst effect that you would accept"):
        analyzed(trial, columns, {"name": "y", "margin": 0})
    with pytest.raises(planner.InputError, match="is a fall of 1%"):
        quick(village_study(outcomes=[{"name": "y", "margin": -2, "scale": "relative"}]))


def test_a_triggered_effect_is_unbiased_over_every_draw_if_as_many_trigger_in_each_cluster():
    frame = villages(6, 4)
    opened = np.tile([2, 0, 1, 0], 6)
    rng = np.random.default_rng(0)
    untreated, gain = rng.normal(size=24), rng.normal(size=24)
    units = {"data": frame, "id": "id", "group": "village"}
    plan = quick(
        planner.Study(units=units, effects=GLOBAL, design=TRIAL, analysis={"estimator": "hajek"})
    )
    analysis = {"outcomes": [{"name": "y", "trigger": "opened"}]}
    estimates = []
    for chosen in combinations(range(6), 3):
        treated = frame["village"].isin(chosen)
        data = frame.assign(treated=treated * 1, opened=opened, y=untreated + gain * treated)
        schedule = planner.Schedule.from_frame(plan, data)
        result = planner.analyze(plan, schedule, data, analysis=analysis, sensitivity=False)
        estimates.append(result.effects[0].estimate)
    assert np.mean(estimates) == pytest.approx(gain[opened > 0].mean())


def test_triggering_sharpens_an_effect_and_says_whom_it_is_about(trial):
    columns = {
        "opened": lambda it: (it["luck"] < 0.25) * 1,
        "y": lambda it: 3 * it["x"] + it["noise"] + it["treated"] * it["opened"],
    }
    outcomes = [{"name": "y"}, {"name": "openers", "column": "y", "trigger": "opened"}]
    result = analyzed(trial, columns, *outcomes)
    everyone, openers = result.effects
    assert openers.ci_low < 1 < openers.ci_high and everyone.ci_high < 0.5
    # Without the baseline's help among them, the error would be three times as large.
    assert openers.std_error < 0.2
    assert openers.meaning.endswith("among units that met the trigger opened")
    assert (everyone.validity, openers.validity) == ("design", "assumption")
    assert not openers.registered and openers.predicted_std_error is None
    (check,) = result.triggers
    assert check.passed and check.triggered == (trial[2]["luck"] < 0.25).sum()


@pytest.mark.parametrize(
    "opened",
    [
        lambda it: it["luck"] < 0.25 + 0.2 * it["treated"],
        lambda it: (it["luck"] < 0.5) & ((it["x"] > 0) == it["treated"]),
    ],
    ids=["more trigger", "others trigger"],
)
def test_a_trigger_that_follows_treatment_is_flagged(trial, opened):
    columns = {"opened": lambda it: opened(it) * 1, "y": lambda it: it["noise"]}
    result = analyzed(trial, columns, {"name": "y", "trigger": "opened"})
    assert not result.triggers[0].passed
    assert any("treatment changes who meets the trigger" in each for each in result.warnings)
    assert "treatment changes who triggers" in " ".join(repr(result).split("\n\n")[0].split())


def test_a_trigger_that_no_one_met_is_refused(trial):
    with pytest.raises(planner.InputError, match="Check that some did"):
        analyzed(trial, {"y": 1.0, "opened": 0}, {"name": "y", "trigger": "opened"})


def test_outliers_and_the_papers_counts_are_of_the_triggered_alone(trial):
    opened = (trial[2]["luck"] < 0.1).to_numpy()
    columns = {"opened": opened * 1, "y": lambda it: it["noise"] + 10 * opened}
    result = analyzed(trial, columns, {"name": "y", "trigger": "opened", "winsorize": 0.8})
    limit = np.quantile(trial[2]["noise"][opened] + 10, 0.8, method="inverted_cdf")
    assert any(f"{limit:.3g}" in note for note in result.notes)
    groups = groups_compared(result._results.outcomes[0].effects[0].estimate)
    assert sum(group.units for group in groups) == opened.sum()
