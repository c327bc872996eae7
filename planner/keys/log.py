"""The [log] and [[metrics]] tables of an analysis file."""

import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from planner.keys.inputs import Reading
from planner.keys.section import Section, Texts, require

BEFORE = "_before"  # Ends the name of a metric's column for the days before the start.
EVENTS = "logged_events"  # The column that counts a unit's events, or its exposures.
MOST_DAYS = 3660
_LENGTH = re.compile(r"(\d{1,6}) ?(minute|hour|day|week)s?")


def _at_midnight(value: object) -> object:
    require(not isinstance(value, int | float), "Give a date such as 2027-03-01, or a time.")
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime.combine(value, time())
    return value


def _with_zone(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _length(value: object) -> object:
    match = _LENGTH.fullmatch(str(value).strip())
    if match is None or not int(match[1]):
        raise ValueError(f'Write it like "30 minutes", "2 hours" or "7 days", not {value!r}.')
    return timedelta(**{f"{match[2]}s": int(match[1])})


Moment = Annotated[datetime, BeforeValidator(_at_midnight), AfterValidator(_with_zone)]


class LogKeys(Reading):
    id: str | None = None
    time: str
    event_id: str | None = None
    start: Moment | None = None
    end: Moment | None = None
    days: Annotated[int, Field(ge=1, le=MOST_DAYS)] | None = None
    days_before: Annotated[int, Field(ge=0, le=MOST_DAYS)] = 0
    exposure: Texts = ()
    period: Annotated[timedelta, BeforeValidator(_length)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(
            not (self.period and (self.days or self.days_before)),
            "With `period`, the plan's periods set the length and the baseline. Remove `days` and "
            "`days_before`.",
        )
        return self


class MetricKeys(Section):
    """The number of a unit's events that meet a condition, their sum, or whether it has any."""

    name: str
    where: Texts = ()  # An event counts if it meets any of these.
    sum: str | None = None
    any: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(not (self.sum and self.any), "Give `sum` or `any`, not both.")
        require(
            bool(self.name.strip()) and not set(self.name) & set("/=,"),
            "A metric's name cannot be empty, or hold /, = or a comma. For a ratio, state two "
            'metrics, and an outcome such as "clicks/visits".',
        )
        return self
