"""Outcomes that count events: which scales suit them, and when there are too few."""

import numpy as np

from planner.analysis.observed import Observed
from planner.arrays import Floats, divide, effective_count
from planner.effects.scales import RATIO_SCALES, is_of_events
from planner.errors import IdentificationError
from planner.estimation.diagnostics import FEWEST_EVENTS
from planner.estimation.procedure import Procedure
from planner.estimation.weighting import Weighting
from planner.notices import Notice, notice
from planner.records.scales import Scale

# Beyond it, a slope between the two sides' own adds over half the imbalance that it should remove.
FAR_RATIO = 4


def require_suited(scale: Scale, values: Floats) -> None:
    """Refuse values that are not of the kind that a scale's name claims. Rows are as a ratio's."""
    ratio = RATIO_SCALES.get(scale)
    if ratio is None:
        return
    events, trials = values[0], values[1] if len(values) == 2 else 1.0
    if ratio.of_events and (events < 0).any():
        raise IdentificationError(
            f"{ratio.noun.capitalize()} is for events, and the outcome goes down to "
            f"{events.min():g}. Correct it, or report the difference."
        )
    if ratio.of_shares and (events > trials).any():
        found = "exceed their denominator" if len(values) == 2 else f"go up to {events.max():g}"
        raise IdentificationError(
            f"{ratio.noun.capitalize()} is for outcomes of 0 or 1, or events out of so many "
            f'trials, and these {found}. For counts and rates, set scale = "rate_ratio".'
        )


def require_events(scale: Scale, values: Floats, weighting: Weighting) -> None:
    """Refuse a ratio if one mean is of zeros alone. A fit would leave it a tiny, random size."""
    if scale not in RATIO_SCALES:
        return
    seen = weighting.parts[0, weighting.coefficients != 0] != 0
    if (seen.any(axis=1) & ~(seen & (values[0] != 0)).any(axis=1)).any():
        raise IdentificationError(
            f"The outcome is zero for every unit on one side, so {RATIO_SCALES[scale].noun} cannot "
            "be taken. Report the difference."
        )


def too_few_events(scale: Scale, observed: Observed, weighting: Weighting) -> list[Notice]:
    """Doubt a ratio of counts that rests on a handful of events on one side."""
    events = observed.filled[0]
    if not (is_of_events(scale) and np.allclose(events, np.round(events))):
        return []
    sides = weighting.sides[0]
    effective = divide(sides @ events, sides.sum(axis=1)) * effective_count(sides)
    if effective.min() >= FEWEST_EVENTS:
        return []
    return [notice("few_effective_events", fewest=FEWEST_EVENTS)]


def slopes_unsuited(procedure: Procedure, scale: Scale, working: float) -> list[Notice]:
    """Doubt a ratio far from one, if its two sides share the covariates' slopes."""
    method = procedure.method
    shared = bool(method.covariates) and method.common_slopes
    if not (shared and scale in RATIO_SCALES and abs(working) > np.log(FAR_RATIO)):
        return []
    return [notice("one_slope_for_a_far_ratio", times=FAR_RATIO)]
