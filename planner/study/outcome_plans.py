"""Each outcome as a plan of its own: the same draw, with its covariates, effects and methods."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from planner import streams
from planner.designs.experiment import Experiment
from planner.effects.effect import Effect
from planner.errors import IdentificationError, InputError
from planner.estimation.adjustment import adjusted
from planner.estimation.earlier import EARLIER
from planner.estimation.estimators.registry import traits_of
from planner.forecast.methods import estimand_for
from planner.forecast.scenario_records import scenario_records
from planner.keys.analysis import TESTS_ALONE
from planner.keys.outcomes import OutcomeKeys
from planner.keys.settings import Settings
from planner.records.plan import EffectForecast, OutcomeForecast, RefusedEffect, ScenarioRecord
from planner.study.asking import for_outcome, is_first, margin_of
from planner.study.later_columns import LaterColumns, sources_of
from planner.study.registration import Registration
from planner.study.resolved import ResolvedStudy
from planner.study.treatments import comparisons_with

STUDY = "The study"
OF_THE_SCALE = {"scale", "detect"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Precedent:
    """What the plan settled for an outcome: in its own table, or else for any."""

    settings: Settings
    effects: tuple[EffectForecast, ...]
    refused: tuple[RefusedEffect, ...]
    scenarios: tuple[ScenarioRecord, ...]
    awaits_columns: bool = False

    @classmethod
    def of(cls, plan: Registration, name: str | None = None) -> "Precedent":
        settings, record = plan.study.settings, plan.record
        for keys, own in zip(settings.outcomes, record.outcomes, strict=False):
            if keys.name == name:
                return cls(
                    settings=for_outcome(settings, keys, STUDY),
                    effects=own.effects,
                    refused=own.refused,
                    scenarios=own.scenarios,
                    awaits_columns=bool(own.awaited),
                )
        return cls(
            settings=settings.model_copy(update={"outcomes": ()}),
            effects=record.effects,
            refused=record.refused,
            scenarios=record.scenarios,
        )

    def _states_methods_as(self, settings: Settings) -> bool:
        own, other = (
            it.analysis.model_dump(exclude=TESTS_ALONE) for it in (self.settings, settings)
        )
        return own == other

    def shared_with(self, settings: Settings) -> frozenset[str]:
        """Name the effects that another study asks in just the same way."""
        own = self.settings
        same_outcome = (own.units, own.model) == (settings.units, settings.model)
        if not (same_outcome and self._states_methods_as(settings)):
            return frozenset()
        return frozenset(effect.name for effect in settings.effects if effect in own.effects)

    def lent_to(self, settings: Settings) -> "Precedent":
        """Keep each method that can take further covariates, for an outcome on any scale.

        A log has many metrics, each with its own past, and a choice for each would take minutes.
        """
        own = self.settings
        same_methods = self._states_methods_as(settings)
        adjusting = {
            it.name for it in self.effects if traits_of(it.estimator).adjusts_for_covariates
        }
        asked = [it.model_dump(exclude=OF_THE_SCALE) for it in own.effects if it.name in adjusting]
        effects = tuple(
            effect
            for effect in settings.effects
            if same_methods and effect.model_dump(exclude=OF_THE_SCALE) in asked
        )
        lent = settings.model_copy(update={"effects": effects})
        return replace(self, settings=lent, refused=(), awaits_columns=True)


def plan_for(
    plan: Registration,
    settings: Settings,
    columns: Mapping[str, pd.Series],
    precedent: Precedent,
    experiment: Experiment,
    *,
    audited: bool = False,
    comparisons: int = 1,
) -> Registration:
    """Keep the precedent's methods where it has them, and settle the others on the experiment."""
    study = _with_columns(plan.study, settings, columns)
    experiment = replace(experiment, population=study.population)
    shared = precedent.shared_with(settings)
    kept = {each.name: each for each in precedent.effects if each.name in shared}
    refused = [each for each in precedent.refused if each.name in shared]
    forecasts = []
    for effect in study.effects:
        try:
            if effect.name in kept and (precedent.awaits_columns or EARLIER in columns):
                forecasts.append(_with_real_covariates(kept[effect.name], effect, experiment))
            elif effect.name in kept:
                forecasts.append(kept[effect.name])
            elif effect.name not in shared:
                forecasts.append(
                    _settled(study, plan, effect, experiment, comparisons, audited=audited)
                )
        except IdentificationError as error:
            reason = str(error.naming(study.ids[1]))
            refused.append(RefusedEffect(name=effect.name, kind=effect.kind, reason=reason))
    scenarios = precedent.scenarios if shared else scenario_records(study.model.scenarios)
    changes = {"effects": tuple(forecasts), "refused": tuple(refused), "scenarios": scenarios}
    return replace(plan, study=study, record=plan.record.model_copy(update=changes))


