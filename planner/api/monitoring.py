"""The verb `monitor`: look at a running test as often as its log has a new day."""

import threading
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from planner.analysis.effects import placebo_warnings, trigger_checks
from planner.analysis.looks import Watches, tests_sharing_error
from planner.analysis.tidying import tidy_after
from planner.api.audit import ScheduleSource, load_schedule
from planner.api.plan import Plan
from planner.api.request import request_of
from planner.api.result import Result
from planner.api.schedule import randomization_of
from planner.execution import running
from planner.files import monitor_folder
from planner.notices import Notice
from planner.records.monitoring import MonitorRecord
from planner.records.online import TriggerCheck
from planner.reports import monitor_report, pages
from planner.reports.blocks import Block
from planner.reports.monitor_record import monitor_record
from planner.study.analysis_file import AnalysisSource
from planner.study.asked import Asked, ask, at_each_step, wanted_of
from planner.study.endline import DataSource
from planner.study.log_data import UnitLog, opened_log
from planner.study.log_windows import window_so_far

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Monitoring(Result[MonitorRecord]):
    """Made by `monitor`."""

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each effect, outcome and look."""
        return pd.DataFrame(
            {"name": effect.name, "outcome": effect.outcome, "scale": effect.scale} | look.to_dict()
            for effect in self._record.effects
            for look in effect.looks
        )

    def figures(self) -> dict[str, "Figure"]:
        """Give the report's figures by name, as matplotlib figures."""
        from planner.reports.monitor_figures import looks_figures

        return looks_figures(self._record)

    def report(self) -> str:
        """Give the report as one HTML page."""
        blocks = monitor_report.full(self._record, self.figures())
        return pages.page("Monitoring", self._record.name, blocks)

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write monitoring.json, looks.csv and report.html."""
        monitor_folder.write(Path(folder), self._record, self.to_frame(), self.report(), force)

    def _summary(self) -> list[Block]:
        return monitor_report.summary(self._record)


def monitor(
    plan: Plan,
    schedule: ScheduleSource,
    log: DataSource,
    analysis: AnalysisSource,
    outcome: str | Sequence[str] = (),
    *,
    cancel: threading.Event | None = None,
) -> Monitoring:
    """Estimate the effects at the end of each day so far, and say whether the test can stop.

    The intervals hold together, so you may look every day, stop on any, or run past the planned
    end. `log` is a DataFrame, a file or a folder of Parquet files, and `analysis` an analysis file
    with [log] and [[metrics]]. With [periods], the looks are at the end of each period.
    """
    request = request_of(plan, analysis, outcome)
    file = request.file
    with running(cancel=cancel):
        randomization = randomization_of(load_schedule(plan, schedule))
        study = randomization.registration.study
        with opened_log(log, file, study) as events:
            window = window_so_far(events, study, file.source)
            units = UnitLog(events, study, window, by_step=True)
            wanted = wanted_of(file, units.with_baselines(request.outcomes))
            asked = ask(randomization, file, units.table(), wanted, early=True)
            watched = []
            for place, sharing in enumerate(tests_sharing_error(asked.inquiries)):
                watches = Watches(window.planned, sharing)
                for inquiry in at_each_step(randomization, file, units, wanted, place):
                    watches.see(inquiry)
                watched.append(watches)
                latest = [watch.latest for watch in watches.current]
                tidy_after(place, latest, asked.inquiries, asked.randomization.registration.trial)
        return Monitoring(monitor_record(asked, window, watched, *_checks(asked)))


def _checks(asked: Asked) -> tuple[tuple[TriggerCheck, ...], list[Notice]]:
    """Test that treatment moved neither the triggers nor the columns that should precede it."""
    trial, realization = asked.randomization.registration.trial, asked.randomization.realization
    triggers = trigger_checks(trial, realization, asked.inquiries)
    return triggers, placebo_warnings(trial, realization, asked.inquiries)
