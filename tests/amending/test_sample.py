"""The [sample] table, and the schedule's column `measured`."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import planner
from tests.analysis import plans
from tests.analysis.plans import SIZE, UNITS, VILLAGE, WHOLE, noise, plan_of, says
from tests.helpers import GLOBAL, ROOT, quick

Y = noise()


def analyze(plan, schedule, data, **sample):
    return planner.analyze(
        plan, schedule, data, "y", analysis={"sample": sample}, sensitivity=False
    )


def frame_of(plan):
    return planner.randomize(plan, "a").to_frame()


def gap(y, treated, weights=None):
    """The weighted difference in means, among those who have an outcome."""
    y, treated = np.asarray(y), np.asarray(treated, bool)
    weights = np.ones(len(y)) if weights is None else np.asarray(weights)
    sides = (side & ~np.isnan(y) for side in (treated, ~treated))
    first, second = (np.average(y[side], weights=weights[side]) for side in sides)
    return pytest.approx(first - second)


def total_in_survey(frame, measured, y):
    """The survey by arm: each cell's measured units stand for all of its units."""
    cell = [frame["cluster"], frame["treated"]]
    measured = pd.Series(np.asarray(measured))
    weights = measured / measured.groupby(cell).transform("mean")
    compared = (frame["treated"] == 1) | (frame["saturation"] == 0)
    return gap(np.where(measured & compared, y, np.nan), frame["treated"], weights)


# The column `measured`.


@pytest.mark.parametrize("arrival", ["edited file", "no seed", "from_frame", "in the data"])
def test_the_column_measured_is_honored_however_it_arrives(arrival, tmp_path):
    plan = plans.trial()
    frame = frame_of(plan).assign(measured=1 * (np.arange(SIZE) % 3 > 0))
    data, schedule, keys = UNITS.assign(y=Y), tmp_path / "schedule.csv", {}
    if arrival == "edited file":
        frame.to_csv(schedule, index=False)
    elif arrival == "no seed":
        schedule = frame[["id", "treated", "measured"]].iloc[::-1]
    elif arrival == "from_frame":
        schedule = planner.Schedule.from_frame(plan, frame.rename(columns={"treated": "t"}), "t")
    else:
        data["surveyed"], schedule = frame["measured"], frame_of(plan)
        keys = {"measured": "surveyed"}
    analysis = analyze(plan, schedule, data, **keys)
    effect = analysis.effects[0]
    assert effect.estimate == gap(np.where(frame["measured"], Y, np.nan), frame["treated"])
    assert (effect.units, effect.missing) == (128, 0)
    assert says(analysis, "not the plan's sample of 192")


def test_an_edited_sample_is_weighted_by_its_own_counts_and_still_fails_to_verify():
    plan = plans.surveyed()
    frame = frame_of(plan)
    frame.loc[(frame["reserve"] == 1) & (frame["cluster"] < "2"), "measured"] = 1
    analysis = analyze(plan, frame, UNITS.assign(y=Y))
    assert analysis.effects[0].estimate == total_in_survey(frame, frame["measured"] == 1, Y)
    assert not planner.verify(plan, frame)


def test_another_column_of_that_name_is_no_sample():
    frame = frame_of(plans.trial())[["id", "treated"]].assign(measured=150 + Y)
    analysis = analyze(plans.trial(), frame, UNITS.assign(y=Y))
    assert analysis.effects[0].units == SIZE
    assert says(analysis, "is not taken to say who was to be measured")


@pytest.mark.manual
def test_a_bipartite_sample_is_read_from_the_survey_beside_the_schedule(tmp_path):
    plan = planner.load_plan(ROOT / "tests/fixtures/format-1/bipartite/plan")
    schedule = planner.randomize(plan, "a")
    schedule.hand_over(tmp_path / "field")
    survey = pd.read_csv(tmp_path / "field" / "survey.csv")
    survey.loc[:9, "measured"] = 0
    survey.to_csv(tmp_path / "field" / "survey.csv", index=False)
    data = planner.simulate_endline(plan, schedule).rename(columns={"outcome": "y"})
    effect = analyze(plan, tmp_path / "field" / "schedule.csv", data).effects[0]
    assert effect.units + effect.missing == survey["measured"].sum()


# Reserves.


@cache
def with_reserves():
    """In five cells a unit is not found, and the first reserve is measured."""
    frame = frame_of(plans.surveyed())
    reserves = frame.query("reserve == 1 and (treated == 1 or saturation == 0)").head(5)
    sampled = frame.query("measured == 1").drop_duplicates(["cluster", "treated"])
    lost = reserves[["cluster", "treated"]].merge(sampled)["id"]
    found = (frame["measured"] == 1) & ~frame["id"].isin(lost) | frame.index.isin(reserves.index)
    data = frame[["id"]].assign(y=np.where(found, Y, np.nan), instead_of="")
    data.loc[reserves.index, "instead_of"] = lost.to_numpy()
    return frame, data, found


