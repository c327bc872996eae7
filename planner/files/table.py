"""A table from any source, whose columns are asked for by name and whose faults are collected."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from planner.arrays import Bools, Floats, Ints
from planner.errors import InputError
from planner.files import numerals, values
from planner.keys.inputs import Reading
from planner.notices import Notice, notice

MOST_ROWS_NAMED = 6
MOST_COLUMNS_NAMED = 15
# With this many known ids for each one sought, it is quicker to hash the few.
FEW_AMONG_MANY = 100
CONVENTION_ROWS = 500  # Searched for a number that shows the file's decimal mark.


def _is_binary(cell: object) -> bool:
    if not isinstance(cell, bytes):
        return False
    text = cell.decode(errors="replace")
    return "\ufffd" in text or not text.isprintable()


_FAULTY_CELLS: dict[str, Callable[[object], bool]] = {
    "has formulas with no stored value in {}. Open the file in a spreadsheet, and save it.": (
        lambda cell: isinstance(cell, values.Uncomputed)
    ),
    "holds bytes that are not text in {}. Save it as text, such as hexadecimal.": _is_binary,
    "holds several values to a cell in {}. Give each cell one.": (
        lambda cell: isinstance(cell, list | dict | np.ndarray)
    ),
}


def plain_name(name: object) -> str:
    """Reduce a column's name to what matters: not case, spaces or underscores."""
    return re.sub(r"[\s_\-\u00a0\u200b\ufeff]+", "", str(name)).casefold()


def is_row_number(name: str) -> bool:
    """Say whether a column is named as R, pandas or a person names the numbers of the rows."""
    pattern = r"|x\.?1?|\.\.\.1|unnamed:0(\.1)?|(index)?level0|index|row(num(ber)?|no|id)?"
    return bool(re.fullmatch(rf"{pattern}|#|n|n[or]\.?|s[./]?no?\.?|obs", plain_name(name)))


def locate(ids: pd.Series, among: pd.Series) -> Ints:
    """Give each id's position among others, or -1."""
    wanted = pa.array(ids).cast(pa.large_string())
    known = pa.array(among).cast(pa.large_string())
    if isinstance(known, pa.ChunkedArray):
        known = known.combine_chunks()
    if len(wanted) < len(known) // FEW_AMONG_MANY:
        places = np.flatnonzero(pc.is_in(known, value_set=wanted))
        return np.append(places, -1)[_positions(wanted, known.take(places))]
    return _positions(wanted, known)


