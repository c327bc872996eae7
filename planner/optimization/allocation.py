"""Saturations, survey sizes and whole numbers of clusters per arm, by an integer program.

For one set of saturations the program picks, for each arm, one column: a survey option with a
number of clusters. A Lagrangian bound orders the sets and leaves out columns that cannot be best.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from planner.arrays import Floats, Ints
from planner.optimization.arms import ArmModel, ArmOptions
from planner.optimization.problem import Proof
from planner.optimization.solver import solve

MOST_SOLVED = 12  # Sets of saturations.
FIRST_COLUMNS, MOST_COLUMNS = 40, 1500  # For each arm.
MOST_STEPS = 400  # With more clusters than this, they are allotted in equal batches.
NODES = 5000


@dataclass(frozen=True)
class Capacity:
    """What the arms may use in all."""

    clusters: int
    fewest_clusters: int
    cost: float = np.inf
    treated: float = np.inf
    measured: float = np.inf
    fewest_per_arm: int = 2


@dataclass(frozen=True, eq=False)
class Allocation:
    saturations: tuple[float, ...]
    clusters: Ints  # By arm.
    survey: Ints  # Arms x (untreated, treated).
    proof: Proof


class _Program:
    def __init__(
        self, saturations: tuple[float, ...], arms: list[ArmOptions], room: Capacity
    ) -> None:
        self.saturations, self.arms, self.room = saturations, arms, room
        limits = np.array([room.clusters, room.cost, room.treated, room.measured])
        active = np.isfinite(limits)
        # Options x constraints: the share of each capacity that one cluster takes.
        self.usage = [
            np.column_stack([np.ones(len(a.error)), a.cost, a.treated, a.measured])[:, active]
            / np.maximum(limits[active], 1e-12)
            for a in arms
        ]
        mixes = _mixes(int(active.sum()))
        roots = sum(
            np.sqrt(arm.error[:, None] * (usage @ mixes.T)).min(axis=0)
            for arm, usage in zip(arms, self.usage, strict=True)
        )
        self.bound, self.mix = float(np.max(roots) ** 2), mixes[np.argmax(roots)]

    def _columns(self, arm: int, most: int, slack: float) -> tuple[Ints, Ints, float]:
        """List the most promising (option, clusters), and the least excess of any left out."""
        room = self.room
        step = -(-room.clusters // MOST_STEPS)
        counts = np.arange(room.fewest_per_arm, room.clusters + 1, step)
        if arm == 0 and step > 1:  # So that the counts can still add up to all the clusters.
            counts += (room.clusters - len(self.arms) * room.fewest_per_arm) % step
        error, price = (
            self.arms[arm].error[:, None],
            self.bound * (self.usage[arm] @ self.mix)[:, None],
        )
        excess = error / counts + price * counts - 2 * np.sqrt(error * price).min()
        excess[self.usage[arm].max(axis=1)[:, None] * counts > 1 + 1e-9] = np.inf
        order = np.argsort(excess, axis=None, kind="stable")
        ranked = excess.ravel()[order]
        kept = min(most, int((ranked <= min(slack, 1e300)).sum()))
        option, place = np.divmod(order[:kept], len(counts))
        return option, counts[place], float(ranked[kept]) if kept < len(ranked) else np.inf

    def solve(self, most: int, ceiling: float) -> tuple[Allocation | None, float]:
        """Give the best allocation among the promising columns, and a bound on all the rest."""
        import pyomo.environ as pyo

        columns = [self._columns(arm, most, ceiling - self.bound) for arm in range(len(self.arms))]
        elsewhere = self.bound + min(excess for _, _, excess in columns)
        if not all(len(option) for option, _, _ in columns):
            return None, elsewhere
        arm = np.repeat(np.arange(len(columns)), [len(option) for option, _, _ in columns])
        counts = np.concatenate([count for _, count, _ in columns])
        chosen = list(zip(self.arms, self.usage, (option for option, _, _ in columns), strict=True))
        error = np.concatenate([options.error[option] for options, _, option in chosen]) / counts
        usage = np.concatenate([usage[option] for _, usage, option in chosen]) * counts[:, None]
        scale = self.bound or 1.0
        model = pyo.ConcreteModel()
        model.use = pyo.Var(range(len(arm)), domain=pyo.Binary)

        def total(values: Floats) -> Any:
            return pyo.quicksum(v * model.use[i] for i, v in enumerate(values.tolist()))

        model.rules = pyo.ConstraintList()
        for place in range(len(columns)):
            model.rules.add(total((arm == place) * 1.0) == 1)
        for shares in usage.T:
            if shares.any():  # Scaled up, so that the solver's tolerance admits no overspending.
                model.rules.add(total(1e4 * shares) <= 1e4 + 1e-7)
        model.rules.add(total(counts) >= self.room.fewest_clusters)
        model.error = pyo.Objective(expr=total(error / scale))
        proof = solve(model, NODES)
        if proof is None:
            return None, elsewhere
        used = np.array([model.use[i].value > 0.5 for i in range(len(arm))])
        survey = np.concatenate([options.survey[option] for options, _, option in chosen])[used]
        value = float(error[used].sum())
        inside = value if proof.status == "optimal" else proof.lower_bound * scale
        found = Allocation(
            self.saturations, counts[used], survey, Proof(proof.status, value, inside)
        )
        return found, min(inside, elsewhere)


@cache
def _mixes(count: int) -> Floats:
    """Give a grid of ways to weigh the constraints against each other."""
    steps = {1: 1, 2: 40, 3: 12}.get(count, 6)
    grid = np.array([mix for mix in product(range(steps + 1), repeat=count) if sum(mix) == steps])
    return grid / steps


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
    programs.sort(key=lambda program: (round(np.log(program.bound + 1e-300), 9), len(program.arms)))
    best, least, bound, solved = None, np.inf, np.inf, 0
    for tried, program in enumerate(programs):
        if program.bound >= least * (1 - 1e-9) or solved >= MOST_SOLVED or tried >= 5 * MOST_SOLVED:
            bound = min(bound, program.bound)
            break
        for most in (FIRST_COLUMNS, MOST_COLUMNS):
            found, floor = program.solve(most, least)
            if found is not None and found.proof.objective < least * (1 - 1e-9):
                best, least = found, found.proof.objective
            if floor >= least * (1 - 1e-9):
                break
        bound, solved = min(bound, floor), solved + (best is not None)
    if best is None:
        return None
    proof = Proof(
        "optimal" if bound >= least * (1 - 1e-6) else "node_limit", least, min(bound, least)
    )
    return Allocation(best.saturations, best.clusters, best.survey, proof)
