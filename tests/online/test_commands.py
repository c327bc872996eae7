"""The commands on a log, and a log with production's record of new users."""

import json

import numpy as np
import pandas as pd
import pytest
import tomli_w
from typer.testing import CliRunner

import planner
from planner.cli.main import app
from tests.helpers import GLOBAL, TRIAL, quick, villages
from tests.online.platform import Platform, analysis


def run(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def test_the_commands_give_what_the_functions_do(launch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    launch.plan.save("plan")
    launch.schedule.save("schedule.csv")
    launch.log.to_parquet("events.parquet")
    file = analysis({"name": "visits"}, days=3, days_before=2)
    (tmp_path / "log.toml").write_text(tomli_w.dumps(file))
    log = ["--data", "events.parquet", "--analysis", "log.toml", "--json"]
    drawn = ["plan", "--schedule", "schedule.csv", *log]
    plan, schedule, events = launch.plan, launch.schedule, "events.parquet"
    for words, result in [
        (["analyze", *drawn], planner.analyze(plan, schedule, events, analysis=file)),
        (["monitor", *drawn], planner.monitor(plan, schedule, events, file)),
        (["duration", "plan", *log], planner.forecast_duration(plan, events, file)),
        (["aggregate", "plan", *log, "--out", "totals.csv"], planner.aggregate(plan, events, file)),
    ]:
        assert json.loads(run(*words).stdout) == result.to_dict()
    assert len(pd.read_csv("totals.csv")) == 800
    assert "put --where in [log]" in run("analyze", *drawn, "--where", "event=visit").stderr
    assert (
        "not an earlier output" in run("aggregate", "plan", *log, "--out", events, "--force").stderr
    )


def test_new_users_come_from_the_record_and_count_as_zero_if_silent():
    frame = villages(40, 5)
    units = {"data": frame, "id": "id", "group": "village"}
    design = TRIAL | {"assignment": "hash"}
    plan = quick(planner.Study(units=units, effects=GLOBAL, design=design))
    listed = planner.randomize(plan, "seed")
    rng = np.random.default_rng(0)
    log = Platform.of(np.arange(260) // 5, rng).log(rng, 0, 2)
    file = analysis({"name": "visits"}, days=2)

    without = planner.analyze(plan, listed, log, analysis=file)
    assert without.effects[0].units == 200
    assert any("production's record of them" in each for each in without.warnings)

    visits = np.bincount(log["user"][log["event"] == "visit"], minlength=260)
    assert (visits[200:] == 0).any()
    table = pd.DataFrame({"id": np.arange(260), "visits": visits})
    of_table = planner.analyze(plan, listed, table, "visits")
    drawn = of_table._randomization
    ids = drawn.registration.study.units.ids
    record = pd.DataFrame({"id": ids, "treated": drawn.realization.draw.treated[0], "seed": "seed"})
    (effect,) = planner.analyze(plan, record, log, analysis=file).effects
    assert (effect.units, effect.estimate) == (260, pytest.approx(of_table.effects[0].estimate))
    last = planner.monitor(plan, record, log, file).effects[0].looks[-1]
    assert last.estimate == pytest.approx(effect.estimate)
