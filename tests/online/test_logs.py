"""Reading logs of events: totals against pandas, every form of file, and bad input."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import planner
from tests.helpers import GLOBAL, TRIAL, quick, villages
from tests.online.platform import METRICS, START, Platform, analysis

DAY = pd.Timedelta(days=1)


def by_pandas(log, since, until, units=800):
    log = log[(log["at"] >= since) & (log["at"] < until)]
    purchases = log[log["event"] == "purchase"].groupby("user")["amount"]
    totals = {
        "visits": log[log["event"] == "visit"].groupby("user").size(),
        "revenue": purchases.sum(),
        "bought": purchases.size() > 0,
    }
    return pd.DataFrame(totals).reindex(range(units)).rename_axis(None).astype(float).fillna(0)


def aggregated(launch, log=None, **keys):
    return planner.aggregate(launch.plan, launch.log if log is None else log, analysis(**keys))


def test_totals_are_those_of_pandas_with_zeros_for_the_silent(launch):
    table = aggregated(launch, days=2, days_before=3).to_frame()
    during = by_pandas(launch.log, START, START + 2 * DAY)
    before = by_pandas(launch.log, START - 3 * DAY, START).add_suffix("_before")
    assert_frame_equal(table.drop(columns=["id", "logged_events"]), during.join(before))
    assert (table["logged_events"] == 0).sum() > 100


def test_a_window_holds_its_first_instant_and_not_its_last(launch):
    moments = [START - pd.Timedelta("1us"), START, START + DAY - pd.Timedelta("1us"), START + DAY]
    log = pd.DataFrame({"user": range(4), "at": moments})
    metrics = [{"name": "n"}]
    table = aggregated(launch, log, metrics=metrics, days=1, days_before=1).to_frame().head(4)
    assert (table["n"].tolist(), table["n_before"].tolist()) == ([0, 1, 1, 0], [1, 0, 0, 0])


def as_text(log):
    return log.assign(at=log["at"].dt.strftime("%Y-%m-%dT%H:%M:%S"))


def as_count(unit):
    return lambda log: log.assign(at=(log["at"] - pd.Timestamp(0)) // pd.Timedelta(1, unit))


def in_tokyo(log):
    return log.assign(at=log["at"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))


FORMS = {
    "shuffled": lambda log: log.sample(frac=1, random_state=0),
    "text": as_text,
    "seconds": as_count("s"),
    "milliseconds": as_count("ms"),
    "zoned": in_tokyo,
    "other types": lambda log: log.astype({"user": "uint16", "event": "category"}),
    "other names": lambda log: log.rename(columns=str.upper).assign(since=1, step=2, kept=False),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_every_form_of_a_log_gives_the_very_same_totals(launch, tmp_path, form, ending):
    log = launch.log[launch.log["user"] < 60]
    path = tmp_path / f"events.{ending}"
    getattr(FORMS[form](log), f"to_{ending}")(path, index=False)
    expected = aggregated(launch, log, days=5, days_before=7).to_frame()
    found = aggregated(launch, path, days=5, days_before=7).to_frame()
    assert_frame_equal(found, expected, check_exact=True)


def test_a_folder_of_parquet_is_read_with_its_partitions_and_mixed_types(launch, tmp_path):
    folder = tmp_path / "events [march]"
    for (event, day), part in launch.log.groupby(["event", launch.log["at"].dt.date]):
        place = folder / f"event={event}" / f"day={day}"
        place.mkdir(parents=True)
        columns = ["user", "amount"] if event == "purchase" else ["user"]
        part[columns].to_parquet(place / "part.parquet")
    (folder / "_SUCCESS").touch()
    expected = aggregated(launch, days_before=7).to_frame()
    found = aggregated(launch, folder, time="day", days_before=7)
    assert_frame_equal(found.to_frame(), expected)
    assert not found.warnings
    with pytest.raises(planner.InputError, match="gives dates and no times"):
        aggregated(launch, folder, time="day", start=START + pd.Timedelta(hours=9))


def test_conditions_combine_and_a_start_keeps_its_zone(launch):
    log = launch.log.assign(app=launch.log["user"] % 2 == 0)
    metrics = [{"name": "n", "where": ["event=visit,app=yes", "event=purchase"]}]
    table = aggregated(launch, log, metrics=metrics, start="2027-03-01T09:00+09:00").to_frame()
    counted = log[(log["at"] >= START) & (log["app"] | (log["event"] == "purchase"))]
    assert table["n"].tolist() == np.bincount(counted["user"], minlength=800).tolist()


def test_every_event_that_is_not_used_is_counted_and_named(launch, tmp_path):
    odd = pd.DataFrame(
        {
            "user": [9001, 9001, 9002, None, 5, 5, 5],
            "at": [START] * 4 + [None, START, START + 400 * DAY],
            "event": ["visit"] * 5 + ["purchase", "visit"],
        }
    )
    log = pd.concat([launch.log, odd]).astype({"user": "Int64"})
    gap = (log["at"] >= START + 3 * DAY) & (log["at"] < START + 4 * DAY)
    log[~gap].to_parquet(tmp_path / "events.parquet")
    result = aggregated(launch, tmp_path / "events.parquet")
    said = " ".join([*result.warnings, *result.notes])
    for words in (
        "3 events of 2 ids that the study does not have count for nothing. The busiest are '9001'",
        "the column 'user' is blank in 1 event",
        "the column 'at' is blank in 1 event",
        "revenue: the column 'amount' is blank in 1 event",
        f"{(log['at'] < START).sum():,} events, the earliest at 2027-02-22 00:",
        "came before assignment",
        "1 event came at or after 2027-03-15 00:00",
        "next to no events in 1 day of those that are used, the first from 2027-03-04",
    ):
        assert words in said


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda it: it.assign(user="u" + it["user"].astype(str)), {}, "ids are not in the study"),
        (lambda it: it.assign(user=it["user"].map("{:04}".format)), {}, "Save the ids as text"),
        (lambda it: it.assign(at=it["at"].dt.strftime("%d/%m/%Y")), {}, "'at' is not a time"),
        (lambda it: it.assign(at=20270301), {}, "'at' is not a time"),
        (lambda it: it.assign(amount=np.inf), {}, "'amount' is not a number"),
        (lambda it: it.assign(amount="12,5"), {}, "as in '12,5'"),
        (lambda it: it, {"where": "event=Visit"}, "No row has event = Visit"),
        (lambda it: it, {"time": "att"}, "Did you mean 'at'"),
        (lambda it: it, {"start": "2028-03-01"}, "runs from 2027-02-22 .* to 2027-03-14"),
        (lambda it: it, {"days": None}, "give log.days"),
        (lambda it: it, {"decimal": ","}, "log.decimal does not apply"),
        (lambda it: it, {"metrics": [{"name": "a"}, {"name": "A before"}]}, "two columns"),
    ],
)
def test_a_faulty_log_is_refused_with_the_cause(launch, tmp_path, change, keys, message):
    change(launch.log).to_parquet(tmp_path / "events.parquet")
    with pytest.raises(planner.InputError, match=message):
        aggregated(launch, tmp_path / "events.parquet", **keys)


def test_a_metric_with_no_events_or_a_day_without_them_is_named(launch):
    log = launch.log.replace("visit", "Visit")
    log = log[(log["event"] == "Visit") | (log["at"].dt.day != 6)]
    said = " ".join(aggregated(launch, log, days_before=7).warnings)
    assert (
        "visits: no event has event = visit. Check the spelling. The values include Visit" in said
    )
    assert "revenue has no events in 1 day of the test, the first from 2027-03-06" in said


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_repeated_events_are_warned_of_or_counted_once(launch, tmp_path, ending):
    once = launch.log[launch.log["user"] < 80].reset_index(names="number")
    resent = once.iloc[::5].assign(at=lambda it: it["at"] + DAY)
    path = tmp_path / f"events.{ending}"
    getattr(pd.concat([once.iloc[::3], resent, once]), f"to_{ending}")(path, index=False)
    assert "about 22% of the rows repeat" in aggregated(launch, path, days_before=7).warnings[0]
    result = aggregated(launch, path, days_before=7, event_id="number")
    assert_frame_equal(result.to_frame(), aggregated(launch, once, days_before=7).to_frame())
    assert f"{len(once.iloc[::3]) + len(resent):,} rows repeated" in " ".join(result.notes)
    # A purchase has its visit's time, and is no repeat of it, though no metric tells them apart.
    assert not aggregated(
        launch, once.drop(columns="number"), metrics=[{"name": "n"}], days_before=7
    ).warnings


def test_before_the_start_the_table_is_the_baseline(launch):
    table = aggregated(launch, launch.log[launch.log["at"] < START], days_before=7).to_frame()
    assert "visits" not in table
    assert table["visits_before"].equals(by_pandas(launch.log, START - 7 * DAY, START)["visits"])


def test_a_metric_that_only_the_treated_can_have_gets_no_lift(launch):
    log = launch.log[(launch.log["event"] == "visit") | (launch.treated[launch.log["user"]] == 1)]
    file = analysis({"name": "visits"}, {"name": "revenue", "scale": "relative"})
    for baseline in ("visits_before", "x"):
        file["log"]["days_before"], file["outcomes"][1]["baseline"] = 7, baseline
        result = planner.analyze(launch.plan, launch.schedule, log, analysis=file)
        assert [each.outcome for each in result.refused] == ["revenue"]


def test_a_registered_outcome_is_forecast_as_it_will_be_analyzed(launch):
    units = {"data": villages(80, 10), "id": "id", "group": "village"}
    outcomes = [{"name": "visits", "scale": "relative"}]
    plan = quick(planner.Study(units=units, effects=GLOBAL, design=TRIAL, outcomes=outcomes))
    log = launch.platform.log(np.random.default_rng(2), -12, 5)
    file = analysis(days=5, days_before=7)
    forecast = planner.forecast_duration(plan, log, file)
    result = planner.analyze(plan, planner.randomize(plan, "seed"), log, analysis=file)
    detectable = np.log1p(forecast.effects[0].by_days[4].detectable)
    assert detectable == pytest.approx(3 * result.effects[0].std_error, rel=0.25)
    for each in (forecast, result):
        assert any('give it baseline = "visits_before"' in it for it in each.warnings)


def test_a_file_that_was_cut_short_is_refused(launch, tmp_path):
    path = tmp_path / "events.parquet"
    launch.log.to_parquet(path)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(planner.InputError, match="could not be read as a log"):
        aggregated(launch, path)


def test_a_log_is_analyzed_as_its_table_is_and_each_metric_adjusts_for_its_past(launch):
    outcomes = [{"name": "visits"}, {"name": "revenue/visits"}]
    file = analysis(*outcomes, days_before=7)
    of_log = planner.analyze(launch.plan, launch.schedule, launch.log, analysis=file)
    table = planner.aggregate(launch.plan, launch.log, file).to_frame()
    outcomes[0]["baseline"] = "visits_before"
    outcomes[1]["baseline"] = "revenue_before/visits_before"
    of_table = planner.analyze(launch.plan, launch.schedule, table, analysis={"outcomes": outcomes})
    for ours, theirs in zip(of_log.effects, of_table.effects, strict=True):
        assert ours.estimate == pytest.approx(theirs.estimate)
        assert ours.covariates == theirs.covariates
    plain = planner.analyze(launch.plan, launch.schedule, launch.log, analysis=analysis())
    assert [each.outcome for each in plain.effects] == [each["name"] for each in METRICS]
    assert plain.effects[0].registered and not of_log.effects[0].registered
    assert of_log.effects[0].std_error < 0.6 * plain.effects[0].std_error


def test_metrics_keep_the_plans_method_without_a_search(launch, monkeypatch):
    monkeypatch.setattr("planner.optimization.on_design.method_on", None)
    file = analysis({"name": "revenue", "scale": "relative"}, days_before=6)
    (effect,) = planner.analyze(launch.plan, launch.schedule, launch.log, analysis=file).effects
    assert (effect.scale, effect.variance) == ("relative", launch.plan.effects[0].variance)
    assert "revenue_before" in effect.covariates


def test_an_analysis_before_the_planned_end_says_so(launch):
    def analyzed(until):
        log = launch.log[launch.log["at"].between(START, START + until * DAY)]
        return planner.analyze(launch.plan, launch.schedule, log, "visits", analysis=analysis())

    early, whole = analyzed(13.5), analyzed(14)
    assert "covers only 13 of the 14 days" in early.warnings[0] and not early.effects[0].registered
    assert whole.effects[0].registered and not whole.warnings


def test_a_ramps_log_is_split_into_its_periods():
    frame = villages(60, 5)
    plan = quick(
        planner.Study(
            units={"data": frame, "id": "id", "group": "village"},
            effects=GLOBAL,
            design={"clusters": "village"},
            periods={"rollout": "ramp", "count": 3, "steps": [0.2, 0.5]},
        )
    )
    schedule = planner.randomize(plan, "seed")
    start = schedule.to_frame()["start"].fillna(9).to_numpy(int)
    rng = np.random.default_rng(1)
    lift = 0.8 * (np.arange(6)[:, None] // 2 + 1 >= start)
    log = Platform.of(frame["village"].to_numpy(), rng, 3).log(rng, 0, 6, lift)
    file = analysis({"name": "visits"}, days=None, period="2 days")
    periods = [by_pandas(log, START + it * DAY, START + (it + 2) * DAY, 300) for it in (0, 2, 4)]
    table = pd.concat(periods, keys=[1, 2, 3], names=["period", "id"]).reset_index()
    expected = planner.analyze(plan, schedule, table, "visits").effects[0]
    found = planner.analyze(plan, schedule, log, analysis=file).effects[0]
    assert found.estimate == pytest.approx(expected.estimate) and found.ci_low > 0
    watched = planner.monitor(plan, schedule, log, file)
    looks = watched.effects[0].looks
    assert (watched.step, [each.look for each in looks]) == ("period", [2, 3])
    assert (
        looks[-1].estimate == pytest.approx(expected.estimate) and looks[-1].ci_low < found.ci_low
    )
    # Its looks are taken as unrelated, so the last spends its part alone.
    assert looks[-1].widening > stats.norm.isf(0.025 * 0.9 * 5 / 9) / stats.norm.isf(0.025)
