"""Each treatment's own guesses, in the planning model's scenarios.

A guess that a treatment leaves out is that of [model]. If that leaves it out too, it is unknown.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from planner.designs.mixes import parts_of
from planner.errors import InputError
from planner.exposures.shapes import Shape
from planner.forecast.family import Family
from planner.forecast.scenario import Response, Scenario
from planner.keys.model import MOST_COMBINATIONS, MOST_SCENARIOS, ModelKeys
from planner.keys.treatments import GUESSES, TreatmentKeys
from planner.study import unknowns

# Times a small effect, for the last of the treatments whose effect is unknown. Were they all alike,
# a comparison of two could show no bias, whatever the design.
LARGEST_UNKNOWN = 2.0

_Sizes = dict[tuple[str, str], float]  # By treatment and guess.


@dataclass(frozen=True)
class TreatmentGuesses:
    tables: tuple[TreatmentKeys, ...]  # By condition, with combinations after their parts.
    shared: ModelKeys
    has_ties: bool

    @property
    def states_spillover(self) -> bool:
        single = [each for each in self.tables if len(parts_of(each.name)) == 1]
        by_each = bool(single) and all(each.spillover is not None for each in single)
        return self.shared.has("spillover") or by_each

    def in_own(self, scenarios: Sequence[Scenario]) -> tuple[Scenario, ...]:
        """Give each of the study's scenarios with each combination of the treatments' guesses."""
        if not self.tables:
            return tuple(scenarios)
        stated = list(islice(self._stated(), MOST_COMBINATIONS // len(scenarios) + 1))
        given = (self._with(each, sizes) for each in scenarios for sizes in stated)
        distinct = self._in_shapes(list(given), self.shared.shape)
        if len(distinct) > MOST_SCENARIOS:
            raise InputError(
                f"The lists in [model] and [[treatments]] make more than {MOST_SCENARIOS} "
                "scenarios. Shorten them."
            )
        return distinct

    def in_realistic(self, scenarios: Sequence[Scenario], family: Family) -> tuple[Scenario, ...]:
        """Keep what the treatments state, and spread the typical effect over the others."""
        if not self.tables:
            return tuple(scenarios)
        typical = scenarios[0]
        sizes: _Sizes = {}
        for guess in GUESSES:
            stating = [each for each in self.tables if getattr(each, guess) is not None]
            sizes |= {(each.name, guess): max(getattr(each, guess), key=abs) for each in stating}
            silent = [it for it in self.tables if it not in stating and len(parts_of(it.name)) == 1]
            if self.shared.has(guess) or guess == "interaction":
                shared = max(getattr(self.shared, guess), key=abs)
                sizes |= {(each.name, guess): shared for each in silent}
                continue
            factors = np.linspace(1, LARGEST_UNKNOWN, len(silent))
            for each, factor in zip(silent, factors, strict=True):
                sizes[each.name, guess] = unknowns.three_digits(factor * getattr(typical, guess))
        for summed in self._with(typical, sizes).by_treatment:
            if (summed.name, "spillover") not in sizes:
                of_parts = [sizes[part, "spillover"] for part in parts_of(summed.name)]
                beyond = _beyond_the_sum(summed, of_parts, typical.mean, family)
                sizes[summed.name, "spillover"] = round(summed.spillover + beyond, 12)
        typical = unknowns.with_variation(self.shared, self._with(typical, sizes), family)
        shapes = self.shared.shape if self.shared.has("shape") else unknowns.SHAPES
        return self._in_shapes([typical], shapes)

    def _stated(self) -> Iterator[_Sizes]:
        lists = {
            (each.name, guess): values
            for each in self.tables
            for guess in GUESSES
            if (values := getattr(each, guess)) is not None
        }
        for sizes in product(*lists.values()):
            yield dict(zip(lists, sizes, strict=True))

    def _with(self, scenario: Scenario, sizes: _Sizes) -> Scenario:
        def size(name: str, guess: str) -> float:
            parts = parts_of(name)
            if (name, guess) in sizes:
                return sizes[name, guess]
            if len(parts) > 1:
                return round(sum(size(part, guess) for part in parts), 12)
            return float(getattr(scenario, guess))

        return scenario.responding(
            [
                Response(each.name, *(size(each.name, guess) for guess in GUESSES))
                for each in self.tables
            ]
        )

    def _in_shapes(
        self, scenarios: Sequence[Scenario], shapes: Sequence[Shape]
    ) -> tuple[Scenario, ...]:
        shaped = []
        for each in scenarios:
            matters = self.has_ties and (each.spillover or each.interaction)
            shaped += [replace(each, shape=shape) for shape in (shapes if matters else shapes[:1])]
        return tuple(dict.fromkeys(shaped))


def _beyond_the_sum(summed: Response, of_parts: list[float], mean: float, family: Family) -> float:
    """Give what a combination's spillover adds to its parts': the smallest of them again.

    If spillovers only added up, no estimate of the treatments' interaction could show a bias.
    """
    effects = np.array([summed.direct, summed.spillover, summed.interaction])
    # It takes only a part of the room that is left, so that rates stay possible.
    below = mean + effects.clip(max=0).sum() if mean > 0 else np.inf
    above = family.highest - mean - effects.clip(min=0).sum()
    fall, rise = unknowns.EFFECT_ON_EVENTS * np.maximum([below, above], 0)
    return float(np.clip(min(sorted(of_parts), key=abs), -fall, rise))
