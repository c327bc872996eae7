"""What is said of who was measured, where that is not as planned."""

from planner.analysis.groups import Group
from planner.reports.blocks import count, listed
from planner.reports.groups import group_name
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


@words
def reserves_analyzed(*, counts: dict[Group, int]) -> str:
    by_arm = ", ".join(f"{group_name(group)}: {units:,}" for group, units in counts.items())
    return (
        f"The analysis includes {count(sum(counts.values()), 'reserve')} ({by_arm}). That assumes "
        "that reserves are like those whom they replaced, in every arm. The replaced do not count "
        "as missing, so compare with the analysis without reserves, whose bounds allow for them."
    )


@words
def unlisted_reserves(*, units: int) -> str:
    return (
        f"The plan's frame lacks {count(units, 'reserve')}. Each is analyzed in the place of the "
        "unit that it replaced, with that unit's assignment and ties, and its covariates and "
        "subgroups from the listing. That is right only if it was offered what that unit was "
        "assigned."
    )


@words
def no_one_replaced(*, column: str) -> str:
    return f"No row with an outcome names a unit in {column!r}, so no reserve is analyzed."


@words
def weighted_by_column(*, column: str, in_place_of_plans: bool, ratio: float) -> str:
    instead = ", in place of the plan's sampling weights" if in_place_of_plans else ""
    return (
        f"Units are weighted by {column!r}{instead}. The largest weight is {ratio:,.3g} times the "
        "smallest. The weights are taken as known, and as unaffected by treatment."
    )


@words
def cross_section_analyzed(*, people: int) -> str:
    return (
        f"The data are taken as a fresh cross-section of {count(people, 'row')}, whose ids are not "
        "matched to the listing. The effects are about these people, and hold if treatment did not "
        "change who could be found. A listed baseline enters as its cluster's mean."
    )


@words
def covariates_not_surveyed(*, columns: tuple[str, ...]) -> str:
    names = listed([repr(name) for name in columns])
    return f"The cross-section's data lack {names}, so the estimates are not adjusted for that."


@words
def people_outside_trial(*, where: str) -> str:
    return f"The people in {where} are in clusters that take no part, and are not analyzed."


@words
def people_far_away(*, where: str) -> str:
    return (
        f"The people in {where} are far from every listed unit, and are placed with the nearest "
        "all the same. Check their coordinates."
    )


@words
def ties_of_people_unknown() -> str:
    return (
        "The plan lets spillover cross clusters, and the cross-section's ties are unknown. Each "
        "person is taken to be reached by their own cluster alone, so spillover between clusters "
        "biases the estimates, usually toward zero."
    )
