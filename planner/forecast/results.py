"""What happened in each simulated draw of an experiment, and its summaries by scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from planner.arrays import Bools, Floats, divide

TINY = 1e-150  # Stands for the sd of an estimate without noise, whose chances are then 0 or 1.


@dataclass(frozen=True, eq=False)
class Verdicts:
    """What each simulated interval did, as draws x scenarios. One that is missing does neither."""

    covers: Bools
    rejects: Bools  # It leaves out zero.

    @classmethod
    def of(cls, error: Floats, truth: Floats, half_width: Floats) -> "Verdicts":
        return cls(np.abs(error) <= half_width, np.abs(error + truth) > half_width)


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalForecast:
    """The analysis of one simulated outcome in each draw, as draws x scenarios.

    All but `error` are NaN where the method gives no interval.
    """

    error: Floats  # The estimate less the truth.
    reported: Floats  # The standard error that the analysis would report.
    half_width: Floats
    detectable: Floats
    edge: Floats  # The half-width when noise has pushed the error to the interval's edge.
    lift: Verdicts | None = None  # Of the lift's own interval, if that is what will be reported.

    @classmethod
    def joined(cls, parts: Sequence["IntervalForecast"]) -> "IntervalForecast":
        lift = None
        if lifts := [part.lift for part in parts if part.lift is not None]:
            lift = Verdicts(
                covers=np.concatenate([each.covers for each in lifts]),
                rejects=np.concatenate([each.rejects for each in lifts]),
            )
        return cls(
            error=np.concatenate([part.error for part in parts]),
            reported=np.concatenate([part.reported for part in parts]),
            half_width=np.concatenate([part.half_width for part in parts]),
            detectable=np.concatenate([part.detectable for part in parts]),
            edge=np.concatenate([part.edge for part in parts]),
            lift=lift,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """Averages leave out the failed draws; coverage and power count them against the method.

    Without `intervals`, the summaries are those of a method that gives no interval: it never
    covers or rejects, and its widths are NaN.

    Errors and widths are in the outcome's units. For a lift, coverage and power are those of the
    difference, in which noise is integrated exactly, plus how much more often the lift's interval
    covered or rejected on the same outcomes. That has far less simulation error than a count.
    """

    truth: Floats  # By scenario.
    failed: Bools  # By draw: something compared was never seen.
    miss: Floats  # Draws x scenarios: the estimate's error before noise.
    noise: Floats  # Draws x scenarios: the variance that noise adds, integrated exactly.
    intervals: IntervalForecast | None = None

    @classmethod
    def joined(cls, parts: Sequence["Forecast"]) -> "Forecast":
        """Put together forecasts of one procedure from separate draws."""
        intervals = None
        if parts[0].intervals is not None:
            intervals = IntervalForecast.joined([part.require_intervals() for part in parts])
        return cls(
            truth=parts[0].truth,
            failed=np.concatenate([part.failed for part in parts]),
            miss=np.concatenate([part.miss for part in parts]),
            noise=np.concatenate([part.noise for part in parts]),
            intervals=intervals,
        )

    def require_intervals(self) -> IntervalForecast:
        if self.intervals is None:
            raise ValueError("This forecast was made without intervals.")
        return self.intervals

    @property
    def verdicts(self) -> Verdicts:
        """Of the intervals that the analysis would report."""
        return self.require_intervals().lift or self._on_difference

    @cached_property
    def _on_difference(self) -> Verdicts:
        intervals = self.require_intervals()
        return Verdicts.of(intervals.error, self.truth, intervals.half_width)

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
        """The simulation's own standard error for the RMSE, by the delta method."""
        return divide(self._mean_error(self.miss**2 + self.noise), 2 * np.sqrt(self.mse))

    @cached_property
    def coverage(self) -> Floats:
        coverage: Floats = np.clip(self._chance_to_cover().mean(axis=0), 0, 1)
        return coverage

    @property
    def coverage_error(self) -> Floats:
        """The simulation's own standard error for the coverage."""
        return self._mean_error(self._chance_to_cover())

    def power(self, effect: Floats | float | None = None) -> Floats:
        """Give the chance that the interval leaves out zero, at the true effect or another."""
        if self.intervals is None:
            return np.zeros(len(self.truth))
        center = self.miss + (self.truth if effect is None else effect)
        rejects = 1 - self._chance_within(center, self.intervals.half_width)
        if effect is None:
            rejects += self.verdicts.rejects.astype(float) - self._on_difference.rejects
        power: Floats = np.clip(np.nan_to_num(rejects).mean(axis=0), 0, 1)
        return power

    @property
    def interval_width(self) -> Floats:
        if self.intervals is None:
            return self._unknown()
        return 2 * self._mean(self.intervals.half_width)

    @property
    def mde(self) -> Floats:
        """The minimum detectable effect."""
        if self.intervals is None:
            return self._unknown()
        return self._mean(self.intervals.detectable)

    @property
    def reported_std_error(self) -> Floats:
        if self.intervals is None:
            return self._unknown()
        return self._mean(self.intervals.reported)

    def _unknown(self) -> Floats:
        return np.full(len(self.truth), np.nan)

    def _mean(self, values: Floats) -> Floats:
        usable = ~self.failed[:, None] & ~np.isnan(values)
        return divide(np.where(usable, values, 0).sum(axis=0), usable.sum(axis=0), np.nan)

    def _mean_error(self, values: Floats) -> Floats:
        variance = self._mean((values - self._mean(values)) ** 2)
        usable = int((~self.failed).sum())
        return np.sqrt(variance / max(usable - 1, 1))

    def _chance_to_cover(self) -> Floats:
        if self.intervals is None:
            return np.zeros(self.miss.shape)
        covers = self._chance_within(self.miss, self.intervals.edge)
        covers += self.verdicts.covers.astype(float) - self._on_difference.covers
        return np.nan_to_num(covers)

    def _chance_within(self, center: Floats, half_width: Floats) -> Floats:
        """Give the chance that noise leaves `center` within a half-width of zero."""
        sd = np.sqrt(self.noise) + TINY
        below_top = special.ndtr((half_width - center) / sd)
        below_bottom = special.ndtr((-half_width - center) / sd)
        return np.where(self.failed[:, None], np.nan, below_top - below_bottom)
