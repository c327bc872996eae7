"""The variance of a switchback. docs/switchbacks.md derives its corrections.

Each cluster draws afresh in each spell, so weighted residuals are uncorrelated over draws unless
they depend on a common draw. That holds however the outcomes are correlated in time.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.arrays import Floats, Ints, divide, effective_count, first_of_each, renumber
from planner.errors import IdentificationError
from planner.estimation.estimators.base import Estimator
from planner.estimation.estimators.switchback import FittedWeighting
from planner.estimation.spells import Terms
from planner.estimation.sums import sum_by
from planner.estimation.variances.base import VarianceEstimate, normal
from planner.estimation.variances.cluster_hac import MOST_SHARED, ClusterHac
from planner.estimation.variances.overlaps import Overlaps
from planner.estimation.weighting import Weighting
from planner.notices import notice

PERFECT_FIT = 1e-8  # A lot that keeps no more of its variance has a term to itself.
LEAST_KEPT = 0.25  # Of what the terms leave, so that no one lot is scaled without bound.
LEAST_DF = 0.5  # With less left, the fit has used up the spells.
FEW_DF = 6  # With fewer, a t interval is over a quarter wider than a normal one.


class BetweenSpells(ClusterHac):
    description = "a variance over each cluster's spells, and those that carry-over or ties join"
    published_over_all_arms = False

    def __init__(self, estimator: Estimator) -> None:
        if not estimator.traits.within_clusters:
            raise IdentificationError(
                "The variance 'between_spells' is for a switchback's fit with terms for clusters "
                "and time. Leave the variance out."
            )
        super().__init__(estimator)
        self._terms = Terms.of(self.experiment, estimator.targets[0])

    @property
    def by_mean(self) -> bool:
        return False

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        estimate = self._corrected_for_small_samples(weighting, influence)
        df = estimate.df[:, 0]
        notices = {
            notice("too_few_spells"): np.isnan(df),
            notice("few_independent_spells", fewest=FEW_DF): df < FEW_DF,
        }
        return replace(estimate, notices=notices)

    def scores(self, weighting: Weighting, influence: Floats) -> Floats:
        return self._scaled_for_leverage(weighting, influence)[0]

    def among_means(self, weighting: Weighting, outcomes: Floats) -> None:  # type: ignore[override]
        """The terms take out what a single mean's error consists of."""

    def _scaled_for_leverage(
        self, weighting: Weighting, influence: Floats
    ) -> tuple[Floats, Floats]:
        if not self.small_sample:
            return influence, normal(weighting)
        assert isinstance(weighting, FittedWeighting)
        kept = _kept_by_centering(weighting, *self._in_time)
        if self._in_cluster is not None:
            kept = kept * _kept_by_centering(weighting, *self._in_cluster)
        sizes = np.abs(weighting.weights)
        counted = sizes.sum(axis=1)
        lots = effective_count(self._by_cluster(sizes * np.sqrt(_inverse(kept))))
        left = lots * divide(np.vecdot(sizes, kept), counted) - len(weighting.slopes)
        kept = np.maximum(kept - self._leverage(weighting), LEAST_KEPT * kept)
        # An observation that depends on several lots makes their sums move together.
        df = np.maximum(left * divide(counted, sizes @ np.maximum(self.reach.sizes, 1)), 1)
        scale = np.sqrt(_inverse(kept))
        return influence * scale[:, None, :], np.where(left >= LEAST_DF, df, np.nan)[:, None]

    def _leverage(self, weighting: FittedWeighting) -> Floats:
        """Give, by observation, the share of its lot's variance that the slopes take."""
        each = np.sum([left * solver for left, solver in weighting.slopes], axis=0)
        return self._by_cluster(each).take(self.experiment.home_lot, axis=1)

    def _across(self, overlaps: Overlaps, weighting: Weighting, influence: Floats) -> Floats:
        """Sum over the pairs that share a lot, and restore what the fit took from their products.

        Such pairs have one treatment, so their losses add up. Those within a lot are restored
        already. The others are lost to the slope, and to the terms that span several spells.
        """
        assert isinstance(weighting, FittedWeighting)
        weights = weighting.weights
        spanning = self._in_cluster if self._terms.by_period else None
        kept = _kept_by_centering(weighting, *(spanning or self._in_time))
        losses = weights * (1 - kept + self._leverage(weighting)) * _inverse(kept)
        # One pass over the pairs serves the outcomes and the weights.
        totals = overlaps.by_kind(np.concatenate([influence, weights[:, None]], axis=1))
        sums, listed = overlaps.times(totals)
        by_lot = self._by_cluster(weights)
        in_all_pairs = np.vecdot(overlaps.by_kind(losses[:, None])[:, :, 0], sums[:, :, -1])
        between_lots = in_all_pairs - np.vecdot(self._by_cluster(losses), by_lot)
        lost = divide(np.where(listed, between_lots, 0), np.vecdot(by_lot, by_lot))
        across: Floats = np.vecdot(totals.mT[:, :-1], sums.mT[:, :-1])
        return across / (1 - np.clip(lost, 0, MOST_SHARED))[:, None]

    @cached_property
    def _in_time(self) -> tuple[Ints, Ints]:
        return self._cells(self._terms.time)

    @cached_property
    def _in_cluster(self) -> tuple[Ints, Ints] | None:
        """None for a single cluster, whose term those for time already hold."""
        cluster = self._terms.cluster
        return self._cells(cluster) if np.ptp(cluster[self._terms.weight > 0]) else None

    def _cells(self, term: Ints) -> tuple[Ints, Ints]:
        """Give the term of each cell, and each observation's cell: one lot's part of one term."""
        lot = self.experiment.home
        cell = renumber(term * (lot.max() + 1) + lot)
        return term[first_of_each(cell)], cell


def _inverse(kept: Floats) -> Floats:
    return divide(1.0, np.where(kept > PERFECT_FIT, kept, 0))


def _kept_by_centering(weighting: FittedWeighting, term: Ints, cell: Ints) -> Floats:
    """Give the variance of an independent value less its term's mean: 1 - 2 q + the sum of q²."""
    count = int(term.max()) + 1
    by_cell = sum_by(cell, len(term), weighting.two_way.weights)
    share = divide(by_cell, sum_by(term, count, by_cell).take(term, axis=1))
    kept = 1 - 2 * share + sum_by(term, count, share**2).take(term, axis=1)
    return kept.take(cell, axis=1)
