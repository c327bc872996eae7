"""Designs that production can apply to one user at a time: a coin for each cluster and each unit.

The official draw of such a design is already a rule on hashes. This module states that rule in
whole numbers, and extends the design to users who were not listed. Each of those is a cluster of
their own, with the chances that the listed clusters have.
"""

from dataclasses import dataclass, replace

import numpy as np

from planner.arrays import Bools, Floats, Ints
from planner.designs.additions import merged
from planner.designs.law import Law
from planner.designs.lottery import pick
from planner.designs.several.design import SeveralTreatments
from planner.designs.staggered import Staggered
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.first_stage import CompleteArms, FirstStage, IndependentArms

NEW = "new:"  # Before a new user's id, it labels their cluster. No plan's label may begin so.
NUMBERS = 2**52  # How many values a hash can take: 13 hexadecimal digits.


@dataclass(frozen=True)
class Thresholds:
    """A number that is read as a whole one passes these exactly when its fraction passes."""

    arms: tuple[int, ...]  # A cluster goes to the first arm whose entry exceeds its number.
    treatments: tuple[tuple[int, ...], ...]  # By arm. A unit gets the first that exceeds its own.

    @classmethod
    def of(cls, design: Law) -> "Thresholds":
        arms = _in_one_period(design)
        assert is_hashed(design)
        chances = arm_chances(design)
        ends = [_first_beyond(arm, chances) for arm in range(len(chances))]
        shares = np.cumsum(arms.rates_by_condition[0, :, 1:], axis=1)
        # A product with a power of two is exact.
        below = np.minimum(np.ceil(shares * NUMBERS), NUMBERS).astype(np.int64)
        return cls(tuple(ends), tuple(map(tuple, below.tolist())))


def _first_beyond(arm: int, chances: Floats) -> int:
    """Ask the draw's own rule, since its arithmetic rounds."""
    low, high = 0, NUMBERS
    while low < high:
        middle = (low + high) // 2
        if pick(np.array(middle / NUMBERS), chances) > arm:
            high = middle
        else:
            low = middle + 1
    return low


def can_be_hashed(design: Law) -> bool:
    return design.regions is None and isinstance(design, TwoStage | SeveralTreatments | Staggered)


def is_hashed(design: Law) -> bool:
    if not can_be_hashed(design):
        return False
    arms = _in_one_period(design)
    return arms.coupling == "independent" and not arms.fixed_counts


def arm_chances(design: Law) -> Floats:
    """Give the chances of a cluster that takes part: to the last digit, if all have the same."""
    arms = _in_one_period(design)
    chances = arms.chances[arms.sizes > 0]
    shares: Floats = chances[0] if np.allclose(chances, chances[0]) else chances.mean(axis=0)
    return shares


def by_coins(design: Law) -> Law:
    """Return the design with the same clusters and arms, drawn as a hash would."""
    arms = _in_one_period(design)
    first = IndependentArms(np.zeros(arms.clusters, np.int64), _chances_by_cluster(design))
    return _like(design, arms.cluster, arms.eligible, first)


def in_fixed_numbers(design: Law) -> Law:
    """Return the design with the same clusters and arms, drawn with set counts at both stages."""
    arms = _in_one_period(design)
    first: FirstStage = arms.first
    if design.clustered:
        idle = (arms.sizes == 0).astype(np.int64)
        by_arm = [np.bincount(idle, arm) for arm in _chances_by_cluster(design).T]
        first = CompleteArms(idle, np.column_stack(by_arm))
    return _like(design, arms.cluster, arms.eligible, first, complete=True)


def with_new_users(design: Law, is_new: Bools) -> Law:
    """`is_new` goes by all users. Their clusters come after the others, in a stratum of their own.

    Where no arm is drawn, clusters are only strata, and the new users share one.
    """
    arms = _in_one_period(design)
    added = _own_clusters(design, int(is_new.sum()))
    clusters = int(added.max()) + 1
    first = IndependentArms(
        np.append(arms.stratum, np.full(clusters, arms.stratum.max() + 1)),
        np.vstack([arms.chances, np.tile(arm_chances(design), (clusters, 1))]),
    )
    cluster = merged(is_new, arms.cluster, arms.clusters + added)
    return _like(design, cluster, merged(is_new, arms.eligible, 1), first)


def of_new_users(design: Law, count: int) -> Law:
    """Return the law of so many new users alone."""
    cluster = _own_clusters(design, count)
    first = IndependentArms.alike(np.zeros(cluster.max() + 1, np.int64), arm_chances(design))
    return _like(design, cluster, np.ones(count, bool), first)


def labels_of_new(design: Law, ids: list[str]) -> list[str]:
    """Label the clusters that new users add."""
    return [NEW + each for each in ids] if design.clustered else [NEW]


def _own_clusters(design: Law, count: int) -> Ints:
    return np.arange(count) if design.clustered else np.zeros(count, np.int64)


def _chances_by_cluster(design: Law) -> Floats:
    """Clusters with no one to treat are held in the first arm."""
    chances = arm_chances(design)
    taking_part = _in_one_period(design).sizes[:, None] > 0
    return np.where(taking_part, chances, np.eye(len(chances))[0])


def _in_one_period(design: Law) -> TwoStage | SeveralTreatments:
    law = design.base if isinstance(design, Staggered) else design
    assert isinstance(law, TwoStage | SeveralTreatments)
    return law


def _like(
    design: Law, cluster: Ints, eligible: Bools, first: FirstStage, *, complete: bool = False
) -> Law:
    """Give other units and another draw the design's arms."""
    arms = _in_one_period(design)
    if design.treatments:
        return SeveralTreatments.declare(
            cluster, eligible, design.treatments, arms.mixes, first, complete=complete
        )
    law = TwoStage.declare(cluster, eligible, arms.saturations, first, complete=complete)
    return replace(design, base=law) if isinstance(design, Staggered) else law
