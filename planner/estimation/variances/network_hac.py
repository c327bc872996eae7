"""He and Tchetgen Tchetgen's variance over pairs whose neighborhoods overlap (section 5)."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh

from planner import streams
from planner.arrays import Floats, Sparse, apply, pattern_of
from planner.estimation.variances.base import Variance, VarianceEstimate, every_draw, normal
from planner.estimation.variances.leverage import Leverage
from planner.estimation.variances.overlaps import PAIRS_AS_PUBLISHED, Overlaps
from planner.estimation.weighting import Weighting
from planner.notices import notice

LARGEST_COMPONENT = 600  # Units in a dense block, whose eigenvectors then take under a second.
PAIRS = PAIRS_AS_PUBLISHED / 10  # The search for an eigenvalue goes through them many times.


class NetworkHac(Variance):
    """Sigma 2: the form in the positive part of the kernel, which is never negative."""

    description = "a variance over overlapping neighborhoods (He and Tchetgen Tchetgen)"

    @property
    def by_mean(self) -> bool:
        return not self.small_sample

    @cached_property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.experiment.population.network.neighborhoods, PAIRS)

    @cached_property
    def negative_part(self) -> Sparse | None:
        """Give a root of the kernel's negative part, if every component is small enough."""
        sets = self.experiment.population.network.neighborhoods
        graph: Sparse = sparse.block_array(
            [[None, sets.members], [sets.members.T, None]], format="csr"
        )
        _, labels = connected_components(graph, directed=False)
        component = labels[sets.row]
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
        units = self.experiment.population.size
        kernel = LinearOperator((units, units), matvec=self.overlaps.times_vector, dtype=float)
        start = streams.uniform(streams.EIGENVECTOR_START.rng(), (units,)) - 0.5
        least = eigsh(kernel, k=1, which="SA", v0=start, tol=1e-10, return_eigenvectors=False)
        return max(0.0, -float(least[0]))

    def of(self, weighting: Weighting, influence: Floats) -> VarianceEstimate:
        if self.small_sample:
            leverage = Leverage.of(weighting, np.arange(influence.shape[-1]))
            influence = influence * leverage.scale[:, None, :]
            df = leverage.df
        else:
            influence = weighting.coefficients @ influence
            df = normal(weighting)
        variance = self.covariance(influence).diagonal(axis1=1, axis2=2)
        if self.negative_part is not None:
            return VarianceEstimate(variance, df)
        return VarianceEstimate(variance, df, {notice("kernel_bounded"): every_draw(weighting)})

    def covariance(self, scores: Floats) -> Floats:
        if self.negative_part is None:
            restored = np.sqrt(self.shift) * scores
        else:
            restored = apply(self.negative_part, scores)
        covariance: Floats = self.overlaps.form(scores).sums + restored @ restored.mT
        return covariance

    def among_means(self, weighting: Weighting, outcomes: Floats) -> Floats | None:
        if self.small_sample:
            return None
        return self.covariance(weighting.influence_by_mean(outcomes)[:, 0])
