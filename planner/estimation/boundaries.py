"""Critical values at which every look's interval holds at once. See docs/methods.md.

The looks at one draw share their units, so their estimates need not have the independent
increments that the usual boundaries assume. Each look spends a part of the error on crossing where
the last one did not, which bounds the whole under any correlation.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from planner.arrays import Floats
from planner.estimation.power import NORMAL_DF

# Spending by the square of the time saves most for the end, and is strict while events are few.
SPENDING_POWER = 2
KEPT_FOR_OVERRUN = 0.1  # Of the error, so that a test can run past its end for as long as it likes.
MOST_CORRELATION = 0.999  # It is an estimate, and at 1 a look would be free.


class Boundary(NamedTuple):
    critical: float  # Of a normal statistic.
    spent: float  # Of one tail's error, by this look and those before.


def share_spent(look: int, planned: int) -> float:
    if look <= planned:
        return (1 - KEPT_FOR_OVERRUN) * (look / planned) ** SPENDING_POWER
    return 1 - KEPT_FOR_OVERRUN * planned / look


def next_boundary(last: Boundary | None, correlation: float, spent: float) -> Boundary:
    """`correlation` is of this look's statistic with the last one's; zero if it is unknown."""
    lowest = -float(special.ndtri(spent))
    if last is None:
        return Boundary(lowest, spent)
    to_spend = spent - last.spent
    correlation = float(np.clip(correlation, -MOST_CORRELATION, MOST_CORRELATION))

    def overspent(critical: float) -> float:
        return _newly_above(critical, last.critical, correlation) - to_spend

    highest = -float(special.ndtri(to_spend))
    if overspent(highest) >= 0:  # By rounding, where the last look rules out nothing.
        return Boundary(highest, spent)
    return Boundary(optimize.brentq(overspent, lowest / 2, highest, xtol=1e-9), spent)


def _newly_above(critical: float, last: float, correlation: float) -> float:
    """Give P(Z > critical and Z' <= last) for standard normals, by Owen's T. Both are positive."""
    spread = np.sqrt(1 - correlation**2)
    return float(
        (special.ndtr(-critical) - special.ndtr(-last)) / 2
        + special.owens_t(critical, (last - correlation * critical) / (critical * spread))
        + special.owens_t(last, (critical - correlation * last) / (last * spread))
    )


def stretch(critical: float, tail: float, df: Floats | float) -> Floats:
    """Say how much wider an interval gets with this critical value's tail in place of `tail`."""
    df = np.minimum(df, NORMAL_DF)
    return np.asarray(special.stdtrit(df, special.ndtr(-critical)) / special.stdtrit(df, tail))
