"""Match the rows of a later file to a study's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from planner.arrays import Bools, Ints
from planner.errors import InputError
from planner.files import values
from planner.files.table import Table, locate, plain_name
from planner.files.units import UnitTable
from planner.notices import Notice, notice

MOST_UNKNOWN = 0.5  # If a larger share of its ids is unknown, the file is another study's.


@dataclass(frozen=True, eq=False)
class MatchedRows:
    """A later table, in which some units may have no row and some rows no unit."""

    table: Table
    units: UnitTable

    @cached_property
    def unit(self) -> Ints:
        """Each row's unit, or -1."""
        return match_ids(self.table, self.units, complete=False)

    @cached_property
    def has_row(self) -> Bools:
        has_row = np.zeros(len(self.units.ids), bool)
        has_row[self.unit[self.unit >= 0]] = True
        return has_row

    @property
    def warnings(self) -> list[Notice]:
        table = self.table
        unknown = self.unit < 0
        if not unknown.any():
            return table.warnings
        rows = int(unknown.sum())
        return [
            *table.warnings,
            notice("rows_not_in_study", table=table.name, rows=rows, where=table.where(unknown)),
        ]


def id_column_of(table: Table, units: UnitTable) -> str | None:
    """Name the column with the ids: the study's own, or else `id`."""
    return next((name for name in (units.keys.id, "id") if name and table.matches(name)), None)


def match_ids(table: Table, units: UnitTable, *, complete: bool) -> Ints:
    """Give each row's unit, or -1. With `complete`, every unit needs a row and every row a unit."""
    column = id_column_of(table, units)
    if column is None and units.keys.id is None and len(table) == len(units.ids):
        return _by_order(table)
    ids = table.ids(column or units.keys.id or "id", "the units' id")
    table.check()
    position = locate(ids, units.ids)
    if (position < 0).any():
        position = np.where(position < 0, _by_stored_number(table, column, units), position)
    unknown = position < 0
    absent = np.ones(len(units.ids), bool)
    absent[position[~unknown]] = False
    cause = values.likely_cause(ids[unknown], units.ids[absent]) if unknown.any() else None
    if cause or unknown.mean() > MOST_UNKNOWN or (complete and unknown.any()):
        remedy = "Check that the file belongs to this study."
        if cause:
            remedy = f"It looks as if {cause}. Save the ids as text."
        table.faults.append(
            f"{unknown.sum():,} of {len(table):,} ids are not in the study, such as "
            f"{ids[unknown].iloc[0]!r} ({table.where(unknown)}). {remedy}"
        )
    elif complete and absent.any():
        table.faults.append(
            f"{absent.sum():,} units have no row, such as {units.ids[absent].iloc[0]!r}. Every "
            "randomized unit needs its treatment, even one with no outcome."
        )
    table.check()
    return position


def _by_order(table: Table) -> Ints:
    """The study's ids are row numbers. A column of just those shows if their order is kept."""
    numbers = np.arange(1, len(table) + 1)
    for place, name in enumerate(table.frame.columns):
        if "id" not in plain_name(name):
            continue
        held, _ = table.peek_numbers(table.frame.iloc[:, place])
        if np.array_equal(held, numbers):
            return numbers - 1
        if np.array_equal(np.sort(held), numbers):
            raise InputError(
                f"{table.source} has no column 'id', and its rows are not in the study's order, to "
                f"judge by the column {str(name)!r}. Rename that column to id."
            )
    table.warn(notice("rows_matched_by_order", table=table.name))
    return numbers - 1


def _by_stored_number(table: Table, column: str | None, units: UnitTable) -> Ints:
    """Match a workbook's zero-padded ids by their numbers, where the study has them so."""
    cells = table.frame.iloc[:, table.matches(column or "id")[0]].tolist()
    plain = [str(int(cell)) if isinstance(cell, values.Padded) else "" for cell in cells]
    if units.ids.str.match(r"0\d").any():
        return np.full(len(plain), -1)
    return locate(pd.Series(plain, dtype=values.TEXT), units.ids)
