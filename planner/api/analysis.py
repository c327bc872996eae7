"""The verb `analyze`: from a trial's data to its effects."""

import threading
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from planner.analysis.effects import analyze_trial
from planner.analysis.inquiry import Options
from planner.analysis.results import TrialResults
from planner.api.arguments import require_count, require_seed
from planner.api.audit import ScheduleSource, load_schedule
from planner.api.hypothesis import hypothesis_of, side_warnings
from planner.api.plan import Plan, registration_of
from planner.api.request import Request, request_of
from planner.api.result import Result, flat_frame, record_of
from planner.api.schedule import randomization_of
from planner.errors import InputError
from planner.execution import running
from planner.files import analysis_folder
from planner.files.table import Table
from planner.files.writer import formula_warnings
from planner.keys.outcomes import OutcomeKeys
from planner.notices import Notice, notice
from planner.records.results import AnalysisRecord
from planner.reports import analysis_report, pages
from planner.reports.analysis_record import analysis_record
from planner.reports.blocks import Block
from planner.study.analysis_file import AnalysisSource
from planner.study.asked import ask, wanted_of
from planner.study.endline import DataSource
from planner.study.log_data import UnitLog, opened_log
from planner.study.log_windows import planned_window
from planner.study.randomization import Randomization
from planner.study.underway import at_wave

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Analysis(Result[AnalysisRecord]):
    """Made by `analyze`."""

    _results: TrialResults
    _randomization: Randomization

    def __init__(
        self, record: AnalysisRecord, results: TrialResults, randomization: Randomization
    ) -> None:
        super().__init__(record)
        self._keep(_results=results, _randomization=randomization)

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each effect and outcome."""
        # These hold several values, and would pass for single ones where they are all None.
        nested = ["bounds", "design_based", "precision", "fisher_test", "first_stage"]
        frame = flat_frame(self._record.effects).drop(columns=nested, errors="ignore")
        return frame[["name", "outcome", *frame.columns.drop(["name", "outcome"])]]

    def figures(self) -> dict[str, "Figure"]:
        """Give the report's figures by name, as matplotlib figures."""
        from planner.reports import analysis_figures

        return analysis_figures.all_figures(self._record)

    def report(self) -> str:
        """Give the report as one HTML page. Only a warning of stray ids names any."""
        design = self._randomization.registration.record.design
        blocks = analysis_report.full(self._record, design, self.figures())
        return pages.page("Analysis", self._record.name, blocks)

    def save(
        self, folder: str | PathLike[str], *, force: bool = False, paper: bool = False
    ) -> None:
        """Write analysis.json, effects.csv, model.toml and report.html.

        `paper` adds a folder of that name: tables, a CONSORT diagram, and replication files that
        hold ids and outcomes.
        """
        files = None
        if paper:
            from planner.reports.paper.folder import paper_files

            files = paper_files(self._record, self._results, self._randomization)
        effects = self.to_frame()
        analysis_folder.write(Path(folder), self._record, effects, self.report(), force, files)

    def _summary(self) -> list[Block]:
        return analysis_report.summary(self._record, self._randomization.registration.record.design)


def analyze(
    plan: Plan,
    schedule: ScheduleSource,
    data: DataSource,
    outcome: str | Sequence[str] = (),
    *,
    analysis: AnalysisSource | None = None,
    received: str | None = None,
    relative: bool = False,
    fisher: int = 0,
    sensitivity: bool = True,
    seed: int = 0,
    cancel: threading.Event | None = None,
    null: float = 0.0,
    side: str | None = None,
    period: str | None = None,
    wave: int | None = None,
) -> Analysis:
    """Estimate the plan's effects by the plan's methods.

    `data` is a DataFrame or a file with the id column. `outcome` is a column, a list of them, or
    "numerator/denominator"; left out, it is the outcomes that the plan lists. `analysis` is an
    analysis file, or a dictionary of its tables: further outcomes, effects and subgroups. If it
    has a [log], `data` is a log of events, such as a folder of Parquet files. In a study with
    [periods], `period` names the column of periods; without it, the data have a column for each,
    such as y_1 and y_2 for the outcome "y". With design.waves, `wave` is the last one that had
    started when the outcomes were measured; later ones count as controls.

    `received` names a column that says who really got the treatment. Only effects on compliers
    rest on it; the others stay by assignment. `relative` gives every effect as a lift.
    `fisher` is the number of redraws for a randomization test, which `seed` seeds. `sensitivity`
    also says how the estimate moves if ties are missing, or spillover reaches less far or farther.
    Setting `cancel` stops the work. The p-values test that each effect is `null`, on the scale on
    which it is reported, against the `side` "both", "upper" (it is larger) or "lower".
    Left out, the side is analysis.side.

    An effect that cannot be estimated is listed in `refused`, and the others are still given.
    """
    require_seed(seed)
    require_count(fisher, "redraws")
    request = request_of(plan, analysis, outcome)
    file, outcomes, study = request.file, request.outcomes, registration_of(plan).study
    if not outcomes or fisher < 0:
        raise InputError("Name at least one outcome, and give `fisher` as 0 or more redraws.")
    scales = [effect.scale for effect in (*study.settings.effects, *file.keys.effects)]
    has_lift = relative or "relative" in [*scales, *(each.scale for each in outcomes)]
    stated_side = (file.keys if file.keys.analysis.has("side") else study.settings).analysis.side
    options = Options(
        relative=relative,
        hypothesis=hypothesis_of(null, side, stated_side, of_lift=has_lift),
        fisher_draws=fisher,
        sensitivity=sensitivity,
        seed=seed,
    )
    with running(cancel=cancel):
        schedule = load_schedule(plan, schedule)
        randomization, unfinished = at_wave(randomization_of(schedule), wave)
        if file.keys.log is not None:
            data, outcomes, shortfall = _from_log(data, request, randomization)
            unfinished += shortfall
        wanted = wanted_of(file, outcomes, period, received)
        asked = ask(randomization, file, data, wanted, early=bool(unfinished))
        randomization = asked.randomization
        for inquiry in asked.inquiries:
            if relative and inquiry.margin is not None:
                inquiry.margin.require_lift()
        took_up = asked.endline.received(received) if received else None
        trial = randomization.registration.trial
        results = analyze_trial(trial, randomization.realization, asked.inquiries, took_up, options)
    effects = [effect.name for each in results.outcomes for effect in each.effects]
    record = analysis_record(
        results,
        randomization.registration.record,
        record_of(schedule),
        randomization.registration.study,
        level=asked.reader.level,
        adjustment=asked.reader.adjustment,
        counts=asked.assigned_counts(),
        rows=asked.sample_ratio(),
        data_notes=asked.notes,
        data_warnings=[
            *unfinished,
            *asked.warnings,
            *side_warnings(options.hypothesis, stated_side),
            *formula_warnings([each.name for each in outcomes], effects),
        ],
    )
    return Analysis(record, results, randomization)


def _from_log(
    log: DataSource, request: Request, randomization: Randomization
) -> tuple[Table, list[OutcomeKeys], list[Notice]]:
    """Give the units' totals, the outcomes with their own past, and a warning if it is early."""
    study = randomization.registration.study
    with opened_log(log, request.file, study) as events:
        window = planned_window(events, study, request.file.source)
        units = UnitLog(events, study, window, by_step=False)
        warnings = [notice("early_look", shortfall=each) for each in window.shortfall]
        outcomes = units.with_baselines(request.outcomes)
        return units.table(), outcomes, warnings
