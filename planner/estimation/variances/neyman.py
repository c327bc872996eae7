"""Variances from the spread between clusters that were randomized alike.

They assume that spillover stays within clusters.
"""

from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, Ints, divide
from planner.errors import InputError
from planner.estimation.estimator import Difference
from planner.estimation.sums import sum_by
from planner.estimation.variances.base import Spread, Variance, normal
from planner.estimation.weighting import Weighting


class Neyman(Variance):
    """The sample variance of the lots in each stratum and arm: CR2 for a difference in means.

    A stratum with a single lot in some arm shows no spread, so its whole contribution is squared,
    as for matched pairs.
    """

    @cached_property
    def lot(self) -> Ints:
        return self.design.lot[self.estimator.estimand.key]

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        lots, draws = len(self.design.lot_stratum), weighting.draws
        totals = sum_by(self.lot, lots, influence)
        mass = sum_by(self.lot, lots, np.abs(weighting.weights))
        levels = draws.arms if self.design.clustered else draws.treated
        found = [self._one_draw(*parts) for parts in zip(totals, mass, levels, strict=True)]
        variance, df = map(np.array, zip(*found, strict=True))
        return Spread(variance, df[:, None] if self.small_sample else normal(weighting))

    def _one_draw(self, totals: Floats, mass: Floats, level: Ints) -> tuple[Floats, float]:
        stratum, arms = self.design.lot_stratum, max(2, len(self.design.saturations))
        strata, live = int(stratum.max()) + 1, mass > 0
        cell = stratum * arms + level
        count = np.bincount(cell, live, strata * arms)
        share = divide(mass, np.bincount(cell, mass, strata * arms)[cell])
        if not isinstance(self.estimator, Difference):  # It alone takes ratios within strata.
            share = divide(live, count[cell])
        by_arm = count.reshape(strata, arms)
        thin: Bools = (by_arm[:, by_arm.any(axis=0)] < 2).any(axis=1) & by_arm.any(axis=1)
        centered = totals - share * sum_by(cell, strata * arms, totals)[:, cell]
        spread = divide(centered**2, np.where(thin[stratum], 0, 1 - share)).sum(axis=1)
        thin_mass = np.bincount(stratum, mass, strata) * thin
        rest = 1 - thin_mass / (mass.sum() or 1)
        if rest.min() < 1e-9:
            return np.full(len(totals), np.nan), np.nan
        spread += (sum_by(stratum, strata, totals) ** 2 * thin / rest).sum(axis=1)
        # Satterthwaite's degrees of freedom, with each lot's variance taken as its squared weight.
        due = mass**2 * ~thin[stratum]
        thin_due = np.bincount(stratum, mass**2, strata) * thin
        squares = divide(due**2, 1 - share).sum() + (thin_due**2 / rest).sum()
        return spread, max(1.0, float(divide((mass**2).sum() ** 2, squares)))


class TwoStage(Neyman):
    """Hudgens and Halloran's: within one arm, it credits the share of clusters seen."""

    @property
    def by_mean(self) -> bool:
        return True

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        arms = {mean.arm for mean in self.estimator.means if mean.coefficient}
        if None in arms:
            raise InputError(
                "The variance 'two_stage' is for effects that compare the design's arms."
            )
        between = super().of(weighting, weighting.coefficients @ influence)
        if len(arms) > 1 or not self.design.clustered:
            return between
        home, count = self.experiment.home, self.design.clusters
        seen = (weighting.parts > 0)[:, None]
        sizes = sum_by(home, count, seen)
        centered = (influence - divide(sum_by(home, count, influence), sizes)[..., home]) * seen
        within = (sum_by(home, count, centered**2) * divide(sizes, sizes - 1)).sum(axis=3)
        share = float(self.design.first.probabilities[:, arms.pop()].mean())
        variance = (1 - share) * between.variance + share * within @ weighting.coefficients**2
        return Spread(variance, between.df)


class BetweenClusters(Variance):
    """The sample variance of the clusters' own estimates, over their number.

    It holds under any interference within clusters, or within groups if those are the network.
    """

    @cached_property
    def cluster(self) -> Ints:
        separate = self.design.clustered or self.design.clusters == 1
        labels = (
            self.experiment.home_lot
            if separate
            else self.design.cluster[self.estimator.estimand.key]
        )
        kept = np.unique(labels[self.estimator.targets.any(axis=0)])
        return np.minimum(np.searchsorted(kept, labels), len(kept) - 1)

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        count = int(self.cluster.max()) + 1
        totals = sum_by(self.cluster, count, influence)
        variance = count * totals.var(axis=2, ddof=1) if count > 1 else totals[:, :, 0] * np.nan
        df = np.full((len(totals), 1), count - 1.0) if self.small_sample else normal(weighting)
        return Spread(variance, df)
