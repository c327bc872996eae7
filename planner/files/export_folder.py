"""The folder that goes to production."""

import csv
from pathlib import Path

import pandas as pd

from planner.files.assignment_sql import TABLE
from planner.files.atomic import new_folder
from planner.files.outputs import FolderKind
from planner.files.writer import write_frame

SQL = "assignment.sql"
VECTORS = "vectors.csv"
EXPORT_FOLDER = FolderKind("folder for production", (TABLE, SQL, VECTORS), lambda folder: ())


def write(folder: Path, table: pd.DataFrame, sql: str, vectors: pd.DataFrame, force: bool) -> None:
    with new_folder(folder, EXPORT_FOLDER, force) as draft:
        write_frame(table, draft / TABLE)
        (draft / SQL).write_text(sql, "utf-8", newline="\n")
        # For programs and not for spreadsheets: no byte-order mark, and all text in quotes.
        vectors.to_csv(
            draft / VECTORS, index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
        )
