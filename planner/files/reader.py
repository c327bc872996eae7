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

from planner.arrays import Ints
from planner.errors import InputError, PlannerError
from planner.files import delimited, values
from planner.files.table import Table, plain_name
from planner.keys.inputs import Reading

MOST_BYTES = 8 * 2**30  # After decompression.
MOST_EXPANSION = 200  # Real tables compress about tenfold.
HEADER_WITHIN = 50  # Rows.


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
    if raw.startswith(b"\x1f\x8b"):
        limit, parts, total = _most_unpacked(size), [], 0
        with damaged(path, "gzip"), gzip.open(io.BytesIO(raw)) as stream:
            while part := stream.read(2**24):
                parts.append(part)
                if (total := total + len(part)) > limit:
                    raise _too_large(path)
        return b"".join(parts)
    return raw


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
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV."
        )
    if raw.startswith(b"PAR1") or _is_stata(raw):
        table.frame = _read_typed(path, raw)
        table.rows = np.arange(1, len(table.frame) + 1)
    elif raw.startswith(b"PK\x03\x04"):
        _frame_cells(table, *_read_workbook(path, raw, table, names), names, header)
    else:
        text, note = delimited.decode(
            raw, str(path), table.reading.encoding, table.setting("encoding")
        )
        table.notes += [note] if note else []
        with damaged(path, "text"):
            table.delimiter = delimited.sniff(text, spaces=section == "network")
        _frame_cells(table, *delimited.read_cells(text, str(path), table.delimiter), names, header)
    if not len(table):
        raise InputError(f"{path} has no rows of data. Check that it is the right file.")
    return table


def _is_stata(raw: bytes) -> bool:
    old = len(raw) > 4 and 102 <= raw[0] <= 115 and raw[1] in (1, 2) and raw[2] == 1
    return old or raw.startswith(b"<stata_dta>")


def _read_typed(path: Path, raw: bytes) -> pd.DataFrame:
    if not raw.startswith(b"PAR1"):
        with damaged(path, "Stata"):
            # Labels may be shared by two codes, so the codes are what count.
            return pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
    from pyarrow import parquet

    def exact(kind: pa.DataType) -> object:  # One null would otherwise turn integers into floats.
        return pd.ArrowDtype(kind) if pa.types.is_integer(kind) else None

    with damaged(path, "Parquet"):
        return parquet.read_table(io.BytesIO(raw)).to_pandas(
            types_mapper=exact, ignore_metadata=True
        )


def _read_workbook(
    path: Path, raw: bytes, table: Table, names: set[str]
) -> tuple[pd.DataFrame, Ints]:
    import openpyxl

    with damaged(path, "xlsx"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _most_unpacked(len(raw)):
                raise _too_large(path)
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        chosen = table.reading.sheet
        sheets = [
            s
            for s in book.worksheets
            if chosen is None or plain_name(s.title) == plain_name(chosen)
        ]
        tops = {}
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs record them wrongly.
            rows = sheet.iter_rows(max_row=HEADER_WITHIN, values_only=True)
            tops[sheet] = {plain_name(cell) for row in rows for cell in row if cell is not None}
        filled = [sheet for sheet in sheets if tops[sheet]]
        fitting = [sheet for sheet in filled if names <= tops[sheet]] or filled
        if len(fitting) != 1 and (fitting or not sheets):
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
    cells = pd.DataFrame(
        {place: values.as_text(cells.iloc[:, place]) for place in range(cells.shape[1])}
    )
    filled = (cells != "").to_numpy(bool)
    used = np.flatnonzero(filled.any(axis=1))
    if not len(used):
        return
    top = used[:HEADER_WITHIN]
    hits = [len(names & {plain_name(cell) for cell in cells.iloc[row]}) for row in top]
    widths = filled[top].sum(axis=1) * ~cells.iloc[top, 0].str.match("#|%|sep=").to_numpy(bool)
    wide = widths >= min(np.median(widths), max(2, 0.6 * np.median(widths)))
    first = top[np.argmax(hits) if max(hits) and header else np.argmax(wide & (widths > 0))]
    titles = (
        cells.iloc[first].tolist()
        if header
        else [str(place + 1) for place in range(cells.shape[1])]
    )
    body = used[used >= first + header]
    if first > used[0]:
        table.notes.append(
            f"{table.name}: the lines above line {lines[first]} were taken as titles."
        )
    table.frame, table.rows = cells.iloc[body].reset_index(drop=True), lines[body]
    table.frame.columns = titles
    last = np.flatnonzero(filled[first])[-1]
    if header and table.delimiter and (spilled := filled[body, last + 1 :].any(axis=1)).any():
        table.faults.append(
            f"There are more cells than column names in {table.where(spilled)}. Put quotes around "
            f"text that contains {table.delimiter!r}, or name every column."
        )
