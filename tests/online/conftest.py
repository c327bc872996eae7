from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import planner
from tests.helpers import GLOBAL, TRIAL, quick, villages
from tests.online.platform import Platform


@dataclass
class Launch:
    plan: planner.Plan
    schedule: planner.Schedule
    platform: Platform
    treated: np.ndarray
    log: pd.DataFrame  # Of 7 days before and 14 after, with a lift of 30%.


@pytest.fixture(scope="package")
def launch():
    frame = villages(80, 10)
    units = {"data": frame, "id": "id", "group": "village"}
    plan = quick(planner.Study(units=units | {"baseline": "x"}, effects=GLOBAL, design=TRIAL))
    schedule = planner.randomize(plan, "seed")
    treated = schedule.to_frame()["treated"].to_numpy()
    rng = np.random.default_rng(0)
    platform = Platform.of(frame["village"].to_numpy(), rng)
    return Launch(plan, schedule, platform, treated, platform.log(rng, -7, 14, 0.3 * treated))
