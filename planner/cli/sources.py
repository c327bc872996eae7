"""Open what `analyze` and `detect` work on: a plan or a stated study, its schedule, and data."""

from dataclasses import dataclass
from pathlib import Path

from planner.api.audit import load_schedule, schedule_of_record
from planner.api.plan import Plan, load_plan, registration_of
from planner.api.schedule import Schedule
from planner.api.study import load_study, resolved
from planner.cli.options import Assigned
from planner.errors import InputError
from planner.files.plan_folder import MARKER
from planner.files.reader import read_table
from planner.files.table import Table
from planner.keys.inputs import Reading
from planner.keys.settings import require_whole_design
from planner.study.endline import open_data
from planner.study.period_data import assignment_in
from planner.study.production_record import is_record
from planner.study.randomization import read_assignment


@dataclass(frozen=True)
class Sources:
    plan: Plan
    schedule: Schedule
    data: Table


def open_sources(
    source: Path,
    data: Path,
    outcomes: list[str],
    assigned: Assigned,
    reading: Reading,
    period: str | None = None,
) -> Sources:
    if assigned.schedule is None and assigned.treated is None:
        raise InputError(
            "Say who was treated: give --schedule FILE, or --treated COLUMN for a column of the "
            "data."
        )
    plan = open_plan(source)
    table = data_for(plan, data, outcomes, reading)
    return Sources(plan, open_schedule(plan, assigned, table, period), table)


def data_for(plan: Plan, data: Path, outcomes: list[str], reading: Reading) -> Table:
    return open_data(data, outcomes, registration_of(plan).study.listing.units, reading)


def open_plan(source: Path) -> Plan:
    if source.is_dir() or source.name == MARKER:
        return load_plan(source)
    # Imported here, since a saved plan is analyzed without it.
    from planner.api.planning import plan_stated

    study = load_study(source)
    require_whole_design(resolved(study).settings, str(source))
    return plan_stated(study)


def open_schedule(
    plan: Plan, assigned: Assigned, data: Table | None, period: str | None
) -> Schedule:
    """The assignment is in the schedule's file if that is given, and else in the data.

    `data` is None for a log of events, which holds no assignment.
    """
    if assigned.schedule is None:
        if data is None:
            raise InputError("A log of events does not say who was treated. Give --schedule FILE.")
        table = data
    elif assigned.treated is None and assigned.saturation is None:
        return load_schedule(plan, assigned.schedule)
    else:
        table = read_table(assigned.schedule, wanted=[assigned.saturation])
    treated = assigned.treated or "treated"
    registration = registration_of(plan)
    if registration.study.settings.design.hashed and is_record(registration, table, None):
        return schedule_of_record(plan, table, treated=treated)
    table = assignment_in(table, registration.study, treated, period)
    return Schedule(read_assignment(registration, table, treated, assigned.saturation))
