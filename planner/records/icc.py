"""The intracluster correlation that an outcome showed. See docs/paper.md."""

from planner.records.base import Figure, Record


class ObservedIcc(Record):
    """Net of treatment. The figures are cut to lie between 0 and 1."""

    outcome: str
    estimate: float
    ci_low: Figure
    ci_high: Figure
    clusters: int
    units: int
    rare: bool  # Few units have an event, so the interval's upper end may be too low.
