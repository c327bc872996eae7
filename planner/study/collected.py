"""From the data as they came to what an analysis works on, whatever the periods and the sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.arrays import Bools, Floats, Ints, divide, first_of_each, indicator, renumber
from planner.errors import InputError
from planner.estimation.earlier import places_of
from planner.files.panels import Panel, plain_columns
from planner.files.table import Table, locate
from planner.keys.outcomes import NO_BASELINE, OutcomeKeys
from planner.keys.sample import SampleKeys
from planner.notices import notice
from planner.population.rounds import Rounds
from planner.study import fresh_samples, new_users
from planner.study.cross_section import places_of_people
from planner.study.endline import DataSource, Endline, open_data
from planner.study.period_data import open_panel, open_single, require_first_periods
from planner.study.period_rows import PeriodRows, has_values, periods_run, require_periods
from planner.study.randomization import Randomization
from planner.study.round_data import PooledEndline, RoundsEndline
from planner.study.sample import as_sampled, read_weights

EQUAL_WEIGHTS = 1e-9  # Of the largest: a difference that is rounding error.


class Collected(NamedTuple):
    randomization: Randomization  # With the sample that the data have.
    table: Table  # With a row for each of its units.
    endline: Endline


@dataclass(frozen=True, eq=False, kw_only=True)
class Wanted:
    outcomes: Sequence[OutcomeKeys]
    sample: SampleKeys
    period: str | None  # The column of periods.
    received: str | None = None
    by_subgroup: bool = False  # Whether an analysis file asks for any.
    listed_only: bool = False  # The test for spillover needs the listed units' own outcomes.

    @property
    def columns(self) -> list[str]:
        return [column for each in self.outcomes for column in each.columns]

    @property
    def absent_as_zero(self) -> bool:
        return any(each.absent == "zero" for each in self.outcomes)


def collect(randomization: Randomization, data: DataSource, wanted: Wanted) -> Collected:
    if new_users.follows_a_hash(randomization):
        randomization, data = _with_new_users(randomization, data, wanted)
    study = randomization.registration.study
    if (keys := study.settings.periods) is None:
        table = open_single(data, wanted.columns, study, wanted.period)
        return _one_row_each(randomization, table, wanted)
    others = [wanted.received] if wanted.received else []
    panel = open_panel(data, wanted.columns, study, wanted.period, others)
    wanted = replace(wanted, sample=fresh_samples.placed(panel, study, wanted.sample))
    fresh = keys.sample == "fresh" or wanted.sample.is_fresh
    _require_agreement(wanted, fresh=fresh)
    if fresh:
        panel = _without_the_unsampled(panel, wanted, len(study.listing.units.ids))
    rounds = study.population.rounds
    if wanted.sample.is_fresh:
        if rounds is None:
            return _seated(randomization, panel, wanted)
        return _unlisted_in_rounds(randomization, panel, wanted, rounds)
    rows = PeriodRows.of(panel, study.listing.units)
    if rounds is not None:
        return _in_rounds(randomization, rows, wanted, rounds)
    periods = study.population.require_periods()
    # Among a switchback's many short periods, one that is left blank is an outage: attrition.
    if keys.rollout == "switchback" and (run := periods_run(rows.panel, wanted.columns)):
        if run < periods.count:
            rows.panel.table.notes.append(
                notice("periods_not_yet_run", run=run, planned=periods.count)
            )
    else:
        run = require_first_periods(rows.panel, wanted.columns, periods.count)
    if fresh:
        people = np.bincount(rows.position, minlength=study.population.size) * 1.0
        place = fresh_samples.sampled_within(randomization.realization)
        randomization = _sampled_by_period(randomization, rows.panel, people, place)
        rows.panel.table.notes.append(notice("fresh_samples_analyzed", rows=len(rows.unit)))
    table = rows.unrolled()
    if wanted.absent_as_zero and run < periods.count:
        raise InputError(
            f"{table.source} ends with period {run} of {periods.count}, and an outcome takes a "
            "unit with no row as zero, which the periods still to come are not. Give every unit a "
            'row in the periods so far, and remove absent = "zero".'
        )
    return _one_row_each(randomization, table, wanted)


def _with_new_users(
    drawn: Randomization, data: DataSource, wanted: Wanted
) -> tuple[Randomization, Table]:
    if not isinstance(data, Table):
        data = open_data(data, wanted.columns, drawn.registration.study.listing.units)
    if wanted.sample.is_fresh or wanted.sample.replaces is not None:
        # Rows that name no listed unit are then the sample's, and no new users.
        return new_users.leaving_out(drawn, "sample"), data
    if new_users.analyzes_new_users(drawn):
        return new_users.with_users_of(drawn, data), data
    return drawn, new_users.without_rows_of_new(drawn, data)


def _one_row_each(randomization: Randomization, table: Table, wanted: Wanted) -> Collected:
    randomization, table = as_sampled(randomization, table, wanted.sample, wanted.columns)
    study = randomization.registration.study
    return Collected(randomization, table, Endline(table, wanted.columns, study))


def _require_agreement(wanted: Wanted, *, fresh: bool) -> None:
    sample = wanted.sample
    if wanted.listed_only and sample.is_fresh:
        raise InputError(
            "The test for spillover needs outcomes of the listed units, and these people were not "
            "listed. Estimate an effect with `planner analyze` instead."
        )
    if sample.replaces is not None:
        raise InputError(
            "sample.replaces is for a study of one period. Give each reserve's rows the id of the "
            "unit that it replaced, or leave them out."
        )
    if fresh and (wanted.absent_as_zero or sample.reserves or sample.measured):
        raise InputError(
            'In fresh samples, the data\'s rows are the sample. So absent = "zero", '
            "sample.reserves and sample.measured do not apply. Remove them."
        )


def _without_the_unsampled(panel: Panel, wanted: Wanted, listed: int) -> Panel:
    """Where everyone has a cell in every period, a blank one is no sign of a refusal to answer."""
    is_grid = panel.column is None or bool((np.bincount(panel.period) == listed).all())
    answered: Bools = np.any([has_values(panel, name) for name in wanted.columns], axis=0)
    if not is_grid or answered.all() or not answered.any():
        return panel
    blank = int((~answered).sum())
    panel.table.notes.append(notice("blanks_not_sampled", table=panel.table.name, cells=blank))
    return panel.take(answered)


def _sampled_by_period(
    randomization: Randomization, panel: Panel, people: Floats, place: Ints
) -> Randomization:
    realization, experiment = randomization.realization, randomization.realization.experiment
    period = experiment.population.require_periods().period
    cell = renumber(experiment.home * (period.max() + 1) + period)
    due = np.bincount(cell, experiment.frame & (period <= panel.period.max())) > 0
    fresh_samples.warn_of_empty_clusters(panel.table, experiment, due, np.bincount(cell, people))
    weights = fresh_samples.standing_for_all(realization, people, place, period)
    return fresh_samples.with_sampling(randomization, weights)


def _seated(randomization: Randomization, panel: Panel, wanted: Wanted) -> Collected:
    """Analyze people who were not listed, under a rollout that changes treatment."""
    study, sample = randomization.registration.study, wanted.sample
    by_subgroup = wanted.by_subgroup or any(each.subgroup for each in study.settings.effects)
    if sample.cluster is None or sample.weights or wanted.received or by_subgroup:
        raise InputError(
            "When treatment changes between periods, people who were not listed are placed by "
            "sample.cluster alone, with no coordinates, weights, subgroups or --received. Remove "
            "those, or list the people and give their ids."
        )
    require_first_periods(panel, wanted.columns, study.population.require_periods().count)
    seating = fresh_samples.Seating.of(randomization, panel, sample.cluster, wanted.columns)
    people = np.bincount(seating.seat, minlength=study.population.size) * 1.0
    randomization = _sampled_by_period(randomization, panel, people, seating.place)
    rows, first = seating.rows, first_of_each(seating.seat)
    ids = study.units.ids.iloc[seating.seat[first]].array
    table = replace(rows.take(first), frame=pd.DataFrame({"id": ids}))
    rows.notes.append(notice("people_seated", people=len(rows), seats=len(first)))
    endline = PooledEndline(table, wanted.columns, study, rows, seating.seat)
    return Collected(randomization, table, endline)


def _require_rounds(panel: Panel, wanted: Wanted, rounds: Rounds) -> None:
    fewer = " A trial with fewer rounds needs a study that states its design and that `count`."
    unadjusted = ' If the outcome was not measured then, give it baseline = "none" in [[outcomes]].'
    for outcome in wanted.outcomes:
        for name in outcome.columns:
            require_periods(panel, name, range(rounds.before, rounds.count), fewer)
            if outcome.baseline != NO_BASELINE:
                require_periods(panel, name, range(rounds.before), unadjusted)
    note = notice("rounds_averaged", before=rounds.before, after=rounds.after, fresh=rounds.fresh)
    panel.table.notes.append(note)


def _in_rounds(
    randomization: Randomization, rows: PeriodRows, wanted: Wanted, rounds: Rounds
) -> Collected:
    study, panel = randomization.registration.study, rows.panel
    _require_rounds(panel, wanted, rounds)
    later = panel.period >= rounds.before
    weights: Floats | float = 1.0
    by_unit: dict[str, Floats] = {}
    if rounds.fresh:
        weights = _weights_by_round(randomization, rows, rounds)
        randomization = fresh_samples.with_sampling(randomization, weights.mean(axis=1))
        if (column := wanted.sample.weights) is not None:
            weights = _stated_by_round(rows, rounds, column, wanted.columns)
            by_unit[column] = weights.mean(axis=1)
        weights[~weights.any(axis=1)] = 1  # Those outside the frame keep values, to be reported.
        panel.table.notes.append(notice("fresh_samples_analyzed", rows=len(rows.unit)))
    for key in ("weights", "measured"):
        if (column := getattr(wanted.sample, key)) is not None and not rounds.fresh:
            rows.require_constant(column, f"sample.{key}")
    table = rows.first_rows(later if rounds.fresh else np.ones(len(later), bool))
    # Who answered after treatment decides who counts as a reserve, or needs a weight.
    for name in plain_columns(panel.table, wanted.columns):
        by_unit[name] = rows.means(name, later)
    present = np.unique(rows.unit[later] if rounds.fresh else rows.unit)
    table = table.with_columns({name: values[present] for name, values in by_unit.items()})
    randomization, table = as_sampled(randomization, table, wanted.sample, wanted.columns)
    endline = RoundsEndline(table, wanted.columns, study, panel, rows.unit, weights=weights)
    return Collected(randomization, table, endline)


def _weights_by_round(randomization: Randomization, rows: PeriodRows, rounds: Rounds) -> Floats:
    """Give units x later rounds. Each round's sample stands for the whole listing."""
    realization, experiment = randomization.realization, randomization.realization.experiment
    size, home = experiment.population.size, experiment.home
    people = np.bincount(rows.position, minlength=size * rounds.count).reshape(-1, size) * 1.0
    people = people[rounds.before :]
    by_cluster = indicator(home) @ people.T
    due = np.broadcast_to((np.bincount(home, experiment.frame) > 0)[:, None], by_cluster.shape)
    fresh_samples.warn_of_empty_clusters(rows.panel.table, experiment, due, by_cluster)
    place, together = fresh_samples.sampled_within(realization), np.zeros(size, np.int64)
    return np.column_stack(
        [fresh_samples.standing_for_all(realization, each, place, together) for each in people]
    )


