"""Standard errors for the change from baseline. Its paper gives none; see docs/methods.md."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.arrays import Floats, divide
from planner.designs.arms import Arms
from planner.errors import InputError
from planner.estimation.estimators.base import Estimator
from planner.estimation.estimators.tied_chances import TiedChances, own_chances
from planner.estimation.sums import sum_by
from planner.estimation.variances.base import (
    Variance,
    VarianceEstimate,
    every_draw,
    from_sampling,
    normal,
)
from planner.estimation.variances.neyman import BetweenClusters, Neyman
from planner.estimation.variances.overlaps import PAIRS_AS_PUBLISHED, Overlaps
from planner.estimation.weighting import Weighting
from planner.notices import notice


def _treated_share(estimator: Estimator) -> float:
    """Give the average chance of treatment, or refuse an estimator that these are not for."""
    if not (estimator.traits.from_baseline and estimator.estimand.effect.all_or_none):
        raise InputError(
            f"The variance {estimator.method.variance or 'from stated bounds'!r} is for "
            "the global effect by the estimator 'baseline'. Leave the variance out."
        )
    return float(own_chances(estimator.experiment).mean())


class EffectBound(Variance):
    """The worst case, given limits on one treatment's effect and on how many units it reaches."""

    description = "a variance bound from stated limits on effects"
    has_degrees_of_freedom = False
    from_stated_bound = True

    @property
    def _weights_follow_neighbors(self) -> bool:
        if self.experiment.population.baseline is None:
            return False
        weights = TiedChances(self.experiment).for_total().weights
        return not np.allclose(weights * own_chances(self.experiment), 1)

    @cached_property
    def _bound(self) -> float:
        method = self.estimator.method
        if method.effect_bound is None or method.max_degree is None or self.design.clustered:
            raise InputError(
                "The variance 'effect_bound' needs analysis.effect_bound, analysis.max_degree and "
                "individual randomization."
            )
        share = _treated_share(self.estimator)
        if self._weights_follow_neighbors:
            raise InputError(
                "The variance 'effect_bound' needs tied units to have one chance of treatment. "
                "Leave the variance out."
            )
        eligible = int(self.design.eligible.sum())
        # In a subgroup, each outcome that a treatment moves counts for more.
        heaviest = float(self.estimator.targets[0].max()) * eligible
        most_moved = method.effect_bound * (method.max_degree + 1) * heaviest
        return (1 - share) * most_moved**2 / (share * (eligible - 1))

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        variance = np.full(influence.shape[:2], self._bound) + from_sampling(weighting, influence)
        return VarianceEstimate(variance, normal(weighting))


class TreatedClusters(Variance):
    """The spread among treated clusters, in a cluster trial with no spillover between clusters."""

    description = "the variance among treated clusters"

    @cached_property
    def _share(self) -> float:
        return _treated_share(self.estimator)

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        arms = self.design.require_arms("The variance 'treated_clusters'")
        home = self.experiment.home
        share = self._share
        totals = sum_by(home, arms.clusters, influence)
        treated = (arms.of(weighting.draws) == 1)[:, None, :]
        count = treated.sum(axis=2).astype(float)
        count[count < 2] = np.nan
        mean = (totals * treated).sum(axis=2) / count
        centered = (totals - mean[:, :, None]) * treated
        variance = (1 - share) * (centered**2).sum(axis=2) * count / (count - 1)
        # The estimate divides by the expected number of treated clusters, and not the drawn one.
        variance += _variance_of_treated_count(arms) * mean**2
        variance += share * from_sampling(weighting, influence * treated[:, :, home])
        if not self.small_sample:
            return VarianceEstimate(variance, normal(weighting))
        # Under the model the controls do not change. If they do, that noise is in every cluster.
        noise = (totals**2 * ~treated).sum(axis=2)
        variance += noise * (1 + share**2 / (1 - share))
        # A cluster with no unit of the effect adds a zero, which says nothing of the spread.
        in_effect = np.bincount(home, self.estimator.measurable, arms.clusters) > 0
        df = (treated & in_effect).sum(axis=2) - 1.0
        df[df < 1] = np.nan
        return VarianceEstimate(np.where(np.isnan(df), np.nan, variance), df)


def _variance_of_treated_count(arms: Arms) -> float:
    """Give the variance, over draws, of the number of clusters in the treated arm."""
    if arms.accepted is not None:
        allocations, chances = arms.accepted
        counts = (allocations == 1).sum(axis=1)
        return float(chances @ (counts - chances @ counts) ** 2)
    if arms.coupling == "complete":  # Only the rounding of each stratum's count is left to chance.
        chances = arms.expected_clusters[:, 1].round(9) % 1
    else:
        chances = arms.chances[:, 1]
    return float(chances @ (1 - chances))


class ClusterEffects(Variance):
    """The spread of the clusters' changes about their shares of the effect.

    A large cluster changes more under any assignment, which is no error of the estimate.
    """

    description = "the variance of the clusters' changes about the effect"

    @cached_property
    def _spread(self) -> Variance:
        if not (self.estimator.traits.from_baseline and self.design.clustered):
            raise InputError(
                "The variance 'cluster_effects' is for the estimator 'baseline' in a design with "
                "clusters. Leave the variance out."
            )
        arms = self.design.require_arms("The variance 'cluster_effects'")
        sizes = arms.expected_clusters
        # Nor is it an error that the arms' changes differ, unless the arms' sizes vary.
        fixed = arms.coupling == "complete" and np.allclose(sizes, sizes.round())
        return Neyman(self.estimator) if fixed else BetweenClusters(self.estimator)

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        sampling = weighting.draws.sampling
        shares = self.estimator.targets[:1] * (1.0 if sampling is None else sampling)
        shares = divide(shares, shares.sum(axis=1, keepdims=True))
        due = shares[:, None, :] * influence.sum(axis=2, keepdims=True)
        spread = self._spread.of(weighting, influence - due)
        return replace(spread, notices={notice("differences_are_noise"): every_draw(weighting)})


class OverlapBound(Variance):
    """Each squared change, times the number of units whose neighborhoods meet the unit's."""

    description = "a variance bound from overlapping neighborhoods"
    has_degrees_of_freedom = False

    @cached_property
    def _partners(self) -> Floats:
        overlaps = Overlaps(self.reach, PAIRS_AS_PUBLISHED)
        return overlaps.times_vector(np.ones(len(overlaps.kind)))

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        wide = {notice("variance_is_a_bound"): every_draw(weighting)}
        return VarianceEstimate(influence**2 @ self._partners, normal(weighting), wide)


class NoVariance(Variance):
    """With an unknown network and no stated limits, no honest standard error exists."""

    description = "no variance, as none is honest with an unknown network"
    gives_interval = False

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        reason = notice("no_honest_interval", key="analysis.effect_bound")
        unknown = np.full(influence.shape[:2], np.nan)
        return VarianceEstimate(unknown, normal(weighting), {reason: every_draw(weighting)})
