"""Outcome data, matched to a study's units."""

from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import TypeAlias

import numpy as np
import pandas as pd

from planner.analysis.observed import Observed
from planner.analysis.planted import RealColumn
from planner.analysis.trial import Realization
from planner.arrays import Bools, Floats
from planner.errors import InputError
from planner.estimation.detection import NO_SPREAD
from planner.files import numerals, values
from planner.files.reader import open_table
from planner.files.rows import without_strays
from planner.files.table import Table
from planner.files.units import UnitTable
from planner.keys.inputs import Reading
from planner.keys.outcomes import OutcomeKeys
from planner.notices import Notice, notice
from planner.study.ids import MatchedRows
from planner.study.resolved import ResolvedStudy

DataSource: TypeAlias = pd.DataFrame | Table | str | PathLike[str]

MOST_STRAY = 0.05  # The share of a binary outcome's values that could be slips of the hand.


class Endline:
    def __init__(self, data: DataSource, outcomes: list[str], study: ResolvedStudy) -> None:
        """The first outcome is taken to be the one that the study describes."""
        units, model = study.units, study.settings.model
        self._table = data if isinstance(data, Table) else open_data(data, outcomes, units)
        self._binary = outcomes[0] if model is not None and model.outcome == "binary" else None
        self._studys_codes = values.code_values(units.keys.missing)
        self._size = len(units.ids)
        self._rows = MatchedRows(self._table, units)
        self._unit = self._rows.unit

    @property
    def notes(self) -> list[Notice]:
        return self._table.notes

    @property
    def warnings(self) -> list[Notice]:
        return self._rows.warnings

    @property
    def has_row(self) -> Bools:
        return self._rows.has_row

    def earlier(self, outcome: OutcomeKeys, realization: Realization) -> dict[str, pd.Series]:
        """Give the columns that rounds before treatment add to what is known of each unit."""
        return {}

    def _values(self, name: str) -> Floats:
        return np.stack([self._by_unit(numbers) for numbers in self._by_row(name)])

    def _by_row(self, name: str) -> Floats:
        """Read a column, or a ratio written as numerator/denominator, as variables x rows."""
        is_ratio = not self._table.matches(name) and name.count("/") == 1
        columns = name.split("/") if is_ratio else [name]
        by_row = [self._numbers(column.strip(), "--outcome") for column in columns]
        if is_ratio:
            self._refuse(columns[1], by_row[1], by_row[1] < 0, "a denominator")
        elif name == self._binary:
            self._require_binary(name, by_row[0])
        elif self._binary is not None and set(by_row[0][~np.isnan(by_row[0])]) == {1, 2}:
            self._warn_not_binary(name, 2.0)
        self._table.check()
        return np.stack(by_row)

    def _refuse(self, name: str, numbers: Floats, impossible: Bools, what: str) -> None:
        table = self._table
        if impossible.any():
            table.faults.append(
                f"The column {name!r} is {numbers[impossible][0]:g} in {table.where(impossible)}, "
                f"which {what} cannot be. Correct it, or if it means missing, list it in "
                f"{table.setting('missing')}."
            )

    def _require_binary(self, name: str, numbers: Floats) -> None:
        """Refuse a few stray values. Many are likelier another outcome, or another coding."""
        given = ~np.isnan(numbers)
        other = given & ~np.isin(numbers, (0, 1))
        only_codes = np.isin(numbers[other], numerals.CODES).all()
        if only_codes or other.sum() <= MOST_STRAY * given.sum():
            self._refuse(name, numbers, other, "a binary outcome")
        else:
            self._warn_not_binary(name, float(numbers[other][0]))

    def _warn_not_binary(self, name: str, example: float) -> None:
        table = self._table
        table.warn(notice("outcome_not_binary", table=table.name, column=name, example=example))

    def observed(
        self, name: str, realization: Realization, *, absent_is_zero: bool = False
    ) -> Observed:
        """Read an outcome as it came back under one draw.

        `absent_is_zero` is for the rounds that a unit lacks, where it has others.
        """
        observed = Observed.under(realization, name, self._values(name), self._rows.has_row)
        self._require_usable(name, observed.filled, observed.seen)
        return observed

    def column(self, name: str, frame: Bools) -> RealColumn:
        """Read an outcome from before any treatment, of which some must lie in the frame."""
        column = RealColumn(name, self._values(name))
        self._require_usable(name, column.filled, column.has_value & frame)
        if column.sd <= NO_SPREAD * abs(column.mean):
            raise InputError(
                f"{self._table.source}: {name!r} is the same for every unit, so a replay would "
                "show nothing. Check that it is the right column."
            )
        return column

    def _require_usable(self, name: str, filled: Floats, seen: Bools) -> None:
        if not seen.any():
            raise InputError(
                f"{self._table.source}: no unit in the survey has {name!r}. Check that it is the "
                "right file."
            )
        if len(filled) == 2 and filled[1].sum() <= 0:
            raise InputError(
                f"{self._table.source}: the denominator of {name!r} does not have a positive mean. "
                "Check it."
            )

    def received(self, name: str) -> Floats:
        """Read who really got the treatment."""
        received = self._numbers(name, "--received")
        other = ~np.isnan(received) & ~np.isin(received, (0, 1)) & (self._unit >= 0)
        if other.any():
            raise InputError(
                f"{self._table.source}: the column {name!r} should be 1 or 0, and is "
                f"{received[other][0]:g} in {self._table.where(other)}. Correct it."
            )
        return self._by_unit(received)

    def _numbers(self, name: str, option: str) -> Floats:
        table = self._table
        numbers = table.numbers(name, option)
        table.check()
        if np.isnan(numbers[self._unit >= 0]).all():
            raise InputError(
                f"{table.source}: the column {name!r} has no values. Check that it is the right "
                "one."
            )
        coded = np.isin(numbers, self._studys_codes)
        if coded.any():
            value = float(numbers[coded][0])
            table.warn(
                notice(
                    "studys_code_in_data",
                    table=table.name,
                    column=name,
                    value=value,
                    where=table.where(coded),
                )
            )
        return numbers

    def _by_unit(self, by_row: Floats) -> Floats:
        """A unit that has no row gets NaN."""
        known = self._unit >= 0
        by_unit = np.full(self._size, np.nan)
        by_unit[self._unit[known]] = by_row[known]
        return by_unit


def open_data(
    data: object, outcomes: list[str], units: UnitTable, reading: Reading | None = None
) -> Table:
    """Open outcomes. In the study's own file, its missing codes, marks and encoding apply too."""
    reading, keys = reading or Reading(), units.keys
    own_name = PureWindowsPath(keys.file or "").name  # That kind of path takes either slash.
    if isinstance(data, str | PathLike) and Path(data).name == own_name:
        inherited = {
            "missing": (*reading.missing, *keys.missing),
            "decimal": reading.decimal or keys.decimal,
            "encoding": reading.encoding or keys.encoding,
        }
        reading = reading.model_copy(update=inherited)
    wanted = [part for outcome in outcomes for part in outcome.split("/") if part]
    return without_strays(open_table(data, "The data", reading, wanted), keys.id or "id", units.ids)


def endline_table(units: UnitTable, outcome: Floats) -> pd.DataFrame:
    """Lay outcomes out as a file from the field would be. A ratio also gets its two parts."""
    table = pd.DataFrame({units.keys.id or "id": units.ids, "outcome": outcome})
    if units.keys.denominator is None:
        return table
    denominator = units.numbers(units.keys.denominator)
    return table.assign(numerator=outcome * denominator, denominator=denominator)
