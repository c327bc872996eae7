"""The arms worth considering, and what one cluster in each adds to the error and the cost."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from planner.arrays import Floats, Ints, divide, indicator
from planner.designs.experiment import Experiment
from planner.designs.first_stage import IndependentArms
from planner.designs.two_stage import Design
from planner.errors import IdentificationError
from planner.estimation.effects import Effect
from planner.estimation.estimands import Estimand
from planner.optimization.problem import Problem
from planner.population.network import Network
from planner.population.population import Population

EVERYONE = 10**9  # A survey size that no cluster reaches.


def needed_saturations(effects: tuple[Effect, ...]) -> set[float]:
    """Collect the saturations that the questions name."""
    needed: set[float] = set()
    for effect in effects:
        if effect.kind == "global":
            needed |= {0.0, 1.0}
        elif effect.kind != "exposure":
            needed |= set() if effect.saturation is None else {effect.saturation}
            compared = effect.kind not in ("direct", "mean") and not (
                effect.kind == "slope" and effect.pooled
            )
            needed |= {effect.versus} if compared else set()
    return needed


def saturation_sets(problem: Problem) -> Iterator[tuple[float, ...]]:
    """Yield every set of arms that keeps the stated saturations."""
    if problem.stated.saturations is not None:
        yield problem.stated.saturations
        return
    needed = needed_saturations(problem.effects)
    sized = problem.stated.arm_shares or problem.stated.arm_clusters
    room = (len(sized) if sized else problem.limits.max_arms) - len(needed)
    # An arm that no effect uses can still absorb clusters that may not be treated.
    pooled = any(effect.pooled for effect in problem.effects)
    steps = 20 if room <= 2 else 10
    grid = [step / steps for step in range(steps + 1)] if pooled else [0.0]
    grid = [value for value in grid if value not in needed]
    for extra in range(min(max(room, 0), 4) + 1):
        if needed or extra:
            yield from (tuple(sorted({*needed, *more})) for more in combinations(grid, extra))


@lru_cache(maxsize=20_000)
def _contrast(
    kind: str,
    saturation: float | None,
    versus: float,
    own: int | None,
    saturations: tuple[float, ...],
) -> Floats | None:
    """Give an effect's scaled coefficients as arms x (untreated, treated), by asking the engine."""
    one = np.zeros(1, int)
    first = IndependentArms.alike(one, np.full(len(saturations), 1 / len(saturations)))
    design = Design.declare(one, one == 0, saturations, first, complete=False)
    effect = Effect("", kind, saturation=saturation, versus=versus, own=own)  # type: ignore[arg-type]
    try:
        estimand = Estimand(effect, Experiment(Population(Network.empty(1), one == 0), design))
    except IdentificationError:
        return None
    table = np.zeros((len(saturations), 2))
    for mean in estimand.means:
        if mean.arm is None:
            return None
        treated = saturations[mean.arm] if mean.own is None else mean.own
        table[mean.arm] += mean.coefficient * np.array([1 - treated, treated]) / estimand.scale
    return table


@dataclass(frozen=True, eq=False)
class ArmOptions:
    """Ways to survey one arm. With K clusters, an option adds error / K and costs K x cost."""

    survey: Ints  # Options x (untreated, treated) to measure in a cluster.
    error: Floats
    cost: Floats
    treated: Floats
    measured: Floats


