"""P-values adjusted for the number of tests, within families."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from planner.arrays import Floats
from planner.estimation.joint import holm


class Adjusted(NamedTuple):
    holm: float
    false_discovery: float


def false_discovery(p_values: Floats) -> Floats:
    """Give the least false-discovery rate at which each test rejects (Benjamini and Hochberg)."""
    count = int((~np.isnan(p_values)).sum())
    largest_first = np.argsort(p_values, kind="stable")[:count][::-1]
    adjusted = np.full(len(p_values), np.nan)
    scaled = p_values[largest_first] * count / np.arange(count, 0, -1)
    adjusted[largest_first] = np.minimum.accumulate(scaled)
    return adjusted


def adjust_within(p_values: Sequence[float], families: Sequence[Hashable]) -> list[Adjusted]:
    """Adjust each p-value among those of its family."""
    members = defaultdict(list)
    for place, family in enumerate(families):
        members[family].append(place)
    raw = np.array(p_values, float)
    adjusted = np.empty((len(raw), 2))
    for places in members.values():
        adjusted[places] = np.column_stack([holm(raw[places]), false_discovery(raw[places])])
    return [Adjusted(*row) for row in adjusted.tolist()]
