"""Checks of the arguments that several verbs take."""

import numpy as np

from planner.errors import InputError


def require_seed(seed: object) -> None:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
