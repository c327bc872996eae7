"""The verb `aggregate`: from a log of events to a table of units."""

from os import PathLike
from pathlib import Path

import pandas as pd

from planner.api.plan import Plan, registration_of
from planner.api.result import Result
from planner.api.study import Study, resolved
from planner.execution import running
from planner.files.writer import formula_warnings, table_kind, write_table
from planner.keys.log import EVENTS
from planner.records.online import MetricsRecord
from planner.reports import online
from planner.reports.blocks import Block
from planner.reports.notices import word_all
from planner.study.analysis_file import AnalysisSource, open_analysis_file
from planner.study.endline import DataSource
from planner.study.log_data import UnitLog, opened_log
from planner.study.log_windows import window_to_aggregate

METRICS = table_kind("table of metrics", lambda columns: columns[-1] == EVENTS)


class Metrics(Result[MetricsRecord]):
    """Made by `aggregate`."""

    _frame: pd.DataFrame

    def __init__(self, record: MetricsRecord, frame: pd.DataFrame) -> None:
        super().__init__(record)
        self._keep(_frame=frame)

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each unit, or with periods for each unit in each."""
        return self._frame.copy()

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the table as .parquet, .csv, .tsv, .xlsx or .dta."""
        write_table(self._frame, Path(path), METRICS, force)

    def _summary(self) -> list[Block]:
        return online.metrics_summary(self._record)


def aggregate(source: Plan | Study, log: DataSource, analysis: AnalysisSource) -> Metrics:
    """Add up a log of events by unit, as the [log] and [[metrics]] of an analysis file say.

    `log` is a DataFrame, a file, or a folder of Parquet files, which may be larger than memory.
    A unit with no events gets zeros. The table can be a study's baseline, a replay's outcomes or
    the data of a test for spillover; `analyze` takes the log itself.
    """
    study = resolved(source) if isinstance(source, Study) else registration_of(source).study
    file = open_analysis_file(analysis, study.units)
    with running(), opened_log(log, file, study) as events:
        window = window_to_aggregate(events, study, file.source)
        table = UnitLog(events, study, window, by_step=False).table()
    frame = table.frame
    if not window.steps:
        frame = frame.drop(columns=[metric.name for metric in file.keys.metrics])
    risky = formula_warnings(frame.columns, frame.iloc[:, 0])
    warnings = [*table.warnings, *window.shortfall, *risky]
    record = MetricsRecord(
        rows=len(frame),
        without_events=int((frame[EVENTS] == 0).sum()) if window.steps else None,
        means={name: frame[name].mean() for name in frame.columns[1:]},
        notes=word_all(table.notes),
        warnings=word_all(warnings),
    )
    return Metrics(record, frame)
