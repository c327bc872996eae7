"""From a plan, an analysis file and the data to what is asked of each outcome."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from planner.analysis.inquiry import Inquiry
from planner.analysis.observed import Observed
from planner.arrays import Array, Floats
from planner.errors import InputError
from planner.files.columns import RECORDED
from planner.files.table import Table, plain_name
from planner.files.units import UnitTable
from planner.keys.log import BEFORE, EVENTS
from planner.keys.outcomes import OutcomeKeys
from planner.keys.settings import Settings
from planner.notices import Notice, notice
from planner.study.analysis_file import OpenedFile
from planner.study.asking import for_outcome, margin_of, require_effects, with_file
from planner.study.endline import Endline
from planner.study.later_columns import Column, LaterColumns, sources_of
from planner.study.outcome_plans import Precedent, plan_for
from planner.study.outcome_values import trigger_of, values_of
from planner.study.period_data import in_every_period
from planner.study.randomization import Randomization
from planner.study.registration import Registration
from planner.study.reserves import as_replaced
from planner.study.subgroups import Subgroups


def _baseline(file: OpenedFile, randomization: Randomization) -> Table | None:
    if file.baseline is None:
        return None
    study = randomization.registration.study
    if not study.population.listed:
        raise InputError(
            f"{file.source}: the people of a fresh cross-section were in no earlier survey, so "
            "[baseline] has no rows for them. Remove it, and put what is known of their clusters "
            "in columns of the data."
        )
    return as_replaced(in_every_period(file.baseline, study), randomization)


class Inquiries:
    """Reads the outcomes, and collects what must be said of how they were read."""

    def __init__(
        self,
        randomization: Randomization,
        file: OpenedFile,
        data: Table,
        endline: Endline,
        after_treatment: Sequence[str],
    ) -> None:
        """`after_treatment` names the columns of the data that are known to follow it."""
        self._randomization = randomization
        self._plan = randomization.registration
        self._source = file.source
        self._sample = file.keys.sample
        self._is_log = file.keys.log is not None
        self._endline = endline
        self._after_treatment = {
            plain_name(part) for name in after_treatment for part in (name, *name.split("/"))
        }
        self._metrics = {plain_name(metric.name) for metric in file.keys.metrics}
        study, baseline = self._plan.study, _baseline(file, randomization)
        self._sources = sources_of(study.units, baseline, data, study.population.periods)
        self._columns = LaterColumns(self._sources)
        plan = self._plan
        asked = with_file(plan.study.settings, file.keys, plan.joint_tests, file.source)
        self._subgroups = Subgroups(asked, file.keys.subgroups, self._columns, file.source)
        self._asked = self._subgroups.added_to(asked, plan.joint_tests)
        self.adjustment = asked.analysis.adjustment
        self.notes: list[Notice] = []
        self._warnings: list[Notice] = []
        stated = plan.study.settings
        if self.adjustment != stated.analysis.adjustment:
            registered = stated.analysis.adjustment
            self._warnings.append(notice("adjustment_not_registered", registered=registered))
        self.level = replace(asked.level, power=plan.level.power)
        if self.level != plan.level:
            self._warnings.append(notice("level_not_registered", registered=plan.level))
        if not stated.outcomes and any(outcome.family for outcome in file.keys.outcomes):
            self.notes.append(notice("families_not_registered"))

    @property
    def warnings(self) -> list[Notice]:
        surveys = [source for source in self._sources if source.origin == "survey"]
        return [*(warning for source in surveys for warning in source.warnings), *self._warnings]

    def about(self, outcome: OutcomeKeys) -> Inquiry:
        names = [effect.name for effect in self._asked.effects]
        require_effects(names, outcome.effects or (), self._source)
        settings = for_outcome(self._asked, self._subgroups.extended(outcome), self._source)
        columns = [self._columns.read(use) for use in self._columns.needed_by(settings)]
        earlier = [column for column in columns if column.use.key != RECORDED]
        self._check(outcome, earlier)
        self._require_absent_units(outcome)
        precedent = Precedent.of(self._plan, outcome.name)
        realization = self._randomization.realization
        of_rounds = self._endline.earlier(outcome, realization)
        frame = _as_frame(outcome, columns, settings, self._plan) | of_rounds
        trigger = trigger_of(outcome, self._endline, realization)
        if trigger is not None and (name := settings.units.baseline) is not None:
            centered = trigger.centered(_baseline_in(frame, name, self._plan).to_numpy(float))
            trigger = replace(trigger, baseline=centered)
            frame[name] = pd.Series(centered)
        borrows = self._is_log and not precedent.shared_with(settings)
        plan = self._plan_for(
            settings, frame, precedent.lent_to(settings) if borrows else precedent
        )
        if plan is not self._plan:
            realization = self._randomization.under(plan).realization
            self.notes += plan.study.covariate_notes
        observed, notes = values_of(outcome, self._endline, realization, trigger)
        observed = replace(observed, weights_known=not self._randomization.unweighted)
        self.notes += notes
        # At another level the methods stay, but neither the tests nor the forecast are the plan's.
        shared = precedent.shared_with(settings) if self.level == self._plan.level else frozenset()
        registered = shared if self._is_registered(outcome) else frozenset()
        guessed = {each.name: each.guessed for each in self._plan.record.outcomes}
        has_forecast = guessed.get(outcome.name, False)
        if not guessed:  # [model] then describes an outcome that it does not name.
            has_forecast = self._plan.study.settings.model is not None and not outcome.index
        planned_fresh = settings.periods is not None and settings.periods.sample == "fresh"
        if (self._sample.is_fresh and not planned_fresh) or self._sample.weights:
            registered = frozenset()  # The plan was about another average.
        has_forecast &= plan.study.population.listed and trigger is None
        refused_anyway = {each.name for each in self._plan.record.refused}
        self._warn_of_gaps(observed, columns)
        return Inquiry(
            trial=plan.trial,
            realization=realization,
            observed=observed,
            registered=registered,
            registered_differences=frozenset(self._plan.study.settings.analysis.differences),
            forecast_for=shared if has_forecast else frozenset(),
            named_in_plan=outcome.name in guessed,
            baseline=settings.units.baseline,
            earlier=_earlier(plan.study.units),
            family=outcome.family,
            is_index=bool(outcome.index),
            trigger=trigger,
            margin=margin_of(outcome, settings, self._source),
            refused=tuple(each for each in plan.record.refused if each.name not in refused_anyway),
            unvouched=_unvouched(earlier)
            | {f"{outcome.name} before treatment": it.to_numpy() for it in of_rounds.values()},
        )

    def _is_registered(self, outcome: OutcomeKeys) -> bool:
        """A plan that lists no outcomes registered its methods for any column as it is."""
        planned = self._plan.study.settings.outcomes
        if not planned:
            return outcome.is_as_recorded
        stated = outcome.model_dump(exclude={"effects"})
        return any(stated == each.model_dump(exclude={"effects"}) for each in planned)

    def _plan_for(
        self, settings: Settings, columns: dict[str, pd.Series], precedent: Precedent
    ) -> Registration:
        plan = self._plan
        if settings == plan.study.settings and not columns:
            return plan
        experiment = self._randomization.realization.experiment
        contents = hashlib.sha256()
        for column in columns.values():
            contents.update(pd.util.hash_pandas_object(column).to_numpy().tobytes())
        asked = (settings.model_dump_json(), precedent.settings.model_dump_json())
        return plan.outcome_plans.get(
            (asked, contents.digest(), experiment.design, experiment.survey),
            lambda: plan_for(plan, settings, columns, precedent, experiment),
        )

    def _check(self, outcome: OutcomeKeys, columns: Sequence[Column]) -> None:
        """Refuse what treatment certainly could have changed."""
        self._warnings += self._columns.shadowed(outcome.earlier_columns)
        from_endline = [column for column in columns if "endline" in column.origins]
        for column in from_endline:
            name = column.use.column
            parts = {plain_name(part.partition("=")[0]) for part in re.split("[/,]", name)}
            if self._is_log and parts & {*self._metrics, plain_name(EVENTS)}:
                raise InputError(
                    f"{self._source}: {name!r} counts events during the test, so treatment could "
                    f"have changed it, and {outcome.name!r} cannot be adjusted for it or split by "
                    f"it. Use the metric's past, whose name ends in {BEFORE}, or a `trigger`."
                )
            if self._after_treatment & parts:
                raise InputError(
                    f"{self._source}: {name!r} is analyzed as an outcome or as take-up, so "
                    f"treatment could have changed it, and {outcome.name!r} cannot be adjusted "
                    "for it or split by it. Use a column from before treatment. If the baseline "
                    "survey has one of that name, give that file in [baseline]."
                )
            if outcome.absent == "zero" and not self._sources[-1].has_row.all():
                raise InputError(
                    f"{self._source}: {outcome.name!r} takes a unit with no row as zero, and "
                    f"{name!r} is known only for those with a row, which treatment may decide. "
                    "Give that column for all units, in the file of [baseline]."
                )
        if from_endline and not self._is_log:  # A log's times show that they are.
            names = tuple(column.use.column for column in from_endline)
            self.notes.append(notice("taken_as_earlier", columns=names))

    def _require_absent_units(self, outcome: OutcomeKeys) -> None:
        """A column of [sample] leaves out the units with no row, who are here the zeros."""
        if outcome.absent != "zero":
            return
        key = None
        if self._randomization.unweighted:
            key = "weights"
        elif self._sample.measured and not self._sources[-1].has_row.all():
            key = "measured"
        if key is not None:
            raise InputError(
                f"{self._source}: {outcome.name!r} takes a unit with no row as zero, and "
                f"sample.{key} leaves such units out. Give every unit a row, with an outcome of 0."
            )

    def _warn_of_gaps(self, observed: Observed, columns: Sequence[Column]) -> None:
        for source in self._sources:
            is_used = source.origin == "survey" and any("survey" in it.origins for it in columns)
            if is_used and (lacking := int((observed.seen & ~source.has_row).sum())):
                table = source.table.name
                self._warnings.append(
                    notice("not_in_baseline", outcome=observed.name, units=lacking, table=table)
                )
        subgroups = [column for column in columns if column.use.role == "condition"]
        lost = observed.missing
        unplaced = [it for it in subgroups if "endline" in it.origins and (lost & ~it.known).any()]
        if unplaced:
            names = tuple(column.use.column for column in unplaced)
            self._warnings.append(
                notice("subgroups_of_respondents", outcome=observed.name, conditions=names)
            )
        for column in subgroups:
            if lacking := int((observed.seen & ~column.known).sum()):
                self._warnings.append(
                    notice(
                        "subgroup_unknown",
                        outcome=observed.name,
                        condition=column.use.column,
                        units=lacking,
                    )
                )


def _as_frame(
    outcome: OutcomeKeys, columns: Sequence[Column], settings: Settings, plan: Registration
) -> dict[str, pd.Series]:
    """The baseline is cut at the outcome's quantiles, lest its outliers set the slope."""
    frame = {column.use.column: column.values for column in columns}
    name = settings.units.baseline
    if outcome.winsorize is not None and name is not None:
        baseline = _baseline_in(frame, name, plan)
        limits = np.nanquantile(baseline, outcome.winsorize, method="inverted_cdf")
        frame[name] = baseline.clip(*limits)
    return frame


def _baseline_in(frame: dict[str, pd.Series], name: str, plan: Registration) -> pd.Series:
    return frame[name] if name in frame else pd.Series(plan.study.units.numbers(name))


def _earlier(units: UnitTable) -> dict[str, Array]:
    names = filter(None, (units.keys.baseline, *units.keys.covariates))
    frame = units.table.frame
    return {name: frame.iloc[:, units.table.matches(name)[0]].to_numpy() for name in names}


def _unvouched(columns: Sequence[Column]) -> dict[str, Floats]:
    """Give the columns that came after the plan as numbers, with one for each category."""
    numbers = {}
    for column in columns:
        if column.origins == {"listing"}:
            continue
        name, values = column.use.column, column.values
        if pd.api.types.is_numeric_dtype(values):
            numbers[name] = np.where(column.known, values, np.nan)
        elif column.use.role == "covariate":
            for label in sorted(set(values[column.known]))[1:]:
                numbers[f"{name} = {label}"] = np.where(column.known, values == label, np.nan)
    return numbers
