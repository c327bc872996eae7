"""The scales that set one mean outcome against another by a ratio.

Inference is on a working scale, where an interval is nearly symmetric: the logarithm of a ratio of
the means, or of their odds. What is reported rises with it, and no effect is zero on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from planner.arrays import Floats
from planner.records.scales import Scale

CERTAIN = 1 - 1e-9  # A larger mean of ones and zeros is short of one by rounding error alone.


@dataclass(frozen=True, kw_only=True)
class RatioScale:
    noun: str  # With its article.
    no_effect: float
    sign: int = 1  # -1: what is reported rises as the ratio falls.
    of_odds: bool = False
    of_shares: bool = False  # Outcomes are 0 or 1, or events out of so many trials.
    of_events: bool = False  # No outcome is negative.

    def link(self, levels: Floats) -> tuple[Floats, Floats]:
        """Give each mean's part in the working value, and its slope; NaN if it has none."""
        usable = (levels > 0) & (levels < CERTAIN) if self.of_odds else levels > 0
        levels = np.where(usable, levels, np.nan)
        if self.of_odds:
            return self.sign * special.logit(levels), self.sign / (levels * (1 - levels))
        return self.sign * np.log(levels), self.sign / levels

    def level(self, versus: Floats | float, working: Floats | float) -> Floats:
        """Give the mean that has this working value against the mean `versus`."""
        if self.of_odds:
            return np.asarray(special.expit(special.logit(versus) + self.sign * working))
        return np.asarray(versus * np.exp(self.sign * working))

    def against_difference(self, versus: Floats, added: Floats) -> tuple[Floats, Floats]:
        """Say how much a slip in each mean counts in its test, against a difference's test."""
        (of_versus, of_added), slopes = self.link(np.array([versus, added]))
        on_versus, on_added = slopes * (added - versus) / (of_added - of_versus)
        return on_versus, on_added

    def reported(self, working: Floats) -> tuple[Floats, Floats]:
        """Give the values that are reported, and the slope at each."""
        with np.errstate(over="ignore"):
            exponent = self.sign * working
            return self.no_effect + self.sign * np.expm1(exponent), np.exp(exponent)

    def working(self, reported: Floats | float) -> Floats:
        return np.asarray(self.sign * np.log1p(self.sign * (reported - self.no_effect)))

    def allows(self, reported: float) -> bool:
        """Say whether two positive means can give this value."""
        return self.sign * (reported - self.no_effect) > -1


RATIO_SCALES: dict[Scale, RatioScale] = {
    "relative": RatioScale(noun="a relative effect", no_effect=0.0),
    "risk_ratio": RatioScale(noun="a risk ratio", no_effect=1.0, of_shares=True, of_events=True),
    "rate_ratio": RatioScale(noun="a rate ratio", no_effect=1.0, of_events=True),
    "odds_ratio": RatioScale(
        noun="an odds ratio", no_effect=1.0, of_odds=True, of_shares=True, of_events=True
    ),
    "efficacy": RatioScale(noun="an efficacy", no_effect=0.0, sign=-1, of_events=True),
}


def no_effect(scale: Scale) -> float:
    return RATIO_SCALES[scale].no_effect if scale in RATIO_SCALES else 0.0


def is_of_events(scale: Scale) -> bool:
    return scale in RATIO_SCALES and RATIO_SCALES[scale].of_events


def fault_in(scale: Scale, *, detect: float | None, compliers: bool) -> str | None:
    """Give the message that refuses an effect's keys, if they do not go together."""
    if scale not in RATIO_SCALES:
        return None
    if compliers:
        return (
            "An effect on compliers is a difference. Remove `scale`, or list a second effect with "
            "that scale and without `compliers`."
        )
    ratio = RATIO_SCALES[scale]
    if detect is not None and not ratio.allows(detect):
        return f"`detect` is {detect:g}, and {ratio.noun} is a fraction below 1: 0.3 is 30%."
    if detect == ratio.no_effect:
        return f"`detect` is 1, which for {ratio.noun} is no effect. Give a size such as 0.7."
    return None
