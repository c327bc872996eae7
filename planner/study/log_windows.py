"""Which days or periods of a log are used, and what is said of the events outside them."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from planner.errors import InputError
from planner.files.logs.events import EventLog
from planner.files.logs.timeline import written
from planner.notices import Notice, notice
from planner.study.resolved import ResolvedStudy

FEWEST_PAST_DAYS = 4  # After the baseline, to see how the noise falls from day to day.
MOST_PAST_DAYS = 56


@dataclass(frozen=True, kw_only=True)
class Window:
    """Steps of the log's timeline: `before` of them up to `first`, and from there to `stop`."""

    before: int
    first: int
    stop: int
    planned: int  # Steps.
    step: Literal["day", "period"] = "day"
    is_replay: bool = False  # Of days before any treatment.
    shortfall: tuple[Notice, ...] = ()  # If the log ends before the planned steps do.
    notes: tuple[Notice, ...] = ()
    warnings: tuple[Notice, ...] = ()

    @property
    def steps(self) -> int:
        return self.stop - self.first


def planned_window(log: EventLog, study: ResolvedStudy, source: str) -> Window:
    """Take the planned steps. Of days, the last may be partial, which cuts every arm alike."""
    planned, whole = _planned_steps(log, study, source), log.timeline.whole_until
    stop = planned if study.settings.periods is None else min(planned, whole)
    return _from_start(log, stop, planned)


def window_to_aggregate(log: EventLog, study: ResolvedStudy, source: str) -> Window:
    """Before the test has begun, take the baseline's days alone."""
    timeline, before = log.timeline, log.keys.days_before
    if log.keys.start is None or timeline.events_in(0, inf) or not timeline.events_in(-before, 0):
        return planned_window(log, study, source)
    note = notice(
        "baseline_alone",
        table=log.header.name,
        events=timeline.events_in(-before, 0),
        unused=timeline.events_in(-inf, -before),
        before=before,
    )
    gaps = tuple(_gaps(log, -before, 0))
    return Window(before=before, first=0, stop=0, planned=0, notes=(note,), warnings=gaps)


def window_so_far(log: EventLog, study: ResolvedStudy, source: str) -> Window:
    """Take every whole step since the start. Days may run on past the planned ones."""
    if study.population.rounds is not None:
        raise InputError(
            "A parallel trial's effect is over all its rounds, so it has one look. Use `planner "
            "analyze` after the last, or plan it without [periods] to look every day."
        )
    planned, whole = _planned_steps(log, study, source), log.timeline.whole_until
    stop = whole if study.settings.periods is None else min(planned, whole)
    return _from_start(log, stop, planned)


def past_window(log: EventLog, study: ResolvedStudy) -> Window:
    """Take the last whole days before any treatment, as if a test had been run on them."""
    if study.settings.periods is not None or log.keys.period is not None:
        raise InputError(
            "A plan with [periods] has already fixed its length, so there are no days to forecast."
        )
    timeline, before = log.timeline, log.keys.days_before
    stop = timeline.whole_until if log.keys.start is None else min(timeline.whole_until, 0)
    first = max(timeline.first_whole + before, stop - MOST_PAST_DAYS)
    if stop - first < FEWEST_PAST_DAYS:
        raise InputError(
            f"{log.header.source} has {max(stop - timeline.first_whole, 0)} whole days before any "
            f"treatment. A forecast needs {FEWEST_PAST_DAYS} besides the {before} of "
            "log.days_before. Give a longer log, or lower that key."
        )
    note = notice(
        "past_replayed",
        table=log.header.name,
        events=timeline.events_in(first - before, stop),
        unused=timeline.events_in(-inf, first - before) + timeline.events_in(stop, inf),
        since=written(timeline.begins(first)),
        days=stop - first,
        before=before,
    )
    notes = [note]
    if study.settings.units.baseline or study.settings.units.covariates:
        notes.append(notice("listing_not_replayed", has_baseline=before > 0))
    return Window(
        before=before,
        first=first,
        stop=stop,
        planned=stop - first,
        is_replay=True,
        notes=tuple(notes),
        warnings=tuple(_gaps(log, first - before, stop)),
    )


