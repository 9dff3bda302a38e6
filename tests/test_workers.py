"""No result depends on where the work ran."""

import subprocess
import sys

import pandas as pd
import pytest

import tepplat
from support.random_studies import random_toy
from tepplat.progress import Progress
from tepplat.workers import ClusterWorkers


@pytest.fixture(scope="module")
def study():
    checks = {"ac": {"enabled": True, "max_states": 12}}
    return random_toy(3, states=400, candidates=3).study("decomposition", solver={"gap": 1e-3}, checks=checks)


@pytest.fixture(scope="module")
def on_one_core(study):
    return tepplat.plan(study.with_overrides({"solver.workers": 1}))


@pytest.fixture
def cluster():
    """A scheduler and two worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            local.wait_for_workers(2, timeout=120)
            yield local, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def assert_same(one, other):
    assert (one.objective, one.bound, one.solver) == (other.objective, other.bound, other.solver)
    assert one.checks["ac"]["headline"] == other.checks["ac"]["headline"]
    pd.testing.assert_frame_equal(one.plan, other.plan)
    for table in ("flows", "prices", "ac_verdicts"):
        pd.testing.assert_frame_equal(one.tables[table], other.tables[table])


def test_threads_change_no_result(study, on_one_core):
    assert_same(tepplat.plan(study.with_overrides({"solver.workers": 3})), on_one_core)


def test_killing_a_dask_worker_mid_run_changes_no_result(study, on_one_core, cluster):
    local, workers = cluster

    class Killer(Progress):
        tasks_before = None

        def best_plan(self, plan):
            if self.tasks_before is None:
                self.tasks_before = local.scheduler.n_tasks
                workers[0].kill()

    killer = Killer()
    result = tepplat.plan(study, scheduler=local.scheduler_address, progress=killer)
    assert 0 < killer.tasks_before < local.scheduler.n_tasks
    assert len(local.scheduler.workers) == 1
    assert_same(result, on_one_core)


def test_losing_the_last_dask_worker_ends_with_the_plan_and_a_warning(
    study, on_one_core, cluster, monkeypatch
):
    local, workers = cluster
    monkeypatch.setattr(ClusterWorkers, "_PATIENCE_S", 3)

    class Killer(Progress):
        def best_plan(self, plan):
            for worker in workers:
                worker.kill()

    result = tepplat.plan(study, scheduler=local.scheduler_address, progress=Killer())
    assert any("cluster lost its workers" in warning for warning in result.warnings)
    assert_same(result, on_one_core)
