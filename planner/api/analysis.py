"""The verb `analyze`: from an executed experiment to its effects."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from planner.analysis.estimates import Estimate, Observed
from planner.analysis.fieldwork import Fieldwork
from planner.api.arguments import require_seed
from planner.api.audit import ScheduleSource, load_schedule
from planner.api.plan import Plan
from planner.api.result import Result, flat_frame
from planner.api.schedule import Schedule
from planner.api.study import resolved
from planner.errors import IdentificationError, InputError
from planner.estimation import joint
from planner.estimation.effects import Effect, Method
from planner.estimation.estimands import Estimand
from planner.estimation.procedure import Procedure
from planner.estimation.randomization import fisher_test
from planner.execution import running
from planner.files import analysis_folder
from planner.forecast.method_notices import method_notices
from planner.forecast.summaries import forecast_as_run
from planner.records.plan import EffectForecast
from planner.records.results import AnalysisRecord, Beside, EffectEstimate, JointTest
from planner.reports import analysis_report, pages, prose
from planner.reports.blocks import Block
from planner.reports.notices import word_all
from planner.study.endline import DataSource, Endline, as_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Analysis(Result[AnalysisRecord]):
    """Made by `analyze`."""

    def __init__(self, record: AnalysisRecord) -> None:
        self._keep(record=record)

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each effect and outcome."""
        frame = flat_frame(self._record.effects).drop(
            columns=["bounds", "design_based", "precision"], errors="ignore"
        )
        return frame[["name", "outcome", *frame.columns.drop(["name", "outcome"])]]

    def figures(self) -> dict[str, "Figure"]:
        """Give the report's figures by name, as matplotlib figures."""
        from planner.reports import analysis_figures

        return analysis_figures.all_figures(self._record)

    def report(self) -> str:
        """Give the report as one HTML page. It holds no ids."""
        return pages.page(
            "Analysis", self._record.name, analysis_report.full(self._record, self.figures())
        )

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write analysis.json, effects.csv, model.toml and report.html."""
        analysis_folder.write(Path(folder), self._record, self.to_frame(), self.report(), force)

    def _blocks(self) -> list[Block]:
        return analysis_report.summary(self._record)


def analyze(
    plan: Plan,
    schedule: ScheduleSource,
    data: DataSource,
    outcome: str | Sequence[str],
    *,
    received: str | None = None,
    relative: bool = False,
    fisher: int = 0,
    sensitivity: bool = True,
    seed: int = 0,
) -> Analysis:
    """Estimate the plan's effects by the plan's methods.

    `data` is a DataFrame or a file with the id column. `outcome` is a column, a list of them, or
    "numerator/denominator". `received` names a column that says who really got the treatment; it is
    reported, and the analysis stays by assignment. `relative` gives every effect as a lift.
    `fisher` is the number of redraws for a randomization test, which `seed` seeds. `sensitivity`
    also estimates with narrower and wider neighborhoods.
    """
    outcomes = list(dict.fromkeys([outcome] if isinstance(outcome, str) else outcome))
    require_seed(seed)
    if not plan.effects:
        raise InputError(
            "This plan has no effects to estimate. Use `planner detect` for its test of spillover."
        )
    if not outcomes or fisher < 0:
        raise InputError("Name at least one outcome, and give `fisher` as 0 or more redraws.")
    with running():
        drawn = load_schedule(plan, schedule)
        endline = Endline(as_table(data, outcomes), resolved(plan._study).inputs.units)
        analyst = _Analyst(plan, drawn, endline, received, relative, fisher, sensitivity, seed)
        for name in outcomes:
            analyst.add(name)
        return Analysis(analyst.record())


def observe(schedule: Schedule, endline: Endline, name: str) -> Observed:
    values, experiment, draws = endline.outcome(name), schedule._experiment, schedule._draws
    survey = experiment.survey
    if draws.sampling is None and (survey.sizes is not None or survey.sample is not None):
        # A sample drawn elsewhere: those with an outcome are it.
        draws = experiment.measuring(draws, ~np.isnan(values.sum(axis=0, keepdims=True)))
    observed = Observed(name, values, experiment, draws)
    if not observed.seen.any():
        raise InputError(
            f"{endline.table.source}: no unit in the survey has {name!r}. Check that it is the "
            "right file."
        )
    if len(values) == 2 and observed.filled[1].sum() <= 0:
        raise InputError(
            f"{endline.table.source}: the denominator of {name!r} does not have a positive mean. "
            "Check it."
        )
    return observed


@contextmanager
def _about(effect: str) -> Iterator[None]:
    try:
        yield
    except IdentificationError as error:
        raise IdentificationError(
            f"The effect {effect!r} is not identified. {error}", error.units
        ) from None


@dataclass
class _Analyst:
    plan: Plan
    schedule: Schedule
    endline: Endline
    received: str | None
    relative: bool
    fisher: int
    sensitivity: bool
    seed: int
    effects: list[dict[str, Any]] = field(default_factory=list)
    tests: list[JointTest] = field(default_factory=list)
    fieldwork: list[Fieldwork] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _procedures: dict[tuple[Effect, Method], Procedure] = field(default_factory=dict)

    def procedure(self, effect: Effect, method: Method) -> Procedure:
        experiment = self.schedule._experiment
        # What depends on the plan alone stays with the plan, for the next analysis.
        of_plan = experiment is self.plan._experiment and not effect.given_arms
        cache = self.plan._procedures if of_plan else self._procedures
        if (effect, method) not in cache:
            if effect.given_arms:
                experiment = replace(
                    experiment, design=experiment.design.given_arms(self.schedule._draws.arms[0])
                )
            # A ratio's denominators are in the data now; the planned ones are no longer needed.
            cache[effect, method] = Procedure(
                Estimand(replace(effect, importance=None), experiment), method
            )
        return cache[effect, method]

    @cached_property
    def forecasts(self) -> tuple[EffectForecast, ...]:
        """The plan's; or, if counts came from the data, those for the design as it was run."""
        plan, experiment = self.plan, self.schedule._experiment
        if experiment is plan._experiment:
            return plan._record.effects
        with resolved(plan._study).naming_units():
            return forecast_as_run(experiment, plan._model, plan._methods, plan.seed)

    def add(self, name: str) -> None:
        plan, settings = self.plan, resolved(self.plan._study).settings
        observed = observe(self.schedule, self.endline, name)
        received = self.endline.column(self.received, "--received") if self.received else None
        if received is not None and not np.isin(received[~np.isnan(received)], (0, 1)).all():
            raise InputError(
                f"{self.endline.table.source}: the column {self.received!r} should be 1 or 0. "
                "Correct it."
            )
        limits, known = settings.analysis.outcome_range, observed.filled[0, observed.seen]
        if limits is not None and (known.min() < limits[0] or known.max() > limits[1]):
            self.warnings.append(
                f"{name} goes beyond analysis.outcome_range, so no bounds for missing outcomes "
                "use it."
            )
            limits = None
        fieldwork = Fieldwork(observed, plan._model, received)
        self.fieldwork.append(fieldwork)
        self.warnings += fieldwork.warnings()
        estimates = {}
        for keys, (effect, method), planned in zip(
            settings.effects, plan._methods, self.forecasts, strict=True
        ):
            with resolved(plan._study).naming_units(), _about(effect.name):
                estimate = Estimate(
                    self.procedure(effect, method),
                    observed,
                    self.relative or keys.scale == "relative",
                )
                self.effects.append(self._describe(estimate, planned, fieldwork, limits))
            estimates[effect.name] = (estimate.procedure, estimate.weighting, estimate.inference)
        contrasts = tuple(effect.name for effect in settings.effects if effect.kind != "mean")
        for names in (contrasts,) if settings.analysis.joint is None else settings.analysis.joint:
            if len(names) > 1:
                statistic, rank, p_value = joint.wald([estimates[each] for each in names])
                self.tests.append(
                    JointTest(
                        outcome=name, effects=names, statistic=statistic, rank=rank, p_value=p_value
                    )
                )

    def _describe(
        self,
        estimate: Estimate,
        planned: EffectForecast,
        fieldwork: Fieldwork,
        limits: tuple[float, float] | None,
    ) -> dict[str, Any]:
        procedure, observed, found = estimate.procedure, estimate.observed, estimate.inference
        estimator, about = procedure.estimator, f"{planned.name} on {observed.name}"
        self.warnings += word_all(method_notices(procedure))
        notes = [note for note, draws in found.spread.notes.items() if draws[0]]
        if estimate.interval.std_error is None and not notes:
            notes.append(
                "No interval is given, because a compared arm has a single cluster with outcomes."
            )
        self.warnings += [f"{about}: {note}" for note in notes]
        if estimate.doubts:
            self.warnings.append(
                f"{about}: the interval may cover less than 95% of the time, because "
                f"{' and '.join(estimate.doubts)}."
            )
        fisher = None
        if self.fisher:
            rng = np.random.default_rng(self.seed)
            fisher = fisher_test(
                procedure, observed.drawn, observed.single, self.fisher, rng
            ).p_value()[0]
        return estimate.interval.model_dump() | {
            "name": planned.name,
            "outcome": observed.name,
            "meaning": procedure.estimand.meaning,
            "scale": "relative" if estimate.relative else "difference",
            "estimator": procedure.method.estimator,
            "weights": procedure.method.weights,
            "variance": procedure.method.variance,
            "assumes": estimator.assumes,
            "df": found.spread.df[0, 0],
            "p_value": found.p_value[0, 0],
            "fisher_p_value": fisher,
            "predicted_std_error": None if estimate.relative else planned.reported_std_error,
            "units": int((observed.seen & estimator.members).sum()),
            "left_out": estimator.left_out,
            "bounds": estimate.bounds(limits),
            "design_based": None if estimator.design_based else self._design_based(estimate, about),
            "precision": fieldwork.achieved(estimate, planned, self.plan._record),
            "diagnostics": estimate.diagnostics(self.sensitivity),
            "interval_warnings": estimate.doubts,
        }

    def _design_based(self, estimate: Estimate, about: str) -> Beside | None:
        other, own = estimate.by_another("Hájek", estimator="hajek"), estimate.interval
        if other is None or other.estimate is None or own.estimate is None:
            return None
        # The model-based estimate is the tighter, so their gap varies less than the other does.
        if (
            other.ci_low is not None
            and other.ci_high is not None
            and not other.ci_low <= own.estimate <= other.ci_high
        ):
            self.warnings.append(
                f"{about}: the model-based estimate ({own.estimate:.3g}) disagrees with the "
                f"design-based one ({other.estimate:.3g}, interval {other.ci_low:.3g} to "
                f"{other.ci_high:.3g}). The model may be wrong."
            )
        return other

    def record(self) -> AnalysisRecord:
        adjusted = joint.holm(np.array([effect["p_value"] for effect in self.effects]))
        plan = self.plan._record
        return AnalysisRecord(
            name=plan.name,
            fingerprint=plan.fingerprint,
            design=prose.design_as_run(plan.design, self.schedule._record),
            effects=tuple(
                EffectEstimate(**e, p_value_holm=p)
                for e, p in zip(self.effects, adjusted, strict=True)
            ),
            joint_tests=tuple(self.tests),
            flow=tuple(row for each in self.fieldwork for row in each.flow()),
            outcomes=tuple(cell for each in self.fieldwork for cell in each.outcome_cells()),
            models=tuple(each.estimated_model() for each in self.fieldwork),
            notes=(*plan.notes, *word_all(self.endline.table.notes)),
            warnings=tuple(dict.fromkeys([*self.endline.warnings, *self.warnings])),
        )
