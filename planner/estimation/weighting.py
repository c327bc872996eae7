"""The engine's output: an estimator, for a batch of assignments, as weights on the outcomes.

Outcomes come as draws x columns x units, so that several can share one set of weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, divide
from planner.designs.two_stage import Draws

SMALLEST_VARIANCE = 1e-10  # Of a direction among the features, which are of order one.


@dataclass(frozen=True, eq=False)
class Fit:
    """A working model, fitted by least squares to each draw."""

    features: Floats  # Draws x features x units.
    solver: Floats  # The same shape: it turns outcomes into coefficients.
    targets: Floats  # Means x features: each feature's average under each mean's policy.

    @classmethod
    def least_squares(cls, features: Floats, weights: Floats, targets: Floats) -> "Fit":
        """Fit with the first feature as the intercept.

        Features may be collinear in some draws. Centering them before the pseudo-inverse keeps the
        slopes free of the outcomes' level even then.
        """
        shares = divide(weights, weights.sum(axis=1, keepdims=True))[:, None, :]
        means = features[:, 1:] @ shares.mT
        centered = features[:, 1:] - means
        weighted = centered * shares
        values, vectors = np.linalg.eigh(weighted @ centered.mT)
        inverse = divide(1.0, np.where(values > SMALLEST_VARIANCE, values, 0))
        slopes = (vectors * inverse[:, None, :]) @ vectors.mT @ weighted
        return cls(features, np.concatenate([shares - means.mT @ slopes, slopes], axis=1), targets)

    def residuals(self, outcomes: Floats) -> Floats:
        return outcomes - (outcomes @ self.solver.mT) @ self.features


@dataclass(frozen=True, eq=False)
class Weighting:
    """Each mean is the fit's average under its policy plus a weighted sum of residuals."""

    draws: Draws
    coefficients: Floats  # By mean.
    parts: Floats  # Draws x means x units.
    failed: Bools  # Draws x means: no measured unit showed this mean.
    mass: Floats | None = None  # Draws x means: what the parts were divided by, if they were.
    fit: Fit | None = None
    offset: Floats | None = None  # A baseline, removed from each outcome.
    level: float = 0.0  # Its average, which each mean gets back.

    def contrasting(self, coefficients: Floats) -> "Weighting":
        return replace(self, coefficients=coefficients)

    @cached_property
    def weights(self) -> Floats:
        """Draws x units."""
        weights: Floats = self.coefficients @ self.parts
        if self.fit is None:
            return weights
        wanted = self.coefficients @ self.fit.targets
        gap = wanted - (weights[:, None, :] @ self.fit.features.mT)
        return weights + (gap @ self.fit.solver)[:, 0]

    @cached_property
    def centers(self) -> Floats:
        """The parts, each scaled to average the residuals of its mean."""
        return self.parts * divide(1.0, self.parts.sum(axis=2, keepdims=True))

    def _shifted(self, outcomes: Floats) -> Floats:
        return outcomes if self.offset is None else outcomes - self.offset

    def estimates(self, outcomes: Floats) -> Floats:
        """Return draws x columns."""
        sums: Floats = (self._shifted(outcomes) @ self.weights[:, :, None])[:, :, 0]
        return sums + self.level * self.coefficients.sum()

    def _residuals(self, outcomes: Floats) -> Floats:
        shifted = self._shifted(outcomes)
        return shifted if self.fit is None else self.fit.residuals(shifted)

    def influence(self, outcomes: Floats) -> Floats:
        """Give each unit's weighted residual, as draws x columns x units."""
        residuals = self._residuals(outcomes)
        influence: Floats = self.weights[:, None, :] * residuals
        if self.mass is not None:
            influence -= (residuals @ self.centers.mT * self.coefficients) @ self.parts
        return influence

    def influence_by_mean(self, outcomes: Floats) -> Floats:
        """Give it for each mean with a coefficient of one, as draws x columns x means x units.

        As in the papers, a Hájek mean's residuals are not divided by its estimated denominator.
        """
        each = [self.contrasting(row).influence(outcomes) for row in np.eye(len(self.coefficients))]
        influence = np.stack(each, axis=2)
        if self.mass is None or self.fit is not None:
            return influence
        return influence * self.mass[:, None, :, None]

    def residual_map(self) -> tuple[Floats, Floats]:
        """Return `loadings` and `solvers`, each draws x terms x units.

        The influence of an outcome y is weights * y - (solvers @ y) @ loadings.
        """
        loadings, solvers = [self.parts[:, :0]], [self.parts[:, :0]]
        if self.mass is not None:
            loadings.append(self.parts * self.coefficients[:, None])
            fitted = (
                0 if self.fit is None else self.centers @ self.fit.features.mT @ self.fit.solver
            )
            solvers.append(self.centers - fitted)
        if self.fit is not None:
            loadings.append(self.fit.features * self.weights[:, None, :])
            solvers.append(self.fit.solver)
        return np.concatenate(loadings, axis=1), np.concatenate(solvers, axis=1)
