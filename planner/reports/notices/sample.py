"""What is said of who was measured, where that is not as planned."""

from planner.reports.blocks import count
from planner.reports.notices.registry import words


@words
def measured_is_no_sample(*, table: str) -> str:
    return (
        f"The column 'measured' in {table} is not 1 for some units and 0 or blank for the others, "
        "so it is not taken to say who was to be measured."
    )


@words
def measured_outside_frame(*, table: str, units: int) -> str:
    return (
        f"{table} marks as measured {count(units, 'unit')} that the plan does not measure under "
        "any draw, or that an amendment withdrew. No effect uses those outcomes."
    )


@words
def sample_not_as_planned(*, table: str, units: int, planned: int) -> str:
    return (
        f"{table} marks {count(units, 'unit')} as measured, which is not the plan's sample of "
        f"{planned:,}. The analysis follows the file: they stand for the others, who do not count "
        "as missing. That is right only if they were chosen without regard to their outcomes."
    )
