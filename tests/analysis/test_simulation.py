from dataclasses import replace

import numpy as np
import pytest

from planner.analysis.simulation import summarize_runs
from planner.forecast.results import Forecast, IntervalForecast, Verdicts
from tests.helpers import TRIAL, quick, village_study


def test_runs_without_an_estimate_count_against_coverage_and_power_but_not_in_the_error():
    # The third run's ratio is undefined, and the fourth left a side empty.
    error = np.array([[0.5], [-3.0], [np.nan], [99.0], [1.0]])
    half_width = np.array([[1.0], [2.0], [np.nan], [100.0], [1.5]])
    simulated = Forecast(
        truth=np.array([2.0]),
        failed=np.array([False, False, True, True, False]),
        miss=np.zeros((5, 1)),
        noise=np.ones((5, 1)),
        intervals=IntervalForecast(
            error=error,
            reported=half_width / 2,
            half_width=half_width,
            detectable=half_width,
            edge=half_width,
        ),
    )
    planned = quick(village_study(design=TRIAL)).effects[0]
    row = summarize_runs(planned, simulated, 0)
    assert row.bias == pytest.approx(-0.5)
    assert row.rmse == pytest.approx(np.sqrt(10.25 / 3))
    assert row.coverage == pytest.approx(2 / 5)
    assert row.power == pytest.approx(2 / 5)
    assert row.reported_std_error == pytest.approx(0.75)

    lift = Verdicts(covers=np.ones((5, 1), bool), rejects=np.arange(5)[:, None] == 0)
    of_lift = replace(simulated, intervals=replace(simulated.intervals, lift=lift))
    row = summarize_runs(planned, of_lift, 0)
    assert (row.coverage, row.power) == pytest.approx((3 / 5, 1 / 5))
