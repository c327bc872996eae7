import pytest

from tests.referee import amending


@pytest.mark.manual
@pytest.mark.parametrize("index", [0, 1])
def test_intervals_cover_after_a_change(index):
    (row,) = amending.judge(seed=1, index=index, runs=30)
    assert row["status"] == "judged"
    assert row["coverage"] >= 0.85
    assert abs(row["bias"]) < 0.5 * row["rmse"]
