"""Checks of the arguments that several verbs take."""

from numbers import Integral

from planner.errors import InputError


def require_seed(seed: object) -> None:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
