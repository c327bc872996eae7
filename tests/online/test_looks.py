"""Intervals that hold under repeated looks, and the forecast of days."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import planner
from planner.estimation.boundaries import next_boundary, share_spent
from tests.helpers import GLOBAL, TRIAL, quick, villages
from tests.online.platform import START, Platform, analysis

DAY = pd.Timedelta(days=1)
VISITS = {"name": "visits", "scale": "relative"}


def criticals(correlations, planned, tail=0.025):
    boundary, found = None, []
    for look, correlation in enumerate([0, *correlations], 1):
        boundary = next_boundary(boundary, correlation, tail * share_spent(look, planned))
        found.append(boundary.critical)
    return np.array(found)


def test_a_look_spends_just_its_part_on_crossing_where_the_last_did_not():
    first, second = criticals([0.8], planned=2)
    both_below = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([first, second])
    assert stats.norm.sf(first) == pytest.approx(0.025 * 0.9 / 4)
    assert 1 - both_below == pytest.approx(0.025 * 0.9, abs=2e-5)


@pytest.mark.parametrize("lasting", [0, 0.3, 3])
def test_the_error_holds_over_all_looks_far_past_the_end_and_little_of_it_is_wasted(lasting):
    rng = np.random.default_rng(0)
    days = np.arange(1, 41)
    sums = (lasting * rng.normal(size=(100_000, 1)) + rng.normal(size=(100_000, 40))).cumsum(axis=1)
    spread = np.sqrt(lasting**2 * days**2 + days)
    correlations = (lasting**2 * days[1:] + 1) * days[:-1] / (spread[1:] * spread[:-1])
    crossed = np.abs(sums / spread) > criticals(correlations, planned=14)
    assert 0.025 < crossed.any(axis=1).mean() < 0.05


def watched(launch, *outcomes, until=14, log=None, **keys):
    log = launch.log if log is None else log
    file = analysis(*outcomes or [VISITS], **{"days_before": 7} | keys)
    return planner.monitor(launch.plan, launch.schedule, log[log["at"] < START + until * DAY], file)


def said(result):
    return " ".join(repr(result).split())


def test_each_look_is_that_days_analysis_with_a_wider_interval_and_never_changes(launch):
    looks = watched(launch).effects[0].looks
    for day in (3, 14):
        file = analysis(VISITS, days=day, days_before=7)
        (once,) = planner.analyze(launch.plan, launch.schedule, launch.log, analysis=file).effects
        look = looks[day - 1]
        assert look.estimate == pytest.approx(once.estimate)
        assert look.ci_low < once.ci_low and once.ci_high < look.ci_high
    # Spending without the looks' correlation would give 1.5 at the last.
    assert looks[0].widening > 1.9 and 1.05 < looks[-1].widening < 1.25
    assert watched(launch, until=5.6).effects[0].looks == looks[:5]


def test_the_correlation_of_looks_is_the_one_over_draws(launch):
    """A boundary from the correlation over redraws, of a difference in means, is about ours."""
    log = launch.platform.log(np.random.default_rng(3), 0, 6)
    result = watched(
        launch,
        {"name": "visits", "baseline": "none", "covariates": []},
        log=log,
        days=6,
        days_before=0,
    )
    visits = log[log["event"] == "visit"]
    daily = pd.crosstab(visits["user"] // 10, visits["at"].dt.date).cumsum(axis=1).to_numpy()
    expected = criticals(np.diag(np.corrcoef(daily.T), 1), planned=6) / stats.norm.isf(0.025)
    found = [each.widening for each in result.effects[0].looks]
    assert found == pytest.approx(expected, rel=0.04)


def test_results_of_a_family_share_their_error_and_guardrails_do_not(launch):
    def widening(*outcomes):
        return [it.looks[-1].widening for it in watched(launch, *outcomes, until=3).effects]

    (alone,) = widening(VISITS)
    assert widening(VISITS, {"name": "bought"})[0] > alone * 1.04
    assert widening(VISITS, {"name": "bought", "family": "other"})[0] == alone
    guards = [VISITS | {"margin": -0.1}, {"name": "bought", "margin": -0.1}]
    assert widening(*guards)[0] == alone


@pytest.mark.parametrize(
    ("margin", "days", "decision"),
    [(-0.2, 14, "effect found"), (0.02, 14, "guardrail breached"), (0.3, 20, "continue")],
)
def test_an_effect_stops_a_test_only_once_the_guardrails_hold(launch, margin, days, decision):
    guard = VISITS | {"name": "guard", "column": "visits", "margin": margin}
    result = watched(launch, VISITS, guard, days=days, until=10)
    assert result.effects[0].clear and result.decision == decision and result.checks_passed


def test_a_test_with_no_effect_ends_and_may_run_on(launch):
    log = launch.platform.log(np.random.default_rng(4), -7, 8)
    assert watched(launch, log=log, until=4, days=5).decision == "continue"
    overrun = watched(launch, log=log, days=5)
    assert (overrun.decision, overrun.look, overrun.planned) == ("ended", 8, 5)


def test_lost_clusters_and_a_moved_trigger_fail_the_checks(launch):
    lost = (launch.treated == 1) & (np.arange(800) % 30 < 10)
    result = watched(launch, log=launch.log[~lost[launch.log["user"]]], until=3)
    assert result.checks_passed and "more units are silent on one side" in said(result)
    seen = pd.DataFrame({"user": np.arange(800), "at": START, "event": "seen"})
    log = pd.concat([launch.log, seen])
    result = watched(launch, log=log[~lost[log["user"]]], until=3, exposure="event=seen")
    assert not result.checks_passed and "a check of the data failed" in said(result)
    # A large effect makes many more users active, and exposes no more.
    log = pd.concat(
        [launch.platform.log(np.random.default_rng(5), -7, 2, 3 * launch.treated), seen]
    )
    assert watched(launch, log=log, exposure="event=seen").sample_ratio.without_row == 0
    log = launch.platform.log(np.random.default_rng(5), -7, 3, 1.5 * launch.treated)
    triggered = watched(launch, {"name": "revenue", "trigger": "bought"}, log=log)
    assert not triggered.triggers[0].passed and triggered.effects[0].validity != "design"


def test_looks_that_have_too_little_are_passed_over(launch):
    log = launch.log
    log = log[(log["event"] == "visit") | ~log["at"].between(START, START + 2 * DAY)]
    result = watched(launch, {"name": "revenue", "scale": "relative"}, log=log, until=4)
    assert [each.look for each in result.effects[0].looks] == [3, 4]


def test_the_report_is_saved_and_users_text_stays_text(launch, tmp_path):
    result = watched(launch, VISITS | {"name": "<b>$x$", "column": "visits"}, until=3)
    result.save(tmp_path / "looks")
    assert "<b>$x$" not in (tmp_path / "looks/report.html").read_text()
    assert pd.read_csv(tmp_path / "looks/looks.csv")["look"].tolist() == [1, 2, 3]
    with pytest.raises(planner.InputError, match="--force"):
        result.save(tmp_path / "looks")


@pytest.fixture(scope="module")
def past(launch):
    return launch.platform.log(np.random.default_rng(6), -15, 0)


def test_the_forecast_of_days_agrees_with_the_errors_of_later_tests(launch):
    file = analysis(VISITS, days=None, days_before=7)
    forecasts, errors = [], []
    for seed in range(3):
        log = launch.platform.log(np.random.default_rng(seed), -15, 16)
        (effect,) = planner.forecast_duration(launch.plan, log, file, lift=0.2).effects
        looks = watched(launch, log=log, until=16).effects[0].looks
        forecasts.append([np.log1p(effect.by_days[day].detectable) for day in (3, 15)])
        errors.append([looks[day].std_error / (1 + looks[day].estimate) for day in (3, 15)])
    # With 80 clusters a test detects 2.84 errors, and the allowance for one past adds 7%.
    assert np.mean(forecasts, axis=0) == pytest.approx(3.05 * np.mean(errors, axis=0), rel=0.15)
    assert [each.extrapolated for each in effect.by_days] == [False] * 8 + [True] * 24
    lifts = [each.detectable for each in effect.by_days]
    assert max(lifts[effect.days - 1 :]) <= 0.2 < lifts[effect.days - 2]
    assert effect.days <= effect.days_with_looks
    assert 1.02 < effect.by_days[7].detectable_with_looks / lifts[7] < 1.2


def test_the_forecast_uses_no_day_of_the_test_and_says_when_days_cannot_help(launch, past):
    file = analysis(VISITS, {"name": "bought", "scale": "relative", "margin": -0.5}, days=None)
    before = planner.forecast_duration(launch.plan, past, file, lift=0.05)
    during = pd.concat([past, launch.log[launch.log["at"] >= START]])
    assert planner.forecast_duration(launch.plan, during, file, lift=0.05).effects == before.effects
    assert [(it.lift, it.days is None) for it in before.effects] == [(0.05, True), (-0.5, False)]
    assert "Even 60 days would not do for visits" in repr(before)
    with pytest.raises(planner.InputError, match="has 15 whole days before any treatment"):
        planner.forecast_duration(launch.plan, past, analysis(days_before=13))


def test_a_baseline_from_the_replayed_days_does_not_flatter_the_forecast(launch, past):
    recent = past[(past["event"] == "visit") & (past["at"] >= START - 8 * DAY)]
    frame = villages(80, 10).assign(visits_before=np.bincount(recent["user"], minlength=800))
    units = {"data": frame, "id": "id", "group": "village", "baseline": "visits_before"}
    design = TRIAL | {"first_stage": "bernoulli"}
    leaking = quick(planner.Study(units=units, effects=GLOBAL, design=design))
    file = analysis(VISITS, days=None, days_before=7)
    found, honest = (
        planner.forecast_duration(plan, past, file).effects[0].by_days[7].detectable
        for plan in (leaking, launch.plan)
    )
    assert found == pytest.approx(honest, rel=0.15)


def test_only_the_first_family_can_stop_a_test(launch):
    flat = {"name": "revenue/visits", "family": "main"}
    result = watched(launch, flat, VISITS, until=6)
    assert [(it.decides, it.clear) for it in result.effects] == [(True, False), (False, True)]
    assert result.decision == "continue" and "No effect on revenue/visits" in said(result)


@pytest.mark.parametrize(
    "later", [{"baseline": "bought"}, {"covariates": ["visits_before", "logged_events"]}]
)
def test_a_metric_of_the_test_cannot_be_adjusted_for(launch, later):
    with pytest.raises(planner.InputError, match="counts events during the test"):
        watched(launch, VISITS | later, until=2)


def test_a_start_that_is_too_late_shows_in_the_baseline(launch):
    result = watched(launch, start=START + 10 * DAY, days_before=10)
    assert any("visits_before should precede treatment" in each for each in result.warnings)


def test_the_side_and_the_scale_say_what_was_found(launch):
    def result(outcome, **tests):
        file = analysis(outcome, days=4, days_before=7) | {"analysis": tests}
        return planner.monitor(launch.plan, launch.schedule, launch.log, file)

    assert result(VISITS, side="upper").decision == "effect found"
    assert result(VISITS, side="lower").decision == "ended"
    efficacy = result(VISITS | {"scale": "efficacy"})
    assert efficacy.effects[0].looks[-1].estimate < 0 and "raises visits" in said(efficacy)


@pytest.fixture(scope="module")
def tenth():
    units = {"data": villages(200, 10), "id": "id"}
    design = {"clusters": "none", "saturations": [0.1]}
    model = {"spillover": 0}
    plan = quick(planner.Study(units=units, effects=GLOBAL, design=design, model=model))
    return plan, planner.randomize(plan, "seed")


def test_a_small_arm_that_saw_no_events_shows_neither_an_effect_nor_safety(tenth):
    """1.5% have an event. That none of 200 does has a chance of 5%, and at 2.5% of 0.6%."""
    plan, schedule = tenth
    untreated = np.flatnonzero(schedule.to_frame()["treated"] == 0)
    log = pd.DataFrame({"user": untreated[:27], "at": START})
    outcomes = [{"name": "n"}, {"name": "guard", "column": "n", "margin": 0.001}]
    file = analysis(*outcomes, metrics=[{"name": "n"}], days=7)
    result = planner.monitor(plan, schedule, log, file)
    look = result.effects[0].looks[0]
    assert look.estimate / look.std_error < -5 and look.ci_high > 0.01
    assert (result.decision, result.guardrails[0].verdict) == ("continue", "undecided")
    once = planner.analyze(plan, schedule, log, analysis=file)
    assert once.effects[1].ci_high < 0.001 and once.guardrails[0].verdict == "undecided"


def test_far_tails_of_redraws_widen_as_a_t_on_the_clusters_does():
    frame = villages(12, 20)
    units = {"data": frame, "id": "id", "group": "village"}
    methods = {"estimator": "hajek", "variance": "redraw"}
    plan = quick(planner.Study(units=units, effects=GLOBAL, design=TRIAL, analysis=methods))
    rng = np.random.default_rng(0)
    log = Platform.of(frame["village"].to_numpy(), rng).log(rng, 0, 1)
    result = planner.monitor(plan, planner.randomize(plan, "seed"), log, analysis(VISITS))
    expected = stats.t.isf(0.025 * 0.9 / 14**2, 10) / stats.t.isf(0.025, 10)
    assert result.effects[0].looks[0].widening == pytest.approx(expected)


def test_days_are_for_a_lift_whatever_the_scale_and_the_rest_is_named(launch, past):
    def forecast(*outcomes, lift=None):
        file = analysis(*outcomes, days=None, days_before=11)
        return planner.forecast_duration(launch.plan, past, file, lift=lift)

    guards = [
        {"name": scale, "column": "visits", "scale": scale, "margin": margin}
        for scale, margin in [("relative", -0.2), ("rate_ratio", 0.8), ("efficacy", 0.2)]
    ]
    index = {"name": "both", "index": ["visits", "revenue"], "family": "other"}
    result = forecast(VISITS, *guards, {"name": "bought", "margin": -0.1}, index, lift=0.25)
    assert [each.lift for each in result.effects] == pytest.approx([0.25, -0.2, -0.2, -0.2, None])
    assert len({each.days for each in result.effects[:4]}) == 1 and result.effects[0].days
    assert "That leaves out bought and both" in said(result)
    shared = forecast(VISITS, {"name": "bought"}).effects[0].by_days[3].detectable
    assert shared > 1.08 * result.effects[0].by_days[3].detectable
