"""Open an executed experiment from the command line's inputs: a plan folder, or a stated study."""

from dataclasses import dataclass
from pathlib import Path

from planner.api.audit import load_schedule
from planner.api.plan import Plan, load_plan
from planner.api.planning import optimize
from planner.api.schedule import Schedule
from planner.api.study import load_study, resolved
from planner.errors import InputError
from planner.files.plan_folder import MARKER
from planner.files.reader import read_table
from planner.files.table import Table
from planner.keys.inputs import Reading
from planner.keys.settings import Settings


@dataclass(frozen=True)
class Executed:
    plan: Plan
    schedule: Schedule
    data: Table


def open_executed(
    source: Path,
    data: Path,
    outcomes: list[str],
    schedule: Path | None,
    treated: str | None,
    saturation: str | None,
    reading: Reading,
) -> Executed:
    """The assignment is in `schedule` if that is given, and else in `data`."""
    if schedule is None and treated is None:
        raise InputError(
            "Say who was treated: give --schedule FILE, or --treated COLUMN for a column of the "
            "data."
        )
    wanted = [
        part
        for outcome in outcomes
        for part in (outcome if "/" in outcome else "").split("/")
        if part
    ]
    table = read_table(data, reading, wanted=wanted or outcomes)
    if source.is_dir() or source.name == MARKER:
        plan = load_plan(source)
    else:
        study = load_study(source)
        _require_whole_design(resolved(study).settings, source)
        plan = optimize(study, effort="quick")
    if schedule is not None and treated is None and saturation is None:
        return Executed(plan, load_schedule(plan, schedule), table)
    assigned = table if schedule is None else read_table(schedule, wanted=[saturation])
    return Executed(
        plan, Schedule._from_table(plan, assigned, treated or "treated", saturation), table
    )


def _require_whole_design(settings: Settings, source: Path) -> None:
    design = settings.design
    arms, counted = len(design.saturations or ()), design.counts or design.treated_counts
    two_arm = settings.spillover_test is not None and settings.spillover_test.method == "two_arm"
    needed = {
        'clusters (a column, or "none")': design.clusters,
        "saturations": arms or design.treated or two_arm or (counted and design.clusters == "none"),
        "arm_clusters or arm_shares": arms < 2
        or design.arm_clusters
        or design.arm_shares
        or counted,
    }
    if missing := [key for key, stated in needed.items() if not stated]:
        raise InputError(
            f"{source}: to analyze an experiment designed elsewhere, state its whole design. "
            f"[design] lacks {' and '.join(missing)}. If it was planned here, give the plan "
            "folder instead."
        )
    if design.constrained or design.balance or design.stratum_size:
        raise InputError(
            f"{source}: strata or constraints that the planner builds are known only to its plan. "
            "Give the plan folder, or name the strata's column in design.strata."
        )
