"""A log's events as one subquery, with plain names for what its keys ask of each."""

from collections.abc import Sequence

import pyarrow as pa

from planner.files.logs.database import Database, quoted
from planner.files.logs.expressions import Expressions
from planner.files.logs.source import Source
from planner.files.logs.timeline import DAY, EPOCH, TICK, ticks
from planner.keys.log import LogKeys, MetricKeys

USABLE = "kept AND NOT no_id"


class Rows:
    """For the metric at a place, `counts_<place>` says whether an event counts in it."""

    def __init__(
        self,
        database: Database,
        source: Source,
        keys: LogKeys,
        metrics: Sequence[MetricKeys],
        id_column: str,
    ) -> None:
        self.database, self.source, self.keys, self.metrics = database, source, keys, metrics
        self.id = source.column(id_column, "log.id")
        self.time = source.column(keys.time, "log.time")
        self.sums = {
            place: source.column(metric.sum, "metrics.sum")
            for place, metric in enumerate(metrics)
            if metric.sum
        }
        self.origin, self.length = keys.start or EPOCH, keys.period or DAY
        self._sql = Expressions(database, source)
        step = f"CAST(floor(since / {self.length // TICK}) AS BIGINT) AS step"
        columns = ", ".join(self._columns())
        self.subquery = f"(SELECT *, {step} FROM (SELECT {columns} FROM {self._once_each()}))"

    def _columns(self) -> list[str]:
        sql, where = self._sql, self.source.where
        columns = [
            f"{quoted(self.id)} AS id",
            f"{sql.is_blank(self.id)} AS no_id",
            f"{sql.microseconds(self.time)} - {ticks(self.origin)} AS since",
            f"{sql.meeting_any((where,) if where else (), 'log.where')} AS kept",
            f"{sql.meeting_any(self.keys.exposure, 'log.exposure')} AS exposed",
        ]
        for place, metric in enumerate(self.metrics):
            counts = sql.meeting_any(metric.where, "metrics.where", of_metric=metric.name)
            columns.append(f"{counts} AS counts_{place}")
        for place, column in self.sums.items():
            columns.append(f"{sql.amount(column)} AS amount_{place}")
        for name, column in [("time", self.time), *self.sums.items()]:
            columns.append(f"{quoted(column)} AS cell_{name}")
            columns.append(f"{sql.is_blank(column)} AS blank_{name}")
        return columns

    def _once_each(self) -> str:
        """Of an event that was sent again, keep the first."""
        if self.keys.event_id is None:
            return "log"
        event = self.source.column(self.keys.event_id, "log.event_id")
        order = ", ".join(map(quoted, [self.time, *self.sums.values(), *self._sql.compared]))
        place = (
            f"row_number() OVER (PARTITION BY {quoted(self.id)}, {quoted(event)} ORDER BY {order})"
        )
        return f"(SELECT * FROM log QUALIFY {self._sql.is_blank(event)} OR {place} = 1)"

    def query(self, sql: str) -> pa.Table:
        """Run a query that holds the subquery."""
        return self.database.query(sql, self._sql.values)

    def run(self, sql: str) -> None:
        self.database.run(sql, self._sql.values)
