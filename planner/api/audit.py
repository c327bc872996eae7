"""The verbs `verify` and `load_schedule`: redo the draw, and compare."""

from os import PathLike
from typing import TypeAlias

import pandas as pd

from planner.api.plan import Plan, registration_of
from planner.api.result import Result
from planner.api.schedule import Schedule, randomization_of
from planner.errors import InputError
from planner.files.reader import open_table
from planner.files.table import Table
from planner.records.results import Difference, VerifyRecord
from planner.reports import summaries
from planner.reports.blocks import Block
from planner.reports.notices import word_all
from planner.study.audit import audit_schedule
from planner.study.randomization import read_assignment

ScheduleSource: TypeAlias = Schedule | pd.DataFrame | str | PathLike[str]


class Verification(Result[VerifyRecord]):
    """True if the schedule is exactly what its plan and seed produce."""

    def __bool__(self) -> bool:
        return self._record.ok

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each cell that differs."""
        rows = [each.to_dict() for each in self._record.differences]
        return pd.DataFrame(rows, columns=list(Difference.model_fields))

    def _summary(self) -> list[Block]:
        return summaries.verification(self._record)


def verify(plan: Plan, schedule: ScheduleSource) -> Verification:
    """Redo the draw from the schedule's seed, and name each cell that differs.

    `schedule` is a Schedule, a DataFrame or the path of a file.
    """
    table = _as_table(schedule)
    audit = audit_schedule(registration_of(plan), table)
    record = VerifyRecord(
        ok=audit.ok,
        fingerprint=plan.fingerprint,
        seed=audit.seed,
        rows=len(table),
        problems=word_all(audit.problems),
        differences=tuple(audit.differences),
        warnings=word_all(audit.warnings),
    )
    return Verification(record)


def load_schedule(plan: Plan, schedule: ScheduleSource) -> Schedule:
    """Open a schedule. One from another plan, or that is not what its seed gives, is refused."""
    if isinstance(schedule, Schedule):
        if schedule.fingerprint != plan.fingerprint:
            raise InputError(
                "The schedule comes from another plan. Use the plan that it was drawn from."
            )
        randomization = randomization_of(schedule)
        if randomization.registration is registration_of(plan):
            return schedule
        return Schedule(randomization.under(registration_of(plan)))
    table = _as_table(schedule)
    if not table.matches("seed") and not table.matches("fingerprint"):
        saturation = "saturation" if table.matches("saturation") else None
        return Schedule(read_assignment(registration_of(plan), table, "treated", saturation))
    audit = audit_schedule(registration_of(plan), table)
    if audit.redone is None or audit.assignment_differences or not table.matches("treated"):
        raise InputError.listing(table.source, word_all(audit.reasons_to_refuse()))
    return Schedule(audit.redone.as_scheduled(table))


def _as_table(source: ScheduleSource) -> Table:
    if isinstance(source, Schedule):
        source = source.to_frame()
    return open_table(source, "The schedule", wanted=("id", "treated"))
