"""Effects on compliers, against two-stage least squares, Fieller's formula and enumeration."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import planner
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.functionals import DifferenceOfRatios, PerTakeUp
from planner.population.network import Network
from tests.brute import HALVES, RECIPES, Recipe, two_stage_draws
from tests.helpers import SHARED, needs_shared, path_network, procedure, quick, village_study
from tests.trials import MODEL

VILLAGES, SIZE = 24, 8
PUBLISHED = {"estimator": "difference", "variance": "cluster_hac", "small_sample": False}
SATURATED = {"clusters": "village", "saturations": [0, 0.5], "arm_shares": [0.5, 0.5]}
KINDS = ("direct", "indirect", "total", "overall")


@cache
def trial(**analysis):
    effects = [{"name": kind, "kind": kind, "compliers": True} for kind in KINDS]
    effects.append({"name": "assigned", "kind": "total"})
    study = village_study(
        VILLAGES,
        SIZE,
        units={"covariates": ["x"]},
        effects=effects,
        design=SATURATED | {"strata": "none"},
        model=MODEL | {"take_up": 0.6, "covariates_r2": 0},
        analysis=analysis,
    )
    plan = quick(study)
    return plan, planner.randomize(plan, "seed")


def endline(schedule, take_up=0.6, crossover=0.1, seed=0):
    """Simulate take-up on both sides, which follows the outcome, and spillover from it."""
    rng = np.random.default_rng(seed)
    data = schedule.to_frame().astype({"id": int}).sort_values("id", ignore_index=True)
    village, keenness = data["id"] // SIZE, rng.random(len(data))
    data["z"] = data["treated"].astype(int)
    data["arm"] = data.groupby(village)["z"].transform("max")
    data["d"] = (keenness < np.where(data["z"], take_up, crossover)).astype(int)
    data["share"] = (data.groupby(village)["d"].transform("sum") - data["d"]) / (SIZE - 1)
    noise = rng.normal(size=len(data)) + 0.3 * rng.normal(size=VILLAGES)[village]
    data["y"] = 5 - keenness + data["d"] + 0.5 * data["share"] + noise
    data["time"] = rng.uniform(0.5, 2, len(data))
    return data.assign(village=village)


def analyzed(plan, schedule, data, outcome="y", **options):
    options = {"received": "d", "sensitivity": False} | options
    analysis = planner.analyze(plan, schedule, data, outcome, **options)
    return {effect.name: effect for effect in analysis.effects}, analysis


def two_stage_least_squares(y, d, z, cluster, covariates=(), weights=None):
    """Give the coefficient on d, and its cluster-robust standard error."""
    weights = np.ones(len(y)) if weights is None else np.asarray(weights)
    regressors = np.column_stack([d, np.ones(len(y)), *covariates])
    instruments = np.column_stack([z, np.ones(len(y)), *covariates]) * weights[:, None]
    bread = np.linalg.inv(instruments.T @ regressors)
    coefficients = bread @ instruments.T @ np.asarray(y)
    scores = instruments * np.asarray(y - regressors @ coefficients)[:, None]
    by_cluster = pd.DataFrame(scores).groupby(np.asarray(cluster)).sum().to_numpy()
    return coefficients[0], np.sqrt((bread @ by_cluster.T @ by_cluster @ bread.T)[0, 0])


def regressions(data):
    """For each kind: its rows, the regressor and the instrument."""
    return {
        "direct": (data[data["arm"] == 1], "d", "z"),
        "indirect": (data[data["z"] == 0], "share", "arm"),
        "total": (data[data["z"] == data["arm"]], "d", "arm"),
        "overall": (data, "d", "arm"),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_equals_two_stage_least_squares(kind):
    plan, schedule = trial(**PUBLISHED)
    data = endline(schedule)
    effect = analyzed(plan, schedule, data)[0][kind]
    rows, d, z = regressions(data)[kind]
    expected = two_stage_least_squares(rows["y"], rows[d], rows[z], rows["village"])
    assert_allclose([effect.estimate, effect.std_error], expected)
    first, std_error = two_stage_least_squares(rows[d], rows[z], rows[z], rows["village"])
    stage = effect.first_stage
    assert_allclose([stage.estimate, stage.f_statistic], [first, (first / std_error) ** 2], 1e-6)
    assert effect.meaning.endswith(f"divided by the same contrast in {stage.of}")


def test_a_rate_equals_two_stage_least_squares_weighted_by_person_time():
    plan, schedule = trial(**PUBLISHED)
    data = endline(schedule)
    data["events"] = data["y"] * data["time"]
    effect = analyzed(plan, schedule, data, "events/time")[0]["overall"]
    columns = (data[name] for name in ("y", "d", "arm", "village"))
    expected = two_stage_least_squares(*columns, weights=data["time"])
    assert_allclose([effect.estimate, effect.std_error], expected)


def test_in_a_fresh_sample_only_the_effect_on_everyone_has_compliers():
    plan, schedule = trial(**PUBLISHED)
    people = endline(schedule, seed=5).iloc[::3][["village", "arm", "d", "y", "time"]]
    fresh = {"sample": {"cluster": "village"}}
    effects, analysis = analyzed(plan, schedule, people.assign(x=people["time"]), analysis=fresh)
    expected = two_stage_least_squares(*(people[name] for name in ("y", "d", "arm", "village")))
    assert_allclose([effects["overall"].estimate, effects["overall"].std_error], expected)
    assert {"direct", "indirect", "total"} <= {each.name for each in analysis.refused}


@pytest.mark.manual
@pytest.mark.parametrize(("dose", "per_share"), [("share", 1), ("count", SIZE - 1), ("any", None)])
def test_a_dose_is_divided_by_the_same_dose_as_received(dose, per_share):
    effects = [{"name": "dose", "kind": "dose", "dose": dose, "compliers": True}]
    model = MODEL | {"take_up": 0.5, "shape": "linear" if per_share else "any"}
    design = SATURATED | {"strata": "none", "second_stage": "bernoulli"}
    plan = quick(village_study(VILLAGES, SIZE, effects=effects, design=design, model=model))
    assert plan.effects[0].truth == pytest.approx(0.2 / (per_share or 1), rel=0.03)
    schedule = planner.randomize(plan, "seed")
    data = endline(schedule)
    received = data["share"] * per_share if per_share else data["share"] > 0
    effect = analyzed(plan, schedule, data.assign(y=3.0 * received))[0]["dose"]
    assert effect.estimate == pytest.approx(3)


def test_with_a_covariate_it_equals_two_stage_least_squares():
    design = Recipe((0,) * 60, (0.5,)).design
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=60), rng.permutation(60) < 30
    d = 1.0 * (rng.random(60) < 0.15 + 0.6 * z + 0.1 * x)
    y = x + d + rng.normal(size=60)
    people = {"covariates": x[:, None], "covariate_names": ("x",)}
    method = Method("cuped", covariates=("x",), common_slopes=True, small_sample=False)
    found = procedure(design, Network.empty(60), method, people, kind="direct", compliers=True)
    found = found.as_reported(ratio=False)
    draw = two_stage_draws(np.zeros((1, 1), int), z[None])
    inference = found.infer(found.estimator.weigh(draw), y[None, None], d[None, None])
    expected, _ = two_stage_least_squares(y, d, z, np.arange(60), [x])
    assert inference.estimate.item() == pytest.approx(expected)


def fiellers_roots(data):
    """Give the roots of Fieller's quadratic for the overall effect, and its leading term."""
    means = data.groupby("village")[["arm", "y", "d"]].mean()
    arms = [means.loc[means["arm"] == arm, ["y", "d"]].to_numpy() for arm in (1, 0)]
    gap = arms[0].mean(axis=0) - arms[1].mean(axis=0)
    covariance = sum(np.cov(arm.T, ddof=0) / len(arm) for arm in arms)
    form = np.outer(gap, gap) - stats.norm.ppf(0.975) ** 2 * covariance
    return np.sort(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]])), form[1, 1]


