"""Forecast the methods that could estimate each effect, on one experiment."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner import streams
from planner.arrays import Floats, divide
from planner.designs.experiment import Experiment
from planner.designs.lottery import simulated
from planner.effects.effect import Effect
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.effects.take_up import TakeUp
from planner.errors import IdentificationError
from planner.estimation.power import noncentrality
from planner.estimation.procedure import Procedure
from planner.estimation.variances.forms import Forms, forms_for
from planner.forecast.comparisons import widened, widening
from planner.forecast.model import PlanningModel
from planner.forecast.prediction import VERY_LARGE, predict
from planner.forecast.results import Forecast
from planner.forecast.targets import reported_target
from planner.memo import Memo
from planner.records.plan import Validity
from planner.streams import Seed

QUICK_DRAWS = 300  # They give an RMSE to about 4%, and far better where noise dominates it.
FULL_DRAWS_UP_TO = 5000  # Units. Beyond this, draws x units is held constant.
BY_CHANCE = 2  # Simulation errors. With less, one of many scenarios would often fail by luck.
# A forecast's few redraws are one sample, and a replayed column gives it no others to average over.
ONE_SET_OF_REDRAWS = 0.015


@dataclass(frozen=True, eq=False)
class MethodForecast:
    """One method for one effect: what it estimates, what it assumes, and how it will do."""

    effect: Effect
    method: Method
    validity: Validity
    adjusts: bool  # For any covariate or baseline.
    variances: Forms  # Those among which its variance is still to be chosen.
    gives_interval: bool  # False if its variance says that none is honest.
    assumes: str
    meaning: str
    left_out: int
    scale: float
    forecast: Forecast
    take_up: TakeUp | None = None  # What it is divided by, if it is on compliers.
    detect: float | None = None  # The size that matters, as a normal test of equal power has it.
    vouched_for: bool = False  # Its only model is no spillover, and the study says there is none.
    ruled_out: bool = False  # It models effects that the study lets change with time.
    spillover_stated: bool = True  # If not, its bias is that of a small stand-in.
    luck: Floats | float = 0.0  # By scenario: an error in coverage that no more draws would lessen.
    comparisons: int = 1  # The effects among which its power is shared out.
    widening: float = 1.0  # Of its interval, for a test at that share of the level.

    @cached_property
    def adjusted(self) -> Forecast:
        """The forecast from which power is read, once the other comparisons are allowed for."""
        return widened(self.forecast, self.widening)

    @property
    def ranked_as(self) -> Validity:
        """The validity for the rules of choice. What the study rules out needs no model."""
        return "assumption" if self.vouched_for else self.validity

    @property
    def design_based(self) -> bool:
        return self.validity == "design"

    @property
    def errors(self) -> Floats:
        """The mean squared error on the scale that designs are compared on, by scenario."""
        return self.forecast.mse / self.scale**2

    @property
    def worst_error(self) -> float:
        return float(self.errors.max())

    @property
    def coverage(self) -> float:
        """In the scenario where it is lowest."""
        return float(self.forecast.coverage.min())

    def covers(self, floor: float) -> bool:
        """Say whether no scenario's coverage is below the floor by more than chance explains."""
        allowance = BY_CHANCE * np.hypot(np.nan_to_num(self.forecast.coverage_error), self.luck)
        return bool((self.forecast.coverage + allowance >= floor).all())

    @property
    def worst_bias(self) -> float:
        return float(np.abs(self.forecast.bias).max() / self.scale)

    @property
    def most_bias(self) -> float:
        """The largest bias that the draws leave possible."""
        return float((np.abs(self.forecast.bias) + self._bias_by_chance).max() / self.scale)

    @property
    def bias_in_sd(self) -> Floats:
        """By scenario: the bias that chance does not explain, over the estimate's sd."""
        beyond_chance = np.maximum(np.abs(self.forecast.bias) - self._bias_by_chance, 0)
        return divide(beyond_chance, self.forecast.std_error)

    @property
    def _bias_by_chance(self) -> Floats:
        miss = self.forecast.miss[~self.forecast.failed]
        return np.asarray(BY_CHANCE * miss.std(axis=0) / np.sqrt(len(miss)))


@dataclass(frozen=True, eq=False)
class MethodForecasts:
    by_effect: tuple[tuple[MethodForecast, ...], ...]  # Without the methods that were refused.
    refusal: IdentificationError | None  # The first refusal, if there was any.


