"""From a study's guesses, or its pilot data, to the planning model's scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from planner import streams
from planner.arrays import Floats, Ints
from planner.effects.effect import Effect
from planner.errors import InputError
from planner.forecast.calibration import MOST_EXPLAINED, calibrate
from planner.forecast.families import FAMILIES
from planner.forecast.family import Family
from planner.forecast.model import BASELINE, EFFECT_IN_SD, PILOT, PlanningModel
from planner.forecast.noise import Noise
from planner.forecast.scenario import Scenario
from planner.keys.model import MOST_SCENARIOS, ModelKeys
from planner.keys.treatments import TreatmentKeys
from planner.notices import Notice, notice
from planner.population.generators import random_ties
from planner.population.network import MAX_TIES, Network
from planner.population.population import Population
from planner.study import unknowns
from planner.study.treatment_guesses import TreatmentGuesses


def planning_model(
    stated: ModelKeys | None,
    population: Population,
    pilot: Floats | None,
    denominator: Floats | None,
    baseline: Floats | None = None,
    strata: Ints | None = None,
    effects: Sequence[Effect] = (),
    treatments: Sequence[TreatmentKeys] = (),
) -> tuple[PlanningModel, list[Notice]]:
    """Build the scenarios, and say where any value that was not stated came from.

    `pilot` and `baseline` are real columns, with their gaps. `strata` are the study's own.
    """
    keys = stated or ModelKeys()
    notes = []
    stand_in = None
    if not population.network_known:
        _require_listable(keys.mean_degree, population.size)
        rng = streams.STAND_IN_NETWORK.rng()
        stand_in = random_ties(population.size, keys.mean_degree, rng, population.group)
        if population.size > 1:
            notes.append(
                notice("stand_in_network", key="model.mean_degree", mean_degree=keys.mean_degree)
            )
    # A baseline that stands in for one still to be collected says nothing of the outcome.
    real_baseline = None if baseline is None else population.baseline
    earlier = real_baseline if pilot is None else pilot
    mean = keys.mean if keys.has("mean") or earlier is None else float(np.nanmean(earlier))
    family = FAMILIES[keys.outcome].over(denominator)
    noises, noise_notes = _noises(stated, population, pilot, mean, family)
    notes += noise_notes
    direct, spillover = keys.direct, keys.spillover
    if stated is None:
        noise = noises[0]
        effect = unknowns.three_digits(EFFECT_IN_SD * noise.sd)
        direct = spillover = (effect,)
        notes.append(
            notice(
                "model_assumed",
                key="model",
                direct=effect,
                spillover=effect,
                sd=noise.sd,
                icc=noise.icc,
                network_share=noise.network_share,
                by_treatment=bool(treatments),
            )
        )
    network = stand_in or population.network
    own = _scenarios(keys, mean, noises, direct, spillover, bool(network.degree.any()))
    guesses = TreatmentGuesses(tuple(treatments), keys, bool(network.degree.any()))
    own = guesses.in_own(own)
    community = None if unknowns.follows_ties(network) else strata
    realistic = unknowns.realistic(
        keys,
        own,
        population,
        network,
        family,
        has_strata=community is not None,
        effects=effects,
        baseline_sd=0.0 if baseline is None else population.baseline_sd,
    )
    realistic = guesses.in_realistic(realistic, family)
    columns = _real_columns(pilot, baseline)
    replays = unknowns.replayed(keys, own[0], realistic[0], columns, family)
    notes += [
        notice("not_replayed", key=key, column=key, rate=float(np.nanmean(column)), mean=mean)
        for key, column in columns.items()
        if keys.replay and family.is_another_outcome(column, mean)
    ]
    scenarios = tuple(dict.fromkeys([*own, *realistic, *replays]))
    if added := len(scenarios) - len(own):
        notes.append(
            notice(
                "scenarios_added",
                key="model",
                added=added,
                typical=unknowns.differences(own, realistic[0]),
                replayed=tuple(each.replays for each in replays),
            )
        )
    if any(effect.compliers for effect in effects) and not keys.has("take_up"):
        notes.append(notice("take_up_not_guessed", key="model.take_up"))
    model = PlanningModel(
        population=population,
        scenarios=scenarios,
        stand_in=stand_in,
        family=family,
        take_up=keys.take_up,
        attrition=keys.attrition,
        missing_ties=keys.missing_ties,
        mean_stated=keys.has("mean"),
        spillover_stated=guesses.states_spillover,
        denominator=denominator,
        icc_of_clusters=population.group is None and not keys.has("icc"),
        community=community,
        columns=columns,
        listed_shapes=keys.shape
        if any(each.spillover or each.interaction for each in scenarios)
        else keys.shape[:1],
    )
    return model, notes


def _require_listable(mean_degree: float, units: int) -> None:
    if mean_degree * units > MAX_TIES:
        raise InputError(
            f"model.mean_degree is {mean_degree:g}, which ties {mean_degree * units:,.0f} pairs, "
            f"above the limit of {MAX_TIES:,}. Lower it."
        )


def _real_columns(pilot: Floats | None, baseline: Floats | None) -> dict[str, Floats]:
    columns = {} if baseline is None else {BASELINE: baseline}
    if pilot is not None and (baseline is None or not np.array_equal(pilot, baseline, True)):
        columns[PILOT] = pilot
    return columns


def _noises(
    stated: ModelKeys | None,
    population: Population,
    pilot: Floats | None,
    mean: float,
    family: Family,
) -> tuple[list[Noise], list[Notice]]:
    keys = stated or ModelKeys()
    notes = []
    guesses = product(
        keys.sd,
        keys.icc,
        keys.network_variance_share,
        keys.baseline_r2,
        keys.covariates_r2,
        keys.degree_r2,
        keys.community_share,
        [tails == "heavy" for tails in keys.tails],
    )
    noises = [Noise(*guess) for guess in guesses]
    earlier = population.baseline if pilot is None else pilot
    # What the study leaves out stays at its default, unless it has no model or names a pilot.
    may_estimate = stated is None or pilot is not None
    if may_estimate and earlier is not None and np.nanstd(earlier) > 0:
        noises = _estimated_noises(keys, noises, earlier, population, is_pilot=pilot is not None)
        notes.append(
            notice(
                "noise_estimated",
                key="model",
                from_pilot=pilot is not None,
                sd=noises[0].sd,
                icc=noises[0].icc,
                network_share=noises[0].network_share,
                baseline_r2=noises[0].baseline_r2,
            )
        )
    elif stated is None:
        noises = [_assumed_noise(population)]
    elif family.counts_events and not keys.has("sd"):
        noises = [replace(noise, sd=0.0) for noise in noises]  # It follows from the mean.
    noises = _of_family(keys, family, mean, noises)
    if keys.cluster_cv is not None:
        cv, icc = max(keys.cluster_cv), max(noise.icc for noise in noises)
        notes.append(notice("cluster_cv_as_icc", key="model.cluster_cv", cv=cv, icc=icc))
    if population.baseline is None and any(noise.baseline_r2 for noise in noises):
        raise InputError(
            "model.baseline_r2 needs units.baseline. Name that column, or remove the key."
        )
    if not population.other_covariates and any(keys.covariates_r2):
        raise InputError(
            "model.covariates_r2 needs units.covariates. Name those columns, or remove the key."
        )
    if population.group is None and any(keys.icc):
        notes.append(notice("icc_without_groups", key="model.icc"))
    if any(keys.icc) and any(keys.baseline_r2):
        notes += _icc_beside_baseline(population, max(keys.icc))
    return noises, notes


def _of_family(keys: ModelKeys, family: Family, mean: float, guesses: list[Noise]) -> list[Noise]:
    """Give the noise that the family can have, with each stated variation between clusters."""
    noises = [family.noise_at(mean, guess) for guess in guesses]
    if keys.cluster_cv is not None:
        pairs = product(noises, keys.cluster_cv)
        noises = [family.with_cluster_cv(mean, noise, cv) for noise, cv in pairs]
    if keys.has("sd") and (raised := [each.sd for each in noises if each.sd not in keys.sd]):
        raise InputError(
            f"model.sd is too small: events with a mean of {mean:g}, and the stated correlation, "
            f"have an sd of {max(raised):.3g} by chance alone. Raise it, or leave it out."
        )
    return noises


def _icc_beside_baseline(population: Population, icc: float) -> list[Notice]:
    """A published icc is of the raw outcome. If the baseline has most of it, it counts twice."""
    group, baseline = population.group, population.baseline
    if group is None or baseline is None or not np.ptp(baseline):
        return []
    own = calibrate(baseline, Network.empty(population.size), group).noise.icc
    if own < icc / 2:
        return []
    return [notice("icc_after_baseline", key="model.icc", icc=icc, of_baseline=own)]


def _assumed_noise(population: Population) -> Noise:
    has_ties = unknowns.follows_ties(population.network)
    return Noise(
        sd=1,
        icc=0.0 if population.group is None else unknowns.CORRELATION,
        network_share=unknowns.CORRELATION if has_ties else 0.0,
    )


def _estimated_noises(
    keys: ModelKeys, guesses: list[Noise], earlier: Floats, population: Population, is_pilot: bool
) -> list[Noise]:
    """Estimate from earlier outcomes whatever the study does not state."""
    baseline = population.baseline if is_pilot else None
    if baseline is not None and np.allclose(np.nan_to_num(earlier - baseline), 0):
        baseline = None  # The pilot is the baseline, which would explain all of it.
    calibration = calibrate(earlier, population.network, population.group, baseline)
    noises = []
    for estimate, guess in product((calibration.noise, calibration.noisier), guesses):
        sd = guess.sd if keys.has("sd") else unknowns.three_digits(estimate.sd)
        icc = guess.icc if keys.has("icc") else round(estimate.icc, 3)
        network_share = round(estimate.network_share, 3)
        if keys.has("network_variance_share"):
            network_share = guess.network_share
        r2 = guess.baseline_r2 if keys.has("baseline_r2") else round(estimate.baseline_r2, 2)
        noises.append(
            replace(
                guess,
                sd=sd,
                icc=icc,
                network_share=max(min(network_share, 1 - icc - guess.community_share), 0),
                baseline_r2=min(r2, MOST_EXPLAINED - guess.covariates_r2 - guess.degree_r2),
            )
        )
    return list(dict.fromkeys(noises))


def _scenarios(
    keys: ModelKeys,
    mean: float,
    noises: list[Noise],
    directs: tuple[float, ...],
    spillovers: tuple[float, ...],
    has_ties: bool,
) -> tuple[Scenario, ...]:
    scenarios = []
    for noise, direct, spillover, interaction, by_degree, shape in product(
        noises, directs, spillovers, keys.interaction, keys.effect_by_degree, keys.shape
    ):
        shape_matters = has_ties and (spillover or interaction)
        scenarios.append(
            Scenario(
                mean=mean,
                direct=direct,
                spillover=spillover,
                interaction=interaction,
                shape=shape if shape_matters else keys.shape[0],
                noise=noise,
                effect_by_degree=by_degree,
                effect_variation=keys.effect_variation,
            )
        )
    distinct = tuple(dict.fromkeys(scenarios))
    if len(distinct) > MOST_SCENARIOS:
        raise InputError(
            f"The model's lists make {len(distinct)} scenarios. Shorten them to at most "
            f"{MOST_SCENARIOS}."
        )
    return distinct
