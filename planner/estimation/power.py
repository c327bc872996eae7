"""The critical value of a test, and the effect that it can detect."""

import numpy as np
from scipy import special

from planner.arrays import Floats
from planner.records.level import USUAL, Level

NORMAL_DF = 1e9  # Stands for infinity, which the noncentral t does not take.


def critical_value(df: Floats | float, level: Level) -> Floats:
    """Give how far a t interval reaches, in standard errors."""
    return np.asarray(special.stdtrit(df, 1 - level.tail))


def normal_reach(level: Level) -> float:
    return float(special.ndtri(1 - level.tail))


def noncentrality(df: Floats | float, level: Level = USUAL) -> Floats:
    """Give the effect, in standard errors, that a t test finds with the level's power.

    A two-sided test's rejections on the wrong side are left out: at 5% and 80% they add less than
    a millionth.
    """
    # Each takes a search, and the draws of a balanced design differ only by rounding error.
    distinct, place = np.unique(np.round(np.minimum(df, NORMAL_DF), 10), return_inverse=True)
    effects: Floats = special.nctdtrinc(distinct, 1 - level.power, critical_value(distinct, level))
    return effects[place.reshape(np.shape(df))]


def detectable(std_error: Floats, half_width: Floats, df: Floats, level: Level = USUAL) -> Floats:
    """Give the effect that a test finds with the level's power, whatever widened its interval."""
    beyond_the_interval = noncentrality(df, level) - critical_value(df, level)
    return half_width + beyond_the_interval * std_error
