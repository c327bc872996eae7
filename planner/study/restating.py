"""What a plan says of its design and its precision, worked out again after an amendment."""

import numpy as np

from planner.arrays import effective_count
from planner.errors import IdentificationError
from planner.forecast.summaries import forecast_as_run
from planner.records.plan import DesignSummary, EffectForecast, OutcomeForecast, PlanRecord
from planner.study.outcome_plans import Precedent, as_planned, plan_for
from planner.study.randomization import Randomization
from planner.study.registration import Registration


def restated(randomization: Randomization) -> PlanRecord:
    """Give the plan's record with the design and the forecasts of the amended experiment."""
    registration = randomization.registration
    changes = {
        "network": registration.study.inputs.network.description,
        "design": _design_again(randomization),
        "effects": _forecast_again(registration),
        "outcomes": _outcomes_again(registration),
    }
    return registration.record.model_copy(update=changes)


def _forecast_again(registration: Registration) -> tuple[EffectForecast, ...]:
    """Forecast the registered methods on the amended experiment, or refuse if one is lost."""
    trial = registration.trial
    floor = registration.study.settings.min_coverage
    forecasts = []
    for analysis, earlier in zip(trial.analyses, trial.forecasts, strict=True):
        try:
            (again,) = forecast_as_run(trial.experiment, trial.model, [analysis], trial.seed, floor)
        except IdentificationError as error:
            raise IdentificationError(
                f"With this listing the effect {earlier.name!r} could no longer be estimated, so "
                f"the plan was not amended. {error.naming(trial.labels.units)}"
            ) from None
        forecasts.append(_updated(earlier, again))
    return tuple(forecasts)


def _outcomes_again(registration: Registration) -> tuple[OutcomeForecast, ...]:
    """Do the same for each outcome that the plan lists."""
    outcomes = []
    for keys, own in zip(
        registration.study.settings.outcomes, registration.record.outcomes, strict=True
    ):
        settings, columns, _ = as_planned(registration, keys)
        precedent = Precedent(
            settings=settings, effects=own.effects, refused=own.refused, scenarios=own.scenarios
        )
        plan = plan_for(registration, settings, columns, precedent, registration.experiment)
        outcomes.append(own.model_copy(update={"effects": _forecast_again(plan)}))
    return tuple(outcomes)


def _updated(earlier: EffectForecast, again: EffectForecast) -> EffectForecast:
    """The scenarios keep the labels under which the plan saved them."""
    if not earlier.scenarios:
        return earlier  # Its outcome has no guesses, so it has a method and no forecast.
    pairs = list(zip(again.scenarios, earlier.scenarios, strict=True))
    label = {new.scenario: old.scenario for new, old in pairs}
    changes = {name: getattr(again, name) for name in again.model_fields_set}
    changes["scenario"] = label[again.scenario]
    changes["scenarios"] = tuple(
        new.model_copy(update={"scenario": old.scenario}) for new, old in pairs
    )
    return earlier.model_copy(update=changes)


def _design_again(randomization: Randomization) -> DesignSummary:
    """Describe the amended design. Its draw is known, so the counts and cost are those drawn."""
    experiment, draw = randomization.realization.experiment, randomization.realization.draw
    arms = experiment.design.require_arms("An amendment")
    taking_part = arms.sizes > 0
    sizes = arms.sizes[taking_part]
    by_arm = arms.chances[taking_part].sum(axis=0).round(6).tolist()
    changes = {
        "clusters": len(sizes),
        "strata": len(np.unique(arms.stratum[taking_part])),
        "cluster_sizes": (int(sizes.min()), float(np.median(sizes)), int(sizes.max())),
        "arm_clusters": tuple(int(count) if count.is_integer() else count for count in by_arm),
        "units": int(experiment.enrolled.sum()),
        "treated": float(draw.treated.sum()),
        "measured": float(experiment.measured(draw).sum()),
        "cost": randomization.cost,
        "cost_high": randomization.cost,
    }
    if experiment.design.clustered:
        changes["effective_clusters"] = round(float(effective_count(sizes * 1.0)), 1)
    return randomization.registration.record.design.model_copy(update=changes)
