"""A log's times, conditions and amounts as SQL."""

import pandas as pd

from planner.errors import InputError
from planner.files import arrow
from planner.files.conditions import meets, parse_conditions
from planner.files.logs.database import Database, quoted
from planner.files.logs.source import SECTION, Source
from planner.files.table import Table
from planner.notices import notice

MOST_NAMED = 8
MOST_VALUES = 100_000  # Of a column that a condition names.
LARGEST_AMOUNT = 1e15  # Exact sums end at 1e20.
# A count since 1970 shows its unit by its size: each of these spans 2001 to 2286.
_MICROSECONDS_IN = {1e9: 1e6, 1e12: 1e3, 1e15: 1.0, 1e18: 1e-3}


def conditions_in(text: str, key: str) -> list[tuple[str, str]]:
    """A column's name alone asks that it be yes."""
    return list(parse_conditions(text, key)) if "=" in text else [(text, "1")]


class Expressions:
    def __init__(self, database: Database, source: Source) -> None:
        self.database, self.source = database, source
        self.values: list[object] = []  # For $1, $2 and so on.
        self._distinct: dict[str, tuple[Table, list[object]]] = {}

    def microseconds(self, column: str) -> str:
        """Give the time since 1970, or NULL if the cell cannot be read as one."""
        kind, cell = self.source.types[column], quoted(column)
        if kind.startswith(("TIMESTAMP", "DATE")):
            return f"CASE WHEN isfinite({cell}) THEN epoch_us({cell}) END"
        number = f"TRY_CAST({cell} AS DOUBLE)"
        cases = [
            f"WHEN {number} >= {least} AND {number} < {10 * least} "
            f"THEN CAST(floor({number} * {factor}::DOUBLE) AS BIGINT)"
            for least, factor in _MICROSECONDS_IN.items()
        ]
        if kind == "VARCHAR":  # Only the year first is beyond doubt: 01/02/2027 is two dates.
            cases.insert(
                0,
                rf"WHEN regexp_matches({cell}, '^\d{{4}}-\d\d-\d\d') "
                f"THEN epoch_us(TRY_CAST({cell} AS TIMESTAMPTZ))",
            )
        return f"CASE {' '.join(cases)} END"

    def amount(self, column: str) -> str:
        """Give a column as a number, or NULL if it is none. Parquet's NaN is a blank."""
        number = f"TRY_CAST({quoted(column)} AS DOUBLE)"
        return f"CASE WHEN abs({number}) < {LARGEST_AMOUNT} THEN {number} END"

    def is_blank(self, column: str) -> str:
        cell, kind = quoted(column), self.source.types[column]
        if kind == "VARCHAR":
            return f"({cell} IS NULL OR trim({cell}) = '')"
        if kind in ("DOUBLE", "FLOAT"):
            return f"({cell} IS NULL OR isnan({cell}))"
        return f"({cell} IS NULL)"

    @property
    def compared(self) -> list[str]:
        """The columns that the conditions so far have named."""
        return list(self._distinct)

    def meeting_any(self, texts: tuple[str, ...], key: str, of_metric: str | None = None) -> str:
        alternatives = [
            " AND ".join(self._equals(*pair, key, of_metric) for pair in conditions_in(text, key))
            for text in texts
        ]
        return f"coalesce({' OR '.join(alternatives)}, false)" if texts else "true"

    def _equals(self, name: str, wanted: str, key: str, of_metric: str | None) -> str:
        """Judge each of the column's values as a row of any table is, and list those that pass."""
        column = self.source.column(name, key)
        if column not in self._distinct:
            self._distinct[column] = self._values_of(column, key)
        table, stored = self._distinct[column]
        met = meets(table, f"{column}={wanted}", key, complete=False)
        if not met.any() and of_metric is not None:  # A new feature's events come only later.
            table.faults.clear()
            present = tuple(map(str, stored[:MOST_NAMED]))
            table.warn(
                notice(
                    "no_such_event", metric=of_metric, column=column, wanted=wanted, present=present
                )
            )
            return "false"
        table.check()
        places = []
        for value in pd.Series(stored, dtype=object)[met]:
            self.values.append(value)
            places.append(f"${len(self.values)}")
        return f"{quoted(column)} IN ({', '.join(places)})"

    def _values_of(self, column: str, key: str) -> tuple[Table, list[object]]:
        header, cell = self.source.header, quoted(column)
        stored = self.database.query(
            f"SELECT DISTINCT {cell} FROM log WHERE {cell} IS NOT NULL LIMIT {MOST_VALUES + 1}"
        )
        if len(stored) > MOST_VALUES:
            raise InputError(
                f"{header.source}: the column {column!r} ({key}) has over {MOST_VALUES:,} "
                "different values. A condition is for a column of a few, such as an event's kind."
            )
        stored = stored.sort_by(column)
        table = Table.of(arrow.frame_of(stored), header.source, header.reading, SECTION)
        table.warnings = header.warnings
        return table, stored[column].to_pylist()
