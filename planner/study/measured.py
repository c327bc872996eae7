"""Who was to be measured, as a column `measured` says it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from planner.analysis.trial import Realization
from planner.arrays import Bools
from planner.designs.assignments import Assignments
from planner.designs.experiment import Experiment
from planner.errors import InputError
from planner.estimation.missing import among_respondents
from planner.files.reader import read_table
from planner.files.table import Table
from planner.notices import Notice, notice
from planner.study.ids import match_ids
from planner.study.resolved import ResolvedStudy

COLUMN = "measured"
SURVEY_FILE = "survey.csv"


def honoring_schedule(
    realization: Realization, study: ResolvedStudy, schedule: Table
) -> tuple[Realization, list[Notice]]:
    """Take the sample from the schedule or, in a bipartite study, from the survey's file by it."""
    table = _survey_beside(schedule) if study.population.network.bipartite else schedule
    column = None
    if table is not None and len(table.matches(COLUMN)) == 1:
        column = table.column(COLUMN, "the sample")
    if table is None or column is None:
        return realization, []
    numbers, words = table.peek_numbers(column)
    if words.any() or not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all() or 1 not in numbers:
        return realization, [notice("measured_is_no_sample", table=table.name)]
    measured = np.zeros(study.population.size, bool)
    unit = match_ids(table, study.units, complete=False)
    measured[unit[(numbers == 1) & (unit >= 0)]] = True
    return honoring(realization, measured, table)


def _survey_beside(schedule: Table) -> Table | None:
    path = Path(schedule.source)
    if not (path.is_file() and path.with_name(SURVEY_FILE).is_file()):
        return None
    try:
        table = read_table(path.with_name(SURVEY_FILE))
    except InputError:
        return None  # It is some other file of that name.
    return table if all(table.matches(name) for name in ("id", COLUMN, "focal")) else None


def honoring(
    realization: Realization, measured: Bools, table: Table
) -> tuple[Realization, list[Notice]]:
    """Make these units the sample, and say how it departs from the plan's."""
    experiment, draw = realization.experiment, realization.draw
    warnings = []
    outside = measured & ~experiment.frame
    # A column of ones says no more than that a row exists.
    if outside.any() and not measured.all():
        warnings.append(
            notice("measured_outside_frame", table=table.name, units=int(outside.sum()))
        )
    measured = measured & experiment.frame
    if not measured.any():
        raise InputError(
            f"{table.source} marks as measured no unit that the plan's effects are about. Correct "
            "that column."
        )
    is_known = draw.sampling is not None or not experiment.survey.is_sample
    if is_known and (measured == realization.measured).all():
        return realization, warnings
    if is_known or not _is_as_designed(experiment, draw, measured):
        planned = experiment.survey_cells(draw).sampled.sum()
        warnings.append(
            notice(
                "sample_not_as_planned",
                table=table.name,
                units=int(measured.sum()),
                planned=int(realization.measured.sum() if is_known else planned),
            )
        )
    return replace(realization, draw=measuring(experiment, draw, measured)), warnings


def _is_as_designed(experiment: Experiment, draw: Assignments, measured: Bools) -> bool:
    cells = experiment.survey_cells(draw)
    counts = np.bincount(cells.cell[0, measured], minlength=cells.sampled.shape[1])
    return bool((counts == cells.sampled[0]).all())


def measuring(experiment: Experiment, draw: Assignments, measured: Bools) -> Assignments:
    """Let these units stand for their cells, or without a survey for their arm and treatment."""
    if not experiment.survey.is_sample:
        return among_respondents(experiment, replace(draw, sampling=None), measured[None])
    if draw.sampling is not None:  # The withdrawn keep their places in the sample.
        measured = measured | (experiment.withdrawn & (draw.sampling[0] > 0))
    return experiment.measuring(draw, measured[None])
