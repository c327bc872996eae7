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
from planner.estimation.variances.imbalance import fixes_counts
from planner.estimation.weighting import Weighting


class Neyman(Variance):
    """The sample variance of the lots in each stratum and arm: CR2 for a difference in means.

    A stratum with a single lot in some arm shows no spread, so its whole contribution is squared,
    as for matched pairs.
    """

    @cached_property
    def lot(self) -> Ints:
        return self.design.lot[self.estimator.estimand.key]

    def scores(self, weighting: Weighting, influence: Floats) -> tuple[Floats, Floats]:
        """Give terms whose squares add up to the variance, and the degrees of freedom."""
        lots, draws = len(self.design.lot_stratum), weighting.draws
        totals = sum_by(self.lot, lots, influence)
        mass = sum_by(self.lot, lots, np.abs(weighting.weights))
        levels = draws.arms if self.design.clustered else draws.treated
        found = [self._one_draw(*parts) for parts in zip(totals, mass, levels, strict=True)]
        return np.array([scores for scores, _ in found]), np.array([[df] for _, df in found])

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        scores, df = self.scores(weighting, influence)
        return Spread((scores**2).sum(axis=2), df if self.small_sample else normal(weighting))

    def _one_draw(self, totals: Floats, mass: Floats, level: Ints) -> tuple[Floats, float]:
        design, arms = self.design, max(2, len(self.design.saturations))
        stratum, strata = design.lot_stratum, int(design.lot_stratum.max()) + 1
        cell, cells = stratum * arms + level, strata * arms
        if isinstance(self.estimator, Difference):  # It takes ratios within each stratum and arm.
            present, size, centering = mass > 0, mass, True
        else:  # The others gain from a stratum only what its fixed counts give.
            present = size = design.sizes > 0 if design.clustered else design.eligible | (mass > 0)
            centering = fixes_counts(design)
        share = divide(size, np.bincount(cell, size, cells)[cell])
        counts = np.bincount(cell, present, cells).reshape(strata, arms)
        counts = counts[:, np.bincount(level, mass, arms) > 0]
        thin: Bools = (counts < 2).any(axis=1) & counts.any(axis=1)
        centered = totals - centering * share * sum_by(cell, cells, totals)[:, cell]
        rest = 1 - np.bincount(stratum, mass, strata) * thin / (mass.sum() or 1)
        if rest.min() < 1e-9:
            return np.full((len(totals), len(mass) + strata), np.nan), np.nan
        kept = divide(1.0, np.where(thin[stratum], 0, 1 - share))
        whole = sum_by(stratum, strata, totals) * thin / np.sqrt(rest)
        # Satterthwaite's degrees of freedom, with each lot's variance taken as its squared weight.
        thin_due = np.bincount(stratum, mass**2, strata) * thin
        squares = (mass**4 * kept).sum() + (thin_due**2 / rest).sum()
        df = max(1.0, float(divide((mass**2).sum() ** 2, squares)))
        return np.hstack([centered * np.sqrt(kept), whole]), df


class TwoStage(Neyman):
    """Hudgens and Halloran's: within one arm, it credits the share of clusters seen."""

    @property
    def by_mean(self) -> bool:
        return True

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        arms = {mean.arm for mean in self.estimator.means if mean.coefficient}
        keyed = self.estimator.estimand.effect.key is not None
        if None in arms or keyed or self.experiment.population.network.bipartite:
            raise InputError(
                "The variance 'two_stage' is for effects that compare the design's arms, with no "
                "key units. Use 'neyman'."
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
        # A lone treated or untreated unit shows no spread within its cluster.
        lone = (sizes == 1).any(axis=(2, 3))
        return Spread(np.where(lone, between.variance, variance), between.df)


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