def test_the_interval_is_fiellers():
    plan, schedule = trial(**PUBLISHED)
    data = endline(schedule, take_up=0.45)
    effects, analysis = analyzed(plan, schedule, data)
    roots, leading = fiellers_roots(data)
    assert leading > 0
    assert_allclose([effects["overall"].ci_low, effects["overall"].ci_high], roots, rtol=1e-4)
    assert effects["overall"].first_stage.f_statistic < 10
    assert any("the first stage is weak" in warning for warning in analysis.warnings)


@pytest.mark.parametrize("shift", [0, 2])
def test_without_a_first_stage_the_interval_is_unbounded_and_says_so(shift):
    plan, schedule = trial(**PUBLISHED)
    data = endline(schedule, take_up=0.32, crossover=0.3)
    data["y"] += shift * data["arm"]
    effects, analysis = analyzed(plan, schedule, data)
    effect = effects["overall"]
    roots, leading = fiellers_roots(data)
    assert leading < 0
    assert (effect.ci_low, effect.ci_high, effect.first_stage.unbounded) == (None, None, True)
    if shift:
        assert_allclose(effect.first_stage.excluded, roots, rtol=1e-5)
    else:
        assert np.iscomplex(roots).all()
        assert effect.first_stage.excluded is None
    assert any("the interval is unbounded" in warning for warning in analysis.warnings)
    assert "unbounded" in analysis.report()


