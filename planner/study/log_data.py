"""A log's totals as tables of a study's units, with zero for those who have no events."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from planner.arrays import Floats, Ints
from planner.errors import InputError
from planner.files import values
from planner.files.logs.events import BASELINE, EventLog, open_log
from planner.files.panels import PERIOD
from planner.files.table import Table, locate, plain_name
from planner.keys.log import BEFORE, EVENTS
from planner.keys.outcomes import NO_BASELINE, OutcomeKeys
from planner.notices import Notice, notice
from planner.study.analysis_file import OpenedFile
from planner.study.log_windows import Window
from planner.study.resolved import ResolvedStudy

MOST_NAMED = 5
BEFORE_REPLAY = " before the replay"  # So that no column of the listing is taken for it.


def opened_log(
    data: object, file: OpenedFile, study: ResolvedStudy
) -> AbstractContextManager[EventLog]:
    keys = file.keys
    if keys.log is None:
        raise InputError(
            f"{file.source} has no [log], which says how to read a log of events. Add it, with "
            "the column of times, and [[metrics]] for what to count."
        )
    id_column = study.listing.units.keys.id or "id"
    names = [each.name + end for each in keys.metrics for end in ("", BEFORE)]
    plain = [plain_name(name) for name in (*names, id_column, PERIOD, EVENTS)]
    if repeated := [name for name in names if plain.count(plain_name(name)) > 1]:
        raise InputError(
            f"{file.source}: two columns would be called {repeated[0]!r}. Rename that metric."
        )
    return open_log(data, keys.log, keys.metrics, id_column)


class UnitLog:
    """A log within one window, by unit. It can be used only while the log is open."""

    def __init__(
        self, log: EventLog, study: ResolvedStudy, window: Window, *, by_step: bool
    ) -> None:
        self._log, self._window = log, window
        self._units = study.listing.units
        listed = study.settings.outcomes
        self._registered = {outcome.name for outcome in listed}
        # The study's baseline is the past of its first outcome.
        self._of_baseline = listed[0].name if listed and study.settings.units.baseline else None
        self._ending = BEFORE_REPLAY if window.is_replay else BEFORE
        self._hashed = study.settings.design.hashed
        self._has_periods = study.settings.periods is not None
        self._by_step = by_step or self._has_periods
        self._totals = log.totals(
            before=window.before, first=window.first, stop=window.stop, by_step=self._by_step
        )
        self._unit: Ints = locate(self._totals.ids, self._units.ids)
        self._warnings = [*log.header.warnings, *window.warnings, *self._about_strangers()]

    def _about_strangers(self) -> list[Notice]:
        """A platform's log holds other users too, so only ids that look damaged are refused.

        Nor are they taken for new users: those with no events, who count as zero, would be missed.
        """
        unknown = self._unit < 0
        if not unknown.any():
            return []
        header, ids = self._log.header, self._totals.ids[unknown]
        silent = np.bincount(self._unit[~unknown], minlength=len(self._units.ids)) == 0
        cause = values.likely_cause(ids, self._units.ids[silent])
        if cause or unknown.all():
            remedy = "Check log.id, and that the log belongs to this study."
            if cause:
                remedy = f"It looks as if {cause}. Save the ids as text."
            raise InputError(
                f"{header.source}: {unknown.sum():,} of {len(unknown):,} ids are not in the study, "
                f"such as {ids.iloc[0]!r}, where the study has {self._units.ids.iloc[0]!r}. "
                f"{remedy}"
            )
        events = self._totals.events[unknown]
        busiest = ids.iloc[np.argsort(-events, kind="stable")[:MOST_NAMED]]
        return [
            notice(
                "events_of_strangers",
                table=header.name,
                ids=int(unknown.sum()),
                events=int(events.sum()),
                examples=tuple(busiest),
                hashed=self._hashed,
            )
        ]

    def _by_unit(self, part: int) -> Floats:
        """Give one window's totals as (exposures, and each metric) x units."""
        places, totals = self._totals.of(part)
        unit, size = self._unit[places], len(self._units.ids)
        known = unit >= 0
        return np.array([np.bincount(unit[known], row[known], size) for row in totals], float)

    def _columns(self, totals: Floats, ending: str = "") -> dict[str, Floats]:
        return {
            metric.name + ending: np.sign(total) if metric.any else total
            for metric, total in zip(self._log.metrics, totals[1:], strict=True)
        }

    @cached_property
    def _past(self) -> dict[str, Floats]:
        if not self._window.before:
            return {}
        return self._columns(self._by_unit(BASELINE), self._ending)

    def _frame(self, totals: Floats) -> pd.DataFrame:
        ids = {self._units.keys.id or "id": self._units.ids.array}
        return pd.DataFrame(ids | self._columns(totals) | self._past | {EVENTS: totals[0]})

    def _so_far(self) -> Iterator[list[Floats]]:
        """After each step, give the totals of each period, or else of all the days together."""
        totals: list[Floats] = []
        for part in range(self._window.steps if self._by_step else 1):
            latest = self._by_unit(part)
            totals = [*totals, latest] if self._has_periods else [sum(totals, latest)]
            yield totals

    def _table(self, totals: Sequence[Floats]) -> Table:
        frame = pd.concat(map(self._frame, totals), ignore_index=True)
        if self._has_periods:
            frame.insert(1, PERIOD, np.repeat(np.arange(len(totals)) + 1, len(self._units.ids)))
        header = self._log.header
        notes = [*header.notes, *self._window.notes]
        return replace(Table.of(frame, header.source), notes=notes, warnings=list(self._warnings))

    def table(self) -> Table:
        """Give the whole window. With periods, each unit has a row in each."""
        (last,) = deque(self._so_far(), maxlen=1)
        return self._table(last)

    def tables(self) -> Iterator[Table]:
        """Give the data as they stood at the end of each step."""
        return map(self._table, self._so_far())

    def with_baselines(self, outcomes: Sequence[OutcomeKeys]) -> list[OutcomeKeys]:
        """Adjust each outcome for its own past, unless the plan or the file has settled that.

        Call it before taking any table, which warns of a past that goes unused.
        """
        return [each.model_copy(update=self._adjustment(each)) for each in outcomes]

    def _adjustment(self, outcome: OutcomeKeys) -> dict[str, object]:
        parts = [part.strip() for part in outcome.columns[0].split("/")]
        columns = [part + self._ending for part in parts]
        varies = all(column in self._past and np.ptp(self._past[column]) for column in columns)
        is_open = outcome.baseline is None and outcome.name not in self._registered
        is_stated = outcome.baseline is not None or outcome.name == self._of_baseline
        if varies and not (is_open or is_stated or outcome.index):
            past = "/".join(part + BEFORE for part in parts)
            self._warnings.append(notice("past_not_used", outcome=outcome.name, past=past))
        usable = varies and not outcome.index and outcome.baseline != NO_BASELINE
        if self._window.is_replay:
            # The listing's columns may have been measured on the very days that are replayed.
            baseline = "/".join(columns) if usable and (is_open or is_stated) else NO_BASELINE
            return {"baseline": baseline, "covariates": ()}
        return {"baseline": "/".join(columns)} if usable and is_open else {}
