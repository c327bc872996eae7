"""The commands that work on outcomes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import planner
from planner.cli.options import (
    Data,
    Decimal,
    Encoding,
    Folder,
    Force,
    Json,
    Missing,
    Saturation,
    ScheduleFile,
    Scheduler,
    Seed,
    Sheet,
    Source,
    Treated,
    Workers,
)
from planner.cli.session import command, finish, next_step, show
from planner.errors import InputError

if TYPE_CHECKING:
    from planner.api.executed import Executed

app = typer.Typer()


def _executed(
    source: Path,
    data: Path,
    outcomes: list[str],
    assignment: tuple[Path | None, str | None, str | None],
    reading: tuple[str | None, str | None, str | None, list[str] | None],
) -> "Executed":
    from planner.api.executed import open_executed
    from planner.keys.inputs import Reading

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
