"""`planner.amend`, from a new listing to the analysis."""

import hashlib
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import planner
from planner.api.plan import registration_of
from planner.cli.main import app
from planner.files.amended import lottery_of
from planner.study.amending import amend_draw
from planner.study.randomization import draw_officially
from planner.study.restating import restated
from planner.study.schedule_tables import schedule_table
from tests.analysis import plans
from tests.analysis.plans import HALF, UNITS, WHOLE, plan_of, says
from tests.helpers import GLOBAL, ROOT, quick


def newcomers(villages, start=1000):
    count = len(villages)
    ids = np.arange(start, start + count)
    return pd.DataFrame({"id": ids, "village": villages, "poor": ids % 2, "before": 50.0})


# Village 3 and unit 50 leave. Three villages get newcomers, and four villages join.
JOINING = newcomers([0, 0, 0, 1, 2, *np.repeat([30, 31, 32, 33], 4)])
LISTING = pd.concat([UNITS[(UNITS["village"] != 3) & (UNITS["id"] != 50)], JOINING])


@cache
def amended(which="trial"):
    plan = getattr(plans, which)()
    return planner.amend(plan, planner.randomize(plan, "a"), LISTING, "flood", seed="b")


def frame_of(plan):
    return planner.randomize(plan, "a").to_frame().set_index("id")


def drawn_again(plan, listing, seed="a", ties=None, reason="why", later_seed=None):
    """Give the amended schedule without the forecast, which takes most of the time."""
    drawn = draw_officially(registration_of(plan), seed)
    after = amend_draw(drawn, listing, ties, reason, later_seed).randomization
    return schedule_table(after).set_index("id")


def assert_no_one_moved(before, after):
    stays = after.loc[before.index]
    kept = before.columns.drop(["fingerprint", "withdrawn"], errors="ignore")
    gone = stays["withdrawn"] == 1
    pd.testing.assert_frame_equal(stays.loc[~gone, kept], before.loc[~gone, kept])
    pd.testing.assert_series_equal(stays["treated"], before["treated"])
    assert not stays.loc[gone, "measured"].any()


def test_newcomers_follow_their_village_and_new_villages_are_randomized_among_themselves():
    before, after = frame_of(plans.trial()), frame_of(amended())
    assert_no_one_moved(before, after)
    assert (after.groupby("cluster")["treated"].nunique() == 1).all()
    joined = after[after["stratum"] == "added 1"].groupby("cluster")["treated"].first()
    assert joined.index.tolist() == ["30", "31", "32", "33"]
    assert joined.sum() == 2
    assert set(after.index[after["withdrawn"] == 1]) == {*map(str, range(24, 32)), "50"}
    assert set(after.index[after["amendment"] == 1]) == set(map(str, JOINING["id"]))


def test_a_redraw_is_accepted_if_new_villages_have_no_one_eligible():
    study = planner.Study(
        units={"data": UNITS, "id": "id", "group": "village", "eligible": "poor"},
        effects=GLOBAL,
        design={"clusters": "village", "saturations": [0, 1]},
    )
    plan = quick(study)
    joining = newcomers(np.repeat(range(30, 40), 2))
    joining.loc[joining["village"] >= 34, "poor"] = 0
    listing = pd.concat([UNITS, joining])
    after = planner.amend(plan, planner.randomize(plan, "a"), listing, "late", seed="b")
    redraws = planner.randomize(after, "a").redraws(1)
    table = redraws[["id"]].assign(treated=redraws["draw_1"])
    data = table[["id"]].assign(y=3.0 * table["treated"])
    (effect,) = planner.analyze(after, table, data, "y", sensitivity=False).effects
    assert effect.estimate == pytest.approx(3 * listing["poor"].mean(), rel=0.15)


def test_the_numbers_are_those_that_the_manual_gives():
    plan = plans.surveyed()
    after = frame_of(amended("surveyed"))

    def u(stage, name):
        text = "\n".join(["planner-draw-1", "b", f"{plan.fingerprint}/1", stage, name])
        return int(hashlib.sha256(text.encode()).hexdigest()[:13], 16) / 16**13

    in_order = sorted(["30", "31", "32", "33"], key=lambda village: u("arm", village))
    assert set(in_order[2:]) == set(after.query("amendment == 1 and saturation > 0")["cluster"]) - {
        *"012"
    }
    treated = set()
    for village, rows in after[after["amendment"] == 1].groupby("cluster"):
        coin = (
            u("treated_count", village) if village in in_order else u("added_count", rows.index[0])
        )
        count = int(rows["saturation"].iloc[0] * len(rows) + coin)
        treated.update(sorted(rows.index, key=lambda unit: u("treated", unit))[:count])
    assert treated == set(after.query("amendment == 1 and treated == 1").index)


