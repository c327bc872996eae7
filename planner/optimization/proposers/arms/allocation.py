"""Saturations, survey sizes and whole numbers of clusters per arm, by an integer program.

For one set of saturations the program picks, for each arm, one column: a survey option with a
number of clusters. A Lagrangian bound orders the sets and leaves out columns that cannot be best.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from planner.arrays import Bools, Floats, Ints, Numbers
from planner.execution import stop_if_cancelled
from planner.optimization.proposers.arms.model import ArmModel, ArmOptions
from planner.optimization.solver import Proof, solve

FEWEST_PER_ARM = 2  # Clusters, so that the spread between them can be estimated.
# Bounds on work. Reaching one shows in the proof's gap.
MOST_SOLVED = 12  # Sets of saturations, counted from the first that fits.
MOST_TRIED = 60  # Sets of saturations in all.
FIRST_COLUMNS = 40  # For each arm. More are added only if the bound says that they might help.
MOST_COLUMNS = 1500
NODES = 5000
MOST_STEPS = 400  # With more clusters than this, they are allotted in equal batches.
CLEARLY_LESS = 1 - 1e-9  # A ratio of errors beyond rounding error, so that ties keep their order.


@dataclass(frozen=True)
class Capacity:
    """What the arms may use in all."""

    clusters: int
    fewest_clusters: int
    cost: float = np.inf
    treated: float = np.inf
    measured: float = np.inf
    fewest_per_arm: int = FEWEST_PER_ARM


@dataclass(frozen=True, eq=False)
class Allocation:
    saturations: tuple[float, ...]
    clusters: Ints  # By arm.
    survey: Ints  # Arms x (untreated, treated).
    proof: Proof


@dataclass(frozen=True, eq=False)
class _Columns:
    """The most promising ways to fill one arm."""

    clusters: Ints
    survey: Ints
    error: Floats
    usage: Floats  # Columns x capacities: the share that each takes.
    least_excess: float  # Over the bound, of any column that was left out.


class _Program:
    """The integer program for one set of saturations."""

    def __init__(
        self, saturations: tuple[float, ...], arms: list[ArmOptions], room: Capacity
    ) -> None:
        self.saturations = saturations
        self.arms = arms
        self.room = room
        limits = np.array([room.clusters, room.cost, room.treated, room.measured])
        active = np.isfinite(limits)
        # Options x capacities: the share that one cluster takes.
        self.usage = [
            np.column_stack([np.ones(len(arm.error)), arm.cost, arm.treated, arm.measured])[
                :, active
            ]
            / np.maximum(limits[active], 1e-12)
            for arm in arms
        ]
        # Under one mixed capacity the least error is (sum over arms of sqrt(error x usage))^2.
        # Every mix gives a lower bound, and the largest is kept.
        mixes = _mixes(int(active.sum()))
        roots = sum(
            np.sqrt(arm.error[:, None] * (usage @ mixes.T)).min(axis=0)
            for arm, usage in zip(arms, self.usage, strict=True)
        )
        self.bound = float(np.max(roots) ** 2)
        self.mix = mixes[np.argmax(roots)]

    def _counts(self, arm: int) -> Ints:
        """List the numbers of clusters that an arm may have."""
        room = self.room
        step = int(np.ceil(room.clusters / MOST_STEPS))
        counts = np.arange(room.fewest_per_arm, room.clusters + 1, step)
        if arm == 0:  # So that the counts can still add up to all the clusters.
            counts += (room.clusters - len(self.arms) * room.fewest_per_arm) % step
        return counts

    def _columns(self, arm: int, most: int, slack: float) -> _Columns:
        """Keep the columns that add least to the bound, and no more than `slack`."""
        options, usage = self.arms[arm], self.usage[arm]
        counts = self._counts(arm)
        error = options.error[:, None]
        price = self.bound * (usage @ self.mix)[:, None]
        excess = error / counts + price * counts - 2 * np.sqrt(error * price).min()
        excess[usage.max(axis=1)[:, None] * counts > 1 + 1e-9] = np.inf
        order = np.argsort(excess, axis=None, kind="stable")
        ranked = excess.ravel()[order]
        kept = min(most, int((np.isfinite(ranked) & (ranked <= slack)).sum()))
        option, place = np.divmod(order[:kept], len(counts))
        return _Columns(
            clusters=counts[place],
            survey=options.survey[option],
            error=options.error[option] / counts[place],
            usage=usage[option] * counts[place, None],
            least_excess=float(ranked[kept]) if kept < len(ranked) else np.inf,
        )

    def solve(self, most: int, ceiling: float) -> tuple[Allocation | None, float]:
        """Give the best allocation among the promising columns, and a bound on every allocation."""
        by_arm = [self._columns(arm, most, ceiling - self.bound) for arm in range(len(self.arms))]
        elsewhere = self.bound + min(columns.least_excess for columns in by_arm)
        scale = self.bound or 1.0
        solution = _one_for_each_arm(by_arm, self.room.fewest_clusters, scale)
        if solution is None:
            return None, elsewhere
        used, proof = solution
        error = float(np.concatenate([columns.error for columns in by_arm])[used].sum())
        inside = error if proof.status == "optimal" else proof.lower_bound * scale
        allocation = Allocation(
            saturations=self.saturations,
            clusters=np.concatenate([columns.clusters for columns in by_arm])[used],
            survey=np.concatenate([columns.survey for columns in by_arm])[used],
            proof=Proof(proof.status, error, inside),
        )
        return allocation, min(inside, elsewhere)


def _one_for_each_arm(
    by_arm: list[_Columns], fewest_clusters: int, scale: float
) -> tuple[Bools, Proof] | None:
    """Mark the columns with the least error that fit. The proof is in units of `scale`."""
    counts = [len(columns.error) for columns in by_arm]
    if not all(counts):
        return None

    import pyomo.environ as pyo

    arm = np.repeat(np.arange(len(by_arm)), counts)
    model = pyo.ConcreteModel()
    model.use = pyo.Var(range(len(arm)), domain=pyo.Binary)

    def total(values: Numbers) -> "pyo.Expression":
        return pyo.quicksum(value * model.use[i] for i, value in enumerate(values.tolist()))

    model.rules = pyo.ConstraintList()
    for place in range(len(by_arm)):
        model.rules.add(total((arm == place).astype(float)) == 1)
    for shares in np.concatenate([columns.usage for columns in by_arm]).T:
        if shares.any():  # Scaled up, so that the solver's tolerance admits no overspending.
            model.rules.add(total(1e4 * shares) <= 1e4 + 1e-7)
    clusters = np.concatenate([columns.clusters for columns in by_arm])
    model.rules.add(total(clusters) >= fewest_clusters)
    error = np.concatenate([columns.error for columns in by_arm])
    model.error = pyo.Objective(expr=total(error / scale))
    proof = solve(model, NODES)
    if proof is None:
        return None
    return np.array([model.use[i].value > 0.5 for i in range(len(arm))]), proof


@cache
def _mixes(count: int) -> Floats:
    """Give a grid of ways to weigh the capacities against each other, of at most 100 points."""
    steps = {1: 1, 2: 40, 3: 12}.get(count, 6)
    grid = [mix for mix in product(range(steps + 1), repeat=count) if sum(mix) == steps]
    return np.divide(grid, steps, dtype=np.float64)


def allocate(
    model: ArmModel, sets: Iterable[tuple[float, ...]], room: Capacity
) -> Allocation | None:
    """Return the allocation with the least surrogate error, or None if none fits."""
    programs = [
        _Program(saturations, arms, room)
        for saturations in sets
        if len(saturations) * room.fewest_per_arm <= room.clusters
        and (arms := model.options(saturations)) is not None
    ]
    # Bounds are rounded, so that of sets that tie, the one with fewer arms comes first.
    programs.sort(key=lambda program: (round(np.log(program.bound + 1e-300), 9), len(program.arms)))
    best = None
    least = np.inf  # The best allocation's error.
    bound = np.inf  # On the error of any allocation.
    solved = 0
    for tried, program in enumerate(programs):
        if program.bound >= least * CLEARLY_LESS or solved >= MOST_SOLVED or tried >= MOST_TRIED:
            bound = min(bound, program.bound)
            break
        stop_if_cancelled()
        for most in (FIRST_COLUMNS, MOST_COLUMNS):
            allocation, floor = program.solve(most, least)
            if allocation is not None and allocation.proof.objective < least * CLEARLY_LESS:
                best = allocation
                least = allocation.proof.objective
            if floor >= least * CLEARLY_LESS:
                break
        bound = min(bound, floor)
        if best is not None:
            solved += 1
    if best is None:
        return None
    proven = bound >= least * (1 - 1e-6)  # The solver's own tolerance.
    proof = Proof("optimal" if proven else "node_limit", least, min(bound, least))
    return replace(best, proof=proof)
