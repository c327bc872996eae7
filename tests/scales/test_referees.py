"""One seeded study for each referee. Each bar allows for the error of so few runs."""

import pytest

from tests.referee import compliers, scales
from tests.referee.summary import WIDEST_WITHOUT_A_NOTE
from tests.referee.test_sample import RUNS, least_coverage, widest


@pytest.mark.manual
@pytest.mark.parametrize(("referee", "index"), [(compliers, 2), (scales, 5)])
def test_default_intervals_cover_and_are_not_wide(referee, index):
    (row,) = referee.judge(1, index, RUNS)
    assert (row["status"], row["warned"]) == ("judged", False)
    assert row["coverage"] >= least_coverage(RUNS)
    assert row["width_ratio"] <= widest(WIDEST_WITHOUT_A_NOTE)
