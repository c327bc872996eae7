"""What a study asks of the optimizer. Only planning imports this."""

from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np

from planner.arrays import Floats, Ints, Numbers, first_of_each
from planner.errors import InputError
from planner.estimation.detection import TWO_ARM_SATURATIONS, TWO_ARM_SHARES
from planner.files.units import UnitTable
from planner.forecast.detection import TestChoice
from planner.keys.design import Comparison, DesignKeys, summing_to_one
from planner.keys.hashing import against_hashing
from planner.optimization.problem import (
    EVERYONE,
    Buffer,
    Limits,
    Problem,
    StatedDesign,
    StatedRollout,
)
from planner.optimization.spillover_test import RequestedTest
from planner.population import geography
from planner.study.columns import codes, satisfying
from planner.study.features import balance_features
from planner.study.resolved import ResolvedStudy
from planner.study.scales import require_detectable, require_levels
from planner.study.stated_regions import stated_regions
from planner.study.treatments import mixes_of, require_all_asked


def problem_of(study: ResolvedStudy, design: DesignKeys) -> Problem:
    """`design` is the study's [design], or one of its [[compare]] tables."""
    settings = study.settings
    if settings.spillover_test and not study.population.network.degree.any():
        raise InputError("A test for spillover needs a network, or groups. Add [network].")
    require_levels(study.effects, study.model, settings.model)
    require_all_asked(settings, study.effects)
    require_detectable(study.effects, settings.level)
    stated_limits = frozenset(settings.limits.model_fields_set - {"solve_for"})
    limits: dict[str, Any] = settings.limits.model_dump(exclude={"solve_for"})
    limits |= {"min_coverage": settings.min_coverage}
    return Problem(
        population=study.population,
        effects=study.effects,
        model=study.model,
        limits=Limits(**limits, stated=stated_limits),
        level=settings.level,
        costs=study.costs,
        stated=_stated(study, design),
        design_based=settings.analysis.design_based,
        tests_spillover=settings.spillover_test is not None,
        rollout=_rollout(study),
        listing=None if study.listing is study else problem_of(study.listing, design),
    )


def problem_on_fixed_design(study: ResolvedStudy) -> Problem:
    """Leave out all that bears only on the choice of a design."""
    settings = study.settings
    return Problem(
        population=study.population,
        effects=study.effects,
        model=study.model,
        limits=Limits(min_coverage=settings.min_coverage),
        level=settings.level,
        stated=StatedDesign(saturations=settings.design.treated_shares),
        design_based=settings.analysis.design_based,
        rollout=_rollout(study),
    )


def _rollout(study: ResolvedStudy) -> StatedRollout | None:
    keys = study.settings.periods
    if keys is None or study.population.periods is None:
        return None
    return StatedRollout(**{each.name: getattr(keys, each.name) for each in fields(StatedRollout)})


def candidates_of(study: ResolvedStudy) -> tuple[tuple[str, StatedDesign], ...]:
    """Give the [[compare]] designs that keep to all that [design] states."""
    design = study.settings.design
    candidates = []
    for keys in comparisons_of(study):
        if (merged := keys.within(design)) is not None:
            # Its own forecast, beside the plan, says what is wrong with it.
            with suppress(InputError):
                candidates.append((keys.name, _stated(study, merged)))
    return tuple(candidates)


def comparisons_of(study: ResolvedStudy) -> list[Comparison]:
    """Give the [[compare]] tables. One that names no clusters takes those of [design].

    Beside a hash plan, each is hashed too, unless it states what no hash can do.
    """
    settings = study.settings
    if not settings.effects:
        return []
    for keys in settings.compare:
        if keys.scale_to_budget and settings.limits.budget is None:
            raise InputError(
                f"In [[compare]] {keys.name!r}: scale_to_budget needs limits.budget. State one."
            )
    design = settings.design
    if design.regions is not None:
        shared = {key: getattr(design, key) for key in ("clusters", "regions", "saturations")}
        return [
            keys.model_copy(update={key: getattr(keys, key) or it for key, it in shared.items()})
            for keys in settings.compare
        ]
    inherited = {"clusters": design.clusters, "keep_together": design.keep_together}
    comparisons = []
    for stated in settings.compare:
        keys = stated
        if keys.clusters is None and keys.keep_together is None:
            keys = keys.model_copy(update=inherited)
        if design.hashed and not against_hashing(keys):
            keys = keys.model_copy(update={"assignment": design.assignment})
        comparisons.append(keys)
    return comparisons


def spillover_test_of(study: ResolvedStudy) -> RequestedTest | None:
    keys = study.settings.spillover_test
    if keys is None:
        return None
    choice = TestChoice(keys.statistic, keys.neighbor, study.settings.level)
    return RequestedTest(keys.method, choice, keys.focal)


