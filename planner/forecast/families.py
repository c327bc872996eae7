"""The families of outcomes: how a unit's expected outcome and its noise make what is measured.

A new family is one class and one line in `FAMILIES`.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import integrate, optimize, special

from planner.arrays import Floats, divide, standardized
from planner.errors import InputError
from planner.forecast.counts import Count
from planner.forecast.family import Family, StatedGuesses, at_spread
from planner.forecast.noise import Covariance, Noise

SAME_ODDS = 1.5  # A ratio. At a rate that is further off, a guessed effect means something else.
STEEPEST = 10.0  # A probit slope at which nearly every chance is 0 or 1.


class Continuous(Family):
    additive = True

    def replayed(self, column: Floats, mean: float, sd: float) -> Floats:
        """The column is put in the units in which the effects were guessed."""
        return mean + sd * standardized(column)

    def untreated(self, mean: float, explained: Floats | float) -> Floats | float:
        return mean + explained

    def signals(self, untreated: Floats | float, effects: Floats) -> Floats:
        return untreated + effects

    def variance_of(self, weights: Floats, signals: Floats, covariance: Covariance) -> Floats:
        return covariance.variance_of(weights)

    def shock_variances(self, mean: float, noise: Noise) -> Floats:
        return noise.variances

    def outcomes(
        self, signals: Floats, shocks: Floats, variance: Floats, rng: np.random.Generator
    ) -> Floats:
        return signals + shocks


class Binary(Family):
    """An outcome is 1 when a latent standard normal falls below the quantile of its signal."""

    additive = False
    counts_events = True
    highest = 1.0

    def fault_in(self, guesses: StatedGuesses) -> str | None:
        if guesses.effect_variation:
            return "A binary outcome has no effect_variation."
        if guesses.sd is not None:
            return "A binary outcome's sd follows from its mean. Remove sd."
        if guesses.mean is not None and not 0 < guesses.mean < 1:
            return "A binary outcome needs a mean between 0 and 1."
        return None

    def noise_at(self, mean: float, guess: Noise) -> Noise:
        if not 0 < mean < 1:
            raise InputError(
                "A binary outcome needs model.mean, its rate without treatment, between 0 and 1."
            )
        return replace(guess, sd=float(np.sqrt(mean * (1 - mean))), heavy_tails=False)

    def can_replay(self, column: Floats, mean: float) -> bool:
        return _is_binary(column) and super().can_replay(column, mean)

    def is_another_outcome(self, column: Floats, mean: float) -> bool:
        if not _is_binary(column):
            return False
        log_odds_ratio = special.logit(np.nanmean(column)) - special.logit(mean)
        return bool(abs(log_odds_ratio) > np.log(SAME_ODDS))

    def replayed(self, column: Floats, mean: float, sd: float) -> Floats:
        return column

    def untreated(self, mean: float, explained: Floats | float) -> Floats | float:
        """Chances follow the explained part on the probit scale, so that none leaves 0 to 1."""
        spread = float(np.std(explained))
        if not spread:
            return mean
        index = standardized(np.asarray(explained))

        def chances(slope: float) -> Floats:
            reach = STEEPEST * (np.abs(index).max() + 1)
            level = optimize.brentq(
                lambda level: special.ndtr(level + slope * index).mean() - mean, -reach, reach
            )
            return special.ndtr(level + slope * index)

        return at_spread(chances, spread, STEEPEST)

    def signals(self, untreated: Floats | float, effects: Floats) -> Floats:
        """A rise turns zeros into ones, and a fall turns ones into zeros."""
        rate = float(np.mean(untreated))
        open_to_it = np.where(effects > 0, (1 - untreated) / (1 - rate), untreated / rate)
        return np.clip(untreated + effects * open_to_it, 0, 1)

    def variance_of(self, weights: Floats, signals: Floats, covariance: Covariance) -> Floats:
        return covariance.correlation.variance_of(weights * np.sqrt(signals * (1 - signals)))

    def shock_variances(self, mean: float, noise: Noise) -> Floats:
        # Cutting weakens a correlation, so every shared source is raised by one factor.
        _, *shares = noise.shares.values()
        shared = sum(shares)
        latent = np.array(shares) * divide(latent_correlation(shared, mean), shared)
        return np.array([1 - latent.sum(), *latent])

    def outcomes(
        self, signals: Floats, shocks: Floats, variance: Floats, rng: np.random.Generator
    ) -> Floats:
        return (special.ndtr(shocks) < signals).astype(float)


def _is_binary(column: Floats) -> bool:
    return bool(np.isin(column[~np.isnan(column)], (0, 1)).all())


@lru_cache
def latent_correlation(correlation: float, mean: float) -> float:
    """Find the correlation of normals that, cut at `mean`, gives binary outcomes this one."""
    if not 0 < correlation < 1:
        return correlation
    cut = special.ndtri(mean)

    def density(angle: float) -> float:
        """Give the slope of the outcomes' covariance in the arcsine of the latent correlation."""
        return float(np.exp(-(cut**2) / (1 + np.sin(angle))) / (2 * np.pi))

    def excess(latent: float) -> float:
        covariance, _ = integrate.quad(density, 0, np.arcsin(latent))
        return covariance / (mean * (1 - mean)) - correlation

    return float(optimize.brentq(excess, 0, 1))


CONTINUOUS = Continuous()

FAMILIES: dict[str, Family] = {
    "continuous": CONTINUOUS,
    "binary": Binary(),
    "ratio": CONTINUOUS,  # A unit's rate is continuous; its denominator weights the unit.
    "count": Count(),
    "rate": Count(),  # Its denominator is the person-time.
}
