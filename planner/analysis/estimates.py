"""One effect on one outcome in an executed experiment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats
from planner.designs.experiment import Experiment
from planner.designs.two_stage import Draws
from planner.errors import IdentificationError
from planner.estimation import diagnostics
from planner.estimation.estimands import Estimand
from planner.estimation.missing import among_respondents, unrepresented
from planner.estimation.procedure import Inference, Procedure
from planner.estimation.ratios import infer_nonlinear
from planner.estimation.weighting import Weighting
from planner.population import geography
from planner.population.network import GroupNetwork, Network
from planner.records.results import Beside, Diagnostics, Interval, MeanSeen

MOST_TIES_VARIED = 2_000_000


@dataclass(frozen=True, eq=False)
class Observed:
    """An outcome, by unit: one row, or a numerator and a denominator."""

    name: str
    values: Floats
    experiment: Experiment
    drawn: Draws  # Before anyone went missing.

    @cached_property
    def due(self) -> Bools:
        """The units that were to be measured."""
        sampling = self.drawn.sampling
        return self.experiment.frame if sampling is None else sampling[0] > 0

    @cached_property
    def seen(self) -> Bools:
        return self.due & ~np.isnan(self.values).any(axis=0)

    @cached_property
    def draws(self) -> Draws:
        return among_respondents(self.experiment, self.drawn, self.seen[None])

    @cached_property
    def filled(self) -> Floats:
        return np.where(self.seen, self.values, 0)

    @cached_property
    def single(self) -> Floats:
        """One value for each unit, NaN if unseen; for a ratio, its linearization."""
        values = self.filled[0]
        if len(self.values) == 2:
            top, bottom = self.filled.sum(axis=1) / self.seen.sum()
            values = top / bottom + (values - top / bottom * self.filled[1]) / bottom
        return np.where(self.seen, values, np.nan)

    @property
    def lost(self) -> float:
        return float(1 - self.seen.sum() / self.due.sum())


class Estimate:
    def __init__(self, procedure: Procedure, observed: Observed, relative: bool) -> None:
        self.procedure, self.observed, self.relative = procedure, observed, relative
        self.weighting: Weighting = procedure.estimator.weigh(observed.draws)
        procedure.require_all_means(self.weighting)
        self._require_respondents()
        values = observed.filled[None]
        if relative or len(observed.values) == 2:
            self.inference: Inference = infer_nonlinear(
                procedure, self.weighting, values, relative=relative
            )
            return
        if procedure.estimator.shift_invariant and np.ptp(values[0, 0, observed.seen]) == 0:
            # Otherwise rounding error would be set against rounding error.
            found = procedure.infer(self.weighting, 0 * values)
            level = values[0, 0, observed.seen][0] * round(float(self.weighting.weights.sum()), 9)
            self.inference = replace(found, estimate=found.estimate + level)
        else:
            self.inference = procedure.infer(self.weighting, values)

    def _require_respondents(self) -> None:
        observed = self.observed
        silent = observed.due & unrepresented(observed.experiment, observed.drawn, observed.seen)
        if (
            silent.any()
            and self.procedure.estimator.weigh(observed.drawn).parts[0][:, silent].any()
        ):
            unit, design = int(silent.argmax()), observed.experiment.design
            own = observed.experiment.population.own_treatment(observed.drawn.treated[0])[unit]
            saturation = design.saturations[observed.drawn.arms[0, observed.experiment.home[unit]]]
            raise IdentificationError(
                f"No {'treated' if own else 'untreated'} unit at saturation {saturation:.3g} has "
                "an outcome, and the effect needs them. Check that the data cover every arm."
            )

    @cached_property
    def interval(self) -> Interval:
        found = self.inference
        estimate, error, half = (
            float(v[0, 0]) for v in (found.estimate, found.std_error, found.half_width)
        )
        ends = np.array([estimate, estimate - half, estimate + half])
        if self.relative:
            with np.errstate(over="ignore"):
                ends, error = np.expm1(ends), error * float(np.exp(estimate))
        return Interval(estimate=ends[0], std_error=error, ci_low=ends[1], ci_high=ends[2])

    @cached_property
    def doubts(self) -> list[str]:
        """Reasons why the interval may cover less often than it should."""
        if self.interval.std_error is None:
            return []
        found = diagnostics.doubts(
            self.procedure, self.weighting, self.observed.filled[:1], self.inference.spread.df
        )
        return [reason for reason, draws in found.items() if draws[0]]

    def by_another(
        self, label: str, network: Network | None = None, estimator: str | None = None
    ) -> Beside | None:
        """Estimate the same effect on another network or by another estimator, if it can be."""
        procedure, experiment = self.procedure, self.procedure.experiment
        if network is not None:
            experiment = replace(
                experiment, population=replace(experiment.population, network=network)
            )
        method = replace(
            procedure.method, estimator=estimator or procedure.method.estimator, variance=None
        )
        try:
            other = Procedure(Estimand(procedure.estimand.effect, experiment), method)
            return Beside(
                label=label, **Estimate(other, self.observed, self.relative).interval.model_dump()
            )
        except IdentificationError:
            return None

    def neighborhoods(self) -> tuple[Beside, ...]:
        """Show how the estimate moves when spillover is taken to reach less far, or farther."""
        procedure, population = self.procedure, self.procedure.experiment.population
        network, effect = population.network, procedure.estimand.effect
        relies = (
            procedure.method.estimator not in ("difference", "baseline")
            and effect.scope == "everyone"
        )
        if (
            not relies
            or isinstance(network, GroupNetwork)
            or not 0 < network.ties.nnz <= MOST_TIES_VARIED
        ):
            return ()
        found = []
        if network.distances is not None or network.weighted:
            nearer = network.keeping(
                network.ranks() < np.repeat(np.ceil(network.degree / 2), network.degree)
            )
            found.append(self.by_another("the nearer half of each unit's neighbors", nearer))
        elif effect.mapping is None:
            found.append(
                self.by_another("no neighbors (a difference in means)", estimator="difference")
            )
        if network.bipartite or effect.contrast is not None:
            return tuple(filter(None, found))
        if population.points is not None and network.distances is not None:
            count = int(np.ceil(1.5 * network.degree.max()))
            reach = 1.25 * float(
                np.linalg.norm(
                    population.points[network.ties.nonzero()[0]]
                    - population.points[network.ties.indices],
                    axis=1,
                ).max()
            )
            label, wider = (
                "neighbors a quarter farther away",
                geography.nearest_neighbors(population.points, count, reach)
                if count * network.size <= 4 * MOST_TIES_VARIED
                else None,
            )
        else:
            label, wider = "neighbors of neighbors too", network.two_steps(MOST_TIES_VARIED)
        if wider is not None:
            blank = Beside(
                label=f"{label}: not identified",
                estimate=None,
                std_error=None,
                ci_low=None,
                ci_high=None,
            )
            found.append(self.by_another(label, wider) or blank)
        return tuple(filter(None, found))

    def diagnostics(self, sensitivity: bool) -> Diagnostics:
        procedure, weighting = self.procedure, self.weighting
        spread = diagnostics.Concentration.of(procedure, weighting)
        outcome, means = np.nan_to_num(self.observed.single)[None, None], []
        for place, mean in enumerate(procedure.estimator.means):
            alone = weighting.contrasting(np.eye(len(weighting.coefficients))[place])
            weights = (
                weighting.parts[0, place] if weighting.parts[0, place].any() else alone.weights[0]
            )
            total = procedure.estimator.targets[place].sum()
            if mean.coefficient and total:
                level = alone.estimates(outcome)[0, 0] / total
                count = float(diagnostics.effective_count(weights))
                means.append(
                    MeanSeen(
                        label=mean.label,
                        units=int((weights != 0).sum()),
                        effective_units=count,
                        mean=level,
                    )
                )
        thinnest = min(means, key=lambda mean: mean.effective_units)
        summary = [
            f"The thinnest condition is [{thinnest.label}]: {thinnest.units:,} units, worth "
            f"{thinnest.effective_units:,.0f} of equal weight.",
            f"The heaviest unit holds {spread.largest_weight[0]:.1%} of its side's weight.",
        ]
        if procedure.experiment.design.clustered:
            verdict = (
                "One cluster dominates: it"
                if spread.largest_cluster[0] > 0.5
                else "The heaviest cluster"
            )
            summary.append(
                f"{verdict} accounts for {spread.largest_cluster[0]:.0%} of the variance from "
                "cluster-level noise."
            )
        estimand = procedure.estimand
        return Diagnostics(
            means=tuple(means),
            largest_weight=spread.largest_weight[0],
            largest_cluster=spread.largest_cluster[0],
            probabilities="formula" if estimand.mapping is None else estimand.probabilities.source,
            probability_error=diagnostics.probability_errors(procedure.estimator).max(initial=0),
            neighborhoods=self.neighborhoods() if sensitivity else (),
            summary=tuple(summary),
        )

    def bounds(self, stated: tuple[float, float] | None) -> tuple[float, float] | None:
        """Bound the estimate over every value that the missing outcomes could have had."""
        observed = self.observed
        known = observed.filled[0, observed.seen]
        limits = stated or ((0.0, 1.0) if np.isin(known, (0, 1)).all() else None)
        if limits is None or not observed.lost or self.relative or len(observed.values) == 2:
            return None
        weighting = self.procedure.estimator.weigh(observed.drawn)
        return diagnostics.worst_case_bounds(weighting, observed.filled[0], ~observed.seen, *limits)
