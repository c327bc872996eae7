"""One reader for CSV, TSV, gzip, xlsx, Stata and Parquet. It goes by content, not by name."""

import gzip
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from planner.arrays import Bools, Ints
from planner.errors import InputError, PlannerError
from planner.files import delimited, values
from planner.files.table import Table, plain_name
from planner.keys.inputs import Reading
from planner.notices import notice

MOST_BYTES = 8 * 2**30  # After decompression.
MOST_EXPANSION = 200  # Real tables compress about tenfold.
HEADER_WITHIN = 50  # Rows.
LEAST_HEADER_WIDTH = 0.6  # Of the typical row's filled cells. A title fills one or two.

# The bytes that each format starts with.
_GZIP = b"\x1f\x8b"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_ZIP = b"PK\x03\x04"


def read_bytes(path: Path) -> bytes:
    """Give a file's content, decompressed."""
    try:
        size = path.stat().st_size
        if size > MOST_BYTES:
            raise _too_large(path)
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"The file {path} does not exist. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be opened ({reason}). Give a readable file.") from None
    if raw.startswith(_GZIP):
        return _unpacked(path, raw, _most_unpacked(size))
    return raw


def _unpacked(path: Path, raw: bytes, limit: int) -> bytes:
    parts = []
    total = 0
    with damaged(path, "gzip"), gzip.open(io.BytesIO(raw)) as stream:
        while part := stream.read(2**24):
            parts.append(part)
            total += len(part)
            if total > limit:
                raise _too_large(path)
    return b"".join(parts)


def _most_unpacked(size: int) -> int:
    return min(MOST_BYTES, max(2**26, MOST_EXPANSION * size))


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} holds more than {MOST_BYTES // 2**30} GB, or unpacks to more than "
        f"{MOST_EXPANSION} times its size. Keep only the columns that the study uses, and save it "
        "as Parquet."
    )


@contextmanager
def damaged(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into one plain message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except PlannerError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is not a readable {kind} file ({error}). It may be cut short: save or copy "
            "it again."
        ) from None


def read_table(
    path: Path,
    reading: Reading | None = None,
    *,
    wanted: Iterable[str | None] = (),
    section: str | None = None,
    header: bool = True,
    raw: bytes | None = None,
) -> Table:
    """Read a table. `wanted` names columns by which to recognize its header under any titles."""
    raw = read_bytes(path) if raw is None else raw
    table = Table(pd.DataFrame(), str(path), np.arange(0), reading or Reading(), section=section)
    names = {plain_name(name) for name in wanted if name}
    if raw.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV."
        )
    if raw.startswith(_PARQUET) or _is_stata(raw):
        table.frame = _read_stata(path, raw) if _is_stata(raw) else _read_parquet(path, raw)
        table.rows = np.arange(1, len(table.frame) + 1)
    elif raw.startswith(_ZIP):
        cells, lines = _read_workbook(path, raw, table, names)
        _frame_cells(table, cells, lines, names, header)
    else:
        encoding = table.reading.encoding
        text, note = delimited.decode(raw, str(path), encoding, table.setting("encoding"))
        if note is not None:
            table.notes.append(note)
        with damaged(path, "text"):
            table.delimiter = delimited.sniff(text, spaces=section == "network")
        cells, lines = delimited.read_cells(text, str(path), table.delimiter)
        _frame_cells(table, cells, lines, names, header)
    if not len(table):
        raise InputError(f"{path} has no rows of data. Check that it is the right file.")
    return table


def _is_stata(raw: bytes) -> bool:
    # Older files start with their format's number, their byte order and a 1.
    old = len(raw) > 4 and 102 <= raw[0] <= 115 and raw[1] in (1, 2) and raw[2] == 1
    return old or raw.startswith(b"<stata_dta>")


