"""A study gives the same result wherever its plants are run."""

import multiprocessing
import os
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from importlib import import_module

import control
import psutil
import pytest
from simple_pid import PID

from tests.harness.lags import PERCENT, leaky_table, scanned
from twin import Design, Scenario, TwinError, compare, load_plant
from twin.models.plants.catalogue import plant_from_table
from twin.parallel import dispatch
from twin.parallel.cores import usable_cores
from twin.parallel.parcel import pack, unpack

STEP = Scenario([(0, 60)], duration=20)
slow = pytest.mark.slow


def workers():
    return [each for each in psutil.Process().children() if "twin.parallel.worker" in each.cmdline()]


def mixed(**keys):
    """Compiled equations, a lambda and a local class, with plants that trip and plants that cannot start."""

    class Integrating:
        def take_over(self, sp, pv, op):
            self.op = op

        def update(self, sp, pv, op, dt):
            self.op += 0.2 * (sp - pv) * dt
            return self.op

    rules = {"rule": "simc", "lambda": lambda sp, pv: 50 + sp - pv, "object": Integrating(), "simple": PID(1, 0.1)}
    plant = plant_from_table(leaky_table(trip={"high": 63}))
    found = compare(plant, rules, scenario=STEP, samples=20, ranges="filling=0.03:0.2", seed=7, **keys)
    return found.spread, found.to_frame().to_csv(), found.warnings


@cache
def alone():
    spread, *_ = found = mixed(workers=1)
    assert spread.cannot_start.count
    assert 0 < spread.controllers["lambda"].tripped.share < 1
    return found


def small(rule, **keys):
    return compare(scanned(), {"own": rule}, scenario=STEP, samples=8, ranges="gain=0.9:3", **keys)


def proportional(sp, pv):
    return 50 + sp - pv


@slow
def test_a_worker_for_each_core_gives_the_same(monkeypatch):
    monkeypatch.setattr(dispatch, "usable_cores", lambda: 3)
    monkeypatch.setattr(dispatch, "WORTH_A_POOL", 0)
    shares, counts = [], []

    def progress(share):
        shares.append(share)
        counts.append(len(workers()))

    assert mixed(progress=progress) == alone()
    assert (shares == sorted(shares), shares[-1], max(counts), workers()) == (True, 1, 3, [])


def test_a_thread_pool_gives_the_same_and_stays_open(monkeypatch):
    monkeypatch.setattr(dispatch, "IN_FLIGHT", 3)
    with ThreadPoolExecutor(4) as threads:
        assert mixed(executor=threads) == alone()
        assert threads.submit(abs, -1).result() == 1


@slow
def test_a_process_pool_gives_the_same_and_one_that_breaks_is_reported():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert mixed(executor=processes) == alone()
        parent = os.getpid()
        with pytest.raises(TwinError, match="a worker died"):
            small(lambda sp, pv: 50 if os.getpid() == parent else os._exit(1), executor=processes)


@slow
@pytest.mark.filterwarnings("ignore")  # those of Dask's own start and end
def test_a_dask_cluster_gives_the_same(tmp_path):
    from distributed import Client, LocalCluster

    where = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    # Even without a dashboard, the scheduler serves its health over HTTP, by default on a fixed port.
    where["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **where) as cluster, Client(cluster) as client:
        assert mixed(executor=client.get_executor()) == alone()
        with pytest.raises(TwinError, match=r"give its get_executor\(\)"):
            mixed(executor=client)


@pytest.mark.parametrize("kind", ["conical-tank", "cstr", "wood-berry.top", "python"])
def test_each_kind_of_plant_comes_through_a_parcel(kind, monkeypatch):
    if kind == "python":
        system = control.nlsys(
            lambda t, x, u, p: p["k"] * u - x / 5,
            lambda t, x, u, p: x,
            inputs=1,
            outputs=1,
            states=1,
            params={"k": 0.2},
        )
        kind = load_plant(system, sample_time=1, inputs={"u0": {**PERCENT, "start": 50}}, outputs={"y0": PERCENT})
    plant = load_plant(kind)
    keys = {"samples": 2, "ranges": "dead_time=0:3", "scenario": Scenario(duration=5 * plant.sample_time)}
    expected = compare(plant, "default", workers=1, **keys).spread
    monkeypatch.setattr(dispatch, "_do_batch", through_a_parcel)
    with ThreadPoolExecutor(1) as thread:
        assert compare(plant, "default", executor=thread, **keys).spread == expected


def through_a_parcel(job, first, rows):
    return [unpack(pack(job, job.probe()))(place, row) for place, row in enumerate(rows, first)]


def test_what_cannot_be_pickled_runs_here_or_in_threads():
    lock = threading.Lock()

    def locking(sp, pv):
        with lock:
            return proportional(sp, pv)

    expected, here = small(proportional, workers=1).spread, small(locking, workers=2)
    assert here.spread == expected
    assert here.warnings[0].startswith("the study ran on one core, because a controller or the plant cannot be sent")
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1) as processes:
        assert small(locking, executor=threads).spread == expected
        with pytest.raises(TwinError, match=r"cannot be sent.*give one of threads"):
            small(locking, executor=processes)


@slow
def test_a_worker_that_would_run_another_controller_is_found_out(tmp_path, monkeypatch):
    (tmp_path / "my_gains.py").write_text("GAIN = 5\n\ndef control(sp, pv):\n    return 50 + GAIN * (sp - pv)\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = import_module("my_gains")
    try:
        module.GAIN = 1
        found = small(module.control, workers=2)
    finally:
        del sys.modules["my_gains"]
    assert found.spread == small(proportional, workers=1).spread
    assert "a worker gets other scores" in found.warnings[0]


@slow
def test_an_exception_in_a_controller_arrives_as_it_is_and_names_the_plant(capfd):
    class TooHotError(Exception):
        pass

    def complaining(sp, pv):
        if pv > 62:
            print("too hot")
            raise TooHotError(pv)
        return 60

    with pytest.raises(TooHotError, match=r"raised on the drawn plant \d, with \{'gain': "):
        small(complaining, workers=2)
    assert "too hot" in capfd.readouterr().err
    assert workers() == []


@slow
def test_a_worker_that_is_killed_is_replaced():
    killed = []

    def kill_one(share):
        if not killed and (found := workers()):
            killed.append(found[0].kill())

    rule = Design(kc=1, ti=5)
    assert small(rule, workers=2, progress=kill_one).spread == small(rule, workers=1).spread
    assert killed


@slow
def test_a_controller_that_crashes_every_worker_ends_the_study():
    with pytest.raises(TwinError, match=r"a worker died \(it ended with the status 3\)"):
        small(lambda sp, pv: 60 if pv < 62 else os._exit(3), workers=2)
    assert workers() == []


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "6400000 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_the_cores_are_those_that_the_process_may_use(files, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)))
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_cores(tmp_path) == cores
