"""How much of an estimate rests on how few."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from planner.arrays import Bools, Floats, divide, effective_count
from planner.designs.sampler import Source, relative_error
from planner.estimation.adjustment import LOG_DEGREE
from planner.estimation.bias_bound import largest_bias
from planner.estimation.estimators.base import Estimator
from planner.estimation.inference import Inference
from planner.estimation.procedure import Procedure
from planner.estimation.sums import sum_by
from planner.estimation.validity import rarely_seen, unrepresented_share
from planner.estimation.views.base import EventView
from planner.estimation.weighting import Weighting
from planner.notices import Notice, notice

FEWEST_EFFECTIVE = 10  # Units on a side; below this a normal approximation is not to be trusted.
FEWEST_EVENTS = 5  # The usual rule for a normal approximation to a count.
FEWEST_DF = 2.5  # About three clusters. With fewer, the t interval leans on normal outcomes.
MOST_AT_STAKE = 0.5  # Standard errors. A bias of that size brings a 95% interval down to 92%.
UNEQUAL_SPREAD = 6  # A ratio of variances that chance seldom gives, from this many clusters a side:
FEWEST_FOR_A_SPREAD = 6
MOST_OF_THE_SPREAD = 0.5  # In one cluster. The estimate then turns on the arm that it falls in.
# Of the weight. Lots that hold both sides leave less, and lots of one side leave all of it.
MOST_UNCANCELLED = 0.5
BY_CHANCE = 0.05  # Among few clusters, one often holds over half of the spread of normal outcomes.
MOST_UNSEEN_TIES = 0.005  # Spillover may grow with the count, so rare units matter by their ties.
# Of the effect on units that others stand for. A fit in the count of treated neighbors carries the
# rest over to them, unless effects grow faster than the root of the degree.
MISSED_BY_A_FIT = 0.5


@dataclass(frozen=True, eq=False)
class Concentration:
    """By draw."""

    effective: Floats  # Units on the thinner side.
    largest_weight: Floats  # As a share of its side's.
    largest_cluster: Floats  # As a share of the squared cluster weights.

    @classmethod
    def of(cls, procedure: Procedure, weighting: Weighting) -> "Concentration":
        sides = weighting.sides
        home = procedure.variance.lots
        clusters = sum_by(home, int(home.max()) + 1, np.abs(weighting.weights)) ** 2
        return cls(
            effective=_on_thinner_side(sides, effective_count(sides)),
            largest_weight=divide(sides.max(axis=2), sides.sum(axis=2)).max(axis=1),
            largest_cluster=divide(clusters.max(axis=1), clusters.sum(axis=1)),
        )


def _on_thinner_side(sides: Floats, counts: Floats) -> Floats:
    """Give the smaller count in each draw. A single mean has only one side."""
    fewest: Floats = np.where(sides.any(axis=2), counts, np.inf).min(axis=1)
    return fewest


def doubts(
    procedure: Procedure, weighting: Weighting, outcome: Floats, df: Floats
) -> dict[Notice, Bools]:
    """Give the reasons why an interval may cover too seldom, and the draws that each concerns.

    `outcome` is draws x units.
    """
    estimator = procedure.estimator
    sides = weighting.sides
    effective = effective_count(sides)
    thin = _on_thinner_side(sides, effective) < FEWEST_EFFECTIVE
    reasons = {
        notice("few_effective_units", fewest=FEWEST_EFFECTIVE): thin,
        notice("few_independent_clusters"): df[:, 0] < FEWEST_DF,
    }
    if np.isin(outcome, (0, 1)).all():
        rate = divide((sides * outcome[:, None, :]).sum(axis=2), sides.sum(axis=2))
        events = _on_thinner_side(sides, np.minimum(rate, 1 - rate) * effective)
        reasons[notice("few_effective_events", fewest=FEWEST_EVENTS)] = events < FEWEST_EVENTS
    every_draw = np.ones(len(df), bool)
    reasons |= dict.fromkeys(estimator.doubts(), every_draw)
    if not _speaks_for_hubs(procedure) and _unseen_ties(estimator) > MOST_UNSEEN_TIES:
        reasons[notice("best_connected_unseen")] = every_draw
    if procedure.experiment.design.dependence.coupling == "joint":
        reasons[notice("units_drawn_jointly")] = every_draw
    bounded = procedure.allows_for_bias and not estimator.traits.uses_network
    if not (estimator.design_based or bounded or _misses_a_known_share(procedure)):
        reasons[notice("rests_on_assumption", assumes=procedure.assumes)] = every_draw
    return reasons


def _unseen_ties(estimator: Estimator) -> float:
    """Give the share of the effect's ties that its rarely seen units hold."""
    degree = estimator.experiment.population.network.degree
    return float(divide(degree[rarely_seen(estimator)].sum(), degree[estimator.members].sum()))


