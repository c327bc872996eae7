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


def plain_name(name: object) -> str:
    """Reduce a column's name to what matters: not case, spaces or underscores."""
    return re.sub(r"[\s_\-\u00a0\u200b\ufeff]+", "", str(name)).casefold()


def locate(ids: pd.Series, among: pd.Series) -> Ints:
    """Give each id's position among others, or -1."""
    wanted, known = (pa.array(text).cast(pa.large_string()) for text in (ids, among))
    known = known.combine_chunks() if isinstance(known, pa.ChunkedArray) else known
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
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, frame: pd.DataFrame, source: str, reading: Reading | None = None) -> "Table":
        """Wrap a DataFrame. A named index counts as a column."""
        named = any(name is not None and name not in frame.columns for name in frame.index.names)
        frame = frame.reset_index(drop=not named).rename(columns=str)
        return cls(frame, source, np.arange(1, len(frame) + 1), reading or Reading())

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
        more = f" and {len(rows) - 6:,} more" if len(rows) > 6 else ""
        return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:6]))}{more}"

    def setting(self, key: str) -> str:
        """Name the study key, or the option, that settles a question about this table."""
        return f"{self.section}.{key}" if self.section else f"--{key}"

    def matches(self, name: str) -> list[int]:
        names = list(self.frame.columns)
        exact = [place for place, other in enumerate(names) if other == name]
        return exact or [
            p for p, other in enumerate(names) if plain_name(other) == plain_name(name)
        ]

    def column(self, name: str, key: str) -> pd.Series | None:
        """Find a column; `key` is the setting that asked for it."""
        found, names = self.matches(name), [str(each) for each in self.frame.columns]
        if len(found) == 1:
            return self.frame.iloc[:, found[0]]
        if found:
            self.faults.append(
                f"{len(found)} columns are called {name!r} ({key}). Rename all but one."
            )
            return None
        near = get_close_matches(name, names, 1)
        listed = ", ".join(names[:15]) + ", ..." * (len(names) > 15)
        remedy = f"Did you mean {near[0]!r}?" if near else f"Use one of: {listed}."
        self.faults.append(f"There is no column {name!r} ({key}). {remedy}")
        return None

    def text(self, name: str, key: str) -> pd.Series:
        column = self.column(name, key)
        if column is None:
            return values.as_text(pd.Series(np.arange(len(self))))
        if pd.api.types.is_float_dtype(column):
            limit = 2.0**24 if column.dtype == np.float32 else values.LARGEST_EXACT
            if (rounded := (column.abs() >= limit).fillna(False).to_numpy(bool)).any():
                self.faults.append(
                    f"The column {name!r} holds numbers too large to be stored exactly "
                    f"({self.where(rounded)}), so different ones may have merged. Save it as text."
                )
        return values.as_text(column)

    def labels(self, name: str, key: str) -> pd.Series:
        """Give a column of exact text in which every row has a value."""
        text = self.text(name, key)
        if (blank := (text == "").to_numpy(bool)).any():
            self.faults.append(f"The column {name!r} is blank in {self.where(blank)}. Fill it in.")
        return text

    def ids(self, name: str, key: str) -> pd.Series:
        text = self.labels(name, key)
        if (
            not text.is_unique
            and (repeated := (text.duplicated(keep=False) & (text != "")).to_numpy(bool)).any()
        ):
            example = text[repeated].iloc[0]
            cause = "Give each unit one row."
            if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", example):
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
        if complete and (blank := np.isnan(numbers) & ~unreadable).any():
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
        commas = bool(text.str.contains(",").any())
        if not commas and self.delimiter != ";":
            return by_point
        by_comma = values.parse_numbers(text, ",")
        failures = [int((np.isnan(read) & ~missing).sum()) for read in (by_point, by_comma)]
        differing = np.nan_to_num(by_point) != np.nan_to_num(by_comma)
        if failures[0] != failures[1] or failures[0] or not differing.any():
            return by_point if failures[0] <= failures[1] else by_comma
        # Every cell looks like 1,234 or 1.234. The file's other columns may show the convention.
        sample = pd.concat(
            [values.as_text(self.frame.iloc[:500, i]) for i in range(self.frame.shape[1])]
        )
        shown = [
            bool(sample.str.fullmatch(rf"-?(0{m}\d+|\d+{m}(\d\d?|\d{{4,}}))").any())
            for m in (r"\.", ",")
        ]
        if shown[0] != shown[1]:
            return by_point if shown[0] else by_comma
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
        if (other := ~np.isin(numbers, (0, 1))).any():
            self.faults.append(
                f"The column {name!r} should be 1 or 0 (or yes or no) in every row, but has "
                f"{values.as_text(column)[other].iloc[0]!r} in {self.where(other)}. Correct it."
            )
        return numbers == 1

    def satisfies(self, conditions: str, key: str) -> Bools:
        """Evaluate a yes-or-no column, or conditions such as `delay=0,intensive=1`."""
        if "=" not in conditions or self.matches(conditions):
            return self.flags(conditions, key)
        met = np.ones(len(self), bool)
        for name, wanted in parse_conditions(conditions, key):
            if (column := self.column(name, key)) is None:
                continue
            text, number = (
                values.as_text(column),
                values.parse_numbers(pd.Series([wanted], dtype=values.TEXT), "."),
            )
            here = (text == wanted).to_numpy(bool) | (self.try_numbers(column)[0] == number[0])
            if (blank := (text == "").to_numpy(bool)).any():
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
