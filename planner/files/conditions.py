"""Conditions on rows: a yes-or-no column, or such as `delay=0,intensive=1`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from planner.arrays import Bools
from planner.errors import InputError
from planner.files import values
from planner.files.table import Table


def meets(table: Table, conditions: str, key: str, *, complete: bool = True) -> Bools:
    """With `complete`, a row whose value is missing is a fault. Otherwise it does not meet them."""
    if "=" not in conditions or table.matches(conditions):  # A column's name may hold a `=`.
        return table.flags(conditions, key)
    met = np.ones(len(table), bool)
    for name, wanted in parse_conditions(conditions, key):
        column = table.column(name, key)
        if column is None:
            continue
        if table.saved:
            met &= _equal_in_format_1(table, column, wanted)
            continue
        here = _equal(table, column, wanted)
        unknown = is_unknown(table, column) & ~here
        if complete and unknown.any():
            table.faults.append(
                f"The column {name!r} ({key}) is blank or missing in {table.where(unknown)}. Fill "
                "it in."
            )
        elif not here.any():
            table.faults.append(f"No row has {name} = {wanted} ({key}). Check the spelling.")
        elif complete or not here.all():
            table.warn_of_spellings(name, values.as_text(column), wanted)
        met &= here
    return met


def parse_conditions(conditions: str, key: str) -> Sequence[tuple[str, str]]:
    pairs = [part.partition("=") for part in conditions.split(",")]
    if not all(name.strip() and wanted.strip(" =") for name, _, wanted in pairs):
        raise InputError(f"{key} is {conditions!r}. Write it like delay=0,intensive=1.")
    return [(name.strip(), wanted.strip(" =")) for name, _, wanted in pairs]


def _number(wanted: str) -> float:
    return float(values.parse_numbers(pd.Series([wanted], dtype=values.TEXT), ".")[0])


def _equal(table: Table, column: pd.Series, wanted: str) -> Bools:
    """Text must be the same, and numbers equal. Yes is 1 only in a column of yes and no."""
    text = values.as_text(column)
    (wanted,) = values.as_text(pd.Series([wanted]))
    same = values.mask(text == wanted)
    labelled = table.labelled(column)
    if labelled is not None and not same.any():
        same = values.mask(labelled == wanted)
    if labelled is not None and same.any():
        return same
    numbers, words = table.try_numbers(column)
    lower = text.str.lower()
    is_truth = values.mask(lower.isin(values.TRUTH))
    letters = set(lower[is_truth].unique())
    has_two_alike = {"f", "n"} <= letters or {"t", "y"} <= letters
    if not words.any() and not has_two_alike:
        return same | np.equal(numbers, _number(wanted))
    if wanted.lower() in values.TRUTH:
        return values.mask(lower == wanted.lower())
    return same | (np.equal(numbers, _number(wanted)) & ~is_truth)


def is_unknown(table: Table, column: pd.Series) -> Bools:
    """Among words, `none` or `NA` may be an answer. Among numbers it is the lack of one."""
    numbers, words = table.peek_numbers(column)
    if words.any():
        text = values.as_text(column)
        return values.mask(text == "") | values.is_code(text, table.reading.missing)
    return np.isnan(numbers)


def _equal_in_format_1(table: Table, column: pd.Series, wanted: str) -> Bools:
    """Such a plan saved the columns and not who met the conditions, and its draw rests on that."""
    same = values.mask(values.as_text(column) == wanted)
    return same | np.equal(table.peek_numbers(column)[0], _number(wanted))
