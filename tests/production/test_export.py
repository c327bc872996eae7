"""The exported SQL gives the schedule, and the test vectors."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import planner
from planner.cli.main import app
from tests.helpers import quick, villages
from tests.production.duck import Production, production_of
from tests.production.plans import DESIGNS, NOT_HASHED, SEED, plan_of, schedule_of, study_of

CASES = [(name, True) for name in DESIGNS]
CASES += [(name, False) for name in ("clusters", "treatments", "ramp", "rounds", *NOT_HASHED)]


def scheduled(frame, period):
    """Read from a schedule who is treated in a period or wave."""
    if f"treated_{period}" in frame:
        return frame[f"treated_{period}"]
    if period is None:
        return frame["treated"]
    start = frame["wave"] if "wave" in frame else frame["start"].fillna(10**6)
    return frame["treated"] * (start <= period)


@pytest.mark.parametrize(("name", "hashed"), CASES)
def test_the_sql_gives_the_schedule_for_every_user(name, hashed):
    production = production_of(name, hashed=hashed)
    frame = schedule_of(name, hashed=hashed).to_frame()
    assert sorted(production.as_written["id"]) == sorted(frame["id"])
    for period in production.periods:
        rows = production.assign(frame["id"], period)
        assert rows["treated"].tolist() == scheduled(frame, period).tolist()
        for column in {"cluster", "seed", "treatment"} & set(frame):
            assert rows[column].tolist() == frame[column].tolist()
    assert 0 < frame["treated"].sum() <= len(frame)
    assert ("treated" in production.table) != hashed


@pytest.mark.parametrize(("name", "hashed"), CASES)
def test_the_sql_gives_the_vectors(name, hashed):
    production = production_of(name, hashed=hashed)
    vectors = production.vectors
    for period in production.periods:
        due = vectors if period is None else vectors[vectors["period"] == str(period)]
        rows = production.assign(due["id"], period).fillna({"cluster": ""}).astype(str)
        for column in {"cluster", "is_new", "treated", "treatment"} & set(vectors):
            assert rows[column].tolist() == due[column].tolist()
    new = vectors[vectors["is_new"] == "1"]
    assert {"007", "9007199254740993", "O'Brien", 'say "hi"', "用户"} <= set(new["id"])
    assert set(new["treated"]) == ({"0", "1"} if hashed else {"0"})
    assert set(vectors[vectors["is_new"] == "0"]["treated"]) == {"0", "1"}


def test_the_vectors_hold_the_hashes_that_the_manual_specifies():
    fingerprint = plan_of("saturations").fingerprint
    for row in production_of("saturations").vectors.to_dict("records"):
        assert (row["cluster"] == f"new:{row['id_as_read']}") == (row["is_new"] == "1")
        for stage, name in [("arm", row["cluster"]), ("treated", row["id_as_read"])]:
            text = "\n".join(["planner-draw-1", SEED, fingerprint, stage, name])
            assert row[f"{stage}_hash"] == hashlib.sha256(text.encode()).hexdigest()
            assert int(row[f"{stage}_number"]) == int(row[f"{stage}_hash"][:13], 16)


@pytest.mark.parametrize(
    ("name", "shares"), [("ramp", [0, 0.15, 0.3, 0.55]), ("wedge", [0, 0.15, 0.3, 0.5])]
)
def test_raising_a_ramp_moves_no_one_out(name, shares):
    production = production_of(name)
    ids = [*production.table["id"], *(f"n{number}" for number in range(4000))]
    treated = np.array([production.assign(ids, period)["treated"] for period in range(1, 7)])
    assert (np.diff(treated, axis=0) >= 0).all()
    assert treated[:4, -4000:].mean(axis=1) == pytest.approx(shares, abs=0.025)


def test_new_users_of_two_experiments_are_independent():
    ids = [f"n{number}" for number in range(4000)]
    other = Production(planner.randomize(plan_of("clusters"), "another salt"))
    first, second = (each.assign(ids)["treated"] for each in (production_of("clusters"), other))
    assert abs(np.corrcoef(first, second)[0, 1]) < 3.3 / np.sqrt(len(ids))


def test_awkward_ids_and_labels_are_looked_up_as_they_are():
    frame = villages().astype({"id": str, "village": str})
    frame.loc[:4, "id"] = ["007", "9007199254740993", "9007199254740992", "d'Arc", "Zo\u00eb"]
    frame["village"] = frame["village"].replace({"0": 'it\'s "é"', "1": "a\nb"})
    schedule = planner.randomize(quick(study_of("clusters", units={"data": frame})), 7)
    production, due = Production(schedule), schedule.to_frame()
    assert production.assign(due["id"])["treated"].tolist() == due["treated"].tolist()
    assert production.assign([9007199254740993, 9007199254740994])["is_new"].tolist() == [0, 1]
    assert production.assign(["Zoe\u0308", "07"])["is_new"].tolist() == [0, 1]


def test_a_user_with_no_id_is_never_treated():
    for seed in range(8):
        database = Production(planner.randomize(plan_of("individuals"), seed)).database
        database.sql("CREATE TABLE nobody AS SELECT unnest([NULL, '', ' ']) AS id")
        assert database.sql("SELECT treated FROM planner_assign('nobody')").fetchall() == [(0,)] * 3


def test_a_table_of_arms_says_what_a_hash_would_cost():
    rule, cost = production_of("clusters", hashed=False).notes
    assert "stays untreated" in rule and "± " in cost
    assert "No hash" in production_of("switchback", hashed=False).notes[1]


def test_an_assignment_made_elsewhere_is_not_exported(tmp_path):
    elsewhere = schedule_of("clusters").to_frame()[["id", "treated"]]
    with pytest.raises(planner.InputError, match="made elsewhere"):
        planner.load_schedule(plan_of("clusters"), elsewhere).export(tmp_path / "out")


def test_the_commands_go_from_a_plan_to_a_checked_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan_of("clusters").save("plan")

    def run(*words):
        done = CliRunner().invoke(app, [*words, "--json"])
        return done.exit_code, json.loads(done.stdout)

    export = ["export", "plan", "--seed", SEED, "--out", "ship"]
    assert "not in the table" in run(*export)[1]["notes"][0]
    assert run(*export)[0] == 2
    assert run(*export, "--force")[0] == 0
    record = production_of("clusters").record(new=30)
    record.drop(columns="seed").to_csv("bare.csv", index=False)
    assert "--seed" in run("verify", "plan", "bare.csv")[1]["error"]
    assert run("verify", "plan", "bare.csv", "--seed", SEED)[0] == 0
    assert run("verify", "plan", "bare.csv", "--seed", "another")[0] == 1
    noise = np.random.default_rng(0).normal(size=len(record))
    record.rename(columns={"treated": "arm"}).assign(y=noise).to_parquet("log.parquet")
    _, analysis = run(
        "analyze", "plan", "--data", "log.parquet", "--treated", "arm", "--outcome", "y"
    )
    assert "with 30 new users" in analysis["effects"][0]["meaning"]
    assert list(pd.read_parquet("ship/clusters.parquet")) == ["id", "cluster", "eligible"]