def _models_ties(estimator: Estimator) -> bool:
    """Say whether a working model lets spillover grow with the number of treated neighbors."""
    method = estimator.method
    return method.covariates is not None and "count" in method.shapes


def _speaks_for_hubs(procedure: Procedure) -> bool:
    """Say whether the fit lets the effect grow with the ties, so that the estimate shows the stake.

    For an exposure it does so by a slope on the degree in each condition. That misses some of the
    hubs' level, which redraws allow for.
    """
    method = procedure.method
    by_degree = LOG_DEGREE in (method.covariates or ()) and not method.common_slopes
    for_exposure = procedure.estimand.effect.by_exposure and procedure.variance.inverts_test
    return _models_ties(procedure.estimator) or (by_degree and for_exposure)


def _misses_a_known_share(procedure: Procedure) -> bool:
    """Say whether the estimator assumes the reach or the shape of spillover, and no more.

    One that was asked for by name, or registered without adjustment, is always warned of.
    """
    effect, traits = procedure.estimand.effect, procedure.estimator.traits
    by_default = effect.method.estimator is None and procedure.method.covariates is not None
    ignores_ties = not traits.uses_network and procedure.validity == "assumption"
    models_ties = traits.models_outcomes and not traits.over_periods
    return by_default and not effect.by_exposure and (ignores_ties or models_ties)


def doubts_at_stake(
    procedure: Procedure, weighting: Weighting, inference: Inference
) -> dict[Notice, Bools]:
    """Mark the draws in which an assumption carries enough of the estimate to matter."""
    estimator = procedure.estimator
    size = np.abs(inference.estimate[:, 0])
    most = MOST_AT_STAKE * inference.std_error[:, 0]
    reasons = {}
    if estimator.method.cap is not None or _models_ties(estimator):
        share = unrepresented_share(estimator)
        at_stake = share * (MISSED_BY_A_FIT if _models_ties(estimator) else 1)
        reasons[notice("well_connected_unrepresented", share=share)] = at_stake * size > most
    if _speaks_for_hubs(procedure):
        reasons[notice("best_connected_unseen")] = _unseen_ties(estimator) * size > most
    if unmeasured := float(procedure.estimand.unmeasured[estimator.members].mean()):
        reasons[notice("cores_stand_for_others", share=unmeasured)] = unmeasured * size > most
    if not estimator.design_based and _misses_a_known_share(procedure):
        # At worst, the whole of the effect is spillover.
        spillovers: list[Floats] = [np.ones(len(estimator.members))]
        if estimator.traits.models_outcomes:
            # A wrong shape can hide most of an effect, so a small estimate does not clear it.
            size = size + inference.std_error[:, 0]
            spillovers.append(_growing_with_degree(estimator))
        missed = largest_bias(estimator, weighting, np.array(spillovers))[:, 0] * size
        doubt = notice("rests_on_assumption", assumes=procedure.assumes)
        reasons[doubt] = (missed > most) & (not procedure.allows_for_bias)
    return reasons


def _growing_with_degree(estimator: Estimator) -> Floats:
    """Give a spillover that averages one, halfway between that of a share and that of a count."""
    root = np.sqrt(1 + estimator.experiment.population.network.degree)
    spillover: Floats = root / root[estimator.members].mean()
    return spillover


def _compares_within_lots(procedure: Procedure, weighting: Weighting) -> bool:
    """Say whether the two sides meet inside the lots, so that a lot's own level cancels."""
    if procedure.experiment.population.periods is not None:
        return False  # A lot's level changes between periods.
    home = procedure.variance.lots
    net = sum_by(home, int(home.max()) + 1, weighting.weights)
    return bool(np.abs(net).sum() < MOST_UNCANCELLED * np.abs(weighting.weights).sum())


