"""How many days a test needs, from A/A tests on the log's past of one day, two days, and so on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from planner import streams
from planner.analysis.inquiry import Inquiry
from planner.analysis.looks import tail_df
from planner.analysis.questions import each_comparison
from planner.arrays import Floats
from planner.designs.lottery import simulated
from planner.effects.scales import RATIO_SCALES
from planner.errors import IdentificationError
from planner.estimation import boundaries
from planner.estimation.procedure import Procedure
from planner.records.level import Level
from planner.records.monitoring import DayForecast
from planner.records.scales import Scale

# A standard error varies little from draw to draw where clusters are many, as in a large study.
MOST_DRAWS = 40
FEWEST_DRAWS = 2
CELLS = 1_000_000  # Draws x units.
FEWEST_USABLE = 0.9  # The share of the draws that must give an interval.
# One past gives the noise only roughly, and a test that is sized on a lucky one is too short.
ASSURANCE = 0.8  # That the true noise is no more than is taken (Browne 1995).
FARTHEST = 4  # Times the days that were replayed.


@dataclass(frozen=True, kw_only=True)
class _Noise:
    """Of the logarithm of a lift, on average over the draws."""

    std_error: float
    half_width: float
    detectable: float
    df: float


class Replay:
    """One effect on one outcome."""

    def __init__(self, level: Level, sharing: int) -> None:
        self.level = level
        self.sharing = sharing  # The results among which the error is divided.
        self.by_day: dict[int, _Noise] = {}  # Of the days that gave an interval.

    @property
    def days(self) -> int:
        return max(self.by_day)

    @cached_property
    def _parts(self) -> Floats:
        """Fit variance = lasting + fresh / days to the later days. No length removes the first."""
        later = [(day, it.std_error**2) for day, it in self.by_day.items() if 2 * day >= self.days]
        days, variances = np.array(later).T
        terms = np.column_stack([np.ones(len(days)), 1 / days])
        return np.asarray(optimize.nnls(terms / variances[:, None], np.ones(len(days)))[0])

    def _fitted(self, days: int) -> float:
        return float(self._parts @ (1, 1 / days))

    def forecasts(self) -> list[DayForecast]:
        return [self._at(days) for days in range(1, FARTHEST * self.days + 1)]

    def _at(self, days: int) -> DayForecast:
        replayed = min(days, self.days)
        noise = self.by_day.get(replayed)
        lifts: list[float | None] = [None, None]
        if noise is not None:
            unlucky = noise.df / special.chdtri(noise.df, ASSURANCE)
            factor = np.sqrt(unlucky * self._fitted(days) / self._fitted(replayed))
            once = -float(special.ndtri(self.level.tail / self.sharing))
            for place, critical in enumerate((once, self._last_critical(days))):
                stretch = boundaries.stretch(critical, self.level.tail, noise.df)
                size = noise.detectable + (stretch - 1) * noise.half_width
                with np.errstate(over="ignore"):
                    lifts[place] = float(np.expm1(factor * size))
        return DayForecast(
            days=days,
            detectable=lifts[0],
            detectable_with_looks=lifts[1],
            extrapolated=days > replayed,
        )

    def _last_critical(self, planned: int) -> float:
        """Only the last look is counted on. An earlier one can but add to the power."""
        boundary = None
        for day in range(1, planned + 1):
            spent = self.level.tail / self.sharing * boundaries.share_spent(day, planned)
            correlation = np.sqrt(self._fitted(day) / self._fitted(max(day - 1, 1)))
            boundary = boundaries.next_boundary(boundary, correlation, spent)
        assert boundary is not None
        return boundary.critical


def _noise(procedure: Procedure, inquiry: Inquiry) -> _Noise:
    observed = inquiry.observed
    if inquiry.is_index:
        raise IdentificationError("An index has no mean of which to take a lift. Use its parts.")
    try:
        procedure = procedure.for_forecast().as_reported(ratio=observed.is_ratio, relative=True)
    except IdentificationError:
        raise IdentificationError(
            "The days are forecast for a lift, which its method cannot give. Plan without bounds "
            "in the outcome's units."
        ) from None
    experiment = procedure.experiment
    count = int(np.clip(CELLS // experiment.population.size, FEWEST_DRAWS, MOST_DRAWS))
    draws = experiment.draw(simulated(streams.TYPICAL_DRAW.rng(), count))
    values = np.nan_to_num(observed.values)[:, None, None, :].repeat(count, axis=1)
    inference = procedure.infer(procedure.estimator.weigh(draws), *values)
    usable = np.isfinite(inference.detectable) & (inference.std_error > 0)
    if usable.mean() < FEWEST_USABLE:
        raise IdentificationError(
            "In the log's past it has too few events, or no positive mean, for a lift to be taken."
        )
    std_error, half_width, detectable = (
        float(np.sqrt(np.mean(each[usable] ** 2)))
        for each in (inference.std_error, inference.half_width, inference.detectable)
    )
    df = tail_df(procedure, float(np.median(inference.df[usable])))
    return _Noise(std_error=std_error, half_width=half_width, detectable=detectable, df=df)


class Replays:
    """All the comparisons on one outcome."""

    def __init__(self, sharing: int) -> None:
        self._sharing = sharing
        self._day = 0
        self._by_name: dict[str, Replay] = {}
        self.refusals: dict[str, IdentificationError] = {}  # On the latest day.

    @property
    def current(self) -> dict[str, Replay]:
        return {name: each for name, each in self._by_name.items() if each.days == self._day}

    def add_day(self, inquiry: Inquiry | None) -> None:
        self._day += 1
        if inquiry is None:
            return
        noises, self.refusals = each_comparison(inquiry, lambda it: _noise(it.procedure, inquiry))
        for name, noise in noises.items():
            replay = Replay(inquiry.trial.level, self._sharing)
            self._by_name.setdefault(name, replay).by_day[self._day] = noise


def days_needed(lifts: list[float | None], wanted: float) -> int | None:
    """Give the days from which on a lift can be detected, since a dip before that may be luck.

    A fall counts as the rise that undoes it.
    """
    size = abs(np.log1p(wanted))
    too_few = [day for day, lift in enumerate(lifts, 1) if not lift or np.log1p(lift) > size]
    days = max(too_few, default=0) + 1
    return days if days <= len(lifts) else None


def as_lift(size: float | None, scale: Scale) -> float | None:
    """Give None on a scale where that would take the outcome's mean, which grows with the days."""
    ratio = RATIO_SCALES.get(scale)
    if size is None or ratio is None or ratio.of_odds:
        return None
    return ratio.sign * (size - ratio.no_effect)
