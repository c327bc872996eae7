"""The planning model as the data estimate it, and achieved precision beside predicted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.analysis.conversion import conversion_of
from planner.analysis.estimates import Estimate
from planner.analysis.fieldwork import Fieldwork
from planner.analysis.observed import Observed
from planner.analysis.trial import Trial
from planner.arrays import Floats
from planner.effects.scales import RATIO_SCALES
from planner.estimation.earlier import earlier_features
from planner.estimation.spells import Terms, switches
from planner.forecast.calibration import calibrate
from planner.forecast.carry_over import carried
from planner.forecast.gap import Step, trace
from planner.forecast.model import PlanningModel
from planner.forecast.noise import Noise
from planner.forecast.regions import rest_of_region
from planner.memo import Memo
from planner.population.network import Network
from planner.records.plan import EffectForecast, Prediction
from planner.records.results import EstimatedModel, EstimatedTreatment, Precision

NOTABLE = 1.05  # A smaller factor on the standard error is not called a cause.
CALIBRATION_REPEATS = 30  # Enough for the estimates, and their percentiles are not used.
CALIBRATIONS_KEPT = 8  # Patterns of gaps. Each is a few numbers, but may hold on to a network.


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """What one outcome says of the plan's guesses."""

    fieldwork: Fieldwork
    planned: PlanningModel  # With the groups to which the fitted correlation refers.
    noise: Noise
    doses: Floats  # Treatments x (own, share) x units.
    slopes: Floats  # Treatments x (direct, spillover).
    region_spillover: float | None = None

    @property
    def untreated(self) -> Floats:
        """The outcomes that were seen, less the fitted effects."""
        observed = self.fieldwork.observed
        effects = (self.slopes[:, :, None] * self.doses).sum(axis=(0, 1))
        around = rest_of_region(observed.experiment)
        if around is not None and self.region_spillover:
            effects += self.region_spillover * around.treated_share(observed.draw.treated)[0]
        untreated: Floats = (observed.linearized - effects)[observed.seen]
        return untreated

    @cached_property
    def mean(self) -> float:
        observed = self.fieldwork.observed
        return observed.mean_of(self.untreated, observed.seen)

    def summary(self) -> EstimatedModel:
        observed = self.fieldwork.observed
        direct, spillover = (max(column, key=abs) for column in self.slopes.T.tolist())
        by_name = zip(observed.experiment.design.treatments, self.slopes.tolist(), strict=False)
        return EstimatedModel(
            outcome=observed.name,
            mean=self.mean,
            sd=self.noise.sd,
            icc=self.noise.icc,
            network_variance_share=self.noise.network_share,
            baseline_r2=self.noise.baseline_r2,
            direct=direct,
            spillover=spillover,
            region_icc=self.noise.region_icc,
            region_spillover=self.region_spillover,
            treatments=tuple(
                EstimatedTreatment(name=name, direct=own, spillover=of_others)
                for name, (own, of_others) in by_name
            ),
            attrition=observed.attrition,
            take_up=self.fieldwork.take_up,
        )


@dataclass(frozen=True, kw_only=True)
class PrecisionGap:
    predicted: Precision
    predicted_range: tuple[float | None, float | None]  # Of the standard error.
    achieved: Precision
    steps: tuple[Step, ...]
    remainder: float  # The factor on the standard error that the steps leave.
    main_step: Step | None
    take_up_factor: float | None  # On the detectable effect of receiving the treatment.


def fit_model(fieldwork: Fieldwork, planned: PlanningModel) -> FittedModel:
    observed = fieldwork.observed
    experiment = observed.experiment
    population = experiment.population
    # A unit that is randomized alone is a lot of its own over the periods, but no cluster.
    singly = population.periods is not None and (
        len(np.unique(experiment.home)) >= population.periods.listed
    )
    if population.group is None and experiment.design.clustered and not singly:
        # Without groups, correlation is looked for within the clusters.
        population = replace(population, group=experiment.home)
    network, doses = population.network, observed.by_treatment
    if switches(experiment):
        network, doses = _sustained(observed)
    effects = doses.reshape(-1, population.size)
    explained = effects
    if (periods := population.periods) is not None:  # Or a trend would pass for an effect.
        time = periods.period
        if switches(experiment):  # In one market, a term for each period would explain all.
            time = Terms.of(experiment, np.full(population.size, 1 / population.size)).time
        explained = np.vstack([effects, time == np.unique(time[observed.seen])[1:, None]])
    if (around := rest_of_region(experiment)) is not None:
        explained = np.vstack([effects, around.treated_share(observed.draw.treated)])
    calibration = calibrate(
        observed.linearized,
        network,
        population.group,
        _known_before(observed),
        explained=explained,
        repeats=CALIBRATION_REPEATS,
        region=None if around is None else around.region,
        memo=observed.shared(calibrate, lambda: Memo(CALIBRATIONS_KEPT)),
    )
    return FittedModel(
        fieldwork=fieldwork,
        planned=replace(planned, population=population),
        noise=calibration.noise,
        doses=doses,
        # A share that no one has, as with no ties, gets a slope of rounding error.
        slopes=(np.array(calibration.slopes[: len(effects)]) * effects.any(axis=1)).reshape(-1, 2),
        region_spillover=None if around is None else calibration.slopes[-1],
    )