def draws_for(units: int, most: int, share: float = 1.0) -> int:
    """Give a share of a forecast's draws. A large population averages more, and needs fewer."""
    fewest = 2 if units > VERY_LARGE else 4
    whole = np.clip(most * FULL_DRAWS_UP_TO // units, 6 * fewest, most)
    return max(fewest, int(share * whole))


def estimand_for(effect: Effect, experiment: Experiment) -> Estimand:
    """Resolve an effect before the draw; one that is given the arms gets a typical allocation."""
    if effect.conditional_on_arms:
        lottery = simulated(streams.TYPICAL_DRAW.rng(), 1)
        experiment = experiment.given_arms(experiment.design.draw(lottery))
    return Estimand(effect, experiment)


def forecast_methods(
    experiment: Experiment,
    model: PlanningModel,
    effects: Sequence[Effect],
    methods_for: Callable[[Estimand], Iterable[Method]],
    *,
    seed: Seed,
    draws: int,
    intervals: bool,
    memo: Memo | None = None,
    on_reported_scale: bool = False,
    rehearse: bool = False,
) -> MethodForecasts:
    """Forecast each effect by each of its methods, all on the same draws.

    `memo` keeps the procedures for a later forecast of the same experiment. With
    `on_reported_scale`, a method that cannot take the ratio or the lift is refused, as the analysis
    would refuse it. A very large study's procedures skip their rehearsal, unless one is refused.
    """
    rehearse = rehearse or experiment.population.size <= VERY_LARGE
    memo = memo or Memo()
    built: list[tuple[Effect, Procedure]] = []
    refusals: list[IdentificationError] = []
    for effect in effects:
        try:
            estimand = kept_estimand(effect, experiment, memo)
        except IdentificationError as error:
            refusals.append(error.about(effect.name))
            continue
        for method in methods_for(estimand):
            try:
                procedure = kept_procedure(estimand, method, memo, rehearse=rehearse)
                if on_reported_scale:
                    procedure.as_reported(ratio=model.denominator is not None)
                built.append((effect, procedure))
            except IdentificationError as error:
                refusals.append(error.about(effect.name))
    procedures = [procedure for _, procedure in built]
    try:
        forecasts = predict(procedures, model, seed, draws, intervals=intervals)
    except IdentificationError:
        if rehearse:
            raise
        return forecast_methods(
            experiment,
            model,
            effects,
            methods_for,
            seed=seed,
            draws=draws,
            intervals=intervals,
            on_reported_scale=on_reported_scale,
            rehearse=True,
        )
    usable: dict[Effect, list[MethodForecast]] = {effect: [] for effect in effects}
    for (effect, procedure), forecast in zip(built, forecasts, strict=True):
        if forecast.failure_rate < 1:
            usable[effect].append(_described(effect, procedure, forecast, model))
        else:
            never_seen = IdentificationError(procedure.estimator.why_never)
            refusals.append(never_seen.about(effect.name))
    return MethodForecasts(
        by_effect=tuple(tuple(usable[effect]) for effect in effects),
        refusal=refusals[0] if refusals else None,
    )


def kept_estimand(effect: Effect, experiment: Experiment, memo: Memo) -> Estimand:
    return memo.get((experiment, effect), lambda: estimand_for(effect, experiment))


def kept_procedure(estimand: Estimand, method: Method, memo: Memo, *, rehearse: bool) -> Procedure:
    return memo.get(
        (estimand, method), lambda: Procedure(estimand, method, rehearse=rehearse).for_forecast()
    )


def _described(
    effect: Effect, procedure: Procedure, forecast: Forecast, model: PlanningModel
) -> MethodForecast:
    comparisons = model.comparisons if effect.is_contrast else 1
    estimator = procedure.estimator
    variance = procedure.method.variance or ""
    replayed = np.array([scenario.replays is not None for scenario in model.scenarios])
    ignores_spillover = procedure.validity == "model" and not estimator.traits.models_outcomes
    size = _size_to_detect(procedure, model)
    level = procedure.method.level
    luck = ONE_SET_OF_REDRAWS * level.misses if procedure.variance.inverts_test else 0.0
    is_open = estimator.method.variance is None
    return MethodForecast(
        effect=effect,
        method=procedure.method,
        validity=procedure.validity,
        adjusts=bool(procedure.method.covariates) or estimator.traits.from_baseline,
        variances=forms_for(estimator, variance) if is_open else ((variance,),),
        gives_interval=procedure.variance.gives_interval,
        assumes=procedure.assumes,
        meaning=procedure.estimand.meaning,
        left_out=procedure.estimator.left_out,
        scale=procedure.estimand.scale,
        forecast=forecast,
        take_up=procedure.take_up,
        detect=None if size is None else size / _cost_of_few_clusters(procedure),
        vouched_for=ignores_spillover and not model.has_spillover,
        ruled_out=estimator.traits.models_outcomes and model.builds_up,
        spillover_stated=model.spillover_stated,
        luck=replayed * luck,
        comparisons=comparisons,
        widening=1.0 if comparisons == 1 else widening(comparisons, _welch_count(procedure), level),
    )


def _size_to_detect(procedure: Procedure, model: PlanningModel) -> float | None:
    """Give it as an effect of assignment. With a design, the first stage is known."""
    effect = procedure.estimand.effect
    if effect.compliers and effect.detect and (target := reported_target(procedure, model)):
        return effect.detect * float(np.abs(target.first_stage).min())
    return model.size_to_detect(effect)


def _cost_of_few_clusters(procedure: Procedure) -> float:
    """Give how much larger an effect a t test needs, with Welch's count for the compared arms."""
    level = procedure.method.level
    return float(noncentrality(_welch_count(procedure), level) / noncentrality(np.inf, level))


def _welch_count(procedure: Procedure) -> float:
    design = procedure.experiment.design
    if design.arms is None or not design.clustered:
        return np.inf
    counts = design.arms.chances[design.arms.sizes > 0].sum(axis=0)
    if design.arms.first_periods is not None:  # Its steps are pooled, into started and waiting.
        return float(max(counts.sum() - 2, 1))
    compared = {mean.arm for mean in procedure.estimand.means}
    if design.regions is not None and not procedure.estimator.traits.within_regions:
        counts = design.regions.chances.sum(axis=0)
        compared = {it.region.level if it.region else None for it in procedure.estimand.means}
    counts = np.maximum([n for arm, n in enumerate(counts) if {arm, None} & compared], 2)
    return float((1 / counts).sum() ** 2 / (1 / (counts**2 * (counts - 1))).sum())