def test_reserves_are_analyzed_only_when_asked():
    frame, data, found = with_reserves()
    unasked = analyze(plans.surveyed(), frame, data)
    assert unasked.effects[0].missing == 5
    assert says(unasked, "5 units have an outcome but were not in the survey sample")
    for keys in ({"reserves": True}, {"replaces": "instead_of"}):
        analysis = analyze(plans.surveyed(), frame, data, **keys)
        assert analysis.effects[0].estimate == total_in_survey(frame, found, Y)
        assert analysis.effects[0].missing == 0
        assert says(analysis, "includes 5 reserves")


def test_a_reserve_who_was_never_listed_takes_the_place_of_the_unit_it_replaced():
    plan, frame = plans.trial(), frame_of(plans.trial())
    data = frame[["id"]].assign(y=np.where(np.arange(SIZE) < 2, np.nan, Y))
    stand_ins = pd.DataFrame({"id": ["r1", "r2"], "y": Y[:2], "instead_of": ["0", "1"]})
    analysis = analyze(plan, frame, pd.concat([stand_ins, data]), replaces="instead_of")
    assert analysis.effects[0].estimate == gap(Y, frame["treated"])
    assert says(analysis, "frame lacks 2 reserves")
    assert not says(analysis, "not in the study")


@pytest.mark.parametrize(
    ("named", "words"),
    [
        (["nobody", ""], "not in the plan"),
        (["5", ""], "has an outcome of its own"),
        (["0", "0"], "more than once"),
    ],
)
def test_a_replacement_that_cannot_be_is_refused(named, words):
    frame = frame_of(plans.trial())
    stand_ins = pd.DataFrame({"id": ["r1", "r2"], "y": 1.0, "instead_of": named})
    data = pd.concat([frame[["id"]].assign(y=Y).iloc[1:], stand_ins])
    with pytest.raises(planner.InputError, match=words):
        analyze(plans.trial(), frame, data, replaces="instead_of")


# Weights.

WEIGHTS = np.random.default_rng(1).lognormal(3, 0.5, SIZE)


def test_weights_give_the_weighted_difference_with_attrition_and_in_a_subgroup():
    frame = frame_of(plans.trial())
    y = np.where(np.arange(SIZE) % 7 == 0, np.nan, Y)
    analysis = analyze(plans.trial(), frame, UNITS.assign(y=y, w=WEIGHTS).iloc[3:], weights="w")
    y[:3] = np.nan
    everyone, poor = analysis.effects
    assert everyone.estimate == gap(y, frame["treated"], WEIGHTS)
    assert poor.estimate == gap(np.where(UNITS["poor"], y, np.nan), frame["treated"], WEIGHTS)
    assert "weighted by the survey's weights" in everyone.meaning
    assert not everyone.registered


def test_the_plans_own_weights_change_nothing_and_others_take_their_place():
    plan, frame = plans.surveyed(), frame_of(plans.surveyed())
    own = 1 / frame.groupby(["cluster", "treated"])["measured"].transform("mean")
    data = UNITS.assign(y=Y, own=10 * own, w=WEIGHTS)[frame["measured"] == 1]
    plain, same, other = (
        analyze(plan, frame, data, **keys).effects[0]
        for keys in ({}, {"weights": "own"}, {"weights": "w"})
    )
    assert (same.estimate, same.std_error) == pytest.approx((plain.estimate, plain.std_error))
    compared = (frame["measured"] == 1) & ((frame["treated"] == 1) | (frame["saturation"] == 0))
    assert other.estimate == gap(np.where(compared, Y, np.nan), frame["treated"], WEIGHTS)


@pytest.mark.parametrize("weight", [np.nan, 0, -1])
def test_a_row_with_an_outcome_needs_a_positive_weight(weight):
    data = UNITS.assign(y=Y, w=np.where(np.arange(SIZE) == 4, weight, 1))
    with pytest.raises(planner.InputError, match=r"'w' \(sample.weights\).* row 5\."):
        analyze(plans.trial(), frame_of(plans.trial()), data, weights="w")


# A fresh cross-section.

HOME = np.repeat(np.arange(24), 3 + np.arange(24) % 4)
PEOPLE = pd.DataFrame(
    {
        "id": np.arange(len(HOME)),
        "where": HOME,
        "y": Y[: len(HOME)],
        "poor": np.arange(len(HOME)) % 2,
    }
)


