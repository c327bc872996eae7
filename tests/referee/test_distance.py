"""One seeded study from each of the referees of doses and of attrition."""

import pytest

from tests.referee import attrition, distance


@pytest.mark.manual
@pytest.mark.parametrize(("referee", "index"), [(distance, 1), (attrition, 3)])
def test_the_intervals_cover_and_are_not_too_wide(referee, index):
    rows = referee.judge(0, index, 40)
    assert rows
    for row in rows:
        assert row["coverage"] >= 0.85
        assert 0.7 < row["width_ratio"] < 1.6
        assert not row["warned"]
