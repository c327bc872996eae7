"""Results do not depend on where the work runs."""

import os
import signal

import pytest

import planner
from planner.execution import reporting
from tests.helpers import village_study


@pytest.fixture(scope="module")
def study():
    return village_study(40, 10, tied=True, spillover_test={})


def results(study, **where):
    plan = planner.optimize(study, effort="quick", **where)
    return plan.to_dict(), planner.simulate(plan, 600, **where).to_dict()


@pytest.fixture(scope="module")
def alone(study):
    return results(study, workers=1)


def test_two_threads_give_the_same(study, alone):
    assert results(study, workers=2) == alone


def test_dask_gives_the_same_even_when_a_worker_is_killed(study, alone):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_midway(title, done, total):
            if title == "Screening designs" and done == 2 and victims:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        with reporting(kill_midway):
            assert results(study, scheduler=cluster.scheduler_address) == alone
        assert not victims