class ArmModel:
    """The variance of differences in means, on the real cluster sizes."""

    def __init__(self, problem: Problem, cluster: Ints, *, sampled: bool, individual: bool) -> None:
        self.problem, self.cluster = problem, cluster
        self.sampled, self.individual = sampled, individual
        population = problem.population
        self.home = cluster[np.maximum(population.key, 0)]
        self.count = int(cluster.max()) + 1
        by_cluster = np.column_stack(
            [
                np.bincount(self.home, minlength=self.count),
                np.bincount(cluster, population.eligible, self.count),
            ]
        )
        self.kinds, counts = np.unique(by_cluster, axis=0, return_counts=True)
        self.frequency = counts / self.count
        self._tables: dict[float, tuple[Ints, Floats, Floats]] = {}

    @cached_property
    def variances(self) -> tuple[float, float]:
        """Split the noisiest scenario's noise into what a cluster shares, and the rest."""
        model, summing = self.problem.model, indicator(self.home, self.count)
        units, group = len(self.home), model.population.group
        pairs = max((np.bincount(self.home) ** 2.0).sum() - units, 1)
        grouped = 0 if group is None else ((summing @ indicator(group).T).data ** 2).sum() - units
        tied = ((summing @ model.network.noise_loadings).data ** 2).sum() - units
        splits = []
        for scenario in model.scenarios:
            parts = scenario.noise.variances
            shared = max(0.0, (parts[1] * grouped + parts[2] * tied) / pairs)
            splits.append((shared, (parts.sum() - shared) / (1 - model.attrition)))
        return max(splits, key=lambda split: split[0] + split[1] * self.count / units)

    def _table(self, saturation: float) -> tuple[Ints, Floats, Floats]:
        """Give survey sizes, and by option and kind of cluster 1 / measured and measured."""
        if saturation not in self._tables:
            size, eligible = self.kinds.T
            treated = saturation * (size if self.problem.population.network.bipartite else eligible)
            present = np.stack([size - treated, treated])
            grids = [self._grid(float(row.max())) for row in present]
            survey = np.stack(np.meshgrid(*grids, indexing="ij"), axis=2).reshape(-1, 2)
            if self.problem.population.network.bipartite:
                survey = np.repeat(self._grid(float(size.max()))[:, None], 2, axis=1)
            measured = np.minimum(present, survey[:, :, None])
            self._tables[saturation] = (survey, divide(1.0, measured), measured.sum(axis=1))
        return self._tables[saturation]

    def _grid(self, most: float) -> Ints:
        if not self.sampled or most <= 2:
            return np.array([EVERYONE])
        steps = np.geomspace(2, most, 60 if self.individual else 10)[:-1]
        return np.append(np.unique(steps.round().astype(int)), EVERYONE)

    def options(self, saturations: tuple[float, ...]) -> list[ArmOptions] | None:
        """Give each arm's options, or None if some effect cannot be seen with these arms."""
        contrasts = []
        for effect in self.problem.effects:
            if self.individual:
                effect = replace(effect, kind="direct", saturation=None)
            if effect.kind != "exposure":
                table = _contrast(
                    effect.kind, effect.saturation, effect.versus, effect.own, saturations
                )
                if table is None:
                    return None
                contrasts.append((effect, table))
        return [
            self._arm(saturation, [(effect, table[arm]) for effect, table in contrasts])
            for arm, saturation in enumerate(saturations)
        ]

    def _arm(self, saturation: float, contrasts: list[tuple[Effect, Floats]]) -> ArmOptions:
        survey, inverse, measured = self._table(saturation)
        (shared, own), costs = self.variances, self.problem.costs
        size, eligible = self.kinds.T
        error = np.zeros(len(survey))
        for effect, row in contrasts:
            weight = (size / (size @ self.frequency)) ** 2 if effect.average == "units" else 1
            variance = shared * row.sum() ** 2 + own * (row**2 @ inverse)
            error += effect.weight * variance @ (weight * self.frequency)
        treated = np.full(len(survey), saturation * eligible @ self.frequency)
        measured = measured @ self.frequency
        cost = (
            costs.cluster * (not self.individual)
            + costs.treated * treated
            + costs.measured * measured
        )
        # Only options that no smaller survey beats can be best.
        order = np.lexsort((error, measured))
        kept = order[error[order] < np.minimum.accumulate(np.append(np.inf, error[order]))[:-1]]
        return ArmOptions(survey[kept], error[kept], cost[kept], treated[kept], measured[kept])
