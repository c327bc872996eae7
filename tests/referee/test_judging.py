"""The referee's counting, on runs whose answer is known, and its independence."""

import ast
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import planner
from tests.referee.cases import FAMILIES, TURNS, generate
from tests.referee.fieldwork import Run, endline
from tests.referee.judging import in_doubt, score, width_notes
from tests.referee.summary import undercovers


def normal_runs(half_width, **fields):
    estimates = 3 + stats.norm.ppf((np.arange(400) + 0.5) / 400)
    return [Run(each, each - half_width, each + half_width, **fields) for each in estimates]


def test_an_exact_interval_has_the_oracles_width():
    figures = score(normal_runs(1.96), truth=3)
    assert figures["coverage"] == 0.95
    assert figures["width_ratio"] == pytest.approx(1, abs=0.01)
    assert not undercovers(figures)
    assert not in_doubt(figures)


def test_a_short_interval_fails_unless_most_runs_warn():
    assert in_doubt(score(normal_runs(1.8), truth=3))
    silent, warned = normal_runs(1.4), normal_runs(1.4, interval_warnings=("only 3 clusters",))
    assert undercovers(score(silent[:210] + warned[210:], truth=3))
    figures = score(silent[:100] + warned[100:], truth=3)
    assert not undercovers(figures)
    assert figures["interval_warnings"] == {"only 3 clusters": 0.75}


def test_a_run_without_an_interval_is_a_miss_unless_it_is_warned():
    runs = normal_runs(1.96)
    assert score(runs + 100 * [Run(refusal="no arm")], truth=3)["coverage"] == 0.76
    assert score(runs + 100 * [Run(3, interval_warnings=("no arm",))], truth=3)["coverage"] == 0.95


def test_a_note_on_width_counts_for_the_effect_that_it_names():
    note = "The interval of first is conservative."
    plan = {"notes": [note, "3 ties were dropped."], "warnings": []}
    plan["effects"] = [{"name": "first"}, {"name": "second"}]
    assert width_notes("first", plan, [Run()]) == [note]
    assert width_notes("second", plan, [Run()]) == []


def test_a_note_on_width_may_hold_a_decimal_point_but_not_span_two_sentences():
    notes = ["The interval is 1.6 times as wide as it would be.", "No interval. The map is wide."]
    plan = {"notes": notes, "warnings": [], "effects": [{"name": "first"}]}
    assert width_notes("first", plan, [Run()]) == notes[:1]


def test_studies_repeat_and_leave_the_methods_to_the_planner():
    cases = [generate(1, index) for index in range(len(TURNS))]
    assert {case.family for case in cases} == set(FAMILIES)
    assert generate(1, 3).told == cases[3].told
    assert generate(1, 3).units.equals(cases[3].units)
    for case in cases:
        assert 300 <= len(case.units) <= 1200
        assert "analysis" not in case.told
        assert not {"estimator", "weights", "variance"} & set().union(*case.told["effects"])


def test_the_endline_has_the_surveyed_alone_whatever_the_schedules_order():
    case = generate(1, 0)
    everyone = np.ones(len(case.units), int)
    schedule = case.units.assign(treated=everyone, measured=case.units["female"])[::-1]
    data = endline(case, schedule, np.random.default_rng(0)).set_index("id")["y"].dropna()
    expected = case.units.assign(y=case.outcomes.observe(everyone, case.place.degree)["y"])
    women = expected.query("female == 1").set_index("id")["y"]
    assert data.equals(women[data.index])
    assert len(data) / len(women) == pytest.approx(1 - case.attrition, abs=0.1)


def test_the_referee_uses_the_public_names_alone():
    for path in Path(__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(each.name.startswith("planner.") for each in node.names), path
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("planner", "tests")):
                assert node.module.startswith("tests.referee"), path
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "planner":
                assert node.attr in (*planner.__all__, "__all__"), path
