"""What a forecast aims at: an effect as it will be analyzed, and its true value."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats
from planner.errors import IdentificationError
from planner.estimation.procedure import Procedure
from planner.forecast.model import PlanningModel


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    procedure: Procedure  # With the functional that the analysis will take.
    denominator: Floats | None  # By unit, for a ratio.
    truth: Floats  # By scenario, on the functional's scale.
    per_unit: Floats | float  # Takes that scale to the outcome's units, in which plans are stated.

    def variables(self, outcomes: Floats) -> tuple[Floats, ...]:
        """Give what would be measured. The model's outcome is a rate, if there is a denominator."""
        if self.denominator is None:
            return (outcomes,)
        return outcomes * self.denominator, self.denominator[None, None]

    def on_outcomes(self, weights: Floats) -> Floats:
        """Turn weights on the first variable into weights on the model's outcome."""
        return weights if self.denominator is None else weights * self.denominator


def target_of(procedure: Procedure, model: PlanningModel) -> Target:
    """Aim at the ratio or lift that the study asks for, as far as the guesses define it.

    A lift over a guessed mean of zero is undefined, and some methods can take neither. The
    forecast is then of the difference.
    """
    if procedure.estimand.effect.relative:
        lift = _if_defined(procedure, model, relative=True)
        if lift is not None:
            return lift
    if model.denominator is not None:
        ratio = _if_defined(procedure, model, relative=False)
        if ratio is not None:
            return ratio
    return _target(procedure, model, denominator=None)


def _if_defined(procedure: Procedure, model: PlanningModel, *, relative: bool) -> Target | None:
    try:
        ratio = model.denominator is not None
        analyzed = procedure.with_functional(ratio=ratio, relative=relative)
        return _target(analyzed, model, model.denominator)
    except IdentificationError:
        return None


def _target(procedure: Procedure, model: PlanningModel, denominator: Floats | None) -> Target:
    estimator = procedure.estimator
    functional = procedure.functional
    weights = estimator.targets_among(estimator.members)
    if denominator is None:
        by_variable = [model.true_means(estimator, weights)]
    else:
        numerators = model.true_means(estimator, weights * denominator)
        by_variable = [numerators, np.broadcast_to(weights @ denominator, numerators.shape)]
    means = functional.contrasts @ np.stack(by_variable, axis=-1)
    functional.require_defined(means)
    truth, _ = functional.value_and_gradient(means)
    return Target(
        procedure=procedure,
        denominator=denominator,
        truth=truth,
        per_unit=functional.per_unit(means),
    )
