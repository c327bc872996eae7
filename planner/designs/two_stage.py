"""The one family of designs: strata, then clusters to arms, then units within clusters.

A cluster trial has saturations 0 and 1. Individual randomization has one arm, and one cluster for
each stratum. A policy is a law of the same family.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from planner.arrays import Array, Bools, Floats, Ints, divide
from planner.designs.first_stage import CompleteArms, FirstStage, IndependentArms, log_falling, snap
from planner.designs.lottery import Lottery, lowest

Rounding = Literal["random", "nearest", "down"]


@dataclass(frozen=True, eq=False)
class Draws:
    """A batch of assignments."""

    arms: Ints  # Draws x clusters.
    treated: Bools  # Draws x treatment units.
    sampling: Floats | None = None  # 1 / P(measured) for measured units, else 0; None: everyone.
    _known: dict[Hashable, Array] = field(default_factory=dict, repr=False)

    def once(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        """Compute a function of the treatments once, however many estimators ask for it."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def __len__(self) -> int:
        return len(self.arms)

    def __getitem__(self, rows: slice) -> "Draws":
        sampling = None if self.sampling is None else self.sampling[rows]
        return Draws(self.arms[rows], self.treated[rows], sampling)


@dataclass(frozen=True, eq=False)
class Design:
    """A two-stage law over assignments.

    `counts` holds each cluster's expected treated count in each arm; a fraction is rounded up with
    that probability. Without it, units are treated independently at the arm's saturation.
    """

    cluster: Ints  # By treatment unit.
    eligible: Bools
    saturations: tuple[float, ...]
    first: FirstStage
    counts: Floats | None = None
    rounding: Rounding = "random"
    drawn_from: FirstStage | None = None  # The first stage, if this law is given its outcome.

    @classmethod
    def declare(
        cls,
        cluster: Ints,
        eligible: Bools,
        saturations: tuple[float, ...],
        first: FirstStage | None = None,
        *,
        complete: bool = True,
        rounding: Rounding = "random",
    ) -> "Design":
        """Build a design whose counts follow from its saturations; one arm needs no first stage."""
        if first is None:
            first = IndependentArms.alike(np.arange(cluster.max() + 1), np.ones(1))
        if not complete:
            return cls(cluster, eligible, saturations, first)
        sizes = np.bincount(cluster[eligible], minlength=len(first.stratum))
        counts = snap(np.outer(sizes, saturations))
        if rounding != "random":
            counts = np.floor(snap(counts + (0.5 if rounding == "nearest" else 0)))
        return cls(cluster, eligible, saturations, first, counts, rounding)

    @property
    def clusters(self) -> int:
        return len(self.first.stratum)

    @cached_property
    def sizes(self) -> Ints:
        """Eligible units in each cluster."""
        return np.bincount(self.cluster[self.eligible], minlength=self.clusters)

    @cached_property
    def rates(self) -> Floats:
        """Clusters x arms: an eligible unit's chance of treatment, given its cluster's arm."""
        if self.counts is None:
            return np.tile(np.array(self.saturations, float), (self.clusters, 1))
        return divide(self.counts, self.sizes[:, None])

    @cached_property
    def all_or_nothing(self) -> bool:
        """Whether the arms alone settle the assignment."""
        return bool(np.isin(self.rates, (0, 1)).all())

    @cached_property
    def clustered(self) -> bool:
        """Whether the clusters' arms are left to chance."""
        return bool((self.first.probabilities.max(axis=1) < 1).any())

    @cached_property
    def lot(self) -> Ints:
        """Each treatment unit's unit of randomization: its cluster, or else itself."""
        return self.cluster if self.clustered else np.arange(len(self.cluster))

    @cached_property
    def lot_stratum(self) -> Ints:
        """The stratum within which each lot is randomized."""
        return self.first.stratum if self.clustered else self.cluster

    def arm_of(self, saturation: float) -> int | None:
        matches = np.flatnonzero(np.isclose(self.saturations, saturation, rtol=0, atol=1e-6))
        return int(matches[0]) if len(matches) else None

    def treatment_probabilities(self) -> Floats:
        """Give each unit's chance of treatment, over both stages."""
        by_cluster = (self.first.probabilities * self.rates).sum(axis=1)
        return np.where(self.eligible, by_cluster[self.cluster], 0.0)

    def policy(self, saturation: float) -> "Design":
        """Return the law that puts every cluster at one saturation, by this design's own rule."""
        arm = self.arm_of(saturation)
        law = Design.declare(
            self.cluster,
            self.eligible,
            (saturation if arm is None else self.saturations[arm],),
            complete=self.counts is not None,
            rounding=self.rounding,
        )
        if arm is None or self.counts is None:
            return law
        return replace(law, counts=self.counts[:, [arm]])

    def given_arms(self, arms: Ints) -> "Design":
        """Return the law of the second stage alone."""
        chances = np.eye(len(self.saturations))[arms]
        return replace(
            self, first=IndependentArms(self.first.stratum, chances), drawn_from=self.first
        )

    def over_lots(self) -> "Design | None":
        """Restate the design as a single stage that treats lots, if it is one."""
        if len(self.saturations) == 1:
            return self
        if self.saturations != (0, 1) or not self.clustered:
            return None
        first, everyone = self.first, np.ones(self.clusters, bool)
        shares = first.probabilities[:, 1]
        law = Design.declare(first.stratum, everyone, (float(shares.mean()),), complete=False)
        if isinstance(first, CompleteArms):
            return replace(law, counts=first.expected[:, [1]])
        return law if isinstance(first, IndependentArms) and np.ptp(shares) == 0 else None

    def draw(self, lottery: Lottery) -> Draws:
        arms = self.first.draw(lottery)
        clusters = np.arange(self.clusters)
        if self.all_or_nothing:
            treated = (self.rates == 1)[clusters, arms].take(self.cluster, axis=1)
        elif self.counts is None:
            rates = self.rates[clusters, arms].take(self.cluster, axis=1)
            treated = lottery("treated", len(self.cluster)) < rates
        else:
            counts = np.floor(self.counts[clusters, arms] + lottery("treated_count", self.clusters))
            cell = np.where(self.eligible, self.cluster, -1)
            treated = lowest(lottery("treated", len(self.cluster)), cell, counts)
        return Draws(arms, treated & self.eligible)

    def log_pattern(self, cluster: Ints, size: Ints, treated: Ints) -> Floats:
        """Give, for each arm, log P(a given `treated` of `size` eligible units are the treated)."""
        size, treated = size[..., None], treated[..., None]
        if self.counts is None:
            rates = self.rates[cluster]
            return xlogy(treated, rates) + xlog1py(size - treated, -rates)
        return np.logaddexp(*self.log_pattern_by_rounding(cluster, size, treated))

    def log_pattern_by_rounding(
        self, cluster: Ints, size: Ints, treated: Ints
    ) -> tuple[Floats, Floats]:
        """Split a pattern's log probability by whether the count was rounded down or up."""
        assert self.counts is not None
        total = self.sizes[cluster][..., None]
        down, fraction = np.divmod(self.counts[cluster], 1)

        def given(count: Floats) -> Floats:
            ways = log_falling(count, treated) + log_falling(total - count, size - treated)
            return ways - log_falling(total, size)

        with np.errstate(divide="ignore"):
            return given(down) + np.log1p(-fraction), given(down + 1) + np.log(fraction)

    def enumerate(self, limit: int = 1_000_000) -> tuple[Draws, Floats] | None:
        """List every assignment with its chance, or return None if there are more than `limit`."""
        options = self._count_within()
        fewest = np.where(self.first.probabilities > 0, options, np.inf).min(axis=1)
        if np.log(fewest).sum() > np.log(limit) + 1e-9:
            return None
        listing = self.first.enumerate(limit)
        if listing is None:
            return None
        arms, chances = listing
        ways = np.log(options[np.arange(self.clusters), arms]).sum(axis=1)
        if np.logaddexp.reduce(ways) > np.log(limit) + 1e-9:
            return None
        treated = (self.rates == 1)[np.arange(self.clusters), arms][:, self.cluster] & self.eligible
        for cluster in np.flatnonzero(((options > 1) & (self.first.probabilities > 0)).any(axis=1)):
            members = np.flatnonzero((self.cluster == cluster) & self.eligible)
            parts = []
            for arm in np.unique(arms[:, cluster]):
                patterns, within = self._list_within(int(cluster), arm)
                rows = np.flatnonzero(arms[:, cluster] == arm)
                repeats = len(rows)
                parts.append(
                    (
                        np.repeat(rows, len(within)),
                        np.tile(patterns, (repeats, 1)),
                        np.tile(within, repeats),
                    )
                )
            rows, patterns, within = map(np.concatenate, zip(*parts, strict=True))
            arms, treated, chances = arms[rows], treated[rows], chances[rows] * within
            treated[:, members] = patterns
        return Draws(arms, treated), chances

    def _count_within(self) -> Floats:
        """Count each cluster's assignments in each arm, capped far above any limit."""
        sizes = self.sizes[:, None]
        if self.counts is None:
            logs = np.where(np.isin(self.rates, (0, 1)), 0, sizes * np.log(2))
        else:
            down, up = np.floor(self.counts), np.ceil(self.counts)
            logs = np.logaddexp(
                log_choose(sizes, down), np.where(up > down, log_choose(sizes, up), -np.inf)
            )
        return np.round(np.exp(np.minimum(logs, 100)))

    def _list_within(self, cluster: int, arm: int) -> tuple[Bools, Floats]:
        size = int(self.sizes[cluster])
        counts = np.arange(size + 1)
        logs = self.log_pattern(np.array(cluster), np.array(size), counts)[:, arm]
        chosen = [c for count in counts[logs > -np.inf] for c in combinations(range(size), count)]
        patterns = np.zeros((len(chosen), size), bool)
        for row, members in enumerate(chosen):
            patterns[row, list(members)] = True
        return patterns, np.exp(logs[patterns.sum(axis=1)])


def log_choose(total: Floats, chosen: Floats) -> Floats:
    return log_falling(total, chosen) - gammaln(chosen + 1)
