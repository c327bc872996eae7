"""An outcome's values as its keys define them, with a note on each thing that was done."""

from dataclasses import replace

import numpy as np

from planner.analysis import derived
from planner.analysis.observed import Observed
from planner.analysis.trial import Realization
from planner.analysis.triggers import Trigger
from planner.errors import InputError
from planner.keys.outcomes import REVERSED, OutcomeKeys
from planner.notices import Notice, notice
from planner.study.endline import Endline


def trigger_of(outcome: OutcomeKeys, endline: Endline, realization: Realization) -> Trigger | None:
    """A unit has met it if its column is above zero, so a count of events will do."""
    if outcome.trigger is None:
        return None
    zero = outcome.absent == "zero"
    column = endline.observed(outcome.trigger, realization, absent_is_zero=zero)
    if zero:
        column = derived.absent_as_zero(column)
    if column.is_ratio or (column.seen_values < 0).any() or not column.seen_values.any():
        raise InputError(
            f"The trigger of {outcome.name!r} is {outcome.trigger!r}. It must be one column that "
            "is above 0 for those who met it, and 0 for the others. Check that some did."
        )
    return Trigger(name=outcome.trigger, met=np.sign(column.values[0]))


def values_of(
    outcome: OutcomeKeys, endline: Endline, realization: Realization, trigger: Trigger | None
) -> tuple[Observed, list[Notice]]:
    parts = []
    notes = []
    for name in outcome.columns:
        column = endline.observed(name, realization, absent_is_zero=outcome.absent == "zero")
        part, about_part = _cleaned(outcome, column, trigger)
        parts.append(part if trigger is None else trigger.narrowed(part))
        notes += about_part
    if not outcome.index:
        return replace(parts[0], name=outcome.name), notes
    signs = [-1.0 if part.startswith(REVERSED) else 1.0 for part in outcome.index]
    notes.append(notice("outcome_is_index", outcome=outcome.name, parts=outcome.index))
    return derived.summary_index(outcome.name, parts, signs), notes


def _cleaned(
    outcome: OutcomeKeys, column: Observed, trigger: Trigger | None
) -> tuple[Observed, list[Notice]]:
    """Fill in the absent rows, and then pull in the outliers."""
    notes = []
    if outcome.absent == "zero":
        with_zeros = derived.absent_as_zero(column)
        units = int(with_zeros.seen.sum() - column.seen.sum())
        notes.append(notice("absent_taken_as_zero", column=column.name, units=units))
        column = with_zeros
    if trigger is not None:
        column = column.only(trigger.met == 1)
    limits = outcome.clip
    if outcome.winsorize is not None:
        limits = derived.quantiles(column, outcome.winsorize)
    if limits is None:
        return column, notes
    clipped = derived.clipped(column, limits)
    units = int((clipped.seen_values != column.seen_values).sum())
    notes.append(notice("outliers_pulled_in", column=column.name, units=units, limits=limits))
    return clipped, notes
