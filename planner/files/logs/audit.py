"""A first pass over a log: how its events fall in time, and what is wrong with them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from planner.errors import InputError
from planner.files.logs.database import quoted
from planner.files.logs.expressions import LARGEST_AMOUNT
from planner.files.logs.rows import USABLE, Rows
from planner.files.logs.timeline import TICK, Timeline
from planner.notices import Notice, notice

ROWS_COMPARED = 1_000_000  # In the search for repeats: all the events of some of the ids.
MOST_REPEATED = 0.01  # A double click can look like a repeat.


def audit(rows: Rows) -> Timeline:
    """Refuse what cannot be read, and leave notices with the source's header."""
    header = rows.source.header
    by_step = rows.query(
        f"SELECT step, {', '.join(_figures(rows))} FROM {rows.subquery} GROUP BY step ORDER BY step"
    )
    _require_readable(rows, by_step)
    header.warnings += _blanks(rows, by_step)
    if left_out := _total(by_step, "left_out"):
        header.notes.append(notice("events_left_out", table=header.name, events=left_out))
    timeline = _timeline(rows, by_step)
    if rows.keys.event_id is not None:
        logged = rows.database.query("SELECT count(*) AS logged FROM log")
        repeats = _total(logged, "logged") - _total(by_step, "logged")
        header.notes.append(notice("repeats_left_out", table=header.name, events=repeats))
    elif not timeline.has_only_dates:
        header.warnings += _repeats(rows, _total(by_step, "logged"))
    return timeline


def _figures(rows: Rows) -> list[str]:
    figures = [
        "count(*) AS logged",
        "count(*) FILTER (NOT kept) AS left_out",
        "count(*) FILTER (kept AND no_id) AS no_id",
        f"count(*) FILTER ({USABLE}) AS events",
        f"min(since) FILTER ({USABLE}) AS earliest",
        f"max(since) FILTER ({USABLE}) AS latest",
        *_about_cells("time", "since", USABLE),
    ]
    for place in range(len(rows.metrics)):
        counted = f"{USABLE} AND counts_{place}"
        figures.append(f"count(*) FILTER ({counted}) AS counted_{place}")
        if place in rows.sums:
            figures += _about_cells(str(place), f"amount_{place}", counted)
    return figures


def _about_cells(name: str, value: str, among: str) -> list[str]:
    unreadable = f"{among} AND {value} IS NULL AND NOT blank_{name}"
    return [
        f"count(*) FILTER ({among} AND blank_{name}) AS blank_{name}",
        f"count(*) FILTER ({unreadable}) AS unreadable_{name}",
        f"CAST(min(cell_{name}) FILTER ({unreadable}) AS VARCHAR) AS example_{name}",
    ]


def _total(figures: pa.Table, name: str) -> int:
    return int(pc.sum(figures[name]).as_py() or 0)


def _require_readable(rows: Rows, by_step: pa.Table) -> None:
    a_time = "a time such as 2027-03-01 14:05, or a count of seconds since 1970"
    expected = {"time": (rows.time, a_time)}
    for place, column in rows.sums.items():
        expected[str(place)] = (column, f"a number below {LARGEST_AMOUNT:g}")
    header = rows.source.header
    for name, (column, what) in expected.items():
        if events := _total(by_step, f"unreadable_{name}"):
            example = pc.min(by_step[f"example_{name}"]).as_py()
            header.faults.append(
                f"In {events:,} events the column {column!r} is not {what}, as in {example!r}. "
                "Correct it."
            )
    header.check()


def _blanks(rows: Rows, by_step: pa.Table) -> Iterator[Notice]:
    table = rows.source.header.name
    for column, name in ((rows.id, "no_id"), (rows.time, "blank_time")):
        if events := _total(by_step, name):
            yield notice("events_unplaced", table=table, column=column, events=events)
    for place, column in rows.sums.items():
        if events := _total(by_step, f"blank_{place}"):
            metric = rows.metrics[place].name
            yield notice("amounts_blank", metric=metric, column=column, events=events)


def _repeats(rows: Rows, logged: int) -> Iterator[Notice]:
    whole_row = ", ".join(map(quoted, rows.source.types))
    counts = rows.database.query(
        f"SELECT count(*) AS events, count(DISTINCT hash({whole_row})) AS different FROM log "
        f"WHERE hash({quoted(rows.id)}) % {1 + logged // ROWS_COMPARED} = 0"
    )
    events = _total(counts, "events")
    if (repeats := events - _total(counts, "different")) > MOST_REPEATED * events:
        yield notice("events_repeated", table=rows.source.header.name, share=repeats / events)


def _timeline(rows: Rows, by_step: pa.Table) -> Timeline:
    dated = by_step.filter(pc.field("step").is_valid() & (pc.field("events") > 0))
    if not len(dated):
        raise InputError(
            f"{rows.source.header.source} has no event with both an id and a time. Check log.id, "
            "log.time and log.where."
        )
    steps = np.asarray(dated["step"])
    begins = steps * (rows.length // TICK)
    return Timeline(
        origin=rows.origin,
        length=rows.length,
        steps=steps,
        events=np.asarray(dated["events"]),
        by_metric={
            metric.name: np.asarray(dated[f"counted_{place}"])
            for place, metric in enumerate(rows.metrics)
        },
        earliest=np.asarray(dated["earliest"]) - begins,
        latest=np.asarray(dated["latest"]) - begins,
        stated_end=rows.keys.end,
    )
