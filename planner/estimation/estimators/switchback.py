"""Estimators for a switchback: a fit with terms for clusters and for time. docs/switchbacks.md."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, divide
from planner.designs.assignments import Assignments
from planner.effects.estimand import Estimand
from planner.effects.interference import Mean
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.borders import Evened, evened
from planner.estimation.estimators.base import Circumstances, Estimator, Traits
from planner.estimation.estimators.weights import inverse_probability_weights
from planner.estimation.spells import FEWEST_SPELLS, MOST_MISPLACED, Terms, switches, ties_leave
from planner.estimation.two_way import TwoWayFit
from planner.estimation.views.base import View
from planner.estimation.views.choice import view_of
from planner.estimation.views.events import OwnView
from planner.estimation.views.own_spells import OwnSpellsView
from planner.estimation.weighting import Weighting
from planner.notices import Notice, notice

NO_SPREAD = 1e-9  # Of a regressor of order one, once the terms are out: they have explained it.


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedWeighting(Weighting):
    """Its residuals are those of the terms and of a few slopes, which are fitted in turn."""

    two_way: TwoWayFit
    slopes: tuple[tuple[Floats, Floats], ...]  # What is left of a regressor, and its solver.

    def _residuals(self, outcomes: Floats) -> Floats:
        return _without(self.slopes, self.two_way.residuals(outcomes))


def _without(slopes: tuple[tuple[Floats, Floats], ...], values: Floats) -> Floats:
    for left, solver in slopes:
        values = values - (values @ solver[:, :, None]) * left[:, None, :]
    return values


class OverSpells(Estimator):
    """What all estimators for a switchback share."""

    def __init__(self, estimand: Estimand, method: Method, *, other_arms: bool = False) -> None:
        if not switches(estimand.experiment):
            raise IdentificationError(
                f"The {self.traits.title} estimator is for a switchback. Leave the estimator out."
            )
        super().__init__(estimand, method)

    @classmethod
    def suits(cls, estimand: Estimand) -> bool:
        return switches(estimand.experiment)

    @property
    def _is_one_market(self) -> bool:
        periods = self.experiment.population.require_periods()
        return not np.ptp(self.experiment.home[: periods.listed])


class WithinClusters(OverSpells):
    """Weighted least squares on treatment, among the observations that a view lets count."""

    def __init__(self, estimand: Estimand, method: Method, *, other_arms: bool = False) -> None:
        if switches(estimand.experiment):
            self._require_a_fit(estimand, method)
        super().__init__(estimand, method)

    def _require_a_fit(self, estimand: Estimand, method: Method) -> None:
        if method.variance not in (None, self.default_variance):
            raise IdentificationError(
                f"The variance {method.variance!r} does not allow for a switchback's terms for "
                "clusters and periods. Leave the variance out."
            )
        terms = Terms.of(estimand.experiment, estimand.target(estimand.members))
        if not terms.by_period and terms.spells < FEWEST_SPELLS:
            raise IdentificationError(
                f"With only {terms.spells} spells, and no other clusters to show what each period "
                "was like, treatment is confounded with time. Raise periods.count, or shorten "
                f"periods.spell, to give at least {FEWEST_SPELLS}."
            )

    @property
    def default_variance(self) -> str:
        return "between_spells"

    @cached_property
    def fitted_terms(self) -> Terms:
        return Terms.of(self.experiment, self.targets[0])

    @property
    def _weight(self) -> Floats:
        """By observation, before the chance of being seen."""
        return self.fitted_terms.weight

    def notices(self) -> list[Notice]:
        shares = np.bincount(self.fitted_terms.cluster, self.targets[0])
        if self.fitted_terms.by_period or np.count_nonzero(shares) == 1:
            return []
        share = float(shares.max())
        return [notice("no_period_terms", effect=self.estimand.effect.name, share=share)]

    def why_failed(self, mean: Mean) -> str:
        return (
            "Among the observations with an outcome that carry-over leaves, treatment cannot be "
            "told from the clusters and the periods: it is confounded with them. Clusters "
            "must switch, and not all together; one alone must switch more than once. Check that "
            "the data cover several spells of each."
        )

    @property
    def why_never(self) -> str:
        return (
            "There are too few spells to tell treatment from the clusters and from time. Raise "
            "periods.count, or shorten periods.spell."
        )

    def _seen(self, draws: Assignments) -> tuple[Floats, Floats]:
        """Give each observation's weight as a treated one and as a control. All sum to one."""
        weight = self._weight * (1.0 if draws.sampling is None else draws.sampling)
        treated, control = (view.ratio(draws) * weight for view in self.views if view is not None)
        total = (treated + control).sum(axis=1, keepdims=True)
        return divide(treated, total), divide(control, total)

    def weigh(self, draws: Assignments) -> Weighting:
        terms = self.fitted_terms
        treated, control = self._seen(draws)
        weights = treated + control
        fit = TwoWayFit.of(terms.cluster, terms.time, weights)
        slopes: tuple[tuple[Floats, Floats], ...] = ()
        if not terms.by_period:
            periods = self.experiment.population.require_periods()
            time = fit.residuals(periods.period[None, None] / periods.count)[:, 0]
            spread = np.vecdot(weights, time**2)[:, None]
            slopes = ((time, divide(weights * time, np.where(spread > NO_SPREAD, spread, 0))),)
        # One whom no treatment can reach is seen on both sides, and so is partly treated. The
        # slope is that of the others, and counts by their share of the effect.
        left = _without(slopes, fit.residuals(divide(treated, weights)[:, None]))[:, 0]
        spread = np.vecdot(weights, left**2)
        slope = divide(weights * left, np.where(spread > NO_SPREAD, spread, 0)[:, None])
        effect = slope * self._share_reached(draws)[:, None]
        confounded = (spread <= NO_SPREAD) | self._only_before_and_after(draws)
        return FittedWeighting(
            draws,
            self.coefficients,
            self._means(effect, treated, control),
            failed=np.repeat(confounded[:, None], 2, axis=1),
            two_way=fit,
            slopes=(*slopes, (left, slope)),
        )

    def _share_reached(self, draws: Assignments) -> Floats:
        if self.experiment.design.eligible.all():
            return np.ones(len(draws))
        on, off = (view.ratio(draws) > 0 for view in self.views if view is not None)
        share: Floats = ~(on & off) @ self.targets[0]
        return share

    def _only_before_and_after(self, draws: Assignments) -> Bools:
        """Without period terms, a single switch cannot be told from a break in the trend."""
        terms = self.fitted_terms
        if terms.by_period:
            return np.zeros(len(draws), bool)
        periods = self.experiment.population.require_periods()
        counts = np.isin(terms.cluster, terms.cluster[terms.weight > 0])[: periods.listed]
        changes = np.count_nonzero(np.diff(periods.fold(draws.condition), axis=1), axis=1)
        once: Bools = (changes * counts).max(axis=1) < 2
        return once

    def _means(self, effect: Floats, treated: Floats, control: Floats) -> Floats:
        """Move the seen observations' mean to everyone treated, and to no one, by the effect."""
        restored = divide(self.targets[0], self._weight)
        seen = (treated + control) * restored
        total = seen.sum(axis=1, keepdims=True)
        level = divide(seen, total)
        share = divide((treated @ restored)[:, None], total)
        return np.stack([level + (1 - share) * effect, level - share * effect], axis=1)


