"""Exposure mappings by name: the built-in ones, and users' own."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from planner.arrays import Bools, Ints
from planner.errors import InputError
from planner.exposures import counts
from planner.exposures.mapping import Exposure, Mapping
from planner.exposures.nearest import NearestNeighbors
from planner.exposures.within_between import WithinBetween

ENTRY_POINTS = "planner.mappings"

BUILT_IN: dict[str, type[Mapping]] = {
    "any_neighbor": counts.AnyNeighbor,
    "count_threshold": counts.CountThreshold,
    "share_threshold": counts.ShareThreshold,
    "full": counts.FullExposure,
    "exact_share": counts.ExactShare,
    "nearest": NearestNeighbors,
    "within_between": WithinBetween,
}
_registered: dict[str, tuple[type[Mapping], str]] = {}


def register_mapping(
    name: str,
    function: Callable[[Bools, Any], dict[str, Ints]],
    *,
    levels: dict[str, int],
    version: str = "1",
) -> None:
    """Make an exposure mapping of your own available to studies under a name.

    `function(treated, ties)` gets a boolean array of draws x treatment units and the sparse matrix
    of ties. It returns, for each component named in `levels`, an array of draws x units with values
    from 0 to `levels[component] - 1`. A unit's exposure may depend only on itself and its
    neighbors. A plan records `version`: change it when the function's meaning changes.
    """
    if name in BUILT_IN:
        raise InputError(f"{name!r} is a built-in mapping. Register yours under another name.")

    class Registered(Mapping):
        @property
        def components(self) -> dict[str, int]:
            return dict(levels)

        def exposure(self, treated: Bools) -> Exposure:
            returned = function(treated, self.population.network.ties)
            shape = (len(treated), self.population.size)
            for component, count in levels.items():
                values = np.asarray(returned.get(component, ()))
                if values.shape != shape or not np.isin(values, range(count)).all():
                    raise InputError(
                        f"The mapping {name!r} must return {component!r} as an array of draws x "
                        f"units, here {shape}, with whole values from 0 to {count - 1}."
                    )
            return {component: np.asarray(returned[component], np.int32) for component in levels}

    _registered[name] = (Registered, str(version))


def find_mapping(name: str) -> type[Mapping]:
    return BUILT_IN.get(name) or _users(name)[0]


def mapping_version(name: str) -> str | None:
    """Give the version of a user's mapping, or None for a built-in one."""
    return None if name in BUILT_IN else _users(name)[1]


def _users(name: str) -> tuple[type[Mapping], str]:
    if name not in _registered:
        for point in entry_points(group=ENTRY_POINTS, name=name):
            point.load()()
    if name not in _registered:
        raise InputError(
            f"The exposure mapping {name!r} is not registered. The built-in ones are "
            f"{', '.join(BUILT_IN)}. For your own, call planner.register_mapping first, or install "
            f"the package that lists it under the entry points {ENTRY_POINTS!r}."
        )
    return _registered[name]
