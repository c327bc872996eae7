import pytest


@pytest.mark.manual
@pytest.mark.parametrize("index", [1, 3])
def test_intervals_cover_with_new_users(index):
    production = pytest.importorskip("tests.referee.production")
    for row in production.judge(seed=1, index=index, runs=40):
        assert row["status"] == "judged" and "new users" in row["meaning"]
        assert row["coverage"] >= 0.85
        assert abs(row["bias"]) < 0.5 * row["rmse"]
