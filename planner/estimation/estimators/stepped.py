"""The estimators of a stepped wedge. docs/stepped-wedge.md gives their formulas."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.arrays import Array, Bools, Floats, Ints
from planner.designs.assignments import Assignments
from planner.effects.estimand import Estimand
from planner.effects.interference import Mean
from planner.effects.method import Method
from planner.effects.stepped import NO_ANTICIPATION, StepMean
from planner.errors import IdentificationError
from planner.estimation.adjustment import adjusted
from planner.estimation.estimators.base import Circumstances, Estimator, Traits
from planner.estimation.estimators.weights import inverse_probability_weights
from planner.estimation.imputation import Untreated, within_periods
from planner.estimation.mixed_model import MixedModel, MixedModelOfDoses
from planner.estimation.views.base import View
from planner.estimation.views.choice import view_of
from planner.estimation.views.starts import StartView
from planner.estimation.weighting import Weighting
from planner.population.periods import Periods


def _step_means(estimand: Estimand) -> list[StepMean]:
    return [mean for mean in estimand.means if isinstance(mean, StepMean)]


def _may_follow_ties(estimand: Estimand) -> bool:
    """Say whether ties cross clusters, and the effect is of any time since a start.

    Who is treated in a period does not show for how long each neighbor has been.
    """
    experiment = estimand.experiment
    crossing = experiment.population.network_known and experiment.crossing
    return crossing and _step_means(estimand)[0].pooled


class _OverSteps(Estimator):
    """It compares clusters within periods. By default, only a unit's own cluster matters."""

    def __init__(self, estimand: Estimand, method: Method, *, other_arms: bool = False) -> None:
        self._means = _step_means(estimand)
        super().__init__(estimand, method)
        self._steps = self._means[0].steps

    @property
    def _periods(self) -> Periods:
        return self.experiment.population.require_periods()

    @classmethod
    def suits(cls, estimand: Estimand) -> bool:
        return bool(_step_means(estimand))

    def targets_among(self, members: Bools) -> Floats:
        """The compared periods count equally, even if weights or a subgroup differ between them."""
        targets = self._periods.fold(super().targets_among(members))
        compared = self._means[0].compared
        if (empty := compared & ~targets[0].any(axis=1)).any():
            raise IdentificationError(
                f"No unit is left in the population of this effect in period {empty.argmax() + 1}, "
                "which it averages over. Check its subgroup and any weights in that period."
            )
        evened: Floats = within_periods(targets) / compared.sum()
        return evened.reshape(len(targets), -1)

    @property
    def _follows_ties(self) -> bool:
        return False

    def view(self, mean: Mean) -> View | None:
        assert isinstance(mean, StepMean)
        if self._follows_ties:
            return view_of(self.estimand, mean, "marginal")
        return StartView(self.estimand.interference, mean)

    @property
    def design_based(self) -> bool:
        contained = self.experiment.population.network_known and not self.experiment.crossing
        return contained or self._follows_ties

    def assumes(self, *, variance_needs_counts: bool) -> str:
        if self._follows_ties:
            reach = "spillover goes only one step along the ties"
        elif self._steps.arms.clusters == self._periods.listed:
            reach = "there is no spillover"
        else:
            reach = "spillover stays within clusters"
        return f"{reach}, and {NO_ANTICIPATION}"

    def why_failed(self, mean: Mean) -> str:
        return (
            f"In one of the periods that are compared, no unit with an outcome was seen as "
            f"[{mean.label}], so that period's change cannot be told from the effect. Check that "
            "the data cover every step in every period."
        )


