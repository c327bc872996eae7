"""Rings and doses as a study or an analysis file asks for them."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.analysis.decay import rings_taken
from planner.api.study import resolved
from tests.helpers import SHARED, needs_shared, quick

SIZE = 240
UNITS = pd.DataFrame(np.random.default_rng(0).uniform(0, 12, (SIZE, 2)), columns=["x", "y"])
UNITS = UNITS.assign(id=range(SIZE), block=(UNITS["x"] // 3).astype(int), odd=UNITS.index % 2)
GAPS = np.hypot(*(np.subtract.outer(UNITS[it].to_numpy(), UNITS[it].to_numpy()) for it in "xy"))
np.fill_diagonal(GAPS, np.inf)
RINGS = [GAPS <= 0.8, (GAPS > 0.8) & (GAPS <= 1.5)]
NEAR = {"name": "near", "kind": "dose", "dose": "count", "rings": ["800 m", "1.5 km"]}
PLACED = {"x": "x", "y": "y", "distance_unit": "km"}
INDIVIDUALS = {"clusters": "none", "strata": "block", "saturations": [0.4]}


def edges(up_to):
    first, second = np.nonzero(np.triu(up_to >= GAPS))
    pairs = pd.DataFrame({"a": first, "b": second, "meters": 1000 * GAPS[first, second]})
    return {"data": pairs, "unit": "a", "neighbor": "b", "distance": "meters", "distance_unit": "m"}


def study(network, units=PLACED, effects=(NEAR,), data=UNITS, **tables):
    units = {"data": data, "id": "id"} | units
    return planner.Study(
        units=units, network=network, effects=effects, design=INDIVIDUALS, **tables
    )


@pytest.mark.parametrize(
    ("network", "units", "listed"),
    [
        ({"radius": "2 km"}, PLACED, False),
        ({"radius": "300 m"}, PLACED, False),
        ({"kind": "none"}, PLACED, False),
        (edges(3), {}, True),
        (edges(3), PLACED, True),
        (edges(1), PLACED, False),
        (edges(3) | {"radius": "1 km"}, PLACED, False),
    ],
)
def test_rings_hold_the_same_units_whatever_gives_the_distances(network, units, listed):
    inner, outer = resolved(study(network, units)).effects
    assert (inner.name, outer.name) == ("near (0 to 800 m)", "near (800 m to 1.5 km)")
    assert inner.rings is outer.rings
    assert inner.rings.listed == listed
    for found, expected in zip(inner.rings.networks, RINGS, strict=True):
        assert (found.ties.toarray() == expected).all()


def test_on_the_globe_a_ring_ends_at_its_distance_along_the_ground():
    data = pd.DataFrame({"id": range(3), "north": [0, 8.99, 9.0], "east": 0.0, "block": 1})
    effect = NEAR | {"rings": ["1000 km", "2000 km"]}  # A degree is 111.195 km.
    units = {"latitude": "north", "longitude": "east"}
    rings = resolved(study({"kind": "none"}, units, [effect], data)).effects[0].rings
    assert [each.ties.toarray()[0].tolist() for each in rings.networks] == [[0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rings": [5, 10]}, "'near' include '5'. Give a distance with its unit"),
        ({"rings": ["2 km", "900 m"]}, "larger than the one before"),
        ({"rings": []}, "lists no rings"),
        ({"ring": 3}, "has no ring 3"),
        ({"estimator": "hajek"}, "Remove `estimator`"),
        ({"kind": "global"}, "has no dose, rings"),
        ({"recorded": "odd"}, "recorded column, and has no rings"),
    ],
)
def test_faulty_keys_are_refused(keys, message):
    with pytest.raises(planner.InputError, match=message):
        study({"radius": "1 km"}, effects=[NEAR | keys])


@pytest.mark.parametrize(
    ("network", "message"),
    [({"kind": "none"}, "needs distances"), (edges(3) | {"radius": "1 km"}, "leaves out pairs")],
)
def test_rings_that_no_distances_reach_are_refused(network, message):
    with pytest.raises(planner.InputError, match=f"'near .*{message}"):
        quick(study(network, {}))


@pytest.mark.parametrize(
    ("p_values", "outward", "farthest"),
    [([0.04, 0.04, 0.5], 2, 0), ([0.3, 0.001, 0.9], 0, 2), ([0.01, 0.02, 0.05], 3, 3)],
)
def test_the_rules_for_the_radius(p_values, outward, farthest):
    assert rings_taken(np.array(p_values), "outward") == outward
    assert rings_taken(np.array(p_values), "farthest") == farthest


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    model = {"direct": 0.3, "spillover": 0.5, "shape": "count"}
    folder = tmp_path_factory.mktemp("rings") / "plan"
    quick(study({"radius": "800 m"}, model=model)).save(folder)
    plan = planner.load_plan(folder)
    schedule = planner.randomize(plan, "seed")
    treated = schedule.to_frame()["treated"].to_numpy(int)
    crowding = RINGS[0].sum(axis=1)
    noise = np.random.default_rng(1).normal(0, 0.5, SIZE)
    outcome = crowding + treated + 0.6 * (RINGS[0] @ treated) + noise
    return plan, schedule, UNITS.assign(outcome=outcome, treated=treated)


@pytest.mark.manual
def test_a_plan_forecasts_each_ring_and_its_analysis_finds_the_radius(drawn):
    plan, schedule, data = drawn
    truths = [effect.scenarios[0].truth for effect in plan.effects]
    assert truths == pytest.approx([0.5 / RINGS[0].sum(axis=1).mean(), 0], abs=0.003)
    analysis = planner.analyze(plan, schedule, data, "outcome")
    for effect, truth in zip(analysis.effects, (0.6, 0), strict=True):
        assert effect.ci_low < truth < effect.ci_high < effect.ci_low + 0.4
        assert effect.validity == "design"
    (decay,) = analysis.decay
    assert (decay.name, decay.radius, decay.unit, decay.registered) == ("near", 0.8, "km", True)
    assert "decay" in analysis.figures()
    assert "so choosing it changes no interval" in analysis.report()


@pytest.mark.manual
def test_an_analysis_file_adds_rings_beyond_the_network_and_a_recorded_dose(drawn):
    plan, schedule, data = drawn
    count = (RINGS[0] @ data["treated"]).astype(float)
    data = data.assign(count=np.where(data["id"] < 5, np.nan, count + (data["id"] < 12)))
    effects = [
        NEAR | {"name": "far", "rings": ["1 m", "800 m", "3 km"], "radius_rule": "farthest"},
        {"name": "told", "kind": "dose", "dose": "count", "recorded": "count"},
    ]
    analysis = planner.analyze(plan, schedule, data, "outcome", analysis={"effects": effects})
    far = analysis.decay[1]
    assert (far.radius, far.registered, far.rings[0].estimate) == (0.8, False, None)
    assert "has a neighbor there" in analysis.refused[0].reason

    told, known = analysis.effects[-1], data.dropna()
    features = np.column_stack([known[["count", "treated"]], pd.get_dummies(known["block"])])
    assert told.estimate == pytest.approx(np.linalg.lstsq(features, known["outcome"])[0][0])
    assert (told.validity, told.left_out) == ("model", 5)
    assert told.design_based.ci_low < 0.6 < told.design_based.ci_high < told.estimate  # Crowding.
    assert any("For 7 of 235 units, count is not the dose" in it for it in analysis.warnings)


@needs_shared
@pytest.mark.manual
def test_the_rings_around_election_observers_hold_the_published_counts():
    folder = SHARED / "data/ichino_ghana"
    data = pd.read_csv(folder / "units.csv").sort_values("ELA_GIS")
    ties = {"unit": "ELA_GIS", "neighbor": "ELA_GIS_other", "distance": "distance"}
    design = {"clusters": "constituencyname06", "strata": "block", "saturations": [0, 0.25]}
    observers = planner.Study(
        units={"data": data, "id": "ELA_GIS"},
        network=ties | {"file": str(folder / "edges.csv"), "distance_unit": "km"},
        design=design | {"counts": "observed", "arm_shares": [0.6667, 0.3333]},
        effects=[NEAR | {"rings": ["5 km", "10 km"]}],
    )
    inner, outer = (it.ties @ data["Tela"] for it in resolved(observers).effects[0].rings.networks)
    assert (inner == data["assignedTin5C"]).all()
    assert (inner + outer == data["assignedTin10C"]).all()
    plan = quick(observers)
    schedule = planner.Schedule.from_frame(plan, data, "Tela")
    analysis = planner.analyze(plan, schedule, data, "percchangeregELA0804")
    assert [effect.validity for effect in analysis.effects] == ["assumption", "assumption"]
    assert all(0 < effect.std_error < 0.02 for effect in analysis.effects)
