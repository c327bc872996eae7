"""Notices about a plan that runs in production: its rule, new users and its record."""

from collections.abc import Mapping

from planner.reports.blocks import listed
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
