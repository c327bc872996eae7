"""The interval that inverts a studentized randomization test of the real design.

It honors pairs, strata and constraints because it redraws them. It is exact if the effect is the
same for every unit, and holds in large samples if not.
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from planner import streams
from planner.arrays import (
    Array,
    Floats,
    Ints,
    any_in_row,
    divide,
    effective_count,
    first_of_each,
    renumber,
)
from planner.designs.sampler import listed_batches, sampled_batches
from planner.errors import IdentificationError
from planner.estimation.adjustment import means_by
from planner.estimation.estimators.base import Estimator
from planner.estimation.functionals import Linearization
from planner.estimation.sums import sum_by, weighted_sum_by
from planner.estimation.variances.base import Variance, VarianceEstimate, normal
from planner.estimation.variances.inversion import Inversion, Redraws, Untreated
from planner.estimation.weighting import Fit, Weighting
from planner.execution import stop_if_cancelled
from planner.exposures.shapes import SHAPES, Shape, doses

# With the real draw, each makes a multiple of 20, so that the test's level is exactly 5%. Fewer
# are as right on average, but move the interval's ends by chance: 2%, 3% and 7% of its width.
MOST_REDRAWS = 1999
MANY_REDRAWS = 999
FEWEST_REDRAWS = 199
MOST_REDRAWS_UP_TO = 2500  # Units.
MANY_REDRAWS_UP_TO = 25_000  # Their weights then take 200 MB.
MOST_UNITS = 1_000_000  # The fewest redraws then take 1.6 GB.
MOST_BLOCKS = 80  # Smaller lots are merged: more degrees of freedom would not narrow the interval.
SHARED_NOISE = 0.02  # A usual ratio of the variance between clusters to that within them.
BEYOND_DOUBT = 3.0  # Standard errors. Every result that is barely significant lies within them.
NO_EFFECT = 1e-12  # A fit whose terms move the estimate by less cannot stand for the effect.


class Redraw(Variance):
    description = "an interval that inverts a studentized randomization test of the design"
    inverts_test = True

    def __init__(self, estimator: Estimator) -> None:
        super().__init__(estimator)
        if not (estimator.traits.shift_invariant and estimator.estimand.effect.is_contrast):
            raise IdentificationError(
                "The variance 'redraw' is for a comparison, by an estimator that a constant added "
                "to every outcome does not move. Leave the variance out."
            )
        units = self.experiment.population.size
        if units > MOST_UNITS:
            raise IdentificationError(
                f"The variance 'redraw' takes at most {MOST_UNITS:,} units. Leave it out."
            )
        self.count = FEWEST_REDRAWS
        if units <= MANY_REDRAWS_UP_TO:
            self.count = MOST_REDRAWS if units <= MOST_REDRAWS_UP_TO else MANY_REDRAWS

    def for_forecast(self) -> Self:
        """A forecast averages over many outcomes, so few redraws serve it."""
        rough = copy.copy(self)
        rough.count = min(self.count, max(FEWEST_REDRAWS, self.estimator.method.level.redraws))
        return rough

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        """Give the real draw's own sum of squares, which only studentizes."""
        return VarianceEstimate(self._squares(influence), normal(weighting))

    def invert(
        self, weighting: Weighting, linearized: Linearization, influence: Floats
    ) -> Inversion:
        outcomes = linearized.as_one_outcome
        fit, direction, for_further_terms = weighting.memo.get(
            self, lambda: self._effect_model(weighting)
        )
        residuals = fit.residuals(outcomes)
        residuals -= (residuals @ weighting.weights[:, :, None]) * direction
        untreated = np.concatenate([residuals, direction], axis=1)
        centered = self._within_strata(untreated, weighting)
        weighted = weighting.weights[:, None, :] * centered[:, :-1]
        if linearized.is_linear:
            squares = self._squares(weighted)
        else:
            squares = self._squares_of_ratio(weighting, linearized, influence, weighted)
        # A redraw measures everyone, so those who were measured stand for the rest.
        sampling = weighting.draws.sampling
        standing_for = self.experiment.frame if sampling is None else sampling[:, None, :]
        redraws = self._redraws
        if redraws.listed and (sampling is not None or not linearized.is_linear):
            # The real draw's statistic is then not quite its own in the list, so it counts again.
            count = len(redraws.chances)
            redraws = redraws._replace(chances=redraws.chances * count / (count + 1))
        inversion = Inversion.of(
            redraws,
            Untreated(
                (untreated * standing_for).take(self._order, axis=2),
                (centered * standing_for).take(self._order, axis=2),
            ),
            squares * for_further_terms,
            self.estimator.method.level,
        )
        if self.experiment.crossing and self.experiment.survey.follows_assignment:
            dilution = inversion.dilution(self._squares(weighted) * for_further_terms)
            return replace(inversion, squares=inversion.squares * dilution)
        return inversion

    def _effect_model(self, weighting: Weighting) -> tuple[Fit, Floats, Floats | float]:
        fit = self._fit(weighting)
        return fit, self._direction(fit, weighting), self._for_further_terms(fit, weighting)

    def _squares(self, weighted: Floats) -> Floats:
        squares: Floats = (self._by_block(weighted) ** 2).sum(axis=2)
        return squares

    def _squares_of_ratio(
        self, weighting: Weighting, linearized: Linearization, influence: Floats, pooled: Floats
    ) -> Floats:
        """Give the real draw's squared sums by block. `pooled` is the redrawn outcome's influence.

        A lift scales each arm by its own mean, so an outlier shrinks the residuals of the arm that
        it raises. No redraw shares that, and the test would reject too often on skewed outcomes.
        So the arms also get one scale, as far as the effect is in doubt, and the larger sum counts.
        """
        if self._stratum.any():
            residuals = influence * linearized.per_weight()
            of_strata = residuals - self._within_strata(residuals, weighting)
            influence = influence - weighting.weights[:, None, :] * of_strata
        by_delta_method = self._squares(influence)
        in_doubt = linearized.share_in_doubt(BEYOND_DOUBT * np.sqrt(by_delta_method))[..., None]
        blend = in_doubt * pooled + (1 - in_doubt) * influence
        return np.maximum(by_delta_method, self._squares(blend))

    def _fit(self, weighting: Weighting) -> Fit:
        """Fit the estimator's own covariates, and the fewest terms that can carry the effect.

        Each further term would take some of this draw's noise out of the redraws.
        """
        if self.estimator.estimand.effect.by_dose and weighting.fit is not None:
            return Fit.least_squares(weighting.fit.features, self._share(weighting), np.empty(0))
        population, draws = self.experiment.population, weighting.draws
        terms: list[Array] = []
        # Treatments that are not compared have effects too, which no redraw may count as noise.
        for given in map(draws.of, self.design.each_treatment):
            terms.append(population.own_treatment(given.treated))
            terms += doses(population.network, given, ["linear", *self._bends]).values()
        effect = self.estimator.estimand.effect
        if effect.by_exposure or effect.regions is not None or not self.experiment.crossing:
            terms += self.estimator.in_conditions(weighting)
        fixed = self.estimator.adjusts_for
        features = np.empty((len(draws), len(fixed) + len(terms), population.size))
        features[:, : len(fixed)] = fixed
        for place, term in enumerate(terms, len(fixed)):
            features[:, place] = term
        return Fit.least_squares(features, self._share(weighting), np.empty(0))

    def _direction(self, fit: Fit, weighting: Weighting) -> Floats:
        """Give the likeliest change in the fit that moves the estimate by one: draws x 1 x units.

        Noise that moves some of a cluster's units moves the rest too. Without that, the test of an
        indirect effect would lack what the treated share with the untreated, and reject too often.
        """
        weights, lot = weighting.weights, self.experiment.home_lot
        shared = sum_by(lot, int(lot.max()) + 1, weights).take(lot, axis=1)
        shared *= fit.shares > 0  # The noise of a unit that is not measured cannot move the fit.
        # The estimate is free of the level and the covariates, so the change must be too.
        known = self._known(weighting)
        shared -= ((shared @ known.features[0].T)[:, None, :] @ known.solver)[:, 0]
        on_features = fit.features @ weights[:, :, None]
        change = fit.inverse @ (on_features + SHARED_NOISE * (fit.features @ shared[:, :, None]))
        size = on_features.mT @ change
        return divide(change.mT, np.where(size > NO_EFFECT, size, 0), np.nan) @ fit.features

    def _known(self, weighting: Weighting) -> Fit:
        """Fit the level and the covariates alone."""
        if weighting.draws.sampling is None:
            return self._known_of_all
        fixed = self._known_of_all.features
        return Fit.least_squares(fixed, self._share(weighting), np.empty(0))

    @cached_property
    def _known_of_all(self) -> Fit:
        fixed = self.estimator.adjusts_for[None]
        return Fit.least_squares(fixed, self._population_weights[None], np.empty(0))

    @cached_property
    def _population_weights(self) -> Floats:
        return self.estimator.population_weights

    @cached_property
    def _bends(self) -> list[Shape]:
        """The estimator's shapes that are not linear. A count would let hubs carry the fit."""
        return [shape for shape in self.estimator.method.shapes if not SHAPES[shape].linear]

    def _for_further_terms(self, fit: Fit, weighting: Weighting) -> Floats | float:
        """Make up for the blocks' noise that the fit takes out of the real draw, and of no redraw.

        A redraw loses one block to the effect. The real draw also loses one to each bend and each
        further treatment, or where no tie crosses clusters, to a third arm or to doses that differ
        between clusters.
        """
        blocks = float(effective_count(self._by_block(self.estimator.population_weights)))
        if self.experiment.crossing or not self.experiment.design.clustered:
            further = (1 + len(self._bends)) * len(self.design.each_treatment) - 1
            return blocks / max(blocks - further, blocks / 2)
        known = self._known(weighting)
        used = self._blocks_used(fit)
        in_redraw = np.maximum(blocks - np.minimum(self._blocks_used(known) + 1, used), 1)
        in_real_draw = np.maximum(blocks - used, np.maximum(in_redraw / 2, 1))
        factor: Floats = (in_redraw / in_real_draw)[:, None]
        return factor

    def _blocks_used(self, fit: Fit) -> Floats:
        """Give the leverage of the blocks' means, added up, by draw."""
        totals = self._by_block(fit.weighted)
        leverage = divide(((fit.inverse @ totals) * totals).sum(axis=1), totals[:, 0])
        used: Floats = leverage.sum(axis=1)
        return used

    def _share(self, weighting: Weighting) -> Floats:
        """Give each measured unit's weight in the effect's population, in each draw."""
        share: Floats = self._population_weights[None]
        sampling = weighting.draws.sampling
        return share if sampling is None else share * sampling

    @property
    def _stratum(self) -> Ints:
        return self.estimator.estimand.stratum

    def _within_strata(self, values: Floats, weighting: Weighting) -> Floats:
        if not self._stratum.any():
            return values
        return values - means_by(self._stratum, values, self._share(weighting)[:, None, :])

    @cached_property
    def _block(self) -> Ints:
        """Number the lots, or runs of them in a stratum's order, by unit."""
        lot = self.experiment.home_lot
        sizes = np.bincount(lot, self.estimator.population_weights)
        if np.count_nonzero(sizes) <= MOST_BLOCKS:
            return lot
        order = np.argsort(self._stratum[first_of_each(lot)], kind="stable")
        middle = (np.cumsum(sizes[order]) - sizes[order] / 2) / sizes.sum()
        block = np.empty_like(order)
        block[order] = np.floor(np.round(middle * MOST_BLOCKS, 6))
        return renumber(block[lot])

    @cached_property
    def _blocks(self) -> int:
        return int(self._block.max()) + 1

    def _by_block(self, values: Floats) -> Floats:
        return sum_by(self._block, self._blocks, values)

    @cached_property
    def _order(self) -> Ints:
        """The units that can have a weight, by block."""
        units = np.flatnonzero(self.estimator.population_weights)
        return units[np.argsort(self._block[units], kind="stable")]

    @cached_property
    def _redraws(self) -> Redraws:
        """List the design if it is small, and else sample it, but for draws with no estimate."""
        listing = self.design.enumerate(self.count + 1)
        if listing is None:
            batches = sampled_batches(self.design, self.count, streams.INTERVAL_REDRAWS.rng())
        else:
            batches = listed_batches(listing)
        blocks, sizes = np.unique(self._block[self._order], return_counts=True)
        # The weights may take most of an analysis's memory, so they are written in their place.
        weights = np.empty((self.count + 1, len(self._order)))
        shares, usable = [], []
        filled = 0
        for batch in batches:
            stop_if_cancelled()
            weighting = self.estimator.weigh(batch.draws)
            direction = self._direction(self._fit(weighting), weighting)
            direction = self._within_strata(direction, weighting)
            by_block = weighted_sum_by(self._block, self._blocks, direction, weighting.weights)
            by_block = by_block[:, 0, blocks]
            good = ~any_in_row(weighting.failed) & ~any_in_row(np.isnan(by_block))
            rows = weights[filled : filled + good.sum()]
            usable_weights = weighting.weights if good.all() else weighting.weights[good]
            # With the default mode, numpy would write to a buffer first.
            usable_weights.take(self._order, axis=1, out=rows, mode="clip")
            filled += len(rows)
            shares.append(by_block[good])
            usable.append(good)
        kept = np.concatenate(usable)
        if listing is None:
            chances = np.full(kept.sum(), 1 / (kept.sum() + 1))
        else:
            chances = divide(listing.chances[kept], listing.chances[kept].sum())
        return Redraws(
            weights=weights[:filled],
            starts=np.concatenate([[0], np.cumsum(sizes)]),
            shares=np.ascontiguousarray(np.concatenate(shares).T),
            chances=chances,
            listed=listing is not None,
        )