@pytest.mark.manual
@pytest.mark.parametrize("variance", ["redraw", "cluster_hac", "neyman"])
def test_the_p_value_agrees_with_the_interval_and_with_the_effect_of_assignment(variance):
    plan, schedule = trial(variance=variance)
    data = endline(schedule)
    data.loc[::11, "y"] = np.nan
    effects, _ = analyzed(plan, schedule, data)
    effect, assigned = effects["total"], effects["assigned"]
    assert effect.p_value == pytest.approx(assigned.p_value)
    assert effect.first_stage.by_assignment == pytest.approx(assigned.estimate)
    step = 0.002 * (effect.ci_high - effect.ci_low)
    inside, outside = (
        analyzed(plan, schedule, data, null=effect.ci_high + way * step)[0]["total"].p_value
        for way in (-1, 1)
    )
    assert inside > 0.05 >= outside


@pytest.mark.manual
@pytest.mark.parametrize("variance", ["redraw", "cluster_hac"])
def test_if_everyone_complies_it_is_the_effect_of_assignment(variance):
    plan, schedule = trial(variance=variance)
    effects, _ = analyzed(plan, schedule, endline(schedule, take_up=1, crossover=0))
    figures = [(e.estimate, e.ci_low, e.ci_high) for e in (effects["total"], effects["assigned"])]
    assert_allclose(*figures, rtol=1e-4)
    assert effects["total"].first_stage.f_statistic is None


# Always-takers, compliers and never-takers: take-up if unassigned, and if assigned.
IF_NOT, IF_ASSIGNED = np.array([[1, 0, 0, 0, 0, 1, 0, 0, 0, 0], [1, 1, 0, 1, 1, 1, 0, 1, 0, 0]])


def test_over_all_assignments_the_ratio_is_the_compliers_average_effect():
    recipe = Recipe((0,) * 10, (0.4,))
    rng = np.random.default_rng(2)
    untreated, gains = rng.normal(size=10), rng.normal(1, 2, 10)
    received = 1.0 * np.where(recipe.draws.treated, IF_ASSIGNED, IF_NOT)
    method = Method("horvitz_thompson")
    found = procedure(recipe.design, Network.empty(10), method, kind="direct", compliers=True)
    found = found.as_reported(ratio=False)
    variables = [(untreated + gains * received)[:, None], received[:, None]]
    means = found.functional.at(found.estimator.weigh(recipe.draws), variables).means
    ratio, _ = found.functional.value_and_gradient(np.tensordot(recipe.chances, means, 1))
    assert ratio.item() == pytest.approx(gains[IF_ASSIGNED > IF_NOT].mean())