def _positions(wanted: pa.Array, known: pa.Array) -> Ints:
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
    warnings: list[Notice] = field(default_factory=list)
    value_labels: Mapping[str, Mapping[object, str]] = field(default_factory=dict)  # By column.
    exact_below: float = values.LARGEST_EXACT  # Of the whole numbers that the source can hold.
    has_lines: bool = False  # Whether its header was a row like any other, and so may be data.
    saved: bool = False  # From a plan: it was checked then, and must open whatever is checked now.

    @classmethod
    def empty(cls, source: str, reading: Reading, section: str | None) -> "Table":
        return cls(pd.DataFrame(), source, np.arange(0), reading, section=section)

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

    def with_columns(self, columns: Mapping[str, Floats]) -> "Table":
        """Add columns, in place of any that their names match."""
        replaced = [place for name in columns for place in self.matches(name)]
        kept = np.setdiff1d(np.arange(self.frame.shape[1]), replaced)
        return replace(self, frame=self.frame.iloc[:, kept].assign(**columns))

    def check(self) -> None:
        if self.faults:
            raise InputError.listing(self.source, list(dict.fromkeys(self.faults)))

    def where(self, marked: Bools) -> str:
        rows = np.unique(self.rows[marked]).tolist()
        named = ", ".join(str(row) for row in rows[:MOST_ROWS_NAMED])
        if len(rows) > MOST_ROWS_NAMED:
            named += f" and {len(rows) - MOST_ROWS_NAMED:,} more"
        return f"rows {named}" if len(rows) > 1 else f"row {named}"

    def setting(self, key: str) -> str:
        """Name the study key, or the option, that settles a question about this table."""
        return f"{self.section}.{key}" if self.section else f"--{key}"

    def several(self, what: str, names: Iterable[str]) -> InputError:
        listed = ", ".join(repr(name) for name in names)
        return InputError(
            f"{self.source} has the {what} {listed}. Name one with {self.setting('sheet')}."
        )

    def warn(self, warning: Notice) -> None:
        if not self.saved and warning not in self.warnings:
            self.warnings.append(warning)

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
            column = self.frame.iloc[:, places[0]]
            self._require_plain_cells(name, column)
            return column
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

    def _require_plain_cells(self, name: str, column: pd.Series) -> None:
        if column.dtype != object:
            return
        for cause, is_faulty in _FAULTY_CELLS.items():
            faulty = np.array([is_faulty(cell) for cell in column.tolist()], bool)
            if faulty.any():
                self.faults.append(f"The column {name!r} {cause.format(self.where(faulty))}")

    def text(self, name: str, key: str) -> pd.Series:
        column = self.column(name, key)
        if column is None:
            return values.as_text(pd.Series(np.arange(len(self))))
        rounded = self._rounded(column)
        if rounded.any():
            self.faults.append(
                f"The column {name!r} holds numbers too large to be stored exactly "
                f"({self.where(rounded)}), so different ones may have merged. Save it as text."
            )
        return values.as_text(column)

    def _rounded(self, column: pd.Series) -> Bools:
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        if column.dtype == object:
            sizes = [abs(cell) if isinstance(cell, float) else 0 for cell in column.tolist()]
            return np.array(sizes, float) >= self.exact_below
        if not pd.api.types.is_float_dtype(column):
            return np.zeros(len(column), bool)
        is_single = str(column.dtype).lower() in ("float32", "float[pyarrow]")
        limit = values.LARGEST_EXACT_IN_SINGLE if is_single else self.exact_below
        return values.mask((column.abs() >= limit).fillna(False))

    def labelled(self, column: pd.Series) -> pd.Series | None:
        """Give a column of Stata's or SPSS's codes as their labels, if every code has one."""
        by_code = self.value_labels.get(str(column.name))
        if not by_code:
            return None
        codes = values.as_text(pd.Series(list(by_code), dtype=object))
        labels = dict(zip(codes, values.as_text(pd.Series(list(by_code.values()))), strict=True))
        text = values.as_text(column)
        text = text.mask(values.is_code(text, self.reading.missing), "")
        if not all(labels.get(code) for code in text.unique() if code):
            return None
        return text.map(labels).fillna("").astype(values.TEXT)

    def _complete_text(self, name: str, key: str) -> pd.Series:
        text = self.text(name, key)
        blank = values.mask(text == "")
        if blank.any():
            self.faults.append(f"The column {name!r} is blank in {self.where(blank)}. Fill it in.")
        return text

    def labels(self, name: str, key: str, *, by_code: bool = False) -> pd.Series:
        """Give a column that sorts every row into a group. Labels stand in for their codes."""
        text = self._complete_text(name, key)
        coded = values.is_code(text, self.reading.missing)
        if coded.any():
            self.faults.append(
                f"The column {name!r} is {text[coded].iloc[0]!r}, which {self.setting('missing')} "
                f"lists, in {self.where(coded)}. Fill it in."
            )
        column = self.column(name, key)
        labelled = None if by_code or column is None else self.labelled(column)
        # Two codes may share a label, and the codes are what count.
        if labelled is not None and labelled.nunique() == text.nunique():
            text = labelled
        unknown = values.is_missing(text) | values.mask(text.str.fullmatch(r"-(9+|8+|7+)"))
        if unknown.any():
            example = text[unknown].iloc[0]
            self.warn(
                notice(
                    "label_like_missing",
                    table=self.name,
                    column=name,
                    label=example,
                    where=self.where(unknown),
                )
            )
        self.warn_of_spellings(name, text)
        return text

    def warn_of_spellings(self, name: str, text: pd.Series, of: str | None = None) -> None:
        groups = [group for group in values.spelled_alike(text) if of is None or of in group]
        if groups:
            self.warn(
                notice(
                    "labels_spelled_alike",
                    table=self.name,
                    column=name,
                    groups=len(groups),
                    first=tuple(groups[0]),
                )
            )

    def ids(self, name: str, key: str) -> pd.Series:
        text = self._complete_text(name, key)
        if name in self.value_labels and self.labelled(self.frame[name]) is not None:
            self.warn(notice("ids_are_codes", table=self.name, column=name))
        if text.is_unique:
            return text
        repeated = values.mask(text.duplicated(keep=False) & (text != ""))
        if repeated.any():
            example = text[repeated].iloc[0]
            cause = (
                "Give each unit one row. If there is one for each event, choose one with "
                f"{self.setting('where')}."
            )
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
            remedy = f"Correct it, or if it means missing, list it in {self.setting('missing')}."
            words = column[unreadable].astype(str)
            if (
                np.isnan(numbers).all()
                and words.nunique() > 1
                and not words.str.contains(r"\d").any()
            ):
                remedy = "It holds words only. Recode them, such as 1 for yes and 0 for no."
            self.faults.append(
                f"The column {name!r} should hold numbers, but has "
                f"{str(column[unreadable].iloc[0])!r} in {self.where(unreadable)}. {remedy}"
            )
        self._warn_of_codes(name, column, numbers)
        blank = np.isnan(numbers) & ~unreadable
        if complete and blank.any():
            self.faults.append(
                f"The column {name!r} has no value in {self.where(blank)}. Fill it in."
            )
        return numbers

    def _warn_of_codes(self, name: str, column: pd.Series, numbers: Floats) -> None:
        labelled = numerals.labelled_as_missing(self.value_labels.get(str(column.name), {}))
        codes = values.mask(column.isin(labelled)) & ~np.isnan(numbers)
        codes |= numerals.likely_codes(numbers)
        if codes.any():
            self.warn(
                notice(
                    "values_like_codes",
                    table=self.name,
                    column=name,
                    codes=tuple(np.unique(numbers[codes]).tolist()),
                    where=self.where(codes),
                    setting=self.setting("missing"),
                )
            )
        is_yes_or_no = np.isin(numbers[~np.isnan(numbers)], (0, 1)).all()
        if not is_yes_or_no and self.labelled(column) is not None:
            self.warn(notice("categories_as_numbers", table=self.name, column=name))

    def try_numbers(self, column: pd.Series) -> tuple[Floats, Bools]:
        """Give numbers, and mark the cells that are neither a number nor missing."""
        numbers, unreadable, unclear = self._numbers(column)
        if unclear.any():
            self.faults.append(
                f"In the column {str(column.name)!r}, {column[unclear].iloc[0]!r} "
                f"({self.where(unclear)}) could have a decimal mark or a thousands separator. Set "
                f'{self.setting("decimal")} to "." or ",".'
            )
        return numbers, unreadable

    def peek_numbers(self, column: pd.Series) -> tuple[Floats, Bools]:
        """Do the same with no fault, for a column whose numbers may never be used."""
        return self._numbers(column)[:2]

    def _numbers(self, column: pd.Series) -> tuple[Floats, Bools, Bools]:
        numbers = values.typed_numbers(column)
        unreadable = np.isinf(numbers)
        unclear = np.zeros(len(column), bool)
        if not pd.api.types.is_numeric_dtype(column):
            spelled = np.isnan(numbers)
            text = values.as_text(column[spelled])
            missing = values.is_missing(text, self.reading.missing)
            parsed, unclear[spelled] = self._parse(text, missing)
            numbers[spelled] = np.where(missing, np.nan, parsed)
            unreadable[spelled] = np.isnan(parsed) & ~missing
        numbers[np.isin(numbers, values.code_values(self.reading.missing))] = np.nan
        return numbers, unreadable, unclear

    def _parse(self, text: pd.Series, missing: Bools) -> numerals.Parsed:
        marks = "[.,]" if self.delimiter == ";" else ","
        if self.reading.decimal is None and text.str.contains(marks).any():
            return numerals.settle_decimal(text, missing, lambda: self._mark_beside(text.name))
        numbers = values.parse_numbers(text, self.reading.decimal or ".")
        return numerals.Parsed(numbers, np.zeros(len(text), bool))

    def _mark_beside(self, name: object) -> str | None:
        """Give the decimal mark of the other columns' text. Typed numbers have none."""
        top = self.frame.iloc[:CONVENTION_ROWS].loc[:, self.frame.columns != name]
        texts = [cell for cell in top.to_numpy(object).ravel() if isinstance(cell, str)]
        return numerals.mark_shown_by(pd.Series(texts, dtype=values.TEXT))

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
