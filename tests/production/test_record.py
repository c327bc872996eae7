"""Production's record is checked against the rule, and nothing in it is dropped silently."""

import pandas as pd
import pytest

import planner
from tests.production.duck import production_of
from tests.production.plans import DESIGNS, NOT_HASHED, SEED, plan_of, schedule_of
from tests.production.test_new_users import analyzed, outcomes, said


@pytest.mark.parametrize(
    ("name", "hashed"), [(it, True) for it in DESIGNS] + [(it, False) for it in NOT_HASHED]
)
def test_what_the_sql_assigned_verifies_until_a_row_is_changed(name, hashed):
    plan = plan_of(name, hashed=hashed)
    record = production_of(name, hashed=hashed).record(new=9)
    record = pd.concat([record, record.head(5)], ignore_index=True)
    assert planner.verify(plan, record)
    row = record.index[record["treated"] == 1][-1]
    record.loc[row, "treated"] = 0
    if "treatment" in record:
        record.loc[row, "treatment"] = "control"
    check = planner.verify(plan, record)
    assert not check
    assert [(it.row, it.id) for it in check.differences] == [(row + 1, record["id"][row])]


def test_departures_are_counted_and_named_and_analyzed_as_assigned():
    plan, record = plan_of("clusters"), production_of("clusters").record(new=20)
    data = outcomes(record)
    faulty = pd.concat([record, record.iloc[[7, 7]]], ignore_index=True)
    faulty.loc[[3, 200, 212, 213], "treated"] ^= 1
    faulty = faulty.drop(index=[10, 11])
    check, analysis = planner.verify(plan, faulty), analyzed(plan, faulty, data)
    for text in (" ".join(check.problems + check.warnings), said(analysis)):
        assert "did not produce 4 of 212 rows, for 3 users, such as '3', 'n8' and '7'" in text
        assert "1 user in more than one arm at once, such as '7'" in text
        assert "no row for 2 of the listed users" in text
    assert analysis.effects == analyzed(plan, record, data).effects


def test_users_unknown_to_a_table_of_arms_are_counted_and_named():
    plan = plan_of("clusters", hashed=False)
    record = production_of("clusters", hashed=False).record(new=500)
    check = planner.verify(plan, record)
    assert check and "500 users not in the plan, such as 'n0', 'n1' and 'n2'" in said(check)
    record.loc[192:, "treated"] = 1
    assert len(planner.verify(plan, record).differences) == 500
    assert "500 users not in the plan" in said(analyzed(plan, record, outcomes(record[:192])))


@pytest.mark.parametrize("name", ["individuals", "wedge"])
def test_a_record_of_another_seed_is_refused(name):
    record = production_of(name).record(new=300).assign(seed="another")
    with pytest.raises(planner.InputError, match="nearer to an unrelated draw"):
        planner.load_schedule(plan_of(name), record)


def test_the_seed_comes_from_any_row_or_from_the_argument():
    plan, record = plan_of("treatments"), production_of("treatments").record(new=5)
    bare = record[["id", "treatment"]]
    assert planner.verify(plan, bare, seed=SEED)
    assert planner.verify(plan, bare.assign(seed=[SEED] + [""] * (len(bare) - 1)))
    assert planner.load_schedule(plan, bare, seed=SEED).units == 197
    assert not planner.verify(plan, schedule_of("treatments"), seed="another")
    with pytest.raises(planner.InputError, match="needs the draw's seed"):
        planner.load_schedule(plan, bare)
    with pytest.raises(planner.InputError, match="more than one seed"):
        planner.verify(plan, record, seed="another")


def test_a_complete_assignment_with_no_seed_is_taken_unchecked_and_says_so():
    bare = schedule_of("clusters").to_frame()[["id", "treated"]]
    assert "not checked against" in said(planner.load_schedule(plan_of("clusters"), bare))


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("clusters", lambda it: it.assign(id="u" + it["id"]), "no listed user at all"),
        ("clusters", lambda it: it.assign(id=it["id"].str.zfill(3)), "leading zeros"),
        ("clusters", lambda it: it.replace({"id": {"4": ""}}), "'id' is blank in row 5"),
        ("clusters", lambda it: it.assign(seed=""), "'seed' is blank"),
        ("clusters", lambda it: it.assign(fingerprint="plan-0"), "another plan"),
        ("ramp", lambda it: it.drop(columns="period"), "Add a column 'period'"),
        ("ramp", lambda it: it.assign(period=it["period"] - 1), "no period from 1 to 4"),
    ],
)
def test_a_faulty_record_is_refused_with_its_cause(name, change, fault):
    with pytest.raises(planner.InputError, match=fault):
        planner.load_schedule(plan_of(name), change(production_of(name).record()))


@pytest.mark.parametrize("seed", ["3 March; take 2", "a|b"])
def test_a_delimiter_in_the_seed_does_not_split_the_file(seed, tmp_path):
    schedule = planner.randomize(plan_of("clusters"), seed)
    schedule.save(tmp_path / "schedule.csv")
    schedule.to_frame()[["id", "treated", "seed"]].to_csv(tmp_path / "record.csv", index=False)
    for name in ("schedule.csv", "record.csv"):
        assert planner.verify(plan_of("clusters"), tmp_path / name)
