"""Covariates as a complete matrix of numbers, and a note on each thing that had to be done."""

from collections.abc import Iterable

import numpy as np

from planner.arrays import Floats
from planner.files.units import UnitTable


def filled(numbers: Floats) -> Floats:
    """Put the mean in the gaps. Covariates precede treatment, so this cannot bias an effect."""
    return np.where(np.isnan(numbers), np.nanmean(numbers), numbers)


def covariate_matrix(
    units: UnitTable, names: Iterable[str]
) -> tuple[Floats | None, list[str], list[str]]:
    """Return units x covariates (None without any), the columns' names, and notes."""
    columns: dict[str, Floats] = {}
    notes = []
    for name in dict.fromkeys(names):
        numbers, words = units.table.try_numbers(units.table.column(name, name))
        if words.any():
            codes, labels = units.codes(name)
            columns |= {
                f"{name} = {label}": 1.0 * (codes == code)
                for code, label in list(enumerate(labels))[1:]
            }
            notes.append(
                f"The covariate {name!r} is text, and is used as {len(labels)} categories."
            )
            continue
        columns[name] = filled(numbers)
        if (gaps := np.isnan(numbers)).any():
            columns[f"{name} is missing"] = gaps * 1.0
            notes.append(
                f"{name!r} is missing for {gaps.sum():,} units: they get its mean and a marker."
            )
    kept: dict[str, Floats] = {}
    basis = np.empty((0, len(units.ids)))
    for name, column in columns.items():
        centered = column - column.mean()
        left = centered - (basis @ centered) @ basis
        if np.ptp(column) > 0 and np.linalg.norm(left) > 1e-5 * np.linalg.norm(centered):
            kept[name], basis = column, np.vstack([basis, left / np.linalg.norm(left)])
        elif not name.endswith(" is missing"):
            reason = "follows from the others" if np.ptp(column) > 0 else "is constant"
            notes.append(f"The covariate {name!r} {reason}, and is left out.")
    return np.column_stack(list(kept.values())) if kept else None, list(kept), notes
