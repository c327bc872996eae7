"""How an estimate moves under other assumptions: of the model, the network, or the missing."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from planner.analysis.estimates import Estimate
from planner.designs.experiment import Experiment
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.diagnostics import worst_case_bounds
from planner.estimation.procedure import Procedure
from planner.execution import stop_if_cancelled
from planner.population import geography
from planner.population.network import GroupNetwork, Network
from planner.population.population import Population
from planner.records.results import Interval

MOST_TIES_VARIED = 2_000_000  # Beyond this, these checks would take far longer than the analysis.
FARTHER = 1.25  # Times the longest tie. In the plane, that takes in about 1.5 times the neighbors.
MORE_NEIGHBORS = 1.5

Reach = Literal["none", "nearer_half", "farther", "two_steps"]


@dataclass(frozen=True)
class UnderReach:
    """The same effect, with spillover taken to reach less far, or farther."""

    reach: Reach
    interval: Interval | None  # None: the design does not identify it.


class _Variant(NamedTuple):
    reach: Reach
    procedure: Procedure | None  # None: the design does not identify it.


def design_based_interval(estimate: Estimate) -> Interval | None:
    """Estimate without the model, to set beside an estimate that rests on one."""
    procedure = estimate.procedure
    over_periods = procedure.estimator.traits.over_periods
    experiment = procedure.experiment
    if over_periods and (experiment.crossing or not experiment.population.network_known):
        return None
    name = "stepped" if over_periods else "hajek"
    method = replace(procedure.method, estimator=name, weights=None, cap=None, variance=None)
    # It depends on the plan alone, so it is kept from one analysis to the next.
    other = procedure.estimand.memo.get(
        method, lambda: _procedure(procedure, procedure.experiment, method)
    )
    return _interval_by(other, estimate)


def other_neighborhoods(estimate: Estimate) -> tuple[UnderReach, ...]:
    """Estimate with narrower and with wider neighborhoods, if the estimate relies on them."""
    procedure = estimate.procedure
    network = procedure.experiment.population.network
    effect = procedure.estimand.effect
    relies_on_network = procedure.estimator.traits.uses_network and not effect.own_cluster_only
    if not relies_on_network or effect.by_dose or isinstance(network, GroupNetwork):
        return ()
    # Other neighborhoods would be found across periods, and not within each.
    over_periods = procedure.estimator.traits.over_periods
    if over_periods or not 0 < network.ties.nnz <= MOST_TIES_VARIED:
        return ()
    # They depend on the plan alone, so they are kept from one outcome to the next.
    narrower, wider = procedure.memo.get(
        other_neighborhoods, lambda: (_narrower(procedure), _wider(procedure))
    )
    checks = []
    if narrower is not None and (interval := _interval_by(narrower.procedure, estimate)):
        checks.append(UnderReach(narrower.reach, interval))
    if wider is not None:
        checks.append(UnderReach(wider.reach, _interval_by(wider.procedure, estimate)))
    return tuple(checks)


def _narrower(procedure: Procedure) -> _Variant | None:
    network = procedure.experiment.population.network
    if network.distances is not None or network.weighted:
        half = np.repeat(np.ceil(network.degree / 2), network.degree)
        nearer = network.keeping(network.ranks() < half)
        return _Variant("nearer_half", _varied(procedure, network=nearer))
    if procedure.estimand.effect.by_exposure:
        return None
    return _Variant("none", _varied(procedure, estimator="difference"))


def _wider(procedure: Procedure) -> _Variant | None:
    population = procedure.experiment.population
    network = population.network
    if network.bipartite or procedure.estimand.effect.fixed_neighbors:
        return None
    reach: Reach
    if population.points is not None and network.distances is not None:
        reach, wider = "farther", _reaching_farther(population)
    else:
        reach, wider = "two_steps", network.two_steps(MOST_TIES_VARIED)
    return None if wider is None else _Variant(reach, _varied(procedure, network=wider))


def _reaching_farther(population: Population) -> Network | None:
    network, points = population.network, population.points
    count = int(np.ceil(MORE_NEIGHBORS * network.degree.max()))
    if points is None or count * network.size > 4 * MOST_TIES_VARIED:
        return None
    offsets = points[network.ties.nonzero()[0]] - points[network.ties.indices]
    longest = float(np.linalg.norm(offsets, axis=1).max())
    return geography.nearest_neighbors(points, count, FARTHER * longest)


def _varied(
    procedure: Procedure, *, network: Network | None = None, estimator: str | None = None
) -> Procedure | None:
    """Ask the same effect on another network or by another estimator, if it can be."""
    stop_if_cancelled()
    experiment = procedure.experiment
    if network is not None:
        experiment = replace(experiment, population=replace(experiment.population, network=network))
    method = replace(
        procedure.method, estimator=estimator or procedure.method.estimator, variance=None
    )
    return _procedure(procedure, experiment, method)


def _procedure(registered: Procedure, experiment: Experiment, method: Method) -> Procedure | None:
    try:
        return Procedure(Estimand(registered.estimand.effect, experiment), method)
    except IdentificationError:
        return None


def _interval_by(other: Procedure | None, estimate: Estimate) -> Interval | None:
    if other is None:
        return None
    stop_if_cancelled()
    try:
        return estimate.again(other).interval
    except IdentificationError:
        return None


def attrition_bounds(
    estimate: Estimate, outcome_range: tuple[float, float] | None
) -> tuple[float, float] | None:
    """Bound the estimate over every value that the missing outcomes could have had."""
    observed = estimate.observed
    if outcome_range is None and np.isin(observed.seen_values, (0, 1)).all():
        outcome_range = (0.0, 1.0)
    if outcome_range is None or not observed.attrition or not estimate.is_linear:
        return None
    # The bounds need the weights of those who are missing.
    if not (observed.sample_known and observed.weights_known):
        return None
    weighting = estimate.procedure.weigh_realized(observed.draw)
    return worst_case_bounds(weighting, observed.filled[0], ~observed.seen, *outcome_range)
