"""One careful way to call HiGHS."""

import threading
from typing import Any

from planner.optimization.problem import Proof

_lock = threading.Lock()  # Pyomo redirects the process's output while it solves.


def solve(model: Any, nodes: int) -> Proof | None:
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
    status: Any = "optimal" if optimal else "node_limit"
    return Proof(status, results.incumbent_objective, results.objective_bound)