def _step(log: EventLog) -> Literal["day", "period"]:
    return "period" if log.keys.period else "day"


def _planned_steps(log: EventLog, study: ResolvedStudy, source: str) -> int:
    keys, periods = log.keys, study.settings.periods
    if keys.start is None:
        raise InputError(f"{source}: give log.start, the date or time at which treatment began.")
    if periods is None:
        if keys.period is not None:
            raise InputError(f"{source}: the plan has no periods. Give log.days, not log.period.")
        if keys.days is None:
            raise InputError(
                f"{source}: give log.days, the number of days that the test is planned to run. "
                "`planner duration` forecasts how many it needs."
            )
        return keys.days
    if keys.period is None:
        raise InputError(
            f'{source}: the plan has periods, so give their length, as in log.period = "7 days", '
            "and make log.start the beginning of the first."
        )
    assert periods.count is not None  # A plan has settled it.
    return periods.count


def _from_start(log: EventLog, stop: int, planned: int) -> Window:
    timeline, before, table = log.timeline, log.keys.days_before, log.header.name
    _require_events(log, stop)
    notes = [
        notice(
            "events_counted",
            table=table,
            events=timeline.events_in(0, stop),
            since=written(timeline.origin),
            until=written(timeline.begins(stop)),
            in_baseline=timeline.events_in(-before, 0),
            before=before,
        )
    ]
    whole = min(stop, timeline.whole_until)
    warnings = [*_gaps(log, -before, whole), *_silent_metrics(log, whole)]
    if earlier := timeline.events_in(-inf, -before):
        # With no baseline asked for, they may well mean that the start is wrong.
        (notes if before else warnings).append(
            notice(
                "events_before_assignment",
                table=table,
                events=earlier,
                earliest=written(timeline.very_first),
                before=before,
                has_periods=log.keys.period is not None,
            )
        )
    if later := timeline.events_in(stop, inf):
        until = written(timeline.begins(stop))
        notes.append(notice("events_after_window", table=table, events=later, until=until))
    shortfall = []
    if whole < planned:
        shortfall.append(
            notice("log_ends_early", step=_step(log), whole=max(whole, 0), planned=planned)
        )
    return Window(
        before=before,
        first=0,
        stop=stop,
        planned=planned,
        step=_step(log),
        shortfall=tuple(shortfall),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _require_events(log: EventLog, stop: int) -> None:
    timeline, source = log.timeline, log.header.source
    if timeline.is_coarser_than_steps:
        raise InputError(
            f"{source} gives dates and no times, so its events cannot be split at "
            f"{written(timeline.origin)}, or into parts of a day. Make log.start a date, with no "
            "time or zone."
        )
    if stop < 1 or not timeline.events_in(0, stop):
        first, last = map(written, timeline.span)
        raise InputError(
            f"{source} runs from {first} to {last}, and holds no whole {_step(log)} from "
            f"log.start, {written(timeline.origin)}. Check that key. If the log is complete up to "
            "a later time than its last event, give that as log.end."
        )


def _gaps(log: EventLog, first: int, stop: int) -> list[Notice]:
    timeline = log.timeline
    quiet = timeline.quiet(first, stop)
    if not quiet:
        return []
    return [
        notice(
            "steps_without_events",
            table=log.header.name,
            step=_step(log),
            steps=len(quiet),
            first=written(timeline.begins(quiet[0])),
        )
    ]


def _silent_metrics(log: EventLog, stop: int) -> list[Notice]:
    warnings = []
    for metric in log.metrics:
        if steps := log.timeline.without(metric.name, 0, stop):
            first = written(log.timeline.begins(steps[0]))
            warnings.append(
                notice(
                    "metric_silent",
                    metric=metric.name,
                    step=_step(log),
                    steps=len(steps),
                    first=first,
                )
            )
    return warnings
