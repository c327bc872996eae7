"""Yu et al.'s weights, from the chances that a unit and each of its neighbors are treated.

Let p be a unit's chance of treatment, q a neighbor's, and j the chance of both. A treated unit has
the weight 1 / p. An untreated one has the weight under which that neighbor's effect counts once, or
not at all. One weight must serve for all the unit's neighbors.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from planner.arrays import Bools, Floats, Ints, divide, first_of_each, indicator, renumber
from planner.designs.assignments import TREATED
from planner.designs.experiment import Experiment
from planner.errors import IdentificationError
from planner.population.network import Sets

ROUNDING = 1e-9  # Chances and weights that differ by no more are the same.


def own_chances(experiment: Experiment) -> Floats:
    """Give each unit's chance of treatment; for one that has none, the others' average."""
    chances = experiment.design.treatment_probabilities()
    if not chances.any():
        raise IdentificationError("No one is treated. Give a saturation above 0.")
    average = chances[chances > 0].mean()
    if experiment.population.network.bipartite:
        return np.full(experiment.population.size, average)
    return np.where(chances > 0, chances, average)


class UntreatedWeights(NamedTuple):
    weights: Floats  # By unit.
    unbiased: Bools  # Whether the unit's weight serves for all its neighbors.


class TiedChances:
    """Slots are alike if they share a cluster and a chance, so pairs go by class and not by tie."""

    def __init__(self, experiment: Experiment) -> None:
        self._design = design = experiment.design
        self._network = network = experiment.population.network
        self._filled = own_chances(experiment)
        self._of_slots = design.treatment_probabilities()
        cluster = np.arange(design.slots) if design.arms is None else design.arms.cluster
        by_chance = renumber(np.where(design.eligible, self._of_slots, -1))
        self._class = renumber(cluster * design.slots + by_chance)
        self.own: Floats = np.zeros(network.size) if network.bipartite else self._of_slots

    @cached_property
    def _kind(self) -> Ints:
        """By unit. Those of one class with one neighborhood, as in a group, share their weights."""
        own_class = 0 if self._network.bipartite else self._class
        return renumber(self._network.neighborhoods.row * self._design.slots + own_class)

    @cached_property
    def _ties(self) -> tuple[Ints, Ints]:
        """Pair one unit of each kind with each class that holds an eligible neighbor of it."""
        units = first_of_each(self._kind)
        sets = self._network.neighborhoods
        to_classes = (indicator(self._class) * self._design.eligible).T.tocsr()
        counts = (sets.members @ to_classes)[sets.row[units]]
        if not self._network.bipartite:
            counts = counts - to_classes[units]
        kinds, classes = counts.nonzero()
        return units[kinds], classes

    def _both_treated(self, first: Ints, second: Ints) -> Floats:
        """Give the chance for a slot of each of two classes. A class of one slot has no other."""
        slots = self._design.slots
        earliest = first_of_each(self._class)
        latest = slots - 1 - first_of_each(self._class[::-1])
        pairs, row = np.unique(earliest[first] * slots + latest[second], return_inverse=True)
        rows = np.tile(np.arange(len(pairs)), 2)
        members = sparse.csr_array(
            (np.ones(len(rows), bool), (rows, np.concatenate(np.divmod(pairs, slots)))),
            (len(pairs), slots),
        )
        return np.exp(self._design.on(Sets(members.astype(float), row)).log_uniform(TREATED))

    @cached_property
    def _chances(self) -> tuple[Floats, Floats, Floats]:
        """By tie: p, q and j."""
        units, classes = self._ties
        own = self.own[units]
        neighbor = self._of_slots[first_of_each(self._class)][classes]
        both: Floats = np.zeros(len(units))
        if own.any():
            both = self._both_treated(self._class[units], classes) * (own > 0)
        return own, neighbor, both

    def for_total(self) -> UntreatedWeights:
        """Theorem 2: every neighbor's effect counts once. With equal chances it is corollary 3."""
        if np.ptp(self._of_slots[self._design.eligible]) <= ROUNDING:
            return UntreatedWeights(1 / self._filled, np.ones(self._network.size, bool))
        own, neighbor, both = self._chances
        by_tie = divide(1 - divide(both, own), _unless_zero(neighbor - both), np.nan)
        same = (np.abs(own - neighbor) <= ROUNDING) & (own > 0)
        return self._one_for_all(np.where(same, divide(1.0, own), by_tie), 1 / self._filled)

    def for_direct(self) -> UntreatedWeights:
        """Theorem 6: no neighbor's effect counts. Theorem 8 is the difference of the two."""
        # A unit with no known neighbor is weighted as if it had one in its own cluster.
        with_peer = self._both_treated(self._class, self._class)
        alone = -divide(with_peer, self.own * _unless_zero(self.own - with_peer))
        own, neighbor, both = self._chances
        by_tie = -divide(divide(both, own), _unless_zero(neighbor - both), np.nan)
        return self._one_for_all(np.where(both > 0, by_tie, 0), alone)

    @property
    def largest_gap(self) -> Floats:
        """By unit: how far from corollary 3's chance is that of the unit itself or a neighbor."""
        units, classes = self._ties
        neighbor = self._of_slots[first_of_each(self._class)][classes]
        gaps = np.zeros(self._kind.max() + 1)
        np.maximum.at(gaps, self._kind[units], np.abs(neighbor - self._filled[units]))
        return np.where(self._never_treated, self._filled, gaps[self._kind])

    @property
    def _never_treated(self) -> Bools:
        """The units whose own treatment has an effect that no draw shows."""
        if self._network.bipartite:
            return np.zeros(self._network.size, bool)
        return self._design.eligible & np.equal(self.own, 0)

    def _one_for_all(self, by_tie: Floats, otherwise: Floats) -> UntreatedWeights:
        """Give a unit the weight that all its ties ask for. NaN marks a tie that none can serve."""
        kind = self._kind[self._ties[0]]
        weights = otherwise[first_of_each(self._kind)]
        weights[kind] = by_tie
        unmet = ~np.isclose(by_tie, weights[kind], rtol=ROUNDING, atol=ROUNDING)
        agreed = (np.bincount(kind, unmet, len(weights)) == 0)[self._kind]
        return UntreatedWeights(
            np.where(agreed, weights[self._kind], otherwise), agreed & ~self._never_treated
        )


def _unless_zero(chances: Floats) -> Floats:
    return np.where(chances > ROUNDING, chances, 0)
