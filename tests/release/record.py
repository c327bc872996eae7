"""Record what a release does. Nothing that is already recorded is ever replaced.

The format-1 records are those of commit aa93912. To add one, check that commit out into another
folder, RELEASE, and run this from the root of the repository:

    PYTHONPATH=RELEASE python tests/release/record.py
"""

import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

import planner

# The release has a package `tests` too. Its planner is already imported, and stays.
sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.release import pins, surface, tour

LONG_SCHEDULE = 250  # Rows.


def write_json(path, document):
    with path.open("x", encoding="utf-8") as file:
        file.write(json.dumps(document, indent=1, ensure_ascii=False) + "\n")
    print("Recorded", path.relative_to(pins.ROOT))


def record_plan(study_file, folder):
    plan = planner.optimize(planner.load_study(study_file), effort="quick")
    folder.mkdir()
    plan.save(folder / "plan")
    (folder / "plan/report.html").unlink()
    schedule = planner.randomize(plan, pins.SEED)
    plain = folder / "schedule.csv"
    schedule.save(plain)
    if schedule.units > LONG_SCHEDULE:
        (folder / "schedule.csv.gz").write_bytes(gzip.compress(plain.read_bytes(), mtime=0))
        plain.unlink()
    endline = planner.simulate_endline(plan, schedule).round(3)
    endline.to_csv(folder / "simulated-endline.csv", index=False)
    if folder.name == "example-designed-elsewhere":
        shutil.copyfile(study_file.with_name("pupils.csv"), folder / "simulated-as-run.csv")


def released_surface():
    with tempfile.TemporaryDirectory() as folder:
        outputs = tour.Tour(Path(folder)).listing()
    return {
        "python": surface.python_names(),
        "commands": surface.commands(),
        "study_keys": surface.study_keys(),
        "outputs": outputs,
    }


def main():
    if Path(planner.__file__).is_relative_to(pins.ROOT):
        raise SystemExit("This is the working copy's planner. Put the release on PYTHONPATH.")
    for name, study_file in pins.STUDY_FILES.items():
        if not (pins.FORMAT_1 / name).exists():
            record_plan(study_file, pins.FORMAT_1 / name)
    for folder in sorted(pins.FORMAT_1.iterdir()):
        if not (folder / "results.json").exists():
            write_json(folder / "results.json", pins.results(folder))
    if not surface.LISTING.exists():
        write_json(surface.LISTING, released_surface())


if __name__ == "__main__":
    main()
