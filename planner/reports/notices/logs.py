"""Notices about logs of events."""

from collections.abc import Sequence

from planner.reports.blocks import count
from planner.reports.notices.registry import words


@words
def events_counted(
    *, table: str, events: int, since: str, until: str, in_baseline: int, before: int
) -> str:
    past = ""
    if before:
        past = f" The baseline holds the {in_baseline:,} of the {count(before, 'day')} before."
    return (
        f"{table}: the outcomes hold {count(events, 'event')} from {since} up to {until}. A unit "
        f"with none counts as zero.{past}"
    )


@words
def past_replayed(
    *, table: str, events: int, unused: int, since: str, days: int, before: int
) -> str:
    baseline = f", with the {count(before, 'day')} before them as the baseline" if before else ""
    rest = f" The other {unused:,} are not used." if unused else ""
    return (
        f"The forecast replays {count(days, 'day')} of {table} from {since}{baseline}: "
        f"{count(events, 'event')}.{rest}"
    )


@words
def listing_not_replayed(*, has_baseline: bool) -> str:
    instead = "" if has_baseline else " Give log.days_before to put a baseline in their place."
    return (
        "It does not adjust for the listing's baseline or covariates, which may have been measured "
        f"on those very days.{instead} If they were, and the draw is balanced on them, it is too "
        "hopeful: give an earlier log.end."
    )


@words
def events_before_assignment(
    *, table: str, events: int, earliest: str, before: int, has_periods: bool
) -> str:
    when = f"{table}: {count(events, 'event')}, the earliest at {earliest}, came"
    if before:
        return f"{when} before the baseline's days, and count for nothing."
    if has_periods:
        return f"{when} before the first period, and count for nothing. Check log.start."
    return (
        f"{when} before assignment, and count for nothing. Check log.start. To use them as a "
        "baseline, which sharpens the estimates, give log.days_before."
    )


@words
def events_after_window(*, table: str, events: int, until: str) -> str:
    return f"{table}: {count(events, 'event')} came at or after {until}, and count for nothing."


@words
def events_left_out(*, table: str, events: int) -> str:
    return f"{table}: {count(events, 'event')} did not meet log.where, and count for nothing."


@words
def events_unplaced(*, table: str, column: str, events: int) -> str:
    return (
        f"{table}: the column {column!r} is blank in {count(events, 'event')}, which count for "
        "nothing. If treatment could have caused that, the estimates are biased."
    )


@words
def amounts_blank(*, metric: str, column: str, events: int) -> str:
    return (
        f"{metric}: the column {column!r} is blank in {count(events, 'event')}, which add nothing. "
        "If those are another kind of event, say which count with `where`."
    )


@words
def events_of_strangers(
    *, table: str, ids: int, events: int, examples: Sequence[str], hashed: bool
) -> str:
    remedy = ""
    if hashed:
        remedy = " New users are analyzed if the schedule is production's record of them."
    return (
        f"{table}: {count(events, 'event')} of {count(ids, 'id')} that the study does not have "
        f"count for nothing. The busiest are {', '.join(map(repr, examples))}.{remedy}"
    )


@words
def steps_without_events(*, table: str, step: str, steps: int, first: str) -> str:
    return (
        f"{table}: there are next to no events in {count(steps, step)} of those that are used, "
        f"the first from {first}. Check that no file is missing."
    )


@words
def log_ends_early(*, step: str, whole: int, planned: int) -> str:
    return f"The log covers only {whole} of the {count(planned, step)} that were planned."


@words
def early_look(*, shortfall: str) -> str:
    return (
        f"{shortfall} So these results are exploratory. Do not stop the test on them: the "
        "intervals hold only for one look. Those of `planner monitor` hold for every look."
    )


@words
def baseline_alone(*, table: str, events: int, unused: int, before: int) -> str:
    rest = f" The {unused:,} earlier ones count for nothing." if unused else ""
    return (
        f"{table} ends before log.start, so the table holds only the {count(before, 'day')} before "
        f"it, with {count(events, 'event')}.{rest}"
    )


@words
def no_such_event(*, metric: str, column: str, wanted: str, present: Sequence[str]) -> str:
    return (
        f"{metric}: no event has {column} = {wanted}. Check the spelling. The values include "
        f"{', '.join(present)}."
    )


@words
def metric_silent(*, metric: str, step: str, steps: int, first: str) -> str:
    return (
        f"{metric} has no events in {count(steps, step)} of the test, the first from {first}, and "
        "many in the others. Check that they were logged."
    )


@words
def events_repeated(*, table: str, share: float) -> str:
    return (
        f"{table}: about {share:.0%} of the rows repeat another exactly, and each counts again. If "
        "they were logged twice, remove them, or name the column that tells events apart in "
        "log.event_id."
    )


@words
def repeats_left_out(*, table: str, events: int) -> str:
    return f"{table}: {count(events, 'row')} repeated an earlier event's id, and count for nothing."


@words
def past_not_used(*, outcome: str, past: str) -> str:
    return (
        f"{outcome} is registered without its own past, so log.days_before does not sharpen it. "
        f'To use that, give it baseline = "{past}": in the study before the draw, or else in the '
        "analysis file, as an exploratory result."
    )
