"""The commands that come before the fieldwork."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import planner
from planner.cli.options import (
    Columns,
    Effort,
    Encoding,
    FieldLocations,
    Folder,
    Force,
    Json,
    Listings,
    Scheduler,
    Seed,
    Sheet,
    Where,
    Workers,
)
from planner.cli.quoting import next_step
from planner.cli.session import command, finish, show
from planner.errors import InputError

app = typer.Typer()


@app.command(epilog="Example: planner demo --out planner-demo")
def demo(
    out: Annotated[Path, Option(help="The folder to write.")] = Path("planner-demo"),
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Plan, randomize, simulate outcomes and analyze, on a simulated network."""
    with command(as_json):
        from planner.api.demo import run_demo
        from planner.api.result import summary_of
        from planner.reports.text import render

        planned, schedule, analysis = run_demo(out, force)
    document = {
        "plan": planned.to_dict(),
        "schedule": schedule.to_dict(),
        "analysis": analysis.to_dict(),
    }
    summary = render([*summary_of(planned), *summary_of(analysis)])
    reports = (
        f"All data are simulated. Open {out / 'plan' / 'report.html'} and "
        f"{out / 'analysis' / 'report.html'}."
    )
    step = next_step("init", "YOUR_UNITS.csv", "YOUR_EDGES.csv")
    finish(document, summary, as_json, planned.warnings, reports, step)


