import json
import os
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import planner
from planner.cli.main import app
from tests.helpers import ROOT, villages

STUDY = """
[units]
file = "units.csv"
id = "id"
group = "village"
[[effects]]
name = "spillover"
kind = "indirect"
[design]
clusters = "village"
saturations = [0, 0.5]
arm_shares = [0.5, 0.5]
"""


def run(line, code=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    villages().to_csv("units.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


@pytest.mark.manual
def test_every_command_prints_one_json_document_or_ends_with_the_next_step(folder):
    data = "plan --schedule s.xlsx --data e.csv --outcome outcome"
    lines = [
        "init units.csv --out new.toml --force",
        "plan new.toml --out other --effort quick --force",
        "plan study.toml --out plan --effort quick --force",
        "randomize plan --seed 7 --out s.xlsx --handover field --redraws 3 --force",
        "verify plan s.xlsx",
        "simulate plan --runs 20",
        "simulate plan --schedule s.xlsx --out e.csv --force",
        f"analyze {data} --fisher 50 --out results --force",
        f"detect {data} --draws 99",
        "analyze study.toml --schedule s.xlsx --treated treated --data e.csv --outcome outcome",
    ]
    for line in lines:
        assert isinstance(json.loads(run(line + " --json").stdout), dict)
        printed = run(line).stdout.splitlines()
        assert printed[-1].startswith("Next: ")
        assert len(printed) <= 30
    assert {"plan.json", "clusters.csv", "report.html"} <= {
        path.name for path in (folder / "plan").iterdir()
    }


@pytest.mark.manual
def test_the_demo_runs_the_whole_job(folder):
    document = json.loads(run("demo --out demo --json").stdout)
    (planned,), (found,) = document["plan"]["effects"], document["analysis"]["effects"]
    assert abs(found["estimate"] - planned["truth"]) < 4 * found["std_error"]
    assert "<svg" not in (folder / "demo/analysis/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("units.csv", "none.csv", "does not exist"),
        ('group = "village"', 'group = "vilage"', "Did you mean 'village'"),
        ('id = "id"', 'id = "village"', "repeats ids"),
        ("[design]", "[desing]", "Did you mean 'design'"),
        ("[design]", "[limits]\nmin_clusters = 99\n[design]", "min_clusters"),
        ("[0, 0.5]", "[0, 1]", "not identified"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(folder, old, new, message):
    (folder / "study.toml").write_text(STUDY.replace(old, new))
    result = run("plan study.toml --out plan --effort quick", 2)
    assert result.stderr.startswith("Error: ")
    assert message in result.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["study.toml", "units.csv"]


def test_nothing_is_overwritten_unasked_and_a_failed_audit_exits_with_one(folder):
    run("plan study.toml --out plan --effort quick")
    (folder / "plan/notes.txt").write_text("mine")
    assert "--force" in run("plan study.toml --out plan", 2).stderr
    assert "not an earlier output" in run("plan study.toml --out . --force", 2).stderr
    run("plan study.toml --out plan --effort quick --force")
    assert (folder / "plan/notes.txt").read_text() == "mine"
    run("randomize plan --seed a --out s.csv")
    run("randomize plan --seed b --out s.csv", 2)
    (folder / "s.csv").write_text((folder / "s.csv").read_text().replace("seed: a", "seed: b"))
    assert "does not verify" in run("verify plan s.csv", 1).stdout


def test_help_is_light_and_has_examples():
    code = (
        "import sys, planner.cli.main as m; m.app(['--help'], standalone_mode=False); "
        "print(sys.modules.keys() & {'pandas', 'numba', 'pyomo', 'numpy'})"
    )
    assert python(code).stdout.endswith("set()\n")
    assert all(
        "Example: planner" in run(f"{each.callback.__name__} --help").stdout
        for each in app.registered_commands
    )


KILLED_AT_EACH_STEP = """
import os, sys, planner
from planner.api.plan import Plan
CHANGES = ("os.rename", "os.mkdir", "os.link", "os.remove", "os.rmdir", "ctypes.dlsym")
old, new = planner.load_plan("old"), planner.load_plan("new")
Plan.report = lambda self, locations: "report"
drawn = planner.randomize(new, "s")
for step in range(500):
    old.save("plan", force=True)
    planner.randomize(old, "s").save("s.csv", force=True)
    if (child := os.fork()) == 0:
        seen = []
        def die(event, arguments):
            writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if writes or event in CHANGES:
                seen.append(event)
                if len(seen) > step:
                    os.kill(os.getpid(), 9)
        sys.addaudithook(die)
        new.save("plan", force=True)
        drawn.save("s.csv", force=True)
        os._exit(0)
    finished = os.waitpid(child, 0)[1] == 0
    owners = [p.name for p in (old, new) if planner.verify(p, "s.csv")]
    print(planner.load_plan("plan").name, owners)
    if finished:
        break
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and an atomic swap of folders")
@pytest.mark.manual
def test_a_kill_at_any_step_leaves_the_earlier_output_or_the_whole_new_one(folder):
    for name in ("old", "new"):
        planner.optimize(planner.load_study("study.toml").change(name=name), effort="quick").save(
            name
        )
    result = python(KILLED_AT_EACH_STEP)
    assert result.returncode == 0, result.stderr
    assert list(dict.fromkeys(result.stdout.splitlines())) == [
        "old ['old']",
        "new ['old']",
        "new ['new']",
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_cleanly(folder):
    code = (
        "import os, planner.cli.main as m, planner.execution as e\n"
        f"with e.reporting(lambda *_: os.kill(os.getpid(), {int(signal.SIGINT)})):\n"
        "    m.app(['plan', 'study.toml', '--out', 'plan'])"
    )
    result = python(
        f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{code}"
    )
    assert (result.returncode, result.stderr.strip()) == (130, "Stopped. Nothing was half written.")
    assert not (folder / "plan").exists()