def test_over_many_seeds_each_newcomer_has_the_stated_probability():
    declaration = registration_of(amended("surveyed")).declaration
    history, (amendment,) = declaration.history, declaration.history.amendments
    treated = []
    for number in range(300):
        seeds = {"schedule_seed": f"first {number}", "seed": f"second {number}"}
        other = replace(history, amendments=(amendment.model_copy(update=seeds),))
        treated.append(declaration.design.draw(lottery_of(declaration, other)).treated[0, 192:])
    assert set(frame_of(amended("surveyed"))["probability"]) == {0.25}
    assert np.mean(treated, axis=0) == pytest.approx(0.25, abs=0.09)


def test_only_the_seed_moves_the_additions():
    plan = plans.surveyed()
    first = drawn_again(plan, LISTING)
    reworded = drawn_again(plan, LISTING.sample(frac=1, random_state=0), reason="other words")
    pd.testing.assert_frame_equal(*(it.drop(columns="fingerprint") for it in (first, reworded)))
    assert first["fingerprint"].iloc[0] != reworded["fingerprint"].iloc[0]
    assert not first["treated"].equals(drawn_again(plan, LISTING, later_seed="c")["treated"])


def test_a_known_seed_and_an_edited_sample_are_warned_of():
    plan = plans.trial()
    edited = frame_of(plan).reset_index().assign(measured=UNITS["poor"])
    known = planner.amend(plan, edited, LISTING, "flood")
    assert says(known, "make those changes again")
    assert says(known, "a seed that was already known")
    assert not says(amended(), "already known")


def test_the_analysis_counts_the_changes_and_leaves_out_the_withdrawn():
    plan, frame = amended(), frame_of(amended())
    y = np.random.default_rng(0).normal(size=len(frame)) + frame["treated"]
    y[frame["withdrawn"] == 1] = 1e6
    analysis = planner.analyze(plan, frame.reset_index(), y.rename("y").reset_index(), "y")
    means = y[frame["withdrawn"] == 0].groupby(frame["treated"]).mean()
    assert analysis.effects[0].estimate == pytest.approx(means[1] - means[0])
    assert analysis.effects[0].missing == 0
    (record,) = analysis.amendments
    assert (record.reason, record.previous_fingerprint) == ("flood", plans.trial().fingerprint)
    assert record.fingerprint == analysis.fingerprint
    due = {"added": 21, "clusters_added": 4, "withdrawn": 9, "clusters_withdrawn": 1}
    due |= {"units": 213, "analyzed": 204, "clusters": 28, "clusters_analyzed": 27}
    assert {name: sum(getattr(row, name) for row in analysis.flow) for name in due} == due
    assert says(analysis, "same units would have been withdrawn under any draw")


def test_a_second_amendment_keeps_the_first_and_can_restore_a_unit():
    once = amended("surveyed")
    listing = pd.concat([LISTING, UNITS[UNITS["id"] == 50], newcomers([0, 30, 40], start=500)])
    twice = planner.amend(once, planner.randomize(once, "a"), listing, "census")
    before, after = frame_of(once).drop(index="50"), frame_of(twice)
    assert_no_one_moved(before, after)
    assert after.loc["50", "measured"] == frame_of(plans.surveyed()).loc["50", "measured"]
    first, second = twice.amendments
    assert second.previous_fingerprint == first.fingerprint == once.fingerprint
    assert (second.units_restored, second.units_withdrawn, second.clusters_added) == (1, 0, 1)
    assert says(twice, "1 may not fill every arm")


def test_other_seeds_and_earlier_schedules_are_refused():
    plan = amended()
    with pytest.raises(planner.InputError, match="another seed would move units"):
        planner.randomize(plan, "z")
    earlier = planner.randomize(plans.trial(), "a").to_frame()
    assert "before amendment 1" in planner.verify(plan, earlier).problems[0]
    frame = frame_of(plan).reset_index()
    assert "amends the draw" in planner.verify(plan, frame.assign(seed="seed: z")).problems[0]
    frame.loc[frame["id"] == "1000", "treated"] ^= 1
    assert [each.id for each in planner.verify(plan, frame).differences] == ["1000"]
    mirrored = frame_of(plan).reset_index().eval("treated = 1 - treated")[["id", "treated"]]
    assert says(planner.load_schedule(plan, mirrored), "differs from the draw that this plan")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"units": UNITS}, "nothing to amend"),
        ({"units": JOINING}, "Give the whole new listing"),
        ({"units": UNITS.assign(id=[f"{each:04d}" for each in UNITS["id"]])}, "Save the ids as"),
        ({"units": LISTING.drop(columns="village")}, "no column 'village'"),
        ({"units": pd.concat([LISTING, JOINING])}, "repeats ids"),
        ({"reason": " "}, "The reason must be one line"),
        ({"ties": pd.DataFrame({"a": [0], "b": [1]})}, "--ties is for"),
    ],
)
def test_bad_input_is_refused(changes, words):
    plan = plans.trial()
    arguments = {"units": LISTING, "reason": "why"} | changes
    with pytest.raises(planner.InputError, match=words):
        planner.amend(plan, planner.randomize(plan, "a"), **arguments)


