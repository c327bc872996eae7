"""The radius that an effect's rings give, in words."""

from collections.abc import Sequence

from planner.records.decay import Decay, RadiusRule
from planner.reports.blocks import Block, Items, Paragraph

RULES: dict[RadiusRule, str] = {
    "outward": "take rings from the center outward, until one has p above 0.05",
    "farthest": "take the farthest ring whose p is at most 0.05 after Holm's adjustment",
}
CAPTION = "Each ring's effect with its 95% interval. The shaded part is within the radius."
_ABOUT_CHOOSING = (
    "A radius is how far spillover was shown to reach: it is too large at most 5% of the time, and "
    "is often too small. Every estimate allows for all the rings, whatever the radius, so choosing "
    "it changes no interval. Rings that are reported only because they fall within it will "
    "overstate the effect."
)


def findings(decays: Sequence[Decay]) -> list[str]:
    return [_finding(decay) for decay in decays]


def _finding(decay: Decay) -> str:
    fixed = "registered" if decay.registered else "exploratory"
    shown = "no ring is taken, which does not show that there is no spillover"
    if decay.radius:
        shown = (
            f"spillover reaches at least into the ring that ends at {decay.radius:g} {decay.unit}"
        )
    if decay.radius == decay.rings[-1].outer:
        shown += ". That is the last ring, so it may reach farther than the estimates assume"
    rule = f"the {fixed} rule ({RULES[decay.radius_rule]})"
    return f"{decay.name} on {decay.outcome}: by {rule}, {shown}."


def blocks(decays: Sequence[Decay]) -> list[Block]:
    return [Items(tuple(findings(decays))), Paragraph(_ABOUT_CHOOSING, "small")] if decays else []


def registered(rules: Sequence[RadiusRule]) -> list[str]:
    """Give the pre-analysis plan's sentence for each rule in use."""
    return [
        f"To choose the radius of spillover, we will {RULES[rule]}. We will report every ring."
        for rule in dict.fromkeys(rules)
    ]