@pytest.mark.parametrize(
    ("effect", "carried"),
    [
        ({"kind": "indirect", "saturation": 0.6, "versus": 0.2}, "share"),
        ({"kind": "exposure", "level": {"neighbors": 1}, "versus": {"neighbors": 0}}, "any"),
    ],
)
def test_over_all_assignments_spillover_is_per_unit_of_what_neighbors_received(effect, carried):
    recipe, network = RECIPES["two Bernoulli stages"], path_network(8)
    received = 1.0 * np.where(recipe.draws.treated, IF_ASSIGNED[:8], 0)
    count = received @ network.ties.toarray()
    dose = count / network.degree if carried == "share" else count > 0
    outcomes = np.arange(8) + 3 * received + 0.7 * dose
    effect |= {"mapping": "any_neighbor"} if carried == "any" else {}
    if carried == "any":
        effect |= {name: effect[name] | {"own": 0} for name in ("level", "versus")}
    found = procedure(recipe.design, network, Method("horvitz_thompson"), compliers=True, **effect)
    found = found.as_reported(ratio=False)
    variables = [outcomes[:, None], found.take_up.values(received)[:, None]]
    means = found.functional.at(found.estimator.weigh(recipe.draws), variables).means
    ratio, _ = found.functional.value_and_gradient(np.tensordot(recipe.chances, means, 1))
    assert ratio.item() == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("recipe", "kind"),
    [
        (Recipe((0,) * 10, (0.5,)), "direct"),
        (Recipe((0, 0, 1, 1, 2, 3, 4, 5, 6, 7), (0.0, 1.0), HALVES), "global"),
    ],
)
def test_by_redrawing_the_interval_is_exact_however_weak_the_take_up(recipe, kind):
    received = 1.0 * np.where(recipe.draws.treated, IF_ASSIGNED, IF_NOT)
    outcomes = np.random.default_rng(3).normal(size=10) + 3 * IF_NOT + 2 * received
    method = Method("difference", variance="redraw")
    found = procedure(recipe.design, Network.empty(10), method, kind=kind, compliers=True)
    found = found.as_reported(ratio=False)
    inference = found.infer(
        found.estimator.weigh(recipe.draws), outcomes[:, None], received[:, None]
    )
    estimate, _, low, high = (figure[:, 0] for figure in inference.interval())
    misses = (low > 2) | (high < 2)
    rejects = inference.p_value_at(2.0, "both")[:, 0] <= 0.05
    assert np.isinf(high).mean() > 0.5
    assert 0.025 < recipe.chances @ rejects <= 0.05
    assert (misses == rejects)[np.isfinite(estimate) & np.isfinite(high)].all()


def test_the_gradient_is_the_slope_of_the_ratio():
    functional = PerTakeUp(DifferenceOfRatios(np.array([1.0, -1.0]), np.ones(2)))
    means = np.array([[6.0, 2.0, 1.4], [4.0, 1.8, 0.2]])
    step = 1e-6 * np.random.default_rng(0).normal(size=means.shape)
    up, down = (functional.value_and_gradient(means + each)[0] for each in (step, -step))
    value, gradient = functional.value_and_gradient(means)
    assert value == pytest.approx((6 / 2 - 4 / 1.8) / (1.4 / 2 - 0.2 / 1.8))
    assert (up - down) / 2 == pytest.approx((gradient * step).sum())


def test_blanks_for_all_the_unassigned_mean_that_they_received_nothing():
    plan, schedule = trial(**PUBLISHED)
    data = endline(schedule, crossover=0)
    whole, _ = analyzed(plan, schedule, data)
    blank, analysis = analyzed(plan, schedule, data.assign(d=data["d"].where(data["z"] == 1)))
    assert_allclose(*([each[kind].ci_low for kind in KINDS] for each in (whole, blank)))
    assert any("take-up is not known for" in warning for warning in analysis.warnings)


def test_those_whose_take_up_is_known_stand_for_the_rest_and_the_error_grows():
    plan, schedule = trial(**PUBLISHED)
    data = endline(schedule, crossover=0)
    whole = analyzed(plan, schedule, data)[0]["total"].first_stage
    data.loc[data["village"] % 2 == 0, "d"] = np.nan
    half = analyzed(plan, schedule, data)[0]["total"].first_stage
    rows = data[data["z"] == 1].dropna(subset="d")
    known = rows.groupby("village")["d"].mean()
    assert_allclose([half.estimate, half.std_error], [known.mean(), known.sem(ddof=0)], 1e-6)
    assert half.std_error > whole.std_error