class ClearOfCarryOver(OverSpells):
    """An observation counts if all that can reach it was treated alike, by the inverse of that
    chance (Bojinov, Simchi-Levi and Zhao 2023)."""

    def view(self, mean: Mean) -> View:
        if self.method.weights not in (None, "marginal"):
            raise IdentificationError(
                f"A switchback has no {self.method.weights} weights. Leave the weights out."
            )
        if not (self.experiment.population.network_known or self._is_one_market):
            raise IdentificationError(
                "Weighting by exposure needs the network. Give one, or use the estimator "
                "'spells_own'."
            )
        if self._is_one_market:
            return OwnSpellsView(self.estimand.interference, mean)
        return view_of(self.estimand, mean, "marginal")

    @property
    def design_based(self) -> bool:
        return True

    def assumes(self, *, variance_needs_counts: bool) -> str:
        in_time = self.estimand.effect.assumption or ""
        listing = self.experiment.population.in_a_period
        if self._is_one_market:
            return in_time
        if not listing.network.degree.any():
            return f"there is no spillover between units, and {in_time}"
        return f"spillover travels only along the network's ties, and {in_time}"


class SwitchbackUnbiased(ClearOfCarryOver):
    """No terms and no normalizing: exactly unbiased, but the outcomes' level is noise to it."""

    traits = Traits(
        title="Horvitz-Thompson switchback",
        source="Bojinov, Simchi-Levi and Zhao 2023",
        shift_invariant=False,
        weights_by_design=True,
        over_periods=True,
    )

    @property
    def default_variance(self) -> str:
        return "pairwise"

    def weigh(self, draws: Assignments) -> Weighting:
        return inverse_probability_weights(self, draws)


