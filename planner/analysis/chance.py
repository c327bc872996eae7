"""Whether an assignment is one that its design would plausibly give.

A design that tosses coins allows any number treated. A number far from its expectation means that
the stated chances are not the real ones, and every weight rests on them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from planner.analysis.trial import Realization
from planner.arrays import Array, Floats, Ints, divide
from planner.designs.arms import Arms
from planner.designs.counting import snap
from planner.estimation.sums import sum_by
from planner.notices import Notice, notice
from planner.records.attrition import AssignedCount, CountCheck

IMPROBABLE = 0.001  # At most this share of honest draws is warned of.


def binomial_p_values(heads: Array, coins: Ints | int, chance: Floats) -> Floats:
    """Give twice the smaller tail."""
    at_most = special.bdtr(heads, coins, chance)
    at_least = special.bdtr(coins - heads, coins, 1 - chance)
    p_values: Floats = np.minimum(2 * np.minimum(at_most, at_least), 1)
    return p_values


@dataclass(frozen=True, eq=False)
class _Counts:
    """Counts that are each a certain part plus independent coins; each array is by count."""

    found: Floats
    expected: Floats
    certain: Floats
    coins: Floats  # Their number. Their chances may differ.

    def summed(self, labels: Ints) -> "_Counts":
        parts = (self.found, self.expected, self.certain, self.coins)
        return _Counts(*(sum_by(labels, int(labels.max()) + 1, part) for part in parts))

    def p_values(self) -> Floats:
        """Two-sided. Coins that are all alike have the heaviest tails (Hoeffding 1956)."""
        coins = self.coins.astype(np.int64)
        heads = np.clip(self.found - self.certain, 0, coins)
        chance = np.clip(divide(self.expected - self.certain, coins), 0, 1)
        return binomial_p_values(heads, coins, chance)


@dataclass(frozen=True, eq=False)
class _Check:
    counts: _Counts
    saturation: float
    arm_name: str | None
    of_clusters: bool  # It counts an arm's clusters, and not its treated units.
    overall: bool  # Over the whole study, and not in each stratum or cluster.
    treatment: str | None = None  # Of several, the one whose units it counts.

    @property
    def is_open(self) -> bool:
        return bool(self.counts.coins.any())

    def least_p_value(self, among: int) -> float:
        """Allow for how many counts it has, and for the number of checks that it is among."""
        looked_at = np.count_nonzero(self.counts.coins) * among
        return min(float(self.counts.p_values().min() * looked_at), 1.0)


def check_counts(realization: Realization, *, from_data: bool) -> CountCheck | None:
    """Set each arm's clusters and treated units beside the design's. None: it has no arms."""
    design = realization.experiment.design
    if design.arms is None:
        return None
    checks = list(_checks(design.arms, realization))
    left_to_chance = [] if from_data else [check for check in checks if check.is_open]
    counts = [
        AssignedCount(
            saturation=check.saturation,
            arm=check.arm_name,
            treatment=check.treatment,
            counted="clusters" if check.of_clusters else "treated units",
            found=int(check.counts.found[0]),
            expected=float(check.counts.expected[0]),
            p_value=check.least_p_value(among=1) if check in left_to_chance else None,
        )
        for check in checks
        if check.overall and (design.clustered or not check.of_clusters)
    ]
    p_values = [check.least_p_value(among=len(left_to_chance)) for check in left_to_chance]
    return CountCheck(
        counts=tuple(counts), p_value=min(p_values, default=None), from_data=from_data
    )


def improbable_assignment(realization: Realization) -> list[Notice]:
    """Warn of the count that is least likely, allowing for how many were looked at."""
    arms = realization.experiment.design.arms
    if arms is None:
        return []
    checks = [check for check in _checks(arms, realization) if check.is_open]
    # A count over the whole study is the easier to act on, so it goes first.
    for check in sorted(checks, key=lambda check: not check.overall):
        counts = check.counts
        p_values = counts.p_values()
        worst = int(p_values.argmin())
        if check.least_p_value(among=len(checks)) < IMPROBABLE:
            return [
                notice(
                    "assignment_improbable",
                    key="design",
                    found=int(counts.found[worst]),
                    expected=float(counts.expected[worst]),
                    saturation=check.saturation,
                    arm=check.arm_name,
                    treatment=check.treatment,
                    of_clusters=check.of_clusters,
                    overall=check.overall,
                    chance=float(p_values[worst]),
                )
            ]
    return []


def _checks(arms: Arms, realization: Realization) -> Iterator[_Check]:
    arm = arms.of(realization.draw)[0]
    names = arms.names or [None] * len(arms.saturations)
    listed, _ = arms.when_all_started(realization.draw)
    given = list(_by_treatment(arms, realization))
    for place, saturation in enumerate(listed.saturations):
        inside = (arm == place).astype(float)
        counted: list[tuple[_Counts, bool, str | None]] = [
            (_clusters_by_stratum(listed, place, inside), True, None)
        ]
        for treatment, its_arms, treated in given:
            if treatment is None or its_arms.saturations[place]:
                units = _treated_by_cluster(its_arms, place, treated, inside)
                counted.append((units, False, treatment))
        for counts, of_clusters, treatment in counted:
            overall = counts.summed(np.zeros(len(counts.found), np.int64))
            yield _Check(overall, saturation, names[place], of_clusters, True, treatment)
            yield _Check(counts, saturation, names[place], of_clusters, False, treatment)


def _by_treatment(
    arms: Arms, realization: Realization
) -> Iterator[tuple[str | None, Arms, Floats]]:
    """Give each treatment's name if there are several, its arms, and its count by cluster."""
    design, draw = realization.experiment.design, realization.draw
    if not design.treatments:
        listed, treated = arms.when_all_started(draw)
        yield None, listed, sum_by(listed.cluster, listed.clusters, treated)
    for code, name in enumerate(design.treatments, 1):
        its_arms = design.of_condition(code).require_arms("A check of the counts")
        yield name, its_arms, sum_by(arms.cluster, arms.clusters, draw.condition[0] == code)


def _clusters_by_stratum(arms: Arms, place: int, inside: Floats) -> _Counts:
    if arms.coupling == "independent":
        by_cluster = _of_coins(inside, np.ones(arms.clusters), arms.chances[:, place])
        return by_cluster.summed(arms.stratum)
    expected = arms.expected_clusters[:, place]
    found = sum_by(arms.stratum, len(expected), inside)
    if arms.coupling == "complete":
        return _rounded(found, expected)
    # A listed allocation is as likely as any other on the list.
    return _Counts(found, expected, certain=found, coins=np.zeros(len(found)))


def _treated_by_cluster(arms: Arms, place: int, treated: Floats, inside: Floats) -> _Counts:
    sizes = arms.sizes * inside
    if arms.fixed_counts:
        return _rounded(treated * inside, sizes * arms.rates[:, place])
    return _of_coins(treated * inside, sizes, arms.rates[:, place])


def _of_coins(found: Floats, number: Floats, chance: Floats) -> _Counts:
    tossed = (chance > 0) & (chance < 1)
    return _Counts(found, number * chance, certain=number * (chance == 1), coins=number * tossed)


def _rounded(found: Floats, expected: Floats) -> _Counts:
    """A count that is not whole is rounded up or down by one coin."""
    expected = snap(expected)
    certain = np.floor(expected)
    return _Counts(found, expected, certain, coins=np.ceil(expected) - certain)