def doubts_of_spread(
    procedure: Procedure, weighting: Weighting, outcome: Floats
) -> dict[Notice, Bools]:
    """Mark the draws in which one lot holds most of the outcome's spread, and not by chance.

    In a comparison within lots, it is one unit, of the spread within them. `outcome` is draws x
    units, and NaN where it was not seen.
    """
    home = procedure.variance.lots
    count = int(home.max()) + 1
    weights = procedure.estimator.targets.sum(axis=0) * ~np.isnan(outcome)
    values = np.nan_to_num(procedure.estimator.net_of_time(outcome))
    if _compares_within_lots(procedure, weighting):
        levels = divide(sum_by(home, count, weights * values), sum_by(home, count, weights))
        values = values - levels[:, home]
        home, count = np.arange(len(home)), len(home)
    mean = divide(np.vecdot(weights, values), weights.sum(axis=1))
    squares = sum_by(home, count, weights * (values - mean[:, None])) ** 2
    largest = divide(squares.max(axis=1), squares.sum(axis=1))
    # Cochran's test for the largest of several variances, each on one degree of freedom.
    lots = np.maximum(np.count_nonzero(sum_by(home, count, weights), axis=1), 2)
    by_chance = special.betainccinv(1 / 2, (lots - 1) / 2, BY_CHANCE / lots)
    doubt = notice("one_holds_the_spread", of_units=count == len(home))
    by_regions = procedure.experiment.design.regions and count < len(home)
    if by_regions and not procedure.estimator.traits.within_regions:
        doubt = notice("one_region_holds_the_spread")
    return {doubt: largest > np.maximum(by_chance, MOST_OF_THE_SPREAD)}


def effects_vary(procedure: Procedure, weighting: Weighting, inference: Inference) -> Bools:
    """Mark the draws in which one side's clusters spread far more than the other's.

    The effect must then vary between clusters, which every variance here counts as noise.
    """
    experiment = procedure.experiment
    if procedure.variance.by_mean or not experiment.design.clustered:
        return np.zeros(len(weighting.draws), bool)
    home = procedure.variance.lots
    count = int(home.max()) + 1
    weights = sum_by(home, count, weighting.weights)
    squares = sum_by(home, count, inference.influence[:, 0]) ** 2
    whole = np.abs(weights) > sum_by(home, count, np.abs(weighting.weights)) / 2
    sides = np.stack([whole & (weights > 0), whole & (weights < 0)])
    spread = divide((squares * sides).sum(axis=2), (weights**2 * sides).sum(axis=2))
    enough = sides.sum(axis=2).min(axis=0) >= FEWEST_FOR_A_SPREAD
    varies: Bools = enough & (spread.max(axis=0) > UNEQUAL_SPREAD * spread.min(axis=0))
    return varies


def probability_source(estimator: Estimator) -> Source:
    """Say where the probabilities behind an estimate come from."""
    interference = estimator.estimand.interference
    if interference.mapping is not None:
        return interference.probabilities.source
    sources = (view.source for view in estimator.views if view is not None)
    return next((source for source in sources if source != "formula"), "formula")


def probability_errors(estimator: Estimator) -> Floats:
    """Give the relative Monte Carlo error of each probability of an event that is in use."""
    used: list[Floats] = [np.zeros(0)]
    for mean, view, target in zip(estimator.means, estimator.views, estimator.targets, strict=True):
        if mean.cell is not None:
            chances = estimator.estimand.interference.probabilities.chances
            used.append(chances[target > 0, mean.cell])
        elif isinstance(view, EventView):
            used.append(view.chance[target > 0])
    chances = np.concatenate(used)
    return relative_error(chances[chances > 0], probability_source(estimator))


def worst_case_bounds(
    weighting: Weighting, outcome: Floats, missing: Bools, lowest: float, highest: float
) -> tuple[float, float]:
    """Give the least and greatest estimate over all values that the missing outcomes could have."""
    raising = weighting.weights[0] > 0
    fills = np.where(raising, [[lowest], [highest]], [[highest], [lowest]])
    low, high = weighting.estimates(np.where(missing, fills, outcome)[None])[0]
    return float(low), float(high)
