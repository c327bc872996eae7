"""The two-stage design. A cluster trial has saturations 0 and 1, and a policy has one arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from planner.arrays import Array, Bools, Floats, Ints, indicator
from planner.designs.arms import ARMS, Allocations, Arms, ArmSetProbabilities, Policy
from planner.designs.assignments import (
    Assignments,
    Conditions,
    ForeignAssignment,
    Listing,
)
from planner.designs.dependence import Coupling, Dependence
from planner.designs.law import Law, SavedLaw
from planner.designs.lottery import Lottery
from planner.designs.sampler import Sampler
from planner.designs.set_probabilities import Pattern
from planner.designs.two_stage.conditional import GivenTreatments
from planner.designs.two_stage.controlled import ControlledArms
from planner.designs.two_stage.first_stage import (
    CompleteArms,
    FirstStage,
    IndependentArms,
    ListedArms,
)
from planner.designs.two_stage.foreign import ForeignCheck
from planner.designs.two_stage.pairs import pair_ratios
from planner.designs.two_stage.restratified import restratified
from planner.designs.two_stage.second_stage import Rounding, SecondStage, treated_counts
from planner.designs.two_stage.set_law import SetLaw
from planner.population.network import Sets

FIRST_STAGES: dict[str, type[FirstStage]] = {
    stage.kind: stage for stage in (IndependentArms, CompleteArms, ControlledArms, ListedArms)
}


@dataclass(frozen=True, eq=False)
class TwoStage(Law, Arms):
    kind = "two_stage"

    cluster: Ints
    eligible: Bools
    saturations: tuple[float, ...]
    first: FirstStage
    counts: Floats | None = None  # Clusters x arms: the expected number treated. None: Bernoulli.
    rounding: Rounding = "random"
    drawn_from: FirstStage | None = None  # The first stage, if this law is given its outcome.

    @classmethod
    def declare(
        cls,
        cluster: Ints,
        eligible: Bools,
        saturations: tuple[float, ...],
        first: FirstStage | None = None,
        *,
        complete: bool = True,
        rounding: Rounding = "random",
    ) -> "TwoStage":
        """Build a design whose counts follow from its saturations; one arm needs no first stage."""
        if first is None:
            first = IndependentArms.alike(np.arange(cluster.max() + 1), np.ones(1))
        if not complete:
            return cls(cluster, eligible, saturations, first)
        sizes = np.bincount(cluster[eligible], minlength=len(first.stratum))
        counts = treated_counts(sizes, saturations, rounding)
        return cls(cluster, eligible, saturations, first, counts, rounding)

    @cached_property
    def second(self) -> SecondStage:
        clusters = len(self.first.stratum)
        return SecondStage(self.cluster, clusters, self.eligible, self.saturations, self.counts)

    # The contract of every law.

    def draw(self, lottery: Lottery) -> Assignments:
        return self.second.draw(self.first, lottery)

    def enumerate(self, limit: int = 1_000_000) -> Listing | None:
        return self.second.enumerate(self.first, limit)

    def marginals(self) -> Floats:
        treated = self.treatment_probabilities()
        return np.column_stack([1 - treated, treated])

    def treatment_probabilities(self) -> Floats:
        by_cluster = (self.chances * self.rates).sum(axis=1)
        return np.where(self.eligible, by_cluster[self.cluster], 0.0)

    @cached_property
    def dependence(self) -> Dependence:
        if (self.chances.max(axis=1) < 1).any():
            return Dependence(
                lot=self.cluster,
                stratum=self.stratum,
                coupling=self.coupling,
                chances=self.chances.T,
                active=self.sizes > 0,
                stage=ARMS,
            )
        # The arms are certain, so each cluster is a stratum of slots.
        coupling: Coupling = "complete" if self.fixed_counts else "independent"
        return Dependence.of_slots(self.marginals(), self.eligible, coupling, self.cluster)

    def on(self, sets: Sets) -> ArmSetProbabilities:
        return SetLaw(self.first, self.second, sets)

    def pair_ratios(
        self, events: Sequence[Sequence[Pattern]], left: Ints, right: Ints
    ) -> Floats | None:
        stage = self._single_stage()
        if stage is None:
            return None
        to_lots = indicator(self.dependence.lot, self.dependence.lots)
        if self.clustered:  # A pattern binds the clusters of its eligible members alone.
            to_lots = (to_lots * self.eligible).tocsr()
        return pair_ratios(stage, to_lots.T.tocsr(), events, left, right)

    def _single_stage(self) -> SecondStage | None:
        """Restate the design as one stage that treats lots, if it is one."""
        if len(self.saturations) == 1:
            return self.second
        if not (self.is_cluster_trial and self.clustered):
            return None
        shares = self.chances[:, 1]
        if self.coupling == "complete" and len(self.first.mixture) == 1:
            counts = self.expected_clusters[:, [1]]
        elif self.coupling == "independent" and np.ptp(shares) == 0:
            counts = None
        else:
            return None
        every_cluster = np.ones(self.clusters, bool)
        strata = self.dependence.strata
        return SecondStage(self.stratum, strata, every_cluster, (float(shares.mean()),), counts)

    def given(self, fixed: Bools, observed: Conditions) -> Sampler:
        return GivenTreatments(self.first, self.second, fixed, observed)

    def explain(self, foreign: ForeignAssignment) -> Assignments:
        check = ForeignCheck(self.first, self.second, foreign, any_count=False)
        return check.checked(check.arms(), self.first)

    def state(self) -> SavedLaw:
        first = self.first
        if FIRST_STAGES.get(first.kind) is not type(first):
            raise TypeError(
                f"{type(first).__name__} cannot be saved. Give it a kind, and add it to "
                "FIRST_STAGES."
            )
        if self.drawn_from is not None:
            raise TypeError("A law that is given the arms cannot be saved. Save its design.")
        facts = {
            "saturations": [float(saturation) for saturation in self.saturations],
            "rounding": self.rounding,
            "first_stage": first.kind,
        }
        arrays: dict[str, Array] = {
            "cluster": self.cluster,
            "stratum": first.stratum,
            "eligible": self.eligible,
        }
        if self.counts is not None:
            arrays["counts"] = self.counts
        return SavedLaw(self.kind, facts, arrays | first.arrays())

    @classmethod
    def restore(cls, saved: SavedLaw) -> Self:
        arrays = saved.arrays
        saturations = tuple(saved.facts["saturations"])
        stratum = np.asarray(arrays["stratum"], np.int64)
        first_stage = FIRST_STAGES[saved.facts["first_stage"]]
        return cls(
            cluster=np.asarray(arrays["cluster"], np.int64),
            eligible=np.asarray(arrays["eligible"], bool),
            saturations=saturations,
            first=first_stage.restore(stratum, len(saturations), arrays),
            counts=np.asarray(arrays["counts"], float) if "counts" in arrays else None,
            rounding=saved.facts["rounding"],
        )

    # Its arms.

    @property
    def arms(self) -> Arms:
        return self

    @property
    def stratum(self) -> Ints:
        return self.first.stratum

    @property
    def sizes(self) -> Ints:
        return self.second.sizes

    @property
    def chances(self) -> Floats:
        return self.first.probabilities

    @property
    def expected_clusters(self) -> Floats:
        return self.first.expected_clusters

    @property
    def coupling(self) -> Coupling:
        return self.first.coupling

    @property
    def accepted(self) -> Allocations | None:
        return self.first.accepted

    @property
    def rates(self) -> Floats:
        return self.second.rates

    @property
    def all_or_nothing(self) -> bool:
        return self.second.all_or_nothing

    @cached_property
    def pair_rates(self) -> Floats:
        two = np.minimum(self.sizes, 2)
        return np.exp(self.second.log_pattern(np.arange(self.clusters), two, two))

    @property
    def fixed_counts(self) -> bool:
        return self.counts is not None

    @property
    def count_variance(self) -> Floats:
        if self.counts is None:
            return self.rates * self.sizes[:, None] * (1 - self.rates)
        fraction = self.counts % 1
        return fraction * (1 - fraction)

    def at_saturation(self, saturation: float, policy: Policy | None = None) -> Law:
        arm = self.arm_of(saturation)
        law = self._with_arms((saturation if arm is None else self.saturations[arm],), first=None)
        if arm is not None and self.counts is not None:
            law = replace(law, counts=self.counts[:, [arm]])
        if policy is None or policy.strata is None:
            return law
        stage = restratified(law.second, policy.strata, policy.shares)
        split = TwoStage.declare(stage.cluster, self.eligible, law.saturations, complete=False)
        return replace(split, counts=stage.counts)

    def under(self, policy: Policy) -> Law:
        saturations = policy.saturations or self.saturations
        count = len(saturations)
        if count == 1:
            return self.at_saturation(saturations[0], policy)
        shares = np.array(policy.arm_shares or np.full(count, 1 / count))
        return self._with_arms(saturations, (self.drawn_from or self.first).with_shares(shares))

    def _with_arms(self, saturations: tuple[float, ...], first: FirstStage | None) -> "TwoStage":
        return TwoStage.declare(
            self.cluster,
            self.eligible,
            saturations,
            first,
            complete=self.fixed_counts,
            rounding=self.rounding,
        )

    def allocate(self, lottery: Lottery) -> Ints:
        return self.first.draw(lottery)

    @property
    def rounded_apart(self) -> Law:
        apart = self.first.rounded_apart
        return self if apart is self.first else replace(self, first=apart)

    def given_arms(self, draw: Assignments) -> Law:
        certain = np.eye(len(self.saturations))[self.of(draw)[0]]
        return replace(self, first=IndependentArms(self.stratum, certain), drawn_from=self.first)

    def as_run(
        self, foreign: ForeignAssignment, *, take_arm_sizes: bool, take_saturation: bool
    ) -> tuple[Law, Assignments]:
        check = ForeignCheck(self.first, self.second, foreign, any_count=True)
        arms = check.arms()
        law = self
        if self.fixed_counts:
            counts = treated_counts(self.sizes, self.saturations, "nearest")
            counts[np.arange(self.clusters), arms] = check.counts
            law = replace(law, counts=counts, rounding="nearest")
        if take_arm_sizes:
            law = replace(law, first=self.first.with_sizes_of(arms))
        if take_saturation and not law.clustered:
            law = replace(law, saturations=(float(check.counts.sum() / self.sizes.sum()),))
        return law, check.checked(arms, law.first)
