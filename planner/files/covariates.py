"""Covariates as a complete matrix of numbers, and a note on each thing that had to be done."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats
from planner.files.units import UnitTable
from planner.notices import Notice, notice

# A column with less of its length left after the earlier ones follows from them, but for rounding.
LEAST_LEFT = 1e-5


@dataclass(frozen=True, eq=False, kw_only=True)
class Covariates:
    matrix: Floats | None  # Units x covariates; None without any.
    names: list[str]
    notes: list[Notice]


@dataclass(frozen=True, eq=False)
class _Column:
    values: Floats
    marks_gaps: bool = False


def filled(numbers: Floats) -> Floats:
    """Put the mean in the gaps. Covariates precede treatment, so this cannot bias an effect."""
    return np.where(np.isnan(numbers), np.nanmean(numbers), numbers)


def read_covariates(units: UnitTable, names: Iterable[str]) -> Covariates:
    """Turn columns into numbers, and leave out those that add nothing to the earlier ones."""
    columns, notes = _as_numbers(units, names)
    kept: dict[str, Floats] = {}
    basis: Floats = np.empty((0, len(units.ids)))
    for name, column in columns.items():
        varies = np.ptp(column.values) > 0
        centered = column.values - column.values.mean()
        left = centered - (basis @ centered) @ basis
        if varies and np.linalg.norm(left) > LEAST_LEFT * np.linalg.norm(centered):
            kept[name] = column.values
            basis = np.vstack([basis, left / np.linalg.norm(left)])
        elif not column.marks_gaps:  # Columns often have the same gaps, which needs no note.
            notes.append(notice("covariate_left_out", covariate=name, constant=not varies))
    matrix = np.column_stack(list(kept.values())) if kept else None
    return Covariates(matrix=matrix, names=list(kept), notes=notes)


def _as_numbers(units: UnitTable, names: Iterable[str]) -> tuple[dict[str, _Column], list[Notice]]:
    """Give text an indicator for each category but the first, and numbers a marker for gaps."""
    columns: dict[str, _Column] = {}
    notes = []
    for name in dict.fromkeys(names):
        numbers, words = units.table.try_numbers(units.table.column(name, name))
        if words.any():
            codes, labels = units.codes(name)
            for code, label in enumerate(labels.iloc[1:], start=1):
                columns[f"{name} = {label}"] = _Column((codes == code).astype(float))
            notes.append(notice("covariate_is_text", covariate=name, categories=len(labels)))
            continue
        columns[name] = _Column(filled(numbers))
        gaps = np.isnan(numbers)
        if gaps.any():
            columns[f"{name} is missing"] = _Column(gaps.astype(float), marks_gaps=True)
            notes.append(notice("covariate_has_gaps", covariate=name, units=int(gaps.sum())))
    return columns, notes
