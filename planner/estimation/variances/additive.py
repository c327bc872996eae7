"""Standard errors for the change from baseline. Its paper gives none; see docs/methods.md."""

from functools import cached_property

import numpy as np

from planner.arrays import Floats
from planner.errors import InputError
from planner.estimation.baseline import Baseline
from planner.estimation.sums import sum_by
from planner.estimation.variances.base import Spread, Variance, from_sampling, normal
from planner.estimation.variances.hac import PAIRS_AS_PUBLISHED, Overlaps
from planner.estimation.weighting import Weighting


class _ForTotalEffect(Variance):
    @cached_property
    def chance(self) -> float:
        if (
            not isinstance(self.estimator, Baseline)
            or self.estimator.estimand.effect.kind != "global"
        ):
            raise InputError(
                f"The variance {self.estimator.method.variance or 'from stated bounds'!r} is for "
                "the global effect by the estimator 'baseline'. Leave the variance out."
            )
        return float(self.estimator.chance.mean())


class EffectBound(_ForTotalEffect):
    """The worst case, given limits on one treatment's effect and on how many units it reaches."""

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        method = self.estimator.method
        if method.effect_bound is None or method.max_degree is None or self.design.clustered:
            raise InputError(
                "The variance 'effect_bound' needs analysis.effect_bound, analysis.max_degree and "
                "individual randomization."
            )
        # In a subgroup, each outcome that a treatment moves counts for more.
        heaviest = self.estimator.targets[0].max() * self.design.sizes.sum()
        reach = method.effect_bound * (method.max_degree + 1) * heaviest
        bound = (1 - self.chance) * reach**2 / (self.chance * (self.design.sizes.sum() - 1))
        return Spread(
            np.full(influence.shape[:2], bound) + from_sampling(weighting, influence),
            normal(weighting),
        )


class TreatedClusters(_ForTotalEffect):
    """The spread among treated clusters, in a cluster trial with no spillover between clusters."""

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        totals = sum_by(self.experiment.home, self.design.clusters, influence)
        treated = (weighting.draws.arms == 1)[:, None, :]
        count = treated.sum(axis=2).astype(float)
        count[count < 2] = np.nan
        centered = (totals - ((totals * treated).sum(axis=2) / count)[:, :, None]) * treated
        variance = (1 - self.chance) * (centered**2).sum(axis=2) * count / (count - 1)
        variance += self.chance * from_sampling(
            weighting, influence * treated[:, :, self.experiment.home]
        )
        # Under the model the controls do not change. If they do, that noise is in every cluster.
        noise = (totals**2 * ~treated).sum(axis=2)
        if self.small_sample:
            return Spread(variance + noise * (1 + self.chance**2 / (1 - self.chance)), count - 1)
        return Spread(variance, normal(weighting))


class OverlapBound(Variance):
    """Each squared change, times the number of units whose neighborhoods meet the unit's."""

    @cached_property
    def partners(self) -> Floats:
        overlaps = Overlaps(self.reach, PAIRS_AS_PUBLISHED)
        sizes = np.bincount(overlaps.kind, minlength=overlaps.members.shape[0]).astype(float)
        return overlaps.times(sizes[None])[0][0, overlaps.kind]

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        return Spread(influence**2 @ self.partners, normal(weighting))


class NoVariance(Variance):
    """With an unknown network and no stated limits, no honest standard error exists."""

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        note = (
            "No interval is given: with an unknown network none is honest. State "
            "analysis.effect_bound and analysis.max_degree, or groups that spillover cannot leave."
        )
        everywhere = np.ones(len(influence), bool)
        return Spread(np.full(influence.shape[:2], np.nan), normal(weighting), {note: everywhere})
