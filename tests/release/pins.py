"""The plans that the release saved, and how answers are compared with the ones that it gave."""

import json
from pathlib import Path

import pandas as pd
import pytest

import planner

ROOT = Path(__file__).resolve().parents[2]
FORMAT_1 = ROOT / "tests/fixtures/format-1"
STUDIES = ROOT / "tests/release/studies"
SAVED = sorted(path.parents[1] for path in FORMAT_1.glob("*/plan/plan.json"))
SEED = "lottery of 3 March"

EXAMPLES = ["designed-elsewhere", "marketplace", "social", "spatial", "unknown-network", "villages"]
SMALL_STUDIES = [
    "bipartite",
    "constrained-saturations",
    "exposure",
    "ratio",
    "relative",
    "survey-by-arm",
    "survey-cores",
    "survey-sample",
    "two-arm-test",
]
# The study file that each fixture was planned from, at quick effort.
STUDY_FILES = {f"example-{name}": ROOT / "examples" / name / "study.toml" for name in EXAMPLES}
STUDY_FILES |= {name: STUDIES / f"{name}.toml" for name in SMALL_STUDIES}

# What plan.json holds besides the plan's own fields.
FOLDER_FIELDS = {
    "format_version",
    "package_version",
    "mappings",
    "study",
    "draw",
    "files",
    "checksum",
}

# Loose enough for sums taken in another order, and far below any change of formula.
RELATIVE_TOLERANCE = 1e-7
ABSOLUTE_TOLERANCE = 1e-10


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def saved_fields(folder):
    """Give a fixture's plan as it was saved, without opening it with the planner."""
    document = read_json(folder / "plan/plan.json")
    return {key: value for key, value in document.items() if key not in FOLDER_FIELDS}


def schedule_file(folder):
    """The long schedules are compressed."""
    plain = folder / "schedule.csv"
    return plain if plain.exists() else folder / "schedule.csv.gz"


def differences(pinned, given, path=""):
    """List where an answer departs from the pinned one. It may have more fields."""
    if isinstance(pinned, dict) and isinstance(given, dict):
        lines = [f"{path}.{key} is missing" for key in pinned if key not in given]
        for key in pinned:
            if key in given:
                lines += differences(pinned[key], given[key], f"{path}.{key}")
        return lines
    if isinstance(pinned, list) and isinstance(given, list) and len(pinned) == len(given):
        lines = []
        for place, (before, after) in enumerate(zip(pinned, given, strict=True)):
            lines += differences(before, after, f"{path}[{place}]")
        return lines
    expected = pinned
    if isinstance(pinned, float):
        expected = pytest.approx(pinned, rel=RELATIVE_TOLERANCE, abs=ABSOLUTE_TOLERANCE)
    if type(given) is type(pinned) and given == expected:
        return []
    return [f"{path} was {pinned!r}, and is {given!r}"]


def answer(verb, *arguments, **options):
    """Give a verb's document, or the kind of error with which it refuses."""
    try:
        return verb(*arguments, **options).to_dict()
    except planner.PlannerError as error:
        return {"refused": type(error).__name__}


def results(folder):
    """Analyze a fixture's saved plan, schedule and simulated endline."""
    plan = planner.load_plan(folder / "plan")
    schedule = planner.load_schedule(plan, schedule_file(folder))
    endline = folder / "simulated-endline.csv"
    is_ratio = "denominator" in pd.read_csv(endline, nrows=0)
    inputs = (plan, schedule, endline, "numerator/denominator" if is_ratio else "outcome")
    answers = {
        "schedule": schedule.to_dict(),
        "analysis": answer(planner.analyze, *inputs),
        "fisher": answer(planner.analyze, *inputs, fisher=99, sensitivity=False, seed=1),
        "spillover_test": answer(planner.detect_spillover, *inputs, seed=1, draws=199),
    }
    if "effects" in answers["fisher"]:
        answers["fisher"] = [effect["fisher_p_value"] for effect in answers["fisher"]["effects"]]
    if (folder / "simulated-as-run.csv").exists():
        data = pd.read_csv(folder / "simulated-as-run.csv")
        as_run = planner.Schedule.from_frame(plan, data, "tutored")
        answers["as_run"] = answer(planner.analyze, plan, as_run, data, "score")
    return answers
