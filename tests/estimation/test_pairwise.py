"""The pairwise variance's special cases and limits, against sums over every pair."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

import planner
from tests import dense
from tests.helpers import TRIAL
from tests.trials import analysis_of, cluster_trial

PUBLISHED = {"estimator": "horvitz_thompson", "variance": "pairwise", "small_sample": False}


def mean_at(mapping="any_neighbor", **level):
    return [{"name": "mean", "kind": "exposure", "mapping": mapping, "level": level}]


@pytest.mark.parametrize(
    ("strata", "size", "treated", "listed"),
    [(1, 595, 238, True), (1, 600, 240, False), (10, 64, 16, True), (10, 65, 26, False)],
)
def test_from_1200_events_strata_of_over_64_get_the_low_rank_term(strata, size, treated, listed):
    """Each unit has two events: being treated, and being untreated."""
    share = treated / size
    data = cluster_trial([size] * strata)
    data["z"] = (data["id"] % size < treated) * 1
    (effect,) = analysis_of(
        data,
        network={"kind": "none"},
        design={"clusters": "none", "strata": "village", "saturations": [share]},
        analysis=PUBLISHED,
    ).effects
    own = np.arange(size) < treated
    count = np.where(own, treated, size - treated)
    if listed:
        together = np.outer(count, count) - (own[:, None] == own) * count
        kernel = 1 - np.outer(count, count) / size**2 / (together / (size * (size - 1)))
    else:
        kernel = -np.outer(own - share, own - share) * (1 / treated + 1 / (size - treated))
    np.fill_diagonal(kernel, 1)
    terms = data["y"].to_numpy().reshape(strata, size) * (2 * own - 1) / (count * strata)
    assert effect.std_error**2 == pytest.approx(((terms @ kernel) * terms).sum(), rel=1e-7)


@pytest.mark.parametrize("negative", [False, True])
def test_a_cluster_trial_on_a_path_and_the_fallback_from_a_negative_value(negative):
    """The event is being treated with a treated neighbor."""
    data = cluster_trial([2, 1, 1, 2, 1, 1, 2, 2])
    village = data["village"].to_numpy()
    ties = np.eye(12, k=1) + np.eye(12, k=-1)
    treated = np.array([np.isin(village, chosen) for chosen in combinations(range(8), 4)])
    events = (treated & (treated @ ties > 0)) * 1.0
    chance, joint = events.mean(axis=0), events.T @ events / 70
    assert joint.min() > 0
    kernel = 1 - np.outer(chance, chance) / joint
    # Over all draws, take the outcomes for which the form is least, or greatest.
    forms = [np.linalg.eigh(kernel * np.outer(seen, seen)) for seen in events]
    end = 0 if negative else -1
    draw = np.argmax([abs(values[end]) for values, _ in forms])
    terms = forms[draw][1][:, end]
    analysis = analysis_of(
        data.assign(z=treated[draw] * 1, y=12 * chance * terms),
        network=sparse.csr_array(ties),
        effects=mean_at(own=1, neighbors=1),
        design=TRIAL,
        analysis=PUBLISHED,
    )
    expected = terms @ kernel @ terms
    assert (expected < 0) == negative
    if negative:
        touches = (ties + np.eye(12)) @ dense.membership(village).T
        kernels = village[:, None] == village, dense.sharing(touches)
        expected = max(terms @ each @ terms for each in kernels)
    assert analysis.effects[0].std_error ** 2 == pytest.approx(expected)
    assert any("was negative" in warning for warning in analysis.warnings) == negative


@pytest.mark.parametrize(("share", "warned"), [(0.028, True), (0.036, False)])
def test_a_pair_never_simulated_is_surely_impossible_if_it_was_expected_ten_times(share, warned):
    """In 10,240 draws, independent events would meet 8 or 13 times."""

    def alone(treated, ties):
        return {"alone": treated & ((ties @ treated.T).T == 0)}

    planner.register_mapping("alone", alone, levels={"alone": 2})
    data = cluster_trial([1] * 20).assign(z=lambda frame: (frame["id"] % 7 == 0) * 1)
    analysis = analysis_of(
        data,
        network=sparse.csr_array(np.kron(np.eye(10), 1 - np.eye(2))),
        effects=mean_at("alone", alone=1),
        design={"clusters": "none", "saturations": [share], "second_stage": "bernoulli"},
        analysis=PUBLISHED,
    )
    assert any(": 10 pairs of exposures" in warning for warning in analysis.warnings) == warned
    assert any("too rare" in warning for warning in analysis.warnings) == warned


def test_over_sixty_million_pairs_are_refused():
    """Everyone follows unit 0, so all 7,800 events depend on it, and two on each other unit."""
    followers = np.arange(1, 3900)
    ties = sparse.csr_array((np.ones(3899), (followers, 0 * followers)), (3900, 3900))
    with pytest.raises(planner.InputError, match=f"{7800**2 + 3899 * 2**2:,} pairs"):
        analysis_of(
            cluster_trial([1] * 3900),
            network={"data": ties, "directed": True},
            design={"clusters": "none", "saturations": [0.5], "second_stage": "bernoulli"},
            analysis=PUBLISHED,
        )
