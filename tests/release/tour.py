"""Use every command, option and verb, and list the fields, columns and files that result."""

import contextlib
import re
import shlex
import shutil
import tomllib
from collections import defaultdict
from pathlib import Path

import pandas as pd

import planner
from tests.release import pins, surface

READING = "--sheet people --decimal . --encoding utf-8 --missing -99"
AS_RUN = "keys-executed.toml --data simulated.xlsx --treated treated --saturation saturation"
DRAWN = "plan --schedule schedule.csv --data endline.csv --outcome outcome"

# Each line is run with --json, in this order. tests/test_execution.py covers a Dask scheduler.
COMMANDS = {
    "demo": "demo --out demo --force",
    "init": "init simulated.xlsx simulated-ties.csv --sheet people --out starter.toml --force",
    "plan": "plan survey-by-arm.toml --out plan --seed 1 --effort quick --locations --workers 1 "
    "--force",
    "randomize": "randomize plan --seed text --out schedule.csv --handover field --redraws 2 "
    "--force",
    "verify": "verify plan schedule.csv",
    "simulate": "simulate plan --runs 20 --seed 1 --workers 1",
    "simulate an endline": "simulate plan --schedule schedule.csv --out endline.csv --force",
    "analyze": f"analyze {DRAWN} --out results --force",
    "analyze as run": f"analyze {AS_RUN} {READING} --outcome score --outcome visits "
    "--received treated --fisher 19 --seed 1 --out as-run",
    "analyze lifts": f"analyze {AS_RUN} {READING} --outcome visits --relative",
    "detect": f"detect {AS_RUN} {READING} --outcome score --schedule simulated-people.csv "
    "--statistic score --draws 19 --seed 1",
}


def copy_studies(folder):
    shutil.copytree(pins.STUDIES, folder, dirs_exist_ok=True)
    with pd.ExcelWriter(folder / "simulated.xlsx") as workbook:
        for sheet in ("ties", "people"):
            table = pd.read_csv(folder / f"simulated-{sheet}.csv")
            table.to_excel(workbook, sheet_name=sheet, index=False)


def field_paths(value, path=""):
    """Give the fields of a JSON document at every depth, such as `effects[].scenarios[].bias`."""
    paths = set()
    if isinstance(value, dict):
        for key, inner in value.items():
            inner_path = f"{path}.{key}".removeprefix(".")
            paths |= {inner_path} | field_paths(inner, inner_path)
    elif isinstance(value, list):
        for inner in value:
            paths |= field_paths(inner, f"{path}[]")
    return paths


def _files():
    return {path.as_posix() for path in Path().rglob("*") if path.is_file()}


