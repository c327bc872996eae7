"""A log that is open: what is wrong with it, and each id's totals over steps of time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from planner.arrays import Floats, Ints
from planner.errors import InputError
from planner.files import arrow
from planner.files.logs.database import Database, open_database, quoted
from planner.files.logs.expressions import LARGEST_AMOUNT, Expressions, conditions_in
from planner.files.logs.source import SECTION, Source, Wanted, name_of, open_source
from planner.files.logs.timeline import DAY, EPOCH, TICK, Timeline, ticks
from planner.files.table import Table
from planner.keys.log import LogKeys, MetricKeys
from planner.notices import Notice, notice

BASELINE = -1  # The one window that holds all the steps of a baseline.


@dataclass(frozen=True, eq=False, kw_only=True)
class Totals:
    """Each id's metrics in numbered windows. They stay in the database until one is asked for."""

    database: Database
    stored_ids: pa.Array
    ids: pd.Series  # The same, as text.
    events: Ints  # By id, in all the windows.

    def of(self, window: int) -> tuple[Ints, Floats]:
        """Give the places of the ids with events in it, and (exposures, metrics) x those ids."""
        rows = self.database.query(
            "SELECT * EXCLUDE (part, events) FROM totals WHERE part = $1", [window]
        )
        ids, *columns = rows.columns
        places = np.asarray(pc.index_in(ids, value_set=self.stored_ids), np.int64)
        return places, np.array([np.asarray(column, float) for column in columns])


