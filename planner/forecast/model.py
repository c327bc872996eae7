"""The planning model: guesses about outcomes, from which precision is predicted."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import integrate, optimize, special

from planner.arrays import Bools, Floats, Ints, Sparse, apply, divide
from planner.designs.two_stage import Draws
from planner.estimation.estimator import Estimator
from planner.estimation.expectations import expect
from planner.estimation.sums import sum_by
from planner.exposures.shapes import Shape, doses
from planner.population.network import Network
from planner.population.population import Population


@dataclass(frozen=True)
class Noise:
    """The standard deviation of outcomes, and the shares of their variance by source."""

    sd: float = 1.0
    icc: float = 0.0
    network_share: float = 0.0
    baseline_r2: float = 0.0

    @property
    def variances(self) -> Floats:
        """What the baseline leaves: the unit's own, its group's and the network's."""
        shares = [1 - self.icc - self.network_share, self.icc, self.network_share]
        return self.sd**2 * (1 - self.baseline_r2) * np.maximum(shares, 0)


@dataclass(frozen=True)
class Scenario:
    """Y = mean + noise + direct * own + (spillover + interaction * own) * dose."""

    mean: float = 0.0
    direct: float = 0.0
    spillover: float = 0.0
    interaction: float = 0.0
    shape: Shape = "linear"
    noise: Noise = Noise()

    def response(self, own: Floats, dose: Floats, both: Floats | None = None) -> Floats:
        response: Floats = self.mean + self.direct * own + self.spillover * dose
        if self.interaction:
            response += self.interaction * (own * dose if both is None else both)
        return response


