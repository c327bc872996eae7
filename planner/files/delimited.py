"""Text tables, in whatever encoding and with whatever delimiter they were saved."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import PurePath
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from planner.errors import InputError
from planner.files.grid import Grid
from planner.notices import Notice, notice

SAMPLE_LINES = 60
FAST_ABOVE = 2_000_000  # Characters.
# Commas come last: with decimal commas they can split the data lines evenly too.
DELIMITERS = "\t;|,"
NEAR_AGREEMENT = 0.1  # A title or a note among the lines should not decide the delimiter.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class _Rows(Protocol):
    """What `csv.reader` returns."""

    @property
    def line_num(self) -> int: ...

    def __iter__(self) -> Iterator[list[str]]: ...


def decode(
    raw: bytes, source: str, encoding: str | None, setting: str
) -> tuple[str, Notice | None]:
    """Give a file's text, and a note if its encoding had to be guessed."""
    chosen = encoding or _evident_encoding(raw)
    note = None
    try:
        try:
            text = raw.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen is not None:
                raise
            text = raw.decode("cp1252")
            note = notice("encoding_guessed", table=PurePath(source).name, setting=setting)
    except (UnicodeError, LookupError):
        raise InputError(
            f"{source} cannot be read as {chosen or 'UTF-8 or Windows'} text. Save it as UTF-8, or "
            f'set {setting}, for example to "cp1251".'
        ) from None
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as CSV, xlsx, Stata or Parquet.")
    return text.lstrip("\ufeff").rstrip("\x1a"), note


def _evident_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    # In UTF-16, every other byte of Western text is zero.
    start = raw[:200]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _split(text: str, delimiter: str) -> _Rows:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+(?=\r?$)", "", text).replace("\t", " ")
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def sniff(text: str, *, spaces: bool) -> str:
    """Pick the delimiter that splits the most lines into the same number of cells."""
    lines = [line for line in text[:200_000].splitlines()[: 4 * SAMPLE_LINES] if line.strip()]
    if lines and (declared := re.match(r'"?sep=(.)', lines[0])):
        return declared[1]
    lines = [line for line in lines if not line.startswith("#")][:SAMPLE_LINES] or lines
    scores = {delimiter: _agreement(lines, delimiter) for delimiter in DELIMITERS}
    best = max(scores.values())
    if spaces and best < 0.5 and _agreement(lines, " ") > 0.5:
        return " "
    if spaces and not best and all(" " in line or line.isalnum() for line in lines):
        return " "  # Lists of neighbors, of unequal length.
    for delimiter, score in scores.items():
        if score > 0 and score >= best - NEAR_AGREEMENT:
            in_a_cell = scores[","] == 1 and _is_within_cells(lines, delimiter)
            return "," if in_a_cell else delimiter
    return ","


def _is_within_cells(lines: list[str], delimiter: str) -> bool:
    """A seed may put a semicolon in every row. The header then has none, and more commas."""
    most = max(line.count(delimiter) for line in lines)
    return delimiter not in lines[0] and lines[0].count(",") > most


def _agreement(lines: list[str], delimiter: str) -> float:
    """Give the share of lines with the commonest number of cells; 0 if that number is one."""
    widths = Counter(len(row) for row in _split("\n".join(lines), delimiter))
    if not widths:
        return 0
    width, count = widths.most_common(1)[0]
    return count / len(lines) if width > 1 else 0


def read_grid(text: str, source: str, delimiter: str) -> Grid:
    if len(text) > FAST_ABOVE and delimiter != " " and '"' not in text:
        try:
            return _read_regular(text, delimiter)
        except pa.ArrowInvalid:
            pass  # Rows of unequal length need the careful reader.
    reader = _split(text, delimiter)
    rows = []
    starts = [1]  # The line on which each row starts, and the next one would.
    try:
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(
            f"{source}: line {starts[-1]} cannot be read ({error}). Look for an unclosed "
            "quotation mark."
        ) from None
    last_row_runs_on = bool(rows) and starts[-1] - starts[-2] > 1
    if last_row_runs_on and text.count('"') % 2:
        raise InputError(
            f"{source}: a quotation mark in line {starts[-2]} is never closed. Remove it."
        )
    grid = Grid.of(rows, source, np.array(starts[:-1], int))
    if starts[-1] - 1 > len(rows):
        _require_no_rows_swallowed(grid, starts, text, source, delimiter)
    return grid


def _require_no_rows_swallowed(
    grid: Grid, starts: list[int], text: str, source: str, delimiter: str
) -> None:
    """A cell may run over several lines, unless those lines are each a whole row."""
    lines = io.StringIO(text, newline="").readlines()
    width = np.bincount(grid.widths[grid.widths > 0], minlength=1).argmax()
    for start, after in pairwise(starts):
        if after - start == 1:
            continue
        spanned = [line for line in lines[start - 1 : after - 1] if line.strip()]
        widths = np.array([line.count(delimiter) + 1 for line in spanned])
        is_whole = len(widths) > 1 and widths[0] >= width and (widths[1:] == width).mean() >= 0.5
        if is_whole and _opens_like_a_row(spanned, delimiter):
            raise InputError(
                f"{source}: the quotation marks in lines {start} and {after - 1} make one cell of "
                "all the rows between them. Remove the marks, or save the file as xlsx."
            )


def _opens_like_a_row(lines: list[str], delimiter: str) -> bool:
    """A remark goes on with words, where a row starts with an id like the first line's."""
    first, *others = (line.partition(delimiter)[0].strip('" ') for line in lines)
    return " " in first or any(" " not in other for other in others)


def _read_regular(text: str, delimiter: str) -> Grid:
    first_line = text[:100_000].partition("\n")[0]
    names = [str(place) for place in range(first_line.count(delimiter) + 1)]
    table = arrow_csv.read_csv(
        io.BytesIO(text.encode()),
        arrow_csv.ReadOptions(column_names=names),
        arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    return Grid(frame, np.arange(1, len(frame) + 1), np.full(len(frame), len(names)))
