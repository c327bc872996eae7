"""The noise in outcomes: a sum of independent sources, each a sparse factor with a variance.

The forecast takes in a new source from one line in `factors_of` and its share in `Noise`. To be
stated in a study or estimated from data, it also needs its key and its part in calibration.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from planner.arrays import Floats, Ints
from planner.forecast.factors import (
    CommunityFactor,
    Factor,
    HeavyTailedFactor,
    IdentityFactor,
    LabelFactor,
    NetworkFactor,
)
from planner.population.network import Network

MOST_ITERATIONS = 200  # Of conjugate gradients. A well-conditioned covariance needs a few dozen.
TINY = 1e-300  # Keeps a row of zeros from being divided by zero.


def factors_of(
    network: Network, group: Ints | None, community: Ints | None = None, region: Ints | None = None
) -> dict[str, Factor]:
    """Give each source's factor. Shocks are drawn in this order, the unit's own first."""
    own = IdentityFactor(network.size)
    return {
        "own": own,
        "group": own if group is None else LabelFactor(group),
        "network": NetworkFactor(network),
        "community": CommunityFactor(network) if community is None else LabelFactor(community),
        "heavy": HeavyTailedFactor(network.size),
        "region": own if region is None else LabelFactor(region),
    }


@dataclass(frozen=True)
class Noise:
    """The standard deviation of outcomes, and the shares of their variance by source."""

    sd: float = 1.0
    icc: float = 0.0
    network_share: float = 0.0
    baseline_r2: float = 0.0
    covariates_r2: float = 0.0
    degree_r2: float = 0.0
    community_share: float = 0.0
    heavy_tails: bool = False
    region_icc: float | None = None  # None: the study has no regions.
    # From one period to the next, of the noise that units share and of their own. None: one period.
    cluster_autocorrelation: float | None = None
    unit_autocorrelation: float | None = None

    @property
    def explained(self) -> float:
        """The share of the variance that follows what is known of each unit."""
        return self.baseline_r2 + self.covariates_r2 + self.degree_r2

    @property
    def shares(self) -> dict[str, float]:
        """Each source's share of the variance that is not explained."""
        of_regions = self.region_icc or 0.0
        unshared = max(1 - self.icc - self.network_share - self.community_share - of_regions, 0.0)
        return {
            "own": 0.0 if self.heavy_tails else unshared,
            "group": self.icc,
            "network": self.network_share,
            "community": self.community_share,
            "heavy": unshared if self.heavy_tails else 0.0,
            "region": of_regions,
        }

    @property
    def baseline_sd(self) -> float:
        """The standard deviation of the part that the baseline explains."""
        return float(self.sd * np.sqrt(self.baseline_r2))

    def variance_from(self, source: str) -> float:
        return self.sd**2 * (1 - self.explained) * self.shares[source]

    @property
    def variances(self) -> Floats:
        """The variance from each source, in the order of the factors."""
        return np.array([self.variance_from(source) for source in self.shares])


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the units' noise in each scenario: the sum of variance x L L'.

    Arrays of units come as draws x scenarios x units; the middle axis has length one when the
    scenarios share the values. A source with no variance in any scenario costs nothing.
    """

    factors: Sequence[Factor]
    variances: Floats  # Scenarios x factors.

    @classmethod
    def of(cls, factors: Mapping[str, Factor], noises: Sequence[Noise]) -> "Covariance":
        variances = [[noise.variance_from(source) for source in factors] for noise in noises]
        return cls(tuple(factors.values()), np.array(variances))

    @property
    def total(self) -> Floats:
        """One unit's variance, by scenario."""
        total: Floats = self.variances.sum(axis=1)
        return total

    @property
    def correlation(self) -> "Covariance":
        return replace(self, variances=self.variances / self.total[:, None])

    def _sources(self) -> Iterator[tuple[Factor, Floats]]:
        """Yield each factor in use, with its variance by scenario."""
        for place, (factor, variance) in enumerate(
            zip(self.factors, self.variances.T, strict=True)
        ):
            # The first is always in use, so that no sum is empty and its shocks are always drawn.
            if place == 0 or variance.any():
                yield factor, variance

    def variance_of(self, weights: Floats) -> Floats:
        """Give the variance of each weighted sum over units, as draws x scenarios."""
        parts = [variance * factor.variance_of(weights) for factor, variance in self._sources()]
        return _added(parts)

    def times(self, values: Floats) -> Floats:
        """Multiply each scenario's covariance matrix into its values."""
        parts = [variance[:, None] * factor.times(values) for factor, variance in self._sources()]
        return _added(parts)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        """Draw normal noise. The scenarios share their shocks, which sharpens comparisons."""
        factors, variances = zip(*self._sources(), strict=True)
        shocks = np.concatenate([factor.sample((draws, 1), rng) for factor in factors], axis=1)
        noise: Floats = np.sqrt(np.column_stack(variances)) @ shocks
        return noise

    def solve(self, values: Floats, tolerance: float) -> Floats:
        """Undo `times`, by conjugate gradients. Each scenario needs its own values."""

        def times(flat: Floats) -> Floats:
            return self.times(flat.reshape(values.shape)).ravel()

        # All rows are solved as one system; at one length, they count alike in its tolerance.
        lengths = np.linalg.norm(values, axis=-1, keepdims=True) + TINY
        operator = LinearOperator((values.size, values.size), matvec=times, dtype=np.float64)
        solved, _ = cg(
            operator, (values / lengths).ravel(), rtol=tolerance, maxiter=MOST_ITERATIONS
        )
        rescaled: Floats = solved.reshape(values.shape) * lengths
        return rescaled

    def within(self, labels: Ints) -> Floats:
        """Sum, by scenario, the covariances of the ordered pairs of units with one label."""
        return _added([variance * factor.within(labels) for factor, variance in self._sources()])

    def among(self, units: Ints) -> "Covariance":
        factors, variances = zip(*self._sources(), strict=True)
        return Covariance([factor.among(units) for factor in factors], np.column_stack(variances))

    def with_own_share(self, least: float) -> "Covariance":
        """Add noise that no two units share, until it is at least this share of the given total."""
        independent = [factor.independent for factor in self.factors]
        shortfall = least * self.total - self.variances[:, independent].sum(axis=1)
        variances = self.variances.copy()
        variances[:, independent.index(True)] += np.maximum(shortfall, 0)
        return replace(self, variances=variances)


def _added(parts: Sequence[Floats]) -> Floats:
    """Sum into the first array, since a batch of noise is large."""
    total = parts[0]
    for part in parts[1:]:
        total += part
    return total
