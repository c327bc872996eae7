"""Each threshold of the interval's warnings from both sides, and the figures shown beside them."""

import numpy as np
import pytest
from scipy import sparse, stats

import planner
from tests import dense
from tests.helpers import GLOBAL, TRIAL
from tests.trials import TiedTrial, analysis_of, cluster_trial

COINS = {"clusters": "none", "saturations": [0.5], "second_stage": "bernoulli"}


def difference_in(data, effects=GLOBAL, **analysis):
    return analysis_of(
        data,
        network={"kind": "none"},
        effects=effects,
        design=TRIAL,
        analysis={"estimator": "difference"} | analysis,
    ).effects[0]


def is_warned(effect, words):
    return any(words in warning for warning in effect.interval_warnings)


@pytest.mark.parametrize(("treated", "effective"), [((3, 3, 4), 108 / 11), ((3, 4, 4), 10.8)])
def test_effective_units_are_kishs(treated, effective):
    """With three villages that count equally, there are 9 / (the sum of 1 / size)."""
    data = cluster_trial([size for each in treated for size in (6, each)])
    effect = difference_in(data, [GLOBAL[0] | {"average": "clusters"}])
    assert effect.diagnostics.means[0].effective_units == pytest.approx(effective)
    assert is_warned(effect, "fewer than 10 effective units") == (effective < 10)


@pytest.mark.parametrize(("control", "df"), [(10, 1.21 / 0.505), (7, (8 / 7) ** 2 / (25 / 49))])
def test_few_degrees_of_freedom_are_under_two_and_a_half(control, df):
    """Welch's formula for three villages in each arm gives 2.40 and 2.56."""
    effect = difference_in(cluster_trial([control, 1] * 3))
    assert effect.df == pytest.approx(df)
    assert is_warned(effect, "very few independent clusters") == (df < 2.5)


@pytest.mark.parametrize(("events", "warned"), [(4, True), (5, False), (27, False), (28, True)])
def test_a_binary_outcome_needs_five_of_each_value_on_each_side(events, warned):
    data = cluster_trial([4] * 16)
    place = data.groupby("z").cumcount()
    effect = difference_in(data.assign(y=(place < np.where(data["z"], 16, events)) * 1))
    assert is_warned(effect, "fewer than 5 effective events") == warned


@pytest.mark.parametrize(
    ("size", "followed", "other_ties", "warned"),
    [
        (120, 6, 1100, True),  # A chance of 1/128, and 0.54% of the ties.
        (120, 6, 1300, False),  # 0.46% of the ties.
        (140, 6, 100, False),  # The chance is above one over the number of units.
        (60, 5, 100, False),  # A chance of 1/64 is above 1/100.
    ],
)
def test_rarely_seen_units_matter_by_their_ties(size, followed, other_ties, warned):
    """Unit 0 follows units with a coin each. The other ties are inside four large villages."""
    sizes = [1] * 8 + [(size - 8) // 4] * 4
    data = cluster_trial(sizes)
    village = data["village"].to_numpy()
    ties = np.zeros((size, size))
    inside = np.argwhere((village[:, None] == village) & ~np.eye(size, dtype=bool))
    ties[tuple(inside[:other_ties].T)] = 1
    ties[0, 1 : 1 + followed] = 1
    (effect,) = analysis_of(
        data,
        network={"data": sparse.csr_array(ties), "directed": True},
        design=TRIAL | {"first_stage": "bernoulli"},
        analysis={"estimator": "hajek"},
    ).effects
    assert is_warned(effect, "almost never seen") == warned


@pytest.mark.parametrize(("estimator", "warned"), [("hajek", False), ("regression", True)])
def test_an_estimator_that_needs_a_model_says_so(estimator, warned):
    trial = TiedTrial()
    (effect,) = trial.analysis({"y": trial.data["y"]}, estimator=estimator).effects
    assert is_warned(effect, "it assumes") == warned


def test_the_heaviest_unit_and_cluster_and_the_detectable_effect():
    trial = TiedTrial()
    weights = trial.reference("hajek").weights
    (effect,) = trial.analysis({"y": trial.data["y"]}, estimator="hajek").effects
    squares = (dense.membership(trial.village) @ np.abs(weights)) ** 2
    assert effect.diagnostics.largest_weight == pytest.approx(np.abs(weights).max())
    assert effect.diagnostics.largest_cluster == pytest.approx(squares.max() / squares.sum())
    size = effect.precision.achieved.mde / effect.std_error
    assert stats.nct.sf(stats.t.ppf(0.975, effect.df), effect.df, size) == pytest.approx(0.8)


def test_the_bounds_put_missing_outcomes_at_the_ends_of_the_range():
    data = cluster_trial([3, 4] * 4)
    seen = data["y"].where(data["id"] % 5 > 0)
    effect = difference_in(data.assign(y=seen), outcome_range=[-10, 30])
    treated, control = seen[data["z"] == 1], seen[data["z"] == 0]
    assert effect.bounds == pytest.approx(
        (
            treated.fillna(-10).mean() - control.fillna(30).mean(),
            treated.fillna(30).mean() - control.fillna(-10).mean(),
        )
    )


def test_simulated_probabilities_report_the_binomial_error_of_the_rarest():
    planner.register_mapping("itself", lambda treated, ties: {"own": treated}, levels={"own": 2})
    effect = {
        "name": "own",
        "kind": "exposure",
        "mapping": "itself",
        "level": {"own": 1},
        "versus": {"own": 0},
    }
    (effect,) = analysis_of(
        cluster_trial([1] * 30),
        network={"kind": "none"},
        effects=[effect],
        design=COINS | {"saturations": [0.2]},
        analysis={"estimator": "hajek"},
    ).effects
    # The rarest of 30 simulated chances lies a little below 0.2.
    assert 1 < effect.diagnostics.probability_error / np.sqrt(0.8 / (0.2 * 10_240)) < 1.05


def test_an_estimate_of_zero_has_a_p_value_of_one():
    data = cluster_trial([1] * 8).assign(y=[1, 1, -1, -1, 2, 2, -2, -2])
    effect = difference_in(data)
    assert (effect.estimate, effect.p_value) == (0, 1)
    assert effect.std_error > 1


@pytest.mark.parametrize(("windfall", "warned"), [(0, False), (200, True)])
def test_an_outlier_that_carries_the_outcome_is_warned_of(windfall, warned):
    data = cluster_trial([4] * 30)
    data["y"] = data["y"] + windfall * (np.arange(120) == 5)
    (effect,) = analysis_of(data, design=TRIAL).effects
    assert is_warned(effect, "one cluster holds over half") == warned
