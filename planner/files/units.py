"""A table of units: checked, cut down to the columns in use, and sorted by id.

Sorting makes every later step independent of the order of the rows.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from planner.arrays import Floats, Ints
from planner.files import values
from planner.files.table import Table, locate, parse_conditions
from planner.keys.inputs import Units
from planner.keys.settings import Settings
from planner.population.geography import on_globe

Role = Literal["label", "text", "number", "complete", "covariate", "condition"]
KILOMETERS = {"m": 0.001, "km": 1.0, "mi": 1.609344, "ft": 0.0003048}
MOST_CATEGORIES = 50
COMPUTED_FEATURES = ("size", "degree")


@dataclass(frozen=True, eq=False)
class UnitTable:
    ids: pd.Series
    table: Table
    keys: Units
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def codes(self, name: str) -> tuple[Ints, pd.Series]:
        """Number a column's labels in sorted order, and give the labels."""
        text = self.table.text(name, name)
        labels = text.drop_duplicates().reset_index(drop=True)
        labels = labels.iloc[values.canonical_order(labels)].reset_index(drop=True)
        return locate(text, labels).astype(np.int64), labels

    def numbers(self, name: str) -> Floats:
        return self.table.numbers(name, name)

    @cached_property
    def points(self) -> Floats | None:
        """Coordinates in kilometers, or as they are if they have no unit."""
        keys = self.keys
        if keys.latitude and keys.longitude:
            return on_globe(self.numbers(keys.latitude), self.numbers(keys.longitude))
        if keys.x and keys.y:
            scale = KILOMETERS[keys.distance_unit or "km"]
            return scale * np.column_stack([self.numbers(keys.x), self.numbers(keys.y)])
        return None


def columns_in_use(settings: Settings, section: str) -> list[tuple[str, str, Role]]:
    """List (column, the key that names it, its role) for `units` or `treatment_units`."""
    keys: Units = getattr(settings, section)
    roles: dict[str, Role] = {"group": "label", "eligible": "condition", "baseline": "number"}
    roles |= dict.fromkeys(("latitude", "longitude", "x", "y", "denominator"), "complete")
    found: list[tuple[str | None, str, Role]] = [
        (getattr(keys, key), f"{section}.{key}", role) for key, role in roles.items()
    ]
    found += [(name, f"{section}.covariates", "covariate") for name in keys.covariates]
    designs = [settings.design, *settings.compare]
    if section == "units":
        found.append((settings.model.pilot if settings.model else None, "model.pilot", "number"))
        found += [(design.measured, "design.measured", "condition") for design in designs]
        found += [(effect.subgroup, "effects.subgroup", "condition") for effect in settings.effects]
        found += [(e.key, "effects.key", "text") for e in settings.effects if e.key != "nearest"]
    if section == "treatment_units" or settings.treatment_units is None:
        for design in designs:
            named = ((key, getattr(design, key)) for key in ("clusters", "strata", "keep_together"))
            found += [(name, f"design.{key}", "label") for key, name in named if name != "none"]
            found += [(n, "design.treated_counts", "complete") for n in design.treated_counts or ()]
            found += [
                (n, "design.balance", "covariate")
                for n in design.balance or ()
                if n not in COMPUTED_FEATURES
            ]
        policies = (p for e in settings.effects for p in (e.policy, e.versus_policy) if p)
        found += [(policy.strata, "effects.policy.strata", "label") for policy in policies]
    return [(name, key, role) for name, key, role in found if name is not None]


def read_units(table: Table, settings: Settings, section: str) -> UnitTable:
    keys: Units = getattr(settings, section)
    notes, warnings = list(table.notes), []
    if keys.id is None:
        ids = values.as_text(pd.Series(np.arange(1, len(table) + 1)))
        notes.append(
            f"{table.name} has no {section}.id, so ids are row numbers: keep the rows in this "
            "order."
        )
    else:
        ids = table.ids(keys.id, f"{section}.id")
    used = columns_in_use(settings, section)
    kept = {keys.id: ids} if keys.id else {}
    # A column that serves as both a label and a number is kept as text, which keeps both.
    for name, key, role in sorted(used, key=lambda use: use[2] not in ("label", "text")):
        for column, cells in _read_column(table, name, key, role).items():
            kept.setdefault(column, cells)
    if keys.latitude and keys.longitude and not table.faults:
        warnings += _check_places(table, keys.latitude, keys.longitude)
    if len(table) < 2:
        table.faults.append("It has only one unit. Check that it is the right file.")
    table.check()
    order = values.canonical_order(ids)
    frame = pd.DataFrame(kept, index=ids.index)
    clean = Table(frame, table.source, table.rows, section=section).take(order)
    return UnitTable(ids.iloc[order].reset_index(drop=True), clean, keys, notes, warnings)


def _read_column(table: Table, name: str, key: str, role: Role) -> dict[str, pd.Series]:
    if role == "condition":
        met = table.satisfies(name, key)
        if "=" not in name or table.matches(name):
            return {name: pd.Series(met * 1.0)}
        named = [column for column, _ in parse_conditions(name, key) if table.matches(column)]
        return {column: table.text(column, key) for column in named}
    if role in ("label", "text"):
        return {name: table.labels(name, key) if role == "label" else table.text(name, key)}
    if role == "covariate" and (column := table.column(name, key)) is not None:
        numbers, unreadable = table.try_numbers(column)
        text = values.as_text(column)
        # Mostly words: categories. Mostly numbers: a typing error, which is refused below.
        if unreadable.any() and text[unreadable].nunique() >= text[~np.isnan(numbers)].nunique():
            if text.nunique() > MOST_CATEGORIES:
                table.faults.append(
                    f"The covariate {name!r} has {text.nunique():,} different texts, such as "
                    f"{text[unreadable].iloc[0]!r}. Make it a number, or at most "
                    f"{MOST_CATEGORIES} categories."
                )
            return {name: text.mask(values.is_missing(text, table.reading.missing), "")}
    numbers = table.numbers(name, key, complete=role == "complete")
    if np.isnan(numbers).all() and not table.faults:
        table.faults.append(f"The column {name!r} ({key}) is empty. Fill it in, or leave it out.")
    return {name: pd.Series(numbers)}


def _check_places(table: Table, latitude: str, longitude: str) -> list[str]:
    north, east = table.numbers(latitude, ""), table.numbers(longitude, "")
    if (off := (np.abs(north) > 90) | (east < -180) | (east > 360)).any():
        table.faults.append(
            f"The columns {latitude!r} and {longitude!r} are not a place on earth in "
            f"{table.where(off)}, as with ({north[off][0]:g}, {east[off][0]:g}). Correct them, and "
            "check that the two are not swapped."
        )
    if (zero := (north == 0) & (east == 0)).any():
        return [
            f"{table.name}: the position is (0, 0) in {table.where(zero)}, which usually means "
            "that the GPS had no fix."
        ]
    return []
