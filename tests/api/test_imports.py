"""Analyzing needs neither the optimizer nor its libraries."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from tests.helpers import ROOT

LIBRARIES = ("pyomo", "highspy", "pymetis")
FIXTURES = ROOT / "tests/fixtures/format-1"

ANALYZE_SAVED_PLAN = """
import json, sys, planner
plan = planner.load_plan("plan")
analysis = planner.analyze(plan, "schedule.csv", "simulated-endline.csv", "outcome")
assert "Analysis" in analysis.report()
print(json.dumps(list(sys.modules)))
"""
COMMAND_WITHOUT_LIBRARIES = f"""
import sys
sys.modules.update(dict.fromkeys({LIBRARIES}))  # Importing one then raises.
from planner.cli.main import main
main()
"""


def output_of(code, *arguments, folder):
    process = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


@pytest.mark.manual
def test_a_saved_plan_is_analyzed_and_reported_without_the_optimizer():
    modules = output_of(ANALYZE_SAVED_PLAN, folder=FIXTURES / "constrained")
    assert "planner.analysis.effects" in modules
    assert [name for name in modules if name.startswith(("planner.optimization", *LIBRARIES))] == []


@pytest.mark.parametrize("design", ["arm_clusters = [15, 15, 15]", 'counts = "observed"'])
@pytest.mark.manual
def test_an_experiment_designed_elsewhere_is_analyzed_without_the_libraries(design, tmp_path):
    example = ROOT / "examples/designed-elsewhere"
    study = (example / "study.toml").read_text().replace("arm_clusters = [15, 15, 15]", design)
    (tmp_path / "study.toml").write_text(study)
    pupils = pd.read_csv(example / "pupils.csv")
    arm = (pupils.groupby("school")["tutored"].transform("mean") * 4).round() / 4
    pupils.assign(arm=arm).to_csv(tmp_path / "pupils.csv", index=False)
    line = "analyze study.toml --data pupils.csv --outcome score --treated tutored --saturation arm"
    analysis = output_of(COMMAND_WITHOUT_LIBRARIES, *line.split(), "--json", folder=tmp_path)
    assert [effect["name"] for effect in analysis["effects"]] == ["direct", "spillover", "slope"]
    assert all(effect["std_error"] > 0 for effect in analysis["effects"])


@pytest.mark.manual
def test_the_demo_runs_without_pymetis(tmp_path):
    code = COMMAND_WITHOUT_LIBRARIES.replace(str(LIBRARIES), "['pymetis']")
    demo = output_of(code, "demo", "--json", folder=tmp_path)
    assert demo["plan"]["design"]["partition"] == "searched"
    assert "METIS" not in str(demo)
    (planned,), (estimated,) = demo["plan"]["effects"], demo["analysis"]["effects"]
    assert abs(estimated["estimate"] - planned["truth"]) < 4 * estimated["std_error"]
