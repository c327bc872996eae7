"""Effects that compare mean outcomes at saturations (Hudgens and Halloran 2008)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from planner.arrays import Floats, Ints
from planner.designs.arms import Policy, arm_of
from planner.designs.experiment import Experiment
from planner.designs.law import Law
from planner.effects.effect import Effect
from planner.effects.interference import Interference, Mean
from planner.errors import IdentificationError


class Term(NamedTuple):
    """One mean of a contrast, before it is tied to a design."""

    coefficient: float
    saturation: float
    own: int | None  # None: everyone, whether treated or not.
    policy: Policy | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ContrastOfSaturations(Effect):
    @abstractmethod
    def terms(self, arms: tuple[float, ...]) -> list[Term]:
        """Give the contrast for a design whose arms have these saturations."""

    def _arms_of(self, design: Law) -> tuple[float, ...]:
        if not self.pooled:
            return ()
        return design.require_arms("An effect that states no saturation").saturations

    def means(self, interference: Interference) -> list[Mean]:
        return [
            interference.mean_at(
                term.saturation,
                coefficient=term.coefficient,
                own=term.own,
                own_cluster=self.own_cluster_only,
                policy=term.policy,
            )
            for term in self.terms(self._arms_of(interference.experiment.design))
        ]

    def scale(self, design: Law) -> float:
        return self.scale_with(self._arms_of(design))

    def coefficients_by_arm(self, saturations: tuple[float, ...]) -> Floats | None:
        try:
            terms = self.terms(saturations)
        except IdentificationError:
            return None
        scale = self.scale_with(saturations)
        table = np.zeros((len(saturations), 2))
        for term in terms:
            arm = arm_of(term.saturation, saturations)
            if arm is None:
                return None
            treated = saturations[arm] if term.own is None else term.own
            table[arm] += term.coefficient * np.array([1 - treated, treated]) / scale
        return table


@dataclass(frozen=True, eq=False, kw_only=True)
class GlobalEffect(ContrastOfSaturations):
    kind = "global"
    all_or_none = True

    def terms(self, arms: tuple[float, ...]) -> list[Term]:
        return [Term(1, 1.0, own=None), Term(-1, 0.0, own=None)]

    def meaning(self, means: Sequence[Mean]) -> str:
        return "everyone treated against no one"

    @property
    def needed_saturations(self) -> frozenset[float]:
        return frozenset({0.0, 1.0})


@dataclass(frozen=True, eq=False, kw_only=True)
class _AtSaturation(ContrastOfSaturations):
    """An effect at its own saturation, or else averaged over the arms that can show it."""

    saturation: float | None = None
    scope: Literal["everyone", "own_cluster"] = "everyone"
    key: Ints | None = None  # The slot whose treatment counts as each unit's own.
    policy: Policy | None = None

    def interference(self, experiment: Experiment) -> Interference:
        return Interference(experiment, key=self.key)

    @property
    def pooled(self) -> bool:
        return self.saturation is None

    @property
    def needed_saturations(self) -> frozenset[float]:
        return frozenset() if self.saturation is None else frozenset({self.saturation})

    @property
    def own_cluster_only(self) -> bool:
        return self.scope == "own_cluster"

    @property
    def has_policy(self) -> bool:
        return self.policy is not None

    def _saturations(
        self, arms: tuple[float, ...], owns: Sequence[int | None], above: float = 0.0
    ) -> list[float]:
        """Give the stated saturation, or those above another that show each own treatment."""
        if self.saturation is not None:
            return [self.saturation]
        usable = [saturation for saturation in _showing(arms, owns) if saturation > above]
        if not usable:
            raise IdentificationError(
                f"No arm has a saturation at which the {self.kind} effect can be seen. "
                "Add one between 0 and 1."
            )
        return usable

    def _average(self, saturations: list[float], own: int | None, sign: int = 1) -> list[Term]:
        part = sign / len(saturations)
        return [Term(part, saturation, own, self.policy) for saturation in saturations]

    def meaning(self, means: Sequence[Mean]) -> str:
        added = [mean.label for mean in means if mean.coefficient > 0]
        subtracted = [mean.label for mean in means if mean.coefficient < 0]
        text = " against ".join(_average_of(labels) for labels in (added, subtracted) if labels)
        if self.own_cluster_only:
            text += ", in the unit's own cluster"
        return text


def _showing(arms: tuple[float, ...], owns: Sequence[int | None]) -> list[float]:
    """Leave out a saturation of 0 if treated units are needed, and one of 1 if untreated are."""
    return [saturation for saturation in arms if 1 - saturation not in owns]


def _average_of(labels: list[str]) -> str:
    return labels[0] if len(labels) == 1 else f"the average of {' and '.join(labels)}"


@dataclass(frozen=True, eq=False, kw_only=True)
class DirectEffect(_AtSaturation):
    """Treated against untreated, at the same saturation."""

    kind = "direct"
    within_one_saturation = True

    def terms(self, arms: tuple[float, ...]) -> list[Term]:
        saturations = self._saturations(arms, owns=(0, 1))
        return self._average(saturations, own=1) + self._average(saturations, own=0, sign=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanOutcome(_AtSaturation):
    """One mean, compared with nothing."""

    kind = "mean"
    within_one_saturation = True
    is_contrast = False

    own: int | None = None

    def terms(self, arms: tuple[float, ...]) -> list[Term]:
        return self._average(self._saturations(arms, owns=(self.own,)), self.own)


@dataclass(frozen=True, eq=False, kw_only=True)
class _AgainstSaturation(_AtSaturation):
    versus: float = 0.0
    versus_policy: Policy | None = None

    @property
    def needed_saturations(self) -> frozenset[float]:
        return super().needed_saturations | {self.versus}

    def _compared(self, arms: tuple[float, ...], own: int | None) -> list[float]:
        # Under another policy, even the same saturation makes a comparison.
        above = self.versus if self.versus_policy is None else 0.0
        return self._saturations(arms, owns=(own,), above=above)

    def _contrast(self, arms: tuple[float, ...], own: int | None, other: int | None) -> list[Term]:
        comparison = Term(-1, self.versus, other, self.versus_policy)
        return [*self._average(self._compared(arms, own), own), comparison]

    def _per_saturation(self, arms: tuple[float, ...], own: int | None) -> float:
        """Score a pooled effect per unit of saturation, lest the search shrink the effect."""
        if not self.pooled:
            return 1.0
        return float(np.mean(self._compared(arms, own))) - self.versus


@dataclass(frozen=True, eq=False, kw_only=True)
class IndirectEffect(_AgainstSaturation):
    """One saturation against another, at the same own treatment."""

    kind = "indirect"
    needs_two_saturations = True

    own: int | None = None  # None: the untreated.

    @property
    def spillover_only(self) -> bool:
        return True

    def terms(self, arms: tuple[float, ...]) -> list[Term]:
        return self._contrast(arms, own=self.own or 0, other=self.own or 0)

    def scale_with(self, arms: tuple[float, ...]) -> float:
        return self._per_saturation(arms, self.own or 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalEffect(_AgainstSaturation):
    """The treated at one saturation against the untreated at another."""

    kind = "total"

    def terms(self, arms: tuple[float, ...]) -> list[Term]:
        return self._contrast(arms, own=1, other=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class OverallEffect(_AgainstSaturation):
    """Everyone at one saturation against everyone at another."""

    kind = "overall"
    needs_two_saturations = True

    def terms(self, arms: tuple[float, ...]) -> list[Term]:
        return self._contrast(arms, own=None, other=None)

    def scale_with(self, arms: tuple[float, ...]) -> float:
        return self._per_saturation(arms, own=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class SlopeEffect(_AgainstSaturation):
    """The least-squares slope of the mean outcome on saturation, at one own treatment."""

    kind = "slope"
    fits_a_line = True
    needs_two_saturations = True

    own: int | None = None  # None: the untreated.

    @property
    def spillover_only(self) -> bool:
        return True

    @property
    def needed_saturations(self) -> frozenset[float]:
        return frozenset() if self.pooled else super().needed_saturations

    def line_through(self, arms: tuple[float, ...]) -> list[float]:
        if self.saturation is None:
            return _showing(arms, owns=(self.own or 0,))
        return [self.saturation, self.versus]

    def terms(self, arms: tuple[float, ...]) -> list[Term]:
        own = self.own or 0
        levels = np.array(self.line_through(arms))
        if len(set(levels)) < 2:
            raise IdentificationError(
                "A slope needs two saturations at which it can be seen. Add an arm."
            )
        centered = levels - levels.mean()
        slopes = centered / (centered @ centered)
        return [
            Term(float(slope), float(level), own, self.policy)
            for slope, level in zip(slopes, levels, strict=True)
            if abs(slope) > 1e-12  # An arm at the middle has no say, and need not be reachable.
        ]

    def meaning(self, means: Sequence[Mean]) -> str:
        saturations = sorted({mean.saturation or 0 for mean in means})
        levels = ", ".join(f"{saturation:.3g}" for saturation in saturations)
        who = "treated" if self.own else "untreated"
        return f"the change among the {who} per unit of saturation, across saturations {levels}"
