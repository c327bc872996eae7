"""Compiled annealing of a partition: each node in turn redraws its cluster by heat bath.

Labels run below the number of nodes, so that an empty one is always at hand. The two
annealers each spell out the step that prices a node's options: numba counts references to every
array that a helper is given, and at one call for each node that slows a sweep by a third or more.
"""

from typing import NamedTuple

import numpy as np

from planner.arrays import Floats, Ints
from planner.compiled import compiled

NEGLIGIBLE = 10  # An option this many temperatures above the best has a chance below 1e-4.


class Bounds(NamedTuple):
    largest: float  # Units in a cluster.
    fewest: int  # Clusters.


@compiled
def _totals(labels: Ints, values: Floats) -> Floats:
    totals = np.zeros(len(labels))
    for node, label in enumerate(labels):
        totals[label] += values[node]
    return totals


@compiled
def _vacancies(sizes: Floats) -> tuple[Ints, int]:
    """Give a stack of the empty labels, and its height."""
    vacant = np.empty(len(sizes), np.int64)
    count = 0
    for label, size in enumerate(sizes):
        if size == 0:
            vacant[count] = label
            count += 1
    return vacant, count


@compiled
def _heat_bath(costs: Floats, count: int, temperature: float, rng: np.random.Generator) -> int:
    """Pick among options by their costs; the first, staying put, wins ties at zero heat."""
    best = 0
    for option in range(1, count):
        if costs[option] < costs[best] - 1e-12:
            best = option
    if temperature == 0:
        return best
    floor = costs[best]
    total = 1.0
    picked = best
    for option in range(count):
        excess = (costs[option] - floor) / temperature
        if option != best and excess < NEGLIGIBLE:
            chance = np.exp(-excess)
            total += chance
            if rng.random() * total < chance:
                picked = option
    return picked


@compiled
def anneal_cut(
    graph: tuple[Ints, Ints, Floats],
    size: Floats,
    mass: Floats,
    labels: Ints,
    bounds: Bounds,
    price: float,
    temperatures: Floats,
    rng: np.random.Generator,
) -> None:
    """Lower the weight of cut edges plus `price` times the sum of squared cluster masses."""
    indptr, neighbors, weights = graph
    sizes, masses = _totals(labels, size), _totals(labels, mass)
    vacant, spare = _vacancies(sizes)
    pull = np.zeros(len(labels))
    options, costs = np.empty(len(labels) + 2, np.int64), np.empty(len(labels) + 2)
    for temperature in temperatures:
        for node in range(len(labels)):
            home = labels[node]
            alone = sizes[home] == size[node]
            if alone and len(labels) - spare <= bounds.fewest:
                continue
            options[0] = home
            listed = 1
            for edge in range(indptr[node], indptr[node + 1]):
                label = labels[neighbors[edge]]
                if pull[label] == 0 and label != home:
                    options[listed] = label
                    listed += 1
                pull[label] += weights[edge]
            if not alone and spare > 0:
                options[listed] = vacant[spare - 1]
                listed += 1
            count = 0
            for label in options[:listed]:
                staying = label == home
                if staying or sizes[label] + size[node] <= bounds.largest:
                    others = masses[label] - mass[node] if staying else masses[label]
                    options[count] = label
                    costs[count] = 2 * price * mass[node] * others - pull[label]
                    count += 1
                pull[label] = 0
            target = options[_heat_bath(costs, count, temperature, rng)]
            if target != home:
                spare = _move(node, target, labels, size, sizes, vacant, spare)
                masses[home] -= mass[node]
                masses[target] += mass[node]


@compiled
def _move(
    node: int, target: int, labels: Ints, size: Floats, sizes: Floats, vacant: Ints, spare: int
) -> int:
    home = labels[node]
    if sizes[target] == 0:
        spare -= 1
    sizes[home] -= size[node]
    sizes[target] += size[node]
    labels[node] = target
    if sizes[home] == 0:
        vacant[spare] = home
        spare += 1
    return spare


