"""The commands that work on outcomes."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import planner
from planner.cli.options import (
    Assigned,
    Data,
    Decimal,
    Encoding,
    Folder,
    Force,
    Json,
    Missing,
    Period,
    Saturation,
    ScheduleFile,
    Scheduler,
    Seed,
    Sheet,
    Source,
    TestSide,
    Treated,
    Where,
    Workers,
)
from planner.cli.quoting import next_step
from planner.cli.session import command, finish, show
from planner.errors import InputError

app = typer.Typer()


@app.command(
    epilog=(
        "Example: planner analyze plan --schedule schedule.csv --data endline.csv --outcome "
        "income --out results"
    )
)
def analyze(
    source: Source,
    data: Data,
    outcome: Annotated[
        list[str] | None,
        Option(help="A column, or numerator/denominator. Repeatable. Default: the plan's."),
    ] = None,
    analysis_file: Annotated[
        Path | None,
        Option("--analysis", help="A file with further outcomes, effects and subgroups."),
    ] = None,
    schedule: ScheduleFile = None,
    treated: Treated = None,
    saturation: Saturation = None,
    period: Period = None,
    wave: Annotated[
        int | None, Option(help="The last wave that had started. Later ones count as controls.")
    ] = None,
    received: Annotated[
        str | None, Option(help="The column that says who really got the treatment.")
    ] = None,
    relative: Annotated[
        bool, Option("--relative", help="Give effects as lifts over the comparison.")
    ] = False,
    fisher: Annotated[int, Option(min=0, help="Redraws for a Fisher randomization test.")] = 0,
    null: Annotated[
        float, Option(help="The effect that the p-values test, on its scale. 0 is no effect.")
    ] = 0.0,
    side: TestSide = None,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(help="A folder for the report and tables.")] = None,
    paper: Annotated[
        bool,
        Option(
            "--paper", help="Add a paper's tables, CONSORT diagram and replication data to --out."
        ),
    ] = False,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    missing: Missing = None,
    where: Where = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Estimate the effects, and set achieved precision beside predicted."""
    assigned = Assigned(schedule, treated, saturation)
    outcome = outcome or []
    with command(as_json):
        from planner.analysis.spillover import can_be_tested
        from planner.api.plan import trial_of
        from planner.cli.reading import reading_options, reading_words
        from planner.cli.sources import open_plan, open_schedule, open_sources
        from planner.files.analysis_folder import ANALYSIS_FOLDER
        from planner.files.study_file import read_settings
        from planner.files.table import Table

        if paper and out is None:
            raise InputError("--paper needs --out FOLDER to put the files in.")
        if out is not None:
            ANALYSIS_FOLDER.require_free(out, force)
        reading = reading_options(sheet, decimal, encoding, missing, where)
        of_log = analysis_file is not None and "log" in read_settings(analysis_file)
        outcomes: Path | Table = data
        if of_log:
            if given := reading_words(reading):
                raise InputError(f"For a log, put {given[0]} in [log], as {given[0][2:]} = ...")
            plan = open_plan(source)
            drawn = open_schedule(plan, assigned, None, period)
        else:
            sources = open_sources(source, data, outcome, assigned, reading, period)
            plan, drawn, outcomes = sources.plan, sources.schedule, sources.data
        analysis = planner.analyze(
            plan,
            drawn,
            outcomes,
            outcome,
            analysis=analysis_file,
            wave=wave,
            received=received,
            relative=relative,
            fisher=fisher,
            seed=seed,
            null=null,
            side=side,
            period=period,
        )
        if out is not None:
            analysis.save(out, force=force, paper=paper)
    inputs = [source, *assigned.as_words(), "--data", data, *reading_words(reading)]
    if period is not None:
        inputs += ["--period", period]
    if out is None:
        asked = [word for name in outcome for word in ("--outcome", name)]
        if analysis_file is not None:
            asked += ["--analysis", str(analysis_file)]
        if received is not None:
            asked += ["--received", received]
        if wave is not None:
            asked += ["--wave", str(wave)]
        show(analysis, as_json, next_step("analyze", *inputs, *asked, "--out", "results"))
    else:
        step = f"Next: to plan another study, take its [model] from {out / 'model.toml'}."
        if outcome and analysis_file is None and wave is None and can_be_tested(trial_of(plan)):
            step = next_step("detect", *inputs, "--outcome", outcome[0])
        written = f"The report is {out / 'report.html'}."
        if paper:
            written += f" The paper's files are in {out / 'paper'}; some hold ids and outcomes."
        show(analysis, as_json, written, step)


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
    period: Period = None,
    statistic: Annotated[
        str | None,
        Option(
            help="whitened_score, score, knn, edge_contrast, has_treated_neighbor, pearson, or "
            "with regions region_share."
        ),
    ] = None,
    draws: Annotated[int, Option(help="Redraws.")] = 10_000,
    null: Annotated[
        float, Option(help="The spillover to test, from all of a unit's neighbors being treated.")
    ] = 0.0,
    side: TestSide = None,
    seed: Seed = 0,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    missing: Missing = None,
    where: Where = None,
    as_json: Json = False,
) -> None:
    """Test whether there is any spillover at all."""
    with command(as_json):
        from planner.cli.reading import reading_options
        from planner.cli.sources import open_sources

        assigned = Assigned(schedule, treated, saturation)
        reading = reading_options(sheet, decimal, encoding, missing, where)
        sources = open_sources(source, data, [outcome], assigned, reading, period)
        test = planner.detect_spillover(
            sources.plan,
            sources.schedule,
            sources.data,
            outcome,
            seed,
            draws=draws,
            statistic=statistic,
            null=null,
            side=side,
            period=period,
        )
    step = "Next: `planner analyze`, with the same inputs, estimates the effects' sizes."
    show(test, as_json, step)


