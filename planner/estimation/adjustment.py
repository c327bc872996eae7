"""What a working model adjusts for: all that is known before the draw, as far as clusters allow."""

from dataclasses import replace

import numpy as np

from planner.arrays import Floats, Ints, divide, standardized
from planner.designs.experiment import Experiment
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.effects.scales import is_of_events
from planner.estimation.earlier import earlier_features
from planner.estimation.sums import sum_by
from planner.population.network import GroupNetwork

BY_CLUSTER = "the baseline's mean by cluster"
BY_NEIGHBORHOOD = "the baseline's mean by neighborhood"
LOG_DEGREE = "log degree"
CLUSTER_SIZE = "cluster size"
ELIGIBLE = "can be treated"
ELIGIBLE_NEIGHBORS = "share of neighbors that can be treated"

# A slope that only differences between clusters can fit uses up one cluster, and brings a little
# bias. The first is often worth that. Each later one is less likely to be.
CLUSTERS_FOR_FIRST_SLOPE = 5
CLUSTERS_PER_FURTHER_SLOPE = 10
CLUSTERS_PER_SEPARATE_SLOPE = 20  # A slope for each condition gains little, so it must be cheap.
# On events a slope scales with the rate, and a common one swamps an arm that has few. Separate ones
# are worth more there, but with fewer clusters than this their fit makes intervals too short.
CLUSTERS_PER_SLOPE_ON_EVENTS = 7
MEASURED_PER_SLOPE = 5  # Units, however the covariate varies.
# Standard deviations. A unit beyond this would turn a mean by cluster into a mark of its own.
FARTHEST = 5.0
# Of a covariate's sum of squares, in one unit. That unit alone would set the slope of its arm.
MOST_LEVERAGE = 0.25
LEAST_NEW = 1e-6  # The share of a covariate's variance that the earlier ones must leave.


def known_features(experiment: Experiment) -> dict[str, Floats]:
    """Give each covariate by name, the likeliest to predict the outcome first."""
    population = experiment.population
    network = population.network
    listed = list(population.named_covariates.items())
    derived: dict[str, Floats] = {}
    if experiment.design.regions is not None and not isinstance(network, GroupNetwork):
        # A mean over a region's few clusters in an arm is a ratio. If size predicts the outcome,
        # its bias does not shrink with more regions. In groups, the degree already holds the size.
        sizes = np.bincount(experiment.home, experiment.frame)
        derived[CLUSTER_SIZE] = sizes[experiment.home].astype(float)
    if np.ptp(network.degree) > 0:
        derived[LOG_DEGREE] = np.log1p(network.degree)
    if population.baseline is None or np.ptp(population.baseline) == 0:
        return earlier_features(experiment) | dict(listed) | derived
    # Noise averages out of these means, so they predict more than one slope across units allows.
    baseline = np.clip(standardized(population.baseline), -FARTHEST, FARTHEST)
    first = dict(listed[:1])
    if experiment.design.clustered:
        first[BY_CLUSTER] = means_by(experiment.home, baseline, np.ones(len(baseline)))
    if network.degree.any() and not (network.bipartite or isinstance(network, GroupNetwork)):
        derived[BY_NEIGHBORHOOD] = network.shares @ baseline
    return earlier_features(experiment) | first | population.other_covariates | derived


def eligibility_features(experiment: Experiment) -> dict[str, Floats]:
    """Give what a regression on treatments must hold fixed, if some units are never treated.

    Who is eligible was not drawn. Without these, a treatment would be credited with whatever
    sets the eligible, or their neighbors, apart from the others.
    """
    population = experiment.population
    treatable = experiment.design.treatment_probabilities() > 0
    if treatable.all():
        return {}
    return {
        ELIGIBLE: population.own_treatment(treatable).astype(float),
        ELIGIBLE_NEIGHBORS: population.network.treated_share(treatable.astype(float)),
    }


def strata_of(estimand: Estimand) -> Ints | None:
    """Give each unit's stratum, if the draw fixes counts in strata that hold several lots each."""
    return estimand.memo.get(strata_of, lambda: _strata_of(estimand))


