"""Notices about triggers, the sample ratio and early looks."""

from planner.records.online import RowCount, TriggerCheck
from planner.reports.notices.registry import words


@words
def trigger_follows_treatment(*, check: TriggerCheck) -> str:
    return (
        f"{check.outcome}: treatment changes who meets the trigger {check.trigger} (p = "
        f"{check.p_value or 0:.1g}), so the two sides are different kinds of unit, and their gap "
        "is no effect on either. Remove `trigger`, or use one that is logged alike in every arm."
    )


@words
def rows_uneven(*, worst: RowCount, p_value: float) -> str:
    when = "" if worst.period is None else f" in period {worst.period}"
    chance = "below 1e-10" if p_value < 1e-10 else f"{p_value:.1g}"
    return (
        f"Sample ratio mismatch: of the {worst.among:,} {worst.counted} in [{worst.group}]{when}, "
        f"{worst.found:,} lack {worst.lacking}, where {worst.expected:,.0f} would by chance (p is "
        f"{chance}). If rows were lost on one side, every estimate is biased: check the logging "
        "and the export. If treatment makes units more or less active, that is part of its "
        "effect, and outcomes that take no row as zero are right."
    )


@words
def moved_away_from_margin(*, outcome: str, effect: str) -> str:
    return (
        f"{effect} on {outcome}: the guardrail holds only because the outcome moved far the other "
        "way. Check that this is good, that it was logged alike in every arm, and that the margin "
        "has the right sign: a negative one guards against a fall."
    )