@app.command(epilog="Example: planner simulate plan --data last_month.csv --outcome spend")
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
    data: Annotated[
        Path | None, Option(help="Real outcomes from before any treatment, to replay.")
    ] = None,
    outcome: Annotated[
        str | None, Option(help="With --data: a column, or numerator/denominator.")
    ] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    missing: Missing = None,
    where: Where = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Check a plan's forecast by simulation, replay real outcomes, or write a simulated endline."""
    replays = data is not None or outcome is not None
    if schedule is not None and out is not None and not replays:
        _write_endline(folder, schedule, out, seed, force, as_json)
        return
    with command(as_json):
        from planner.cli.reading import reading_options
        from planner.cli.sources import data_for

        if replays and (schedule is not None or out is not None):
            raise InputError("A replay makes its own draws. Leave out --schedule and --out.")
        if (data is None) != (outcome is None):
            raise InputError("To replay real outcomes, give both --data and --outcome.")
        if schedule is not None or out is not None:
            raise InputError("To write a simulated endline, give both --schedule and --out.")
        plan = planner.load_plan(folder)
        table = None
        if data is not None and outcome is not None:
            reading = reading_options(sheet, decimal, encoding, missing, where)
            table = data_for(plan, data, [outcome], reading)
        simulation = planner.simulate(
            plan, runs, seed, workers=workers, scheduler=scheduler, data=table, outcome=outcome
        )
    step = next_step("randomize", folder, "--seed", "any public text", "--out", "schedule.csv")
    show(simulation, as_json, step)


def _write_endline(
    folder: Path, schedule: Path, out: Path, seed: int, force: bool, as_json: bool
) -> None:
    with command(as_json):
        from planner.files.rehearsal import write_simulated_endline
        from planner.files.writer import formula_warnings
        from planner.reports.notices import word_all

        plan = planner.load_plan(folder)
        endline = planner.simulate_endline(plan, schedule, seed)
        write_simulated_endline(endline, out, force)
        warnings = word_all(formula_warnings(endline.columns, endline.iloc[:, 0]))
    outcome = "numerator/denominator" if "denominator" in endline else "outcome"
    scenario = plan.scenarios[0].label
    document = {"file": str(out), "rows": len(endline), "outcome": outcome, "scenario": scenario}
    summary = f"Wrote simulated outcomes to {out}, in the scenario {scenario!r}."
    inputs = [folder, "--schedule", schedule, "--data", out]
    step = next_step("analyze", *inputs, "--outcome", outcome, "--out", "results")
    finish(document, summary, as_json, warnings, step)
