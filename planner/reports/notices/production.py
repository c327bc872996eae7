"""Notices about a plan that runs in production: its rule, new users and its record."""

from collections.abc import Mapping, Sequence

from planner.reports.blocks import count, listed
from planner.reports.notices.registry import words

_NOT_ANALYZED = {
    "ties": "they have no known ties to the units that are measured",
    "sample": "the plan measures only some of the listed units",
    "past": "the plan's estimator needs each user's outcomes from before the treatment",
    "position": "their coordinates are unknown",
}


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def _arm(saturation: float, name: str | None) -> str:
    if name is not None:
        return f"[{name}]"
    if saturation in (0, 1):
        return "treated" if saturation else "untreated"
    return f"at saturation {saturation:.4g}"


@words
def hash_rule(
    *,
    clustered: bool,
    chances: tuple[float, ...],
    saturations: tuple[float, ...],
    names: tuple[str, ...] | None,
    lacking: str | None,
) -> str:
    named = names or [None] * len(chances)
    arms = listed(
        [
            f"{_percent(chance)} {_arm(saturation, name)}"
            for chance, saturation, name in zip(chances, saturations, named, strict=True)
        ]
    )
    if clustered:
        text = (
            "A cluster's arm follows from a hash of its label. A user who is not in the table is "
            f"a cluster of their own, hashed by id, with the same chances: {arms}."
        )
        if any(0 < saturation < 1 for saturation in saturations):
            text += " A second hash of each user's id decides who is treated within an arm."
    else:
        share = f"the shares {_arm(0, names[0])}" if names else f"chance {_percent(saturations[0])}"
        text = (
            f"A user is treated by a hash of their id, with {share}. So is a user who is not in "
            "the table."
        )
    if lacking is None:
        return (
            f"{text} Such new users are analyzed as having no ties, in each effect that does not "
            "need them. The forecast leaves them out."
        )
    return f"{text} Such new users are counted but not analyzed: {_NOT_ANALYZED[lacking]}."


def _times(ratios: Mapping[str, tuple[float, float] | None]) -> str:
    return listed(
        [
            f"unknown for {name}, which would need another estimator"
            if ratio is None
            else f"{ratio[0]:.2f} ± {ratio[1]:.2f} for {name}"
            for name, ratio in ratios.items()
        ]
    )


@words
def hash_costs(*, ratios: Mapping[str, tuple[float, float]]) -> str:
    return (
        "A hash leaves the arms' sizes to chance. Its typical error, over that of the same design "
        f"drawn in fixed numbers, is {_times(ratios)}."
    )


@words
def hash_would_cost(*, ratios: Mapping[str, tuple[float, float] | None]) -> str:
    return (
        'With design.assignment = "hash", production would need no table of arms, and new users '
        "would take part. On these clusters, the typical error over this plan's would be "
        f"{_times(ratios)}."
    )


@words
def hash_would_be_free() -> str:
    return (
        'This plan already tosses a coin for each. With design.assignment = "hash", new users '
        "would take part too, at no cost in precision."
    )


@words
def cannot_be_hashed() -> str:
    return "No hash of a cluster's label can give this design, so production needs the table."


@words
def table_of_arms() -> str:
    return (
        "This plan has no hash rule, so the table holds each user's assignment. A user who is not "
        "in the table stays untreated, and is in no estimate."
    )


@words
def hash_not_checked() -> str:
    return (
        "The assignment came without its seed, so it was not checked against the plan's hash, and "
        "no new user is analyzed. Give it a column 'seed'."
    )


@words
def new_users_analyzed(*, users: int, in_data_only: int) -> str:
    text = (
        f"The analysis takes in {count(users, 'new user')}, not in the plan's table and assigned "
        "by its rule. Their ties are unknown, so spillover to and from them is missed. Each "
        "effect's description says whether it includes them. It must hold that the same users "
        "would have come under any draw: if treatment brings users in, or keeps them from being "
        "recorded, the estimates do not show that and may be biased. Predicted figures are for "
        "the listed users alone."
    )
    if in_data_only:
        text += (
            f" Only a row of outcomes shows {in_data_only:,} of them, so any who had no outcome "
            "are missed. Give production's record of assignments as the schedule."
        )
    return text


@words
def new_users_left_out(*, users: int, lacking: str) -> str:
    return (
        f"The rule also assigned {count(users, 'new user')}, whom no estimate includes: "
        f"{_NOT_ANALYZED[lacking]}. Nor does any allow for their effect on others."
    )


@words
def new_users_uneven(*, found: int, expected: float, chance: float) -> str:
    odds = f"{chance:.1g}" if chance >= 1e-12 else "below 1e-12"
    return (
        f"The new users are out of proportion: one assignment has {found:,} of them, where about "
        f"{expected:,.0f} are expected (chance {odds}). Their assignment seems to decide who is "
        "seen, which biases every effect that includes them. Record users before the treatment "
        "reaches them, or analyze the listed users alone."
    )


def _such_as(ids: Sequence[str]) -> str:
    return listed([repr(each) for each in ids])


@words
def new_ids_resemble_listed(*, table: str, ids: int, first: tuple[str, ...]) -> str:
    return (
        f"{table}: {count(ids, 'unlisted id')}, such as {_such_as(first)}, could be listed ones "
        "that it lacks, but for zeros, decimals or case. They were taken as other users. If they "
        "are not, save the ids as text."
    )


@words
def record_ids_wrong(*, ids: int, first: tuple[str, ...], why: str | None) -> str:
    remedy = "It has no listed user at all. Check that these are the ids that the plan has."
    if why is not None:
        remedy = f"It looks as if {why}. Save the ids as text."
    return f"It has {count(ids, 'id')} that the plan lacks, such as {_such_as(first)}. {remedy}"


@words
def record_of_another_draw(*, rows: int, among: int) -> str:
    return (
        f"The plan and seed do not give {rows:,} of its {count(among, 'row')}, which is nearer to "
        "an unrelated draw than to this one. Check the seed and the plan, and test production's "
        "code on vectors.csv."
    )


@words
def record_departs(*, table: str, rows: int, among: int, users: int, first: tuple[str, ...]) -> str:
    return (
        f"{table}: the rule did not produce {rows:,} of {count(among, 'row')}, for "
        f"{count(users, 'user')}, such as {_such_as(first)}. An analysis keeps them as the rule "
        "assigned them, so its effects are those of assignment. `planner verify` lists the rows."
    )


@words
def record_in_both_arms(*, table: str, users: int, first: tuple[str, ...]) -> str:
    return (
        f"{table} has {count(users, 'user')} in more than one arm at once, such as "
        f"{_such_as(first)}."
    )


@words
def listed_not_in_record(*, table: str, users: int) -> str:
    return (
        f"{table} has no row for {users:,} of the listed users. They stay in the draw, as the "
        "rule assigns them."
    )


@words
def record_has_unlisted(*, table: str, users: int, first: tuple[str, ...]) -> str:
    return (
        f"{table} has {count(users, 'user')} not in the plan, such as {_such_as(first)}. They are "
        'to stay untreated, and are in no estimate. Only design.assignment = "hash" takes them in.'
    )


@words
def seed_not_as_given(*, theirs: str, given: str) -> str:
    return f"Its seed is {theirs!r}, and not {given!r}."


@words
def added_by_hash(*, number: int) -> str:
    return (
        f"The units that amendment {number} added were assigned by the plan's hash, which was "
        "known by then. The effects are unbiased only if the same units, with the same ties and "
        "covariates, would have been listed under any draw."
    )