@dataclass(frozen=True, eq=False)
class PlanningModel:
    population: Population
    scenarios: tuple[Scenario, ...]
    stand_in: Network | None = None  # A generated network, when the real one is unknown.
    binary: bool = False
    take_up: float = 1.0
    attrition: float = 0.0
    effect_variation: float = 0.0  # The sd of effects across units, as a share of their size.

    @property
    def network(self) -> Network:
        return self.stand_in or self.population.network

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        return tuple(dict.fromkeys(scenario.shape for scenario in self.scenarios))

    @cached_property
    def _baseline(self) -> Floats:
        values = self.population.baseline
        if values is None:
            return np.zeros(self.population.size)
        return divide(values - values.mean(), values.std())

    @cached_property
    def _group(self) -> Ints:
        group = self.population.group
        return np.arange(self.population.size) if group is None else group

    @cached_property
    def _loadings_by_shock(self) -> Sparse:
        return self.network.noise_loadings.T.tocsr()

    def signals(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """Give expected outcomes for a batch, as draws x scenarios x units."""
        if self.take_up < 1:
            draws = Draws(
                draws.arms, draws.treated & (rng.random(draws.treated.shape) < self.take_up)
            )
        own, dose = (
            self.population.own_treatment(draws.treated),
            doses(self.network, draws, self.shapes),
        )
        signals = np.empty((len(draws), len(self.scenarios), self.population.size))
        for place, scenario in enumerate(self.scenarios):
            signals[:, place] = scenario.response(own, dose[scenario.shape])
            if scenario.noise.baseline_r2 and not self.binary:
                noise = scenario.noise
                signals[:, place] += noise.sd * np.sqrt(noise.baseline_r2) * self._baseline
        return np.clip(signals, 0, 1) if self.binary else signals

    def truths(self, estimator: Estimator) -> Floats:
        """Give the effect that an estimator is after, in each scenario."""
        truths = np.zeros(len(self.scenarios))
        targets = estimator.targets_among(estimator.members)
        for mean, target in zip(estimator.means, targets, strict=True):
            if mean.coefficient == 0:
                continue
            seen = expect(estimator.estimand, mean, self.network, self.shapes, self.take_up)
            for place, scenario in enumerate(self.scenarios):
                noise, shape = scenario.noise, scenario.shape
                outcomes = scenario.response(seen.own, seen.dose[shape], seen.both[shape])
                if self.binary:
                    outcomes = np.clip(outcomes, 0, 1)
                else:
                    outcomes += noise.sd * np.sqrt(noise.baseline_r2) * self._baseline
                truths[place] += mean.coefficient * (target @ outcomes)
        return truths

    def noise_by_source(self, weights: Floats) -> Floats:
        """Give the variance of a weighted sum for each source of noise, were it the only one."""
        own = np.einsum("...i,...i->...", weights, weights)
        used = self._variances.sum(axis=0) > 0
        group = network = own
        if used[1]:
            group = (sum_by(self._group, int(self._group.max()) + 1, weights) ** 2).sum(axis=-1)
        if used[2]:
            network = (apply(self._loadings_by_shock, weights) ** 2).sum(axis=-1)
        return np.stack([own, group, network], axis=-1)

    @cached_property
    def _variances(self) -> Floats:
        """Scenarios x sources of noise."""
        return np.array([scenario.noise.variances for scenario in self.scenarios])

    def _effects(self, signals: Floats) -> Floats:
        """Give what treatment adds to each signal."""
        levels = [
            s.mean + s.noise.sd * s.noise.baseline_r2**0.5 * self._baseline for s in self.scenarios
        ]
        return signals - np.array(levels)

    def noise_variance(self, weights: Floats, signals: Floats) -> Floats:
        """Integrate the noise exactly: its variance in a weighted sum, as draws x scenarios."""
        shares = self._variances / self._variances.sum(axis=1, keepdims=True)

        def scaled_by(spread: Floats) -> Floats:
            return (self.noise_by_source(weights[:, None, :] * spread) * shares).sum(axis=2)

        if self.binary:
            return scaled_by(np.sqrt(signals * (1 - signals)))
        variance = self.noise_by_source(weights) @ self._variances.T
        if self.effect_variation:
            variance += scaled_by(self.effect_variation * self._effects(signals))
        return variance

    def stressed(self, outcomes: Floats, weights: Floats, change: Floats) -> Floats:
        """Move the noise in its likeliest direction, until a weighted sum moves by `change`."""
        variances = self._variances
        along = np.repeat(weights[:, None, :], 3, axis=1)
        if variances[:, 1].any():
            along[:, 1] = sum_by(self._group, int(self._group.max()) + 1, weights)[:, self._group]
        if variances[:, 2].any():
            along[:, 2] = apply(
                self.network.noise_loadings, apply(self._loadings_by_shock, weights)
            )
        step = divide(change, (along @ weights[:, :, None])[:, :, 0] @ variances.T)
        return outcomes + (step[:, :, None] * variances) @ along

    def outcomes(self, signals: Floats, rng: np.random.Generator) -> Floats:
        """Add simulated noise to signals; the scenarios share their shocks."""
        variances = np.array([self._shock_variances(scenario) for scenario in self.scenarios])
        noise = self._shocks(variances, len(signals), rng)
        if self.binary:
            return (special.ndtr(noise) < signals).astype(float)
        if self.effect_variation:
            shares = variances / variances.sum(axis=1, keepdims=True)
            noise += (
                self.effect_variation
                * self._effects(signals)
                * self._shocks(shares, len(signals), rng)
            )
        return signals + noise

    def _shocks(self, variances: Floats, draws: int, rng: np.random.Generator) -> Floats:
        noise = np.sqrt(variances[:, :1]) * rng.standard_normal((draws, 1, self.population.size))
        if variances[:, 1].any():
            shocks = rng.standard_normal((draws, 1, self._group.max() + 1))
            noise += np.sqrt(variances[:, 1:2]) * shocks.take(self._group, axis=2)
        if variances[:, 2].any():
            loadings = self.network.noise_loadings
            shocks = rng.standard_normal((draws, 1, loadings.shape[1]))
            noise += np.sqrt(variances[:, 2:]) * apply(loadings, shocks)
        return noise

    def _shock_variances(self, scenario: Scenario) -> Floats:
        if not self.binary:
            return scenario.noise.variances
        shared = np.array([scenario.noise.icc, scenario.noise.network_share])
        latent = shared * divide(_latent_correlation(shared.sum(), scenario.mean), shared.sum())
        return np.array([1 - latent.sum(), *latent])

    def stays(self, draws: int, rng: np.random.Generator) -> Bools:
        """Simulate who is still there at the endline."""
        return rng.random((draws, self.population.size)) >= self.attrition


@lru_cache
def _latent_correlation(correlation: float, mean: float) -> float:
    """Find the correlation of normals that, cut at `mean`, gives binary outcomes this one."""
    if not 0 < correlation < 1:
        return correlation
    cut = special.ndtri(mean)

    def gap(latent: float) -> float:
        def density(angle: float) -> float:
            return float(np.exp(-(cut**2) / (1 + np.sin(angle))) / (2 * np.pi))

        covariance: float = integrate.quad(density, 0, np.arcsin(latent))[0]
        return covariance / (mean * (1 - mean)) - correlation

    return float(optimize.brentq(gap, 0, 1))
