"""The weak dependence that complete randomization puts between all units of a stratum."""

from functools import cached_property

import numpy as np
from scipy import sparse

from planner.arrays import Bools, Floats, Ints, Sparse, apply, divide, rows_of
from planner.designs.first_stage import CompleteArms
from planner.designs.two_stage import Design, Draws
from planner.estimation.sums import sum_by


class Imbalance:
    """He and Tchetgen Tchetgen's low-rank term (section 5.2), for any number of arms.

    It is a sum of squares: for each stratum and arm, of the influence of each row times how many
    more of the row's lots than expected fell in that arm.
    """

    def __init__(self, design: Design, reach: Sparse, strata: Bools | None = None) -> None:
        """`reach` is rows x lots; `strata` marks those to count."""
        self.design = design
        self.count = int(design.lot_stratum.max()) + 1
        keys = rows_of(reach) * self.count + design.lot_stratum[reach.indices]
        keys, block = np.unique(keys, return_inverse=True)
        self.row: Ints = keys // self.count
        self.stratum: Ints = keys % self.count
        shape = (len(keys), reach.shape[1])
        self.members = sparse.csr_array((np.ones(len(block)), (block, reach.indices)), shape)
        self.counted = fixes_counts(design) * (1.0 if strata is None else strata)

    @cached_property
    def chances(self) -> Floats:
        """Arms x lots; for individual randomization the arms are untreated and treated."""
        if self.design.clustered:
            return self.design.first.probabilities.T
        treated = self.design.treatment_probabilities()
        return np.stack([self.design.eligible - treated, treated])

    def terms(self, draws: Draws, influence: Floats) -> Floats:
        """Give the scaled products before they are summed, as draws x columns x arms x blocks."""
        level = (
            draws.arms
            if self.design.clustered
            else np.where(self.design.eligible, draws.treated, -1)
        )
        arms = np.arange(len(self.chances))
        excess = apply(self.members, (level[:, None, :] == arms[:, None]) - self.chances)
        expected = sum_by(self.design.lot_stratum, self.count, self.chances)
        scale = np.sqrt(divide(self.counted, expected))[:, self.stratum]
        return influence.take(self.row, axis=-1)[:, :, None, :] * (excess * scale)[:, None]

    def total(self, terms: Floats) -> Floats:
        return (sum_by(self.stratum, self.count, terms) ** 2).sum(axis=(2, 3))


def fixes_counts(design: Design) -> bool:
    """Say whether the lots are randomized completely, rather than independently."""
    return isinstance(design.first, CompleteArms) if design.clustered else design.counts is not None
