"""The exact value of the effect that a meaning describes.

At a saturation, every cluster treats that share of those who can be treated, by the plan's second
stage. A unit's outcome under "treated" or "untreated" is its mean given its own treatment.
"""

from dataclasses import dataclass
from functools import cache
from math import comb, floor

import numpy as np
import pandas as pd

from tests.referee.words import MeaningError, parse


@dataclass(frozen=True)
class Layout:
    """What the plan and its schedule say of the units that can be assigned."""

    cluster: np.ndarray
    enrolled: np.ndarray
    saturations: tuple
    second_stage: str


def read_layout(case, design, schedule):
    """Read the layout from one schedule, and check that it follows the law that is assumed here."""
    if case.place.lists_buyers(schedule):
        sellers = len(case.place.assigned_ids)
        return Layout(np.arange(sellers), np.ones(sellers, bool), (0, 1), "complete")
    rows = schedule.set_index("id").loc[case.place.assigned_ids]
    cluster = pd.factorize(rows["cluster"])[0]
    has_a_chance = np.bincount(cluster, rows["probability"]) > 0
    enrolled = (has_a_chance | (np.bincount(cluster, case.eligible) == 0))[cluster]
    expected = rows["saturation"].fillna(0).to_numpy() * (case.eligible & enrolled)
    if not np.allclose(rows["probability_in_arm"], expected):
        raise MeaningError("a saturation is not each eligible unit's chance of treatment")
    excess = np.bincount(cluster, rows["treated"] - expected)
    if design["second_stage"] == "complete" and np.abs(excess).max() >= 1:
        raise MeaningError("a cluster's treated count is not its saturation's, rounded")
    return Layout(cluster, enrolled, tuple(design["saturations"]), design["second_stage"])


@cache
def chances_in_cluster(size, saturation, second_stage, neighbors, is_member):
    """Give the chance of each own treatment (rows) and count among the cluster's `neighbors`."""
    if second_stage == "bernoulli":
        totals = {
            total: comb(size, total) * saturation**total * (1 - saturation) ** (size - total)
            for total in range(size + 1)
        }
    else:
        low = floor(size * saturation + 1e-9)
        up = max(size * saturation - low, 0)
        totals = {low: 1 - up, low + 1: up} if up > 1e-9 else {low: 1}
    chances, others = np.zeros((2, neighbors + 1)), size - neighbors - is_member
    for total, chance in totals.items():
        for own in range(1 + is_member):
            for count in range(min(neighbors, total - own) + 1):
                ways = comb(neighbors, count) * comb(others, total - own - count)
                chances[own, count] += chance * (ways / comb(size, total))
    return chances


def exposure_chances(place, layout, treatable, saturation):
    """Give the chance of each own treatment, for each unit and count of treated neighbors."""
    sizes = np.bincount(layout.cluster, treatable).astype(int)
    chances = np.zeros((2, len(place.units), place.degree.max() + 1))
    for unit, tied in enumerate(np.split(place.ties.indices, place.ties.indptr[1:-1])):
        touched = np.bincount(layout.cluster[tied[treatable[tied]]], minlength=len(sizes))
        home = layout.cluster[unit] if not place.bipartite and treatable[unit] else None
        joint = np.array([[1.0], [0.0]])
        law = (saturation, layout.second_stage)
        if home is not None:
            joint = chances_in_cluster(int(sizes[home]), *law, int(touched[home]), True)
            touched[home] = 0
        for other in np.flatnonzero(touched):
            counts = chances_in_cluster(int(sizes[other]), *law, int(touched[other]), False)[0]
            joint = np.array([np.convolve(row, counts) for row in joint])
        chances[:, unit, : joint.shape[1]] = joint
    return chances


def members(who, case, layout, size):
    chosen = np.ones(size, bool)
    if who.eligible:
        chosen &= case.eligible
    if who.enrolled:
        chosen &= layout.enrolled
    for column, value in who.conditions:
        if column not in case.units:
            raise MeaningError(f"the units have no column {column!r}")
        chosen &= (case.units[column].astype(str) == value).to_numpy()
    return chosen


def unit_weights(meaning, case, layout):
    if case.place.bipartite and (meaning.among.enrolled or meaning.equal != "unit"):
        raise MeaningError("the referee does not know a buyer's cluster")
    weights = members(meaning.among, case, layout, len(case.units)).astype(float)
    if meaning.equal != "unit":
        labels = layout.cluster if meaning.equal == "cluster" else case.place.community
        weights /= np.maximum(np.bincount(labels, weights), 1)[labels]
    return weights / weights.sum()


def condition_mean(condition, case, layout, treatable, weights):
    # The words round a saturation, which the plan gives in full.
    nearest = min(layout.saturations, key=lambda each: abs(each - condition.saturation))
    saturation = nearest if abs(nearest - condition.saturation) < 0.005 else condition.saturation
    counted = weights > 0
    chances = exposure_chances(case.place, layout, treatable, saturation)[:, counted]
    if condition.own is not None:
        chances[1 - condition.own] = 0
    total = chances.sum(axis=(0, 2))
    if (total == 0).any():
        raise MeaningError(f"{(total == 0).sum()} units are never in the condition {condition}")
    numerator, *denominator = (
        weights[counted] @ ((chances * table[:, counted]).sum(axis=(0, 2)) / total)
        for table in case.outcomes.tables.values()
    )
    return numerator / denominator[0] if denominator else numerator


def check_the_question(meaning, asked):
    """Words that are true of the number must also answer what the study asked."""
    if "subgroup" in asked and (asked["subgroup"], "1") not in meaning.among.conditions:
        raise MeaningError(f"the words leave out the subgroup {asked['subgroup']!r}")
    if (asked.get("average") == "clusters") != (meaning.equal != "unit"):
        raise MeaningError("the words do not give the average that the study asked for")
    if "saturation" in asked and {c.saturation for c in meaning.first} != {asked["saturation"]}:
        raise MeaningError("the words do not give the saturation that the study asked for")


def true_effect(words, asked, case, layout):
    """Give the effect that `words` describe. `asked` is the study's table for it."""
    meaning = parse(words)
    check_the_question(meaning, asked)
    treatable = members(meaning.treated, case, layout, len(layout.cluster))
    weights = unit_weights(meaning, case, layout)
    first, second = (
        float(np.mean([condition_mean(each, case, layout, treatable, weights) for each in side]))
        for side in (meaning.first, meaning.second)
    )
    is_lift = asked.get("scale") == "relative"
    return first / second - 1 if is_lift else first - second
