"""Variances that sum products of weighted residuals over dependent pairs.

They are He and Tchetgen Tchetgen's (section 5). Under individual randomization each unit is its
own cluster, so the same forms allow for overlapping neighborhoods.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh

from planner.arrays import Bools, Floats, Ints, Sparse, apply, distinct_rows, divide, pattern_of
from planner.estimation.sums import sum_by, sum_over_overlaps
from planner.estimation.variances.base import Spread, Variance, normal
from planner.estimation.variances.imbalance import Imbalance
from planner.estimation.variances.leverage import Leverage, exact_cr2
from planner.estimation.weighting import Weighting
from planner.population.network import Sets

PAIRS_BY_DEFAULT = 1e6  # Steps spent on listing pairs in one draw, beyond one pass over the ties.
PAIRS_AS_PUBLISHED = 2e9
LARGEST_COMPONENT = 600  # Units in a block whose eigenvectors are formed.
LARGEST_CR2 = 500  # Clusters.
MOST_SHARED = 0.5  # At most doubles a variance.

COUNTED_OFTEN = (
    "Too many pairs of units depend on a common cluster to list, so a pair counts once for each "
    "cluster that it shares. The standard error leans to the safe side."
)


class Overlaps:
    """The kernel that is one for two units whose sets share a member."""

    def __init__(self, sets: Sets, budget: float) -> None:
        first, kind = distinct_rows(sets.members)
        self.members: Sparse = sets.members[first]
        # Units with an empty set depend on nothing, not on each other.
        self.kind: Ints = kind[sets.row]
        if (empty := sets.sizes == 0).any():
            self.kind[empty] = len(first) + np.arange(empty.sum())
            blank = sparse.csr_array((int(empty.sum()), self.members.shape[1]))
            self.members = sparse.vstack([self.members, blank], format="csr")
        self.budget = budget + 4 * self.members.nnz
        self._arrays = self.members.indptr.astype(np.int64), self.members.indices.astype(np.int64)

    def times(self, totals: Floats) -> tuple[Floats, bool]:
        """Multiply the kernel into one draw's totals by kind, given as columns x kinds."""
        values = np.ascontiguousarray(totals.T)
        sums, exact = sum_over_overlaps(*self._arrays, self.members.shape[1], values, self.budget)
        return sums.T, exact

    def by_kind(self, values: Floats) -> Floats:
        return sum_by(self.kind, self.members.shape[0], values)

    def spread(self, influence: Floats) -> tuple[Floats, Floats, Bools]:
        """Give totals by kind, the kernel times them, and whether each draw's pairs were listed."""
        totals = self.by_kind(influence)
        sums, listed = zip(*map(self.times, totals), strict=True)
        return totals, np.stack(sums), np.array(listed)

    def form(self, influence: Floats) -> tuple[Floats, Bools]:
        """Give draws x columns x columns of x'Kx, and whether each draw's pairs were listed."""
        totals, sums, listed = self.spread(influence)
        return totals @ sums.mT, listed


