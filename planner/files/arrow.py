"""Parquet in one file or in many, and frames from any library that speaks Arrow."""

import glob
import io
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from planner.errors import InputError
from planner.files.content import MOST_BYTES, damaged, is_hidden, read_bytes, too_large

PARQUET = b"PAR1"
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# Such a table keeps the files of its earlier versions, which only its log tells apart.
_LOGS = ("_delta_log", ".hoodie")


def frame_of(stored: pa.Table) -> pd.DataFrame:
    def exact(kind: pa.DataType) -> object:  # One null would otherwise turn integers into floats.
        return pd.ArrowDtype(kind) if pa.types.is_integer(kind) else None

    return stored.to_pandas(types_mapper=exact, ignore_metadata=True)


def as_frame(given: object) -> pd.DataFrame | None:
    """Give a pandas, polars or Arrow frame as a pandas one, and None for anything else."""
    if isinstance(given, pd.DataFrame):
        return given
    if hasattr(given, "__arrow_c_stream__") and hasattr(given, "schema"):
        return frame_of(pa.table(given))
    return None


def is_parquet(file: Path) -> bool:
    with damaged(file, "Parquet"), file.open("rb") as opened:
        return opened.read(len(PARQUET)) == PARQUET


def not_parquet(path: Path, name: str) -> InputError:
    return InputError(
        f"{path} holds {name}, which is not Parquet. Name one file, or a pattern such as *.parquet."
    )


def files_at(path: Path) -> dict[str, Path] | None:
    """Give the files of a folder or a pattern by their paths within it; None for one file."""
    try:
        is_folder, exists = path.is_dir(), path.exists()
    except OSError:
        return None  # Opening it will say why.
    if not is_folder and (exists or not glob.has_magic(str(path))):
        return None
    root = next(each for each in (path, *path.parents) if each.is_dir())
    if any((root / log).exists() for log in _LOGS):
        raise InputError(f"{root} also holds its table's past versions. Export it as Parquet.")
    pattern = "**/*" if is_folder else path.relative_to(root).as_posix()
    with damaged(path, "Parquet"):
        files = {file.relative_to(root).as_posix(): file for file in root.glob(pattern)}
    files = {name: file for name, file in files.items() if file.is_file() and not is_hidden(name)}
    if not files:
        raise InputError(f"There is no file in {path}. Check its name and folder.")
    return files


def parts_at(path: Path) -> dict[str, bytes] | None:
    files = files_at(path)
    if files is None:
        return None
    if sum(file.stat().st_size for file in files.values()) > MOST_BYTES:
        raise too_large(path)
    return {name: read_bytes(file) for name, file in files.items()}


def read_parts(path: Path, parts: Mapping[str, bytes]) -> pd.DataFrame:
    """Stack Parquet files, in order of their names. A folder such as `village=007` is a column."""
    from pyarrow import parquet

    tables: list[pa.Table] = []
    for name in sorted(parts):
        if not parts[name].startswith(PARQUET):
            raise not_parquet(path, name)
        with damaged(path / name, "Parquet"):
            table = _with_folders(parquet.ParquetFile(io.BytesIO(parts[name])).read(), name)
        if tables and (odd := set(table.column_names) ^ set(tables[0].column_names)):
            raise InputError(
                f"In {path}, {name} and {min(parts)} differ in the column {min(odd)!r}, so they "
                "are not parts of one table. Name a pattern that leaves one out."
            )
        tables.append(table)
    with damaged(path, "Parquet"):
        if len(tables) == 1:
            return frame_of(tables[0])
        return frame_of(pa.concat_tables(tables, promote_options="permissive"))


def _with_folders(table: pa.Table, name: str) -> pa.Table:
    for folder in PurePosixPath(name).parent.parts:
        column, equals, value = (unquote(part) for part in folder.partition("="))
        if equals and column not in table.column_names:
            text = pa.scalar(None if value == _NO_VALUE else value, pa.string())
            table = table.append_column(column, pa.repeat(text, len(table)))
    return table
