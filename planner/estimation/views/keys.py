"""Views of a mean that fixes some key units' treatments, and leaves the rest to a law.

They are Chattopadhyay, Imai and Zubizarreta's, with several key units (equation 7).
"""

import numpy as np

from planner.arrays import Bools, Floats, Ints, renumber
from planner.designs.assignments import Assignments
from planner.designs.law import Law
from planner.estimation.views.events import CellView
from planner.estimation.views.likelihoods import MarginalView
from planner.exposures.probabilities import CellProbabilities
from planner.population.network import Sets


class KeysAsDesignedView(CellView):
    """The key units' cell. All other treatments are as the design sets them, and may matter."""

    settles_outcome = False

    @property
    def sets(self) -> Sets:
        return self.interference.neighborhoods


class KeysUnderPolicyView(MarginalView):
    """The marginal ratio, given the key units' cell in place of one key unit's treatment."""

    def own_chance(self, law: Law) -> Floats:
        mapping = self.interference.require_mapping()
        return CellProbabilities.under(law, mapping).chances[:, self.mean.cell]

    def own_met(self, draws: Assignments) -> Bools:
        met: Bools = self.interference.cells(draws) == self.mean.cell
        return met

    @property
    def pool(self) -> Ints:
        if not self.mean.own_cluster:
            return super().pool
        pool = self.interference.require_mapping().pool
        return renumber(pool * self.sets.members.shape[0] + self.sets.row)

    def _covered(self) -> Bools:
        arms = self.mean.policy.require_arms("A mean under a policy")
        design = self.probabilities_by_arm("A mean under a policy")
        if len(arms.saturations) == 1:
            covered = design.covers(self.mean.policy)
        else:
            covered = self._covers_mixture([arms.at_saturation(each) for each in arms.saturations])
        if self.mean.own_cluster:
            return covered & ~self.interference.has_keys_elsewhere
        return covered

    def _covers_mixture(self, by_arm: list[Law]) -> Bools:
        """It is enough that each arm of the policy can be met without taking another's room."""
        arms = self.design.require_arms("A mean under a policy")
        design = self.probabilities_by_arm("A mean under a policy")
        clusters = design.sets.touching(arms.cluster, arms.clusters).sizes
        unhindered = (clusters <= 1) | (arms.coupling == "independent")
        each = [
            np.where(unhindered, design.covers(law), design.covers_in_every_arm(law))
            for law in by_arm
        ]
        covered: Bools = np.all(each, axis=0)
        return covered
