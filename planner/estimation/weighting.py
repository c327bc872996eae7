"""The engine's output: an estimator, for a batch of assignments, as weights on the outcomes.

Outcomes come as draws x columns x units, so that several can share one set of weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from planner.arrays import Bools, Floats, divide, effective_count, row_products
from planner.designs.assignments import Assignments
from planner.estimation.sums import centered_influence
from planner.memo import Memo

SMALLEST_VARIANCE = 1e-10  # Of a direction among the features, which are of order one.
ESTIMABLE = 1e-6  # How closely a fit must reach the wanted features.
UNITS_AT_ONCE = 4096  # A dozen features of this many units fit the processor's cache.


def _weighted_products(left: Floats, shares: Floats, right: Floats) -> Floats:
    """Give (left * shares) @ right' for each draw, without a weighted copy of all the units."""
    shares = np.broadcast_to(shares, (len(shares), left.shape[-1]))[:, None, :]
    parts = [slice(it, it + UNITS_AT_ONCE) for it in range(0, left.shape[-1], UNITS_AT_ONCE)]
    by_part = ((left[..., part] * shares[..., part]) @ right[..., part].mT for part in parts)
    products: Floats = reduce(np.add, by_part)
    return products


@dataclass(frozen=True, eq=False)
class Fit:
    """A working model, fitted by least squares to each draw."""

    features: Floats  # Draws x features x units.
    # What the residuals are uncorrelated with: the features, unless the errors are correlated.
    instruments: Floats
    shares: Floats  # Draws x units: each unit's share of the fit.
    inverse: Floats  # Of the weighted cross products: draws x features x features.
    targets: Floats  # Means x features: each feature's average under each mean's policy.

    @classmethod
    def least_squares(
        cls, features: Floats, weights: Floats, targets: Floats, least_spread: float = 0.0
    ) -> "Fit":
        """Fit with the first feature as the intercept.

        Features may be collinear in some draws. Centering them before the pseudo-inverse keeps the
        slopes free of the outcomes' level even then. A direction among the features gets no slope
        if its sum of squares over the units is below `least_spread`.
        """
        shares = weights * divide(1.0, weights.sum(axis=1, keepdims=True))
        products = _weighted_products(features, shares, features)
        means = products[:, 1:, :1]
        values, vectors = np.linalg.eigh(products[:, 1:, 1:] - means * means.mT)
        directions = np.concatenate([-means.mT @ vectors, vectors], axis=1)
        least = np.full(1, SMALLEST_VARIANCE)
        if least_spread:
            least = np.maximum(divide(least_spread, effective_count(weights)), least)
        scale = divide(1.0, np.where(values > least[:, None], values, 0))
        inverse = (directions * scale[:, None, :]) @ directions.mT
        inverse[:, 0, 0] += 1
        return cls(features, features, shares, inverse, targets)

    @property
    def weighted(self) -> Floats:
        """The instruments, times each unit's share. It is as large as the features, so not kept."""
        return self.instruments * self.shares[:, None, :]

    @cached_property
    def solver(self) -> Floats:
        """Draws x features x units: it turns outcomes into coefficients."""
        return self.weights_for(np.eye(self.inverse.shape[-1]))

    def weights_for(self, wanted: Floats) -> Floats:
        """Give the weights on the outcomes that make the fit's value at each row of features."""
        weights: Floats = wanted @ self.inverse @ self.instruments
        weights *= self.shares[:, None, :]
        return weights

    def reaches(self, wanted: Floats) -> Bools:
        """Say whether the data settle the fit's value at each row of features, as draws x rows."""
        products = _weighted_products(self.instruments, self.shares, self.features)
        reached = wanted @ (self.inverse @ products)
        settled: Bools = np.abs(reached - wanted).max(axis=2) <= ESTIMABLE
        return settled

    def coefficients(self, outcomes: Floats) -> Floats:
        return _weighted_products(outcomes, self.shares, self.instruments) @ self.inverse

    def residuals(self, outcomes: Floats) -> Floats:
        fitted = self.coefficients(outcomes) @ self.features
        return np.subtract(outcomes, fitted, out=fitted)


@dataclass(frozen=True, eq=False)
class Weighting:
    """Each mean is the fit's average under its policy plus a weighted sum of residuals."""

    draws: Assignments
    coefficients: Floats  # By mean.
    parts: Floats  # Draws x means x units.
    failed: Bools  # Draws x means: no measured unit showed this mean.
    mass: Floats | None = None  # Draws x means: what the parts were divided by, if they were.
    fit: Fit | None = None
    offset: Floats | None = None  # A baseline, removed from each outcome.
    level: float = 0.0  # Its average, which each mean gets back.

    @cached_property
    def memo(self) -> Memo:
        """What follows from the weights alone, for all the outcomes that share them."""
        return Memo()

    def contrasting(self, coefficients: Floats) -> "Weighting":
        if np.array_equal(coefficients, self.coefficients):
            return self
        key = tuple(coefficients.tolist())
        return self.memo.get(key, lambda: replace(self, coefficients=coefficients))

    @cached_property
    def weights(self) -> Floats:
        """Draws x units (equation 3 of docs/methods.md)."""
        weights: Floats = np.einsum("m,dmu->du", self.coefficients, self.parts)
        if self.fit is None:
            return weights
        wanted = self.coefficients @ self.fit.targets
        gap = wanted - (weights[:, None, :] @ self.fit.features.mT)
        return weights + self.fit.weights_for(gap)[:, 0]

    @property
    def sides(self) -> Floats:
        """Draws x (added, subtracted) x units: the weights' positive and negative parts."""
        sides: Floats = self.weights[:, None, :] * np.array([[1.0], [-1.0]])
        np.maximum(sides, 0, out=sides)
        return sides

    @cached_property
    def centers(self) -> Floats:
        """The parts, each scaled to average the residuals of its mean."""
        return self.parts * divide(1.0, self.parts.sum(axis=2, keepdims=True))

    def _shifted(self, outcomes: Floats) -> Floats:
        return outcomes if self.offset is None else outcomes - self.offset

    def estimates(self, outcomes: Floats) -> Floats:
        """Return draws x columns."""
        sums: Floats = (self._shifted(outcomes) @ self.weights[:, :, None])[:, :, 0]
        return sums + self.level * float(self.coefficients.sum())

    def _residuals(self, outcomes: Floats) -> Floats:
        shifted = self._shifted(outcomes)
        return shifted if self.fit is None else self.fit.residuals(shifted)

    def influence(self, outcomes: Floats) -> Floats:
        """Give each unit's weighted residual, as draws x columns x units (equation 4)."""
        residuals = self._residuals(outcomes)
        if self.mass is None:
            return self.weights[:, None, :] * residuals
        levels = row_products(residuals, self.centers) * self.coefficients
        return centered_influence(residuals, self.weights, levels, self.parts)

    def influence_by_mean(self, outcomes: Floats) -> Floats:
        """Give it for each mean with a coefficient of one, as draws x columns x means x units.

        As in the papers, a Hájek mean's residuals are not divided by its estimated denominator.
        """
        each = [self.contrasting(row).influence(outcomes) for row in np.eye(len(self.coefficients))]
        influence = np.stack(each, axis=2)
        if self.mass is None or self.fit is not None:
            return influence
        return influence * self.mass[:, None, :, None]

    def centers_after_fit(self) -> Floats:
        """Give the weights on the outcomes that average each mean's residuals."""
        if self.fit is None:
            return self.centers
        fitted = self.fit.weights_for(self.centers @ self.fit.features.mT)
        return np.subtract(self.centers, fitted, out=fitted)
