"""The verb `forecast_duration`: how many days a test needs, from the log's past."""

import threading
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import pandas as pd

from planner.analysis.duration import Replays
from planner.analysis.looks import tests_sharing_error
from planner.api.plan import Plan, registration_of
from planner.api.request import request_of
from planner.api.result import Result
from planner.errors import InputError
from planner.execution import running
from planner.records.monitoring import DurationRecord
from planner.reports import duration
from planner.reports.blocks import Block
from planner.study.analysis_file import AnalysisSource
from planner.study.asked import ask, at_each_step, wanted_of
from planner.study.endline import DataSource
from planner.study.log_data import UnitLog, opened_log
from planner.study.log_windows import past_window
from planner.study.randomization import draw_officially

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REHEARSAL = "rehearsal"  # Reading outcomes takes a draw. The forecast makes its own.


class Duration(Result[DurationRecord]):
    """Made by `forecast_duration`."""

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each effect, outcome and number of days."""
        return pd.DataFrame(
            {"name": effect.name, "outcome": effect.outcome} | forecast.to_dict()
            for effect in self._record.effects
            for forecast in effect.by_days
        )

    def figures(self) -> dict[str, "Figure"]:
        """Give the detectable lift against the days, as matplotlib figures."""
        from planner.reports.monitor_figures import duration_figures

        return duration_figures(self._record)

    def _summary(self) -> list[Block]:
        return duration.summary(self._record)


def forecast_duration(
    plan: Plan,
    log: DataSource,
    analysis: AnalysisSource,
    outcome: str | Sequence[str] = (),
    *,
    lift: float | None = None,
    cancel: threading.Event | None = None,
) -> Duration:
    """Forecast the days that a test needs, by running the plan on the log's untreated past.

    `lift` is the effect to detect, as a share of the mean: 0.02 is 2%. Left out, it is the
    `detect` of each effect that is a lift. A guardrail needs the days that show it to hold.
    """
    is_number = isinstance(lift, Real) and not isinstance(lift, bool)
    if lift is not None and not (is_number and -1 < lift < 100 and lift != 0):
        raise InputError(f"The lift is {lift!r}. Give a share of the mean: 0.02 is a rise of 2%.")
    request = request_of(plan, analysis, outcome)
    file, study = request.file, registration_of(plan).study
    with running(cancel=cancel), opened_log(log, file, study) as events:
        window = past_window(events, study)
        units = UnitLog(events, study, window, by_step=True)
        wanted = wanted_of(file, units.with_baselines(request.outcomes))
        randomization = draw_officially(registration_of(plan), REHEARSAL)
        asked = ask(randomization, file, units.table(), wanted, early=True)
        replayed = []
        for place, sharing in enumerate(tests_sharing_error(asked.inquiries)):
            replays = Replays(sharing)
            for inquiry in at_each_step(randomization, file, units, wanted, place):
                replays.add_day(inquiry)
            replayed.append(replays)
        return Duration(duration.duration_record(asked, window, replayed, lift))
