"""A plan of format 2, with registered outcomes and an amendment, opens and draws as it did."""

import planner
from tests.release import pins

FOLDER = pins.ROOT / "tests/fixtures/format-2/amended-with-outcomes"
PINNED = ("name", "outcome", "registered", "estimator", "variance", "covariates", "scale")
FIGURES = ("estimate", "std_error", "ci_low", "ci_high", "p_value")


def results():
    plan = planner.load_plan(FOLDER / "plan")
    schedule, endline = FOLDER / "plan/schedule.csv", FOLDER / "simulated-endline.csv"
    analysis = planner.analyze(plan, schedule, endline, received="took_up").to_dict()
    effects = [{key: each[key] for key in (*PINNED, *FIGURES)} for each in analysis["effects"]]
    return {"fingerprint": plan.fingerprint, "effects": effects}


def test_its_seeds_give_its_schedule():
    assert planner.verify(planner.load_plan(FOLDER / "plan"), FOLDER / "plan/schedule.csv")


def test_it_keeps_its_methods_and_their_results():
    assert pins.differences(pins.read_json(FOLDER / "results.json"), results()) == []
