"""Results do not depend on where the work runs."""

import operator
import os
import signal
import threading
import time

import numpy as np
import pytest

import planner
from planner import remote
from planner.execution import begin, fan_out, reporting, running
from planner.population.communities import communities_of
from planner.population.generators import random_ties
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


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as started:
        yield started


@pytest.mark.manual
@pytest.mark.parametrize("heavy", [0, remote.HEAVY_PARCEL])
def test_dask_gives_the_same_even_when_every_worker_with_a_copy_is_killed(
    study, alone, cluster, monkeypatch, heavy
):
    monkeypatch.setattr(remote, "HEAVY_PARCEL", heavy)
    killed = []

    def kill_midway(title, done, total):
        if title == "Screening designs" and done == 2 and not killed:
            parcels = [task for task in cluster.scheduler.tasks.values() if "Parcel" in task.key]
            holders = {worker.address for task in parcels for worker in task.who_has or ()}
            for nanny in cluster.workers.values():
                if nanny.worker_address in holders:
                    killed.append(nanny.pid)
                    os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    with reporting(kill_midway):
        assert results(study, scheduler=cluster.scheduler_address) == alone
    assert killed


def test_tasks_with_a_heavy_parcel_go_to_every_worker(cluster, monkeypatch):
    monkeypatch.setattr(remote, "HEAVY_PARCEL", 0)
    cluster.wait_for_workers(2)
    with running(scheduler=cluster.scheduler_address):
        results = fan_out("", lambda shared, task: (shared + task, os.getpid()), 10, range(6))
    totals, processes = zip(*results, strict=True)
    assert totals == tuple(range(10, 16))
    assert processes[0] != processes[1]


def test_work_that_was_begun_keeps_one_worker_while_the_next_takes_the_other(
    cluster, monkeypatch, tmp_path
):
    def meet(folder, name):
        """Wait for the other task, which can only come if the two run at the same time."""
        (folder / name).touch()
        for _ in range(600):
            if len(list(folder.iterdir())) == 2:
                return True
            time.sleep(0.05)
        return False

    monkeypatch.setattr(remote, "HEAVY_PARCEL", 0)
    cluster.wait_for_workers(2)
    with running(scheduler=cluster.scheduler_address):
        first = begin("", meet, tmp_path, ["first"])
        assert fan_out("", meet, tmp_path, ["second"]) == [True]
        assert first() == [True]


def test_work_that_was_begun_fails_only_for_whoever_asks_for_it(cluster, monkeypatch):
    monkeypatch.setattr(remote, "HEAVY_PARCEL", 0)
    with running(scheduler=cluster.scheduler_address):
        failing = begin("", operator.truediv, 1, [0] * 5)
        assert fan_out("", operator.truediv, 1, [2, 4]) == [0.5, 0.25]
        with pytest.raises(ZeroDivisionError):
            failing()


@pytest.mark.parametrize("workers", [1, 2])
def test_threads_do_no_work_that_is_not_asked_for(workers):
    done = []
    with running(workers=workers):
        begin("", list.append, done, ["never", "asked"])
        asked = begin("", list.append, done, ["later", "on"])
        assert not done
        asked()
    assert sorted(done) == ["later", "on"]


def test_an_error_in_the_listener_stops_the_queued_tasks():
    def fail(title, done, total):
        if done:
            raise BrokenPipeError

    def work(started, task):
        started.append(task)
        if task:
            failed.wait(30)

    started, failed, before = [], threading.Event(), set(threading.enumerate())
    # The traceback is held, as a notebook would hold it.
    with pytest.raises(BrokenPipeError) as caught, running(workers=2), reporting(fail):
        fan_out("", work, started, range(20))
    failed.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
    assert caught.traceback
    assert len(started) <= 3


@pytest.mark.parametrize("package", ["spillover-planner", "numpy"])
def test_workers_of_another_version_are_refused(study, cluster, monkeypatch, package):
    ours = remote._installed() | {package: "0.0.1"}
    monkeypatch.setattr(remote, "_installed", lambda: ours)
    with pytest.raises(planner.InputError, match=f"worker has {package} .* has 0.0.1"):
        planner.optimize(study, effort="quick", scheduler=cluster.scheduler_address)


def test_a_scheduler_without_workers_is_waited_for_but_not_forever(study, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(remote, "SECONDS_FOR_A_WORKER", 0.5)
    empty = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
    with empty, pytest.raises(planner.InputError, match="no worker"):
        planner.optimize(study, effort="quick", scheduler=empty.scheduler_address)


def test_a_network_is_sent_once_without_its_caches_and_learns_what_was_found_since():
    pytest.importorskip("distributed")
    network = random_ties(2000, 10, np.random.default_rng(0))
    packed, residents = remote.pack(network)
    sent = remote.Parcel(packed, {})
    assert not residents
    assert network.noise_loadings.nnz
    assert len(remote.pack(network)[0]) == len(packed)
    labels = communities_of(network)
    opened = []
    for shared in ({"network": network}, {"network": network, "other": 1}):
        small, residents = remote.pack(shared)
        assert residents == [network]
        assert len(small) < len(packed) / 10
        opened.append(remote.Parcel(small, {}).contents([sent])["network"])
    assert opened[0] is opened[1] is not network
    assert (opened[0].ties != network.ties).nnz == 0
    assert (opened[0].found["communities"] == labels).all()