def test_a_cross_section_is_placed_by_its_cluster_and_not_by_its_ids():
    frame = frame_of(plans.trial())
    treated = frame.groupby(VILLAGE)["treated"].first()[HOME]
    analysis = analyze(plans.trial(), frame, PEOPLE, cluster="where")
    everyone, poor = analysis.effects
    assert everyone.estimate == gap(PEOPLE["y"], treated)
    assert poor.estimate == gap(PEOPLE["y"].where(PEOPLE["poor"] == 1), treated)
    assert (everyone.units, everyone.missing, everyone.reach) == (len(HOME), 0, "groups")
    assert everyone.predicted_std_error is None
    shuffled = PEOPLE.sample(frac=1, random_state=0).drop(columns=["id", "poor"])
    again = analyze(plans.trial(), frame, shuffled, cluster="where")
    assert again.effects[0].ci_low == pytest.approx(everyone.ci_low)
    assert "needs 'poor'" in again.refused[0].reason


def test_a_cross_section_has_no_own_treatment():
    plan, frame = plans.surveyed(), frame_of(plans.surveyed())
    overall = {
        "name": "overall",
        "kind": "overall",
        "estimator": "hajek",
        "variance": "cluster_hac",
    }
    tables = {"sample": {"cluster": "where"}, "effects": [overall]}
    analysis = planner.analyze(plan, frame, PEOPLE, "y", analysis=tables, sensitivity=False)
    assert [each.name for each in analysis.refused] == ["total", "indirect"]
    assert "no assignment of their own" in analysis.refused[0].reason
    in_program = frame.groupby(VILLAGE)["saturation"].first()[HOME] > 0
    assert analysis.effects[0].estimate == gap(PEOPLE["y"], in_program)


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        (PEOPLE.replace({"where": {5: 99}}), {"cluster": "where"}, "'99' in rows 22, .*no cluster"),
        (PEOPLE, {"x": "where", "y": "poor"}, "no coordinates like"),
        (PEOPLE, {"cluster": "where", "reserves": True}, "has none"),
        (PEOPLE, {"latitude": "where"}, "Give both"),
    ],
)
def test_people_who_cannot_be_placed_are_refused(data, keys, words):
    with pytest.raises(planner.InputError, match=words):
        analyze(plans.trial(), frame_of(plans.trial()), data, **keys)


@pytest.mark.manual
def test_with_an_unknown_network_people_are_reached_by_their_cluster_alone():
    plan = plan_of(network={"kind": "unknown"}, analysis={"estimator": "difference"})
    frame = frame_of(plan)
    analysis = analyze(plan, frame, PEOPLE, cluster="where")
    treated = frame.groupby(VILLAGE)["treated"].first()[HOME]
    assert analysis.effects[0].estimate == gap(PEOPLE["y"], treated)
    assert says(analysis, "reached by their own cluster alone")


@pytest.mark.manual
def test_a_listed_baseline_enters_as_its_clusters_mean():
    units = {"baseline": "before", "covariates": ["poor"]}
    plan = plan_of(units, analysis={"estimator": "assisted"})
    frame = frame_of(plan)
    earlier = UNITS.groupby("village")["before"].mean()[HOME].to_numpy()
    treated = frame.groupby(VILLAGE)["treated"].first()[HOME].to_numpy()
    data = PEOPLE[["where"]].assign(y=earlier + 2 * treated + 1e-3 * PEOPLE["y"])
    analysis = analyze(plan, frame, data, cluster="where")
    assert analysis.effects[0].estimate == pytest.approx(2, abs=0.01)
    assert any("lack 'poor'" in note for note in analysis.notes)


@pytest.mark.manual
def test_on_a_map_a_weighted_cross_section_is_unbiased_over_every_draw():
    """Six villages on a line. Some people live between two, and feel both."""
    listing = pd.DataFrame({"id": range(12), "village": np.arange(12) // 2})
    listing = listing.assign(x=listing["village"] * 3 + listing["id"] % 2 * 0.5, north=0.0)
    study = planner.Study(
        units={"data": listing, "id": "id", "x": "x", "y": "north", "distance_unit": "km"},
        network={"radius": "1.5 km"},
        effects=GLOBAL,
        model=plans.MODEL,
        design=WHOLE,
        analysis={"estimator": "horvitz_thompson", "variance": "cluster_hac"},
    )
    plan = quick(study)
    people = pd.DataFrame({"east": [0.1, 1.75, 3, 4.75, 6.2, 9, 10.75, 12, 15.3], "north": 0.1})
    people["w"] = WEIGHTS[:9]
    near = np.abs(people[["east"]].to_numpy() - listing["x"].to_numpy()) < 1.5
    size = np.arange(1, 10)
    estimates = []
    for villages in combinations(range(6), 3):
        treated = listing["village"].isin(villages).to_numpy()
        data = people.assign(y=5 + Y[:9] + size * (near @ (treated * 1) / near.sum(axis=1)) ** 2)
        schedule = listing.assign(treated=treated * 1)
        analysis = analyze(plan, schedule, data, x="east", y="north", weights="w")
        estimates.append(analysis.effects[0].estimate)
    assert np.mean(estimates) == pytest.approx(np.average(size, weights=people["w"]))
