"""Redraws as Stata's ritest reads them."""

import pandas as pd
import pyreadstat
import pytest

from planner.files.stata import Labelled, variable_name
from tests.analysis import plans


def test_the_hand_over_has_each_redraw_with_its_saturations(tmp_path):
    schedule, _ = plans.drawn(plans.surveyed())
    schedule.hand_over(tmp_path / "field", redraws=12)
    treated, _ = pyreadstat.read_dta(tmp_path / "field/ritest_treated.dta")
    saturation, _ = pyreadstat.read_dta(tmp_path / "field/ritest_saturation.dta")
    assert list(treated) == ["id", *(f"treated{run}" for run in range(1, 13))]
    assert list(saturation) == ["cluster", *(f"saturation{run}" for run in range(1, 13))]
    released = pd.read_csv(tmp_path / "field/redraws.csv")
    assert (released.iloc[:, 1:].to_numpy() == treated.iloc[:, 1:].to_numpy()).all()

    # The merges that ritest makes, on the schedule as Stata reads it.
    units, _ = pyreadstat.read_dta(tmp_path / "field/schedule.dta")
    units = units.merge(treated, on="id", validate="1:1")
    units = units.merge(saturation, on="cluster", validate="m:1")
    assert len(units) == plans.SIZE
    for run in range(1, 13):
        share = units.groupby("cluster")[f"treated{run}"].transform("mean")
        assert (share == units[f"saturation{run}"]).all()
    assert (units["saturation1"] != units["saturation2"]).any()


def test_no_redraws_are_handed_over_unasked(tmp_path):
    plans.drawn(plans.surveyed())[0].hand_over(tmp_path / "field")
    assert not list(tmp_path.glob("field/ritest*"))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Revenu é (2025)", "revenu_e_2025"),
        ("2nd visit", "v_2nd_visit"),
        ("收入", "v"),
        ("if", "v_if"),
        ("default", "v_default"),
        ("Treated", "treated_2"),
        ("x" * 40, "x" * 30 + "_2"),
    ],
)
def test_any_text_gives_a_name_that_stata_keeps(text, name, tmp_path):
    assert variable_name(text, taken={"treated", "x" * 32}) == name
    table = Labelled(pd.DataFrame({name: [0.1]}), "title", {name: text * 30})
    (tmp_path / "a.dta").write_bytes(table.as_stata())
    frame, about = pyreadstat.read_dta(tmp_path / "a.dta")
    assert frame[name].tolist() == [0.1]
    assert about.column_labels[0].startswith(text)
