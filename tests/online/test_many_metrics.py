"""Metrics with baselines of their own each have a procedure, which must not pile up."""

import gc
import weakref

import pytest

import planner
from planner.analysis import tidying
from planner.estimation.variances.inversion import Inversion
from planner.estimation.weighting import Fit
from tests.helpers import GLOBAL, TRIAL, quick, villages
from tests.online.platform import analysis

METRICS = analysis(days=3, days_before=7)


@pytest.fixture
def plan():
    units = {"data": villages(80, 10), "id": "id", "group": "village", "baseline": "x"}
    method = {"estimator": "assisted", "variance": "redraw"}
    return quick(planner.Study(units=units, effects=GLOBAL, design=TRIAL, analysis=method))


def outputs(plan, log, folder):
    schedule = planner.randomize(plan, "seed")
    planner.analyze(plan, schedule, log, analysis=METRICS).save(folder, paper=True)
    files = {path.name: path.read_text() for path in sorted(folder.rglob("*.csv"))}
    return files, planner.monitor(plan, schedule, log, METRICS).to_frame().to_csv()


def test_tidying_changes_no_result_nor_the_replication_files(plan, launch, monkeypatch, tmp_path):
    log = launch.log[launch.log["at"] < "2027-03-04"]
    kept = outputs(plan, log, tmp_path / "kept")
    monkeypatch.setattr(tidying, "MOST_KEPT", 0)
    assert outputs(plan, log, tmp_path / "tidied") == kept


@pytest.mark.parametrize(("most_kept", "procedures"), [(0, 1), (tidying.MOST_KEPT, 4)])
def test_a_large_analysis_holds_only_the_plans_own_arrays(
    plan, launch, monkeypatch, most_kept, procedures
):
    """The plan's own procedure tests the baselines, and each of the three metrics has another."""
    held, invert = weakref.WeakValueDictionary(), Inversion.of

    def noting(redraws, *others):
        held[id(redraws.shares)] = redraws.shares
        return invert(redraws, *others)

    def fits():
        gc.collect()
        return [each for each in gc.get_objects() if type(each) is Fit]

    monkeypatch.setattr(Inversion, "of", noting)
    monkeypatch.setattr(tidying, "MOST_KEPT", most_kept)
    schedule, before = planner.randomize(plan, "seed"), fits()
    result = planner.analyze(plan, schedule, launch.log, analysis=METRICS)
    assert len(fits()) - len(before) == 3 * procedures  # The estimator's, and the redraws' two.
    assert (len(result.effects), len(held)) == (3, procedures)
