"""How many clusters start in each period of a stepped wedge or a ramp, and its candidate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from planner.designs.experiment import Survey
from planner.designs.staggered import Staggered
from planner.designs.two_stage.design import TwoStage
from planner.optimization.candidate import ArmPlan, Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers.assembly import assemble, with_totals_held
from planner.optimization.proposers.on_partition import always_stratified
from planner.optimization.proposers.over_periods import in_one_period

EQUAL_STEPS = "equal steps"
# Of an equal step. The error alone would often empty the middle steps, and leave no phase-in.
LEAST_STEP = 0.5
FEWEST_IN_A_STEP = 2  # So that no period's comparison rests on one cluster.


@dataclass(frozen=True)
class Wedge:
    starts: tuple[int, ...]  # Periods from 0; the count of periods for never.
    counts: tuple[int, ...]  # Of clusters.
    saturation: float
    sampled: float = 1.0  # The share that is measured in each period.
    chances: tuple[float, ...] | None = None  # Under a hash, which needs no whole counts.

    @classmethod
    def of(cls, problem: Problem, candidate: Candidate) -> "Wedge":
        arms, count = candidate.arms, problem.require_rollout().count
        starts = tuple((first or count + 1) - 1 for first in arms.first_periods or ())
        counts = arms.chances[arms.sizes > 0].sum(axis=0).round().astype(int)
        frame = candidate.on(problem.population).frame.sum()
        sampled = float((candidate.survey.sample or frame) / frame)
        return cls(starts, tuple(counts.tolist()), max(arms.saturations), sampled)

    @property
    def least(self) -> int:
        """The fewest clusters that the planner leaves in a step."""
        equal = sum(self.counts) / len(self.counts)
        return max(int(np.ceil(LEAST_STEP * equal)), min(FEWEST_IN_A_STEP, int(equal)))

    def in_shares(self, shares: Sequence[float], clusters: int) -> "Wedge":
        """Round by largest remainders. Ties go to the outer steps, which tell the most."""
        due = np.array(shares) * clusters / sum(shares)
        counts = np.floor(due + 1e-9).astype(int)
        outer = np.abs(np.arange(len(due)) - (len(due) - 1) / 2)
        order = np.lexsort((-outer, (counts - due).round(9), counts > 0))
        counts[order[: clusters - counts.sum()]] += 1
        return replace(self, counts=tuple(counts.tolist()))


def steps_are_stated(problem: Problem) -> bool:
    return problem.require_rollout().starts is not None or problem.stated.waves is not None


def candidate_of(problem: Problem, partition: Partition, wedge: Wedge, search: Search) -> Candidate:
    """Strata, constraints and enrolment are those of a trial of one period, with an arm a step."""
    periods, listing = problem.population.require_periods(), in_one_period(problem)
    assert partition.cluster is not None
    listed = replace(partition, cluster=partition.cluster[: periods.listed])
    plan = ArmPlan(
        saturations=tuple(wedge.saturation * (start < periods.count) for start in wedge.starts),
        shares=np.array(wedge.chances or np.divide(wedge.counts, sum(wedge.counts))),
        enrolled=sum(wedge.counts),
        bernoulli=listing.stated.first_stage == "bernoulli",
        stratified=always_stratified(listing, listed),
    )
    one = with_totals_held(assemble(listing, listed, plan, search))
    assert isinstance(one.design, TwoStage)
    enrolled, frame = (
        None if each is None else periods.repeat(each)
        for each in (one.survey.enrolled, one.survey.frame)
    )
    sample = None
    if wedge.sampled < 1:
        sample = round(wedge.sampled * periods.count * one.on(listing.population).frame.sum())
    is_equal = np.ptp(wedge.counts) <= 1 and not steps_are_stated(problem)
    return Candidate(
        partition,
        Staggered(one.design, wedge.starts, periods.count),
        Survey(enrolled=enrolled, frame=frame, sample=sample),
        labels=(EQUAL_STEPS if is_equal else f"steps of {', '.join(map(str, wedge.counts))}",),
        measures_cores=one.measures_cores,
    )
