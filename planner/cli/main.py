"""The `planner` command. Heavy libraries load inside each command, so that help is instant."""

import io
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import planner
from planner.cli.session import command, finish, next_step, show
from planner.errors import InputError

if TYPE_CHECKING:
    from planner.workflow.executed import Executed

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Effort(StrEnum):
    quick = "quick"
    normal = "normal"
    thorough = "thorough"


Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else.")]
Force = Annotated[bool, Option("--force", help="Replace an earlier output.")]
Seed = Annotated[int, Option(help="Seeds the search or simulation; not the official draw.")]
Workers = Annotated[int | None, Option(help="Threads to use. The result does not depend on it.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler to spread the work over.")
]
Folder = Annotated[Path, Argument(help="The plan folder.")]
Source = Annotated[
    Path, Argument(help="A plan folder, or a study file that states its whole design.")
]
Data = Annotated[Path, Option(help="A table with the id column and the outcomes.")]
ScheduleFile = Annotated[
    Path | None, Option("--schedule", help="The schedule that `randomize` wrote.")
]
Treated = Annotated[
    str | None,
    Option(
        help="For a design made elsewhere: a column, or conditions such as delay=0,intensive=1."
    ),
]
Saturation = Annotated[
    str | None, Option(help="The column with each cluster's assigned saturation.")
]
Sheet = Annotated[str | None, Option(help="The workbook's sheet to read.")]
Decimal = Annotated[str | None, Option(help="The data's decimal mark, where it is unclear: . or ,")]
Encoding = Annotated[str | None, Option(help="The data's text encoding, such as cp1251.")]
Missing = Annotated[
    list[str] | None, Option(help="A code that means missing, such as -99. Repeatable.")
]


