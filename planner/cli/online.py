"""The commands that work on a log of events."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import planner
from planner.cli.options import Assigned, Folder, Force, Json, Saturation, Source, Treated
from planner.cli.quoting import next_step
from planner.cli.session import command, show

app = typer.Typer()

Log = Annotated[
    Path, Option("--data", help="The log: a table with a row for each event, or a Parquet folder.")
]
MetricsFile = Annotated[
    Path, Option("--analysis", help="An analysis file with [log] and [[metrics]].")
]
Outcomes = Annotated[
    list[str] | None,
    Option(help="A metric, or numerator/denominator. Repeatable. Default: those that are listed."),
]


@app.command(
    epilog="Example: planner aggregate study.toml --data events --analysis past.toml --out past.csv"
)
def aggregate(
    source: Annotated[Path, Argument(help="A plan folder, or a study file.")],
    data: Log,
    analysis_file: MetricsFile,
    out: Annotated[Path, Option(help="The table to write.")],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Add up a log of events by unit, for a baseline, a replay or another program."""
    with command(as_json):
        from planner.api.aggregation import METRICS
        from planner.files.writer import require_table_format

        require_table_format(out)
        METRICS.require_free(out, force)
        opened = planner.load_plan(source) if source.is_dir() else planner.load_study(source)
        metrics = planner.aggregate(opened, data, analysis_file)
        metrics.save(out, force=force)
    show(metrics, as_json, f"The table is {out}.")


@app.command(
    epilog="Example: planner duration plan --data events --analysis metrics.toml --lift 0.02"
)
def duration(
    folder: Folder,
    data: Log,
    analysis_file: MetricsFile,
    outcome: Outcomes = None,
    lift: Annotated[
        float | None, Option(help="The effect to detect, as a share of the mean: 0.02 is 2%.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Forecast how many days a test needs, from the log's past."""
    with command(as_json):
        plan = planner.load_plan(folder)
        forecast = planner.forecast_duration(plan, data, analysis_file, outcome or (), lift=lift)
    show(forecast, as_json, f"Next: put the days that you choose in {analysis_file}, as log.days.")


@app.command(
    epilog=(
        "Example: planner monitor plan --schedule schedule.csv --data events --analysis "
        "metrics.toml"
    )
)
def monitor(
    source: Source,
    data: Log,
    analysis_file: MetricsFile,
    schedule: Annotated[
        Path, Option(help="The schedule that `randomize` wrote, or production's assignments.")
    ],
    outcome: Outcomes = None,
    treated: Treated = None,
    saturation: Saturation = None,
    out: Annotated[Path | None, Option(help="A folder for the report and the looks.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Look at a running test, with intervals that hold however often you look."""
    assigned = Assigned(schedule, treated, saturation)
    with command(as_json):
        from planner.cli.sources import open_plan, open_schedule
        from planner.files.monitor_folder import MONITOR_FOLDER

        if out is not None:
            MONITOR_FOLDER.require_free(out, force)
        plan = open_plan(source)
        opened = open_schedule(plan, assigned, None, None)
        looks = planner.monitor(plan, opened, data, analysis_file, outcome or ())
        if out is not None:
            looks.save(out, force=force)
    if out is not None:
        show(looks, as_json, f"The report is {out / 'report.html'}.")
        return
    inputs = [source, *assigned.as_words(), "--data", data, "--analysis", analysis_file]
    asked = [word for name in outcome or () for word in ("--outcome", name)]
    show(looks, as_json, next_step("monitor", *inputs, *asked, "--out", "looks"))