def _stated(study: ResolvedStudy, keys: DesignKeys) -> StatedDesign:
    units = study.treatment_units
    individual = keys.clusters == "none"
    column = keys.clusters or (None if keys.regions is None else units.keys.group)
    clusters = None if individual else codes(units, column)
    strata = _strata(units, keys.strata)
    saturations = _saturations(study, keys)
    shares = summing_to_one(keys.arm_shares)
    second_stage = keys.second_stage
    if study.settings.tests_by_two_arms and not saturations:
        saturations = TWO_ARM_SATURATIONS
        shares = shares or TWO_ARM_SHARES
        second_stage = "bernoulli"
    if keys.counts == "observed" and individual and not saturations:
        saturations = (0.5,)  # A placeholder: the share is taken from the data.
    if saturations and (keys.counts or keys.treated_counts) and not (shares or keys.arm_clusters):
        shares = (1 / len(saturations),) * len(saturations)
    counts = None
    if keys.treated_counts:
        counts = np.column_stack([units.numbers(name) for name in keys.treated_counts])
    if clusters is not None and strata is not None:
        _require_constant(units, clusters, strata, keys.strata)
    if counts is not None:
        _check_counts(study, keys, strata if individual else clusters, counts)
    stated = StatedDesign(
        clusters=clusters,
        cluster_column=column,
        regions=stated_regions(study, keys, clusters, strata),
        individual=individual,
        keep_together=codes(units, keys.keep_together),
        strata=strata,
        saturations=saturations,
        mixes=mixes_of(keys, study.settings),
        arm_shares=shares,
        arm_clusters=keys.arm_clusters,
        first_stage=keys.first_stage,
        second_stage=second_stage,
        rounding=keys.rounding,
        treated_counts=counts,
        balance=balance_features(study, keys).matrix,
        balance_size=keys.balance is None or "size" in keys.balance,
        must_balance=keys.balance is not None,
        stratum_size=keys.stratum_size,
        constrained=keys.constrained,
        measure=keys.measure,
        measured=satisfying(study.units, keys.measured),
        survey_sizes=_survey_sizes(keys, len(saturations or ())),
        buffer=_buffer(study, keys.buffer),
        waves=keys.waves,
        scale_to_budget=isinstance(keys, Comparison) and keys.scale_to_budget,
    )
    return stated.by_hash() if keys.hashed else stated


def _buffer(study: ResolvedStudy, meters: float | None) -> Buffer | None:
    if meters is None:
        return None
    keys, points = study.units.keys, study.units.points
    if points is None or not (keys.latitude or keys.distance_unit):
        raise InputError(
            "design.buffer is a width in meters, and needs coordinates in [units]: latitude and "
            "longitude, or x and y with distance_unit."
        )
    if study.population.network.bipartite:
        raise InputError("design.buffer is not for a study with [treatment_units]. Remove it.")
    reach = geography.chord(meters / 1000) if keys.latitude else meters / 1000
    return Buffer(meters, geography.within_radius(points, reach))


def _strata(units: UnitTable, column: str | None) -> Ints | None:
    if column == "none":
        return np.zeros(len(units.ids), np.int64)
    return codes(units, column)


def _saturations(study: ResolvedStudy, keys: DesignKeys) -> tuple[float, ...] | None:
    if keys.treated is None:
        return keys.treated_shares
    eligible = int(study.population.eligible.sum())
    if keys.treated >= eligible:
        raise InputError(
            f"design.treated is {keys.treated}, but only {eligible} units are eligible. Lower it."
        )
    return (keys.treated / eligible,)


def _survey_sizes(keys: DesignKeys, arms: int) -> Ints | None:
    if not (keys.measured_untreated or keys.measured_treated):
        return None
    everyone = (EVERYONE,) * arms
    return np.column_stack([keys.measured_untreated or everyone, keys.measured_treated or everyone])


def _require_constant(units: UnitTable, cluster: Ints, values: Numbers, column: str | None) -> None:
    first_unit = first_of_each(cluster)
    differs = values != values[first_unit][cluster]
    if differs.any():
        raise InputError(
            f"{units.table.source}: the column {column!r} differs within a cluster, in "
            f"{units.table.where(differs)}. Give all of a cluster's units one value."
        )


def _check_counts(
    study: ResolvedStudy, keys: DesignKeys, cluster: Ints | None, counts: Floats
) -> None:
    if cluster is None:
        raise InputError(
            "design.treated_counts needs design.clusters, or strata for individuals. Name "
            "that column."
        )
    units = study.treatment_units
    sizes = np.bincount(cluster, study.population.eligible)[cluster]
    for name, column in zip(keys.treated_counts or (), counts.T, strict=True):
        _require_constant(units, cluster, column, name)
        impossible = (column < 0) | (column > sizes)
        if impossible.any():
            raise InputError(
                f"{units.table.source}: the column {name!r} is not between 0 and the cluster's "
                f"eligible units, in {units.table.where(impossible)}. Correct it."
            )
