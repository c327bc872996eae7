"""A first stage in two parts: the clusters that were there, and those that were added."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from planner.arrays import Array, Bools, Floats, Ints
from planner.designs.arms import Allocations
from planner.designs.dependence import Coupling
from planner.designs.lottery import Lottery, Stage
from planner.designs.two_stage.allocations import ArmSampler, Urns
from planner.designs.two_stage.first_stage import FirstStage

Part = TypeVar("Part", bound=ArmSampler)


class DerivedStage(FirstStage):
    """One that a plan rebuilds from its amendments whenever it is opened."""

    def arrays(self) -> dict[str, Array]:
        raise TypeError("An amended design is saved as the original and its amendments.")

    @classmethod
    def restore(cls, stratum: Ints, arms: int, arrays: Mapping[str, Array]) -> Self:
        raise TypeError("An amended design is restored from the original and its amendments.")


@dataclass(frozen=True, eq=False)
class Joined(ArmSampler, Generic[Part]):
    """Two independent laws. The later one's clusters and strata are numbered after the others."""

    earlier: Part
    later: Part
    strata: tuple[int, int]  # How many each has.

    @cached_property
    def possible(self) -> Bools:
        return np.vstack([self.earlier.possible, self.later.possible])

    @cached_property
    def _clusters(self) -> tuple[int, int]:
        return len(self.earlier.possible), len(self.later.possible)

    def _share_of(self, lottery: Lottery, part: int) -> Lottery:
        def numbers(stage: Stage, size: int) -> Floats:
            if stage.per == "draw":
                return lottery(stage, size)
            counts = self.strata if stage.per == "stratum" else self._clusters
            return np.hsplit(lottery(stage, sum(counts)), [counts[0]])[part]

        return numbers

    def draw(self, lottery: Lottery) -> Ints:
        earlier = self.earlier.draw(self._share_of(lottery, 0))
        return np.hstack([earlier, self.later.draw(self._share_of(lottery, 1))])

    def enumerate(self, limit: int) -> Allocations | None:
        earlier, later = self.earlier.enumerate(limit), self.later.enumerate(limit)
        if earlier is None or later is None or len(earlier.chances) * len(later.chances) > limit:
            return None
        chances = np.outer(earlier.chances, later.chances)
        first, second = np.indices(chances.shape).reshape(2, -1)
        return Allocations(np.hstack([earlier.arms[first], later.arms[second]]), chances.ravel())


@dataclass(frozen=True, eq=False)
class JoinedArms(Joined[FirstStage], DerivedStage):
    kind = "joined"

    stratum: Ints

    @classmethod
    def of(cls, earlier: FirstStage, later: FirstStage) -> "JoinedArms":
        strata = int(earlier.stratum.max()) + 1, int(later.stratum.max()) + 1
        return cls(earlier, later, strata, np.append(earlier.stratum, strata[0] + later.stratum))

    @property
    def coupling(self) -> Coupling:  # type: ignore[override]
        """Clusters are added by coins if the others were, and else by complete randomization."""
        return self.earlier.coupling

    @cached_property
    def probabilities(self) -> Floats:
        return np.vstack([self.earlier.probabilities, self.later.probabilities])

    @property
    def expected_clusters(self) -> Floats:
        return np.vstack([self.earlier.expected_clusters, self.later.expected_clusters])

    @cached_property
    def mixture(self) -> list[tuple[float, Urns]]:
        return [
            (first_chance * second_chance, _side_by_side(first, second))
            for first_chance, first in self.earlier.mixture
            for second_chance, second in self.later.mixture
        ]

    @cached_property
    def rounded_apart(self) -> FirstStage:
        apart = self.earlier.rounded_apart
        return self if apart is self.earlier else replace(self, earlier=apart)

    def log_mix(self, indptr: Ints, cluster: Ints, table: Floats, index: Ints) -> Floats:
        def over(part: FirstStage, blocks: Bools, start: int) -> Floats:
            ends = np.append(0, np.cumsum(blocks))[indptr]
            rows = np.ascontiguousarray(index[:, blocks])
            return part.log_mix(ends, cluster[blocks] - start, table, rows)

        start = self._clusters[0]
        return over(self.earlier, cluster < start, 0) + over(self.later, cluster >= start, start)

    def reweighted(self, likelihood: Floats) -> ArmSampler:
        earlier, later = np.vsplit(likelihood, [self._clusters[0]])
        return Joined(self.earlier.reweighted(earlier), self.later.reweighted(later), self.strata)

    def with_shares(self, shares: Floats) -> FirstStage:
        return JoinedArms.of(self.earlier.with_shares(shares), self.later.with_shares(shares))


def _side_by_side(first: Urns, second: Urns) -> Urns:
    return Urns(
        np.append(first.stratum, len(first.ways) + second.stratum),
        np.concatenate([first.ways, second.ways]),
        np.concatenate([first.chances, second.chances]),
    )