class SteppedUnbiased(_OverSteps):
    """Horvitz and Thompson's within each period: exactly unbiased, but noisy if sizes differ."""

    traits = Traits(
        title="Horvitz-Thompson by period",
        source="Horvitz and Thompson 1952, within each period",
        shift_invariant=False,
        over_periods=True,
    )

    @cached_property
    def _follows_ties(self) -> bool:
        return _may_follow_ties(self.estimand)

    @property
    def default_variance(self) -> str:
        # The outcomes' level stays in its residuals, and fixed counts take most of that out.
        arms = self._steps.arms
        if arms.coupling != "complete":
            return "cluster_hac"
        if self.experiment.crossing:
            return "cluster_hac_corrected"
        # Neyman's needs two clusters in every step, or else other strata to compare with.
        has_spread = len(arms.expected_clusters) > 1 or arms.expected_clusters.min() >= 2
        return "neyman" if has_spread else "cluster_hac"

    def weigh(self, draws: Assignments) -> Weighting:
        return inverse_probability_weights(self, draws)


class _WithMixedModel(_OverSteps):
    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        return cls.when_named(estimand, method, circumstances)

    @classmethod
    def when_named(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        method = replace(adjusted(estimand, method), common_slopes=True)
        return [replace(method, correlations=circumstances.correlations)]

    def _terms_if_pooled(self) -> list[Floats]:
        """Give the model's terms, as arms x periods, for an effect of any time since the start."""
        since = self._steps.since
        return [1.0 * (since > 0), np.log(np.maximum(since, 1))]

    @cached_property
    def model(self) -> MixedModel:
        since = self._steps.since
        started = next(mean for mean in self._means if mean.started)
        terms = self._terms_if_pooled()
        if not self._means[0].pooled:
            times = np.unique(since[:, : started.seen])
            terms = [1.0 * (since == each) for each in times[times > 0]]
        by_doses = self._follows_ties and not self._steps.arms.all_or_nothing
        kind = MixedModelOfDoses if by_doses else MixedModel
        return kind(self, self._means, np.array(terms), self._acting())

    def _acting(self) -> Ints:
        cluster = self._steps.arms.cluster
        return np.where(self._steps.active[cluster], cluster, -1)

    @property
    def adjusts_for(self) -> Floats:
        return self.model.static

    @property
    def population_weights(self) -> Floats:
        return self.model.target

    def in_conditions(self, weighting: Weighting) -> list[Array]:
        return self.model.dynamic(weighting.draws)

    def net_of_time(self, outcome: Floats) -> Floats:
        return self.model.unpredicted(outcome)

    def _measured(self, draws: Assignments) -> Floats:
        """Give each observation's weight in the population, or zero if it has no outcome."""
        target = self.model.target[None]
        return target if draws.sampling is None else target * draws.sampling


class Stepped(_WithMixedModel):
    """Each period's treated against its untreated, less what their own past and covariates predict.

    The mixed model only adjusts: the weights keep the design's guarantee when it is wrong.
    """

    traits = Traits(
        title="stepped-wedge",
        source="comparisons within periods, adjusted for earlier ones; Roth and Sant'Anna 2023",
        uses_network=False,
        adjusts_for_covariates=True,
        over_periods=True,
    )

    def weigh(self, draws: Assignments) -> Weighting:
        fold = self._periods.fold
        raw = inverse_probability_weights(self, draws)
        by_period = fold(self.targets[0]).sum(axis=1, keepdims=True)
        seen_as = within_periods(fold(raw.parts)) * by_period
        failed = ((by_period[:, 0] > 0) & ~seen_as.any(axis=3)).any(axis=2)
        measured = fold(self._measured(draws))
        untreated = self._untreated(draws, measured)
        everyone = within_periods(measured) * by_period
        parts = np.empty_like(seen_as)
        for place, mean in enumerate(self._means):
            if mean.started or self._follows_ties:
                chance_gap = untreated.standing_for(seen_as[:, place] - everyone)
                parts[:, place] = seen_as[:, place] - chance_gap
            else:
                parts[:, place] = untreated.standing_for(everyone)
        parts = parts.reshape(raw.parts.shape)
        fit = self.model.generalized(draws, self._fitted_to(draws, parts))
        return replace(raw, parts=parts, failed=failed, fit=fit)

    def _fitted_to(self, draws: Assignments, parts: Floats) -> Bools:
        return self._measured(draws) > 0

    def _untreated(self, draws: Assignments, measured: Floats) -> Untreated:
        """All that have not started. Strata count as if each gave the steps the same shares."""
        steps, arms = self._steps, self._steps.arms
        cluster = arms.cluster[: self._periods.listed]
        arm = arms.of(draws)
        evened = steps.shares[arm] / arms.chances[np.arange(arms.clusters), arm]
        waiting = (steps.since[arm] == 0) * (evened * steps.active)[:, :, None]
        controls = measured * waiting.mT.take(cluster, axis=2)
        seen = np.where(steps.active[cluster], controls, measured)
        return Untreated(seen, within_periods(controls), cluster, self.model.slopes)


class SteppedByExposure(Stepped):
    """The same where ties cross clusters: units count by the chance of what their neighbors got."""

    traits = Traits(
        title="exposure-weighted stepped-wedge",
        source="Hájek means within periods, adjusted for those before any start",
        weights_by_design=True,
        adjusts_for_covariates=True,
        over_periods=True,
    )

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        if not _may_follow_ties(estimand):
            return []
        return cls.when_named(estimand, method, circumstances)

    @cached_property
    def _follows_ties(self) -> bool:
        if not _may_follow_ties(self.estimand):
            raise IdentificationError(
                "Weighting by exposure is for known ties that cross clusters, and an effect "
                "without `since`. Use the estimator 'stepped'."
            )
        return True

    def _acting(self) -> Ints:
        """An ineligible unit is on a side by its neighbors alone, whatever its own cluster did."""
        arms, eligible = self._steps.arms, self.experiment.design.eligible
        reach = self.estimand.interference.neighborhoods.among(eligible)
        touched = reach.touching(arms.cluster, arms.clusters)
        clusters = touched.members
        any_one = np.append(clusters.indices, -1)[clusters.indptr[touched.row]]
        touches_own = clusters[touched.row, arms.cluster] != 0
        return np.where(touches_own, arms.cluster, np.where(touched.sizes > 0, any_one, -1))

    def _fitted_to(self, draws: Assignments, parts: Floats) -> Bools:
        """The model has no term for those who are exposed in part."""
        return np.asarray(parts.any(axis=1))

    def _untreated(self, draws: Assignments, measured: Floats) -> Untreated:
        """Once any cluster has started, a neighbor may have moved an outcome."""
        before = self._steps.since.max(axis=0) == 0
        seen = np.broadcast_to(measured * before[:, None], (len(draws), *measured.shape[1:]))
        cluster = self._steps.arms.cluster[: self._periods.listed]
        return Untreated(seen, within_periods(seen), cluster, self.model.slopes)


class Mixed(_WithMixedModel):
    """The mixed model alone. It also compares clusters that have started with each other."""

    traits = Traits(
        title="mixed-model",
        source="generalized least squares at the plan's correlations; Hussey and Hughes 2007",
        uses_network=False,
        adjusts_for_covariates=True,
        models_outcomes=True,
        over_periods=True,
    )

    def view(self, mean: Mean) -> None:
        return None

    def _terms_if_pooled(self) -> list[Floats]:
        return [1.0 * (self._steps.since > 0)]

    @property
    def design_based(self) -> bool:
        return False

    def assumes(self, *, variance_needs_counts: bool) -> str:
        effect = "the effect is the same in every cluster and period, and does not build up"
        if not self._means[0].pooled:
            effect = "the effect depends on nothing but the time since the start"
        return f"{effect}, nothing spills between clusters, and {NO_ANTICIPATION}"

    def weigh(self, draws: Assignments) -> Weighting:
        fit = self.model.generalized(draws, self._measured(draws) > 0)
        parts = np.zeros((len(draws), *self.targets.shape))
        failed = ~fit.reaches(self.coefficients[None] @ fit.targets) & (self.coefficients != 0)
        return Weighting(draws, self.coefficients, parts, failed, fit=fit)