def test_a_reversed_column_and_own_take_up_that_spills_are_warned_of():
    plan, schedule = trial(**PUBLISHED)
    data = endline(schedule, crossover=0)
    assert not any("take-up" in each for each in analyzed(plan, schedule, data)[1].warnings)
    reversed_ = analyzed(plan, schedule, data.assign(d=1 - data["d"]))[1]
    assert any("moves own take-up the wrong way" in each for each in reversed_.warnings)
    shared = data.assign(d=data["d"] | (data["arm"] & (data["id"] % 2)))
    warnings = analyzed(plan, schedule, shared)[1].warnings
    assert any(each.startswith("indirect on y: own take-up also differs") for each in warnings)


def test_a_one_sided_test_follows_the_ratio_and_fishers_takes_out_the_take_up():
    plan, schedule = trial(**PUBLISHED)
    data = endline(schedule)
    options = {"side": "upper", "fisher": 99}
    rising = analyzed(plan, schedule, data, **options)[0]["total"]
    falling = analyzed(plan, schedule, data.assign(d=1 - data["d"]), **options)[0]["total"]
    assert rising.p_value == pytest.approx(1 - falling.p_value)
    assert rising.fisher_p_value < 0.05 < 0.95 < falling.fisher_p_value
    raised = data.assign(y=data["y"] + 4 * data["d"])
    at_four = analyzed(plan, schedule, raised, null=4, **options)[0]["total"]
    assert_allclose(
        [at_four.p_value, at_four.fisher_p_value], [rising.p_value, rising.fisher_p_value]
    )


@pytest.mark.parametrize(
    ("change", "options", "reason"),
    [
        ({}, {"received": None}, "Name that column of the data with --received"),
        ({}, {"relative": True}, "has no lift"),
        ({"d": 0}, {}, "there are no compliers"),
    ],
)
def test_what_cannot_be_divided_is_refused_and_the_rest_is_given(change, options, reason):
    plan, schedule = trial(**PUBLISHED)
    effects, analysis = analyzed(plan, schedule, endline(schedule).assign(**change), **options)
    assert list(effects) == ["assigned"]
    assert [reason in each.reason for each in analysis.refused] == [True] * len(KINDS)


def test_effects_that_no_take_up_goes_with_are_refused():
    design, network = RECIPES["two Bernoulli stages"].design, path_network(8)
    with pytest.raises(IdentificationError, match="A single mean is no effect"):
        procedure(design, network, kind="mean", saturation=0.6, compliers=True)
    one_level = {"mapping": "any_neighbor", "level": {"own": 0, "neighbors": 1}}
    with pytest.raises(IdentificationError, match="one level of exposure against another"):
        procedure(design, network, kind="exposure", compliers=True, **one_level)
    with pytest.raises(planner.InputError, match="An effect on compliers is a difference"):
        village_study(
            effects=[{"name": "e", "kind": "global", "compliers": True, "scale": "risk_ratio"}]
        )


@needs_shared
@pytest.mark.manual
def test_the_effect_of_an_observers_visit_in_ghana():
    data = pd.read_csv(SHARED / "data/ichino_ghana/units.csv")
    design = {"clusters": "constituencyname06", "strata": "block", "counts": "observed"}
    design |= {"saturations": [0, 0.25], "arm_shares": [0.6667, 0.3333]}
    plan = quick(
        planner.Study(
            units={"data": data, "id": "ELA_GIS", "group": "constituencyname06"},
            design=design,
            effects=[{"name": "visit", "kind": "direct", "compliers": True}],
        )
    )
    schedule = planner.Schedule.from_frame(plan, data, "Tela")
    effect = analyzed(plan, schedule, data, "percchangeregELA0804", received="Vela")[0]["visit"]
    rows = data[data["Tcon"] == 1]
    columns = (rows[name] for name in ("percchangeregELA0804", "Vela", "Tela", "block"))
    unweighted, std_error = two_stage_least_squares(*columns)
    assert effect.estimate == pytest.approx(unweighted, abs=std_error / 2)
    assert effect.ci_low < effect.estimate < min(effect.ci_high, 0)
    assert effect.first_stage.estimate == pytest.approx(65 / 77 - 25 / 199, abs=0.05)
