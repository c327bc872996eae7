"""Precision against cost: the frontier, and the least cost that reaches a target."""

from dataclasses import replace

import numpy as np
from scipy import special

from planner.designs.experiment import Experiment
from planner.errors import LimitError
from planner.optimization.candidates import Builder
from planner.optimization.choice import Choice, Chooser
from planner.optimization.costs import Bill, bill, breach
from planner.optimization.evaluation import Pick
from planner.optimization.problem import Candidate, Problem

FRONTIER = (0.4, 0.6, 0.8, 1.25, 1.6, 2.0)  # Budgets, as multiples of the plan's cost.
HALVINGS = 8


def bill_of(problem: Problem, candidate: Candidate) -> Bill:
    return bill(Experiment(problem.population, candidate.design, candidate.survey), problem.costs)


def detectable(pick: Pick) -> float:
    """Give the largest minimum detectable effect, over effects and scenarios."""
    found = [option.forecast.mde.max() for option in pick.options]
    return float(np.nan_to_num(np.max(found), nan=np.inf))


def at_budget(chooser: Chooser, pick: Pick, budget: float | None) -> Pick | None:
    """Allocate afresh on a pick's partition, keeping its methods; it is yet to be audited."""
    problem = replace(chooser.problem, limits=replace(chooser.problem.limits, budget=budget))
    builder = Builder(problem, pick.candidate.partition, chooser.seed)
    for layout in builder.layouts():
        for candidate in builder.variants(layout):
            if breach(problem, candidate) is None:
                return replace(pick, candidate=candidate)
    return None


def frontier(chooser: Chooser, winner: Pick) -> list[Pick]:
    """Forecast the best allocation at several budgets."""
    problem = chooser.problem
    if not problem.costs or problem.stated.arms_fixed or not problem.effects:
        return []
    cost = bill_of(problem, winner.candidate).high
    picks = [pick for factor in FRONTIER if (pick := at_budget(chooser, winner, factor * cost))]
    distinct = {round(bill_of(problem, pick.candidate).cost, 6): pick for pick in picks}
    distinct.pop(round(bill_of(problem, winner.candidate).cost, 6), None)
    return chooser.audit(list(distinct.values()), 1 / 4)


def _reaching(chooser: Chooser, pick: Pick, low: float, target: float) -> Pick:
    """Halve the range of budgets between one that fails and `pick`, which reaches the target."""
    floor = min(chooser.problem.limits.min_coverage, pick.coverage)
    high = bill_of(chooser.problem, pick.candidate).high
    for _ in range(HALVINGS):
        middle = float(np.sqrt(low * high))
        trial = at_budget(chooser, pick, middle)
        found = chooser.audit([trial]) if trial else []
        if found and detectable(found[0]) <= target and found[0].coverage >= floor:
            pick, high = found[0], middle
        else:
            low = middle
    return pick


def meet_target(chooser: Chooser, choice: Choice) -> Choice:
    """Return the cheapest plan that detects the target, or say what stands in the way."""
    problem, winner = chooser.problem, choice.winner
    target, spent = problem.limits.target_mde, bill_of(problem, winner.candidate)
    if target is None or not problem.effects:
        return choice
    reached = detectable(winner)
    if reached <= target:
        if not problem.costs or problem.stated.arms_fixed:
            return choice
        low = spent.high * (reached / target) ** 2 / 8
        return replace(choice, winner=_reaching(chooser, winner, low, target))
    shortfall = f"limits.target_mde is {target:g}, but the best design detects {reached:.3g}. "
    if not np.isfinite(reached):
        raise LimitError("limits.target_mde needs an interval, and no design here gives one.")
    unlimited = at_budget(chooser, winner, None) if problem.limits.budget is not None else None
    for pick in chooser.audit([unlimited] if unlimited else []):
        if detectable(pick) <= target:
            needed = bill_of(problem, _reaching(chooser, pick, spent.cost, target).candidate).high
            raise LimitError(
                f"{shortfall}The limit is the budget: {np.ceil(needed):,.0f} would suffice."
            )
        winner = pick
    for name in ("max_treated_share", "max_measured"):
        if getattr(problem.limits, name) is not None:
            limits = replace(problem.limits, budget=None, **{name: None})  # type: ignore[arg-type]
            freed = Chooser(replace(problem, limits=limits), chooser.effort, chooser.seed)
            trial = at_budget(freed, winner, None)
            for pick in freed.audit([trial] if trial else []):
                if detectable(pick) <= target:
                    used = bill_of(problem, pick.candidate)
                    enough = (
                        used.measured
                        if name == "max_measured"
                        else used.treated / problem.population.eligible.sum()
                    )
                    raise LimitError(
                        f"{shortfall}The limit is limits.{name}: {enough:.4g} would suffice."
                    )
    raise LimitError(shortfall + _more_needed(problem, winner, target))


def _more_needed(problem: Problem, pick: Pick, target: float) -> str:
    design = pick.candidate.design
    count = int((design.sizes > 0).sum() if design.clustered else design.sizes.sum())
    worst = max(pick.options, key=lambda option: option.forecast.mde.max()).forecast
    # With few clusters much of the detectable size is the t quantile, which falls as they grow.
    spread = float(np.nanmean(worst.require_intervals().reported ** 2, axis=0).max()) * count
    needed = count + 1
    for _ in range(20):
        df = max(needed - len(design.saturations), 1)
        multiple = special.stdtrit(df, 0.975) + special.stdtrit(df, 0.8)
        needed = max(count + 1, int(np.ceil((needed + spread * (multiple / target) ** 2) / 2)))
    what = "clusters" if design.clustered else "units"
    return (
        f"The limit is the number of {what}: about {needed:,} like these would do, not {count:,}."
    )
