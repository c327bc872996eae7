"""Predicted precision: the analysis itself, run on simulated assignments."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import special

from planner.arrays import Bools, Floats, batch_sizes, divide
from planner.designs.experiment import Experiment
from planner.designs.lottery import simulated
from planner.designs.two_stage import Draws
from planner.estimation.missing import among_respondents
from planner.estimation.procedure import Procedure
from planner.forecast.model import PlanningModel

Seed = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Forecast:
    """What happened in each simulated draw, as draws x scenarios. Summaries are by scenario."""

    truth: Floats  # By scenario.
    failed: Bools  # By draw: something compared was never seen.
    miss: Floats  # The estimate's error before noise.
    noise: Floats  # The variance that noise adds, integrated exactly.
    error: Floats  # The error with one simulated noise. It and the rest are NaN without intervals.
    reported: Floats  # The standard error that the analysis would report.
    half_width: Floats
    detectable: Floats
    edge: Floats  # The half-width when noise has pushed the error to the interval's edge.

    @classmethod
    def joined(cls, parts: Sequence["Forecast"]) -> "Forecast":
        arrays = [np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)[1:]]
        return cls(parts[0].truth, *arrays)

    def _mean(self, values: Floats) -> Floats:
        usable = ~self.failed[:, None] & ~np.isnan(values)
        return divide(np.where(usable, values, 0).sum(axis=0), usable.sum(axis=0), np.nan)

    def _mean_error(self, values: Floats) -> Floats:
        spread = self._mean((values - self._mean(values)) ** 2)
        return np.sqrt(spread / max(1, (~self.failed).sum() - 1))

    @property
    def failure_rate(self) -> float:
        return float(self.failed.mean())

    @cached_property
    def mse(self) -> Floats:
        return self._mean(self.miss**2 + self.noise)

    @property
    def bias(self) -> Floats:
        return self._mean(self.miss)

    @property
    def std_error(self) -> Floats:
        return np.sqrt(np.maximum(self.mse - self.bias**2, 0))

    @property
    def rmse_error(self) -> Floats:
        """The simulation's own standard error for the RMSE."""
        return divide(self._mean_error(self.miss**2 + self.noise), 2 * np.sqrt(self.mse))

    def _within(self, center: Floats, half_width: Floats) -> Floats:
        """Give the chance that noise leaves `center` within a half-width of zero."""
        spread = np.sqrt(self.noise) + 1e-150
        inside = special.ndtr((half_width - center) / spread)
        inside -= special.ndtr((-half_width - center) / spread)
        return np.where(self.failed[:, None], np.nan, inside)

    @cached_property
    def coverage(self) -> Floats:
        """A draw that gives no interval does not cover."""
        return np.nan_to_num(self._within(self.miss, self.edge)).mean(axis=0)

    @property
    def coverage_error(self) -> Floats:
        return self._mean_error(np.nan_to_num(self._within(self.miss, self.edge)))

    def power(self, effect: Floats | None = None) -> Floats:
        """Give the chance that the interval leaves out zero, at the true effect or another."""
        center = self.miss + (self.truth if effect is None else effect)
        return np.nan_to_num(1 - self._within(center, self.half_width)).mean(axis=0)

    @property
    def interval_width(self) -> Floats:
        return 2 * self._mean(self.half_width)

    @property
    def mde(self) -> Floats:
        return self._mean(self.detectable)

    @property
    def reported_std_error(self) -> Floats:
        return self._mean(self.reported)


def predict(
    procedures: Sequence[Procedure],
    model: PlanningModel,
    seed: Seed,
    draws: int,
    *,
    intervals: bool = True,
    stress: bool = True,
) -> list[Forecast]:
    """Forecast procedures; those of one experiment share their draws.

    Leaving out the intervals, as a first screening does, takes a fraction of the time.
    Without `stress`, coverage is left to be counted from the simulated errors.
    """
    truths = [model.truths(procedure.estimator) for procedure in procedures]
    parts: list[list[Forecast]] = [[] for _ in procedures]
    for experiment in dict.fromkeys(procedure.experiment for procedure in procedures):
        # Streams are kept apart, so that the assignments do not depend on `intervals`.
        design_rng, noise_rng = np.random.default_rng(seed).spawn(2)
        for size in batch_sizes(draws, model.population.size):
            batch = draw_fieldwork(experiment, model, design_rng, size)
            signals = model.signals(batch, design_rng)
            outcomes = model.outcomes(signals, noise_rng) if intervals else None
            for procedure, truth, found in zip(procedures, truths, parts, strict=True):
                if procedure.experiment is experiment:
                    found.append(
                        _one_batch(procedure, model, truth, batch, signals, outcomes, stress)
                    )
    return [Forecast.joined(found) for found in parts]


def draw_fieldwork(
    experiment: Experiment, model: PlanningModel, rng: np.random.Generator, size: int
) -> Draws:
    """Draw assignments and surveys, and lose the expected share of respondents."""
    batch = experiment.draw(simulated(rng, size))
    if model.attrition:
        return among_respondents(experiment, batch, model.stays(size, rng))
    return batch


def _one_batch(
    procedure: Procedure,
    model: PlanningModel,
    truth: Floats,
    batch: Draws,
    signals: Floats,
    outcomes: Floats | None,
    stress: bool,
) -> Forecast:
    weighting = procedure.estimator.weigh(batch)
    miss = weighting.estimates(signals) - truth
    noise = model.noise_variance(weighting.weights, signals)
    noise += procedure.stated_error(weighting)
    known = (truth, weighting.failed.any(axis=1), miss, noise)
    if outcomes is None:
        return Forecast(*known, *[np.full(miss.shape, np.nan)] * 5)
    count, error = len(truth), weighting.estimates(outcomes) - truth
    if stress and not (model.binary or model.effect_variation):
        # Noise that makes a large error also widens the interval, which helps it to cover. So the
        # width that counts for coverage is the one at an error of two standard deviations.
        wanted = np.sign(error - miss) * np.maximum(2 * np.sqrt(noise) - np.abs(miss), 0)
        stressed = model.stressed(outcomes, weighting.weights, wanted - (error - miss))
        outcomes = np.concatenate([outcomes, stressed], axis=1)
    found = procedure.infer(weighting, outcomes)
    plain = found.std_error[:, :count], found.half_width[:, :count], found.detectable[:, :count]
    return Forecast(*known, error, *plain, found.half_width[:, -count:])