def _sustained(observed: Observed) -> tuple[Network, Floats]:
    """Give the ties within periods, and the doses averaged over the periods that carry over.

    A unit's ties to its own past are no neighbors, whose noise or treatment the guesses speak of.
    """
    population = observed.experiment.population
    periods = population.require_periods()
    network = periods.within_each(population.in_a_period.network)
    treated = observed.draw.treated
    doses = np.vstack([treated, network.treated_share(treated)])
    lags = periods.carry_over
    return network, carried(doses, periods, lags / (lags + 1))[None]


def _known_before(observed: Observed) -> Floats | None:
    """Give the baseline; with earlier rounds, what they and it together predict."""
    baseline = observed.experiment.population.baseline
    features = list(earlier_features(observed.experiment).values())
    if not features:
        return baseline
    known = np.column_stack(features if baseline is None else [*features, baseline])
    seen = observed.seen
    known = known - known[seen].mean(axis=0)
    slopes = np.linalg.lstsq(known[seen], observed.linearized[seen])[0]
    return np.asarray(known @ slopes)


def precision_gap(
    trial: Trial, forecast: EffectForecast, estimate: Estimate, fitted: FittedModel
) -> PrecisionGap | None:
    """Set achieved precision beside predicted, on the scale that is reported, and trace the gap."""
    achieved, predicted = estimate.interval.std_error, forecast.reported_std_error
    if not achieved or not predicted or not forecast.std_error:
        return None
    observed = estimate.observed
    # By place, since a forecast that is made again may label the saved scenarios in another way.
    place = [each.scenario for each in forecast.scenarios].index(forecast.scenario)
    scenario = trial.model.scenarios[place]
    planned_noise = trial.model.under(observed.experiment).noise_of(scenario)
    conversion = conversion_of(estimate, trial.model, place)
    if conversion is None:
        return None
    steps = trace(
        estimate.procedure,
        fitted.planned,
        planned=planned_noise,
        observed=fitted.noise,
        drawn=observed.draw,
        weights=estimate.weighting.weights[0],
        # The forecast for a real column does not follow from the noise, so no step starts from it.
        predicted=None if scenario.replays else forecast.std_error / conversion.planned,
        lost=observed.attrition,
    )
    steps += conversion.steps
    explained = float(np.prod([step.factor for step in steps]))
    worst = forecast.scenarios[place]
    expected_respondents = trial.expected_measured * (1 - trial.model.attrition)
    share_in_effect = observed.due.sum() / fitted.fieldwork.observed.due.sum()
    compliers = fitted.fieldwork.take_up - np.nan_to_num(fitted.fieldwork.crossover)
    # For an effect on compliers, take-up is one of the steps.
    shows_take_up = compliers > 0 and estimate.compliance is None
    return PrecisionGap(
        predicted=_precision(
            std_error=predicted,
            width=worst.interval_width,
            mde=worst.mde,
            sd=planned_noise.sd * conversion.planned,
            units=float(expected_respondents * share_in_effect),
        ),
        predicted_range=(forecast.reported_std_error_low, forecast.reported_std_error_high),
        achieved=_precision(
            std_error=achieved,
            width=_width(estimate),
            mde=_detectable(estimate, worst),
            sd=fitted.noise.sd * conversion.achieved,
            units=estimate.units,
        ),
        steps=tuple(steps),
        remainder=achieved / predicted / (explained or 1),
        main_step=_main_step(steps, achieved / predicted),
        take_up_factor=trial.model.take_up / compliers if shows_take_up else None,
    )


def _width(estimate: Estimate) -> float:
    if estimate.scale not in RATIO_SCALES:
        return 2 * estimate.inference.half_width.item()
    interval = estimate.inference.interval()
    return (interval.high - interval.low).item()


def _detectable(estimate: Estimate, predicted: Prediction) -> float:
    """Give it at the standard error achieved; a ratio's, on the side that was planned for."""
    size = estimate.inference.detectable.item()
    ratio = RATIO_SCALES.get(estimate.scale)
    if ratio is None:
        return size
    planned = predicted.truth if estimate.relative or predicted.mde is None else predicted.mde
    falls = planned is not None and planned < ratio.no_effect
    if estimate.level.direction:
        falls = estimate.level.direction < 0
    return abs(ratio.reported(np.array(-size if falls else size))[0].item())


def _main_step(steps: list[Step], gap: float) -> Step | None:
    """Give the step that pushes hardest in the direction of the gap, if both are notable."""
    if gap > 1:
        main = max(steps, key=lambda step: step.factor)
        return main if min(gap, main.factor) > NOTABLE else None
    main = min(steps, key=lambda step: step.factor)
    return main if max(gap, main.factor) < 1 / NOTABLE else None


def _precision(
    *, std_error: float, width: float | None, mde: float | None, sd: float, units: float
) -> Precision:
    """The yardstick is a trial of independent units, half of them treated, with no spillover."""
    effective = 4 * sd**2 / std_error**2
    return Precision(
        std_error=std_error,
        interval_width=width,
        mde=mde,
        effective_sample_size=effective,
        design_effect=units / effective if effective else None,
    )
