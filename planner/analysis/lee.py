"""Bounds on an effect that hold if treatment decides who is missing, but in one direction only."""

import copy
from dataclasses import dataclass

import numpy as np

from planner.analysis.estimates import Estimate
from planner.arrays import Floats
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation import diagnostics
from planner.estimation.functionals import DifferenceOfRatios, Functional
from planner.estimation.procedure import Inference, Procedure
from planner.estimation.trimming import Trimmed, reach_of_bounds
from planner.estimation.weighting import Weighting
from planner.notices import Notice, notice


@dataclass(frozen=True, kw_only=True)
class Bounded:
    """On the scale that is reported. An end that cannot be given is NaN."""

    estimate: Estimate
    responded: tuple[float, float]  # On the side that is added, and the one that is subtracted.
    unadjusted: float  # The same comparison among all respondents, which the bounds surround.
    bounds: tuple[float, float]
    interval: tuple[float, float]
    doubts: tuple[Notice, ...]


@dataclass(frozen=True)
class Unbounded:
    estimate: Estimate
    reason: Notice


def lee_bounds(estimate: Estimate) -> Bounded | Unbounded:
    if (reason := _why_not(estimate)) is not None:
        return Unbounded(estimate, reason)
    try:
        return _bounded(estimate)
    except IdentificationError as error:
        return Unbounded(estimate, notice("design_cannot_tell", reason=str(error)))


def _why_not(estimate: Estimate) -> Notice | None:
    estimator = estimate.procedure.estimator
    sides = np.maximum(np.outer([1, -1], estimator.coefficients), 0) @ estimator.targets.sum(axis=1)
    if estimator.estimand.effect.by_dose or not np.allclose(sides, 1):
        return notice("bounds_need_two_groups")
    if estimate.observed.is_ratio or estimate.compliance is not None:
        return notice("bounds_need_a_mean")
    if estimator.traits.models_outcomes:
        return notice("bounds_need_weights")
    if not estimate.observed.sample_known:
        return notice("sample_not_known")
    return None


def _bounded(estimate: Estimate) -> Bounded:
    observed = estimate.observed
    procedure = _unadjusted(estimate.procedure)
    weighting = procedure.estimator.weigh(observed.draw)  # The missing keep their weights.
    procedure.require_all_means(weighting)
    of_levels: Functional = estimate.procedure.functional
    if estimate.scale == "difference":
        of_levels = DifferenceOfRatios(weighting.coefficients, np.ones(len(weighting.coefficients)))
    sides = np.maximum(np.outer([1, -1], weighting.coefficients), 0)
    weights = sides @ weighting.parts[0] * observed.seen
    outcome = observed.filled[0]
    ends = [
        _infer(
            procedure, weighting, Trimmed.of(of_levels, weights, outcome, keeps_high=high), estimate
        )
        for high in (False, True)
    ]
    lower, upper = sorted(ends, key=lambda end: end.estimate.item())
    bounds = np.array([lower.estimate.item(), upper.estimate.item()])
    doubts = diagnostics.doubts(procedure, weighting, outcome[None], lower.df)
    added, subtracted = weights.sum(axis=1)
    levels = (weights @ outcome / [added, subtracted])[:, None]
    return Bounded(
        estimate=estimate,
        responded=(added, subtracted),
        unadjusted=float(of_levels.reported(of_levels.value_and_gradient(levels)[0])[0]),
        bounds=_reported(of_levels, bounds),
        interval=_reported(of_levels, bounds + _widening(lower, upper)),
        doubts=tuple(reason for reason, draws in doubts.items() if draws[0]),
    )


def _unadjusted(procedure: Procedure) -> Procedure:
    """Give the procedure with the same weights and no working model, which could not be trimmed."""
    by_design = procedure.estimator.traits.weights_by_design
    stated = procedure.method
    method = Method(
        estimator="hajek" if by_design else "difference",
        weights=stated.weights,
        cap=stated.cap,
        drops_incomplete_strata=stated.drops_incomplete_strata,
    )
    estimand = procedure.estimand
    return estimand.memo.get((_unadjusted, method), lambda: Procedure(estimand, method))


def _infer(
    procedure: Procedure, weighting: Weighting, bound: Trimmed, estimate: Estimate
) -> Inference:
    procedure = copy.copy(procedure)
    procedure.functional = bound
    variables = bound.variables(estimate.observed.filled[0], estimate.observed.seen)
    return procedure.infer(weighting, *variables[:, None, None])


def _widening(lower: Inference, upper: Inference) -> Floats:
    errors = np.array([lower.std_error.item(), upper.std_error.item()])
    gap, df = upper.estimate.item() - lower.estimate.item(), lower.df.item()
    if np.isnan([*errors, gap, df]).any():
        return np.full(2, np.nan)
    widening: Floats = np.array([-1, 1]) * errors * reach_of_bounds(gap, errors.max(), df)
    return widening


def _reported(functional: Functional, ends: Floats) -> tuple[float, float]:
    low, high = functional.reported(ends)[0]
    return float(low), float(high)
