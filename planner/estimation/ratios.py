"""Effects that are not linear in the outcomes: ratio outcomes, and relative effects."""

import numpy as np

from planner.arrays import Floats
from planner.errors import IdentificationError
from planner.estimation.procedure import Inference, Procedure
from planner.estimation.weighting import Weighting


def sides_of(weighting: Weighting) -> list[Weighting]:
    """Split a contrast into what is added and, if anything is, what is subtracted."""
    parts = [np.maximum(sign * weighting.coefficients, 0) for sign in (1, -1)]
    return [weighting.contrasting(part) for part in parts if part.any()]


def infer_nonlinear(
    procedure: Procedure, weighting: Weighting, outcomes: Floats, *, relative: bool
) -> Inference:
    """Estimate by the delta method, from draws x (outcome, or numerator and denominator) x units.

    A relative effect is returned as the logarithm of the ratio of the two sides, on which scale
    its interval is nearly symmetric.
    """
    ratio, sides = outcomes.shape[1] == 2, sides_of(weighting)
    if ratio and weighting.offset is not None:
        raise IdentificationError(
            "The estimator 'baseline' cannot take a ratio outcome. Use 'hajek'."
        )
    method = procedure.method
    if method.variance == "effect_bound" or method.outcome_slack or method.baseline_mean_std_error:
        raise IdentificationError(
            "Bounds and errors that are stated in the outcome's units do not carry over to a "
            "ratio or a lift. Report the difference."
        )
    if relative and len(sides) != 2:
        raise IdentificationError(
            "A relative effect needs something to compare with. Use a contrast."
        )
    estimate, influence = np.zeros((len(outcomes), 1)), np.zeros(1)
    by_mean = weighting.influence_by_mean(outcomes) if procedure.variance.by_mean else None
    for sign, side in zip((1, -1), sides, strict=False):
        level, gradient = side.estimates(outcomes), np.ones((len(outcomes), 1))
        if (level[:, -1] <= 0).any() and ratio:
            raise IdentificationError(
                "The ratio's denominator does not have a positive mean in every arm."
            )
        if ratio:
            mass = side.coefficients @ procedure.estimator.targets.sum(axis=1)
            quotient = level[:, :1] / level[:, 1:]
            level, gradient = (
                mass * quotient,
                mass * np.hstack([gradient, -quotient]) / level[:, 1:],
            )
        if relative:
            if (level <= 0).any():
                raise IdentificationError(
                    "A relative effect needs a positive mean on both sides, and one is "
                    f"{level.min():.3g}. Report the difference instead."
                )
            level, gradient = np.log(level), gradient / level
        estimate += sign * level
        if by_mean is None:
            influence = influence + sign * gradient[:, None, :] @ side.influence(outcomes)
        else:
            mine = side.coefficients > 0
            influence = influence + np.einsum("bc,bcmu,m->bmu", gradient, by_mean, mine)[:, None]
    return Inference(estimate, procedure.variance.of(weighting, influence), influence)
