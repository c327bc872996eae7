"""What is said of a log's metrics, guardrails, triggers and the sample ratio. See docs/logs.md."""

from typing import Literal

from planner.records.base import Figure, Record
from planner.records.scales import Scale

Verdict = Literal["holds", "breached", "undecided"]


class Guardrail(Record):
    outcome: str
    effect: str
    scale: Scale
    margin: float
    verdict: Verdict
    moved_away: bool = False  # Clearly, and by more than the margin, on the side that is unguarded.


class TriggerCheck(Record):
    outcome: str
    trigger: str
    units: int  # With an outcome.
    triggered: int
    p_value: Figure  # That treatment changes neither how many trigger, nor their baseline.
    passed: bool


class RowCount(Record):
    """The count that is hardest to put down to chance."""

    group: str
    counted: Literal["clusters", "units"]
    lacking: Literal["all rows", "more rows than most"]
    period: int | None  # In a ramp or a stepped wedge.
    among: int
    found: int
    expected: float


class RowCheck(Record):
    """The sample-ratio check on the rows of the data."""

    due: int
    without_row: int
    p_value: float  # Allowing for how many counts were looked at.
    passed: bool
    least_likely: RowCount | None


class MetricsRecord(Record):
    rows: int
    without_events: int | None  # During the test, if it has begun.
    means: dict[str, float]  # By column.
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
