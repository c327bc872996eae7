"""Outcome data, matched to a study's units."""

from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from planner.arrays import Floats
from planner.errors import InputError
from planner.files.reader import read_table
from planner.files.table import Table
from planner.files.units import UnitTable
from planner.keys.inputs import Reading
from planner.study.assignments import match_ids

DataSource: TypeAlias = pd.DataFrame | Table | str | PathLike[str]


def as_table(data: DataSource, wanted: list[str], reading: Reading | None = None) -> Table:
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        return Table.of(data, "The data")
    if not isinstance(data, str | PathLike):
        raise InputError(
            f"The data is a {type(data).__name__}. Give a DataFrame, or the path of a file."
        )
    return read_table(Path(data), reading, wanted=wanted)


class Endline:
    def __init__(self, table: Table, units: UnitTable) -> None:
        self.table, self.size = table, len(units.ids)
        self.position = match_ids(table, units, complete=False)
        self.warnings = []
        if (unknown := self.position < 0).any():
            self.warnings.append(
                f"{table.name}: {unknown.sum():,} rows are for ids that are not in the study, "
                f"and are not used ({table.where(unknown)})."
            )

    def column(self, name: str, key: str) -> Floats:
        """Give a column by unit, with NaN for a unit that has no row or no value."""
        numbers, known = self.table.numbers(name, key), self.position >= 0
        self.table.check()
        aligned = np.full(self.size, np.nan)
        aligned[self.position[known]] = numbers[known]
        if np.isnan(aligned).all():
            raise InputError(
                f"{self.table.source}: the column {name!r} has no values. Check that it is the "
                "right one."
            )
        return aligned

    def outcome(self, name: str) -> Floats:
        """Give one row, or two for a ratio written as numerator/denominator."""
        parts = [name] if self.table.matches(name) or name.count("/") != 1 else name.split("/")
        return np.stack([self.column(part.strip(), "--outcome") for part in parts])
