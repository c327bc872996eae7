"""A DuckDB database that lives for one reading of a log, and spills to a folder of its own."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pyarrow as pa

from planner.errors import InputError
from planner.execution import stop_if_cancelled

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

MEMORY = "1000MB"  # The rest of a large log's totals waits on disk.


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Database:
    def __init__(self, connection: "DuckDBPyConnection") -> None:
        self.connection = connection

    def query(self, sql: str, values: Sequence[object] = ()) -> pa.Table:
        """`values` stand for $1, $2 and so on, so that no text of the log's becomes SQL."""
        stop_if_cancelled()
        return self.connection.sql(sql, params=list(values)).to_arrow_table()

    def run(self, sql: str, values: Sequence[object] = ()) -> None:
        stop_if_cancelled()
        self.connection.execute(sql, list(values))


@contextmanager
def open_database(source: str) -> Iterator[Database]:
    try:
        import duckdb
    except ImportError:
        raise InputError(
            'A log of events needs DuckDB. Install the planner with its "logs" extra.'
        ) from None
    with tempfile.TemporaryDirectory(prefix="planner-log-") as spill:
        settings: dict[str, str | bool | int | float | list[str]] = {
            "memory_limit": MEMORY,
            "temp_directory": spill,
            "preserve_insertion_order": False,
            "autoinstall_known_extensions": False,
        }
        with duckdb.connect(config=settings) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            try:
                yield Database(connection)
            except duckdb.InterruptException:
                raise KeyboardInterrupt from None
            except duckdb.Error as error:
                reason = str(error).splitlines()[0]
                raise InputError(
                    f"{source} could not be read as a log ({reason}). Check that its files are "
                    "whole, that they agree on each column's type, and that the disk has room."
                ) from None
