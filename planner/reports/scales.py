"""How figures are shown on each scale, in reports, figures and tables alike."""

from planner.effects.scales import no_effect
from planner.records.scales import Scale
from planner.reports.blocks import number, percent

__all__ = [
    "defined",
    "in_percent",
    "is_ratio",
    "name",
    "no_effect",
    "shown",
    "size",
    "with_article",
]

_NAMES: dict[Scale, tuple[str, str]] = {
    "difference": ("a", "difference"),
    "relative": ("a", "lift"),
    "risk_ratio": ("a", "risk ratio"),
    "rate_ratio": ("a", "rate ratio"),
    "odds_ratio": ("an", "odds ratio"),
    "efficacy": ("an", "efficacy"),
}
_DEFINITIONS: dict[Scale, str] = {
    "difference": "one mean less the other",
    "relative": "the change as a share of the mean that it is compared with",
    "risk_ratio": "one side's risk over the other's",
    "rate_ratio": "one side's rate over the other's",
    "odds_ratio": "the odds of one side's average risk over those of the other's",
    "efficacy": "one less the ratio of the two sides' risks or rates",
}


def defined(scale: Scale) -> str:
    return f"{with_article(scale)}: {_DEFINITIONS[scale]}"


def name(scale: Scale) -> str:
    return _NAMES[scale][1]


def with_article(scale: Scale) -> str:
    return " ".join(_NAMES[scale])


def in_percent(scale: Scale) -> bool:
    """Say whether figures, which are fractions in the records, are shown as percentages."""
    return scale in ("relative", "efficacy")


def is_ratio(scale: Scale) -> bool:
    """Say whether no effect is one, so that an axis for it should be logarithmic."""
    return no_effect(scale) == 1


def shown(scale: Scale, value: float | None) -> str:
    """Show an estimate, an end of its interval, or its standard error."""
    return percent(value, 1) if in_percent(scale) else number(value)


def size(scale: Scale, value: float | None) -> str:
    """Show a figure of a forecast or a simulation, which may be tiny, to three digits."""
    return f"{number(100 * value)}%" if value is not None and in_percent(scale) else number(value)
