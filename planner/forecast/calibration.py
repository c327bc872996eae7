"""Estimate the planning model from a baseline, a pilot or an endline."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from planner.arrays import Floats, Ints, Sparse, apply, divide, indicator
from planner.estimation.weighting import Fit
from planner.forecast.model import Noise
from planner.population.network import GroupNetwork, Network


@dataclass(frozen=True)
class Calibration:
    noise: Noise
    noisier: Noise  # The 90th percentile of each part, given the sampling error.
    slopes: tuple[float, ...]


def calibrate(
    outcome: Floats,
    network: Network,
    group: Ints | None,
    baseline: Floats | None = None,
    explained: Floats | None = None,
    repeats: int = 300,
) -> Calibration:
    """Split an outcome's variance by the method of moments; it may have gaps.

    `explained` holds features x units, such as treatments, whose effects are not noise. The
    expectation of each moment under each source of noise is found by simulating that source, up
    to `repeats` times: few serve for the estimate, and its percentile needs many.
    """
    seen, size = ~np.isnan(outcome), len(outcome)
    rows = [np.ones(size), *([] if explained is None else explained)]
    centered = np.where(seen, outcome - np.nanmean(outcome), 0)[None, None]
    before = Fit.least_squares(np.array(rows)[None], seen[None] * 1.0, np.empty(0))
    fit = before
    if baseline is not None:
        rows.append(divide(baseline - baseline.mean(), baseline.std()))
        fit = Fit.least_squares(np.array(rows)[None], seen[None] * 1.0, np.empty(0))
    sources: list[Sparse] = [indicator(np.arange(size))]
    has_group = group is not None and 1 < group.max() + 1 < size
    has_ties = bool(network.degree.any()) and not (has_group and isinstance(network, GroupNetwork))
    if group is not None and has_group:
        sources.append(indicator(group).T.tocsr())
    if has_ties:
        sources.append(network.noise_loadings)

    def moments(values: Floats) -> Floats:
        residuals = (fit.residuals(values) * seen)[0]
        return np.column_stack(
            [(apply(source.T, residuals) ** 2).sum(axis=1) for source in sources]
        )

    rng, count = np.random.default_rng(0), int(np.clip(400_000 // size, 2, repeats))
    probes = np.stack(
        [apply(source, rng.standard_normal((count, source.shape[1]))) for source in sources]
    )
    expected = np.column_stack([moments(probe[None]).mean(axis=0) for probe in probes])
    scale = divide(1.0, expected[:, 0])

    def solve(found: Floats) -> Floats:
        # The plain sum of squares is by far the best known of the moments.
        weight = scale * np.append(30, np.ones(len(sources) - 1))
        return optimize.nnls(expected * weight[:, None], found * weight)[0]

    parts = solve(moments(centered)[0])
    again = np.array(
        [solve(found) for found in moments(np.tensordot(np.sqrt(parts), probes, 1)[None])]
    )
    left, total = ((each.residuals(centered) ** 2 * seen).sum() for each in (fit, before))
    r2 = float(np.clip(1 - divide(left, total, 1), 0, 0.99))

    def noise(total: float, shares: Floats) -> Noise:
        shares = shares[1:] / max(1.0, shares[1:].sum() / 0.99)
        icc, tied = (shares[0] if has_group else 0.0), (shares[-1] if has_ties else 0.0)
        return Noise(float(np.sqrt(total / (1 - r2))), float(icc), float(tied), r2)

    shares = np.quantile(divide(again, again.sum(axis=1, keepdims=True)), 0.9, axis=0)
    estimate = divide(parts, parts.sum())
    return Calibration(
        noise(parts.sum(), estimate),
        noise(max(parts.sum(), np.quantile(again.sum(axis=1), 0.9)), np.maximum(shares, estimate)),
        tuple(fit.coefficients(centered)[0, 0, 1 : len(before.features[0])].tolist()),
    )