def _read_stata(path: Path, raw: bytes) -> pd.DataFrame:
    with damaged(path, "Stata"):
        # Labels may be shared by two codes, so the codes are what count.
        return pd.read_stata(io.BytesIO(raw), convert_categoricals=False)


def _read_parquet(path: Path, raw: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    def exact(kind: pa.DataType) -> object:  # One null would otherwise turn integers into floats.
        return pd.ArrowDtype(kind) if pa.types.is_integer(kind) else None

    with damaged(path, "Parquet"):
        stored = parquet.read_table(io.BytesIO(raw))
        return stored.to_pandas(types_mapper=exact, ignore_metadata=True)


def _read_workbook(
    path: Path, raw: bytes, table: Table, names: set[str]
) -> tuple[pd.DataFrame, Ints]:
    """Read the sheet that was named, or else the only one that has the wanted columns."""
    import openpyxl

    with damaged(path, "xlsx"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _most_unpacked(len(raw)):
                raise _too_large(path)
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = book.worksheets
        if table.reading.sheet is not None:
            named = plain_name(table.reading.sheet)
            sheets = [sheet for sheet in sheets if plain_name(sheet.title) == named]
        top_cells = {}
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs record them wrongly.
            rows = sheet.iter_rows(max_row=HEADER_WITHIN, values_only=True)
            top_cells[sheet] = {
                plain_name(cell) for row in rows for cell in row if cell is not None
            }
        filled = [sheet for sheet in sheets if top_cells[sheet]]
        fitting = [sheet for sheet in filled if names <= top_cells[sheet]] or filled
        if not sheets or len(fitting) > 1:
            titles = ", ".join(repr(sheet.title) for sheet in book.worksheets)
            raise InputError(
                f"{path} has the sheets {titles}. Name one with {table.setting('sheet')}."
            )
        cells = list(fitting[0].iter_rows(values_only=True)) if fitting else []
    return delimited.frame_of(cells, str(path)), np.arange(1, len(cells) + 1)


def _frame_cells(
    table: Table, cells: pd.DataFrame, lines: Ints, names: set[str], header: bool
) -> None:
    """Find the header, leave out blank rows, and refuse cells that lie beyond the header."""
    width = cells.shape[1]
    cells = pd.DataFrame({place: values.as_text(cells.iloc[:, place]) for place in range(width)})
    filled = values.mask(cells != "")
    used = np.flatnonzero(filled.any(axis=1))
    if not len(used):
        return
    first = _first_row(cells, filled, used[:HEADER_WITHIN], names if header else set())
    if first > used[0]:
        table.notes.append(notice("titles_skipped", table=table.name, line=int(lines[first])))
    if header:
        titles = cells.iloc[first].tolist()
        body = used[used > first]
    else:
        titles = [str(place + 1) for place in range(width)]
        body = used[used >= first]
    table.frame = cells.iloc[body].reset_index(drop=True)
    table.frame.columns = titles
    table.rows = lines[body]
    if header and table.delimiter:
        last_named = np.flatnonzero(filled[first])[-1]
        spilled = np.any(filled[body, last_named + 1 :], axis=1)
        if spilled.any():
            table.faults.append(
                f"There are more cells than column names in {table.where(spilled)}. Put quotes "
                f"around text that contains {table.delimiter!r}, or name every column."
            )


def _first_row(cells: pd.DataFrame, filled: Bools, top: Ints, names: set[str]) -> int:
    """Find the row with most of the wanted names, or else the first as wide as a row of data."""
    hits = [len(names & {plain_name(cell) for cell in cells.iloc[row]}) for row in top]
    if max(hits):
        return int(top[np.argmax(hits)])
    is_comment = values.mask(cells.iloc[top, 0].str.match("#|%|sep="))
    widths = np.where(is_comment, 0, filled[top].sum(axis=1))
    typical = float(np.median(widths))
    wide = widths >= min(typical, max(2, LEAST_HEADER_WIDTH * typical))
    return int(top[np.argmax(wide & (widths > 0))])
