"""A forecast on a scale other than the outcome's: a ratio of means, or an effect on compliers.

On these scales the standard error moves with the size of the effect. So power is found from the
effect in standard errors at each size, and the difference's power at as many of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from planner.arrays import Bools, Floats
from planner.effects.scales import RATIO_SCALES
from planner.records.scales import Scale

CURVE_POINTS = 600  # Between them the signal is taken as linear, which is right to four digits.


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStages:
    """Of the simulated trials, as draws x scenarios."""

    expected: Floats
    variance: Floats  # Zero if it has no sampling error.
    unbounded: Bools


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulations:
    """Draws x scenarios, on the scale that is reported."""

    error: Floats
    expected_error: Floats  # With the noise integrated out.
    expected_square: Floats
    std_error: Floats
    width: Floats
    covers: Bools
    rejects: Bools
    # Draws x scenarios x sizes, on the working scale, if the effect had each of those sizes.
    miss_by_size: Floats
    noise_by_size: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Rescaled:
    """Arrays are by scenario."""

    scale: Scale
    truth: Floats  # As reported.
    way: Floats  # 1 or -1: the side of no effect on which sizes are sought.
    sizes: Floats  # Scenarios x sizes: distances from no effect on the working scale, from zero up.
    simulations: Simulations
    first_stages: FirstStages | None = None

    @classmethod
    def joined(cls, parts: Sequence["Rescaled"]) -> "Rescaled":
        whole = replace(
            parts[0], simulations=Simulations(**_joined([p.simulations for p in parts]))
        )
        stages = [part.first_stages for part in parts if part.first_stages is not None]
        return replace(whole, first_stages=FirstStages(**_joined(stages))) if stages else whole

    def _signals(self, usable: Bools) -> tuple[Floats, Floats]:
        """Give many sizes and each in standard errors, as far as that grows: scenarios x points."""
        simulations = self.simulations
        variances = simulations.noise_by_size[usable].mean(axis=0)
        variances += simulations.miss_by_size[usable].var(axis=0)
        sizes = self.sizes[:, -1:] * np.linspace(0, 1, CURVE_POINTS) ** 2
        rows = zip(sizes, self.sizes, np.log(variances), strict=True)
        sd = np.exp(np.array([np.interp(*row) for row in rows]) / 2)
        return sizes, np.maximum.accumulate(sizes / sd, axis=1)

    def in_std_errors(self, value: Floats | float, usable: Bools) -> Floats:
        """Give the distance of a reported value from no effect, in its own standard errors."""
        working = RATIO_SCALES[self.scale].working(value) if self.scale in RATIO_SCALES else value
        rows = zip(np.abs(working * self.way), *self._signals(usable), strict=True)
        return np.array([np.interp(*row) for row in rows])

    def value_at(self, std_errors: Floats, usable: Bools) -> Floats:
        """Undo `in_std_errors`; NaN if no size is that many standard errors from no effect."""
        sizes, signals = self._signals(usable)
        rows = zip(std_errors, signals, sizes, strict=True)
        working = np.array([np.interp(*row, right=np.nan) for row in rows])
        if self.scale not in RATIO_SCALES:
            return working
        return RATIO_SCALES[self.scale].reported(self.way * working)[0]


def _joined(parts: Sequence[Simulations] | Sequence[FirstStages]) -> dict[str, Any]:
    names = [field.name for field in fields(parts[0])]
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
