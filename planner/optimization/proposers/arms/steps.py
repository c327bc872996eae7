"""A leader again, with one thing about its arms changed. The forecast says which steps help."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations

import numpy as np

from planner.optimization.candidate import ArmPlan, Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers.arms.affording import within_budget
from planner.optimization.proposers.arms.mixes import mix_steps
from planner.optimization.proposers.arms.plans import allocated, fewest_per_arm, has_token_arm
from planner.optimization.proposers.arms.saturations import (
    FINE_STEPS,
    Saturations,
    needed_saturations,
    takes_saturations,
    worth_trying,
)
from planner.optimization.proposers.assembly import (
    assemble,
    count_taking_part,
    equal_shares,
    in_whole_clusters,
)
from planner.optimization.proposers.on_partition import BERNOULLI, first_stage_is_open
from planner.optimization.proposers.surveys import surveyed_like

COINS = "Bernoulli second stage"
OTHER_PARTITIONS = 2  # Those of the next leaders, whose own arms may have held them back.
SURVEY_STEP = 1.4
# Of an arm's clusters. A unit that touches fewer is seen under either first stage, or under none.
STRAINING_SHARE = 0.1
LEAST_LEAN_MOVE = 0.01  # Of the clusters. A few draws could not tell what a smaller one does.


@dataclass(frozen=True)
class ArmSteps:
    saturation: float
    share: float  # Of the clusters, moved from one arm to another.
    leaps: bool = False  # Also change the number of arms, a stage, or the partition.

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        leader = leaders[0]
        if leader.plan is None or not _worth_stepping(problem, leader):
            return
        plan = replace(leader.plan, proof=None)
        steps = [(leader.partition, each) for each in self._plans(problem, leader, plan, search)]
        lean = search.effort.is_lean_on(problem.population)
        if self.leaps and leader.design.clustered and not lean:
            steps += _on_other_partitions(problem, leaders, plan)
        for partition, step in steps:
            if has_token_arm(problem, step) and not has_token_arm(problem, plan):
                continue
            step = within_budget(problem, partition, step, search)
            yield surveyed_like(leader, problem, assemble(problem, partition, step, search), search)

    def _plans(
        self, problem: Problem, leader: Candidate, plan: ArmPlan, search: Search
    ) -> Iterator[ArmPlan]:
        for saturations in dict.fromkeys(self._saturations(problem, plan.saturations)):
            if saturations != plan.saturations and worth_trying(problem, saturations):
                yield from _at(problem, leader, plan, saturations, search)
        yield from mix_steps(problem, plan, self.saturation)
        if not leader.design.clustered:
            return
        if problem.stated.arm_sizes is None:
            yield from self._shares(problem, leader, plan, search)
        if plan.survey is not None and problem.stated.survey_sizes is None:
            for factor in (SURVEY_STEP, 1 / SURVEY_STEP):
                yield plan.with_survey_scaled(factor)
            if self.leaps:
                yield from _measuring_everyone(problem, leader, plan)
        if self.leaps:
            yield from _other_stages(problem, leader, plan, search)

    def _saturations(self, problem: Problem, saturations: Saturations) -> Iterator[Saturations]:
        if (
            problem.stated.saturations is not None
            or problem.treatments
            or not takes_saturations(problem)
        ):
            return
        needed = needed_saturations(problem.effects)
        may_leap = self.leaps and problem.stated.arm_sizes is None and len(saturations) > 1
        # Rules on the gaps between arms can bar each step alone, so they also move together.
        for factor in (1 + 1.5 * self.saturation, 1 - 1.5 * self.saturation):
            yield tuple(each if each in needed else _on_grid(factor * each) for each in saturations)
        for arm, saturation in enumerate(saturations):
            if saturation in needed:
                continue
            before, after = saturations[:arm], saturations[arm + 1 :]
            for step in (self.saturation, -self.saturation):
                yield (*before, _on_grid(saturation + step), *after)
            if may_leap and len(saturations) > 2:
                yield (*before, *after)
        if may_leap and len(saturations) < problem.limits.max_arms:
            for low, high in pairwise(saturations):
                yield tuple(sorted((*saturations, _on_grid((low + high) / 2))))
            # Splitting the last arm keeps the mean saturation, which a size to detect may need.
            *lower, last = saturations
            if last not in needed:
                yield (*lower, _on_grid(last - self.saturation), _on_grid(last + self.saturation))

    def _shares(
        self, problem: Problem, leader: Candidate, plan: ArmPlan, search: Search
    ) -> Iterator[ArmPlan]:
        clusters = leader.randomized
        counts = in_whole_clusters(plan.shares, clusters) * clusters
        # A unit that is seldom exposed is missed alike in equal arms, so its level cancels. Real
        # levels differ in ways that no scenario shows, and the forecast would give that up.
        all_or_none = all(effect.all_or_none for effect in problem.effects)
        keeps_even = all_or_none and leader.on(problem.population).crossing
        least = LEAST_LEAN_MOVE * clusters if search.effort.is_lean_on(problem.population) else 0
        for giver, taker in permutations(range(len(counts)), 2):
            spare = round(counts[giver]) - fewest_per_arm(problem, clusters)
            if keeps_even:
                spare = min(spare, round(counts[giver] - counts[taker]) // 2)
            moved = min(max(round(self.share * clusters), 1), spare)
            if moved > least:
                change = np.eye(len(counts))[taker] - np.eye(len(counts))[giver]
                yield replace(plan, shares=(counts + moved * change) / clusters)


def _on_grid(saturation: float) -> float:
    return min(max(round(saturation * FINE_STEPS), 0), FINE_STEPS) / FINE_STEPS


def _worth_stepping(problem: Problem, leader: Candidate) -> bool:
    """Say whether the study leaves arms open about which the allocation's formula can be wrong."""
    effects = problem.effects
    if problem.stated.arms_fixed or leader.typed_as is not None:
        return False
    if not leader.design.clustered:
        return any(effect.by_exposure for effect in effects)
    simple = all(effect.all_or_none and effect.subgroup is None for effect in effects)
    simple = simple and not problem.treatments  # The formula knows no least power among several.
    unlimited = problem.limits.budget is None
    return not (simple and unlimited) or leader.on(problem.population).crossing


