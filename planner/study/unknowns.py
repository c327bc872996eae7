"""The scenarios that a study did not ask for: a guess that is left out is unknown, not zero.

Its own scenarios take what is left out as zero. These take it as real outcomes tend to have it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.arrays import Floats
from planner.effects.effect import Effect
from planner.effects.scales import is_of_events
from planner.errors import InputError
from planner.exposures.shapes import Shape
from planner.forecast.family import Family
from planner.forecast.model import EFFECT_IN_SD
from planner.forecast.noise import Noise
from planner.forecast.scenario import Scenario
from planner.forecast.scenario_records import guesses_in
from planner.keys.model import MOST_SCENARIOS, ModelKeys
from planner.population.network import GroupNetwork, Network
from planner.population.population import Population

# Each is an ordinary figure, not an extreme one: a plan for extremes would waste the usual study.
CORRELATION = 0.05  # Within a group, or along ties.
IN_CLUSTERS = 0.02  # Without groups: the units of any cluster are alike in ways that no tie shows.
DEGREE_R2 = 0.25
COMMUNITY_SHARE = 0.1
BASELINE_R2 = 0.25
COVARIATES_R2 = 0.1
EFFECT_BY_DEGREE = 0.5  # Halfway between an effect of the share of neighbors and of their count.
EFFECT_VARIATION = 0.3
EFFECT_ON_EVENTS = 0.2  # Of their rate. For rare events, a small effect in sd would exceed it all.
MOST_SHARED = 0.95  # Of the noise, so that each unit keeps some of its own.
# Between them, the slowest and the quickest way for spillover to set in.
SHAPES: tuple[Shape, ...] = ("linear", "threshold", "any")


def realistic(
    keys: ModelKeys,
    scenarios: tuple[Scenario, ...],
    population: Population,
    network: Network,
    family: Family,
    *,
    has_strata: bool = False,
    effects: Sequence[Effect] = (),
    baseline_sd: float = 0.0,
) -> tuple[Scenario, ...]:
    """Give the hardest of the study's scenarios again, with typical values for what it leaves out.

    `network` is the one that the forecast uses, which may be a stand-in. `baseline_sd` is that of a
    real baseline.
    """
    hardest = max(scenarios, key=_difficulty)
    has_ties = bool(network.degree.any())
    noise = _with_typical_sd(keys, hardest, baseline_sd, family)
    # Typical shares are of the variance that Poisson chance leaves, which may be very little.
    beyond_chance = 1 - family.chance_variance(hardest.mean) / noise.sd**2
    noise = _typical_noise(keys, noise, population, network, has_strata, beyond_chance)
    noise = family.noise_at(hardest.mean, noise)
    direct = hardest.direct
    if not keys.has("direct"):
        direct = _small_effect(hardest.mean, noise, family, effects)
        direct *= _way_of_effects(hardest, family, effects)
    spillover = hardest.spillover
    if has_ties and not keys.has("spillover"):
        small = _small_effect(hardest.mean + direct, noise, family, effects)
        spillover = float(np.copysign(small, direct))
    by_degree = hardest.effect_by_degree
    if np.ptp(network.degree) > 0 and not keys.has("effect_by_degree"):
        by_degree = EFFECT_BY_DEGREE
    typical = replace(
        hardest,
        direct=direct,
        spillover=spillover,
        effect_by_degree=by_degree,
        typical=True,
        noise=noise,
    )
    typical = with_variation(keys, typical, family)
    shapes = keys.shape if keys.has("shape") else SHAPES
    if not (has_ties and (spillover or hardest.interaction)):
        shapes = keys.shape[:1]
    return tuple(replace(typical, shape=shape) for shape in shapes)


def with_variation(keys: ModelKeys, typical: Scenario, family: Family) -> Scenario:
    if family.additive and _has_large_effects(typical) and not keys.has("effect_variation"):
        return replace(typical, effect_variation=EFFECT_VARIATION)
    return typical


def follows_ties(network: Network) -> bool:
    """Say whether a network has ties other than those of its groups."""
    return bool(network.degree.any()) and not isinstance(network, GroupNetwork)


def three_digits(value: float) -> float:
    return float(f"{value:.3g}")


def _difficulty(scenario: Scenario) -> tuple[float, ...]:
    noise = scenario.noise
    shared = noise.icc + noise.network_share + noise.community_share
    return abs(scenario.mean_spillover), noise.sd, shared, -noise.explained, abs(scenario.direct)


def _has_large_effects(scenario: Scenario) -> bool:
    """Smaller effects vary by less than a tenth of the variance, which would only slow the plan."""
    largest = abs(scenario.direct) + abs(scenario.spillover) + abs(scenario.interaction)
    return largest > scenario.noise.sd


def _small_effect(level: float, noise: Noise, family: Family, effects: Sequence[Effect]) -> float:
    """Give an effect for a guess that is left out. On events, it leaves their ratio defined."""
    small = EFFECT_IN_SD * noise.sd
    of_events = any(is_of_events(effect.reported_as) for effect in effects)
    room = min(level, family.highest - level)
    if room > 0 and (of_events or family.chance_variance(level)):
        small = min(small, EFFECT_ON_EVENTS * room)
    return three_digits(small)


def _way_of_effects(scenario: Scenario, family: Family, effects: Sequence[Effect]) -> float:
    """Give the sign of a direct effect that is left out. On events, it moves the noise too."""
    if stated := [effect.stated_way for effect in effects if effect.stated_way]:
        return min(stated)
    return 1.0 if family.additive else family.way_of_change(scenario.mean, scenario.spillover)


def _with_typical_sd(
    keys: ModelKeys, scenario: Scenario, baseline_sd: float, family: Family
) -> Noise:
    mean, noise = scenario.mean, scenario.noise
    if keys.has("sd") or keys.pilot or not keys.model_fields_set:  # It was stated, or estimated.
        return noise
    sd = three_digits(baseline_sd or family.typical_sd(mean, noise.sd))
    typical = family.noise_at(mean, replace(noise, sd=sd))
    if keys.cluster_cv is None:
        return typical
    typical = family.with_cluster_cv(mean, typical, float(np.sqrt(noise.icc)) * noise.sd / mean)
    return replace(typical, icc=three_digits(typical.icc))


def _typical_noise(
    keys: ModelKeys,
    noise: Noise,
    population: Population,
    network: Network,
    has_strata: bool,
    beyond_chance: float,
) -> Noise:
    """A value that was estimated from a pilot or a baseline is raised to these, never lowered."""
    has_baseline = population.baseline is not None
    has_covariates = bool(population.other_covariates)

    def share(key: str, value: float, typical: float) -> float:
        room = MOST_SHARED - noise.icc - noise.network_share - noise.community_share
        return (
            value
            if keys.has(key)
            else max(value, min(three_digits(typical * beyond_chance), round(value + room, 3)))
        )

    def explained(key: str, value: float, typical: float) -> float:
        left = beyond_chance * (1 - noise.explained)
        return value if keys.has(key) or value else round(typical * left, 3)

    if keys.cluster_cv is None:
        icc = IN_CLUSTERS if population.group is None else CORRELATION
        noise = replace(noise, icc=share("icc", noise.icc, icc))
    if follows_ties(network):
        along_ties = share("network_variance_share", noise.network_share, CORRELATION)
        noise = replace(noise, network_share=along_ties)
    if follows_ties(network) or has_strata:
        noise = replace(
            noise, community_share=share("community_share", noise.community_share, COMMUNITY_SHARE)
        )
    if has_baseline:
        noise = replace(noise, baseline_r2=explained("baseline_r2", noise.baseline_r2, BASELINE_R2))
    if has_covariates:
        noise = replace(
            noise, covariates_r2=explained("covariates_r2", noise.covariates_r2, COVARIATES_R2)
        )
    if follows_ties(network) and np.ptp(network.degree) > 0:
        noise = replace(noise, degree_r2=explained("degree_r2", noise.degree_r2, DEGREE_R2))
    return noise if keys.has("tails") else replace(noise, heavy_tails=True)


def replayed(
    keys: ModelKeys, first: Scenario, typical: Scenario, columns: dict[str, Floats], family: Family
) -> tuple[Scenario, ...]:
    """Give the first scenario's effects on each real column that can be the outcome."""
    if not keys.replay:
        return ()
    usable = [key for key, column in columns.items() if family.can_replay(column, first.mean)]
    noise = replace(first.noise, sd=typical.noise.sd, baseline_r2=typical.noise.baseline_r2)
    return tuple(replace(first, noise=noise, replays=key) for key in usable)


def differences(own: tuple[Scenario, ...], typical: Scenario) -> dict[str, object]:
    """Give, by key, the typical values that none of the study's own scenarios has."""
    stated = [guesses_in(scenario) for scenario in own]
    return {
        key: value
        for key, value in guesses_in(typical).items()
        if key != "shape" and all(each[key] != value for each in stated)
    }


def require_few(scenarios: Sequence[Scenario]) -> None:
    """Refuse what the guesses about time or regions have multiplied beyond twice the usual limit.

    The margin is for the realistic scenarios, which these include and the study did not list.
    """
    if len(scenarios) > 2 * MOST_SCENARIOS:
        raise InputError(f"The model's lists make {len(scenarios)} scenarios. Shorten them.")
