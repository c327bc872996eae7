"""Users who are not in a hash plan's table are assigned by its rule, and analyzed."""

import numpy as np
import pandas as pd
import pytest

import planner
from tests.helpers import quick, village_study, villages
from tests.production.duck import Production, production_of
from tests.production.plans import DESIGNS, HALVES, PLAIN, SEED, plan_of, schedule_of, study_of

HASH = {"assignment": "hash"}


def outcomes(record, seed=0):
    """Simulate an effect of 1 for listed users, and of 3 for new ones."""
    noise = np.random.default_rng(seed).normal(size=len(record))
    y = record["treated"] * (1 + 2 * record["is_new"]) + noise
    return record.filter(["id", "period"]).assign(y=y)


def analyzed(plan, schedule, data, **options):
    return planner.analyze(plan, schedule, data, "y", sensitivity=False, **options)


def interval(effect):
    return effect.estimate, effect.ci_low, effect.ci_high


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "bipartite"])
def test_new_users_count_alike_from_the_record_and_from_the_data(name):
    plan, record = plan_of(name), production_of(name).record(new=40)
    data = outcomes(record)
    from_record = analyzed(plan, record.sample(frac=1, random_state=0), data)
    from_data = analyzed(plan, schedule_of(name), data)
    assert from_record.effects == from_data.effects
    assert "with 40 new users, taken to have no ties" in from_record.effects[0].meaning
    assert "40 new users" in said(from_record) and "same users would have come" in said(from_record)
    assert "Only a row of outcomes shows 40" in said(from_data)
    assert "Only a row" not in said(from_record)


@pytest.mark.parametrize("name", ["saturations", "treatments", "wedge"])
def test_a_schedule_with_new_users_has_their_chances_and_can_be_saved(name, tmp_path):
    plan, record = plan_of(name), production_of(name).record(new=40)
    schedule = planner.load_schedule(plan, record)
    frame = schedule.to_frame().set_index("id")
    last = record.drop_duplicates("id", keep="last").set_index("id").loc[frame.index]
    assert frame["treated"].tolist() == last["treated"].tolist()
    chance = {"saturations": 1 / 3, "treatments": 0.4 * 0.7 + 0.2, "wedge": 0.5}[name]
    assert frame["probability"][last["is_new"] == 1].tolist() == pytest.approx([chance] * 40)
    schedule.save(tmp_path / "all.csv")
    plan.save(tmp_path / "plan")
    reopened = planner.load_plan(tmp_path / "plan")
    assert planner.verify(reopened, tmp_path / "all.csv")
    for source in (schedule, tmp_path / "all.csv"):
        assert planner.load_schedule(reopened, source).to_frame().equals(schedule.to_frame())


def test_the_estimate_and_its_error_are_those_of_a_plan_that_listed_them_alone():
    method = {"estimator": "horvitz_thompson"}
    plan = quick(village_study(design=HALVES | HASH, model=PLAIN, analysis=method))
    record = Production(planner.randomize(plan, "a")).record(new=50)
    data = outcomes(record)
    (effect,) = analyzed(plan, record, data).effects
    weights = np.where(record["treated"], 1 / 0.3, -1 / 0.7)
    assert effect.estimate == pytest.approx((weights * data["y"]).mean())
    listed = record.rename(columns={"cluster": "village"})
    stated = village_study(
        units={"data": listed},
        design=HALVES | {"first_stage": "bernoulli"},
        model=PLAIN,
        analysis=method | {"variance": effect.variance},
    )
    (same,) = analyzed(quick(stated), record[["id", "treated"]], data).effects
    assert (effect.estimate, effect.std_error) == pytest.approx((same.estimate, same.std_error))


def test_effects_that_need_ties_a_cluster_or_a_column_leave_them_out():
    exposed = {"level": {"own": 0, "neighbors": 1}, "versus": {"own": 0, "neighbors": 0}}
    effects = [
        {"name": "indirect", "kind": "indirect"},
        {"name": "exposed", "kind": "exposure", "mapping": "any_neighbor", **exposed},
        {"name": "by village", "kind": "overall", "average": "clusters"},
        {"name": "odd", "kind": "overall", "subgroup": "odd"},
    ]
    frame = villages().assign(odd=lambda it: it["id"] % 2, kind=list("abc") * 64)
    design = HALVES | HASH | {"saturations": [0, 0.5], "arm_shares": [0.5, 0.5]}
    units = {"data": frame, "covariates": ["kind"]}
    method = {"estimator": "hajek"}
    plan = quick(village_study(units=units, design=design, effects=effects, analysis=method))
    record = Production(planner.randomize(plan, "a")).record(new=30)
    data = outcomes(record)
    alone = analyzed(plan, record[record["is_new"] == 0], data[record["is_new"] == 0])
    for effect, same in zip(analyzed(plan, record, data).effects, alone.effects, strict=True):
        assert effect.meaning.replace("; without the 30 new users", "") == same.meaning
        assert effect.meaning != same.meaning
        assert interval(effect) == pytest.approx(interval(same))


