"""The sentence that registers a method: its name, whom it credits, and what it relies on."""

from types import SimpleNamespace

import networkx as nx
import pytest

from planner.reports.methods import described
from tests.helpers import TRIAL
from tests.trials import analysis_of, cluster_trial

HE = "He and Tchetgen Tchetgen"
HALF = {"clusters": "none", "saturations": [0.5]}
DIRECT = [{"name": "direct", "kind": "direct", "saturation": 0.5}]


def sentence(estimator="difference", variance="neyman"):
    effect = SimpleNamespace(
        name="E",
        meaning="M",
        assumes="A",
        estimator=estimator,
        weights=None,
        variance=variance,
        reach=None,
    )
    return described([effect], "is")


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        ("difference", "difference in means estimator"),
        ("hajek", f"Hájek estimator (Aronow and Samii 2017; {HE})"),
        ("horvitz_thompson", "Horvitz-Thompson estimator (Aronow and Samii 2017)"),
        (
            "assisted",
            "model-assisted estimator (a working regression, plus the Hájek mean of its residuals)",
        ),
        ("baseline", "change from baseline estimator (Yu, Airoldi, Borgs and Chayes)"),
        ("regression", "regression estimator"),
    ],
)
def test_an_estimator_is_named_with_its_source(estimator, words):
    assert f"The effect E (M) is estimated by the {words}, using " in sentence(estimator)


@pytest.mark.parametrize(
    ("variance", "words"),
    [
        ("cluster_hac", f"a variance that allows for dependence within and across clusters ({HE})"),
        ("cluster_hac_corrected", f"a variance corrected for complete randomization ({HE})"),
        ("network_hac", f"a variance over overlapping neighborhoods ({HE})"),
        ("pairwise", "the conservative pairwise variance (Aronow and Samii 2017)"),
        ("cauchy_schwarz", "the Cauchy-Schwarz variance bound (Lu, Shi and Ding)"),
        ("neyman", "Neyman's variance within strata"),
        ("two_stage", "the two-stage variance (Hudgens and Halloran 2008)"),
        ("between_clusters", "the variance between clusters"),
        ("treated_clusters", "the variance among treated clusters"),
        ("unit_effects", "the variance of the units' changes about the effect"),
        ("overlap_bound", "a variance bound from overlapping neighborhoods"),
        ("effect_bound", "a variance bound from stated limits on effects"),
        ("none", "no variance, as none is honest with an unknown network"),
    ],
)
def test_a_variance_is_named_with_its_source(variance, words):
    assert sentence(variance=variance).endswith(f", using {words}. It relies on this: A.")


@pytest.mark.parametrize(
    ("method", "tables", "assumption"),
    [
        ({"estimator": "hajek"}, {}, "spillover travels only along the network's ties"),
        (
            {"estimator": "hajek"},
            {"design": HALF, "effects": DIRECT},
            "the randomization alone; the interval needs spillover to follow the network",
        ),
        (
            {"estimator": "hajek", "weights": "exposure"},
            {"design": HALF, "effects": DIRECT},
            "outcomes depend on own treatment and the number of treated neighbors",
        ),
        (
            {"estimator": "hajek", "variance": "two_stage"},
            {"design": HALF, "effects": DIRECT},
            "for the interval, others' treatments matter only through their cluster's count",
        ),
        (
            {"estimator": "hajek", "variance": "pairwise"},
            {"design": HALF, "effects": DIRECT},
            "for the interval, others' treatments matter only through their cluster's count",
        ),
        (
            {"estimator": "regression"},
            {},
            "spillover has the shape linear, and the same size for every unit",
        ),
        (
            {"estimator": "baseline"},
            {"units": {"baseline": "x"}},
            "effects add up, and without treatment the outcome would equal its baseline",
        ),
    ],
)
def test_an_analysis_says_what_its_method_relies_on(method, tables, assumption):
    tables = {"design": TRIAL, "network": nx.cycle_graph(32)} | tables
    (effect,) = analysis_of(cluster_trial([4] * 8), analysis=method, **tables).effects
    assert effect.assumes == assumption