def _stated_by_round(
    rows: PeriodRows, rounds: Rounds, column: str, outcomes: Sequence[str]
) -> Floats:
    """Give the user's weights as units x later rounds, so scaled that the rounds count equally."""
    later = rows.panel.period >= rounds.before
    stated = read_weights(rows.panel.table.take(later), column, outcomes)
    weights = np.zeros((len(rows.listing.ids), rounds.after))
    weights[rows.unit[later], rows.panel.period[later] - rounds.before] = np.nan_to_num(stated)
    return divide(weights, weights.sum(axis=0))


def _unlisted_in_rounds(
    randomization: Randomization, panel: Panel, wanted: Wanted, rounds: Rounds
) -> Collected:
    """The people of the later rounds are one cross-section, in which the rounds count equally."""
    plan, listed = randomization.registration, randomization.realization.experiment
    _require_rounds(panel, wanted, replace(rounds, fresh=True))
    panel, id_column = fresh_samples.with_own_ids(panel, plan.study)
    place = places_of_people(plan, panel.table, wanted.sample)
    later = panel.table.take(panel.period >= rounds.before)
    randomization, table = as_sampled(randomization, later, wanted.sample, wanted.columns)
    study = randomization.registration.study
    unit = locate(panel.table.text(id_column, id_column), study.units.ids).astype(np.int64)
    row_of = np.flatnonzero(unit >= 0)[np.argsort(unit[unit >= 0])]
    round_of = panel.period[row_of] - rounds.before
    weights = randomization.realization.experiment.survey.weights
    listed_place = places_of(listed)
    if weights is None and rounds.fresh and listed_place is not None:
        # The plan is about the listed clusters at their sizes, however many were sampled in each.
        sizes = np.bincount(listed_place, listed.enrolled)
        people = np.zeros((len(sizes), rounds.after))
        np.add.at(people, (place[row_of], round_of), 1)
        due = np.broadcast_to(sizes[:, None] > 0, people.shape)
        fresh_samples.warn_of_empty_clusters(panel.table, listed, due, people)
        weights = divide(sizes[:, None], people)[place[row_of], round_of]
        panel.table.notes.append(notice("fresh_samples_analyzed", rows=len(panel.table)))
    totals = np.bincount(round_of, weights)
    evenly = divide(totals.mean(), totals)[round_of] * (1.0 if weights is None else weights)
    if np.ptp(evenly) > EQUAL_WEIGHTS * evenly.max():
        randomization = fresh_samples.with_weights(randomization, evenly)
    endline = RoundsEndline(table, wanted.columns, study, panel, unit, place=place)
    return Collected(randomization, table, endline)
