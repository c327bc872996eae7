"""Reserves who were measured in place of units of the sample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from planner.analysis.fieldwork import counts_by_group
from planner.analysis.trial import Realization
from planner.arrays import Bools, Ints
from planner.designs.counting import ranks_within
from planner.files import values
from planner.files.table import Table, locate
from planner.notices import Notice, notice
from planner.study.ids import id_column_of
from planner.study.measured import measuring
from planner.study.randomization import Randomization

KEY = "sample.replaces"


def with_listed_reserves(randomization: Randomization, answered: Bools) -> Randomization:
    """Each unit beyond the sample that has an outcome replaces one of its cell that has none."""
    realization = randomization.realization
    experiment, sample = realization.experiment, realization.measured
    reserves = answered & experiment.frame & ~sample
    if not reserves.any():
        return randomization
    cell = _cluster_and_treatment(realization)
    if experiment.survey.is_sample:
        cell = experiment.survey_cells(realization.draw).cell[0]
    # Those of one cell have one weight, so it does not matter which of them were replaced.
    silent_in = np.where(sample & ~answered, cell + 1, 0)
    place = ranks_within(silent_in, np.linspace(0, 1, len(cell), endpoint=False)[None])[0]
    called = np.bincount(cell[reserves] + 1, minlength=cell.max() + 2)
    replaced = place < called[silent_in]
    randomization = replace(randomization, reserves=reserves)
    return _exchanged(randomization, reserves, replaced, [_told(realization, reserves)])


def with_replacements(
    randomization: Randomization, table: Table, column: str, answered: Bools
) -> tuple[Randomization, Table]:
    """`column` names the unit that each reserve replaced, and `answered` goes by row.

    A reserve whom the plan could have measured is analyzed as itself. Any other takes the place of
    the unit that it replaced: its cluster, assignment, ties and covariates.
    """
    realization = randomization.realization
    experiment, units = realization.experiment, randomization.registration.study.units
    id_column = id_column_of(table, units) or "id"
    ids, named = table.ids(id_column, "the units' id"), table.text(column, KEY)
    table.check()
    unit, other = locate(ids, units.ids), locate(named, units.ids)
    is_reserve = answered & ((other >= 0) | ~values.is_missing(named, table.reading.missing))
    is_reserve &= values.mask(named != ids)
    as_itself = is_reserve & (unit >= 0) & experiment.frame[unit]
    stands_in = is_reserve & ~as_itself
    unknown = is_reserve & (other < 0)
    if unknown.any() and (cause := values.likely_cause(named[unknown], units.ids)):
        table.faults.append(
            f"The column {column!r} ({KEY}) has ids such as {named[unknown].iloc[0]!r}. It looks "
            f"as if {cause}. Save them as text."
        )
        table.check()
    _require_replaced(realization, table, column, is_reserve, other, np.isin(other, unit[answered]))
    _require_free(realization, table, as_itself, stands_in, unit, other)
    table.check()
    if not is_reserve.any():
        table.notes.append(notice("no_one_replaced", column=column))
        return randomization, table

    def marked(positions: Ints) -> Bools:
        return np.isin(np.arange(len(units.ids)), positions)

    in_place = marked(np.where(as_itself, unit, other)[is_reserve])
    warnings = [_told(realization, in_place)]
    if stands_in.any():
        warnings.append(notice("unlisted_reserves", units=int(stands_in.sum())))
    reserves, replaced = marked(unit[as_itself]), marked(other[as_itself])
    blank = np.isin(unit, other[stands_in])  # The rows of the replaced have no outcome.
    table = _with_ids(table, id_column, ids.mask(stands_in, named)).take(~blank)
    pairs = tuple(zip(ids[stands_in], named[stands_in], strict=True))
    randomization = replace(randomization, reserves=in_place, stand_ins=pairs)
    return _exchanged(randomization, reserves, replaced, warnings), table


def as_replaced(table: Table, randomization: Randomization) -> Table:
    """In another table too, put each unlisted reserve's row in place of the replaced unit's."""
    place_of = dict(randomization.stand_ins)
    if not place_of:
        return table
    column = id_column_of(table, randomization.registration.study.units) or "id"
    ids = table.ids(column, "the units' id")
    table.check()
    moved = values.as_text(ids.map(place_of).fillna(ids))
    return _with_ids(table, column, moved).take(~values.mask(ids.isin(place_of.values())))


def _require_replaced(
    realization: Realization, table: Table, column: str, rows: Bools, other: Ints, answered: Bools
) -> None:
    """`other` is the unit that each row names, and `answered` whether that has an outcome."""
    known = rows & (other >= 0)
    repeated = pd.Series(np.where(known, other, -1)).duplicated(keep=False).to_numpy()
    faults = {
        "a unit that is not in the plan": rows & ~known,
        "a unit that was not to be measured": known & ~realization.measured[other],
        "a unit that has an outcome of its own": known & answered,
        "the same unit more than once": known & repeated,
    }
    table.faults += [
        f"The column {column!r} ({KEY}) names {what}, in {table.where(faulty)}. Give the id of the "
        "sampled unit that each reserve replaced, and leave it blank for the others."
        for what, faulty in faults.items()
        if faulty.any()
    ]


def _require_free(
    realization: Realization,
    table: Table,
    as_itself: Bools,
    stands_in: Bools,
    unit: Ints,
    other: Ints,
) -> None:
    experiment, draw = realization.experiment, realization.draw
    sample_known = draw.sampling is not None or not experiment.survey.is_sample
    in_sample = as_itself & realization.measured[unit] & sample_known
    if in_sample.any():
        table.faults.append(
            f"The unit in {table.where(in_sample)} was to be measured anyway, so it cannot replace "
            f"another. Leave {KEY}'s column blank there."
        )
    place = _cluster_and_treatment(realization)
    unlike = stands_in & (unit >= 0) & (other >= 0) & (place[unit] != place[other])
    if unlike.any():
        table.faults.append(
            f"The reserve in {table.where(unlike)} is outside what the plan measures, and has "
            "another cluster or treatment than the unit that it replaced, so it cannot stand for "
            f"it. Leave {KEY}'s column blank there."
        )


def _cluster_and_treatment(realization: Realization) -> Ints:
    """Number the sets of units that can stand for one another."""
    experiment = realization.experiment
    return 2 * experiment.home + experiment.population.own_treatment(realization.draw.treated[0])


def _with_ids(table: Table, column: str, ids: pd.Series) -> Table:
    name = str(table.frame.columns[table.matches(column)[0]])
    return replace(table, frame=table.frame.assign(**{name: ids}))


def _told(realization: Realization, reserves: Bools) -> Notice:
    counts = counts_by_group(realization.experiment, realization.draw, reserves)
    return notice("reserves_analyzed", counts=counts)


def _exchanged(
    randomization: Randomization, reserves: Bools, replaced: Bools, warnings: list[Notice]
) -> Randomization:
    realization = randomization.realization
    # A sample that is not known is recovered from the outcomes, with the reserves in it.
    if reserves.any() and realization.draw.sampling is not None:
        measured = (realization.measured | reserves) & ~replaced
        draw = measuring(realization.experiment, realization.draw, measured)
        realization = replace(realization, draw=draw)
    about_sample = (*randomization.about_sample, *warnings)
    return replace(randomization, realization=realization, about_sample=about_sample)
