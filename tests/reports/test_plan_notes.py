"""A plan's notes follow from its fields, never from the words of its names."""

import pytest

from planner.records.plan import PlanRecord
from planner.reports import plan_report, prose
from planner.reports.blocks import Grid, Items, Paragraph
from tests.helpers import quick, village_study

BUILT = "The planner built these clusters. Set design.clusters to use your own."
METIS = "METIS is the usual program for cutting a network into clusters."


@pytest.fixture(scope="module")
def record():
    study = village_study(24, 6, tied=True, analysis={"estimator": "difference"})
    fields = quick(study).to_dict()
    return PlanRecord.model_validate({key: fields[key] for key in PlanRecord.model_fields})


def changed(record, **fields):
    return record.model_copy(update=fields)


def notes(record):
    blocks = plan_report.summary(record)
    return [note for block in blocks if isinstance(block, Items) for note in block.items]


def paragraphs(record):
    return [b.text for b in plan_report.full(record, {}, "") if isinstance(b, Paragraph)]


@pytest.mark.parametrize(("power", "said"), [(0.49, True), (0.5, False), (None, False)])
def test_power_below_a_half_is_pointed_out(record, power, said):
    weak = changed(record, effects=(changed(record.effects[0], power=power),))
    expected = ["rollout: at the size that you guessed, power is only 49%."] if said else []
    assert [note for note in notes(weak) if "power is only" in note] == expected


@pytest.mark.parametrize("partition", ["none", "own", "metis", "searched"])
def test_only_searched_clusters_are_said_to_be_built(record, partition):
    design = changed(record.design, partition=partition, description="any words")
    assert (BUILT in notes(changed(record, design=design))) == (partition == "searched")


def test_metis_is_explained_only_where_it_is_shown(record):
    kinds = {each.name: each.design.partition for each in record.alternatives}
    assert kinds["plain METIS"] == "metis"
    assert kinds["individual randomization"] == "none"
    renamed = [changed(each, name="another") for each in record.alternatives]
    assert METIS in paragraphs(changed(record, alternatives=tuple(renamed)))
    others = tuple(each for each in renamed if each.design.partition != "metis")
    assert METIS not in paragraphs(changed(record, alternatives=others))


@pytest.mark.parametrize("cores", [True, False])
def test_cluster_cores_are_described(record, cores):
    design = changed(record.design, measure="subset", measures_cores=cores)
    assert ("deepest inside their clusters" in prose.what_to_do(design)) == cores


def test_the_summary_gives_short_names(record):
    alternative = changed(record.alternatives[0], name="a long name", short_name="short")
    blocks = plan_report.summary(changed(record, alternatives=(alternative,)))
    (table,) = (b for b in blocks if isinstance(b, Grid) and b.columns[0] == "alternative")
    assert [row[0] for row in table.rows] == ["short"]
