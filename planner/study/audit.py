"""Redo the draw from a schedule's own seed, and compare the two cell by cell."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from planner.arrays import Bools, Ints
from planner.designs.assignments import TWO_DECIMALS
from planner.designs.hashed import NEW
from planner.files import values
from planner.files.table import Table, locate
from planner.notices import Notice, notice
from planner.records.results import Difference
from planner.study import new_users
from planner.study.randomization import Randomization, draw_officially, one_line
from planner.study.registration import Registration
from planner.study.schedule_tables import SEED_PREFIX, schedule_table

LABELS = ("arm", "treatment", "cluster", "region", "stratum")
# The labels and probabilities are the plan's to know; only these must be intact for an analysis.
ASSIGNMENT = ("id", "treated", "treatment", "arm", "region_share", "saturation", "start")
SHOWN_ROUNDED = (
    "region_share",
    "saturation",
    "probability",
    "probability_in_arm",
    "probability_as_assigned",
)
SINGLE_PRECISION = 1e-6  # A smaller gap is the file's format, and not worth a warning.


@dataclass
class Audit:
    seed: str | None = None
    redone: Randomization | None = None  # None: the draw could not be redone.
    problems: list[Notice] = field(default_factory=list)
    differences: list[Difference] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.problems and not self.differences

    @property
    def assignment_differences(self) -> list[Difference]:
        return [
            each
            for each in self.differences
            if each.column in ASSIGNMENT or each.column.startswith("treated_")
        ]

    def reasons_to_refuse(self) -> list[Notice]:
        changed = self.assignment_differences
        if not changed:
            return self.problems
        return [*self.problems, notice("assignment_changed", cells=len(changed), first=changed[0])]


def audit_schedule(
    registration: Registration, table: Table, given_seed: str | int | None = None
) -> Audit:
    audit = Audit()
    theirs = _only_value(audit, table, "fingerprint")
    ours = registration.record.fingerprint
    seed = _only_value(audit, table, "seed")
    audit.seed = None if seed is None else seed.removeprefix(SEED_PREFIX)
    history = registration.declaration.history
    if history is not None and theirs in history.fingerprints[:-1]:
        number = history.fingerprints.index(theirs) + 1
        audit.problems.append(notice("schedule_before_amendment", number=number))
    elif theirs is not None and theirs != ours:
        audit.problems.append(notice("schedule_of_another_plan", theirs=theirs, ours=ours))
    elif audit.seed == "":
        audit.problems.append(notice("seed_blank"))
    elif given_seed is not None and audit.seed not in (None, given := one_line(given_seed)):
        audit.problems.append(notice("seed_not_as_given", theirs=audit.seed, given=given))
    elif history is not None and audit.seed not in (None, history.seed):
        audit.problems.append(notice("seed_not_the_amended", theirs=audit.seed, ours=history.seed))
    elif audit.seed is not None:
        audit.redone = _with_its_new_users(draw_officially(registration, audit.seed), table)
        _compare(audit, schedule_table(audit.redone), table)
    return audit


def _with_its_new_users(drawn: Randomization, table: Table) -> Randomization:
    """A schedule that was saved with new users says so in their stratum."""
    if not (new_users.analyzes_new_users(drawn) and table.matches("stratum")):
        return drawn
    marked = table.take(values.mask(table.text("stratum", "the schedule") == NEW))
    unlisted, _ = new_users.unlisted_in(marked, drawn.registration.study.listing.units)
    return new_users.with_new_users(drawn, unlisted, from_data=False)


def _only_value(audit: Audit, table: Table, column: str) -> str | None:
    """Read a column that should hold one value; if it holds several, the most common."""
    if not table.matches(column):
        audit.problems.append(notice("draw_column_missing", column=column))
        return None
    text = table.text(column, column)
    if (text != text.iloc[0]).any():
        audit.problems.append(notice("draw_column_varies", column=column))
        return str(text.mode().iloc[0])
    return str(text.iloc[0])


def _compare(audit: Audit, expected: pd.DataFrame, table: Table) -> None:
    ids = table.text("id", "the schedule")
    table.check()
    position = _match_rows(audit, table, ids, values.as_text(expected["id"]))
    matched = position >= 0
    table = table.take(matched)
    expected = expected.iloc[position[matched]]
    matched_ids = ids[matched].tolist()
    for name in expected.columns.drop(["id", "seed", "fingerprint"]):
        column = table.column(name, "the schedule") if table.matches(name) else None
        if column is None:
            audit.problems.append(notice("schedule_column_missing", column=name))
            continue
        if name in LABELS:
            differs = _labels_differ(audit, name, column, expected[name])
        else:
            differs = _numbers_differ(audit, name, table, column, expected[name])
        audit.differences += [
            Difference(
                row=int(table.rows[row]),
                id=matched_ids[row],
                column=name,
                expected=str(expected[name].iloc[row]).replace("<NA>", "blank"),
                found=str(column.iloc[row]),
            )
            for row in np.flatnonzero(differs)
        ]


def _match_rows(audit: Audit, table: Table, ids: pd.Series, expected: pd.Series) -> Ints:
    """Give each row's place in the redone schedule, or -1 for an unknown or repeated id."""
    position = locate(ids, expected).astype(np.int64)
    position[ids.duplicated().to_numpy()] = -1
    extra = position < 0
    absent = ~np.isin(np.arange(len(expected)), position)
    if extra.any() and (cause := values.likely_cause(ids[extra], expected[absent])):
        audit.problems.append(notice("schedule_ids_changed", count=int(extra.sum()), cause=cause))
    audit.differences += [
        Difference(
            row=int(row), id=each, column="id", expected="no such row", found="unknown or repeated"
        )
        for row, each in zip(table.rows[extra], ids[extra], strict=True)
    ]
    audit.differences += [
        Difference(row=None, id=each, column="id", expected="a row", found="missing")
        for each in expected[absent]
    ]
    return position


def _labels_differ(audit: Audit, name: str, column: pd.Series, expected: pd.Series) -> Bools:
    given = values.as_text(column)
    due = values.as_text(expected.reset_index(drop=True))
    differs: Bools = (given != due).to_numpy(bool)
    if differs.any() and (cause := values.likely_cause(given[differs], due)):
        audit.problems.append(notice("schedule_labels_changed", column=name, cause=cause))
    return differs


def _numbers_differ(
    audit: Audit, name: str, table: Table, column: pd.Series, expected: pd.Series
) -> Bools:
    due = expected.to_numpy(float, na_value=np.nan)
    found, is_word = table.try_numbers(column)
    gap = np.where(np.isnan(due) & np.isnan(found) & ~is_word, 0, np.abs(found - due))
    agrees: Bools = gap <= (TWO_DECIMALS if name in SHOWN_ROUNDED else 0)
    if (gap[agrees] > SINGLE_PRECISION).any():
        audit.warnings.append(notice("schedule_column_rounded", column=name))
    return ~agrees
