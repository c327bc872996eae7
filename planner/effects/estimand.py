"""An effect under a design: a contrast of mean outcomes, each under a policy and a condition."""

from functools import cached_property
from typing import Literal

import numpy as np

from planner.arrays import Bools, Floats, Ints, divide
from planner.designs.experiment import Experiment
from planner.designs.law import Law
from planner.effects.averaging import own_clusters
from planner.effects.effect import Effect
from planner.effects.interference import Mean
from planner.effects.narrowing import Narrowing
from planner.effects.regional import in_regions
from planner.effects.take_up import in_words
from planner.errors import IdentificationError
from planner.memo import Memo


def _require_named_treatments(effect: Effect, design: Law) -> None:
    if design.treatments:
        return
    if design.conditions != 2:
        raise IdentificationError(
            f"The design has {design.conditions} conditions, and does not name them. Use a design "
            "with one treatment, or one whose arms give each treatment a saturation."
        )
    if effect.treatment or effect.factorial or effect.comparison.against_treatment:
        raise IdentificationError(
            "The effect names a treatment among several, and the design has only one. List "
            "[[treatments]], or remove `treatment`, `versus_treatment` and `factorial`."
        )


class Estimand:
    def __init__(self, effect: Effect, experiment: Experiment) -> None:
        _require_named_treatments(effect, experiment.design)
        self.effect = effect
        self.experiment = experiment
        self.interference = effect.interference(experiment)
        self.means = in_regions(effect, self.interference, effect.means(self.interference))
        self.memo = Memo()  # Views and expected doses, which its estimators share.
        if effect.spillover_only and self.interference.own_is_self:
            self._require_neighbors()
        if not experiment.population.listed:
            self._require_no_own_treatment()

    def _require_neighbors(self) -> None:
        population = self.experiment.population
        if population.network_known and not population.network.degree.any():
            raise IdentificationError(
                "No unit has a neighbor, so there is no spillover to estimate. Give a [network], "
                "or a units.group that several units share."
            )

    def _require_no_own_treatment(self) -> None:
        """People found after the draw have a treatment only if their whole cluster shares one."""
        design = self.experiment.design
        whole = design.clustered and design.require_arms("A cross-section").all_or_nothing
        shared = whole and self.experiment.population.eligible.all()
        if not shared and any(mean.own is not None for mean in self.means):
            raise IdentificationError(
                "People who were not in the listing have no assignment of their own, so the "
                'treated cannot be told from the untreated. Ask for the kind "overall" or "global".'
            )

    @property
    def meaning(self) -> str:
        """What is compared, who is treated and whose outcomes count, in words."""
        experiment = self.experiment
        eligible = experiment.population.eligible
        stated = self.effect.cluster_weight
        rounds = experiment.population.rounds
        narrowing = Narrowing(
            rounds=1 if rounds is None else rounds.after,
            treats_eligible=not eligible.all(),
            treats_enrolled=bool((eligible & ~experiment.design.eligible).any()),
            among_eligible=self._of_the_eligible and not eligible.all(),
            among_enrolled=not experiment.ever_enrolled.all(),
            new_users=self._count_new(self.surveyed),
            new_left_out=self._count_new(~self.surveyed),
            withdrawn=int(experiment.withdrawn.sum()),
            weighted=experiment.survey.weights is not None,
            conditions=self.effect.conditions,
            counts_equally=self._averaged_over,
            counts_by=None if stated is None else stated.column,
            cores=int((self.surveyed & experiment.frame).sum()) if self.unmeasured.any() else None,
        )
        return narrowing.applied_to(in_words(self.effect, self.interference, self.means))

    @property
    def scale(self) -> float:
        """What the effect's error is divided by in the objective."""
        return self.effect.scale(self.experiment.design)

    @cached_property
    def members(self) -> Bools:
        """The units that the effect is about, before any survey narrows it."""
        members = self.experiment.enrolled.copy()
        if self.effect.subgroup is not None:
            members &= self.effect.subgroup
        if self.effect.cluster_weight is not None:
            members &= self.effect.cluster_weight.values > 0
        if self._of_the_eligible:
            members &= self.experiment.population.eligible
        if self.experiment.population.new is not None and not self._speaks_of_new_users:
            members &= ~self.experiment.population.new
        return members

    @property
    def _speaks_of_new_users(self) -> bool:
        """Their ties are unknown, so they show only what their own treatment does.

        Each is a cluster of one, and so would count as much as a whole cluster in an average.
        """
        effect = self.effect
        needs_ties = effect.spillover_only or effect.by_exposure or effect.by_dose
        needs_cluster = effect.average == "clusters" or effect.has_policy
        return self.interference.own_is_self and not (needs_ties or needs_cluster)

    def _count_new(self, among: Bools) -> int:
        population = self.experiment.population
        if population.new is None:
            return 0
        marked = population.new & among
        if population.periods is not None:
            marked = np.asarray(population.periods.fold(marked).any(axis=0))
        return int(marked.sum())

    @cached_property
    def stratum(self) -> Ints:
        """By unit: the stratum in which its key unit is drawn."""
        dependence = self.experiment.design.dependence
        return dependence.stratum[dependence.lot[self.interference.key]]

    @cached_property
    def surveyed(self) -> Bools:
        """The members among those that the study says it will measure. The effect is theirs."""
        surveyed = self.effect.surveyed
        return self.members if surveyed is None else self.members & surveyed

    @property
    def unmeasured(self) -> Bools:
        """The units that the effect is about, and for which the clusters' cores have to stand."""
        return self.surveyed & ~self.experiment.frame

    @property
    def _of_the_eligible(self) -> bool:
        return self.interference.own_is_self and any(map(self._is_of_the_treated, self.means))

    def _is_of_the_treated(self, mean: Mean) -> bool:
        if mean.cell is None:
            return bool(mean.own)
        return bool(self.interference.require_mapping().levels[mean.cell].get("own"))

    @property
    def _averaged_over(self) -> Literal["cluster", "group"] | None:
        if self.effect.average == "units":
            return None
        arms = self.experiment.design.require_arms('average = "clusters"')
        has_groups = self.experiment.population.group is not None
        return "group" if len(arms.saturations) == 1 and has_groups else "cluster"

    @cached_property
    def averaged_in(self) -> Ints:
        """The cluster with which each unit is averaged; without clusters, its group. -1: none."""
        arms = self.experiment.design.require_arms('average = "clusters"')
        group = self.experiment.population.group
        if group is not None and self._averaged_over == "group":
            return group
        if arms.clusters == 1:
            raise IdentificationError('average = "clusters" needs clusters, or units.group.')
        return own_clusters(self.experiment, self.interference.key)

    @cached_property
    def _cluster_weights(self) -> Floats | float:
        """By unit."""
        stated = self.effect.cluster_weight
        if stated is None:
            return 1.0
        cluster = self.averaged_in
        stated.require_one_each(cluster, np.flatnonzero(self.experiment.enrolled & (cluster >= 0)))
        return stated.values

    def target(self, members: Bools) -> Floats:
        """Give each member's weight in the average."""
        weights: Floats = members.astype(float)
        if self.experiment.survey.weights is not None:
            weights = weights * self.experiment.survey.weights
        if not weights.any():
            raise IdentificationError(
                "No unit is left in the population of this effect. Check its subgroup, and any "
                "design.measured or design.buffer."
            )
        if self.effect.average == "clusters":
            cluster = self.averaged_in + 1
            weights = divide(weights, np.bincount(cluster, weights)[cluster])
            weights *= self._cluster_weights
        return weights / float(weights.sum())
