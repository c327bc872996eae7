"""Controlled rounding: strata round their counts together, so that the arms' totals hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize, sparse, special

from planner import streams
from planner.arrays import Array, Bools, Floats, Ints, indicator
from planner.designs.arms import Allocations
from planner.designs.counting import ranks_within, snap
from planner.designs.lottery import Lottery, Stage, pick_listed
from planner.designs.sampler import impossible_condition
from planner.designs.two_stage.allocations import ARM, ArmSampler, Urns
from planner.designs.two_stage.first_stage import CompleteArms, FirstStage

ARM_TABLE = Stage("arm_table", per="draw")
WHOLE = 1e-9  # A remainder this close to nothing, or to all that is left, is so.
# No table has more than one part in this many. With few tables the strata would round in step, and
# their levels would not average out. It divides into halves, thirds and quarters.
FEWEST_TABLES = 48


def holding_totals(stratum: Ints, expected: Floats) -> FirstStage:
    """Give complete randomization within strata, with each arm's total within one of its mean."""
    plain = CompleteArms(stratum, expected)
    if (snap(expected) % 1).any(axis=1).sum() < 2:
        return plain
    return ControlledArms(stratum, expected, *roundings(expected))


def roundings(expected: Floats) -> tuple[Ints, Floats]:
    """Write a table as an average of whole ones with the same margins (Cox 1987).

    Each step takes a part of one random rounding: a set share, or as much as leaves an entry whole.
    """
    # A further row makes the arms' totals whole, if they are not.
    padded = snap(np.vstack([expected, -snap(expected.sum(axis=0)) % 1]))
    remainder, left = padded % 1, 1.0
    rng = streams.CONTROLLED_ROUNDING.rng()
    tables, chances = [], []
    while left > WHOLE:
        up = _rounded_up(remainder / left, WHOLE / left, rng)
        chance = min(float(np.where(up, remainder, left - remainder).min()), 1 / FEWEST_TABLES)
        tables.append(np.floor(padded[:-1]) + up[:-1])
        chances.append(chance)
        remainder, left = remainder - chance * up, left - chance
    distinct, place = np.unique(np.array(tables, np.int64), axis=0, return_inverse=True)
    return distinct, indicator(place.ravel()) @ np.array(chances)


def _rounded_up(fractions: Floats, slack: float, rng: np.random.Generator) -> Bools:
    """Round a table of fractions at random, and keep its whole margins.

    Alone, an entry would go up if its random cost were negative, which has its fraction's chance.
    The cheapest table with the margins is a corner of a transport problem, and so is whole.
    """
    up: Bools = fractions > 1 - slack
    row, column = np.nonzero(~up & (fractions > slack))
    if not len(row):
        return up
    free = fractions[row, column]
    costs = special.logit(streams.uniform(rng, free.shape)) - special.logit(free)
    margins = sparse.csr_array(sparse.vstack([indicator(row), indicator(column)]))
    totals = np.round(margins @ free)
    kept = optimize.LinearConstraint(margins, totals, totals)
    cheapest = optimize.milp(costs, constraints=kept, bounds=optimize.Bounds(0, 1))
    up[row, column] = np.asarray(cheapest.x) > 0.5
    return up


@dataclass(frozen=True, eq=False)
class ControlledArms(FirstStage):
    """One table of whole counts is picked, and each stratum deals its clusters by its row."""

    kind = "controlled"
    coupling = "complete"

    stratum: Ints
    expected: Floats  # Strata x arms.
    tables: Ints  # Tables x strata x arms.
    chances: Floats

    @cached_property
    def rounded_apart(self) -> FirstStage:
        return CompleteArms(self.stratum, self.expected)

    @cached_property
    def _parts(self) -> list[CompleteArms]:
        return [CompleteArms(self.stratum, table.astype(float)) for table in self.tables]

    @property
    def probabilities(self) -> Floats:
        return self.rounded_apart.probabilities

    @property
    def expected_clusters(self) -> Floats:
        return self.expected

    @property
    def mixture(self) -> list[tuple[float, Urns]]:
        return [(chance, part.urns) for chance, part in zip(self.chances, self._parts, strict=True)]

    def draw(self, lottery: Lottery) -> Ints:
        picked = pick_listed(lottery(ARM_TABLE, 1)[:, 0], self.chances)
        ends = np.cumsum(self.tables, axis=2)[picked]
        place = ranks_within(self.stratum, lottery(ARM, len(self.stratum)))
        arms: Ints = (place[:, :, None] >= ends[:, self.stratum, :-1]).sum(axis=2)
        return arms

    def enumerate(self, limit: int) -> Allocations | None:
        return Mixture(tuple(self._parts), self.chances).enumerate(limit)

    def log_mix(self, indptr: Ints, cluster: Ints, table: Floats, index: Ints) -> Floats:
        total = np.array(-np.inf)
        for chance, part in zip(self.chances, self._parts, strict=True):
            total = np.logaddexp(
                total, np.log(chance) + part.log_mix(indptr, cluster, table, index)
            )
        return total

    def reweighted(self, likelihood: Floats) -> ArmSampler:
        order = np.argsort(self.stratum, kind="stable")
        whole = np.array([0, len(order)])
        evidence = [each.log_mix(whole, order, likelihood, order[None]) for each in self._parts]
        logs = np.log(self.chances) + np.ravel(evidence)
        possible = np.flatnonzero(logs > -np.inf)
        if not len(possible):
            raise impossible_condition()
        parts = tuple(self._parts[place].reweighted(likelihood) for place in possible)
        return Mixture(parts, special.softmax(logs[possible]))

    def with_shares(self, shares: Floats) -> FirstStage:
        return self.rounded_apart.with_shares(shares)

    def with_sizes_of(self, arms: Ints) -> FirstStage:
        return self.rounded_apart.with_sizes_of(arms)

    def arrays(self) -> dict[str, Array]:
        rounding: dict[str, Array] = {"arm_tables": self.tables, "arm_table_chances": self.chances}
        return self.rounded_apart.arrays() | rounding

    @classmethod
    def restore(cls, stratum: Ints, arms: int, arrays: Mapping[str, Array]) -> Self:
        return cls(
            stratum,
            np.asarray(arrays["arm_counts"], float),
            np.asarray(arrays["arm_tables"], np.int64),
            np.asarray(arrays["arm_table_chances"], float),
        )


@dataclass(frozen=True, eq=False)
class Mixture(ArmSampler):
    """One of several laws that share no allocation is picked, and drawn from."""

    parts: tuple[ArmSampler, ...]
    chances: Floats

    @property
    def possible(self) -> Bools:
        return np.asarray(np.any([part.possible for part in self.parts], axis=0))

    def draw(self, lottery: Lottery) -> Ints:
        picked = pick_listed(lottery(ARM_TABLE, 1)[:, 0], self.chances)
        arms = np.zeros((len(picked), len(self.possible)), np.int64)
        for place in np.unique(picked):
            arms[picked == place] = self.parts[place].draw(lottery)[picked == place]
        return arms

    def enumerate(self, limit: int) -> Allocations | None:
        arms, chances = [], []
        for chance, part in zip(self.chances, self.parts, strict=True):
            listed = part.enumerate(limit)
            if listed is None or len(listed.chances) > limit:
                return None
            limit -= len(listed.chances)
            arms.append(listed.arms)
            chances.append(chance * listed.chances)
        return Allocations(np.concatenate(arms), np.concatenate(chances))