class Switchback(ClearOfCarryOver, WithinClusters):
    """The default: those weights, in the fit with terms for clusters and time."""

    traits = Traits(
        title="switchback",
        source="observations clear of carry-over, weighted by design, with terms for clusters "
        "and time",
        weights_by_design=True,
        over_periods=True,
        within_clusters=True,
    )

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        return [method]

    @cached_property
    def _evened(self) -> Evened:
        terms, (on, off) = self.fitted_terms, self.views
        assert on is not None
        assert off is not None
        if not (terms.by_period and _may_spill_across(self.estimand)):
            return Evened(terms.weight, 0.0)
        return evened(self.experiment, terms, self.targets[0], on, off)

    @property
    def _weight(self) -> Floats:
        return self._evened.weight

    def doubts(self) -> list[Notice]:
        return [notice("borders_seldom_compared")] if self._misplaces_weight else []

    @property
    def _misplaces_weight(self) -> bool:
        return self._evened.misplaced > MOST_MISPLACED

    def notices(self) -> list[Notice]:
        if not self._misplaces_weight:
            return super().notices()
        share = self._evened.misplaced
        return [notice("borders_count_less", effect=self.estimand.effect.name, share=share)]


class OwnSpells(WithinClusters):
    """The same, but for the observation's own cluster alone: ties that leave it are ignored."""

    traits = Traits(
        title="own-cluster switchback",
        source="observations clear of their own cluster's carry-over, with terms for clusters "
        "and time",
        uses_network=False,
        over_periods=True,
        within_clusters=True,
    )

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        return [replace(method, covariates=())] if _may_spill_across(estimand) else []

    def view(self, mean: Mean) -> View:
        return OwnSpellsView(self.estimand.interference, mean)

    @property
    def design_based(self) -> bool:
        return not _may_spill_across(self.estimand)

    def assumes(self, *, variance_needs_counts: bool) -> str:
        return f"no spillover passes between clusters, and {self.estimand.effect.assumption}"


def _may_spill_across(estimand: Estimand) -> bool:
    """Say whether an outcome may depend on another cluster in its own period."""
    experiment = estimand.experiment
    population = experiment.population.in_a_period
    cluster = experiment.home[: population.size]
    return ties_leave(population, cluster) if population.network_known else bool(np.ptp(cluster))


class TwoWay(WithinClusters):
    """Every observation counts, by its own cluster's treatment in its own period.

    The planner never takes it unasked: it is either `OwnSpells`, or contradicts the carry-over.
    """

    traits = Traits(
        title="two-way",
        source="every observation, with terms for clusters and time",
        uses_network=False,
        over_periods=True,
        within_clusters=True,
        usual_practice=True,
    )

    def view(self, mean: Mean) -> View:
        return OwnView(self.estimand.interference, mean)

    @property
    def design_based(self) -> bool:
        lags = self.experiment.population.require_periods().carry_over
        return not (lags or _may_spill_across(self.estimand))

    def assumes(self, *, variance_needs_counts: bool) -> str:
        if not _may_spill_across(self.estimand):
            return "no effect carries over to a later spell"
        return "no effect carries over to a later spell, or passes between clusters"
