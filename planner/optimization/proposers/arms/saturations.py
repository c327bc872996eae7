"""The sets of saturations that could serve a study's effects."""

from collections.abc import Iterable, Iterator
from itertools import combinations

from planner.effects.effect import Effect
from planner.optimization.problem import Problem

Saturations = tuple[float, ...]

# Error changes little within one step. The grid is coarser, and the free arms are capped, where
# the sets would otherwise run into the thousands.
FINE_STEPS = 20
COARSE_STEPS = 10
MOST_FREE_ARMS_WHEN_FINE = 2
MOST_FREE_ARMS = 4


def needed_saturations(effects: Iterable[Effect]) -> set[float]:
    """Collect the saturations that the questions name."""
    return {saturation for effect in effects for saturation in effect.needed_saturations}


def saturation_sets(problem: Problem) -> Iterator[Saturations]:
    """Yield every set of arms that keeps the stated saturations."""
    stated = problem.stated
    if stated.saturations is not None:
        yield stated.saturations
        return
    needed = needed_saturations(problem.effects)
    arms = problem.limits.max_arms if stated.arm_sizes is None else len(stated.arm_sizes)
    free_arms = max(arms - len(needed), 0)
    if any(effect.pooled for effect in problem.effects):
        steps = FINE_STEPS if free_arms <= MOST_FREE_ARMS_WHEN_FINE else COARSE_STEPS
        grid = [step / steps for step in range(steps + 1)]
    else:
        grid = [0.0]  # An arm that no effect uses can still take clusters that may not be treated.
    grid = [value for value in grid if value not in needed]
    for extra in range(min(free_arms, MOST_FREE_ARMS) + 1):
        if needed or extra:
            yield from (tuple(sorted({*needed, *more})) for more in combinations(grid, extra))
