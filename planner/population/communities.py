"""The network's own communities, found quickly and roughly."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from planner import streams
from planner.arrays import Floats, Ints, renumber, with_data
from planner.compiled import compiled
from planner.execution import stop_if_cancelled
from planner.population.network import Network

COMMUNITIES = 20  # About as many as real social networks show at their coarsest.
ROUNDS = 8  # Later rounds move few units.
ROWS_FETCHED_TOGETHER = 16  # What they read still fits the fastest cache.
PER_CACHE_LINE = 8  # Floats of double precision.
# Units. Beyond this, half the bytes take half the time, and move only units that are nearly tied.
DOUBLE_PRECISION_UP_TO = 200_000

_known: WeakKeyDictionary[Network, Ints] = WeakKeyDictionary()


def communities_of(network: Network) -> Ints:
    """Let each unit join the community that is most overrepresented within two steps of it."""
    if network not in _known:
        _known[network] = _propagated(network)
    return _known[network]


def _propagated(network: Network) -> Ints:
    """Units are rows here, so that one pass over the ties serves every community."""
    is_small = network.size <= DOUBLE_PRECISION_UP_TO
    precision: type[np.floating[Any]] = np.float64 if is_small else np.float32
    loadings = network.noise_loadings
    reach = loadings @ (loadings.T @ np.ones(network.size))
    by_shock = with_data(loadings, loadings.data.astype(precision)).T.tocsr()
    to_shocks = (by_shock.indptr, by_shock.indices, by_shock.data)
    averaging = np.repeat((1 / reach).astype(precision), np.diff(loadings.indptr))
    averaging *= loadings.data
    to_units = (loadings.indptr, loadings.indices, averaging)
    share = np.empty((network.size, COMMUNITIES), precision)
    shocks = np.empty((loadings.shape[1], COMMUNITIES), precision)
    labels = streams.COMMUNITIES.rng().integers(COMMUNITIES, size=network.size).astype(np.uint8)
    for _ in range(ROUNDS):
        stop_if_cancelled()
        _sum_by_label(*to_shocks, labels, shocks)
        _multiply(*to_units, shocks, share)
        _multiply(*to_shocks, share, shocks)
        _multiply(*to_units, shocks, share)
        _most_overrepresented(share, reach / reach.sum(), labels)
    return renumber(labels.astype(np.int64))


@compiled
def _most_overrepresented(share: Floats, weights: Floats, out: Ints) -> None:
    overall = np.zeros(COMMUNITIES)
    for unit in range(len(share)):
        for community in range(COMMUNITIES):
            overall[community] += weights[unit] * share[unit, community]
    for unit in range(len(share)):
        most = -np.inf
        for community in range(COMMUNITIES):
            # Rounded, so that a tie is broken the same way on every machine.
            excess = np.rint((share[unit, community] - overall[community]) * 1e12)
            if excess > most:
                most = excess
                out[unit] = community


@compiled
def _sum_by_label(indptr: Ints, columns: Ints, entries: Floats, labels: Ints, out: Floats) -> None:
    """Sum each row of a sparse matrix by the labels of its columns."""
    for row in range(len(out)):
        out[row] = 0
        for place in range(indptr[row], indptr[row + 1]):
            out[row, labels[columns[place]]] += entries[place]


@compiled
def _multiply(indptr: Ints, columns: Ints, entries: Floats, values: Floats, out: Floats) -> float:
    """Multiply a sparse matrix into values with a column for each community.

    On a large network the time goes to waiting for memory. A short loop first touches what the next
    rows will read, so that the waits overlap. Its sum is returned lest the compiler drop it.
    """
    touched = 0.0
    total = np.empty(COMMUNITIES, out.dtype)
    for first in range(0, len(out), ROWS_FETCHED_TOGETHER):
        last = min(first + ROWS_FETCHED_TOGETHER, len(out))
        for column in columns[indptr[first] : indptr[last]]:
            ahead = values[np.uint64(column)]
            in_lines = ahead[COMMUNITIES - 1]
            for community in range(0, COMMUNITIES, PER_CACHE_LINE):
                in_lines += ahead[community]
            touched += in_lines
        for row in range(first, last):
            total[:] = 0
            for place in range(indptr[row], indptr[row + 1]):
                entry, read = entries[place], np.uint64(columns[place])
                for community in range(COMMUNITIES):
                    total[community] += entry * values[read, community]
            for community in range(COMMUNITIES):
                out[row, community] = total[community]
    return touched
