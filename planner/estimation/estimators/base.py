"""What every estimator is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from planner.arrays import Array, Bools, Floats
from planner.designs.assignments import Assignments
from planner.effects.estimand import Estimand
from planner.effects.interference import Mean
from planner.effects.method import Correlations, Method
from planner.errors import IdentificationError
from planner.estimation.identification import identified_members
from planner.estimation.views.base import View
from planner.estimation.weighting import Weighting
from planner.exposures.shapes import Shape
from planner.notices import Notice, notice


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What other code may know of an estimator. It never asks for the name or the class."""

    title: str
    source: str | None = None  # A citation or a gloss, for the methods paragraph.
    shift_invariant: bool = True  # A constant added to every outcome cancels in a contrast.
    weights_by_design: bool = False  # By the chance of what the unit's neighborhood saw.
    uses_network: bool = True
    adjusts_for_covariates: bool = False
    from_baseline: bool = False  # It weights each outcome's change from its baseline.
    within_strata: bool = False  # It takes its means within each stratum.
    within_regions: bool = False  # It takes its comparison within each region.
    within_clusters: bool = False  # It compares each cluster's periods with each other.
    models_outcomes: bool = False  # It is right only if its model of the outcomes is.
    over_periods: bool = False  # It is for a treatment that changes, and no trend biases it.
    across_periods: bool = False  # But only no trend of the form that the study states.
    usual_practice: bool = False  # What a study would use without the planner.

    @property
    def adjusts_for_baseline(self) -> bool:
        return self.adjusts_for_covariates or self.from_baseline

    @property
    def needs_past(self) -> bool:
        """Whether it needs every unit's outcome from before the treatment."""
        return self.from_baseline or self.across_periods


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """What a study says that bears on which methods are worth a forecast."""

    shapes: tuple[Shape, ...]
    interaction: bool  # Whether any scenario has one.
    mean_stated: bool
    ratio: bool  # Whether the outcome is one.
    saturations_stated: bool
    design_based: bool  # Whether the study prefers such estimators.
    correlations: Correlations | None = None  # If treatment changes between periods.


