"""How hard to search, and from which seed."""

from dataclasses import dataclass, field

import numpy as np

from planner.forecast.methods import QUICK_DRAWS, draws_for
from planner.forecast.prediction import VERY_LARGE
from planner.memo import Memo
from planner.population.population import Population

FULL_SWEEPS_UP_TO = 60_000  # Ends of ties. Beyond this, sweeps x ties is held constant.
FEWEST_SWEEPS = 3  # One to melt, one to cool and one to set.
# Draws x units, of a quick forecast. Noise is integrated exactly, and with thousands of clusters it
# is most of the error, so a few draws give an RMSE to some percent.
MOST_QUICK_CELLS = 8_000_000
FEWEST_QUICK_DRAWS = 6
FOR_A_SPREAD = 2  # Draws. With one, nothing could be said of the simulation's own error.


@dataclass(frozen=True)
class Effort:
    """Bounds on work, as counts, so that results do not depend on the machine's speed."""

    rungs: int  # Cluster counts tried.
    restarts: int
    cycles: int
    sweeps: int  # At most; a large network gets fewer.
    steps: int  # Of each kind, in the local search over arms.
    finalists: int
    draws: int  # Of the final forecast, at most.
    nodes: int  # Of branch and bound.

    def sweeps_on(self, ties: int) -> int:
        affordable = self.sweeps * FULL_SWEEPS_UP_TO // max(ties, 1)
        return int(np.clip(affordable, FEWEST_SWEEPS, self.sweeps))

    def draws_on(self, units: int, share: float = 1.0) -> int:
        draws = draws_for(units, self.draws, share)
        if self.restarts or units <= VERY_LARGE:
            return draws
        whole = max(MOST_QUICK_CELLS // units, FEWEST_QUICK_DRAWS)
        return min(draws, max(int(share * whole), FOR_A_SPREAD))

    def is_lean_on(self, population: Population) -> bool:
        """Say whether to forecast each candidate once, and only those that could differ clearly.

        Every round of a quick search on so many units would have only a handful of draws.
        """
        return not self.restarts and population.in_a_period.size > VERY_LARGE


EFFORTS = {
    "quick": Effort(
        rungs=2, restarts=0, cycles=1, sweeps=50, steps=3, finalists=3, draws=QUICK_DRAWS, nodes=0
    ),
    "normal": Effort(
        rungs=4, restarts=1, cycles=3, sweeps=150, steps=5, finalists=8, draws=1200, nodes=50
    ),
    "thorough": Effort(
        rungs=6, restarts=3, cycles=5, sweeps=500, steps=10, finalists=16, draws=4000, nodes=2000
    ),
}


@dataclass(frozen=True, eq=False)
class Search:
    """One search for a plan. Every random stream in it follows from the seed."""

    effort: Effort
    seed: int
    memo: Memo = field(default_factory=Memo)  # For what one proposer finds and another needs.
