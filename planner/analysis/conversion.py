"""How a standard error carries over from the difference to the scale that is reported."""

from dataclasses import dataclass

import numpy as np

from planner.analysis.estimates import Estimate
from planner.arrays import Floats
from planner.estimation.functionals import Functional, LogLift, PerTakeUp
from planner.estimation.weighting import Weighting
from planner.forecast.gap import Step
from planner.forecast.model import PlanningModel
from planner.forecast.targets import reported_target, target_of


@dataclass(frozen=True)
class Conversion:
    """The factors by which the plan and the data multiply the difference's standard error."""

    planned: float = 1.0
    achieved: float = 1.0
    steps: tuple[Step, ...] = ()  # From the one to the other.


def conversion_of(estimate: Estimate, model: PlanningModel, scenario: int) -> Conversion | None:
    """Give None if the model does not define the effect on its scale."""
    procedure, weighting = estimate.procedure, estimate.weighting
    functional = procedure.functional
    if not isinstance(functional, LogLift | PerTakeUp):
        return Conversion()
    target = reported_target(procedure, model)
    if target is None:
        return None
    guessed = target.means[scenario]
    of_difference = target_of(procedure, model)
    difference = of_difference.procedure.functional
    planned = _reach(functional, guessed, weighting)
    planned /= _reach(difference, of_difference.means[scenario], weighting)
    seen = _means(functional, weighting, estimate.variables)
    achieved = _reach(functional, seen, weighting)
    achieved /= _reach(
        difference, _means(difference, weighting, estimate.observed.filled), weighting
    )
    if isinstance(functional, PerTakeUp):
        before, after = (float(functional.first_stage(means)[0]) for means in (guessed, seen))
        step = Step(cause="first_stage", factor=achieved / planned, planned=before, observed=after)
    else:
        before, after = (float(functional.levels(means)[0][1]) for means in (guessed, seen))
        step = Step(cause="levels", factor=achieved / planned, planned=before, observed=after)
    return Conversion(planned, achieved, (step,))


def _means(functional: Functional, weighting: Weighting, variables: Floats) -> Floats:
    means: Floats = functional.at(weighting, list(variables[:, None, None])).means[0, 0]
    return means


def _reach(functional: Functional, means: Floats, weighting: Weighting) -> float:
    """Give the sd that independent noise of variance one would cause in what is reported."""
    value, gradient = functional.value_and_gradient(means)
    _, slope = functional.reported(value)
    weights = weighting.contrasting(gradient[:, 0] @ functional.contrasts).weights
    return float(slope * np.linalg.norm(weights))
