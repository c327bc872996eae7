"""Long columns take shortcuts, which must change nothing."""

import pandas as pd
import pytest

import planner
from planner.api.study import resolved
from planner.files import suspect_ties, values
from planner.files.table import locate


@pytest.mark.parametrize("cell", ["a7", "", " 7\t", '="007"', "e\u0301", "1\u00a02", "\x7f", None])
def test_a_long_column_is_tidied_as_a_short_one_is(monkeypatch, cell):
    column = pd.Series(["1", cell, "3"], dtype=values.TEXT)
    short = values.as_text(column).tolist()
    monkeypatch.setattr(values, "MANY_CELLS", 0)
    assert values.as_text(column).tolist() == short


@pytest.mark.parametrize(("of_the_popular", "doubted"), [(1, True), (20, False)])
def test_a_code_is_set_against_every_id_and_not_only_the_first(
    monkeypatch, of_the_popular, doubted
):
    monkeypatch.setattr(suspect_ties, "IDS_COUNTED_FIRST", 1)
    named = [50, *[99] * 12, *[60] * of_the_popular]
    edges = pd.DataFrame({"a": range(len(named)), "b": named})
    units = {"data": pd.DataFrame({"id": range(100)}), "id": "id"}
    study = planner.Study(units=units, network=edges, effects=[{"name": "all", "kind": "global"}])
    codes = [each.code for each in resolved(study).warnings]
    assert ("tie_like_code" in codes) == doubted


@pytest.mark.parametrize("wanted", [["7", "07", "999", "7", "0"], ["x"], []])
def test_a_few_ids_are_found_among_many_as_many_would_be(wanted):
    ids = [*map(str, range(999, -1, -1)), "7"]
    found = locate(pd.Series(wanted, dtype="string"), pd.Series(ids, dtype="string"))
    assert found.tolist() == [ids.index(each) if each in ids else -1 for each in wanted]
