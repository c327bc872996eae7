"""Estimate the planning model from a baseline, a pilot or an endline."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from planner import streams
from planner.arrays import Bools, Floats, Ints, divide, standardized
from planner.estimation.weighting import Fit
from planner.forecast.factors import Factor
from planner.forecast.noise import Noise, factors_of
from planner.memo import Memo, contents_of
from planner.population.network import GroupNetwork, Network

PROBE_CELLS = 400_000  # Probes x units for a source. Moments over many units need few probes.
OWN_MOMENT_WEIGHT = 30  # The plain sum of squares is by far the best known of the moments.
MOST_EXPLAINED = 0.99  # By the baseline, or by shared noise: each unit keeps some of its own.
CAUTIOUS_QUANTILE = 0.9  # High enough to guard a plan, and low enough for a few hundred probes.


@dataclass(frozen=True, kw_only=True)
class Calibration:
    noise: Noise
    slopes: tuple[float, ...]  # On the `explained` features.
    bootstrap: Callable[[], Noise]  # It takes most of the time, and an analysis has no use for it.

    @cached_property
    def noisier(self) -> Noise:
        """The 90th percentile of each part, given the sampling error."""
        return self.bootstrap()


def calibrate(
    outcome: Floats,
    network: Network,
    group: Ints | None,
    baseline: Floats | None = None,
    explained: Floats | None = None,
    repeats: int = 300,
    region: Ints | None = None,
    memo: Memo | None = None,
) -> Calibration:
    """Split an outcome's variance by the method of moments; it may have gaps.

    `explained` holds features x units, such as treatments, whose effects are not noise. The
    expectation of each moment under each source of noise is found by simulating that source, up
    to `repeats` times: few serve for the estimate, and its percentile needs many. Outcomes with
    the same gaps and features have the same expectations, and share them through `memo`.
    """
    seen = ~np.isnan(outcome)
    centered = np.where(seen, outcome - np.nanmean(outcome), 0)[None]
    features = [] if explained is None else list(explained)
    without_baseline = _Regression.on(features, seen)
    regression = without_baseline
    if baseline is not None:
        regression = _Regression.on([*features, standardized(baseline)], seen)
    left = divide(regression.squares(centered), without_baseline.squares(centered), 1)
    baseline_r2 = float(np.clip(1 - left, 0, MOST_EXPLAINED))

    factors = _distinct_factors(network, group, region)
    probe_count = int(np.clip(PROBE_CELLS // len(outcome), 2, repeats))

    def probes() -> Iterator[Floats]:
        rng = streams.NOISE_PROBES.rng()
        return (factor.sample((probe_count,), rng) for factor in factors.values())

    def moments(outcomes: Floats) -> Floats:
        """Give rows x sources: the squared residuals, once summed over each source's shocks."""
        residuals = regression.residuals(outcomes)
        return np.column_stack([factor.variance_of(residuals) for factor in factors.values()])

    def expected_moments() -> Floats:
        return np.column_stack([moments(probe).mean(axis=0) for probe in probes()])

    key = (network, probe_count, contents_of(seen, group, region, baseline, explained))
    expected = expected_moments() if memo is None else memo.get(key, expected_moments)
    variances = _matching_variances(expected, moments(centered)[0])
    total = float(variances.sum())
    shares = divide(variances, total)

    def bootstrap() -> Noise:
        """The probes, scaled to the estimate, are outcomes to estimate from."""
        simulated = np.tensordot(np.sqrt(variances), np.stack(list(probes())), 1)
        resampled = np.array([_matching_variances(expected, row) for row in moments(simulated)])
        totals = resampled.sum(axis=1)
        high_total = max(total, float(np.quantile(totals, CAUTIOUS_QUANTILE)))
        high_shares = np.quantile(divide(resampled, totals[:, None]), CAUTIOUS_QUANTILE, axis=0)
        return _noise(high_total, factors, np.maximum(high_shares, shares), baseline_r2)

    return Calibration(
        noise=_noise(total, factors, shares, baseline_r2),
        bootstrap=bootstrap,
        slopes=regression.slopes(centered)[: len(features)],
    )


@dataclass(frozen=True, eq=False)
class _Regression:
    """Least squares with an intercept, on the units seen. Outcomes are rows x units."""

    fit: Fit
    seen: Bools

    @classmethod
    def on(cls, features: list[Floats], seen: Bools) -> "_Regression":
        rows = np.array([np.ones(len(seen)), *features])
        return cls(Fit.least_squares(rows[None], seen[None].astype(float), np.empty(0)), seen)

    def residuals(self, outcomes: Floats) -> Floats:
        residuals: Floats = self.fit.residuals(outcomes[None])[0] * self.seen
        return residuals

    def squares(self, outcomes: Floats) -> float:
        return float((self.residuals(outcomes) ** 2).sum())

    def slopes(self, outcomes: Floats) -> tuple[float, ...]:
        return tuple(self.fit.coefficients(outcomes[None])[0, 0, 1:].tolist())


def _distinct_factors(
    network: Network, group: Ints | None, region: Ints | None
) -> Mapping[str, Factor]:
    """Keep the sources of noise that data can tell apart."""
    factors = factors_of(network, group, region=region)
    # In one outcome, these look like noise along ties, and like the units' own.
    del factors["community"], factors["heavy"]
    if region is None:
        del factors["region"]
    # One group's shock is the intercept, and groups of one are the units' own noise.
    has_groups = group is not None and 1 < group.max() + 1 < network.size
    if not has_groups:
        del factors["group"]
    ties_are_groups = has_groups and isinstance(network, GroupNetwork)
    if ties_are_groups or not network.degree.any():
        del factors["network"]
    return factors


def _matching_variances(expected: Floats, moments: Floats) -> Floats:
    """Find the variances, none negative, whose expected moments are nearest to these.

    `expected` is moments x sources, for a variance of one.
    """
    weight = divide(1.0, expected[:, 0])
    weight[0] *= OWN_MOMENT_WEIGHT
    variances, _ = optimize.nnls(expected * weight[:, None], moments * weight)
    return variances


def _noise(variance: float, sources: Iterable[str], shares: Floats, baseline_r2: float) -> Noise:
    """Give the noise whose part that the baseline leaves has this variance and these shares."""
    excess = max(1.0, shares[1:].sum() / MOST_EXPLAINED)
    share_of = dict(zip(sources, (shares / excess).tolist(), strict=True))
    return Noise(
        sd=float(np.sqrt(variance / (1 - baseline_r2))),
        icc=share_of.get("group", 0.0),
        network_share=share_of.get("network", 0.0),
        baseline_r2=baseline_r2,
        region_icc=share_of.get("region"),
    )
