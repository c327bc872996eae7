"""Search a very large network region by region, so that several workers share one search."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from planner import streams
from planner.arrays import Ints
from planner.execution import fan_out
from planner.optimization.candidate import Partition
from planner.optimization.proposers.partitions import search, starts
from planner.optimization.proposers.partitions.annealing import Bounds
from planner.optimization.proposers.partitions.division import Division
from planner.optimization.proposers.partitions.search import Run
from planner.optimization.proposers.partitions.space import AssumedArms, SearchSpace
from planner.population.communities import communities_of

# Of the ties between pieces. Clusters that cut more gain too little to make up for being so few.
# Their wide intervals may still be the only ones that cover, so they are held in reserve.
MOST_STILL_CUT = 0.85


class _Divided(NamedTuple):
    space: SearchSpace
    division: Division


class _InRegion(NamedTuple):
    number: int
    run: Run


class _OnPieces(NamedTuple):
    run: Run


_Task = Run | _OnPieces | _InRegion
Assume = Callable[[SearchSpace], AssumedArms | None]


def divide(
    space: SearchSpace, parts: int, seed: int, assume: Assume
) -> tuple[Division, AssumedArms | None]:
    """Divide the network, from pieces of about the size that this many clusters would have.

    That is one worker's job. Another meanwhile finds the communities that the forecast will need,
    and then the arms to assume in the search.
    """
    jobs: list[Callable[[SearchSpace], Any]] = [
        partial(_division, parts=parts, seed=seed),
        partial(_prepared, assume=assume),
    ]
    division, (found, arms) = fan_out("Dividing the network into regions", _do, space, jobs)
    space.problem.model.network.found.update(found)  # A remote worker's network is a copy.
    return division, arms


def _do(space: SearchSpace, job: Callable[[SearchSpace], Any]) -> Any:
    return job(space)


def _division(space: SearchSpace, parts: int, seed: int) -> Division:
    room = search.bounds_for(space, parts).largest
    size = min(space.size.sum() / parts, room)
    return Division.of(space.graph, size, room, streams.DIVISION.rng(seed))


def _prepared(space: SearchSpace, assume: Assume) -> tuple[dict[str, Any], AssumedArms | None]:
    model = space.problem.model
    if model.community is None and any(each.noise.community_share for each in model.scenarios):
        communities_of(model.network)
    return model.network.found, assume(space)


def search_by_region(
    space: SearchSpace, division: Division, fine: Run, coarse: Sequence[Run], whole: Sequence[Run]
) -> list[list[Partition]]:
    """Give the partitions of the `whole` runs, of the `coarse` ones, and last of the `fine` one.

    The fine run starts from the division's pieces, in each region apart. A coarse run's clusters
    are too large for a region, so METIS makes them of whole pieces. The others see every node.
    """
    undivided: list[_Task] = [*whole, *map(_OnPieces, coarse)]  # These take longest, so go first.
    regions = [
        _InRegion(number, replace(fine, seed=(*fine.seed, number)))
        for number in range(division.count)
    ]
    shared = _Divided(space, division)
    results = fan_out("Searching for clusters", _search, shared, [*undivided, *regions])
    by_region = [each for each in results if isinstance(each, dict)]
    joined = [
        search.as_partition(
            space, name, "searched", division.joined([stages[name] for stages in by_region])
        )
        for name in by_region[0]
    ]
    return [*(each for each in results if isinstance(each, list)), joined]


def _search(shared: _Divided, task: _Task) -> list[Partition] | dict[str, Ints]:
    if isinstance(task, _InRegion):
        return _in_region(*shared, *task)
    if isinstance(task, _OnPieces):
        return [_on_pieces(*shared, task.run)]
    return search.partitions_from(shared.space, task)


def _in_region(space: SearchSpace, division: Division, number: int, run: Run) -> dict[str, Ints]:
    region = division.region_of(space.graph, number)
    largest, fewest = search.bounds_for(space, run.parts)
    bounds = Bounds(largest, ceil(fewest * len(region.nodes) / len(space.size)))
    labels = starts.within_bounds(division.piece[region.nodes], region.graph.size, bounds)
    return search.improved(space, run, labels, bounds, np.random.default_rng(run.seed), region)


def _on_pieces(space: SearchSpace, division: Division, run: Run) -> Partition:
    rng = np.random.default_rng(run.seed)
    pieces, bounds = division.pieces, search.bounds_for(space, run.parts)
    labels = starts.within_bounds(starts.in_parts(pieces, run.parts, rng), pieces.size, bounds)
    gains_little = pieces.cut(labels) >= MOST_STILL_CUT * pieces.cut(np.arange(len(labels)))
    labels = starts.within_bounds(labels[division.piece], space.size, bounds)
    partition = search.as_partition(space, search.FEW_TIES_CUT, "searched", labels)
    return replace(partition, in_reserve=gains_little)
