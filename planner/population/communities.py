"""The network's own communities, found quickly and roughly."""

from weakref import WeakKeyDictionary

import numpy as np

from planner import streams
from planner.arrays import Floats, Ints, renumber
from planner.compiled import compiled
from planner.execution import stop_if_cancelled
from planner.population.network import Network

COMMUNITIES = 20  # About as many as real social networks show at their coarsest.
ROUNDS = 8  # Later rounds move few units.
ROWS_FETCHED_TOGETHER = 16  # What they read still fits the fastest cache.
PER_CACHE_LINE = 8  # Floats.

_known: WeakKeyDictionary[Network, Ints] = WeakKeyDictionary()


def communities_of(network: Network) -> Ints:
    """Let each unit join the community that is most overrepresented within two steps of it."""
    if network not in _known:
        _known[network] = _propagated(network)
    return _known[network]


def _propagated(network: Network) -> Ints:
    """Units are rows here, so that one pass over the ties serves every community."""
    loadings = network.noise_loadings
    by_shock = loadings.T.tocsr()
    to_units = (loadings.indptr, loadings.indices, loadings.data)
    to_shocks = (by_shock.indptr, by_shock.indices, by_shock.data)
    reach = (loadings @ (by_shock @ np.ones(network.size)))[:, None]
    share = np.empty((network.size, COMMUNITIES))
    shocks = np.empty((loadings.shape[1], COMMUNITIES))
    labels = streams.COMMUNITIES.rng().integers(COMMUNITIES, size=network.size)
    for _ in range(ROUNDS):
        stop_if_cancelled()
        _sum_by_label(*to_shocks, labels.astype(np.uint8), shocks)
        _multiply(*to_units, shocks, share)
        share /= reach
        _multiply(*to_shocks, share, shocks)
        _multiply(*to_units, shocks, share)
        share /= reach
        share -= reach.T @ share / reach.sum()
        # Rounded, so that a tie is broken the same way on every machine.
        labels = share.round(12, out=share).argmax(axis=1)
    return renumber(labels)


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
    total = np.empty(COMMUNITIES)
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
