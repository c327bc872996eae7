"""The verb `amend`: change who takes part, after the draw."""

import threading
from dataclasses import replace

from planner.api.audit import ScheduleSource, load_schedule
from planner.api.plan import Plan, plan_of
from planner.api.result import record_of
from planner.api.schedule import randomization_of
from planner.execution import running
from planner.reports.amendment import amended_record
from planner.study.amending import amend_draw
from planner.study.restating import restated


def amend(
    plan: Plan,
    schedule: ScheduleSource,
    units: object,
    reason: str,
    *,
    seed: str | int | None = None,
    ties: object = None,
    cancel: threading.Event | None = None,
) -> Plan:
    """Give the plan for a new listing. No one who was assigned moves.

    `units` is the whole new listing, as a DataFrame or a file. Those that it adds are drawn with
    `seed`, by default the schedule's; those that it lacks are withdrawn. If the network is a list
    of ties, `ties` gives the added units theirs.

    `randomize` with the schedule's seed gives the amended schedule, and `save` writes it too.
    """
    with running(cancel=cancel):
        drawn = randomization_of(load_schedule(plan, schedule))
        amended = amend_draw(drawn, units, ties, reason, seed)
        record = amended_record(record_of(plan), amended, restated(amended.randomization))
    return plan_of(replace(amended.randomization.registration, record=record))
