"""One careful way to call HiGHS."""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

_lock = threading.Lock()  # Pyomo redirects the process's output while it solves.


@dataclass(frozen=True)
class Proof:
    """What an integer program established."""

    status: Literal["optimal", "node_limit"]
    objective: float
    lower_bound: float

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.lower_bound / self.objective) if self.objective else 0.0


def solve(model: "ConcreteModel", nodes: int) -> Proof | None:
    """Minimize a model whose objective is near one, and load the answer; None if there is none.

    The limit is on nodes, not time, so that every machine gets the same answer.
    """
    from pyomo.contrib.solver.common.results import TerminationCondition
    from pyomo.contrib.solver.solvers.highs import Highs

    with _lock:
        results = Highs().solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options={"mip_max_nodes": nodes, "mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9},
        )
        if results.incumbent_objective is None:
            return None
        results.solution_loader.load_vars()
    optimal = results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    return Proof(
        status="optimal" if optimal else "node_limit",
        objective=results.incumbent_objective,
        lower_bound=results.objective_bound,
    )
