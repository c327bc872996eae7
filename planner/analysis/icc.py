"""An outcome's intracluster correlation, net of treatment, with its interval.

The variance components are those of an analysis of covariance (Henderson's third method), with a
level for each arm and own treatment, and a slope on the treated share of neighbors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from planner.analysis.observed import Observed
from planner.arrays import Floats, Ints, divide, renumber, standardized
from planner.estimation.missing import response_cells
from planner.estimation.skew import MILD_SKEW
from planner.estimation.sums import sum_by, weighted_sum_by
from planner.records.icc import ObservedIcc
from planner.records.level import USUAL, Level

LEAST_SQUARES = 1e-7  # A smaller sum of squares is rounding error: all columns are of order one.
LEAST_DF = 2  # Between clusters, so that some is left when the jackknife takes one out.
LEAST_RATIO = 1e-3  # Of the mean squares, whose logarithm is taken.
# The share of units with an event. Below it, a few unusual clusters make much of the correlation,
# and a sample that lacks them shows no sign of it.
RARE = 0.1
# The excess kurtosis that clusters are taken to have if the outcome is clearly skewed: half that of
# an exponential law. A sample that lacks its extreme clusters shows none of it.
HEAVY_TAILS = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class _Components:
    """Each array holds the whole sample's figure, and then one with each cluster left out."""

    within: Floats
    between: Floats
    df_within: Floats
    df_between: Floats
    size: float  # Of a typical cluster: the multiple of `between` in its mean square.

    @property
    def ratios(self) -> Floats:
        """Of the mean square between clusters to that within them."""
        return np.maximum(1 + self.size * divide(self.between, self.within), LEAST_RATIO)

    def correlation(self, ratio: float) -> float:
        return 0.0 if ratio <= 1 else 1 - self.size / (ratio - 1 + self.size)


def observed_icc(observed: Observed, level: Level) -> ObservedIcc | None:
    """Give it within the design's clusters, or else the units' groups. None if it is undefined."""
    experiment = observed.experiment
    cluster = experiment.home if experiment.design.clustered else experiment.population.group
    if cluster is None or experiment.population.periods is not None:
        return None  # Over periods, one figure would mix what lasts with what does not.
    seen = observed.seen
    cell = renumber(response_cells(experiment, observed.draw)[0, seen])
    in_cell = cell == np.arange(cell.max() + 1)[:, None]
    treatment = np.vstack([in_cell, observed.by_treatment[:, 1, seen]]).T
    icc = icc_net_of(
        treatment, observed.linearized[seen], renumber(cluster[seen]), observed.name, level
    )
    # A ratio's events are in its numerator.
    return icc and icc.model_copy(update={"rare": _is_rare(observed.seen_values)})


def _is_rare(values: Floats) -> bool:
    return bool(np.mean(values != np.median(values)) < RARE)


def icc_net_of(
    treatment: Floats, values: Floats, cluster: Ints, name: str, level: Level = USUAL
) -> ObservedIcc | None:
    """`treatment` is units x columns, and spans the constant."""
    residuals = values - treatment @ np.linalg.lstsq(treatment, values)[0]
    if not residuals.std() > 1e-10 * np.abs(values).max():
        return None
    residuals = standardized(residuals)
    components = _components(treatment, residuals, cluster)
    if components.df_between[0] < 1 or components.df_within[0] < 1:
        return None
    if components.within[0] < LEAST_SQUARES:  # The outcome is one of whole clusters.
        estimate, low, high = 1.0, np.nan, np.nan
    else:
        estimate = components.correlation(components.ratios[0])
        ends = _interval_of_ratio(components, _assumed_kurtosis(residuals), level)
        low, high = map(components.correlation, ends)
    return ObservedIcc(
        outcome=name,
        estimate=estimate,
        ci_low=low,
        ci_high=high,
        clusters=int(cluster.max()) + 1,
        units=len(values),
        rare=_is_rare(values),
    )


def _components(treatment: Floats, values: Floats, cluster: Ints) -> _Components:
    columns = np.ascontiguousarray(np.vstack([treatment.T, values]))
    sizes = np.bincount(cluster).astype(float)
    sums = sum_by(cluster, len(sizes), columns).T
    by_column = [weighted_sum_by(cluster, len(sizes), columns[None], it[None]) for it in columns]
    products = np.concatenate(by_column).T
    of_sums = sums[:, :, None] * sums[:, None, :]
    units = _without_each(sizes)
    clusters = _without_each(np.ones(len(sizes)))
    left, rank, inverse = _fit(_without_each(products))
    left_within, rank_within, _ = _fit(_without_each(products - of_sums / sizes[:, None, None]))
    df_within = units - clusters - rank_within
    df_between = clusters + rank_within - rank
    # What the clusters explain beyond the treatment has this multiple of the variance between.
    multiple = units - (inverse * _without_each(of_sums)[:, :-1, :-1]).sum(axis=(1, 2))
    within = divide(left_within, df_within)
    return _Components(
        within=within,
        between=divide(left - left_within - df_between * within, multiple),
        df_within=df_within,
        df_between=df_between,
        size=float(divide(multiple[0], df_between[0])),
    )


def _without_each(by_cluster: Floats) -> Floats:
    """Give the total, and then the total without each cluster."""
    total = by_cluster.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - by_cluster])


def _fit(products: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress the last column on the others: the sum of squares left, the rank and the inverse."""
    values, vectors = np.linalg.eigh(products[:, :-1, :-1])
    kept = values > LEAST_SQUARES
    inverse = (vectors * divide(1.0, values * kept)[:, None, :]) @ vectors.mT
    cross = products[:, :-1, -1]
    explained = np.einsum("ci,cij,cj->c", cross, inverse, cross)
    return products[:, -1, -1] - explained, kept.sum(axis=1).astype(float), inverse


def _assumed_kurtosis(residuals: Floats) -> float:
    """Give the clusters' excess kurtosis, from the skewness of standardized residuals."""
    beyond_mild = np.mean(residuals**3) ** 2 - MILD_SKEW**2
    return HEAVY_TAILS * float(np.clip(beyond_mild, 0, 1))


def _interval_of_ratio(
    components: _Components, kurtosis: float, level: Level
) -> tuple[float, float]:
    """Span the F interval, which suits normal outcomes, and the jackknife's, which suits others."""
    df = components.df_between[0]
    if df < LEAST_DF:
        return np.nan, np.nan
    logs = np.log(components.ratios)
    tails = np.array([1 - level.tail, level.tail])
    # Extreme clusters that were missed can only raise the ICC, so the lower end ignores them.
    of_clusters = max(1 - 1 / components.ratios[0], 0)  # Their share of the mean square between.
    dfs = np.array([df, df / (1 + kurtosis * of_clusters**2 / 2)])
    by_f = logs[0] - np.log(special.fdtri(dfs, components.df_within[0], tails))
    squares = (logs[1:] - logs[1:].mean()) ** 2
    variance = (len(squares) - 1) * squares.mean()
    # Satterthwaite's: a variance that rests on a few clusters is itself uncertain.
    jackknife_df = divide(2 * len(squares) * squares.mean() ** 2, squares.var(), df)
    reach = special.stdtrit(np.clip(jackknife_df, LEAST_DF, df), tails) * np.sqrt(variance)
    by_jackknife = logs[0] + variance / 2 - reach  # A logarithm is biased by half its variance.
    with np.errstate(over="ignore"):
        low, high = np.exp([min(by_f[0], by_jackknife[0]), max(by_f[1], by_jackknife[1])])
    return float(low), float(high)
