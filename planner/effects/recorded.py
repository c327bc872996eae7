"""A dose that a column records, where the draw and the ties cannot give it."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats
from planner.designs.law import Law
from planner.effects.interference import Mean
from planner.records.decay import Dose

ASSUMES = (
    "outcomes are a straight line in the recorded dose, and within strata nothing else that moves "
    "them goes with it; the draw does not show that column to be random"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedPoint(Mean):
    """A regression's height at one value of the column."""

    recorded: "Recorded"
    kind: Dose  # What the column is said to be.
    dose: float


@dataclass(frozen=True, eq=False)
class Recorded:
    column: str
    values: Floats  # By unit; NaN where it has a gap.

    def means(self, design: Law, kind: Dose) -> list[Mean]:
        known = np.where(np.isnan(self.values), np.nan, 1)
        return [
            RecordedPoint(
                sign,
                f"{self.column} at {dose}",
                design,
                share=known,
                recorded=self,
                kind=kind,
                dose=dose,
            )
            for sign, dose in ((1, 1), (-1, 0))
        ]

    @property
    def meaning(self) -> str:
        return (
            f"the slope in the recorded dose {self.column}, at the same own treatment and stratum"
        )
