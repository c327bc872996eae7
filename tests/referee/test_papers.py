"""One seeded study of each kind. The benchmark judges more of them, with more runs."""

import pytest
from scipy import stats

from tests.referee.judging import LEAST_COVERAGE
from tests.referee.papers import TOPICS, judge

RUNS = 40


@pytest.mark.manual
@pytest.mark.parametrize("index", range(len(TOPICS)), ids=[topic.__name__ for topic in TOPICS])
def test_the_intervals_cover_and_are_wide_only_with_a_note(index):
    for row in judge(0, index, RUNS):
        # Intervals that meet the target miss these bars about once in a thousand.
        assert row["coverage"] >= stats.binom.ppf(0.001, RUNS, LEAST_COVERAGE) / RUNS, row
        assert abs(row["bias"]) < 0.55 * row["rmse"], row
        assert row["width_ratio"] < 1.6 or row["width_notes"], row