@app.command(epilog="Example: planner init households.csv friends.csv")
def init(
    units: Annotated[
        Path,
        Argument(help="A table with one row for each unit; or the ties, if they are all you have."),
    ],
    edges: Annotated[Path | None, Argument(help="The ties: a table, GraphML or Pajek.")] = None,
    out: Annotated[Path, Option(help="The study file to write.")] = Path("study.toml"),
    sheet: Sheet = None,
    encoding: Encoding = None,
    where: Where = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Inspect your files, and write a commented study that runs as it is."""
    with command(as_json):
        from planner.cli.reading import reading_options
        from planner.files.starter.study import STARTER, save_starter, starter_study
        from planner.reports.notices import word_all

        STARTER.require_free(out, force)
        reading = reading_options(sheet, None, encoding, None, where)
        text, doubts = starter_study(units, edges, out.parent, reading)
        earlier = save_starter(text, out, force)
    summary = f"Wrote {out}. Read it, and put your own guesses in [model]."
    if earlier is not None:
        summary += f" The study that was there is kept as {earlier}."
    step = next_step("plan", out, "--out", "plan")
    finish({"study": str(out), "text": text}, summary, as_json, word_all(doubts), step)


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
        from planner.files.plan_folder import PLAN_FOLDER

        PLAN_FOLDER.require_free(out, force)
        stated = planner.load_study(study)
        planned = planner.optimize(stated, seed, effort.value, workers=workers, scheduler=scheduler)
        planned.save(out, force=force, locations=locations)
    step = next_step("randomize", out, "--seed", "any public text", "--out", "schedule.csv")
    if planned.sizing is not None and not planned.sizing.listed:
        step = "Next: plan again when you have a listing. Until then, see sample-size.txt."
    show(planned, as_json, f"The report is {out / 'report.html'}.", step)


@app.command(
    epilog='Example: planner randomize plan --seed "lottery of 3 March" --out schedule.csv'
)
def randomize(
    folder: Folder,
    seed: Annotated[str, Option(help="Any text that no one could choose to suit themselves.")],
    out: Annotated[
        Path, Option(help="The schedule to write: .csv, .tsv, .xlsx, .dta or .parquet.")
    ],
    handover: Annotated[
        Path | None,
        Option(help="Also write a folder for the field: lists, blind lists, maps and balance."),
    ] = None,
    column: Columns = None,
    listing: Listings = None,
    locations: FieldLocations = False,
    redraws: Annotated[
        int, Option(min=0, help="Other assignments to add to that folder, for other software.")
    ] = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make the official draw."""
    with command(as_json):
        from planner.files.handover import HANDOVER
        from planner.files.writer import require_table_format
        from planner.study.schedule_tables import SCHEDULE

        if redraws and handover is None:
            raise InputError("--redraws needs --handover FOLDER to put them in.")
        if (column or listing or locations) and handover is None:
            raise InputError("--column, --listing and --locations need --handover FOLDER.")
        require_table_format(out)
        SCHEDULE.require_free(out, force)
        if handover is not None:
            HANDOVER.require_free(handover, force)
        schedule = planner.randomize(planner.load_plan(folder), seed)
        warnings = schedule.warnings
        if handover is not None:
            warnings += schedule.hand_over(
                handover,
                columns=column or (),
                listing=listing,
                locations=locations,
                redraws=redraws,
                force=force,
            )
        # The schedule may be asked for in the folder, which has just written it.
        in_handover = handover is not None and out.resolve().parent == handover.resolve()
        schedule.save(out, force=force or in_handover)
    written = str(out) if handover is None else f"{out} and {handover}"
    _show_draw(schedule, warnings, as_json, f"Wrote {written}.", next_step("verify", folder, out))


@app.command(
    epilog=(
        "Example: planner handover plan --schedule schedule.csv --listing households.csv "
        "--column name --column phone --out field"
    )
)
def handover(
    folder: Folder,
    schedule: Annotated[Path, Option(help="The plan's schedule. Nothing is drawn anew.")],
    out: Annotated[Path, Option(help="The folder to write.")],
    column: Columns = None,
    listing: Listings = None,
    locations: FieldLocations = False,
    redraws: Annotated[
        int, Option(min=0, help="Other assignments to add, for other software.")
    ] = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write the field's lists and maps for a draw that was already made."""
    with command(as_json):
        drawn = planner.load_schedule(planner.load_plan(folder), schedule)
        warnings = drawn.warnings + drawn.hand_over(
            out,
            columns=column or (),
            listing=listing,
            locations=locations,
            redraws=redraws,
            force=force,
        )
    _show_draw(drawn, warnings, as_json, f"Wrote {out}. Give enumerators only {out / 'blind'}.")


def _show_draw(
    schedule: "planner.Schedule", warnings: Sequence[str], as_json: bool, *closing: str
) -> None:
    from planner.api.result import summary_of
    from planner.reports.text import render

    document = schedule.to_dict() | {"warnings": list(warnings)}
    finish(document, render(summary_of(schedule)), as_json, warnings, *closing)


@app.command(epilog='Example: planner export plan --seed "launch of 3 March" --out production')
def export(
    folder: Folder,
    seed: Annotated[str, Option(help="The seed of the official draw, as for `randomize`.")],
    out: Annotated[Path, Option(help="The folder to write.")],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write the table, SQL and test vectors with which production assigns users."""
    with command(as_json):
        from planner.api.result import summary_of
        from planner.files.export_folder import EXPORT_FOLDER
        from planner.reports.blocks import Items
        from planner.reports.text import render

        EXPORT_FOLDER.require_free(out, force)
        schedule = planner.randomize(planner.load_plan(folder), seed)
        notes = schedule.export(out, force=force)
    summary = render([*summary_of(schedule), Items(notes)])
    written = f"Wrote {', '.join(EXPORT_FOLDER.markers)} in {out}."
    document = schedule.to_dict() | {"notes": list(notes)}
    step = next_step("verify", folder, "PRODUCTIONS_RECORD.csv")
    finish(document, summary, as_json, schedule.warnings, written, step)


@app.command(epilog="Example: planner verify plan schedule.csv")
def verify(
    folder: Folder,
    schedule: Annotated[Path, Argument(help="The schedule, or production's record, to check.")],
    seed: Annotated[
        str | None, Option(help="The draw's seed, for a record that has no column of it.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Redo the draw and name each row that differs. The exit code is 1 if any does."""
    with command(as_json):
        check = planner.verify(planner.load_plan(folder), schedule, seed=seed)
    if not check:
        seed = check.seed or "THE SEED"
        show(check, as_json, next_step("randomize", folder, "--seed", seed, "--out", "redrawn.csv"))
        raise typer.Exit(1)
    placeholders = ["--data", "ENDLINE.csv", "--outcome", "COLUMN"]
    steps = [next_step("analyze", folder, "--schedule", schedule, *placeholders)]
    if seed is not None:
        steps.insert(0, "To be analyzed, the file needs the seed in a column 'seed'.")
    show(check, as_json, *steps)


@app.command(
    epilog=(
        "Example: planner amend plan --schedule schedule.csv --units relisted.csv --reason "
        '"two villages joined" --seed "lottery of 9 May" --out plan-2'
    )
)
def amend(
    folder: Folder,
    schedule: Annotated[Path, Option(help="The plan's schedule.")],
    units: Annotated[
        Path, Option(help="The whole new listing. Those that it lacks are withdrawn.")
    ],
    reason: Annotated[str, Option(help="Why, in one line. Every analysis repeats it.")],
    out: Annotated[Path, Option(help="The amended plan's folder, with its schedule.")],
    seed: Annotated[
        str | None,
        Option(help="New public text that draws the additions. By default, the schedule's seed."),
    ] = None,
    ties: Annotated[
        Path | None, Option(help="The new list of ties, if the plan's network is such a list.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Add or withdraw units and clusters after the draw. No one who was assigned moves."""
    with command(as_json):
        from planner.files.plan_folder import PLAN_FOLDER, require_outside_of
        from planner.reports.amendment import summary
        from planner.reports.text import render

        before = planner.load_plan(folder)
        require_outside_of(out, [before.fingerprint])
        PLAN_FOLDER.require_free(out, force)
        amended = planner.amend(before, schedule, units, reason, seed=seed, ties=ties)
        amended.save(out, force=force)
    warnings = [each for each in amended.warnings if each not in before.warnings]
    written = f"Wrote {out}. Use it from now on, with the schedule {out / 'schedule.csv'}."
    step = next_step("verify", out, out / "schedule.csv")
    text = render(summary(amended.amendments[-1]))
    finish(amended.to_dict(), text, as_json, warnings, written, step)
