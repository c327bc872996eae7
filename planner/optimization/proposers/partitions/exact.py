"""The least weighted cut under a size cap, as an integer program for small networks."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from planner.arrays import Ints
from planner.optimization.proposers.partitions.surrogates import Graph
from planner.optimization.solver import Proof, solve

# The program grows as nodes x ties, and only gives one more start and a bound, so it is kept small.
MOST_NODES = 120
MOST_CONSTRAINTS = 4000


@dataclass(frozen=True, eq=False)
class LeastCut:
    labels: Ints  # The best partition that the solver found.
    proof: Proof  # Its cut, and a bound on any other's.


def least_cut(graph: Graph, largest: float, nodes: int) -> LeastCut | None:
    """Solve the program, or return None if the network is too large.

    A variable says that two nodes share a cluster. Joining an edge passes that on: whoever is with
    one end is with the other.
    """
    count = len(graph.size)
    if count > MOST_NODES or graph.edges.nnz == 0:
        return None
    upper = sparse.triu(graph.edges, format="coo")
    edges = list(zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True))
    steps = sparse.csgraph.shortest_path(graph.edges, unweighted=True)
    near = steps < largest / graph.size.min()
    np.fill_diagonal(near, False)
    chains = [
        (third, *ends)
        for i, j, _ in edges
        for ends in ((i, j), (j, i))
        for third in np.flatnonzero(near[ends[0]]).tolist()
        if third != ends[1] and near[i, j]
    ]
    if len(chains) > MOST_CONSTRAINTS or not near.any():
        return None

    import pyomo.environ as pyo

    total = float(upper.data.sum())
    model = pyo.ConcreteModel()
    pairs = [(i, j) for i, j in np.argwhere(near).tolist() if i < j]
    model.together = pyo.Var(pairs, bounds=(0, 1))

    def together(i: int, j: int) -> "pyo.Var | int":
        return model.together[min(i, j), max(i, j)] if near[i, j] else 0

    for i, j, _ in edges:
        model.together[i, j].domain = pyo.Binary
    model.rules = pyo.ConstraintList()
    for third, end, other in chains:
        model.rules.add(together(third, end) + together(end, other) - together(third, other) <= 1)
    for i in np.flatnonzero(near.any(axis=1)).tolist():
        others = sum(graph.size[j] * together(i, j) for j in np.flatnonzero(near[i]).tolist())
        model.rules.add(others <= largest - graph.size[i])
    model.cut = pyo.Objective(expr=sum(w / total * (1 - together(i, j)) for i, j, w in edges))
    proof = solve(model, nodes)
    if proof is None:
        return None
    joined = np.array([model.together[i, j].value > 0.5 for i, j, _ in edges])
    kept = sparse.coo_array(
        (upper.data[joined], (upper.row[joined], upper.col[joined])), upper.shape
    )
    labels = connected_components(kept, directed=False)[1].astype(np.int64)
    cut = graph.cut(labels)
    bound = min(cut, max(0.0, proof.lower_bound) * total)
    return LeastCut(labels, Proof(proof.status, cut, bound))
