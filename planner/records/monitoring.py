"""What `monitor` and `forecast_duration` say. See docs/monitoring.md."""

from typing import Literal

from planner.records.attrition import CountCheck
from planner.records.base import Figure, Record
from planner.records.level import AtLevel
from planner.records.online import Guardrail, RowCheck, TriggerCheck
from planner.records.plan import Validity
from planner.records.results import Interval, RefusedEstimate
from planner.records.scales import Scale

Decision = Literal["continue", "effect found", "guardrail breached", "ended"]


class Look(Interval):
    """Its interval holds together with those of all the other looks."""

    look: int  # The day or the period, from 1. The estimate is of all the time up to its end.
    std_error: Figure = None
    ci_low: Figure = None
    ci_high: Figure = None
    widening: Figure = None  # Over the interval of a test that looks only once.


class WatchedEffect(Record):
    name: str
    outcome: str
    family: str | None
    decides: bool  # It is of the first family, whose results alone can stop the test.
    shares_error_with: int  # Other results.
    meaning: str
    scale: Scale
    estimator: str
    validity: Validity
    assumes: str
    clear: bool  # The latest interval rules out no effect, on a side that the test looks at.
    looks: tuple[Look, ...]


class MonitorRecord(AtLevel):
    name: str
    fingerprint: str
    step: Literal["day", "period"]
    look: int  # The latest.
    planned: int
    decision: Decision
    checks_passed: bool  # Of the assigned counts, the triggers, and the exposures' sample ratio.
    effects: tuple[WatchedEffect, ...]
    refused: tuple[RefusedEstimate, ...]
    guardrails: tuple[Guardrail, ...]
    triggers: tuple[TriggerCheck, ...]
    assigned_counts: CountCheck | None
    sample_ratio: RowCheck | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class DayForecast(Record):
    """The lifts that a test of this many days can detect."""

    days: int
    detectable: Figure
    detectable_with_looks: Figure
    extrapolated: bool  # Beyond the days that the log's past has.


class EffectDuration(Record):
    name: str
    outcome: str
    is_guardrail: bool
    lift: Figure  # To be detected, or a guardrail's margin. None: nothing states it.
    days: int | None  # None: more than are forecast.
    days_with_looks: int | None
    by_days: tuple[DayForecast, ...]


class DurationRecord(AtLevel):
    name: str
    past_days: int
    most_days: int
    effects: tuple[EffectDuration, ...]
    refused: tuple[RefusedEstimate, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
