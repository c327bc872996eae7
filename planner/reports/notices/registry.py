"""The function that words each code."""

from collections.abc import Callable
from typing import TypeVar

Wording = TypeVar("Wording", bound=Callable[..., str])

WORDINGS: dict[str, Callable[..., str]] = {}


def words(function: Wording) -> Wording:
    """Register a function as the wording of the notices whose code is its name."""
    if function.__name__ in WORDINGS:
        raise ValueError(f"The notice {function.__name__!r} is worded twice.")
    WORDINGS[function.__name__] = function
    return function
