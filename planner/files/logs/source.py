"""Put a log before DuckDB as the view `log`. Parquet is read in place, the rest as any table."""

import glob
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from planner.errors import InputError
from planner.files import arrow, values
from planner.files.logs.database import Database
from planner.files.reader import open_table
from planner.files.table import Table
from planner.keys.inputs import Reading
from planner.keys.log import LogKeys

SECTION = "log"
UNNAMED = "The log"
WHOLE_ROW = "(the whole row)"  # Stands for the columns that are left behind, to tell repeats by.


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The columns that a log's keys name."""

    id: str
    time: str
    event_id: str | None
    amounts: tuple[str, ...]
    compared: tuple[str, ...]  # In conditions.


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    header: Table  # With no rows. It finds columns by name, and gathers faults and notes.
    types: dict[str, str]  # DuckDB's, by column.
    where: str | None  # Of log.where, unless the reader has already applied it.

    def column(self, name: str, key: str) -> str:
        column = self.header.column(name, key)
        self.header.check()
        assert column is not None
        return str(column.name)


def name_of(data: object) -> str:
    return str(data) if isinstance(data, str | PathLike) else UNNAMED


def open_source(database: Database, data: object, keys: LogKeys, wanted: Wanted) -> Source:
    reading = Reading(**keys.model_dump(include=set(Reading.model_fields)))
    header = Table.empty(name_of(data), reading, SECTION)
    files = _parquet_files(Path(data)) if isinstance(data, str | PathLike) else None
    if files is None:
        table = open_table(data, UNNAMED, reading, (wanted.id, wanted.time), SECTION)
        database.connection.register("log", _plain_columns(table, wanted))
        header.notes, header.warnings = table.notes, table.warnings
    else:
        _view_in_place(database, files, reading, header)
    described = database.query("DESCRIBE log").to_pydict()
    types = dict(zip(described["column_name"], described["column_type"], strict=True))
    header.frame = pd.DataFrame(columns=list(types))
    return Source(header=header, types=types, where=None if files is None else keys.where)


def _parquet_files(path: Path) -> list[Path] | None:
    files = arrow.files_at(path)
    if files is None:
        return [path] if path.is_file() and arrow.is_parquet(path) else None
    for name, file in sorted(files.items()):
        if not arrow.is_parquet(file):
            raise arrow.not_parquet(path, name)
    return sorted(files.values())


def _view_in_place(
    database: Database, files: Sequence[Path], reading: Reading, header: Table
) -> None:
    for key in reading.model_dump(exclude_defaults=True, exclude={"where"}):
        raise InputError(
            f"{header.source} is Parquet, to which {header.setting(key)} does not apply. Remove it."
        )
    database.connection.read_parquet(
        [glob.escape(str(file.resolve())) for file in files],
        hive_partitioning=True,
        # By name, a column that is whole in one file is not rounded in the next.
        union_by_name=True,
    ).create_view("log")


def _plain_columns(table: Table, wanted: Wanted) -> pa.Table:
    """Settle what the cells mean as for any other table, so that DuckDB has nothing to guess."""
    columns: dict[str, pd.Series] = {}
    for name in wanted.compared:
        column = table.column(name, "a condition")
        if column is not None:
            labelled = table.labelled(column)
            columns[str(column.name)] = values.as_text(column) if labelled is None else labelled
    for name in wanted.amounts:
        if (column := table.column(name, "metrics.sum")) is not None:
            columns[str(column.name)] = pd.Series(table.numbers(name, "metrics.sum"))
    for key, stated in (("log.id", wanted.id), ("log.event_id", wanted.event_id)):
        if stated and (column := table.column(stated, key)) is not None:
            columns[str(column.name)] = table.text(stated, key)
    if (column := table.column(wanted.time, "log.time")) is not None:
        is_typed = pd.api.types.is_datetime64_any_dtype(column)
        columns[str(column.name)] = column if is_typed else _times(table, column)
    table.check()
    columns[WHOLE_ROW] = pd.util.hash_pandas_object(table.frame, index=False, categorize=False)
    return pa.Table.from_pandas(pd.DataFrame(columns), preserve_index=False)


def _times(table: Table, column: pd.Series) -> pd.Series:
    """Give counts since 1970 as numbers, and else text, with nothing for a missing time."""
    if pd.api.types.is_numeric_dtype(column):
        return pd.Series(np.asarray(table.peek_numbers(column)[0]))
    text = values.as_text(column)
    return text.mask(values.is_missing(text, table.reading.missing))
