"""Format 1 holds exactly what it lists. tests/release opens the plans that were saved in it."""

import hashlib
import json
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest

import planner
from planner.designs.assignments import Labels
from planner.designs.experiment import Survey
from planner.designs.law import SavedLaw
from planner.designs.registry import restore_law
from planner.files.declaration import Declaration
from planner.files.formats import v1
from tests.helpers import ROOT

FIXTURES = ROOT / "tests/fixtures/format-1"
SAVED_PLAN = FIXTURES / "constrained/plan"
IDS = ["a", "b", "c", "é"]
FACTS = {"saturations": [0.0, 1.0], "rounding": "random", "first_stage": "complete"}
ARRAYS = {
    "cluster": np.array([0, 0, 1, 1]),
    "stratum": np.array([0, 0]),
    "eligible": np.ones(4, bool),
    "arm_counts": np.array([[1.0, 1.0]]),
}


@pytest.fixture
def declaration():
    return Declaration(
        name="small",
        labels=Labels(IDS, IDS, ["north", "south"], ["1"]),
        design=restore_law(SavedLaw("two_stage", FACTS, ARRAYS)),
        survey=Survey(sample=3),
        waves=(0.5, 1.0),
    )


def test_the_fingerprint_is_a_hash_of_these_bytes(declaration):
    zero, one = bytes(8), b"\x01" + bytes(7)
    one_as_float = bytes(6) + b"\xf0\x3f"
    hashed = [
        b'[{"cluster_labels":["north","south"],"name":"small","rounding":"random","sample":3,'
        b'"saturations":[0.0,1.0],"stratum_labels":["1"],"waves":[0.5,1.0]},'
        b'["a","b","c","\\u00e9"],null]',
        b"arm_counts[1, 2]" + one_as_float + one_as_float,
        b"cluster[4]" + zero + zero + one + one,
        b"eligible[4]\x01\x01\x01\x01",
        b"stratum[2]" + zero + zero,
    ]
    digest = hashlib.sha256(b"\n".join(hashed)).hexdigest()
    assert v1.fingerprint(declaration) == f"plan-{digest[:24]}"


@pytest.mark.parametrize(
    ("state", "culprit"),
    [
        (SavedLaw("switchback", FACTS, ARRAYS), "switchback"),
        (SavedLaw("two_stage", FACTS | {"periods": 2}, ARRAYS), "periods"),
        (SavedLaw("two_stage", FACTS | {"rounding": "up"}, ARRAYS), "up"),
        (SavedLaw("two_stage", FACTS | {"first_stage": "paired"}, ARRAYS), "paired"),
        (SavedLaw("two_stage", FACTS, ARRAYS | {"dose": np.ones(4)}), "dose"),
        (SavedLaw("two_stage", FACTS, ARRAYS | {"arm_chances": np.ones((2, 2))}), "arm_chances"),
    ],
)
def test_a_law_that_it_cannot_hold_is_refused(declaration, state, culprit, monkeypatch):
    monkeypatch.setattr(type(declaration.design), "state", lambda law: state)
    with pytest.raises(planner.InputError, match=f"cannot hold .* '{culprit}'"):
        v1.fingerprint(declaration)


def test_a_new_part_of_a_survey_is_refused_only_where_it_is_used(declaration):
    @dataclass(frozen=True, eq=False)
    class LaterSurvey(Survey):
        rounds: int | None = None

    unused = replace(declaration, survey=LaterSurvey(sample=3))
    assert v1.fingerprint(unused) == v1.fingerprint(declaration)
    with pytest.raises(planner.InputError, match="cannot hold the survey's 'rounds'"):
        v1.save(replace(declaration, survey=LaterSurvey(sample=3, rounds=2)))


def test_nothing_unknown_or_ambiguous_is_restored(declaration):
    saved = v1.save(declaration)
    without_arms = {name: values for name, values in saved.arrays.items() if name != "arm_counts"}
    for harmed, message in [
        (replace(saved, facts=saved.facts | {"periods": 2}), "'periods'"),
        (replace(saved, arrays=saved.arrays | {"dose": np.ones(4)}), "'dose'"),
        (replace(saved, arrays=without_arms), "how its clusters go to arms"),
    ]:
        with pytest.raises(planner.InputError, match=message):
            v1.restore(harmed, IDS, IDS)


@pytest.mark.parametrize(
    ("description", "partition", "cores", "short_name"),
    [
        ("individual randomization", "none", False, "individual randomization"),
        ("plain METIS: 40 clusters", "metis", False, "plain METIS"),
        (
            "clusters that cut few ties, measuring cluster cores",
            "searched",
            True,
            "measuring cluster cores",
        ),
        ("your clusters, in pairs", "own", False, "your clusters, in pairs"),
    ],
)
def test_implied_fields_are_read_from_a_plans_phrases(description, partition, cores, short_name):
    document = json.loads((SAVED_PLAN / "plan.json").read_text("utf-8"))
    assert "partition" not in document["design"]
    design = document["design"] | {"description": description}
    other = {"name": description, "design": design, "effects": [], "relative_mse": 1, "why": ""}
    alternatives = [other | {"role": "reference"}, other | {"role": "typed_in", "design": None}]
    record = v1.restore_record(document | {"design": design, "alternatives": alternatives})
    for summary in (record.design, record.alternatives[0].design):
        assert (summary.partition, summary.measures_cores) == (partition, cores)
    assert [each.short_name for each in record.alternatives] == [short_name, description]


def test_a_plan_that_its_phrases_do_not_describe_is_not_saved():
    record = v1.restore_record(json.loads((SAVED_PLAN / "plan.json").read_text("utf-8")))
    assert v1.restore_record(v1.save_record(record)) == record
    other = record.design.model_copy(update={"partition": "metis"})
    with pytest.raises(planner.InputError, match="Format 1 of a plan cannot hold these designs"):
        v1.save_record(record.model_copy(update={"design": other}))


@pytest.mark.parametrize("name", ["plan.json", "clusters.csv", "design.npz", "units.parquet"])
@pytest.mark.parametrize("harm", ["edit", "truncate", "delete"])
def test_an_edited_or_truncated_plan_is_refused(name, harm, tmp_path):
    folder = shutil.copytree(SAVED_PLAN, tmp_path / "plan")
    content = (folder / name).read_bytes()
    middle = content.index(b"1", len(content) // 2)
    (folder / name).write_bytes(
        content[:middle] + (b"2" + content[middle + 1 :] if harm == "edit" else b"")
    )
    if harm == "delete":
        (folder / name).unlink()
    with pytest.raises(planner.InputError, match=name):
        planner.load_plan(folder)
