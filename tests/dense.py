"""The equations of docs/methods.md as explicit matrices, with none of the planner's code.

They are for tiny inputs. An estimator is a vector of weights and a units x units matrix that turns
outcomes into influences.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Linear:
    """The estimate is weights @ y, and the units' influences are influence @ y."""

    weights: np.ndarray
    influence: np.ndarray


def hajek(high, low):
    """Contrast two weighted means, given each side's weights up to a factor."""
    high = high / high.sum()
    low = low / low.sum()
    centering = np.outer(high, high) - np.outer(low, low)
    return Linear(high - low, np.diag(high - low) - centering)


def difference(treated):
    return hajek(treated * 1.0, ~treated * 1.0)


def residual_maker(features):
    return np.eye(len(features)) - features @ np.linalg.pinv(features)


def regression(features, contrast):
    """Fit units x features by least squares, and take a contrast of the coefficients."""
    weights = contrast @ np.linalg.pinv(features)
    return Linear(weights, np.diag(weights) @ residual_maker(features))


def assisted(high, low, features, contrast):
    """The regression's estimate plus the Hájek estimate on its residuals."""
    residuals = residual_maker(features)
    by_design = hajek(high, low)
    weights = regression(features, contrast).weights + by_design.weights @ residuals
    centering = np.diag(by_design.weights) - by_design.influence
    return Linear(weights, (np.diag(weights) - centering) @ residuals)


def membership(labels):
    """Labels x units."""
    return (np.unique(labels)[:, None] == labels) * 1.0


def leverage_scale(estimator, lot):
    """Give each lot's factor."""
    summing = membership(lot)
    due = summing @ estimator.weights**2
    shown = ((summing @ estimator.influence) ** 2).sum(axis=1)
    return np.sqrt(
        [d / s if d > 1e-20 and s > 1e-20 else 0 for d, s in zip(due, shown, strict=True)]
    )


def scaled_sums(estimator, lot):
    """Lots x units: it turns outcomes into the lots' scaled sums."""
    return np.diag(leverage_scale(estimator, lot)) @ membership(lot) @ estimator.influence


def satterthwaite(sums):
    """Give the degrees of freedom of |sums @ y|² under independent errors of equal variance."""
    form = sums.T @ sums
    return np.trace(form) ** 2 / np.trace(form @ form)


def sharing(touches):
    """Mark the pairs of units that touch a common lot, given units x lots."""
    return (touches @ touches.T > 0) * 1.0


def centering_factor(weights, lot, kernel):
    same_side = np.outer(weights, weights) > 0
    on_side = same_side * np.abs(weights)
    totals = on_side.sum(axis=1, keepdims=True)
    side_share = on_side / np.where(totals > 0, totals, 1)
    variance_share = weights**2 / (weights**2).sum()
    partners = variance_share @ (kernel * side_share).sum(axis=1)
    own_lot = variance_share @ ((lot[:, None] == lot) * side_share).sum(axis=1)
    return max(1, (1 - own_lot) / (1 - min(partners, 0.5)))


def within_and_across(estimator, lot, kernel, outcome):
    """Give the two sums, of which the default variance is the larger."""
    scaled = (leverage_scale(estimator, lot) @ membership(lot)) * (estimator.influence @ outcome)
    within = scaled @ (lot[:, None] == lot) @ scaled
    across = centering_factor(estimator.weights, lot, kernel) * (scaled @ kernel @ scaled)
    return within, across
