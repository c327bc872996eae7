"""Text tables, in whatever encoding and with whatever delimiter they were saved."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from planner.arrays import Ints
from planner.errors import InputError

SAMPLE_LINES = 60
MOST_COLUMNS = 20_000
FAST_ABOVE = 2_000_000  # Characters.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def decode(raw: bytes, source: str, encoding: str | None, setting: str) -> tuple[str, str | None]:
    """Give a file's text, and a note if its encoding had to be guessed."""
    chosen = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if chosen is None and raw[:200].count(0) > len(raw[:200]) // 4:
        chosen = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    note = None
    try:
        try:
            text = raw.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen is not None:
                raise
            text = raw.decode("cp1252")
            note = (
                f"{PurePath(source).name} is not UTF-8, and was read as Western Windows text. If "
                f"letters look wrong, set {setting}."
            )
    except (UnicodeError, LookupError):
        raise InputError(
            f"{source} cannot be read as {chosen or 'UTF-8 or Windows'} text. Save it as UTF-8, or "
            f'set {setting}, for example to "cp1251".'
        ) from None
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as CSV, xlsx, Stata or Parquet.")
    return text.lstrip("\ufeff").rstrip("\x1a"), note


def _split(text: str, delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+(?=\r?$)", "", text).replace("\t", " ")
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def sniff(text: str, *, spaces: bool) -> str:
    """Pick the delimiter that splits the most lines into the same number of cells."""
    lines = [line for line in text[:200_000].splitlines()[: 4 * SAMPLE_LINES] if line.strip()]
    if lines and (declared := re.match(r'"?sep=(.)', lines[0])):
        return declared[1]
    lines = [line for line in lines if not line.startswith("#")][:SAMPLE_LINES] or lines

    def agreement(delimiter: str) -> float:
        widths = Counter(len(row) for row in _split("\n".join(lines), delimiter))
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        return count / len(lines) if width > 1 else 0

    # Commas come last: with decimal commas they can split the data lines evenly too.
    scores = {delimiter: agreement(delimiter) for delimiter in "\t;|,"}
    if spaces and max(scores.values()) < 0.5 and agreement(" ") > 0.5:
        return " "
    best = max(scores.values())
    return next(d for d, score in scores.items() if score >= best - 0.1 and score) if best else ","


def read_cells(text: str, source: str, delimiter: str) -> tuple[pd.DataFrame, Ints]:
    """Give every line's cells as text, and each row's line number."""
    if len(text) > FAST_ABOVE and delimiter != " " and '"' not in text:
        try:
            return _read_regular(text, delimiter)
        except pa.ArrowInvalid:
            pass  # Rows of unequal length need the careful reader.
    reader, rows, lines = _split(text, delimiter), [], [0]
    try:
        for row in reader:
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(
            f"{source}: line {lines[-1] + 1} cannot be read ({error}). Look for an unclosed "
            "quotation mark."
        ) from None
    if len(lines) > 1 and lines[-1] - lines[-2] > 1 and text.count('"') % 2:
        raise InputError(
            f"{source}: a quotation mark in line {lines[-2] + 1} is never closed. Remove it."
        )
    return frame_of(rows, source), np.array(lines[:-1], int) + 1


def frame_of(rows: Sequence[Sequence[object]], source: str) -> pd.DataFrame:
    width = max(map(len, rows), default=0)
    if width > MOST_COLUMNS:
        raise InputError(
            f"{source} has more than {MOST_COLUMNS:,} columns. Keep those that the study uses."
        )
    return pd.DataFrame([[*row, *[""] * (width - len(row))] for row in rows], dtype=object)


def _read_regular(text: str, delimiter: str) -> tuple[pd.DataFrame, Ints]:
    names = [str(place) for place in range(text[:100_000].partition("\n")[0].count(delimiter) + 1)]
    table = arrow_csv.read_csv(
        io.BytesIO(text.encode()),
        arrow_csv.ReadOptions(column_names=names),
        arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    return frame, np.arange(1, len(frame) + 1)