def larger_of(first: Floats, second: Floats) -> Floats:
    """Give the Löwner maximum of two stacks of symmetric matrices."""
    values, vectors = np.linalg.eigh(second - first)
    return first + (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT


class ClusterHac(Variance):
    """Sigma 1: the larger of the sums within clusters and over units that touch a common one."""

    @property
    def by_mean(self) -> bool:
        return not self.small_sample

    @cached_property
    def overlaps(self) -> Overlaps | None:
        estimand = self.estimator.estimand
        if (
            not self.experiment.crossing
            and estimand.mapping is None
            and estimand.effect.key is None
        ):
            return None
        return Overlaps(self.reach, PAIRS_BY_DEFAULT if self.small_sample else PAIRS_AS_PUBLISHED)

    def corrected(self, weighting: Weighting, influence: Floats) -> tuple[Floats, Floats]:
        """Return the influence scaled for leverage, and the degrees of freedom."""
        home = self.experiment.home_lot
        leverage = Leverage.of(weighting, home)
        if weighting.fit is not None and self._is_least_squares(weighting):
            scale = divide(exact_cr2(weighting, home), weighting.weights)
        else:
            scale = leverage.scale.take(home, axis=1)
        return influence * scale[:, None, :], leverage.df

    def _is_least_squares(self, weighting: Weighting) -> bool:
        """Say whether this is Lin's adjustment in a cluster trial, whose standard is CR2."""
        network, home = self.experiment.population.network, self.experiment.home_lot
        parts = weighting.parts
        equal = np.allclose(parts * (parts - parts.max(axis=2, keepdims=True)), 0, atol=1e-18)
        few = home.max() < min(LARGEST_CR2, len(home) - 1)
        return bool(few and not network.degree.any() and weighting.mass is not None and equal)

    def forms(self, influence: Floats) -> tuple[Floats, Floats, dict[str, Bools]]:
        """Give both sums, each draws x columns x columns."""
        totals = self._by_home(influence)
        within = totals @ totals.mT
        if self.overlaps is None:
            return within, within, {}
        across, listed = self.overlaps.form(influence)
        return within, across, {COUNTED_OFTEN: ~listed}

    def _by_home(self, values: Floats) -> Floats:
        home = self.experiment.home_lot
        return sum_by(home, int(home.max()) + 1, values)

    def _across(self, overlaps: Overlaps, weights: Floats, influence: Floats) -> Floats:
        """Sum over overlapping pairs, and restore what centering the residuals took from it.

        Centering takes the share of a side's weight that a typical unit's partners hold. The
        leverage correction has restored its own cluster's part of that.
        """
        sides = np.maximum(weights[:, None, :] * np.array([[1], [-1]]), 0)
        sides *= divide(1.0, sides.sum(axis=2, keepdims=True))
        typical = (sides > 0) * divide(weights**2, (weights**2).sum(axis=1, keepdims=True))[:, None]
        totals, sums, listed = overlaps.spread(np.concatenate([influence, sides], axis=1))
        shared = (overlaps.by_kind(typical) * sums[:, -2:]).sum(axis=(1, 2))
        restored = (self._by_home(typical) * self._by_home(sides)).sum(axis=(1, 2))
        scale = (1 - restored) / (1 - np.minimum(shared * listed, MOST_SHARED))
        return (totals * sums).sum(axis=2)[:, :-2] * np.maximum(scale, 1)[:, None]

    def _small_sample(self, weighting: Weighting, influence: Floats) -> Spread:
        influence, df = self.corrected(weighting, influence)
        variance = (self._by_home(influence) ** 2).sum(axis=2)
        if self.overlaps is not None:
            across = self._across(self.overlaps, weighting.weights, influence)
            variance = np.maximum(variance, across)
        return Spread(np.where(np.isnan(df), np.nan, variance), df)

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        if self.small_sample:
            return self._small_sample(weighting, influence)
        columns = []
        for column in range(influence.shape[1]):
            within, across, notes = self.forms(influence[:, column])
            columns.append(
                weighting.coefficients @ larger_of(within, across) @ weighting.coefficients
            )
        return Spread(np.stack(columns, axis=1), normal(weighting), notes)


class CorrectedHac(ClusterHac):
    """Sigma 3: Sigma 1 less what complete randomization takes away."""

    @cached_property
    def imbalance(self) -> Imbalance:
        return Imbalance(self.design, self.reach.members)

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        spread = super().of(weighting, influence)
        total = weighting.coefficients @ influence if self.by_mean else influence
        by_row = sum_by(self.reach.row, self.reach.members.shape[0], total)
        corrected = spread.variance - self.imbalance.total(
            self.imbalance.terms(weighting.draws, by_row)
        )
        negative = (corrected <= 0) & (spread.variance > 0)
        note = (
            "The correction for complete randomization made the variance negative, so the "
            "uncorrected one (cluster_hac) is reported."
        )
        return replace(
            spread,
            variance=np.where(corrected <= 0, spread.variance, corrected),
            notes=spread.notes | {note: negative.any(axis=1)},
        )


class NetworkHac(Variance):
    """Sigma 2: pairs whose neighborhoods overlap, through the positive part of their kernel."""

    @property
    def by_mean(self) -> bool:
        return not self.small_sample

    @cached_property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.experiment.population.network.neighborhoods, PAIRS_AS_PUBLISHED / 10)

    @cached_property
    def negative_part(self) -> Sparse | None:
        """Give a root of the kernel's negative part, if every component is small enough."""
        sets = self.experiment.population.network.neighborhoods
        graph = sparse.block_array([[None, sets.members], [sets.members.T, None]], format="csr")
        component = connected_components(graph, directed=False)[1][sets.row]
        if np.bincount(component).max() > LARGEST_COMPONENT:
            return None
        order = np.argsort(component, kind="stable")
        roots = []
        for units in np.split(order, np.flatnonzero(np.diff(component[order])) + 1):
            members = sets.members[sets.row[units]]
            values, vectors = np.linalg.eigh(pattern_of(members @ members.T).toarray())
            roots.append(sparse.csr_array((vectors * np.sqrt(np.maximum(-values, 0))).T))
        return sparse.block_diag(roots, format="csr")[:, np.argsort(order)]

    @cached_property
    def shift(self) -> float:
        """Give the least multiple of the identity that bounds the negative part."""
        kind, count = self.overlaps.kind, self.overlaps.members.shape[0]

        def times(vector: Floats) -> Floats:
            sums: Floats = self.overlaps.times(sum_by(kind, count, vector.reshape(1, -1)))[0]
            return sums[0, kind]

        kernel = LinearOperator((len(kind), len(kind)), matvec=times, dtype=float)
        start = np.random.default_rng(0).standard_normal(len(kind))
        least = eigsh(kernel, k=1, which="SA", v0=start, tol=1e-10, return_eigenvectors=False)
        return max(0.0, -float(least[0]))

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        df = normal(weighting)
        if self.small_sample:
            leverage = Leverage.of(weighting, np.arange(influence.shape[-1]))
            influence, df = influence * leverage.scale[:, None, :], leverage.df
        else:
            influence = weighting.coefficients @ influence
        form, _ = self.overlaps.form(influence)
        variance = form.diagonal(axis1=1, axis2=2)
        if self.negative_part is not None:
            return Spread(variance + (apply(self.negative_part, influence) ** 2).sum(axis=2), df)
        note = (
            "The network is too large to form the positive part of its kernel, so a sparse bound "
            "stands in. The standard error leans to the safe side."
        )
        variance = variance + self.shift * (influence**2).sum(axis=2)
        return Spread(variance, df, {note: np.ones(len(df), bool)})
