"""A table from any source, whose columns are asked for by name and whose faults are collected."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from planner.arrays import Bools, Floats, Ints
from planner.errors import InputError
from planner.files import values
from planner.keys.inputs import Reading
from planner.notices import Notice

MOST_ROWS_NAMED = 6
MOST_COLUMNS_NAMED = 15
CONVENTION_ROWS = 500  # Searched for a number that shows the file's decimal mark.


def plain_name(name: object) -> str:
    """Reduce a column's name to what matters: not case, spaces or underscores."""
    return re.sub(r"[\s_\-\u00a0\u200b\ufeff]+", "", str(name)).casefold()


def locate(ids: pd.Series, among: pd.Series) -> Ints:
    """Give each id's position among others, or -1."""
    wanted = pa.array(ids).cast(pa.large_string())
    known = pa.array(among).cast(pa.large_string())
    if isinstance(known, pa.ChunkedArray):
        known = known.combine_chunks()
    return np.asarray(pc.index_in(wanted, value_set=known).fill_null(-1))


@dataclass
class Table:
    """A getter records any fault and returns a stand-in, so that `check` can report them all."""

    frame: pd.DataFrame
    source: str
    rows: Ints  # Each row's number in the source, for messages.
    reading: Reading = field(default_factory=Reading)
    delimiter: str | None = None
    section: str | None = None  # The study's table whose keys settle how this one is read.
    faults: list[str] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        source: str,
        reading: Reading | None = None,
        section: str | None = None,
    ) -> "Table":
        """Wrap a DataFrame. A named index counts as a column."""
        named = any(name is not None and name not in frame.columns for name in frame.index.names)
        frame = frame.reset_index(drop=not named).rename(columns=str)
        rows = np.arange(1, len(frame) + 1)
        return cls(frame, source, rows, reading or Reading(), section=section)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def name(self) -> str:
        """The source without its folders, for notes that end up in a shareable report."""
        return PurePath(self.source).name

    def take(self, rows: Ints | Bools) -> "Table":
        return replace(
            self, frame=self.frame.iloc[rows].reset_index(drop=True), rows=self.rows[rows]
        )

    def check(self) -> None:
        if self.faults:
            raise InputError.listing(self.source, list(dict.fromkeys(self.faults)))

    def where(self, marked: Bools) -> str:
        rows = np.sort(self.rows[marked]).tolist()
        named = ", ".join(str(row) for row in rows[:MOST_ROWS_NAMED])
        if len(rows) > MOST_ROWS_NAMED:
            named += f" and {len(rows) - MOST_ROWS_NAMED:,} more"
        return f"rows {named}" if len(rows) > 1 else f"row {named}"

    def setting(self, key: str) -> str:
        """Name the study key, or the option, that settles a question about this table."""
        return f"{self.section}.{key}" if self.section else f"--{key}"

    def matches(self, name: str) -> list[int]:
        names = list(self.frame.columns)
        exact = [place for place, other in enumerate(names) if other == name]
        if exact:
            return exact
        return [place for place, other in enumerate(names) if plain_name(other) == plain_name(name)]

    def column(self, name: str, key: str) -> pd.Series | None:
        """Find a column; `key` is the setting that asked for it."""
        places = self.matches(name)
        if len(places) == 1:
            return self.frame.iloc[:, places[0]]
        if places:
            self.faults.append(
                f"{len(places)} columns are called {name!r} ({key}). Rename all but one."
            )
            return None
        names = [str(each) for each in self.frame.columns]
        near = get_close_matches(name, names, 1)
        listed = ", ".join(names[:MOST_COLUMNS_NAMED])
        if len(names) > MOST_COLUMNS_NAMED:
            listed += ", ..."
        remedy = f"Did you mean {near[0]!r}?" if near else f"Use one of: {listed}."
        self.faults.append(f"There is no column {name!r} ({key}). {remedy}")
        return None

    def text(self, name: str, key: str) -> pd.Series:
        column = self.column(name, key)
        if column is None:
            return values.as_text(pd.Series(np.arange(len(self))))
        if pd.api.types.is_float_dtype(column):
            limit = values.LARGEST_EXACT
            if column.dtype == np.float32:
                limit = values.LARGEST_EXACT_IN_SINGLE
            rounded = values.mask((column.abs() >= limit).fillna(False))
            if rounded.any():
                self.faults.append(
                    f"The column {name!r} holds numbers too large to be stored exactly "
                    f"({self.where(rounded)}), so different ones may have merged. Save it as text."
                )
        return values.as_text(column)

    def labels(self, name: str, key: str) -> pd.Series:
        """Give a column of exact text in which every row has a value."""
        text = self.text(name, key)
        blank = values.mask(text == "")
        if blank.any():
            self.faults.append(f"The column {name!r} is blank in {self.where(blank)}. Fill it in.")
        return text

    def ids(self, name: str, key: str) -> pd.Series:
        text = self.labels(name, key)
        if text.is_unique:
            return text
        repeated = values.mask(text.duplicated(keep=False) & (text != ""))
        if repeated.any():
            example = text[repeated].iloc[0]
            cause = "Give each unit one row."
            if re.fullmatch(values.SCIENTIFIC, example):
                cause = "A spreadsheet wrote the ids in scientific notation. Save them as text."
            elif re.fullmatch(r"\d{15}\d*0", example):
                cause = "A spreadsheet may have rounded the ids to 15 digits. Save them as text."
            self.faults.append(
                f"The column {name!r} repeats ids, such as {example!r}, in "
                f"{self.where(repeated)}. {cause}"
            )
        return text

    def numbers(self, name: str, key: str, *, complete: bool = False) -> Floats:
        """Give a column as numbers, with NaN where it is missing."""
        column = self.column(name, key)
        if column is None:
            return np.ones(len(self))
        numbers, unreadable = self.try_numbers(column)
        if unreadable.any():
            self.faults.append(
                f"The column {name!r} should hold numbers, but has "
                f"{str(column[unreadable].iloc[0])!r} in {self.where(unreadable)}. Correct it, or "
                f"if it means missing, list it in {self.setting('missing')}."
            )
        blank = np.isnan(numbers) & ~unreadable
        if complete and blank.any():
            self.faults.append(
                f"The column {name!r} has no value in {self.where(blank)}. Fill it in."
            )
        return numbers

    def try_numbers(self, column: pd.Series) -> tuple[Floats, Bools]:
        """Give numbers, and mark the cells that are neither a number nor missing."""
        if pd.api.types.is_numeric_dtype(column):
            if column.dtype == np.float32:  # Stata's float: 0.1 is meant, not 0.10000000149.
                column = column.astype(str).astype(float)
            numbers = column.to_numpy(float, na_value=np.nan, copy=True)
            codes = pd.to_numeric(pd.Series(self.reading.missing, dtype=object), errors="coerce")
            numbers[np.isin(numbers, codes.to_numpy(float))] = np.nan
            return numbers, np.isinf(numbers)
        text = values.as_text(column)
        missing = values.is_missing(text, self.reading.missing)
        numbers = values.parse_numbers(text, self.reading.decimal or ".")
        if self.reading.decimal is None and text.str.contains("[.,]").any():
            numbers = self._settle_decimal(str(column.name), text, numbers, missing)
        numbers[missing] = np.nan
        return numbers, np.isnan(numbers) & ~missing

    def _settle_decimal(
        self, name: str, text: pd.Series, by_point: Floats, missing: Bools
    ) -> Floats:
        """Read the column with the decimal mark that explains more of its cells."""
        if not text.str.contains(",").any() and self.delimiter != ";":
            return by_point
        by_comma = values.parse_numbers(text, ",")
        point_failures = int((np.isnan(by_point) & ~missing).sum())
        comma_failures = int((np.isnan(by_comma) & ~missing).sum())
        if comma_failures < point_failures:
            return by_comma
        differing = np.nan_to_num(by_point) != np.nan_to_num(by_comma)
        if comma_failures or not differing.any():
            return by_point
        # Every cell looks like 1,234 or 1.234. The file's other columns may show the convention.
        top = self.frame.iloc[:CONVENTION_ROWS]
        cells = pd.concat([values.as_text(top.iloc[:, place]) for place in range(top.shape[1])])
        shows_point = values.shows_decimal_mark(cells, ".")
        if shows_point != values.shows_decimal_mark(cells, ","):
            return by_point if shows_point else by_comma
        self.faults.append(
            f"In the column {name!r}, {text[differing].iloc[0]!r} ({self.where(differing)}) could "
            f'have a decimal mark or a thousands separator. Set {self.setting("decimal")} to "." '
            'or ",".'
        )
        return by_point

    def flags(self, name: str, key: str) -> Bools:
        """Give a column of yes and no."""
        column = self.column(name, key)
        if column is None:
            return np.ones(len(self), bool)
        numbers, _ = self.try_numbers(column)
        other = ~np.isin(numbers, (0, 1))
        if other.any():
            self.faults.append(
                f"The column {name!r} should be 1 or 0 (or yes or no) in every row, but has "
                f"{values.as_text(column)[other].iloc[0]!r} in {self.where(other)}. Correct it."
            )
        return np.equal(numbers, 1)

    def is_one_column(self, conditions: str) -> bool:
        """Say whether conditions are just a column's name, which may itself hold a `=`."""
        return "=" not in conditions or bool(self.matches(conditions))

    def satisfies(self, conditions: str, key: str) -> Bools:
        """Evaluate a yes-or-no column, or conditions such as `delay=0,intensive=1`."""
        if self.is_one_column(conditions):
            return self.flags(conditions, key)
        met = np.ones(len(self), bool)
        for name, wanted in parse_conditions(conditions, key):
            column = self.column(name, key)
            if column is None:
                continue
            text = values.as_text(column)
            numbers, _ = self.try_numbers(column)
            (wanted_number,) = values.parse_numbers(pd.Series([wanted], dtype=values.TEXT), ".")
            here = values.mask(text == wanted) | (numbers == wanted_number)
            blank = values.mask(text == "")
            if blank.any():
                self.faults.append(
                    f"The column {name!r} ({key}) is blank in {self.where(blank)}. Fill it in."
                )
            elif not here.any():
                self.faults.append(f"No row has {name} = {wanted} ({key}). Check the spelling.")
            met &= here
        return met


def parse_conditions(conditions: str, key: str) -> Sequence[tuple[str, str]]:
    pairs = [part.partition("=") for part in conditions.split(",")]
    if not all(name.strip() and wanted.strip(" =") for name, _, wanted in pairs):
        raise InputError(f"{key} is {conditions!r}. Write it like delay=0,intensive=1.")
    return [(name.strip(), wanted.strip(" =")) for name, _, wanted in pairs]
