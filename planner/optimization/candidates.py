"""Turn a partition into candidate designs: arms, first stage, strata and survey."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.arrays import Bools, Floats, Ints, renumber
from planner.designs.experiment import Experiment, Survey
from planner.designs.first_stage import CompleteArms, FirstStage, IndependentArms
from planner.designs.two_stage import Design
from planner.errors import InputError
from planner.optimization import balance
from planner.optimization.allocation import Capacity, allocate
from planner.optimization.arms import EVERYONE, ArmModel, needed_saturations, saturation_sets
from planner.optimization.costs import bill, breach, clusters_visited
from planner.optimization.problem import Candidate, Partition, Problem, Proof
from planner.optimization.surveys import enrol, with_buffers

# Exposure effects have no formula for the best arms, so the forecast compares these.
FOR_EXPOSURES = [(0.0, 0.5), (0.0, 1.0), (0.25, 0.75)]
FOR_INDIVIDUALS = [0.15, 0.3, 0.5, 0.7]
MOST_STRATA = 20  # Of individuals: more add nothing that matters.


@dataclass(frozen=True, eq=False)
class Layout:
    """Arms, before they are attached to particular clusters."""

    saturations: tuple[float, ...]
    shares: Floats
    enrolled: int | None = None  # Clusters; None: all.
    survey: Ints | None = None
    proof: Proof | None = None
    bernoulli: bool = False
    stratified: bool = False
    note: str = ""


class Builder:
    def __init__(self, problem: Problem, partition: Partition, seed: int) -> None:
        self.problem, self.partition, self.seed = problem, partition, seed
        self.stated, self.limits = problem.stated, problem.limits
        self.individual = partition.cluster is None
        everyone = np.zeros(len(problem.population.eligible), np.int64)
        self.cluster = everyone if partition.cluster is None else partition.cluster
        self.sizes = np.bincount(self.cluster, problem.population.eligible).astype(int)
        self.count = int((self.sizes > 0).sum())

    def layouts(self) -> list[Layout]:
        """Give the arms that the study states, or the best that the limits allow."""
        stated, effects = self.stated, self.problem.effects
        if stated.arms_fixed and stated.saturations is not None:
            possible = not self.individual or len(stated.saturations) == 1
            return [self.plain(stated.saturations)] * possible
        if self.individual:
            return self._individual_layouts()
        if any(effect.kind != "exposure" for effect in effects):
            if stated.arm_shares or stated.arm_clusters:
                return [self.plain(self._allocated_or_needed())]
            found = self._allocated(list(saturation_sets(self.problem)))
            return [] if found is None else [found]
        sets = FOR_EXPOSURES if stated.saturations is None else [stated.saturations]
        return [self.plain(saturations) for saturations in sets]

    def _allocated_or_needed(self) -> tuple[float, ...]:
        arms = len(self.stated.arm_shares or self.stated.arm_clusters or ())
        found = self._allocated([s for s in saturation_sets(self.problem) if len(s) == arms])
        if found is None:
            raise InputError(
                f"No {arms} saturations serve the study's effects within its limits. State "
                "design.saturations, or leave out the arm sizes."
            )
        return found.saturations

    def plain(self, saturations: tuple[float, ...], note: str = "") -> Layout:
        """Give arms of the stated sizes, or of equal size."""
        stated = self.stated
        sizes = np.array(stated.arm_clusters or stated.arm_shares or [1] * len(saturations), float)
        enrolled = None
        if stated.arm_clusters is not None:
            enrolled = sum(stated.arm_clusters)
            if enrolled > self.count and self.partition.own:
                raise InputError(
                    f"design.arm_clusters adds up to {enrolled}, but there are only {self.count} "
                    "clusters with eligible units. Correct it, or use arm_shares."
                )
        return Layout(saturations, sizes / sizes.sum(), enrolled, stated.survey_sizes, note=note)

    def _individual_layouts(self) -> list[Layout]:
        effects, cap = self.problem.effects, self.limits.max_treated_share
        if self.stated.saturations is not None:
            return []
        named = needed_saturations(tuple(e for e in effects if e.kind in ("direct", "mean")))
        if len(named) > 1:
            return []
        most = 1.0 if cap is None else cap
        if self.limits.budget is not None and effects:
            grid = named or {min(most, step / 40) for step in range(1, 21)}
            found = self._allocated([(share,) for share in sorted(grid)])
            return [] if found is None else [found]
        shares = named or {min(most, 0.5)}
        if any(effect.kind == "exposure" for effect in effects):
            shares = named or {min(most, share) for share in FOR_INDIVIDUALS}
        elif not self.problem.population.network_known and cap is not None and cap < 1:
            shares = named or {cap, min(cap, 0.5)}  # From baselines, variance falls as (1 - p) / p.
        return [self.plain((share,)) for share in sorted(shares)]

    @cached_property
    def _model(self) -> ArmModel:
        paying = self.limits.budget is not None and self.problem.costs.measured > 0
        free = self.stated.survey_sizes is None and not self.problem.tests_spillover
        cluster = renumber(
            np.where(self.sizes[self.cluster] > 0, self.cluster, self.sizes.argmax())
        )
        return ArmModel(self.problem, cluster, sampled=paying and free, individual=self.individual)

    def _allocated(self, sets: list[tuple[float, ...]]) -> Layout | None:
        limits, budget = self.limits, self.limits.budget or np.inf
        partial = limits.budget is not None and not self.individual
        room = Capacity(
            self.count,
            min(limits.min_clusters, self.count) if partial else self.count,
            treated=(limits.max_treated_share or np.inf) * self.sizes.sum(),
            measured=limits.max_measured if self._model.sampled and limits.max_measured else np.inf,
            fewest_per_arm=1 if self.individual else 2,
        )
        if self.individual:
            visits = clusters_visited(self._experiment(self.build(self.plain((0.5,)))))
            budget -= self.problem.costs.cluster * visits
        # The program knows the average cluster; the real ones, and the draw, may cost more.
        for _ in range(8):
            found = allocate(self._model, sets, replace(room, cost=budget)) if budget > 0 else None
            if found is None:
                return None
            total = int(found.clusters.sum())
            survey = self.stated.survey_sizes if (found.survey == EVERYONE).all() else found.survey
            layout = Layout(found.saturations, found.clusters / total, total, survey, found.proof)
            candidate = self.build(layout)
            if breach(self.problem, candidate) is None:
                break
            spent = bill(self._experiment(candidate), self.problem.costs)
            if spent.high > (limits.budget or np.inf):
                budget -= spent.high - (limits.budget or 0) + 0.002 * budget
            elif spent.treated > room.treated:
                room = replace(room, treated=room.treated**2 / spent.treated * 0.998)
            else:
                break
            sets = sets if len(sets) < 30 else sorted(sets, key=lambda s: _apart(s, layout))[:30]
        return layout

    def _experiment(self, candidate: Candidate) -> Experiment:
        return Experiment(self.problem.population, candidate.design, candidate.survey)

    def build(self, layout: Layout) -> Candidate:
        stated, population = self.stated, self.problem.population
        rng = np.random.default_rng((self.seed, 2))
        enrolled = self.sizes > 0
        if not self.individual and layout.enrolled is not None and layout.enrolled < self.count:
            enrolled = enrol(self.sizes, layout.enrolled, rng)
        eligible = population.eligible & enrolled[self.cluster]
        cluster, first = self.cluster, None
        if self.individual:
            cluster = self._individual_strata(layout)
        elif len(layout.saturations) > 1:
            first = self._first_stage(layout, enrolled, rng)
        design = Design.declare(
            cluster,
            eligible,
            layout.saturations,
            first,
            complete=stated.second_stage != "bernoulli",
            rounding=stated.rounding,
        )
        if stated.treated_counts is not None:
            counts = stated.treated_counts[np.unique(cluster, return_index=True)[1]]
            design = replace(design, counts=counts)
        sizes = layout.survey
        if self.individual and sizes is not None and design.clusters > 1:
            sizes = np.maximum(2, sizes // design.clusters)
        left_out = (self.sizes > 0) & ~enrolled
        members = ~left_out[self.cluster[population.key]] if left_out.any() else None
        survey = Survey(members, stated.measured, sizes)
        most = self.limits.max_measured
        if (
            sizes is None
            and most is not None
            and most < Experiment(population, design, survey).frame.sum()
        ):
            survey = replace(survey, sample=most)
        return Candidate(self.partition, design, survey, layout.note, layout.proof)

    def _individual_strata(self, layout: Layout) -> Ints:
        if self.stated.strata is not None:
            return self.stated.strata
        if not layout.stratified:
            return self.cluster
        units = len(self.cluster)
        size = self.stated.stratum_size or max(8, -(-units // MOST_STRATA))
        return balance.build_strata(balance.features_of(self.problem, np.arange(units)), size)

    def _first_stage(self, layout: Layout, enrolled: Bools, rng: np.random.Generator) -> FirstStage:
        stated, shares = self.stated, layout.shares
        inside = np.zeros(enrolled.sum(), np.int64)
        if stated.strata is not None:
            # A cluster that the planner made across strata goes with its first unit.
            inside = renumber(
                stated.strata[np.unique(self.cluster, return_index=True)[1]][enrolled]
            )
        elif layout.stratified:
            size = stated.stratum_size or max(8, int(np.ceil(2 / shares.min())) + len(shares) - 2)
            inside = balance.build_strata(
                balance.features_of(self.problem, self.cluster)[enrolled], size
            )
        # Clusters that take no part form a last stratum, held in the first arm.
        stratum = np.full(len(enrolled), inside.max() + 1)
        stratum[enrolled] = inside
        idle = np.eye(len(shares))[0]
        first: FirstStage
        if layout.bernoulli:
            first = IndependentArms(stratum, np.where(enrolled[:, None], shares, idle))
        else:
            expected = np.outer(np.bincount(inside), shares)
            totals = shares * len(inside)
            if layout.stratified and np.allclose(totals, totals.round()):
                whole = balance.whole_counts(inside, totals.round().astype(int))
                expected = whole if whole.all() else expected
            spare = [idle * (~enrolled).sum()] if not enrolled.all() else []
            first = CompleteArms(stratum, np.vstack([expected, *spare]))
        if stated.constrained is None:
            return first
        features = balance.features_of(self.problem, self.cluster)
        features = (features - features[enrolled].mean(axis=0)) * enrolled[:, None]
        return balance.constrain(first, features, stated.constrained, rng)

    def variants(self, layout: Layout) -> list[Candidate]:
        """Give a layout in each first stage and survey that the study leaves open."""
        stated = self.stated
        layout = replace(
            layout,
            bernoulli=stated.first_stage == "bernoulli",
            stratified=layout.stratified or self._always_stratified,
        )
        layouts = [layout]
        # A hub can touch more clusters than an arm holds; independent arms leave it a chance.
        free = stated.first_stage is None and not stated.arm_clusters and not stated.arms_fixed
        if free and not layout.stratified and stated.constrained is None:
            experiment = self._experiment(self.build(layout))
            if experiment.design.clustered and experiment.crossing and not self.partition.plain:
                note = ", ".join(filter(None, [layout.note, "Bernoulli first stage"]))
                layouts.append(replace(layout, bernoulli=True, note=note))
        rng = np.random.default_rng((self.seed, 3))
        return [v for each in layouts for v in with_buffers(self.problem, self.build(each), rng)]

    @property
    def _always_stratified(self) -> bool:
        stated, problem = self.stated, self.problem
        if stated.strata is not None or stated.first_stage == "bernoulli":
            return False
        if stated.stratum_size is not None or (stated.must_balance and stated.constrained is None):
            return True
        # From baselines only the variance of influence within strata is left, so strata can only
        # help (Yu et al., section 8); the planning model cannot show it, as its effects are equal.
        unknown = not problem.population.network_known and stated.balance is not None
        total_only = all(effect.kind == "global" for effect in problem.effects)
        return unknown and total_only and self.individual and not stated.arms_fixed

    def refinements(self, candidate: Candidate) -> list[Layout]:
        """Give neighbors of a good candidate that the allocation's formula cannot judge."""
        stated, design = self.stated, candidate.design
        if stated.arms_fixed:
            return []
        taking_part = design.sizes > 0
        shares = design.first.probabilities[taking_part].mean(axis=0)
        count = int(taking_part.sum())
        layout = Layout(design.saturations, shares, count, candidate.survey.sizes, candidate.proof)
        found = []
        if stated.strata is None and stated.balance is not None and not self._always_stratified:
            found.append(replace(layout, stratified=True, note="stratified"))
        sized = stated.arm_shares is None and stated.arm_clusters is None
        if sized and design.clustered and self._experiment(candidate).crossing:
            for tilt in (0.6, 1 / 0.6):
                tilted = np.append(shares[0] * tilt, shares[1:])
                counts = np.diff(np.round(np.cumsum(tilted) / tilted.sum() * count), prepend=0)
                if counts.min() >= 2:
                    found.append(replace(layout, shares=counts / count, proof=None))
        return found


def _apart(saturations: tuple[float, ...], layout: Layout) -> float:
    gaps = np.abs(np.subtract.outer(saturations, layout.saturations))
    return float(gaps.min(axis=0).sum() + gaps.min(axis=1).sum())
