"""The network's own communities, found quickly and roughly."""

from typing import Any

import numpy as np

from planner import streams
from planner.arrays import ROWS_IN_CACHE, SETS_FETCHED_TOGETHER, Floats, Ints, renumber
from planner.compiled import compiled
from planner.execution import stop_if_cancelled
from planner.population.network import GroupNetwork, Network

COMMUNITIES = 20  # About as many as real social networks show at their coarsest.
ROUNDS = 8  # Later rounds move few units.
# Units. Beyond this, half the bytes take half the time, and move only units that are nearly tied.
DOUBLE_PRECISION_UP_TO = 200_000


def communities_of(network: Network) -> Ints:
    """Let each unit join the community that is most overrepresented within two steps of it."""
    if "communities" not in network.found:
        network.found["communities"] = _propagated(network)
    labels: Ints = network.found["communities"]
    return labels


def _propagated(network: Network) -> Ints:
    """Units are rows here, so that one pass over the ties serves every community."""
    is_small = network.size <= DOUBLE_PRECISION_UP_TO
    precision: type[np.floating[Any]] = np.float64 if is_small else np.float32
    loadings = network.noise_loadings
    is_symmetric = not isinstance(network, GroupNetwork) and network.mutual
    by_shock = loadings if is_symmetric else loadings.T.tocsr()
    shocks_of_unit = (loadings.indptr, loadings.indices)
    units_of_shock = (by_shock.indptr, by_shock.indices)
    # A unit has one loading on all its shocks, so each pass is a sum and then a scale.
    loading = loadings.data[loadings.indptr[:-1]]
    reach = loadings @ (loadings.T @ np.ones(network.size))
    unscaled = np.ones(loadings.shape[1])
    share = np.empty((network.size, COMMUNITIES), precision)
    shocks = np.empty((loadings.shape[1], COMMUNITIES), precision)
    labels = streams.COMMUNITIES.rng().integers(COMMUNITIES, size=network.size).astype(np.uint8)
    for _ in range(ROUNDS):
        stop_if_cancelled()
        _sum_by_label(*units_of_shock, loading.astype(precision), labels, shocks)
        _sum_rows(*shocks_of_unit, shocks, loading**2 / reach, share)
        _sum_rows(*units_of_shock, share, unscaled, shocks)
        _sum_rows(*shocks_of_unit, shocks, loading / reach, share)
        _most_overrepresented(share, reach / reach.sum(), labels)
    return renumber(labels.astype(np.int64))


@compiled
def _most_overrepresented(share: Floats, weights: Floats, out: Ints) -> None:
    overall = np.zeros(COMMUNITIES)
    for unit in range(len(share)):
        for community in range(COMMUNITIES):
            overall[community] += weights[unit] * share[unit, community]
    for unit in range(len(share)):
        most, best = -np.inf, 0
        for community in range(COMMUNITIES):
            # Rounded, so that a tie is broken the same way on every machine.
            excess = np.rint((share[unit, community] - overall[community]) * 1e12)
            best = community if excess > most else best  # A branch would be mispredicted.
            most = max(most, excess)
        out[unit] = best


@compiled
def _sum_by_label(indptr: Ints, members: Ints, values: Floats, labels: Ints, out: Floats) -> None:
    """Sum the values of each set's members by their labels."""
    out[:] = 0
    for row in range(len(out)):
        for member in members[indptr[row] : indptr[row + 1]]:
            out[row, labels[member]] += values[member]


@compiled
def _sum_rows(indptr: Ints, members: Ints, values: Floats, scales: Floats, out: Floats) -> float:
    """Sum the rows of each set's members, and scale the sum.

    On a large network the time goes to waiting for memory. A short loop first touches what the next
    sets will read, so that the waits overlap. Its sum is returned lest the compiler drop it.
    """
    touched = 0.0
    total = np.empty(COMMUNITIES, out.dtype)
    for first in range(0, len(out), SETS_FETCHED_TOGETHER):
        last = min(first + SETS_FETCHED_TOGETHER, len(out))
        # Unsigned positions spare a check for negative ones.
        if len(values) > ROWS_IN_CACHE:
            for place in range(np.uint64(indptr[first]), np.uint64(indptr[last])):
                member = np.uint64(members[place])
                touched += values[member, 0] + values[member, COMMUNITIES // 2] + values[member, -1]
        for row in range(first, last):
            for community in range(COMMUNITIES):
                total[community] = 0
            for place in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                member = np.uint64(members[place])
                for community in range(COMMUNITIES):
                    total[community] += values[member, community]
            scale = scales[row]
            for community in range(COMMUNITIES):
                out[row, community] = scale * total[community]
    return touched
