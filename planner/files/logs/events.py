"""A log that is open: each id's totals over steps of time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from planner.arrays import Floats, Ints
from planner.files import arrow
from planner.files.logs.audit import audit
from planner.files.logs.database import Database, open_database
from planner.files.logs.expressions import conditions_in
from planner.files.logs.rows import USABLE, Rows
from planner.files.logs.source import SECTION, Wanted, name_of, open_source
from planner.files.table import Table
from planner.keys.log import LogKeys, MetricKeys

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
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.keys, self.metrics = rows.keys, rows.metrics
        self.header = rows.source.header
        self.timeline = audit(rows)

    def totals(self, *, before: int, first: int, stop: int, by_step: bool) -> Totals:
        """Add up the `before` steps up to `first`, and those from it to `stop`, in one pass.

        The latter are window 0, or with `by_step` a window each.
        """
        rows, metrics = self._rows, []
        for place in range(len(self.metrics)):
            metric = f"count(*) FILTER (counts_{place})"
            if place in rows.sums:
                # A sum of floats would depend on the order of the rows, and so on the threads.
                exact = f"sum(CAST(amount_{place} AS DECIMAL(38, 18))) FILTER (counts_{place})"
                metric = f"CAST(coalesce({exact}, 0) AS DOUBLE)"
            metrics.append(f"{metric} AS metric_{place}")
        later = f"step - ({first})" if by_step else "0"
        rows.run(
            f"""CREATE OR REPLACE TEMP TABLE totals AS
            SELECT id, CASE WHEN step < {first} THEN {BASELINE} ELSE {later} END AS part,
                count(*) AS events, count(*) FILTER (exposed) AS exposures,
                {", ".join(metrics)}
            FROM {rows.subquery}
            WHERE {USABLE} AND step >= {first - before} AND step < {stop}
            GROUP BY id, part""",
        )
        by_id = rows.database.query(
            "SELECT id, CAST(sum(events) AS BIGINT) AS events FROM totals GROUP BY id ORDER BY id"
        )
        stored = arrow.frame_of(by_id.select(["id"]).rename_columns([rows.id]))
        table = Table.of(stored, self.header.source, section=SECTION)
        ids = table.text(rows.id, "log.id")
        table.check()
        return Totals(
            database=rows.database,
            stored_ids=by_id["id"].combine_chunks(),
            ids=ids,
            events=np.asarray(by_id["events"]),
        )


@contextmanager
def open_log(
    data: object, keys: LogKeys, metrics: Sequence[MetricKeys], id_column: str
) -> Iterator[EventLog]:
    """`id_column` is the study's, for a log that names none of its own."""
    conditions = [*keys.exposure, *(text for metric in metrics for text in metric.where)]
    wanted = Wanted(
        id=keys.id or id_column,
        time=keys.time,
        event_id=keys.event_id,
        amounts=tuple(metric.sum for metric in metrics if metric.sum),
        compared=tuple(
            name for text in conditions for name, _ in conditions_in(text, "metrics.where")
        ),
    )
    with open_database(name_of(data)) as database:
        source = open_source(database, data, keys, wanted)
        yield EventLog(Rows(database, source, keys, metrics, wanted.id))
