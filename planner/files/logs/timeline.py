"""How a log's events fall in time, by steps from its start: days, or the plan's periods."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from planner.arrays import Ints

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TICK = timedelta(microseconds=1)
DAY = timedelta(days=1)
# A step with fewer events than this share of a typical one holds only strays, as from a device
# whose clock is wrong.
STRAY_SHARE = 0.02
# A step's last event is never at its very end. A log that stops within this share of it, or within
# this many of its usual gaps between events, is taken to have covered it.
CLOSE_ENOUGH = 0.05
USUAL_GAPS = 5
TOO_MANY_TO_MISS = 20  # A metric's events in a typical step, for one with none to be no chance.


def ticks(moment: datetime) -> int:
    return (moment - EPOCH) // TICK


def written(moment: datetime) -> str:
    """Give a time as it would be typed, with its zone unless that is UTC."""
    zone = f" {moment:%Z}" if moment.utcoffset() else ""
    return f"{moment:%Y-%m-%d %H:%M}{zone}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """Arrays are by step that has any event, in order. Step 0 begins at `origin`."""

    origin: datetime
    length: timedelta
    steps: Ints
    events: Ints
    by_metric: dict[str, Ints]  # The events that count in each.
    earliest: Ints  # In microseconds into the step.
    latest: Ints
    stated_end: datetime | None

    def begins(self, step: int) -> datetime:
        return self.origin + step * self.length

    def events_in(self, first: float, stop: float) -> int:
        return int(self.events[(self.steps >= first) & (self.steps < stop)].sum())

    @cached_property
    def _busy(self) -> Ints:
        """The places of the steps that hold more than strays."""
        typical = np.quantile(self.events, 0.5, weights=self.events, method="inverted_cdf")
        return np.flatnonzero(self.events >= STRAY_SHARE * typical)

    def quiet(self, first: int, stop: int) -> list[int]:
        """List the steps that have no events, or only strays."""
        return sorted(set(range(first, stop)) - set(self.steps[self._busy].tolist()))

    def without(self, metric: str, first: int, stop: int) -> list[int]:
        """List the busy steps in which a metric that usually has many events has none."""
        places = self._busy[(self.steps[self._busy] >= first) & (self.steps[self._busy] < stop)]
        events = self.by_metric[metric][places]
        if not events.any() or np.median(events[events > 0]) < TOO_MANY_TO_MISS:
            return []
        return [int(step) for step in self.steps[places][events == 0]]

    def _covers(self, place: int, gap: int) -> bool:
        if self.has_only_dates:
            gap -= DAY // TICK
        share = max(CLOSE_ENOUGH, USUAL_GAPS / self.events[place])
        return bool(gap <= share * (self.length // TICK))

    @cached_property
    def first_whole(self) -> int:
        place = self._busy[0]
        step = int(self.steps[place])
        return step if self._covers(place, self.earliest[place]) else step + 1

    @cached_property
    def whole_until(self) -> int:
        """The first step that the log does not cover to its end."""
        if self.stated_end is not None:
            return (self.stated_end - self.origin) // self.length
        place = self._busy[-1]
        step = int(self.steps[place])
        return step + 1 if self._covers(place, self.length // TICK - self.latest[place]) else step

    @cached_property
    def has_only_dates(self) -> bool:
        begins = ticks(self.origin) + self.steps * (self.length // TICK)
        return not ((begins + np.array([self.earliest, self.latest])) % (DAY // TICK)).any()

    @property
    def is_coarser_than_steps(self) -> bool:
        """Whether events have only a date, and a step begins within a day."""
        return self.has_only_dates and bool((self.origin - EPOCH) % DAY or self.length % DAY)

    @property
    def very_first(self) -> datetime:
        return self.begins(int(self.steps[0])) + int(self.earliest[0]) * TICK

    @property
    def span(self) -> tuple[datetime, datetime]:
        """The times of the first and the last event, strays aside."""
        first, last = self._busy[0], self._busy[-1]
        return (
            self.begins(int(self.steps[first])) + int(self.earliest[first]) * TICK,
            self.begins(int(self.steps[last])) + int(self.latest[last]) * TICK,
        )
