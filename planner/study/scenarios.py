"""From a study's guesses, or its pilot data, to the planning model's scenarios."""

from itertools import product

import numpy as np

from planner.arrays import Floats
from planner.errors import InputError
from planner.forecast.calibration import calibrate
from planner.forecast.families import FAMILIES
from planner.forecast.model import PlanningModel, Scenario
from planner.forecast.noise import Noise
from planner.keys.model import ModelKeys
from planner.population.generators import random_ties
from planner.population.network import GroupNetwork
from planner.population.population import Population
from planner.records.plan import ScenarioRecord

MOST_SCENARIOS = 96
CAUTIOUS = {
    "icc": 0.05,
    "network_variance_share": 0.05,
    "direct": 0.2,
    "spillover": 0.2,
}  # Effects in sd.


def planning_model(
    stated: ModelKeys | None, population: Population, pilot: Floats | None
) -> tuple[PlanningModel, list[str]]:
    """Build the scenarios, and say where any value that was not stated came from."""
    keys, notes = stated or ModelKeys(), []
    stand_in = None
    if not population.network_known:
        stand_in = random_ties(
            population.size, keys.mean_degree, np.random.default_rng(0), population.group
        )
        notes.append(
            f"The forecast stands a simulated network of mean degree {keys.mean_degree:g} in for "
            "the unknown one."
        )
    source = population.baseline if pilot is None else pilot
    # What the study leaves out stays at its default, unless it has no model or names a pilot.
    estimating = source is not None and (stated is None or pilot is not None)
    mean = keys.mean if keys.has("mean") or source is None else float(np.nanmean(source))
    family = FAMILIES[keys.outcome]
    noises = [
        Noise(*values)
        for values in product(keys.sd, keys.icc, keys.network_variance_share, keys.baseline_r2)
    ]
    if source is not None and estimating and np.nanstd(source) > 0:
        noises = _estimated(keys, noises, source, population, pilot is not None)
        first = noises[0]
        notes.append(
            f"From the {'baseline' if pilot is None else 'pilot'}, the model takes sd "
            f"{first.sd:.3g}, icc {first.icc:.3f}, network_variance_share "
            f"{first.network_share:.3f} and baseline_r2 {first.baseline_r2:.2f}. Further "
            "scenarios take the high end of their sampling error."
        )
    elif stated is None:
        tied = population.network.degree.any() and not isinstance(population.network, GroupNetwork)
        noises = [
            Noise(
                1,
                CAUTIOUS["icc"] * (population.group is not None),
                CAUTIOUS["network_variance_share"] * tied,
            )
        ]
    noises = [family.noise_at(mean, noise) for noise in noises]
    if population.baseline is None and any(noise.baseline_r2 for noise in noises):
        raise InputError(
            "model.baseline_r2 needs units.baseline. Name that column, or remove the key."
        )
    if population.group is None and any(noise.icc for noise in noises):
        notes.append("model.icc has no effect, because the units have no group.")
    direct, spillover = keys.direct, keys.spillover
    if stated is None:
        direct, spillover = (
            (float(f"{CAUTIOUS[key] * noises[0].sd:.3g}"),) for key in ("direct", "spillover")
        )
        notes.append(
            f"The study has no [model], so the plan assumes a direct effect of {direct[0]:g} and "
            f"spillover of {spillover[0]:g}, with sd {noises[0].sd:.3g}, icc {noises[0].icc:.3g} "
            f"and network_variance_share {noises[0].network_share:.3g}. State your own guesses "
            "for a sharper plan."
        )
    tied = bool((stand_in or population.network).degree.any())
    scenarios = [
        Scenario(
            mean, own, spill, both, shape if tied and (spill or both) else keys.shape[0], noise
        )
        for noise, own, spill, both, shape in product(
            noises, direct, spillover, keys.interaction, keys.shape
        )
    ]
    distinct = tuple(dict.fromkeys(scenarios))
    if len(distinct) > MOST_SCENARIOS:
        raise InputError(
            f"The model's lists make {len(distinct)} scenarios. Shorten them to at most "
            f"{MOST_SCENARIOS}."
        )
    return PlanningModel(
        population, distinct, stand_in, family, keys.take_up, keys.attrition, keys.effect_variation
    ), notes


def _estimated(
    keys: ModelKeys, stated: list[Noise], source: Floats, population: Population, is_pilot: bool
) -> list[Noise]:
    baseline = population.baseline if is_pilot else None
    if baseline is not None and np.allclose(np.nan_to_num(source - baseline), 0):
        baseline = None
    found = calibrate(source, population.network, population.group, baseline)
    noises = []
    for estimate, given in product((found.noise, found.noisier), stated):
        icc = given.icc if keys.has("icc") else round(estimate.icc, 3)
        tied = (
            given.network_share
            if keys.has("network_variance_share")
            else round(estimate.network_share, 3)
        )
        sd = given.sd if keys.has("sd") else float(f"{estimate.sd:.3g}")
        r2 = given.baseline_r2 if keys.has("baseline_r2") else round(estimate.baseline_r2, 2)
        noises.append(Noise(sd, icc, min(tied, 1 - icc), r2))
    return list(dict.fromkeys(noises))


def scenario_from(record: ScenarioRecord) -> Scenario:
    noise = Noise(record.sd, record.icc, record.network_variance_share, record.baseline_r2)
    return Scenario(
        record.mean, record.direct, record.spillover, record.interaction, record.shape, noise
    )
