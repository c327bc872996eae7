"""What it costs in precision to assign by a hash, and not by a balanced draw."""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot, nan
from typing import NamedTuple

from planner.designs import hashed
from planner.designs.experiment import Experiment
from planner.effects.effect import Effect
from planner.effects.method import Method
from planner.estimation.spells import switches
from planner.forecast.methods import MethodForecast
from planner.forecast.model import PlanningModel
from planner.forecast.summaries import by_own_methods
from planner.notices import Notice, notice

Analyses = Sequence[tuple[Effect, Method]]


class Simulated(NamedTuple):
    value: float
    error: float  # The simulation's own.


def cost_of_own_hash(
    experiment: Experiment, model: PlanningModel, analyses: Analyses, seed: int
) -> list[Notice]:
    """Set a hash plan against the same clusters and arms in fixed numbers."""
    balanced = replace(experiment, design=hashed.in_fixed_numbers(experiment.design))
    ratios = _ratios(experiment, balanced, model, analyses, seed)
    known = {name: ratio for name, ratio in ratios.items() if ratio is not None}
    return [notice("hash_costs", key="design.assignment", ratios=known)] if known else []


def cost_of_a_hash(
    experiment: Experiment, model: PlanningModel, analyses: Analyses, seed: int
) -> list[Notice]:
    """Set the same clusters and arms under a hash against a plan that is drawn otherwise."""
    if switches(experiment) or not hashed.can_be_hashed(experiment.design):
        return [notice("cannot_be_hashed")]
    if hashed.is_hashed(experiment.design):
        return [notice("hash_would_be_free", key="design.assignment")]
    by_coins = replace(experiment, design=hashed.by_coins(experiment.design))
    ratios = _ratios(by_coins, experiment, model, analyses, seed)
    return [notice("hash_would_cost", key="design.assignment", ratios=ratios)] if ratios else []


def _ratios(
    by_hash: Experiment, other: Experiment, model: PlanningModel, analyses: Analyses, seed: int
) -> dict[str, Simulated | None]:
    """Give each effect's typical error under the hash over the other's; None if one has none."""
    errors = zip(*(_errors(each, model, analyses, seed) for each in (by_hash, other)), strict=True)
    return {effect.name: _ratio(*pair) for (effect, _), pair in zip(analyses, errors, strict=True)}


def _ratio(above: Simulated, below: Simulated) -> Simulated | None:
    if not (above.value > 0 and below.value > 0):
        return None
    ratio = above.value / below.value
    return Simulated(ratio, ratio * hypot(above.error / above.value, below.error / below.value))


def _errors(
    experiment: Experiment, model: PlanningModel, analyses: Analyses, seed: int
) -> list[Simulated]:
    """The error does not depend on the variance, and the plan's may be for its own draw alone."""
    method_of = {effect: replace(method, variance=None) for effect, method in analyses}
    forecasts = by_own_methods(experiment, model, method_of, seed, intervals=False)
    return [_worst(tried[0]) if tried else Simulated(nan, nan) for tried in forecasts.by_effect]


def _worst(tried: MethodForecast) -> Simulated:
    worst, forecast = int(tried.errors.argmax()), tried.forecast
    return Simulated(float(forecast.mse[worst]) ** 0.5, float(forecast.rmse_error[worst]))