@compiled
def anneal_spread(
    pins: tuple[Ints, Ints, Ints],
    tables: tuple[Ints, Floats, Floats, Ints],
    size: Floats,
    labels: Ints,
    bounds: Bounds,
    price: float,
    temperatures: Floats,
    rng: np.random.Generator,
) -> None:
    """Lower the sum of the neighborhoods' costs plus `price` times the squared cluster sizes.

    `pins` lists each node's neighborhoods, and how many of their members it holds. A neighborhood's
    load adds up `step[members in the cluster]` over clusters, on top of what it has from
    `outside`, and costs `weight * cost[load]`.
    """
    indptr, sets, held = pins
    step, cost, weight, outside = tables
    # Each neighborhood lists the clusters that it touches, with its members in each.
    starts = np.zeros(len(weight) + 1, np.int64)
    for row in sets:
        starts[row + 1] += 1
    for row in range(len(weight)):
        starts[row + 1] += starts[row]
    ends = starts[:-1].copy()
    load = outside.copy()
    lists = (starts, ends, np.empty(len(sets), np.int32), np.empty(len(sets), np.int32), load)
    _, _, touched, members, _ = lists
    for node, label in enumerate(labels):
        for pin in range(indptr[node], indptr[node + 1]):
            _shift(lists, step, sets[pin], label, held[pin])
    sizes = _totals(labels, size)
    vacant, spare = _vacancies(sizes)
    saving = np.zeros(len(labels))
    seen = np.zeros(len(labels), np.bool_)
    options, costs = np.empty(len(labels) + 2, np.int64), np.empty(len(labels) + 2)
    top = len(cost) - 1
    for temperature in temperatures:
        for node in range(len(labels)):
            home = labels[node]
            alone = sizes[home] == size[node]
            if alone and len(labels) - spare <= bounds.fewest:
                continue
            options[0] = home
            seen[home] = True
            listed = 1
            for pin in range(indptr[node], indptr[node + 1]):
                row = sets[pin]
                moving = held[pin]
                rest = load[row]  # The neighborhood's load without this node.
                for slot in range(starts[row], ends[row]):
                    if touched[slot] == home:
                        rest += step[members[slot] - moving] - step[members[slot]]
                        break
                apart = cost[min(rest + step[moving], top)]
                for slot in range(starts[row], ends[row]):
                    label = touched[slot]
                    there = members[slot] - moving if label == home else members[slot]
                    joined = cost[min(rest + step[there + moving] - step[there], top)]
                    saving[label] += weight[row] * (apart - joined)
                    if not seen[label]:
                        options[listed] = label
                        seen[label] = True
                        listed += 1
            if not alone and spare > 0:
                options[listed] = vacant[spare - 1]
                listed += 1
            count = 0
            for label in options[:listed]:
                staying = label == home
                if staying or sizes[label] + size[node] <= bounds.largest:
                    others = sizes[label] - size[node] if staying else sizes[label]
                    options[count] = label
                    costs[count] = 2 * price * size[node] * others - saving[label]
                    count += 1
                saving[label] = 0
                seen[label] = False
            target = options[_heat_bath(costs, count, temperature, rng)]
            if target != home:
                spare = _move(node, target, labels, size, sizes, vacant, spare)
                for pin in range(indptr[node], indptr[node + 1]):
                    _shift(lists, step, sets[pin], home, -held[pin])
                    _shift(lists, step, sets[pin], target, held[pin])


@compiled
def _shift(
    lists: tuple[Ints, Ints, Ints, Ints, Ints], step: Ints, row: int, label: int, change: int
) -> None:
    starts, ends, touched, members, load = lists
    slot = starts[row]
    while slot < ends[row] and touched[slot] != label:
        slot += 1
    if slot == ends[row]:
        touched[slot], members[slot] = label, 0
        ends[row] += 1
    load[row] += step[members[slot] + change] - step[members[slot]]
    members[slot] += change
    if members[slot] == 0:
        ends[row] -= 1
        touched[slot], members[slot] = touched[ends[row]], members[ends[row]]