class EventLog:
    def __init__(
        self,
        database: Database,
        source: Source,
        keys: LogKeys,
        metrics: Sequence[MetricKeys],
        wanted: Wanted,
    ) -> None:
        self.keys, self.metrics = keys, metrics
        self.header = source.header
        self._database = database
        self._sql = sql = Expressions(database, source)
        self._id = source.column(wanted.id, "log.id")
        self._time = source.column(wanted.time, "log.time")
        self._sums = [each.sum and source.column(each.sum, "metrics.sum") for each in metrics]
        self._counts = [sql.meeting_any(each.where, "metrics.where") for each in metrics]
        self._exposed = sql.meeting_any(keys.exposure, "log.exposure")
        self._kept = sql.meeting_any((source.where,) if source.where else (), "log.where")
        self._origin, self._length = keys.start or EPOCH, keys.period or DAY
        self.timeline = self._audit()

    @property
    def _events(self) -> str:
        """A subquery with a row for each event, and plain names for what is needed of it."""
        sql = self._sql
        columns = [
            f"{quoted(self._id)} AS id",
            f"{sql.is_blank(self._id)} AS no_id",
            f"{sql.microseconds(self._time)} - {ticks(self._origin)} AS since",
            f"{self._kept} AS kept",
            f"{self._exposed} AS exposed",
        ]
        cells = {"time": self._time}
        for place, (summed, counts) in enumerate(zip(self._sums, self._counts, strict=True)):
            columns.append(f"{counts} AS counts_{place}")
            if summed:
                columns.append(f"{sql.amount(summed)} AS amount_{place}")
                cells[str(place)] = summed
        for name, column in cells.items():
            columns.append(f"{quoted(column)} AS cell_{name}")
            columns.append(f"{sql.is_blank(column)} AS blank_{name}")
        step = f"CAST(floor(since / {self._length // TICK}) AS BIGINT) AS step"
        return f"(SELECT *, {step} FROM (SELECT {', '.join(columns)} FROM log))"

    def _audit(self) -> Timeline:
        usable = "kept AND NOT no_id"
        figures = [
            "count(*) FILTER (NOT kept) AS left_out",
            "count(*) FILTER (kept AND no_id) AS no_id",
            f"count(*) FILTER ({usable}) AS events",
            f"min(since) FILTER ({usable}) AS earliest",
            f"max(since) FILTER ({usable}) AS latest",
            *_about_cells("time", "since", usable),
        ]
        for place, summed in enumerate(self._sums):
            if summed:
                figures += _about_cells(
                    str(place), f"amount_{place}", f"{usable} AND counts_{place}"
                )
        by_step = self._database.query(
            f"SELECT step, {', '.join(figures)} FROM {self._events} GROUP BY step ORDER BY step",
            self._sql.values,
        )
        self._require_readable(by_step)
        self.header.warnings += self._blanks(by_step)
        if left_out := _total(by_step, "left_out"):
            left = notice("events_left_out", table=self.header.name, events=left_out)
            self.header.notes.append(left)
        dated = by_step.filter(pc.field("step").is_valid() & (pc.field("events") > 0))
        if not len(dated):
            raise InputError(
                f"{self.header.source} has no event with both an id and a time. Check log.id, "
                "log.time and log.where."
            )
        steps = np.asarray(dated["step"])
        begins = steps * (self._length // TICK)
        return Timeline(
            origin=self._origin,
            length=self._length,
            steps=steps,
            events=np.asarray(dated["events"]),
            earliest=np.asarray(dated["earliest"]) - begins,
            latest=np.asarray(dated["latest"]) - begins,
            stated_end=self.keys.end,
        )

    def _require_readable(self, by_step: pa.Table) -> None:
        expected = {
            "time": (
                self._time,
                "a time such as 2027-03-01 14:05, or a count of seconds since 1970",
            )
        }
        for place, summed in enumerate(self._sums):
            if summed:
                expected[str(place)] = (summed, f"a number below {LARGEST_AMOUNT:g}")
        for name, (column, what) in expected.items():
            if events := _total(by_step, f"unreadable_{name}"):
                example = pc.min(by_step[f"example_{name}"]).as_py()
                self.header.faults.append(
                    f"In {events:,} events the column {column!r} is not {what}, as in {example!r}. "
                    "Correct it."
                )
        self.header.check()

    def _blanks(self, by_step: pa.Table) -> Iterator[Notice]:
        table = self.header.name
        for column, name in ((self._id, "no_id"), (self._time, "blank_time")):
            if events := _total(by_step, name):
                yield notice("events_unplaced", table=table, column=column, events=events)
        for place, metric in enumerate(self.metrics):
            if metric.sum and (events := _total(by_step, f"blank_{place}")):
                yield notice("amounts_blank", metric=metric.name, column=metric.sum, events=events)

    def totals(self, *, before: int, first: int, stop: int, by_step: bool) -> Totals:
        """Add up the `before` steps up to `first`, and those from it to `stop`, in one pass.

        The latter are window 0, or with `by_step` a window each.
        """
        metrics = []
        for place, summed in enumerate(self._sums):
            metric = f"count(*) FILTER (counts_{place})"
            if summed:
                # A sum of floats would depend on the order of the rows, and so on the threads.
                exact = f"sum(CAST(amount_{place} AS DECIMAL(38, 18))) FILTER (counts_{place})"
                metric = f"CAST(coalesce({exact}, 0) AS DOUBLE)"
            metrics.append(f"{metric} AS metric_{place}")
        later = f"step - ({first})" if by_step else "0"
        self._database.run(
            f"""CREATE OR REPLACE TEMP TABLE totals AS
            SELECT id, CASE WHEN step < {first} THEN {BASELINE} ELSE {later} END AS part,
                count(*) AS events, count(*) FILTER (exposed) AS exposures,
                {", ".join(metrics)}
            FROM {self._events}
            WHERE kept AND NOT no_id AND step >= {first - before} AND step < {stop}
            GROUP BY id, part""",
            self._sql.values,
        )
        by_id = self._database.query(
            "SELECT id, CAST(sum(events) AS BIGINT) AS events FROM totals GROUP BY id ORDER BY id"
        )
        stored = arrow.frame_of(by_id.select(["id"]).rename_columns([self._id]))
        table = Table.of(stored, self.header.source, section=SECTION)
        ids = table.text(self._id, "log.id")
        table.check()
        return Totals(
            database=self._database,
            stored_ids=by_id["id"].combine_chunks(),
            ids=ids,
            events=np.asarray(by_id["events"]),
        )


def _about_cells(name: str, value: str, among: str) -> list[str]:
    unreadable = f"{among} AND {value} IS NULL AND NOT blank_{name}"
    return [
        f"count(*) FILTER ({among} AND blank_{name}) AS blank_{name}",
        f"count(*) FILTER ({unreadable}) AS unreadable_{name}",
        f"CAST(min(cell_{name}) FILTER ({unreadable}) AS VARCHAR) AS example_{name}",
    ]


def _total(by_step: pa.Table, name: str) -> int:
    total: Any = pc.sum(by_step[name]).as_py()
    return int(total or 0)


@contextmanager
def open_log(
    data: object, keys: LogKeys, metrics: Sequence[MetricKeys], id_column: str
) -> Iterator[EventLog]:
    """`id_column` is the study's, for a log that names none of its own."""
    conditions = [*keys.exposure, *(text for metric in metrics for text in metric.where)]
    wanted = Wanted(
        id=keys.id or id_column,
        time=keys.time,
        amounts=tuple(metric.sum for metric in metrics if metric.sum),
        compared=tuple(
            name for text in conditions for name, _ in conditions_in(text, "metrics.where")
        ),
    )
    with open_database(name_of(data)) as database:
        yield EventLog(database, open_source(database, data, keys, wanted), keys, metrics, wanted)
