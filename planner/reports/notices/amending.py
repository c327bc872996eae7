"""What is said of an amendment."""

from planner.records.amendment import AmendmentRecord, Changes
from planner.reports.blocks import count, listed
from planner.reports.notices.registry import words


def _with_clusters(units: int, clusters: int) -> str:
    whole = f" (with {count(clusters, 'whole cluster')})" if clusters else ""
    return count(units, "unit") + whole


def _done(changes: Changes) -> str:
    done = []
    if changes.units_added:
        done.append(f"added {_with_clusters(changes.units_added, changes.clusters_added)}")
    if changes.units_withdrawn:
        leaving = _with_clusters(changes.units_withdrawn, changes.clusters_withdrawn)
        done.append(f"withdrew {leaving}")
    if changes.units_restored:
        done.append(f"restored {count(changes.units_restored, 'unit')}")
    return listed(done) if done else "changed only clusters that are not enrolled"


@words
def plan_amended(*, amendment: AmendmentRecord) -> str:
    return (
        f"Amendment {amendment.number} {_done(amendment)} after the draw, for the reason "
        f'"{amendment.reason}". It made {amendment.previous_fingerprint} into '
        f"{amendment.fingerprint}."
    )


def _by_arm(counts: dict[str, int]) -> str:
    if len(counts) < 2:
        return ""
    return " (" + ", ".join(f"{arm}: {units:,}" for arm, units in counts.items()) + ")"


@words
def units_withdrawn(*, amendment: AmendmentRecord) -> str:
    by_arm = _by_arm({arm.arm: arm.units_withdrawn for arm in amendment.arms})
    return (
        f"Amendment {amendment.number} withdrew {count(amendment.units_withdrawn, 'unit')}"
        f"{by_arm}. Withdrawn units stay in the draw, and count for their neighbors as assigned. "
        "The effects are about those who remain, and are unbiased only if the same units would "
        "have been withdrawn under any draw. If treatment may have made them leave, list them "
        "again and leave their outcomes blank, so that the checks and bounds for attrition apply."
    )


@words
def units_joined_clusters(*, amendment: AmendmentRecord) -> str:
    by_arm = _by_arm({arm.arm: arm.units_added for arm in amendment.arms})
    return (
        f"Amendment {amendment.number} added {count(amendment.units_added, 'unit')}{by_arm}, some "
        "to clusters whose arms were known by then. The effects are unbiased only if the same "
        "units, with the same ties and covariates, would have been listed under any draw."
    )


@words
def additions_foreseeable(*, number: int) -> str:
    return (
        f"Amendment {number} drew its additions with a seed that was already known, so whoever "
        "made the new listing could have worked out what they would get. To rule that out, fix the "
        "listing first and then give a new public --seed."
    )


@words
def listing_changed_column(*, column: str, units: int, example: str) -> str:
    return (
        f"The new listing changes {column!r} for {count(units, 'unit')} of the plan, such as "
        f"{example!r}. The plan keeps the values that it had at the draw, and no one changes "
        "cluster. Columns that were measured later go in the data."
    )


@words
def later_ties_ignored(*, ties: int) -> str:
    return (
        f"The new list has ties between units of the plan that it did not have at the draw "
        f"({ties:,}, counted from each end). Treatment may have made them, so they are not used."
    )


@words
def added_without_ties(*, units: int) -> str:
    return (
        f"The list of ties gives no neighbor to {count(units, 'added unit')}, so no spillover is "
        "taken to reach there. Check that --ties is the new list."
    )


@words
def added_outside_study(*, units: int) -> str:
    return (
        f"The listing adds {count(units, 'unit')} to clusters that the plan did not enrol. No one "
        "there is treated or measured."
    )


@words
def added_clusters_by_coins(*, clusters: int) -> str:
    return (
        f"The {clusters:,} added clusters each drew their arm on their own, since some unit is "
        "tied to more of them than one arm would hold. A difference in means within strata leaves "
        "them out; the other estimators use them."
    )


@words
def too_few_added_clusters(*, clusters: int) -> str:
    return (
        f"Added clusters form a stratum of their own, and {clusters:,} may not fill every arm. A "
        "difference in means within strata then leaves that stratum out, and says so; the other "
        "estimators use it."
    )


@words
def added_surveyed_apart() -> str:
    return (
        "The survey's numbers per cluster apply again to the units that were added to it, so that "
        "the earlier sample stands. More are then measured than the plan allowed for."
    )


@words
def schedule_before_amendment(*, number: int) -> str:
    return (
        f"It comes from before amendment {number} of this plan. Use the schedule.csv in the "
        "amended plan's folder."
    )


@words
def not_the_amended_draw(*, units: int) -> str:
    return (
        f"The assignment differs from the draw that this plan amended, for {count(units, 'unit')}. "
        "Unless this is a rehearsal, use the schedule.csv in the amended plan's folder."
    )


@words
def seed_not_the_amended(*, theirs: str, ours: str) -> str:
    return f"Its seed is {theirs!r}, and this plan amends the draw with the seed {ours!r}."


@words
def edited_sample_not_kept() -> str:
    return (
        "The column 'measured' of the schedule that was given is not as it was drawn. The amended "
        "schedule has the sample as drawn, so make those changes again in a copy of it."
    )
