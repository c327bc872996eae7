"""How an interval would fare under the shapes of spillover that a study does not list."""

from collections.abc import Sequence
from dataclasses import replace

from planner.execution import Pending
from planner.exposures.shapes import SHAPES, Shape
from planner.optimization import tournament
from planner.optimization.effort import Search
from planner.optimization.evaluation import Strategy
from planner.optimization.problem import Problem
from planner.records.plan import EffectForecast

SHARE_OF_DRAWS = 1 / 8  # Enough to notice a coverage that is clearly short.


def begin_unlisted_coverage(
    problem: Problem, search: Search, strategy: Strategy, effects: tuple[EffectForecast, ...]
) -> Pending[tuple[EffectForecast, ...]]:
    """Add to each record the coverage under the other shapes, where shape can matter."""
    model = problem.model
    strongest = max(model.scenarios, key=lambda each: abs(each.spillover) + abs(each.interaction))
    shapes = [shape for shape in SHAPES if shape not in (model.listed_shapes or model.shapes)]
    spills = model.network.degree.any() and (strongest.spillover or strongest.interaction)
    if not (effects and shapes and spills):
        return lambda: effects
    if strategy.design_based and not strategy.candidate.on(problem.population).crossing:
        return lambda: effects
    other = replace(model, scenarios=tuple(replace(strongest, shape=shape) for shape in shapes))
    audited = tournament.begin_audit(
        replace(problem, model=other), search, strategy.entry, SHARE_OF_DRAWS
    )
    return lambda: _with_coverage(effects, shapes, audited())


def _with_coverage(
    effects: tuple[EffectForecast, ...], shapes: Sequence[Shape], audited: Strategy | None
) -> tuple[EffectForecast, ...]:
    if audited is None:
        return effects
    records = []
    for record, tried in zip(effects, audited.effects, strict=True):
        if record.coverage is not None:
            coverage = dict(zip(shapes, tried.forecast.coverage.tolist(), strict=True))
            record = record.model_copy(update={"unlisted_coverage": coverage})
        records.append(record)
    return tuple(records)
