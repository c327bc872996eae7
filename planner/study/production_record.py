"""Check production's own record of assignments, row by row, against the plan and its seed.

Unlike a schedule, such a record may repeat users, lack some, and have new ones.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from planner.arrays import Bools, Ints, first_of_each, renumber
from planner.designs.assignments import Conditions
from planner.errors import InputError
from planner.files import values
from planner.files.panels import PERIOD
from planner.files.table import Table, locate
from planner.notices import Notice, notice
from planner.records.results import Difference
from planner.study import new_users
from planner.study.audit import Audit
from planner.study.ids import id_column_of
from planner.study.new_users import first_few
from planner.study.period_tables import START
from planner.study.randomization import Randomization, draw_officially, one_line
from planner.study.registration import Registration
from planner.study.schedule_tables import SEED_PREFIX
from planner.study.timeline import conditions_of
from planner.study.treatment_columns import TREATMENT, read_conditions

# Of the rows on which an unrelated draw would differ. Beyond it, the record is nearer to such a
# draw than to this one, and an analysis by the rule would be of another experiment.
MOST_DEPARTING = 0.5


def is_record(plan: Registration, table: Table, seed: str | int | None) -> bool:
    """Tell a record from a schedule, or from an assignment that was made elsewhere."""
    if table.matches("probability") or table.matches(START):
        return False
    if seed is not None:
        return True
    has_seed = bool(table.matches("seed"))
    return has_seed and (plan.study.settings.design.hashed or not table.matches("fingerprint"))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rows:
    table: Table
    ids: pd.Series
    user: Ints  # Numbers the distinct ids.
    step: Ints  # The period or wave, from 0.
    found: Conditions
    expected: Conditions
    by_rule: Bools  # The user is in the experiment.

    @property
    def departs(self) -> Bools:
        return np.not_equal(self.found, self.expected)


def audit_record(
    plan: Registration, table: Table, seed: str | int | None, treated: str = "treated"
) -> Audit:
    """Rows that depart are problems, but leave a draw to analyze: the one that the rule gives."""
    audit = Audit(seed=_seed_of(table, seed))
    audit.problems += _other_plans(plan, table)
    if audit.problems:
        return audit
    drawn = draw_officially(plan, audit.seed or "")
    units = plan.study.listing.treatment_units
    rows = _read(drawn, table, treated)
    unlisted, absent = new_users.unlisted_in(table, units)
    cause = values.likely_cause(unlisted, absent) if len(unlisted) else None
    if cause is not None or len(absent) == len(units.ids):
        first = first_few(unlisted)
        audit.problems.append(notice("record_ids_wrong", ids=len(unlisted), first=first, why=cause))
        return audit
    if _is_unrelated(rows):
        departing = int(rows.departs.sum())
        audit.problems.append(notice("record_of_another_draw", rows=departing, among=len(table)))
        return audit
    audit.problems += _departures(rows)
    audit.differences += _differences(rows, plan.study.settings.conditions)
    audit.warnings += new_users.lookalike_warnings(table, unlisted, absent)
    if len(absent):
        audit.warnings.append(notice("listed_not_in_record", table=table.name, users=len(absent)))
    if len(unlisted) and not new_users.follows_a_hash(drawn):
        first = first_few(unlisted)
        audit.warnings.append(
            notice("record_has_unlisted", table=table.name, users=len(unlisted), first=first)
        )
    audit.redone = replace(drawn, about_record=(*audit.problems, *audit.warnings))
    if new_users.follows_a_hash(drawn):
        audit.redone = new_users.with_new_users(audit.redone, unlisted, from_data=False)
        audit.warnings += audit.redone.about_new_users
    return audit


def _seed_of(table: Table, given: str | int | None) -> str:
    seeds = set() if given is None else {one_line(given)}
    if table.matches("seed"):
        stated = table.text("seed", "the draw's seed").drop_duplicates()
        seeds |= {each.removeprefix(SEED_PREFIX) for each in stated if each}
    if len(seeds) > 1:
        one, other, *_ = sorted(seeds)
        raise InputError(
            f"{table.source} goes with more than one seed, such as {one!r} and {other!r}. Keep "
            "the rows of one experiment, and give its seed."
        )
    if not seeds:
        raise InputError(f"{table.source}: the column 'seed' is blank. Fill it in, in any row.")
    return seeds.pop()


def _other_plans(plan: Registration, table: Table) -> list[Notice]:
    if not table.matches("fingerprint"):
        return []
    ours, history = plan.record.fingerprint, plan.declaration.history
    theirs = set(table.text("fingerprint", "the plan").unique()) - {"", ours}
    theirs -= set(history.fingerprints if history else ())
    return [notice("schedule_of_another_plan", theirs=each, ours=ours) for each in sorted(theirs)]


def _read(drawn: Randomization, table: Table, treated: str) -> _Rows:
    study = drawn.registration.study
    units = study.listing.treatment_units
    column = id_column_of(table, units) or units.keys.id or "id"
    ids = table.text(column, "the users' id")
    if (blank := values.mask(ids == "")).any():
        table.faults.append(f"The column {column!r} is blank in {table.where(blank)}. Fill it in.")
    if treated == "treated" and table.matches(TREATMENT) and not table.matches(treated):
        treated = TREATMENT
    found = read_conditions(table, treated, study.settings.conditions)
    table.check()
    user = np.asarray(pd.factorize(ids)[0], np.int64)
    by_step = conditions_of(drawn, ids.iloc[first_of_each(user)])
    step = _steps(table, len(by_step), required=study.population.periods is not None)
    return _Rows(
        table=table,
        ids=ids,
        user=user,
        step=step,
        found=found,
        expected=by_step[step, user],
        by_rule=(locate(ids, units.ids) >= 0) | new_users.follows_a_hash(drawn),
    )


def _steps(table: Table, count: int, *, required: bool) -> Ints:
    """A record that names no period or wave is taken to be of the last."""
    if count == 1 or not (required or table.matches(PERIOD)):
        return np.full(len(table), count - 1)
    if not table.matches(PERIOD):
        raise InputError(
            f"{table.source} does not say when each row was assigned, and this plan's treatment "
            f"changes. Add a column {PERIOD!r}, from 1 to {count}, as assignment.sql gives it."
        )
    period = table.numbers(PERIOD, "the period", complete=True)
    table.check()
    if (unknown := ~np.isin(period, np.arange(count) + 1)).any():
        raise InputError(
            f"{table.source}: the column {PERIOD!r} is no period from 1 to {count} in "
            f"{table.where(unknown)}. Correct those rows, or leave them out."
        )
    return period.astype(np.int64) - 1


def _is_unrelated(rows: _Rows) -> bool:
    """Set the departures against those of the same assignments, shuffled within each step."""
    step, found, expected = (each[rows.by_rule] for each in (rows.step, rows.found, rows.expected))
    conditions = int(max(found.max(), expected.max())) + 1
    cells = (int(step.max()) + 1) * conditions
    given, due = (np.bincount(step * conditions + it, minlength=cells) for it in (found, expected))
    in_step = np.maximum(np.bincount(step), 1).repeat(conditions)
    by_chance = len(step) - (given * (due / in_step)).sum()
    return bool((found != expected).sum() > MOST_DEPARTING * by_chance + 1e-9)


def _departures(rows: _Rows) -> list[Notice]:
    departs, table = rows.departs, rows.table
    if not departs.any():
        return []
    problems = [
        notice(
            "record_departs",
            table=table.name,
            rows=int(departs.sum()),
            among=len(table),
            users=len(np.unique(rows.user[departs])),
            first=first_few(rows.ids[departs]),
        )
    ]
    at_once = renumber(rows.user * (int(rows.step.max()) + 1) + rows.step)
    in_both = rows.found != rows.found[first_of_each(at_once)][at_once]
    if in_both.any():
        users, first = len(np.unique(rows.user[in_both])), first_few(rows.ids[in_both])
        problems.append(notice("record_in_both_arms", table=table.name, users=users, first=first))
    return problems


def _differences(rows: _Rows, conditions: tuple[str, ...]) -> list[Difference]:
    departs = rows.departs
    names = conditions or ("0", "1")
    cells = zip(
        rows.table.rows[departs].tolist(),
        rows.ids[departs],
        rows.expected[departs],
        rows.found[departs],
        strict=True,
    )
    column = TREATMENT if conditions else "treated"
    return [
        Difference(row=row, id=user, column=column, expected=names[due], found=names[found])
        for row, user, due, found in cells
    ]