def _at(
    problem: Problem, leader: Candidate, plan: ArmPlan, saturations: Saturations, search: Search
) -> Iterator[ArmPlan]:
    """Keep the arms' sizes if they still fit, and else let the integer program set them."""
    limits = problem.limits
    unlimited = limits.budget is None and limits.max_treated_share is None
    same_arms = len(saturations) == len(plan.saturations)
    if same_arms:
        yield replace(plan, saturations=saturations)
    if (same_arms and unlimited) or problem.stated.arm_sizes or not leader.design.clustered:
        return
    if len(saturations) > len(plan.saturations):
        equal = equal_shares(len(saturations), leader.randomized)
        yield replace(
            plan, saturations=saturations, shares=equal, survey=problem.stated.survey_sizes
        )
    if (best := allocated(problem, leader.partition, [saturations], search)) is not None:
        yield replace(
            plan,
            saturations=saturations,
            shares=best.shares,
            enrolled=best.enrolled,
            survey=best.survey,
        )


def _measuring_everyone(problem: Problem, leader: Candidate, plan: ArmPlan) -> Iterator[ArmPlan]:
    """An arm may be large only because its survey is cheap, so equal arms are tried too."""
    yield replace(plan, survey=None)
    equal = equal_shares(len(plan.shares), leader.randomized)
    if problem.stated.arm_sizes is None and not np.allclose(equal, plan.shares):
        yield replace(plan, survey=None, shares=equal)


def _other_stages(
    problem: Problem, leader: Candidate, plan: ArmPlan, search: Search
) -> Iterator[ArmPlan]:
    """Fixed counts leave some patterns of treated neighbors no chance, and coins leave all one."""
    if not leader.on(problem.population).crossing:
        return
    lean = search.effort.is_lean_on(problem.population)
    if first_stage_is_open(problem, plan) and (not lean or _strains_an_arm(problem, leader)):
        yield replace(plan, bernoulli=not plan.bernoulli, labels=_toggled(plan, BERNOULLI))
    if problem.stated.second_stage is None and not leader.arms.all_or_nothing:
        yield replace(plan, coins=not plan.coins, labels=_toggled(plan, COINS))


def _strains_an_arm(problem: Problem, leader: Candidate) -> bool:
    """Say whether some unit touches so many clusters that the kind of first stage bears on it."""
    population = problem.population
    touched = leader.on(population).lots_of(population.network.neighborhoods).sizes.max()
    return bool(touched > STRAINING_SHARE * leader.arms.chances.sum(axis=0).min())


def _toggled(plan: ArmPlan, label: str) -> tuple[str, ...]:
    others = tuple(each for each in plan.labels if each != label)
    return others if label in plan.labels else (*others, label)


def _on_other_partitions(
    problem: Problem, leaders: Sequence[Candidate], plan: ArmPlan
) -> list[tuple[Partition, ArmPlan]]:
    if problem.stated.arm_clusters is not None:
        return []
    partitions = dict.fromkeys(each.partition for each in leaders if each.design.clustered)
    steps = []
    for partition in list(partitions)[1 : 1 + OTHER_PARTITIONS]:
        clusters = count_taking_part(problem, partition)
        shares = (
            plan.shares if problem.stated.arm_sizes else in_whole_clusters(plan.shares, clusters)
        )
        if shares.min() * clusters >= fewest_per_arm(problem, clusters):
            steps.append((partition, replace(plan, shares=shares, enrolled=None)))
    return steps
