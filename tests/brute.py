"""Designs enumerated from their verbal definitions, with none of the planner's code."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations, permutations, product
from math import floor, prod

import numpy as np

from planner.designs.assignments import Assignments
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.first_stage import CompleteArms, IndependentArms, ListedArms

GRID = 60  # Every fraction in the tests is a multiple of 1/60, so this integrates rounding exactly.


def two_stage_draws(arms, treated):
    return Assignments.binary(treated, {"arm": arms})


def complete_arms(count, shares):
    law = defaultdict(float)
    for step in range(GRID):
        ends = [0] + [floor(count * total + (step + 0.5) / GRID) for total in accumulate(shares)]
        urn = [arm for arm in range(len(shares)) for _ in range(ends[arm + 1] - ends[arm])]
        orders = set(permutations(urn))
        for order in orders:
            law[order] += 1 / GRID / len(orders)
    return law


def within(members, saturation, complete):
    """Map each possible set of treated members to its chance."""
    size, law = len(members), {}
    for count in range(size + 1):
        sets = list(combinations(members, count))
        if complete:
            chance = max(0, 1 - abs(count - size * saturation)) / len(sets)
        else:
            chance = saturation**count * (1 - saturation) ** (size - count)
        law |= dict.fromkeys(sets, chance) if chance > 1e-12 else {}
    return law


@dataclass(frozen=True)
class Recipe:
    cluster: tuple
    saturations: tuple
    shares: tuple = (1,)
    stratum: tuple | None = None
    first: str = "complete"
    complete: bool = True
    ineligible: tuple = ()
    listed: tuple = ()

    @property
    def size(self):
        return len(self.cluster)

    @property
    def strata(self):
        return np.array(self.stratum or [0] * (max(self.cluster) + 1))

    def arm_law(self):
        count = len(self.strata)
        if self.listed:
            return dict.fromkeys(self.listed, 1 / len(self.listed))
        if self.first == "bernoulli" or len(self.shares) == 1:
            every = product(range(len(self.shares)), repeat=count)
            return {arms: prod(self.shares[arm] for arm in arms) for arms in every}
        groups = [np.flatnonzero(self.strata == stratum) for stratum in np.unique(self.strata)]
        law = {}
        for parts in product(*(complete_arms(len(group), self.shares).items() for group in groups)):
            arms = np.empty(count, int)
            arms[np.concatenate(groups)] = np.concatenate([order for order, _ in parts])
            law[tuple(arms.tolist())] = prod(chance for _, chance in parts)
        return law

    @cached_property
    def listing(self):
        """Give every (arms, treated) as two arrays, and their chances."""
        rows = []
        for arms, chance in self.arm_law().items():
            laws = [
                within(
                    [
                        u
                        for u in range(self.size)
                        if self.cluster[u] == k and u not in self.ineligible
                    ],
                    self.saturations[arm],
                    self.complete,
                ).items()
                for k, arm in enumerate(arms)
            ]
            for parts in product(*laws):
                treated = {unit for members, _ in parts for unit in members}
                rows.append(
                    (
                        arms,
                        [u in treated for u in range(self.size)],
                        chance * prod(p for _, p in parts),
                    )
                )
        return tuple(np.array(column) for column in zip(*rows, strict=True))

    @property
    def draws(self):
        return two_stage_draws(*self.listing[:2])

    @property
    def chances(self):
        return self.listing[2]

    def everywhere(self, saturation):
        """The policy that puts every cluster at one saturation."""
        return Recipe(
            self.cluster, (saturation,), complete=self.complete, ineligible=self.ineligible
        )

    @cached_property
    def design(self):
        shares, first = np.array(self.shares, float), None
        if self.listed:
            chances = np.full(len(self.listed), 1 / len(self.listed))
            first = ListedArms(self.strata, np.array(self.listed), chances, len(shares))
        elif len(shares) > 1:
            declare = IndependentArms.alike if self.first == "bernoulli" else CompleteArms.in_shares
            first = declare(self.strata, shares)
        eligible = ~np.isin(np.arange(self.size), self.ineligible)
        return TwoStage.declare(
            np.array(self.cluster), eligible, self.saturations, first, complete=self.complete
        )


PAIRS = (0, 0, 1, 1, 2, 2, 3, 3)
UNEVEN = (0, 0, 0, 1, 1, 2, 2, 3, 3)
HALVES = (0.5, 0.5)
RECIPES = {
    "individuals": Recipe((0,) * 8, (0.5,)),
    "individuals, rounded": Recipe((0,) * 7, (0.4,)),
    "individuals, Bernoulli": Recipe((0,) * 8, (0.4,), complete=False),
    "individuals in strata": Recipe((0, 0, 0, 1, 1, 1, 1, 1), (0.5,)),
    "cluster trial": Recipe(UNEVEN, (0.0, 1.0), HALVES),
    "cluster trial, Bernoulli": Recipe(UNEVEN, (0.0, 1.0), (0.4, 0.6), first="bernoulli"),
    "cluster trial, rounded": Recipe((0, 0, 1, 2, 2, 3, 4, 4), (0.0, 1.0), HALVES),
    "pure control": Recipe(UNEVEN, (0.0, 0.5), HALVES),
    "two Bernoulli stages": Recipe(PAIRS, (0.2, 0.6), HALVES, first="bernoulli", complete=False),
    "complete, then Bernoulli": Recipe(PAIRS, (0.2, 0.6), HALVES, complete=False),
    "three arms, rounded": Recipe(UNEVEN, (0.0, 0.5, 1.0), (0.3, 0.3, 0.4)),
    "three Bernoulli arms": Recipe(
        (0, 0, 1, 1, 2, 2, 3), (0.1, 0.5, 0.8), (0.3, 0.3, 0.4), complete=False
    ),
    "strata": Recipe((0, 1, 1, 2, 2, 3, 4, 4), (0.25, 0.75), HALVES, (0, 1, 0, 1, 0)),
    "ineligible units": Recipe(UNEVEN, (0.0, 0.5), HALVES, ineligible=(1, 8)),
    "constrained": Recipe(
        PAIRS, (0.0, 0.5), HALVES, listed=((0, 0, 1, 1), (1, 1, 0, 0), (0, 1, 1, 0), (1, 0, 0, 1))
    ),
}


def as_law(draws, chances):
    law = defaultdict(float)
    for arms, treated, chance in zip(draws.stages["arm"], draws.treated, chances, strict=True):
        law[tuple(arms.tolist()), tuple(treated.tolist())] += chance
    return dict(law)


def chance_of_same(values, chances):
    """For each row, the total chance of the rows that equal it."""
    _, kind = np.unique(values, axis=0, return_inverse=True)
    return np.bincount(kind.ravel(), chances)[kind.ravel()]


def heterogeneous(neighborhoods, seed=0):
    """Give outcomes that are an arbitrary function of the treatments in each unit's set."""
    rng = np.random.default_rng(seed)
    tables = [rng.normal(2, 1.5, 2 ** len(members)) for members in neighborhoods]

    def outcomes(treated):
        codes = (treated[:, members] @ 2 ** np.arange(len(members)) for members in neighborhoods)
        return np.column_stack([table[code] for table, code in zip(tables, codes, strict=True)])

    return outcomes


def moments(values, chances):
    mean = chances @ values
    return mean, chances @ (values - mean) ** 2
