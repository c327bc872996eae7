"""How far an effect's analysis takes spillover to go."""

from planner.effects.effect import Effect
from planner.population.network import GroupNetwork
from planner.population.population import Population
from planner.records.plan import SpilloverReach


def reach_of(effect: Effect, population: Population) -> SpilloverReach | None:
    """Give None where the network does not say: it is unknown, or the effect has its own rule."""
    network = population.network
    if effect.assumption is not None or not population.network_known:
        return None
    if not network.degree.any():
        return "nowhere"
    # A cross-section that is not placed on a map is tied to whole groups or clusters.
    by_label = not population.listed and network.distances is None
    if by_label or isinstance(network, GroupNetwork):
        return "groups"
    return "ties" if network.distances is None else "nearby"
