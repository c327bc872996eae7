"""Who is in each unit's rings: by an edge list's distances if they reach, or by coordinates."""

from planner.errors import InputError
from planner.exposures.rings import Rings, split_by_distance
from planner.files.inputs import Inputs
from planner.files.networks import kilometers
from planner.files.units import UnitTable
from planner.keys.doses import edges_of
from planner.keys.effects import EffectKeys
from planner.keys.inputs import Ties
from planner.population import geography
from planner.population.geography import KILOMETERS, ROUNDING_MARGIN, Distance
from planner.population.network import MAX_TIES


def rings_of(keys: EffectKeys, ties: Ties | None, inputs: Inputs) -> Rings | None:
    edges = edges_of(keys)
    if not edges:
        return None
    try:
        return inputs.network.rings.get(edges, lambda: _rings(edges, ties or Ties(), inputs))
    except InputError as error:
        raise InputError(f"The effect {keys.name!r}: {error}") from None


def _rings(edges: tuple[Distance, ...], ties: Ties, inputs: Inputs) -> Rings:
    network = inputs.network.network
    has_places = all(_has_places(table) for table in (inputs.units, inputs.treated_table))
    if ties.distance is None or ties.distance_unit is None or network.distances is None:
        if not has_places:
            raise InputError(
                "`rings` needs distances. Give the units latitude and longitude, or x, y and "
                "distance_unit; or an edge list with network.distance and network.distance_unit."
            )
        return _from_places(edges, inputs)
    scale = KILOMETERS[ties.distance_unit]
    reach = float(network.distances.max()) * scale
    if ties.radius is not None:
        reach = kilometers(ties.radius)
    if ties.nearest is not None or reach * ROUNDING_MARGIN < edges[-1].kilometers:
        if has_places:
            return _from_places(edges, inputs)
        if ties.radius or ties.nearest:
            raise InputError(
                f"its rings reach to {edges[-1]}, and network.radius or network.nearest leaves out "
                "pairs that are nearer. Widen the network, or give the units' coordinates."
            )
    limits = [edge.kilometers / scale for edge in edges]
    return Rings(split_by_distance(network, limits), edges, listed=True)


def _has_places(table: UnitTable) -> bool:
    keys = table.keys
    return bool(keys.latitude or (keys.x and keys.distance_unit))


def _from_places(edges: tuple[Distance, ...], inputs: Inputs) -> Rings:
    units, treatment = inputs.units, inputs.treatment_units
    if bool(inputs.treated_table.keys.latitude) != bool(units.keys.latitude):
        raise InputError("give both tables latitude and longitude, or both x and y.")
    limits = [edge.kilometers for edge in edges]
    if units.keys.latitude:
        limits = [geography.chord(limit) for limit in limits]
    assert units.points is not None
    sources = None if treatment is None else treatment.points
    try:
        network = geography.within_radius(units.points, limits[-1], sources)
    except InputError:
        raise InputError(f"its rings hold over {MAX_TIES:,} pairs. Check their unit.") from None
    return Rings(split_by_distance(network, limits), edges, listed=False)