def _strata_of(estimand: Estimand) -> Ints | None:
    experiment = estimand.experiment
    dependence = experiment.design.dependence
    if dependence.coupling != "complete":
        return None
    stratum = estimand.stratum
    taking_part = estimand.members & dependence.active[dependence.lot[estimand.interference.key]]
    count = _distinct(stratum[taking_part])
    return stratum if 1 < count < _distinct(experiment.home_lot[taking_part]) else None


def _distinct(labels: Ints) -> int:
    return int(np.count_nonzero(np.bincount(labels)))


def means_by(labels: Ints, values: Floats, weight: Floats) -> Floats:
    """Give each unit the weighted mean of the values that have its label, along the last axis."""
    count = int(labels.max()) + 1
    means = divide(sum_by(labels, count, values * weight), sum_by(labels, count, weight))
    return means.take(labels, axis=-1)


def adjusted(estimand: Estimand, method: Method) -> Method:
    """Give the method with as many of the known covariates as the design can afford."""
    kept, used, clusters = estimand.memo.get(adjusted, lambda: _affordable(estimand))
    of_events = is_of_events(estimand.effect.reported_as)
    per_slope = CLUSTERS_PER_SLOPE_ON_EVENTS if of_events else CLUSTERS_PER_SEPARATE_SLOPE
    separate = used * len(estimand.means) <= clusters / per_slope
    if separate:
        separate = not estimand.memo.get(_has_outlier, lambda: _has_outlier(estimand, kept))
    return replace(method, covariates=kept, common_slopes=not separate)


def _has_outlier(estimand: Estimand, names: tuple[str, ...]) -> bool:
    known = known_features(estimand.experiment)
    members = estimand.members & estimand.experiment.frame
    squares = (standardized(known[name][members]) ** 2 for name in names)
    return any(each.max() > MOST_LEVERAGE * each.sum() for each in squares)


def _affordable(estimand: Estimand) -> tuple[tuple[str, ...], float, float]:
    """Give the covariates, the clusters that they use up, and the effective number there are.

    A covariate uses up the share of its variance that lies between clusters, among what the
    strata and the earlier covariates leave of it. Each stratum uses up a cluster too.
    """
    experiment = estimand.experiment
    members = estimand.members & experiment.frame
    if not members.any():
        return (), 0.0, 0.0
    weight = members / members.sum()
    lot = experiment.home_lot
    stratum = strata_of(estimand)
    if stratum is None:
        stratum = np.zeros_like(lot)
    free = 1 - _distinct(stratum[members]) / _distinct(lot[members])
    clusters = free * _evenness(experiment) / float((np.bincount(lot, weight) ** 2).sum())
    beyond_first = (clusters - 1 - CLUSTERS_FOR_FIRST_SLOPE) / CLUSTERS_PER_FURTHER_SLOPE
    budget = min((clusters - 1) / CLUSTERS_FOR_FIRST_SLOPE, 1 + beyond_first)
    measured = min(int(members.sum()), (experiment.survey.sample or np.inf) * _share(estimand))
    kept: list[str] = []
    used = 0.0
    basis: Floats = np.empty((0, len(weight)))
    for name, values in known_features(experiment).items():
        if np.ptp(values[members]) == 0 or MEASURED_PER_SLOPE * (len(kept) + 1) > measured:
            continue
        within = values - means_by(stratum, values, weight)
        left = within - (basis @ (within * weight)) @ basis
        variance = float(left**2 @ weight)
        if variance <= LEAST_NEW * values[members].var():
            kept.append(name)  # It has nothing to add, and costs nothing.
            continue
        between = float(means_by(lot, left, weight) ** 2 @ weight) / variance
        if used + between <= budget + LEAST_NEW:
            kept.append(name)
            used += between
            basis = np.vstack([basis, left / np.sqrt(variance)])
    return tuple(kept), used, clusters


def _evenness(experiment: Experiment) -> float:
    """Give the share of the clusters that equal arms would need to be as precise as these."""
    dependence = experiment.design.dependence
    shares = dependence.chances[:, dependence.active].mean(axis=1)
    shares = shares[shares > 0]
    return float(len(shares) ** 2 / (1 / shares).sum())


def _share(estimand: Estimand) -> float:
    """Give the share of the survey's frame that the effect is about."""
    frame = estimand.experiment.frame
    return float(estimand.members[frame].mean())