@pytest.mark.parametrize(
    "tables",
    [
        {"analysis": {"estimator": "baseline"}, "design": {"saturations": [0.5]}},
        {"periods": {"rollout": "ramp", "count": 3, "trend": "none", "steps": [0.2, 0.5]}},
    ],
    ids=["baseline", "extrapolation"],
)
def test_an_estimator_of_change_leaves_out_those_with_no_past(tables):
    design = tables.get("design", {}) | HASH | {"clusters": "none"}
    units = {"group": None, "baseline": "x"}
    tables = tables | {"design": design, "network": {"kind": "unknown"}}
    plan = quick(village_study(units=units, model=PLAIN | {"icc": 0}, **tables))
    record = Production(planner.randomize(plan, "a")).record(new=300)
    listed = record[record["is_new"] == 0]
    data = outcomes(record).assign(y=lambda it: it["y"] + 50 * record["is_new"])
    analysis = analyzed(plan, record, data)
    (effect,) = analysis.effects
    assert "300 new users, whom no estimate includes" in said(analysis)
    assert "counted but not analyzed" in plan.notes[0]
    (same,) = analyzed(plan, listed, data.loc[listed.index]).effects
    assert interval(effect) == pytest.approx(interval(same))


def test_a_later_effect_cannot_take_the_change_of_those_with_no_past():
    plan = quick(study_of("clusters", units={"baseline": "x"}, analysis={"estimator": "hajek"}))
    record = Production(planner.randomize(plan, "a")).record(new=30)
    later = {"effects": [{"name": "change", "kind": "global", "estimator": "baseline"}]}
    (refused,) = analyzed(plan, record, outcomes(record), analysis=later).refused
    assert "new users have none" in refused.reason


def test_new_users_who_cannot_be_analyzed_are_checked_and_counted():
    sampled = quick(study_of("clusters", limits={"max_measured": 100}, model=PLAIN))
    placed = quick(study_of("clusters", units={"x": "x", "y": "id"}, model=PLAIN))
    cases = [
        (plan_of("bipartite"), "no known ties"),
        (sampled, "only some"),
        (placed, "coordinates"),
    ]
    for plan, why in cases:
        assert why in plan.notes[0]
        record = Production(planner.randomize(plan, "a")).record(new=20)
        schedule = planner.load_schedule(plan, record)
        assert schedule.units == len(record) - 20
        assert "20 new users, whom no estimate includes" in said(schedule) and why in said(schedule)
        record.loc[len(record) - 1, "treated"] ^= 1
        assert [each.id for each in planner.verify(plan, record).differences] == ["n19"]


def test_new_users_whom_treatment_keeps_are_warned_of():
    record = production_of("clusters").record(new=600)
    assert "out of proportion" not in said(planner.verify(plan_of("clusters"), record))
    lost = (record["is_new"] == 1) & (record["treated"] == 0) & (record.index % 2 == 0)
    assert "out of proportion" in said(planner.verify(plan_of("clusters"), record[~lost]))


def test_data_with_the_wrong_ids_are_not_taken_for_new_users():
    plan, schedule = plan_of("clusters"), schedule_of("clusters")
    data = outcomes(production_of("clusters").record())
    with pytest.raises(planner.InputError, match="192 of 192 ids are not in the study"):
        analyzed(plan, schedule, data.assign(id="user " + data["id"]))
    with pytest.raises(planner.InputError, match="leading zeros"):
        analyzed(plan, schedule, data.assign(id=data["id"].str.zfill(2)))
    mixed = outcomes(production_of("clusters").record(new=30)).replace({"id": {"5": "05"}})
    assert "1 unlisted id, such as '05'" in said(analyzed(plan, schedule, mixed))


def test_many_new_users_need_productions_record():
    plan, record = plan_of("clusters"), production_of("clusters").record(new=300)
    with pytest.raises(planner.InputError, match="give production's record"):
        analyzed(plan, schedule_of("clusters"), outcomes(record))
    assert "300 new users" in analyzed(plan, record, outcomes(record)).effects[0].meaning


def test_without_a_hash_rows_of_unknown_users_are_left_out_as_before():
    plan, schedule = plan_of("clusters", hashed=False), schedule_of("clusters", hashed=False)
    analysis = analyzed(plan, schedule, outcomes(production_of("clusters").record(new=9)))
    assert analysis.effects[0].units <= 192 and "new user" not in analysis.effects[0].meaning


def test_the_test_for_spillover_takes_data_with_new_users():
    data = outcomes(production_of("individuals").record(new=20))
    plan, schedule = plan_of("individuals"), schedule_of("individuals")
    test = planner.detect_spillover(plan, schedule, data, "y", draws=99)
    assert 0 < test.p_value <= 1 and "20 new users" in said(test)


@pytest.mark.parametrize("name", ["individuals", "saturations"])
def test_an_amendment_lists_new_users_as_the_rule_assigned_them(name, tmp_path):
    plan, production = plan_of(name), production_of(name)
    listing = villages().assign(adult=lambda it: (it["id"] % 4 > 0) & (it["village"] > 0))
    added = pd.DataFrame(
        {"id": [f"n{k}" for k in range(40)], "village": 3, "x": 0.5, "adult": True}
    )
    listing = pd.concat([listing.astype({"id": str}), added])
    with pytest.raises(planner.InputError, match="Leave out the seed"):
        planner.amend(plan, schedule_of(name), listing, "joined", seed="later")
    planner.amend(plan, schedule_of(name), listing, "joined").save(tmp_path / "plan")
    amended = planner.load_plan(tmp_path / "plan")
    assert planner.verify(amended, tmp_path / "plan" / "schedule.csv")
    record = production.record(new=70)
    assert planner.verify(amended, record)
    again = Production(planner.randomize(amended, SEED)).assign(record["id"])
    assert again["treated"].tolist() == record["treated"].tolist()
    analysis = analyzed(amended, record, outcomes(record))
    assert "with 30 new users" in analysis.effects[0].meaning
    assert "assigned by the plan's hash" in said(analysis)
    analysis.save(tmp_path / "results", paper=True)