class Tour:
    """`seen` holds the names in each output, and `results` the objects that the verbs gave."""

    def __init__(self, folder):
        self.seen = defaultdict(set)
        self.results = []
        copy_studies(folder)
        with contextlib.chdir(folder):
            self._run_commands()
            self._read_files()
            self._use_a_survey()
            self._use_a_bipartite_plan()
            self._use_a_network()
            self._draw_figures()
            self._plan_optional_parts()

    def _run_commands(self):
        for name, line in COMMANDS.items():
            before = _files()
            self.seen[f"fields of {name}"] = field_paths(surface.document(*shlex.split(line)))
            written = {re.sub(r"\d{4}-v\d+", "CLUSTER", path) for path in _files() - before}
            if written:
                self.seen[f"files of {name}"] = written
        self.seen["fields of an error"] = field_paths(surface.document("verify", "a", "b", code=2))
        edited = pd.read_csv("schedule.csv")
        edited.loc[0, "treated"] = 1 - edited.loc[0, "treated"]
        edited.to_csv("edited.csv", index=False)
        mismatch = surface.document("verify", "plan", "edited.csv", code=1)
        self.seen["fields of verify"] |= field_paths(mismatch)

    def _read_files(self):
        for path in ("plan/plan.json", "as-run/analysis.json"):
            self.seen[f"fields of {path}"] = field_paths(pins.read_json(Path(path)))
        model = tomllib.loads(Path("results/model.toml").read_text("utf-8"))
        self.seen["fields of results/model.toml"] = field_paths(model)
        tables = ["plan/clusters.csv", "endline.csv", "results/effects.csv"]
        for path in [*tables, *Path("field").glob("*.csv")]:
            self._columns(Path(path).as_posix(), pd.read_csv(path))
        self._columns("a cluster's list", pd.read_csv(min(Path("field/clusters").iterdir())))

    def _columns(self, name, frame):
        self.seen[f"columns of {name}"] |= set(frame.columns)

    def _keep(self, result):
        name = type(result).__name__
        self.results.append(result)
        self.seen[f"fields of {name}"] |= field_paths(result.to_dict())
        self._columns(name, result.to_frame())
        return result

    def _use_a_survey(self):
        plan = self._keep(planner.load_plan("plan"))
        self._columns("Plan.clusters", plan.clusters())
        schedule = self._keep(planner.load_schedule(plan, "schedule.csv"))
        self._columns("Schedule.redraws", schedule.redraws(2, seed=1))
        self._keep(planner.verify(plan, "edited.csv"))
        self._keep(planner.simulate(plan, runs=20))
        self._keep(planner.analyze(plan, schedule, "endline.csv", "outcome"))

    def _use_a_bipartite_plan(self):
        plan = self._keep(planner.load_plan(pins.FORMAT_1 / "bipartite/plan"))
        schedule = self._keep(planner.randomize(plan, "text"))
        schedule.hand_over("bipartite-field")
        self._columns("survey.csv", pd.read_csv("bipartite-field/survey.csv"))
        plan.save("bipartite-plan")
        self.seen["files of a bipartite plan"] = {
            path.name for path in Path("bipartite-plan").iterdir()
        }

    def _use_a_network(self):
        study = planner.load_study("ratio.toml")
        changes = {"staged": {"design": {"waves": [0.5]}}}
        plan = self._keep(self._keep(planner.what_if(study, changes))["staged"])
        schedule = self._keep(planner.randomize(plan, "text"))
        self._columns("Schedule.balance", schedule.balance())
        endline = planner.simulate_endline(plan, schedule)
        self._columns("simulate_endline", endline)
        self._keep(planner.analyze(plan, schedule, endline, "outcome"))
        self._keep(planner.detect_spillover(plan, schedule, endline, "outcome", draws=19))

    def _draw_figures(self):
        plan = planner.load_plan(pins.FORMAT_1 / "relative/plan")
        schedule = planner.randomize(plan, "text")
        endline = planner.simulate_endline(plan, schedule)
        analysis = self._keep(planner.analyze(plan, schedule, endline, "outcome"))
        self.seen["figures of Analysis"] = set(analysis.figures())
        plan = planner.load_plan(pins.FORMAT_1 / "example-villages/plan")
        self.seen["figures of Plan"] = set(self._keep(plan).figures())
        self.seen["figures of Plan"] |= set(planner.load_plan("demo/plan").figures())

    def _plan_optional_parts(self):
        """A solver's status and the bound on the cut appear only in small, unhurried plans."""
        people = pd.read_csv("simulated-people.csv").head(24)
        ties = pd.DataFrame({"person": people["id"], "friend": people["friend"]})
        study = planner.Study(
            units=people,
            network=ties,
            effects=[{"name": "rollout", "kind": "global"}],
            model={"direct": 0.3, "spillover": 0.4, "shape": "linear"},
            limits={"min_clusters": 6, "max_cluster_share": 0.2},
            spillover_test={},
        )
        self._keep(planner.optimize(study))
        left_open = ("saturations", "arm_clusters", "measured_untreated", "measured_treated")
        study = planner.load_study("survey-by-arm.toml").change(design=dict.fromkeys(left_open))
        self._keep(planner.optimize(study))

    def listing(self):
        return {name: sorted(names) for name, names in sorted(self.seen.items())}
