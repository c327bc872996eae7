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
from planner.study.new_users import follows_a_hash, with_new_users
from planner.study.production_record import audit_record, is_record
from planner.study.randomization import read_assignment
from planner.study.registration import Registration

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


def verify(plan: Plan, schedule: ScheduleSource, *, seed: str | int | None = None) -> Verification:
    """Redo the draw from the schedule's seed, and name each cell that differs.

    `schedule` is a Schedule, a DataFrame or the path of a file. It may be production's own record:
    ids with `treated` or `treatment`, in which users may repeat. `seed` is for one that has no
    column of that name.
    """
    registration, table = registration_of(plan), _as_table(schedule)
    if is_record(registration, table, seed):
        audit = audit_record(registration, table, seed)
    else:
        _require_seed_of_record(registration, table)
        audit = audit_schedule(registration, table, seed)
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


def load_schedule(
    plan: Plan, schedule: ScheduleSource, *, seed: str | int | None = None
) -> Schedule:
    """Open a schedule. One from another plan, or that is not what its seed gives, is refused.

    Production's own record, as in `verify`, gives the plan's draw, with a warning for the rows that
    depart from it. Under a hash plan, its new users are among the units.
    """
    registration = registration_of(plan)
    if isinstance(schedule, Schedule):
        return _under(plan, schedule)
    table = _as_table(schedule)
    if is_record(registration, table, seed):
        return schedule_of_record(plan, table, seed)
    if not table.matches("seed") and not table.matches("fingerprint"):
        saturation = "saturation" if table.matches("saturation") else None
        return Schedule(read_assignment(registration, table, "treated", saturation))
    audit = audit_schedule(registration, table, seed)
    if audit.redone is None or audit.assignment_differences or not table.matches("treated"):
        raise InputError.listing(table.source, word_all(audit.reasons_to_refuse()))
    return Schedule(audit.redone.as_scheduled(table))


def schedule_of_record(
    plan: Plan, table: Table, seed: str | int | None = None, treated: str = "treated"
) -> Schedule:
    audit = audit_record(registration_of(plan), table, seed, treated)
    if audit.redone is None:
        raise InputError.listing(table.source, word_all(audit.problems))
    return Schedule(audit.redone)


def _under(plan: Plan, schedule: Schedule) -> Schedule:
    if schedule.fingerprint != plan.fingerprint:
        raise InputError(
            "The schedule comes from another plan. Use the plan that it was drawn from."
        )
    drawn = randomization_of(schedule)
    if drawn.of_listed.registration is registration_of(plan):
        return schedule
    listed = drawn.of_listed.under(registration_of(plan))
    if drawn.new_users is None:
        return Schedule(listed)
    if not follows_a_hash(listed):
        raise InputError(
            'The schedule has new users, and this plan has no design.assignment = "hash". Use the '
            "plan that it was drawn from."
        )
    return Schedule(with_new_users(listed, drawn.new_users.ids, from_data=False))


def _require_seed_of_record(registration: Registration, table: Table) -> None:
    is_bare = not any(table.matches(name) for name in ("seed", "fingerprint", "probability"))
    if is_bare and registration.study.settings.design.hashed:
        raise InputError(f"{table.source} has no column 'seed'. Give the draw's seed with --seed.")


def _as_table(source: ScheduleSource) -> Table:
    if isinstance(source, Schedule):
        source = source.to_frame()
    return open_table(source, "The schedule", wanted=("id", "treated"))
