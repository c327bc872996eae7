"""Effects that compare levels of an exposure mapping (Lu, Shi and Ding, section 3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planner.arrays import divide
from planner.designs.arms import Policy
from planner.designs.experiment import Experiment
from planner.designs.law import Law
from planner.designs.policies import design_under
from planner.effects.effect import Effect
from planner.effects.interference import Interference, Mean
from planner.errors import IdentificationError
from planner.exposures.mapping import Level, Mapping, MappingOptions, describe
from planner.exposures.nearest import Assumption, Contrast, NearestNeighbors
from planner.exposures.probabilities import CellProbabilities
from planner.exposures.registry import find_mapping

_ALSO_ASSUMED: dict[Assumption, str] = {
    "none": "",
    "no_interaction": "; own and neighbors' treatments do not interact",
    "additive": "; the treatments' effects add up",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class ExposureEffect(Effect):
    """`level` against `versus`; or, among nearest neighbors, a named `contrast`."""

    kind = "exposure"
    by_exposure = True

    mapping: str
    threshold: float | None = None
    nearest: int | None = None
    level: Level | None = None
    versus: Level | None = None
    contrast: Contrast | None = None
    neighbor: int | None = None
    assume: Assumption = "none"
    policy: Policy | None = None
    versus_policy: Policy | None = None
    given_arms: bool = False

    def interference(self, experiment: Experiment) -> Interference:
        options = MappingOptions(self.mapping, self.threshold, self.nearest)
        mapping = find_mapping(self.mapping)(experiment.population, experiment.design, options)
        return Interference(experiment, mapping=mapping)

    def means(self, interference: Interference) -> list[Mean]:
        mapping = interference.require_mapping()
        design = interference.experiment.design
        if self.contrast is not None and isinstance(mapping, NearestNeighbors):
            merged = mapping.coefficients(self.contrast, self.neighbor, self.assume)
            cells = np.flatnonzero(np.abs(merged) > 1e-12)[::-1]
            if self.reported_as != "difference" and len(cells) > 2:
                raise IdentificationError(
                    f"With assume = {self.assume!r} the effect pools comparisons that start from "
                    'different levels, so it has no lift. Set assume = "none", or report the '
                    "difference."
                )
            return [
                Mean(float(merged[cell]), describe(mapping.levels[cell]), design, cell=int(cell))
                for cell in cells
            ]
        means = self._levels_under(design_under(design, self.policy), mapping, sign=1)
        if self.versus_policy is not None:
            means += self._levels_under(design_under(design, self.versus_policy), mapping, sign=-1)
        return means

    def _levels_under(self, law: Law, mapping: Mapping, sign: int) -> list[Mean]:
        means = []
        if self.level is not None:
            means += _means_of_level(self.level, law, mapping, sign)
        if self.versus is not None:
            means += _means_of_level(self.versus, law, mapping, -sign)
        return means

    def meaning(self, means: Sequence[Mean]) -> str:
        if self.contrast is not None:
            which = f"neighbor {self.neighbor}" if self.contrast == "neighbor" else self.contrast
            return f"the {which} effect among nearest neighbors"
        text = " against ".join(describe(level) for level in (self.level, self.versus) if level)
        if self.versus_policy is not None:
            text += ", under one policy less under another"
        elif self.policy is not None:
            text += ", under the policy"
        if self.given_arms:
            text += ", given the clusters' arms"
        return text

    @property
    def has_policy(self) -> bool:
        return self.policy is not None

    @property
    def conditional_on_arms(self) -> bool:
        return self.given_arms

    @property
    def fixed_neighbors(self) -> bool:
        return self.contrast is not None

    @property
    def assumption(self) -> str:
        also = _ALSO_ASSUMED[self.assume]
        return f"outcomes depend on treatments only through the exposure{also}"

    @property
    def stated_components(self) -> frozenset[str] | None:
        if self.level is None or self.policy is not None or self.versus_policy is not None:
            return None
        return frozenset({*self.level, *(self.versus or ())})


def _means_of_level(level: Level, law: Law, mapping: Mapping, sign: int) -> list[Mean]:
    """Give one mean for each cell that agrees with a level."""
    cells = mapping.matching(level)
    if len(cells) == 1:
        return [Mean(sign, describe(level), law, cell=cells[0])]
    # Components that the level leaves out are averaged over, as the policy would set them.
    chances = CellProbabilities.under(law, mapping).chances[:, cells]
    shares = divide(chances, chances.sum(axis=1, keepdims=True))
    never = ~shares.any(axis=1)
    means = []
    for cell, share in zip(cells, shares.T, strict=True):
        if share.any() or never.all():
            label = describe(mapping.levels[cell])
            means.append(Mean(sign, label, law, cell=cell, share=np.where(never, np.nan, share)))
    return means
