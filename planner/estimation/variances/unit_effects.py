"""The variance of the change from baseline, when single units of a known network are randomized."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from planner.arrays import Floats, divide
from planner.designs.arms import Arms
from planner.errors import InputError
from planner.estimation.variances.base import Variance, VarianceEstimate, every_draw
from planner.estimation.variances.cluster_hac import MOST_SHARED
from planner.estimation.variances.overlaps import PAIRS_BY_DEFAULT, Overlaps
from planner.estimation.weighting import Fit, Weighting
from planner.notices import notice


class UnitEffects(Variance):
    """Products of weighted changes over overlapping pairs, less terms of one total in every draw.

    Such terms add no error. They are what is known of a unit, and with fixed counts, how far
    treatments are from their chances. Their slopes are fitted, so many treatments must carry the
    effect: a fit would take a single hub's for a slope.
    """

    description = "the variance of the units' changes about the effect"

    @cached_property
    def _arms(self) -> Arms:
        population = self.experiment.population
        one_known_network = population.network_known and not population.network.bipartite
        if self.design.clustered or not (self.estimator.traits.from_baseline and one_known_network):
            raise InputError(
                "The variance 'unit_effects' is for the estimator 'baseline', with individual "
                "randomization on a known network of one kind of unit. Leave the variance out."
            )
        return self.design.require_arms("The variance 'unit_effects'")

    @cached_property
    def _overlaps(self) -> Overlaps:
        return Overlaps(self.reach, PAIRS_BY_DEFAULT)

    @cached_property
    def _overlapping(self) -> float:
        """The share of the pairs of the effect's units whose neighborhoods overlap."""
        target = self.estimator.targets[0] / self.estimator.targets[0].sum()
        return min(float(target @ self._overlaps.times_vector(target)), MOST_SHARED)

    @cached_property
    def _chance(self) -> Floats:
        return self.design.treatment_probabilities()

    @cached_property
    def _unit_terms(self) -> Floats:
        """The intercept, and what a unit's share of the effect may go by."""
        target = self.estimator.targets[0] / self.estimator.targets[0].max()
        degree = self.experiment.population.network.degree
        by_degree = divide(degree, degree.mean())
        return np.vstack([np.ones(len(target)), target, target * by_degree, target * self._chance])

    @cached_property
    def _scales(self) -> Floats:
        """Rows x strata. A rarer treatment has more weight, so the second row is its inverse."""
        rates = self._arms.rates[:, 0]
        if not self._arms.fixed_counts:  # The number treated is then part of the error.
            return np.empty((0, len(rates)))
        return np.vstack([np.ones(len(rates)), divide(1.0, rates)])

    def _count_terms(self, weighting: Weighting) -> Iterator[Floats]:
        """Give two terms for each scale, whose totals follow the numbers treated alone."""
        network = self.experiment.population.network
        beyond_chance = weighting.draws.treated - self._chance
        for scale in self._scales:
            own = beyond_chance * scale[self._arms.cluster]
            for_each_reached = own / (1 + network.reach)
            yield own
            yield for_each_reached + network.treated_count(for_each_reached)

    def _fit(self, weighting: Weighting) -> Fit:
        terms = [*self._unit_terms, *self._count_terms(weighting)]
        shape = weighting.weights.shape
        features = np.stack([np.broadcast_to(term, shape) for term in terms], axis=1)
        return Fit.least_squares(features, np.ones((1, shape[1])), np.empty(0))

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        fit = weighting.memo.get(self, lambda: self._fit(weighting))
        residuals = fit.residuals(influence)
        across = self._overlaps.form(residuals).sums.diagonal(axis1=1, axis2=2)
        # Centering takes from the sum the share of all pairs that it runs over.
        spread = np.maximum((residuals**2).sum(axis=2), across / (1 - self._overlapping))
        # A count that is rounded at random moves the estimate, by the slope that was taken out.
        slopes = fit.coefficients(influence)[:, :, len(self._unit_terms) :]
        per_treated = slopes @ np.repeat(self._scales, 2, axis=0)
        from_rounding = per_treated**2 @ self._arms.count_variance[:, 0]
        df = np.full((len(influence), 1), 1 / self._overlapping)
        wide = {notice("effects_of_units_are_noise"): every_draw(weighting)}
        return VarianceEstimate(spread + from_rounding, df, wide)