class Estimator(ABC):
    """Building one checks identification."""

    traits: ClassVar[Traits]

    def __init__(self, estimand: Estimand, method: Method, *, other_arms: bool = False) -> None:
        """`other_arms` also carries the design's other means, with coefficients of zero."""
        self.estimand = estimand
        self.method = method
        self.experiment = estimand.experiment
        self.means = list(estimand.means)
        if self.traits.needs_past and self.experiment.population.new is not None:
            raise IdentificationError(
                f"The {self.traits.title} estimator needs every unit's earlier outcomes, and new "
                "users have none. Leave the estimator out."
            )
        if not self.suits(estimand):
            kind = "changes between periods" if self.traits.over_periods else "never changes"
            raise IdentificationError(
                f"The {self.traits.title} estimator is for a treatment that {kind}. Leave the "
                "estimator out."
            )
        if any(mean.follows_policy for mean in self.means) and not self.traits.weights_by_design:
            raise IdentificationError(
                "Key units under a policy need weights that follow the policy. Use the estimator "
                "'hajek', 'assisted' or 'horvitz_thompson'."
            )
        self.views = [self.view(mean) for mean in self.means]
        if estimand.effect.regions is not None and None in self.views:
            raise IdentificationError(
                f"The {self.traits.title} estimator knows nothing of the regions' shares. Leave "
                "the estimator out."
            )
        self.members = identified_members(estimand, method, self.views)
        if other_arms and estimand.effect.regions is None:
            self._add_other_arms()
        self.coefficients: Floats = np.array([mean.coefficient for mean in self.means], float)
        # A survey frame narrows what is measured, not what is asked: the forecast counts the gap.
        self.measurable = self.members & self.experiment.frame
        self.targets = self.targets_among(self.measurable)

    @classmethod
    def suits(cls, estimand: Estimand) -> bool:
        """Say whether it is made for the study's periods, or for their lack."""
        return cls.traits.over_periods == (estimand.experiment.population.periods is not None)

    @classmethod
    def supersedes(cls, estimand: Estimand) -> bool:
        """Say whether the planner should consider no other, if the study names none."""
        return False

    @classmethod
    def unasked(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        """Give the forms in which the planner should consider it, if the study names none."""
        return []

    @classmethod
    def when_named(
        cls, estimand: Estimand, method: Method, circumstances: Circumstances
    ) -> list[Method]:
        """Give the forms among which the planner may still choose, if the study names it."""
        return [method]

    def view(self, mean: Mean) -> View | None:
        """Give the view by which a mean is weighted, if it is."""
        return None

    @abstractmethod
    def weigh(self, draws: Assignments) -> Weighting: ...

    @property
    @abstractmethod
    def design_based(self) -> bool:
        """Whether its validity needs the network but no model of the outcomes."""

    @abstractmethod
    def assumes(self, *, variance_needs_counts: bool) -> str:
        """Say what it relies on, with a variance that may need interference to go by counts."""

    @property
    def adjusts_for(self) -> Floats:
        """Features x units, the constant first: what no draw's weights let into a contrast."""
        return np.ones((1, self.experiment.population.size))

    @property
    def population_weights(self) -> Floats:
        """Each unit's weight in the effect's population. No draw weights one that has none."""
        weights: Floats = self.targets.sum(axis=0)
        return weights

    def in_conditions(self, weighting: Weighting) -> list[Array]:
        """Mark the units in each condition that may have a level of its own: draws x units."""
        return list(np.moveaxis(weighting.parts > 0, 1, 0))

    def net_of_time(self, outcome: Floats) -> Floats:
        """Take from draws x units of outcomes, which may be NaN, what its periods let it remove."""
        return outcome

    @property
    def default_variance(self) -> str:
        return "cluster_hac"

    def stated_variance(self, weighting: Weighting) -> Floats | float:
        """Give the variance that comes from a figure that the study states with an error."""
        return 0.0

    def doubts(self) -> list[Notice]:
        """Give its own reasons why an interval may cover too seldom, whatever the outcomes."""
        return []

    def notices(self) -> list[Notice]:
        """Give the warnings that are peculiar to it, whatever the outcomes."""
        effect = self.estimand.effect
        if effect.has_policy and not any(mean.heeds_policy for mean in self.means):
            return [notice("policy_has_no_say", key="effects.policy", effect=effect.name)]
        return []

    def terms(self, weighting: Weighting) -> dict[str, Weighting]:
        """Give the weights of each coefficient that is reported beside the effect, by name."""
        return {}

    def why_failed(self, mean: Mean) -> str:
        """Say why a realized draw gives no estimate of a mean, and what to do."""
        return (
            f"No unit with an outcome was seen as [{mean.label}], so that side of the comparison "
            "is empty. Check that the data cover every arm."
        )

    @property
    def why_never(self) -> str:
        """Say why no simulated draw gave an estimate, and what to do."""
        return "In no simulated draw was every side of the comparison seen. Change the design."

    @property
    def left_out(self) -> int:
        """How many units could not reach what is compared, and were left out on request."""
        return int(self.estimand.members.sum() - self.members.sum())

    def targets_among(self, members: Bools) -> Floats:
        """Give each unit's weight in each mean, as means x units."""

        def by_mean() -> Floats:
            target = self.estimand.target(members)
            shares = [1.0 if it.share is None else np.nan_to_num(it.share) for it in self.means]
            return np.stack([target * share for share in shares])

        # An estimand's estimators mostly have the same members, and so can share one array.
        return self.estimand.memo.get((Estimator, members.tobytes(), *self.means), by_mean)

    def _add_other_arms(self) -> None:
        if None in self.views or any(mean.arm is None for mean in self.means):
            return
        design = self.experiment.design
        arms = design.require_arms("A mean by arm")
        first = self.means[0]
        owns = [None] if first.own is None else range(design.conditions)[::-1]
        present = {(mean.arm, mean.own) for mean in self.means}
        for arm, mix in enumerate(arms.mixes):
            for own in owns:
                mean = self.estimand.interference.mean_at(
                    mix if design.treatments else mix[0],
                    coefficient=0,
                    own=own,
                    own_cluster=first.own_cluster,
                )
                view = self.view(mean)
                if (arm, own) not in present and view and view.reachable[self.members].all():
                    self.means.append(mean)
                    self.views.append(view)
