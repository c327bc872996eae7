"""The verbs `verify` and `load_schedule`: redo the draw, and compare."""

from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from planner.api.plan import Plan
from planner.api.result import Result
from planner.api.schedule import SEED_PREFIX, Schedule, randomize
from planner.errors import InputError
from planner.files import values
from planner.files.reader import read_table
from planner.files.table import Table, locate
from planner.records.results import Difference, VerifyRecord
from planner.reports import summaries
from planner.reports.blocks import Block

ScheduleSource: TypeAlias = Schedule | pd.DataFrame | str | PathLike[str]

_LABELS = ("cluster", "stratum")
_SHOWN_ROUNDED = ("saturation", "probability", "probability_in_arm")


class Verification(Result[VerifyRecord]):
    """True if the schedule is exactly what its plan and seed produce."""

    def __init__(self, record: VerifyRecord) -> None:
        self._keep(record=record)

    def __bool__(self) -> bool:
        return self._record.ok

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each cell that differs."""
        rows = [each.to_dict() for each in self._record.differences]
        return pd.DataFrame(rows, columns=list(Difference.model_fields))

    def _blocks(self) -> list[Block]:
        return summaries.verification(self._record)


def _as_table(source: ScheduleSource) -> Table:
    if isinstance(source, Schedule | pd.DataFrame):
        return Table.of(
            source.to_frame() if isinstance(source, Schedule) else source, "The schedule"
        )
    return read_table(Path(source), wanted=("id", "treated"))


def _only_value(table: Table, column: str, problems: list[str]) -> str | None:
    if not table.matches(column):
        problems.append(
            f"The column {column!r} is missing, so the draw cannot be redone. Use the schedule "
            "that `planner randomize` wrote."
        )
        return None
    text = table.text(column, column)
    if (text != text.iloc[0]).any():
        problems.append(f"The column {column!r} is not the same in every row.")
        return str(text.mode().iloc[0])
    return str(text.iloc[0])


def _audit(plan: Plan, table: Table) -> tuple[VerifyRecord, Schedule | None]:
    problems: list[str] = []
    differences: list[Difference] = []
    warnings: list[str] = []
    fingerprint, seed = (
        _only_value(table, "fingerprint", problems),
        _only_value(table, "seed", problems),
    )
    seed, redone = seed and seed.removeprefix(SEED_PREFIX), None
    if fingerprint is not None and fingerprint != plan.fingerprint:
        problems.append(
            f"It comes from another plan: its fingerprint is {fingerprint}, and this plan's is "
            f"{plan.fingerprint}."
        )
    elif seed == "":
        problems.append("The column 'seed' is blank, so the draw cannot be redone.")
    elif seed is not None:
        redone = randomize(plan, seed)
        differences = _compare(redone.to_frame(), table, problems, warnings)
    record = VerifyRecord(
        ok=not problems and not differences,
        fingerprint=plan.fingerprint,
        seed=seed,
        rows=len(table),
        problems=tuple(problems),
        differences=tuple(differences),
        warnings=tuple(warnings),
    )
    return record, redone


def _compare(
    expected: pd.DataFrame, table: Table, problems: list[str], warnings: list[str]
) -> list[Difference]:
    ids, known = table.text("id", "the schedule"), values.as_text(expected["id"])
    table.check()
    position = locate(ids, known).astype(np.int64)
    position[ids.duplicated().to_numpy()] = -1
    extra, absent = position < 0, ~np.isin(np.arange(len(known)), position)
    if extra.any() and (cause := values.likely_cause(ids[extra], known[absent])):
        problems.append(
            f"{extra.sum():,} ids have changed: it looks as if {cause}. Hand the schedule over as "
            ".xlsx, where ids stay text."
        )
    found = [
        Difference(
            row=int(row), id=each, column="id", expected="no such row", found="unknown or repeated"
        )
        for row, each in zip(table.rows[extra], ids[extra], strict=True)
    ]
    found += [
        Difference(row=None, id=each, column="id", expected="a row", found="missing")
        for each in known[absent]
    ]
    table, ids, expected = table.take(~extra), ids[~extra].tolist(), expected.iloc[position[~extra]]
    for name in expected.columns.drop(["id", "seed", "fingerprint"]):
        if (column := table.column(name, "the schedule") if table.matches(name) else None) is None:
            problems.append(f"The column {name!r} is missing.")
            continue
        if name in _LABELS:
            text, due = (
                values.as_text(column),
                values.as_text(expected[name].reset_index(drop=True)),
            )
            differs = (text != due).to_numpy(bool)
            if differs.any() and (cause := values.likely_cause(text[differs], due)):
                problems.append(f"The column {name!r} has changed: it looks as if {cause}.")
        else:
            gap = np.abs(table.try_numbers(column)[0] - expected[name].to_numpy(float))
            differs = ~(gap <= (0.00501 if name in _SHOWN_ROUNDED else 0))
            if (gap[~differs] > 1e-6).any():
                warnings.append(
                    f"The column {name!r} was rounded, as a spreadsheet does. The analysis uses "
                    "the exact values."
                )
        found += [
            Difference(
                row=int(table.rows[row]),
                id=ids[row],
                column=name,
                expected=str(expected[name].iloc[row]),
                found=str(column.iloc[row]),
            )
            for row in np.flatnonzero(differs)
        ]
    return found


def verify(plan: Plan, schedule: ScheduleSource) -> Verification:
    """Redo the draw from the schedule's seed, and name each cell that differs.

    `schedule` is a Schedule, a DataFrame or the path of a file.
    """
    return Verification(_audit(plan, _as_table(schedule))[0])


def load_schedule(plan: Plan, schedule: ScheduleSource) -> Schedule:
    """Open a schedule. One from another plan, or that is not what its seed gives, is refused."""
    if isinstance(schedule, Schedule):
        if schedule.fingerprint != plan.fingerprint:
            raise InputError(
                "The schedule comes from another plan. Use the plan that it was drawn from."
            )
        return schedule
    table = _as_table(schedule)
    if not table.matches("seed") and not table.matches("fingerprint"):
        saturation = "saturation" if table.matches("saturation") else None
        return Schedule._from_table(plan, table, "treated", saturation)
    record, redone = _audit(plan, table)
    # The labels and probabilities are the plan's to know; only the assignment must be intact.
    wrong = [each for each in record.differences if each.column in ("id", "treated", "saturation")]
    if redone is not None and not wrong and table.matches("treated"):
        return redone
    faults = list(record.problems)
    if wrong:
        first = wrong[0]
        faults.append(
            f"{len(wrong):,} cells are not what its seed gives, such as {first.column} for the id "
            f"{first.id!r} ({first.found}, where the draw gives {first.expected}). `planner "
            "verify` lists them. Use the schedule as it was drawn; treatment that was received "
            "goes in the data (--received)."
        )
    raise InputError.listing(table.source, faults)
