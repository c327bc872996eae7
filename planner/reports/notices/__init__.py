"""The wording of every notice, in one file for each part of the work that raises them."""

from collections.abc import Iterable

from planner.notices import Notice
from planner.reports.notices import (
    amending,
    analysis,
    attrition,
    defaults,
    doses,
    estimation,
    estimators,
    field,
    logs,
    online,
    outcomes,
    periods,
    planning,
    production,
    ramps,
    reading,
    regions,
    rounds,
    sample,
    scales,
    schedule,
    sizing,
    stepped,
    study,
    switchbacks,
)
from planner.reports.notices.registry import WORDINGS

__all__ = [
    "amending",
    "analysis",
    "attrition",
    "defaults",
    "doses",
    "estimation",
    "estimators",
    "field",
    "logs",
    "online",
    "outcomes",
    "periods",
    "planning",
    "production",
    "ramps",
    "reading",
    "regions",
    "rounds",
    "sample",
    "scales",
    "schedule",
    "sizing",
    "stepped",
    "study",
    "switchbacks",
    "word",
    "word_all",
]


def word(notice: Notice) -> str:
    """Put a notice into words. A value that is a notice, or a tuple of them, is worded first."""
    values = {name: _worded(value) for name, value in notice.values.items()}
    return WORDINGS[notice.code](**values)


def word_all(notices: Iterable[Notice]) -> tuple[str, ...]:
    return tuple(word(notice) for notice in notices)


def _worded(value: object) -> object:
    if isinstance(value, Notice):
        return word(value)
    if isinstance(value, tuple) and any(isinstance(part, Notice) for part in value):
        return tuple(_worded(part) for part in value)
    return value