def test_a_schedule_without_a_seed_cannot_be_amended():
    frame = planner.randomize(plans.trial(), "a").to_frame()[["id", "treated"]]
    with pytest.raises(planner.InputError, match="has no seed"):
        planner.amend(plans.trial(), frame, LISTING, "why")


def test_a_unit_that_is_listed_in_another_village_stays_where_it_was():
    moved = LISTING.assign(village=LISTING["village"].mask(LISTING["id"] == 0, 7))
    drawn = draw_officially(registration_of(plans.trial()), "a")
    result = amend_draw(drawn, moved, None, "why", None)
    assert schedule_table(result.randomization)["cluster"].iloc[0] == "0"
    assert [each.values["column"] for each in result.warnings] == ["village"]


@pytest.mark.manual
def test_newcomers_who_can_be_treated_in_a_village_that_had_none_are_drawn_as_a_new_cluster():
    units = UNITS.assign(poor=UNITS["poor"] * (UNITS["village"] != 5))
    plan = plan_of({"data": units, "eligible": "poor"})
    listing = pd.concat([units, newcomers([5, 5])])
    once = planner.amend(plan, planner.randomize(plan, "a"), listing, "why")
    after = drawn_again(once, pd.concat([listing, newcomers([5, 6], start=2001)]))
    assert_no_one_moved(frame_of(plan), after)
    assert after["cluster"].iloc[-4:].tolist() == ["5", "5, added 1", "5, added 1", "6"]
    assert after["probability"].iloc[-4:].tolist() == [0, 0.5, 0.5, 0]


def edges(*pairs):
    first, second = plans.ties().nonzero()
    return pd.DataFrame([*zip(first, second, strict=True), *pairs], columns=["unit", "neighbor"])


@pytest.mark.manual
def test_added_units_bring_their_ties_and_no_others_change():
    plan = plans.tied()
    with pytest.raises(planner.InputError, match="with --ties"):
        drawn_again(plan, LISTING)
    later = next(other for other in range(1, 99) if not plans.ties()[0, other])
    ties = edges((1000, 100), (0, later), (1005, 1009), (1005, 1013))
    after = planner.amend(plan, planner.randomize(plan, "a"), LISTING, "why", ties=ties)
    network = registration_of(after).study.population.network
    assert (network.ties[:192, :192] != plans.ties()).nnz == 0
    assert network.ties[100, 192] == network.ties[192, 100] == 1
    assert says(after, "Treatment may have made them")
    # Unit 1005 touches three of the four new villages, and an arm would hold only two.
    assert says(after, "each drew their arm on their own")
    assert after.effects[0].left_out == 0


@pytest.mark.manual
def test_on_a_map_a_newcomer_joins_the_built_cluster_that_it_is_tied_to():
    rng = np.random.default_rng(0)
    homes = UNITS[["id"]].assign(x=10.0 * UNITS["village"] + rng.random(192), y=rng.random(192))
    study = planner.Study(
        units={"data": homes, "id": "id", "x": "x", "y": "y", "distance_unit": "km"},
        network={"radius": "2 km"},
        effects=GLOBAL,
        model=plans.MODEL,
    )
    plan = quick(study)
    added = pd.DataFrame({"id": [500, 501, 502], "x": [50.5, 900, 901], "y": 0.5})
    after = drawn_again(plan, pd.concat([homes, added]))
    assert_no_one_moved(frame_of(plan), after)
    assert after.loc[["500", "501", "502"], "cluster"].tolist() == [
        after.loc["40", "cluster"],
        "added 1.1",
        "added 1.1",
    ]


@pytest.mark.manual
@pytest.mark.parametrize(
    "tables",
    [
        {"design": WHOLE | {"waves": [0.3, 0.6]}, "limits": {"max_measured": 100}},
        {"design": HALF | {"measure": "weighted"}, "limits": {"max_measured": 100}},
        {"design": HALF | {"rounding": "down", "saturations": [0, 0.3], "measured": "poor"}},
        {"design": HALF | {"first_stage": "bernoulli", "second_stage": "bernoulli"}},
        {"design": WHOLE | {"arm_shares": None, "arm_clusters": [6, 6]}},
        {"design": {"clusters": "none", "saturations": [0.5], "waves": [0.5]}},
        {"design": WHOLE, "units": {"eligible": "poor"}},
    ],
)
def test_no_one_moves_under_any_design(tables):
    design = {key: value for key, value in tables["design"].items() if value is not None}
    kind = "direct" if len(design["saturations"]) == 1 else "overall"
    plan = plan_of(**tables | {"design": design}, effects=[{"name": "effect", "kind": kind}])
    after = planner.amend(plan, planner.randomize(plan, "a"), LISTING, "why")
    frame = frame_of(after)
    assert_no_one_moved(frame_of(plan), frame)
    assert frame.query("amendment == 1")["measured"].any()
    data = planner.simulate_endline(after, frame.reset_index())
    analysis = planner.analyze(after, frame.reset_index(), data, "outcome", fisher=19)
    assert analysis.effects[0].units == frame["measured"].sum()