def _with_columns(
    study: ResolvedStudy, settings: Settings, columns: Mapping[str, pd.Series]
) -> ResolvedStudy:
    units = study.units
    table = replace(units.table, frame=units.table.frame.assign(**columns))
    units = replace(units, table=table, keys=settings.units)
    return replace(study, settings=settings, inputs=replace(study.inputs, units=units))


def _settled(
    study: ResolvedStudy,
    plan: Registration,
    effect: Effect,
    experiment: Experiment,
    comparisons: int,
    *,
    audited: bool,
) -> EffectForecast:
    # Imported here, since an analysis that asks only what is registered runs no optimizer.
    from planner.optimization.effort import EFFORTS, Search
    from planner.optimization.on_design import method_on
    from planner.study.problem import problem_on_fixed_design

    search = Search(EFFORTS[plan.record.effort if audited else "quick"], plan.record.seed)
    model = replace(study.model, comparisons=comparisons)
    problem = replace(problem_on_fixed_design(study), model=model)
    return method_on(problem, search, experiment, effect, audited=audited)


def _with_real_covariates(
    forecast: EffectForecast, effect: Effect, experiment: Experiment
) -> EffectForecast:
    """The plan fixed the estimator. How many of the late columns it affords shows only now."""
    if forecast.covariates is None or not traits_of(forecast.estimator).adjusts_for_covariates:
        return forecast
    method = adjusted(estimand_for(effect, experiment), effect.method)
    changes = {"covariates": method.covariates, "common_slopes": method.common_slopes}
    return forecast.model_copy(update=changes)


def registered_outcomes(plan: Registration) -> tuple[OutcomeForecast, ...]:
    """Settle the methods of a new plan's outcomes, and forecast those that have guesses."""
    return tuple(_registered(plan, outcome) for outcome in plan.study.settings.outcomes)


def as_planned(
    plan: Registration, outcome: OutcomeKeys
) -> tuple[Settings, dict[str, pd.Series], list[str]]:
    """Give an outcome's study before any later data, its columns, and those that are awaited."""
    settings = for_outcome(plan.study.settings, outcome, STUDY)
    listing = LaterColumns(sources_of(plan.study.units, None, None))
    uses = listing.needed_by(settings)
    awaited = [use.column for use in uses if not listing.has(use.column)]
    columns = {use.column: listing.read(use).values for use in uses if use.column not in awaited}
    columns |= _stand_ins(awaited, len(plan.study.units.ids))
    if settings.units.baseline in awaited and settings.model is not None:
        only_guesses = settings.model.model_copy(update={"replay": False})
        settings = settings.model_copy(update={"model": only_guesses})
    return settings, columns, awaited


def _registered(plan: Registration, outcome: OutcomeKeys) -> OutcomeForecast:
    stated = plan.study.settings
    settings, columns, awaited = as_planned(plan, outcome)
    if settings.model is not None and settings.model.is_quotient != bool(
        settings.units.denominator
    ):
        raise InputError(
            f"The outcome {outcome.name!r}: a `model` of a ratio or a rate, and the outcome's "
            "`denominator`, the listing's column of what is expected for each unit, go together. "
            "Give both or neither."
        )
    margin_of(outcome, settings, STUDY)  # A faulty one is refused before the draw.
    guessed = outcome.model is not None or (is_first(stated, outcome) and stated.model is not None)
    record = plan_for(
        plan,
        settings,
        columns,
        Precedent.of(plan),
        plan.experiment,
        audited=guessed,
        comparisons=comparisons_with(outcome, stated),
    ).record
    return OutcomeForecast(
        name=outcome.name,
        family=outcome.family,
        guessed=guessed,
        awaited=tuple(awaited),
        effects=record.effects,
        refused=record.refused,
        scenarios=record.scenarios,
    )


def _stand_ins(names: list[str], units: int) -> dict[str, pd.Series]:
    """Simulate the columns that are still to be measured, as unrelated to anything known."""
    rng = streams.AWAITED_COLUMNS.rng()
    return {name: pd.Series(np.asarray(rng.standard_normal(units))) for name in names}
