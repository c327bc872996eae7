"""The sets of saturations that could serve a study's effects."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, pairwise

from planner.effects.effect import Effect
from planner.exposures.shapes import SHAPES
from planner.optimization.problem import Problem

Saturations = tuple[float, ...]

# Error changes little within one step. The grid is coarser, and the free arms are capped, where
# the sets would otherwise run into the thousands.
FINE_STEPS = 20
COARSE_STEPS = 10
MOST_FREE_ARMS_WHEN_FINE = 2
MOST_FREE_ARMS = 4
LEAST_GAP = 0.2 - 1e-9  # Closer arms complicate the fieldwork, and tell no more than one would.
# Between the saturations that an effect with a size to detect compares. Closer ones would have
# more power for that size, and no spillover of that size to find.
LEAST_CONTRAST = 0.5 - 1e-9


def needed_saturations(effects: Iterable[Effect]) -> set[float]:
    """Collect the saturations that the questions name."""
    return {saturation for effect in effects for saturation in effect.needed_saturations}


def takes_saturations(problem: Problem) -> bool:
    """Say whether some effect is served by saturations that it does not name."""
    return any(effect.pooled or effect.by_exposure for effect in problem.effects)


def saturation_sets(problem: Problem) -> list[Saturations]:
    """List the sets of arms that keep the stated saturations, and are worth trying if any is."""
    stated, limits = problem.stated, problem.limits
    if stated.saturations is not None:
        return [stated.saturations]
    arms = limits.max_arms if stated.arm_sizes is None else len(stated.arm_sizes)
    sets = list(_every_set(problem, arms))
    worthy = [each for each in sets if worth_trying(problem, each)]
    if not worthy and stated.arm_sizes is None and "max_arms" not in limits.stated:
        worthy = [each for each in _every_set(problem, arms + 1) if worth_trying(problem, each)]
    return worthy or sets


def worth_trying(problem: Problem, saturations: Saturations) -> bool:
    """Say whether a set answers the questions as they were meant, which its error cannot show."""
    needed = needed_saturations(problem.effects)
    for low, high in pairwise(saturations):
        if high - low < LEAST_GAP and not (low < high and {low, high} <= needed):
            return False
    for effect in problem.effects:
        if needs_a_bend(problem, effect) and not _shows_a_bend(effect.line_through(saturations)):
            return False
        if effect.detect is None or not effect.pooled:
            continue
        shown = effect.coefficients_by_arm(saturations) is not None
        if not shown or effect.scale_with(saturations) < LEAST_CONTRAST:
            return False
    return True


def needs_a_bend(problem: Problem, effect: Effect) -> bool:
    """A slope is estimated best from two arms, which could never show that the line bends."""
    model = problem.model
    is_linear = all(SHAPES[shape].linear for shape in model.listed_shapes or model.shapes)
    return effect.fits_a_line and effect.pooled and not is_linear


def _shows_a_bend(levels: Sequence[float]) -> bool:
    """Say whether some level lies in the middle third of their range."""
    if len(levels) < 3:
        return False
    low, high = min(levels), max(levels)
    return any(abs(level - (low + high) / 2) <= (high - low) / 6 + 1e-9 for level in levels)


def _every_set(problem: Problem, arms: int) -> Iterator[Saturations]:
    needed = needed_saturations(problem.effects)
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