@pytest.mark.parametrize(("floor", "short"), [(0.5, False), (0.999, True)])
def test_whether_coverage_falls_short_is_judged_again(floor, short):
    study = planner.Study(
        units={"data": UNITS, "id": "id", "group": "village"},
        effects=GLOBAL,
        design={"clusters": "village", "saturations": [0, 1]},
        limits={"min_coverage": floor},
    )
    plan = quick(study)
    registration = registration_of(plan)
    stale = tuple(it.model_copy(update={"falls_short": not short}) for it in plan.effects)
    record = registration.record.model_copy(update={"effects": stale})
    drawn = draw_officially(replace(registration, record=record), "a")
    assert [each.falls_short for each in restated(drawn).effects] == [short]


@pytest.mark.manual
def test_registered_outcomes_are_forecast_again():
    outcomes = [
        {"name": "y", "baseline": "before"},
        {"name": "z", "model": plans.MODEL, "baseline": "late"},
    ]
    plan = plan_of(outcomes=outcomes, analysis={"estimator": "assisted"})
    larger = pd.concat([UNITS, newcomers(np.repeat(np.arange(30, 54), 8))])
    after = planner.amend(plan, planner.randomize(plan, "a"), larger, "more funds")
    for old, new in zip(plan.outcomes, after.outcomes, strict=True):
        assert new.effects[0].covariates == old.effects[0].covariates
        assert 0.6 < new.effects[0].std_error / old.effects[0].std_error < 0.8


@pytest.mark.manual
def test_a_plan_of_format_1_keeps_its_methods(tmp_path):
    plan = planner.load_plan(ROOT / "tests/fixtures/format-1/bipartite/plan")
    study = registration_of(plan).study
    listing = study.units.table.frame.iloc[5:]
    planner.amend(plan, planner.randomize(plan, "a"), listing, "why").save(tmp_path / "amended")
    after = planner.load_plan(tmp_path / "amended")
    methods = [[it for _, it in registration_of(each).trial.analyses] for each in (plan, after)]
    assert methods[0] == methods[1]
    assert pd.read_csv(tmp_path / "amended" / "survey.csv")["withdrawn"].sum() == 5


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.manual
def test_the_commands(tmp_path, monkeypatch):
    def run(line, code=0):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    monkeypatch.chdir(tmp_path)
    plans.tested().save("plan")
    LISTING.to_csv("listing.csv", index=False)
    edges((1000, 1)).to_csv("ties.csv", index=False)
    run("randomize plan --seed a --out schedule.csv")
    before = contents(tmp_path / "plan")
    amend = "amend plan --schedule schedule.csv --units listing.csv --ties ties.csv --reason flood"
    for place in ("plan", "plan/inside"):
        assert "never written" in run(f"{amend} --out {place} --force", code=2)
    assert "No one who was assigned has moved" in " ".join(run(f"{amend} --out second").split())
    assert "already exists" in run(f"{amend} --out second", code=2)
    assert contents(tmp_path / "plan") == before

    (tmp_path / "plan").rename("elsewhere")
    run("verify second second/schedule.csv")
    run("randomize second --seed a --out again.csv --handover field")
    assert (tmp_path / "again.csv").read_bytes() == contents(tmp_path / "second")["schedule.csv"]
    run("simulate second --runs 20")
    run("simulate second --schedule again.csv --out endline.csv")
    inputs = "second --schedule again.csv --data endline.csv --outcome outcome"
    run(f"detect {inputs} --draws 19")
    run(f"analyze {inputs} --out results")
    assert "flood" in (tmp_path / "results" / "report.html").read_text("utf-8")

    LISTING.iloc[1:].to_csv("listing.csv", index=False)
    run("amend second --schedule again.csv --units listing.csv --reason moved --out third")
    run("verify third third/schedule.csv")
    document = json.loads(contents(tmp_path / "third")["plan.json"])
    fingerprint = plans.tested().fingerprint
    for changes, record in zip(document["changes"], document["amendments"], strict=True):
        assert record["previous_fingerprint"] == fingerprint
        text = json.dumps([fingerprint, changes], sort_keys=True, separators=(",", ":"))
        fingerprint = "plan-" + hashlib.sha256(text.encode()).hexdigest()[:24]
    assert document["fingerprint"] == fingerprint
