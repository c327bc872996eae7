"""What happened in the field: attrition, take-up, and how noisy the outcome was."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.analysis.estimates import Estimate, Observed
from planner.arrays import Bools, Floats
from planner.forecast.calibration import Calibration, calibrate
from planner.forecast.gap import trace
from planner.forecast.model import PlanningModel
from planner.records.plan import EffectForecast, PlanRecord
from planner.records.results import Achieved, Cause, EstimatedModel, FlowRow, OutcomeCell, Precision
from planner.reports.causes import cause_detail, cause_name
from planner.study.scenarios import scenario_from

NOTABLE = 1.05  # A smaller factor on the standard error is not called a cause.
SHARE_BINS = 5


@dataclass(frozen=True, eq=False)
class Fieldwork:
    observed: Observed
    model: PlanningModel
    received: Floats | None

    @cached_property
    def _own(self) -> Bools:
        return self.observed.experiment.population.own_treatment(self.observed.drawn.treated[0])

    @cached_property
    def _share(self) -> Floats:
        return self.observed.experiment.population.network.treated_share(
            self.observed.drawn.treated
        )[0]

    @cached_property
    def _arms(self) -> dict[str, Bools]:
        experiment = self.observed.experiment
        design, arm = experiment.design, self.observed.drawn.arms[0, experiment.home]
        if design.clustered:
            return {
                f"saturation {s:.3g}": experiment.enrolled & (arm == place)
                for place, s in enumerate(design.saturations)
            }
        if experiment.population.network.bipartite:
            return {"all": experiment.enrolled}
        return {"untreated": ~self._own, "treated": self._own}

    def _rate(self, among: Bools) -> float:
        known = (
            np.empty(0)
            if self.received is None
            else self.received[among & ~np.isnan(self.received)]
        )
        return float(known.mean()) if len(known) else np.nan

    def flow(self) -> list[FlowRow]:
        observed, home = self.observed, self.observed.experiment.home
        return [
            FlowRow(
                outcome=observed.name,
                arm=name,
                clusters=len(np.unique(home[inside])),
                clusters_analyzed=len(np.unique(home[inside & observed.seen])),
                units=int(inside.sum()),
                treated=int((inside & self._own).sum()),
                measured=int((inside & observed.due).sum()),
                analyzed=int((inside & observed.seen).sum()),
                take_up=self._rate(inside & self._own),
                crossover=self._rate(inside & ~self._own),
            )
            for name, inside in self._arms.items()
        ]

    def warnings(self) -> list[str]:
        observed, rows, found = self.observed, self.flow(), []
        if observed.lost:
            rates = ", ".join(
                f"{1 - r.analyzed / r.measured:.0%} at {r.arm}" for r in rows if r.measured
            )
            found.append(
                f"{observed.name} is missing for {int((observed.due & ~observed.seen).sum()):,} "
                f"units ({rates}). Respondents stand in for them, which assumes that within an "
                "arm and treatment they are missing at random."
            )
        home = observed.experiment.home
        if observed.experiment.design.clustered and (
            lost := len(np.setdiff1d(home[observed.due], home[observed.seen]))
        ):
            found.append(f"{observed.name}: {lost:,} clusters have no outcome at all.")
        if unasked := int((~observed.due & ~np.isnan(observed.values).any(axis=0)).sum()):
            found.append(
                f"{observed.name}: {unasked:,} units have an outcome but were not in the survey "
                "sample, and are not used."
            )
        return found

    def outcome_cells(self) -> list[OutcomeCell]:
        observed, design = self.observed, self.observed.experiment.design
        by_arm = design.clustered and (
            not design.all_or_nothing or not observed.experiment.crossing
        )
        if by_arm or not observed.experiment.population.network.degree.any():
            level = np.array(design.saturations)[observed.drawn.arms[0, observed.experiment.home]]
        else:
            by_arm, level = False, np.round(self._share * (SHARE_BINS - 1)) / (SHARE_BINS - 1)
        by = (
            "saturation"
            if by_arm or not observed.experiment.population.network.degree.any()
            else "treated share of neighbors"
        )
        cells = [
            (value, own, observed.seen & (level == value) & (self._own == own))
            for value in np.unique(level)
            for own in (False, True)
        ]
        return [
            OutcomeCell.model_validate(
                {
                    "outcome": observed.name,
                    "by": by,
                    "level": value,
                    "treated": own,
                    "units": int(inside.sum()),
                    "mean": observed.single[inside].mean(),
                }
            )
            for value, own, inside in cells
            if inside.any()
        ]

    @cached_property
    def _grouped_model(self) -> PlanningModel:
        """Without groups, correlation is looked for within the clusters."""
        experiment = self.observed.experiment
        population = experiment.population
        if population.group is None and experiment.design.clustered:
            population = replace(population, group=experiment.home)
        return replace(self.model, population=population)

    @cached_property
    def _calibration(self) -> Calibration:
        population = self._grouped_model.population
        explained = np.vstack([self._own, self._share])
        return calibrate(
            self.observed.single,
            population.network,
            population.group,
            population.baseline,
            explained,
            repeats=30,
        )

    def estimated_model(self) -> EstimatedModel:
        noise, (direct, spillover) = self._calibration.noise, self._calibration.slopes
        untreated = self.observed.single - direct * self._own - spillover * self._share
        return EstimatedModel(
            outcome=self.observed.name,
            mean=float(np.nanmean(untreated)),
            sd=noise.sd,
            icc=noise.icc,
            network_variance_share=noise.network_share,
            baseline_r2=noise.baseline_r2,
            direct=direct,
            spillover=spillover,
            attrition=self.observed.lost,
            take_up=self._rate(self._own),
        )

    def achieved(
        self, estimate: Estimate, planned: EffectForecast, plan: PlanRecord
    ) -> Achieved | None:
        """Set achieved precision beside predicted, and trace the gap. A lift has no forecast."""
        found, observed = estimate.inference, self.observed
        error, predicted = estimate.interval.std_error, planned.reported_std_error
        if estimate.relative or not error or not predicted or not planned.std_error:
            return None
        scenario = scenario_from(next(s for s in plan.scenarios if s.label == planned.scenario))
        noise, units = (
            self._calibration.noise,
            int((observed.seen & estimate.procedure.estimator.members).sum()),
        )
        weights = estimate.weighting.weights[0]
        steps = trace(
            estimate.procedure,
            self._grouped_model,
            planned=scenario.noise,
            observed=noise,
            drawn=observed.drawn,
            weights=weights,
            predicted=planned.std_error,
            lost=observed.lost,
        )
        causes = [
            Cause(cause=cause_name(step), factor=step.factor, detail=cause_detail(step))
            for step in steps
        ]
        rest = error / predicted / (float(np.prod([step.factor for step in steps])) or 1)
        # The main cause is the one that pushes hardest in the direction of the gap.
        direction = 1 if error > predicted else -1
        main = max(causes, key=lambda cause: direction * cause.factor)
        notable = (
            min((error / predicted) ** direction, (main.factor or 1e-9) ** direction) > NOTABLE
        )
        causes.append(
            Cause(
                cause="remainder",
                factor=rest,
                detail="chance in the variance estimate, and what the model leaves out",
            )
        )
        worst = next(s for s in planned.scenarios if s.scenario == planned.scenario)
        taken = self._rate(self._own) - np.nan_to_num(self._rate(~self._own))
        return Achieved(
            predicted=_precision(
                predicted,
                worst.interval_width,
                worst.mde,
                scenario.noise.sd,
                plan.design.measured * (1 - self.model.attrition) * units / observed.seen.sum(),
            ),
            predicted_range=(planned.reported_std_error_low, planned.reported_std_error_high),
            achieved=_precision(
                error, 2 * found.half_width[0, 0], found.detectable[0, 0], noise.sd, units
            ),
            causes=tuple(causes),
            main_cause=main.cause if notable else None,
            take_up_factor=self.model.take_up / taken if taken > 0 else None,
        )


def _precision(
    error: float, width: float | None, mde: float | None, sd: float, units: float
) -> Precision:
    """The yardstick is a trial of independent units, half of them treated, with no spillover."""
    effective = 4 * sd**2 / error**2
    return Precision(
        std_error=error,
        interval_width=width,
        mde=mde,
        effective_sample_size=effective,
        design_effect=units / effective if effective else None,
    )