def _version(asked: bool) -> None:
    if asked:
        print(f"spillover-planner {planner.__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan, randomize and analyze experiments in which one unit's treatment can affect another.

    Start with `planner demo`, or with `planner init` on your own files.
    """


@app.command(epilog="Example: planner demo --out planner-demo")
def demo(
    out: Annotated[Path, Option(help="The folder to write.")] = Path("planner-demo"),
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Plan, randomize, simulate outcomes and analyze, on a simulated network."""
    with command(as_json):
        from planner.reports.text import render
        from planner.workflow.demo import run_demo

        planned, schedule, analysis = run_demo(out, force)
    document = {
        "plan": planned.to_dict(),
        "schedule": schedule.to_dict(),
        "analysis": analysis.to_dict(),
    }
    summary = render([*planned._blocks()[:3], *analysis._blocks()])
    reports = (
        f"All data are simulated. Open {out / 'plan' / 'report.html'} and "
        f"{out / 'analysis' / 'report.html'}."
    )
    finish(
        document,
        summary,
        as_json,
        planned.warnings,
        reports,
        next_step("init", "YOUR_UNITS.csv", "YOUR_EDGES.csv"),
    )


@app.command(epilog="Example: planner init households.csv friends.csv")
def init(
    units: Annotated[Path, Argument(help="A table with one row for each unit.")],
    edges: Annotated[
        Path | None, Argument(help="A table with one row for each tie, or a GraphML file.")
    ] = None,
    out: Annotated[Path, Option(help="The study file to write.")] = Path("study.toml"),
    sheet: Sheet = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Inspect your files, and write a commented study that runs as it is."""
    with command(as_json):
        from planner.files.starter import starter_study
        from planner.files.writer import atomically

        text = starter_study(units, edges, out.parent, sheet)
        with atomically(out, force) as draft:
            draft.write_text(text, "utf-8")
    summary = f"Wrote {out}. Read it, and put your own guesses in [model]."
    finish(
        {"study": str(out), "text": text},
        summary,
        as_json,
        (),
        next_step("plan", out, "--out", "plan"),
    )


@app.command(epilog="Example: planner plan study.toml --out plan")
def plan(
    study: Annotated[Path, Argument(help="The study file.")],
    out: Annotated[Path, Option(help="The plan folder to write.")],
    seed: Seed = 0,
    effort: Annotated[Effort, Option(help="How hard to search.")] = Effort.normal,
    locations: Annotated[
        bool, Option("--locations", help="Show exact positions in the report.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Choose the design and estimators, and forecast their precision."""
    with command(as_json):
        from planner.files.plan_folder import MARKER
        from planner.files.writer import require_free

        require_free(out, force, MARKER)
        found = planner.optimize(
            planner.load_study(study), seed, effort.value, workers=workers, scheduler=scheduler
        )
        found.save(out, force=force, locations=locations)
    step = next_step("randomize", out, "--seed", "any public text", "--out", "schedule.csv")
    show(found, as_json, f"The report is {out / 'report.html'}.", step)


@app.command(
    epilog="Example: planner randomize plan --seed 'lottery of 3 March' --out schedule.csv"
)
def randomize(
    folder: Folder,
    seed: Annotated[str, Option(help="Any text that no one could choose to suit themselves.")],
    out: Annotated[
        Path, Option(help="The schedule to write: .csv, .tsv, .xlsx, .dta or .parquet.")
    ],
    handover: Annotated[
        Path | None,
        Option(help="Also write a folder with every format, cluster lists and a balance table."),
    ] = None,
    redraws: Annotated[
        int, Option(min=0, help="Other assignments to add to that folder, for other software.")
    ] = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make the official draw."""
    with command(as_json):
        from planner.files.handover import MARKER
        from planner.files.writer import require_free, require_table_format

        if redraws and handover is None:
            raise InputError("--redraws needs --handover FOLDER to put them in.")
        require_table_format(out)
        require_free(out, force)
        if handover is not None:
            require_free(handover, force, MARKER)
        schedule = planner.randomize(planner.load_plan(folder), seed)
        if handover is not None:
            schedule.hand_over(handover, redraws=redraws, force=force)
        schedule.save(out, force=force)
    show(
        schedule,
        as_json,
        f"Wrote {out}" + f" and {handover}" * bool(handover) + ".",
        next_step("verify", folder, out),
    )


@app.command(epilog="Example: planner verify plan schedule.csv")
def verify(
    folder: Folder,
    schedule: Annotated[Path, Argument(help="The schedule to check.")],
    as_json: Json = False,
) -> None:
    """Redo the draw and name each row that differs. The exit code is 1 if any does."""
    with command(as_json):
        check = planner.verify(planner.load_plan(folder), schedule)
    if not check:
        show(
            check,
            as_json,
            next_step(
                "randomize", folder, "--seed", check.seed or "THE SEED", "--out", "redrawn.csv"
            ),
        )
        raise typer.Exit(1)
    show(
        check,
        as_json,
        next_step(
            "analyze",
            folder,
            "--schedule",
            schedule,
            "--data",
            "ENDLINE.csv",
            "--outcome",
            "COLUMN",
        ),
    )


def _executed(
    source: Path,
    data: Path,
    outcomes: list[str],
    assignment: tuple[Path | None, str | None, str | None],
    reading: tuple[str | None, str | None, str | None, list[str] | None],
) -> "Executed":
    from planner.records.study import Reading
    from planner.workflow.executed import open_executed

    sheet, decimal, encoding, missing = reading
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {decimal!r}. Use . or ,")
    keys = Reading.model_validate(
        {"sheet": sheet, "decimal": decimal, "encoding": encoding, "missing": missing or ()}
    )
    return open_executed(source, data, outcomes, *assignment, keys)


@app.command(
    epilog=(
        "Example: planner analyze plan --schedule schedule.csv --data endline.csv --outcome "
        "income --out results"
    )
)
def analyze(
    source: Source,
    data: Data,
    outcome: Annotated[list[str], Option(help="A column, or numerator/denominator. Repeatable.")],
    schedule: ScheduleFile = None,
    treated: Treated = None,
    saturation: Saturation = None,
    received: Annotated[
        str | None, Option(help="The column that says who really got the treatment.")
    ] = None,
    relative: Annotated[
        bool, Option("--relative", help="Give effects as lifts over the comparison.")
    ] = False,
    fisher: Annotated[int, Option(min=0, help="Redraws for a Fisher randomization test.")] = 0,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(help="A folder for the report and tables.")] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    missing: Missing = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Estimate the effects, and set achieved precision beside predicted."""
    with command(as_json):
        from planner.files.analysis_folder import MARKER
        from planner.files.writer import require_free

        if out is not None:
            require_free(out, force, MARKER)
        run = _executed(
            source,
            data,
            outcome,
            (schedule, treated, saturation),
            (sheet, decimal, encoding, missing),
        )
        found = planner.analyze(
            run.plan,
            run.schedule,
            run.data,
            outcome,
            received=received,
            relative=relative,
            fisher=fisher,
            seed=seed,
        )
        if out is not None:
            found.save(out, force=force)
    given = {
        "--schedule": schedule,
        "--treated": treated,
        "--saturation": saturation,
        "--data": data,
    }
    inputs = [
        source,
        *(word for option in given.items() if option[1] is not None for word in option),
    ]
    if out is None:
        show(
            found,
            as_json,
            next_step(
                "analyze",
                *inputs,
                *(w for name in outcome for w in ("--outcome", name)),
                "--out",
                "results",
            ),
        )
    else:
        show(
            found,
            as_json,
            f"The report is {out / 'report.html'}.",
            next_step("detect", *inputs, "--outcome", outcome[0]),
        )


@app.command(
    epilog="Example: planner detect plan --schedule schedule.csv --data endline.csv --outcome y"
)
def detect(
    source: Source,
    data: Data,
    outcome: Annotated[str, Option(help="The outcome's column.")],
    schedule: ScheduleFile = None,
    treated: Treated = None,
    saturation: Saturation = None,
    statistic: Annotated[
        str | None,
        Option(help="whitened_score, score, knn, edge_contrast, has_treated_neighbor or pearson."),
    ] = None,
    draws: Annotated[int, Option(help="Redraws.")] = 10_000,
    seed: Seed = 0,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    missing: Missing = None,
    as_json: Json = False,
) -> None:
    """Test whether there is any spillover at all."""
    with command(as_json):
        run = _executed(
            source,
            data,
            [outcome],
            (schedule, treated, saturation),
            (sheet, decimal, encoding, missing),
        )
        test = planner.detect_spillover(
            run.plan, run.schedule, run.data, outcome, seed, draws=draws, statistic=statistic
        )
    show(
        test,
        as_json,
        "Next: `planner analyze`, with the same inputs, estimates the effects' sizes.",
    )


@app.command(epilog="Example: planner simulate plan --schedule schedule.csv --out endline.csv")
def simulate(
    folder: Folder,
    schedule: ScheduleFile = None,
    out: Annotated[
        Path | None, Option(help="With --schedule: the simulated endline to write.")
    ] = None,
    runs: Annotated[int, Option(help="Experiments to simulate in each scenario.")] = 1000,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Check a plan's forecast by full simulation, or write one simulated endline."""
    with command(as_json):
        from planner.files.writer import write_table

        if (schedule is None) != (out is None):
            raise InputError("To write a simulated endline, give both --schedule and --out.")
        saved = planner.load_plan(folder)
        if schedule is None or out is None:
            trial = planner.simulate(saved, runs, seed, workers=workers, scheduler=scheduler)
        else:
            endline = planner.simulate_endline(saved, schedule, seed)
            write_table(endline, out, force=force)
    if schedule is None or out is None:
        show(
            trial,
            as_json,
            next_step("randomize", folder, "--seed", "any public text", "--out", "schedule.csv"),
        )
        return
    column = "numerator/denominator" if "denominator" in endline else "outcome"
    step = next_step(
        "analyze",
        folder,
        "--schedule",
        schedule,
        "--data",
        out,
        "--outcome",
        column,
        "--out",
        "results",
    )
    document = {
        "file": str(out),
        "rows": len(endline),
        "outcome": column,
        "scenario": saved.scenarios[0].label,
    }
    finish(
        document,
        f"Wrote simulated outcomes to {out}, in the scenario {document['scenario']!r}.",
        as_json,
        (),
        step,
    )


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # An old console should not stop a result.
            stream.reconfigure(errors="replace")
    app(prog_name="planner")
