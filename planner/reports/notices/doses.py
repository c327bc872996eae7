"""Notices about doses of treated neighbors."""

from planner.reports.notices.registry import words


@words
def recorded_dose_departs(*, column: str, units: int, among: int) -> str:
    return (
        f"For {units:,} of {among:,} units, {column} is not the dose that the draw and the ties "
        "give. Nothing shows that the difference is random."
    )
