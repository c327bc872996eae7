"""The Horvitz-Thompson variance over pairs of exposures, with Young's bound for impossible pairs.

One form serves Aronow and Samii; Lu, Shi and Ding; Alzubaidi; and Chattopadhyay, Imai and
Zubizarreta. An event is one view of one pool of units. With lift = P(u and v) / (P(u) P(v)),

    V = sum over possible pairs of (1 - 1 / lift) x_u x_v
        + sum over u of x_u^2 P(u) (sum of |c_v| over v that exclude u) / |c_u|
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from planner.arrays import Bools, Floats, Ints, Sparse, apply, divide, indicator, pattern_of
from planner.designs.first_stage import ListedArms
from planner.designs.sampler import MONTE_CARLO_DRAWS, Tabulation
from planner.errors import InputError
from planner.estimation.variances.base import Spread, Variance, from_sampling, normal
from planner.estimation.variances.hac import ClusterHac
from planner.estimation.variances.imbalance import Imbalance, fixes_counts
from planner.estimation.variances.leverage import Leverage
from planner.estimation.views import View
from planner.estimation.weighting import Weighting
from planner.exposures import pairs

ALL_PAIRS_BELOW = 1200  # Events.
SMALL_STRATUM = 64  # Lots. In a larger stratum, distant pairs go to the low-rank term.
MOST_PAIRS = 60_000_000
SURELY_SEEN = (
    10  # A pair expected this often by Monte Carlo, and never seen, is taken as impossible.
)


@dataclass(frozen=True, eq=False)
class _Events:
    """The pools of one view that the effect uses."""

    view: View
    means: list[int]
    unit: Ints  # One unit of each pool.
    summing: Sparse  # Pools x units.


@dataclass(frozen=True, eq=False)
class _Lifts:
    left: Ints
    right: Ints  # Never before `left`.
    lift: Floats
    missed: int = 0  # Pairs that Monte Carlo could not tell from impossible ones.


class Pairwise(Variance):
    @property
    def by_mean(self) -> bool:
        return True

    @cached_property
    def events(self) -> list[_Events]:
        found = []
        for view in dict.fromkeys(self.estimator.views):
            if view is None:
                raise InputError(
                    "The pairwise and Cauchy-Schwarz variances are for estimators that weight by "
                    'design. Use variance = "cluster_hac".'
                )
            means = [place for place, other in enumerate(self.estimator.views) if other is view]
            used = np.flatnonzero(self._sizes[means].any(axis=0))
            _, first, pool = np.unique(view.pool[used], return_index=True, return_inverse=True)
            shape = (len(first), self._sizes.shape[1])
            summing = sparse.csr_array((np.ones(len(used)), (pool, used)), shape)
            found.append(_Events(view, means, used[first], summing))
        return [events for events in found if len(events.unit)]

    @cached_property
    def _sizes(self) -> Floats:
        return self.estimator.targets * np.abs(self.estimator.coefficients)[:, None]

    @cached_property
    def _reach(self) -> Sparse:
        """Events x lots."""
        rows = []
        for events in self.events:
            sets = events.view.sets.among(self.design.eligible)
            sets = sets.touching(self.design.lot, len(self.design.lot_stratum))
            rows.append(sets.members[sets.row[events.unit]])
        return sparse.vstack(rows, format="csr")

    @cached_property
    def _large_strata(self) -> Floats:
        large = np.bincount(self.design.lot_stratum) > SMALL_STRATUM
        return large & (self._reach.shape[0] >= ALL_PAIRS_BELOW)

    def _near_pairs(self) -> tuple[Ints, Ints]:
        """List the pairs that share a lot, or a small stratum with a fixed count."""
        reach, stratum = self._reach, self.design.lot_stratum
        link = np.arange(len(stratum))
        if isinstance(self.design.first, ListedArms):
            link = np.zeros_like(link)
        elif fixes_counts(self.design):
            link = np.where(self._large_strata[stratum], link, len(link) + stratum)
        linked = pattern_of((reach @ indicator(link).T).tocsr())
        if (work := (linked.sum(axis=0) ** 2).sum()) > MOST_PAIRS:
            raise InputError(
                f"The pairwise variance would go through {work:,.0f} pairs of units, above the "
                f'limit of {MOST_PAIRS:,}. Use variance = "cluster_hac".'
            )
        near = sparse.triu(linked @ linked.T + sparse.eye_array(reach.shape[0]), format="coo")
        return near.row.astype(np.int64), near.col.astype(np.int64)

    @cached_property
    def lifts(self) -> _Lifts:
        left, right = self._near_pairs()
        patterns = [e.view.patterns() if e.view.is_event else None for e in self.events]
        if None not in patterns:
            rows = [
                [p.take(e.unit) for p in ps] for e, ps in zip(self.events, patterns, strict=True)
            ]
            if (ratios := self.design.pair_ratios(rows, left, right)) is not None:
                return _Lifts(left, right, ratios)
        return self._tabulated(left, right)

    def _tabulated(self, left: Ints, right: Ints) -> _Lifts:
        assignments = Tabulation(self.design)
        batches = (
            (np.hstack([e.view.ratio(draws)[:, e.unit] for e in self.events]), chances)
            for draws, chances in assignments
        )
        if assignments.source == "enumeration" or not all(
            events.view.is_event for events in self.events
        ):
            joint, alone = np.zeros(len(left)), np.zeros(self._reach.shape[0])
            for ratios, chances in batches:
                pairs.add_products(np.ascontiguousarray(ratios.T), chances, left, right, joint)
                alone += chances @ ratios
            return _Lifts(left, right, divide(joint, alone[left] * alone[right]))
        words = pairs.pack(ratios > 0 for ratios, _ in batches)
        together, seen = (
            pairs.count_together(words, left, right),
            np.bitwise_count(words).sum(axis=1),
        )
        expected = seen[left] / MONTE_CARLO_DRAWS * seen[right]
        unit = np.concatenate([events.unit for events in self.events])
        missed = (together == 0) & (expected < SURELY_SEEN) & (unit[left] != unit[right])
        return _Lifts(left, right, divide(together, expected), int(missed.sum()))

    def _kernel(self, counted: Floats) -> Sparse:
        """Build the quadratic form over the pairs that `counted` marks, as an upper triangle."""
        left, right, lift = self.lifts.left, self.lifts.right, self.lifts.lift
        size = np.concatenate([e.summing @ self._sizes[e.means].sum(axis=0) for e in self.events])
        apart = (lift == 0) & (left != right) & counted
        excluded = np.bincount(left[apart], size[right[apart]], len(size))
        excluded += np.bincount(right[apart], size[left[apart]], len(size))
        values = np.where(lift > 0, 1 - divide(1.0, lift), left == right) * counted
        same = left == right
        values[~same] *= 2
        values[same] += divide(excluded[left[same]] / size[left[same]], lift[same])
        return sparse.csr_array((values, (left, right)), (len(size), len(size)))

    @cached_property
    def kernel(self) -> Sparse:
        return self._kernel(np.ones(len(self.lifts.left), bool))

    @cached_property
    def imbalance(self) -> Imbalance | None:
        if not fixes_counts(self.design) or not self._large_strata.any():
            return None
        return Imbalance(self.design, self._reach, self._large_strata)

    def totals(self, weighting: Weighting, influence: Floats) -> list[Floats]:
        """Sum the influence by event, for each view."""
        return [
            apply(e.summing, weighting.coefficients[e.means] @ influence[:, :, e.means])
            for e in self.events
        ]

    def form(self, weighting: Weighting, kernel: Sparse, totals: Floats) -> Floats:
        variance: Floats = (totals * apply(kernel, totals)).sum(axis=2)
        if self.imbalance is not None:
            terms = self.imbalance.terms(weighting.draws, totals)
            variance -= self.imbalance.total(terms) - (terms**2).sum(axis=(2, 3))
        return variance

    def raw(self, weighting: Weighting, influence: Floats) -> Floats:
        """Give the formula's own value, which a single draw can make negative."""
        totals = np.concatenate(self.totals(weighting, influence), axis=2)
        return self.form(weighting, self.kernel, totals) + self._slack(weighting, totals)

    def _slack(self, weighting: Weighting, totals: Floats) -> Floats | float:
        """Bound what is added when outcomes vary, by at most the slack, given their exposure."""
        slack = self.estimator.method.outcome_slack
        if slack is None:
            return 0.0
        left, right, lift = self.lifts.left, self.lifts.right, self.lifts.lift
        inverse = sparse.csr_array((divide(1.0, lift), (left, right)), self.kernel.shape)
        inverse = inverse + sparse.triu(inverse, 1).T
        masses = self.totals(weighting, weighting.parts[:, None])
        mass = np.abs(np.concatenate(masses, axis=2))
        return ((2 * slack * np.abs(totals) + slack**2 * mass) * apply(inverse, mass)).sum(axis=2)

    def of(self, weighting: Weighting, influence: Floats) -> Spread:
        df, home = normal(weighting), self.experiment.home_lot
        if self.small_sample:
            leverage = Leverage.of(weighting, home)
            influence, df = (
                influence * leverage.scale.take(home, axis=1)[:, None, None],
                leverage.df,
            )
        total = weighting.coefficients @ influence
        variance = self.raw(weighting, influence) + from_sampling(weighting, total)
        notes: dict[str, Bools] = {}
        if self.lifts.missed:
            note = (
                f"{self.lifts.missed:,} pairs of exposures are too rare for Monte Carlo to tell "
                "from impossible ones. They were bounded as if impossible."
            )
            notes[note] = np.ones(len(df), bool)
        if (negative := variance <= 0).any():
            within, across, _ = ClusterHac(self.estimator).forms(total)
            valid = np.maximum(within, across).diagonal(axis1=1, axis2=2)
            variance = np.where(negative, valid, variance)
            note = "The pairwise variance was negative in this draw, so cluster_hac is reported."
            notes[note] = (negative & (valid > 0)).any(axis=1)
        return Spread(np.where(np.isnan(df), np.nan, variance), df, notes)


class CauchySchwarz(Pairwise):
    """Lu, Shi and Ding's bound: the square of the sum of every cell's standard error."""

    @cached_property
    def _cell(self) -> Ints:
        return np.repeat(np.arange(len(self.events)), [len(e.unit) for e in self.events])

    @cached_property
    def kernel(self) -> Sparse:
        return self._kernel(self._cell[self.lifts.left] == self._cell[self.lifts.right])

    def raw(self, weighting: Weighting, influence: Floats) -> Floats:
        totals = np.concatenate(self.totals(weighting, influence), axis=2)
        cells = [totals * (self._cell == cell) for cell in range(len(self.events))]
        variances = np.stack([self.form(weighting, self.kernel, cell) for cell in cells])
        bound = np.sqrt(np.maximum(variances, 0)).sum(axis=0) ** 2
        return np.where((variances < -1e-12 * bound).any(axis=0), -1.0, bound)
