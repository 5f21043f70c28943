"""Work on a real Dask cluster on this computer."""

import os
import sys
import threading
import time

import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import ROOT, small

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym._support import InputError
from volconv_gym._support.parallel import on_cluster, run_jobs

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster():
    """A scheduler, and two workers in processes of their own."""
    local = LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0", silence_logs=50
    )
    with local, Client(local, set_as_default=False) as client:
        yield client


def test_an_agent_script_resumes_and_a_cluster_gives_the_same(tmp_path, cluster, run_script):
    def sweep(folder, *flags):
        row = ["--row", "dqn-10000", "--scenario", "study1"]
        run_script(ROOT / "agents/publish/benchmark.py", *row, "--runs", folder, *flags)
        return [(run.cost, run.regret) for run in suite.load(folder / "dqn-10000").runs]

    local, remote = tmp_path / "local", tmp_path / "remote"
    sweep(local, "--seeds", "1", "--jobs", "1")
    (finished,) = local.glob("*/runs/*")
    written = finished.stat().st_mtime_ns
    with pytest.warns(vc.ResultWarning, match="1 of 2 runs were reused"):
        resumed = sweep(local, "--seeds", "2", "--jobs", "1")
    assert (len(resumed), finished.stat().st_mtime_ns) == (2, written)
    assert sweep(remote, "--seeds", "2", "--cluster", cluster.scheduler.address) == resumed
    assert any(cluster.run(lambda: "stable_baselines3" in sys.modules).values())


def test_results_are_identical_when_a_worker_is_killed_in_mid_run(cluster):
    rule = baselines.Threshold("study2", 12)

    def work():
        report = vc.simulate(rule, "study2", replications=200)
        return report, baselines.tune(small()), baselines.tune(small(), method="simulate", effort=0.05).report

    victims = []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 60
        while not victims and time.monotonic() < deadline:
            busy = cluster.run(
                lambda dask_worker: (
                    psutil.Process().pid
                    * (dask_worker.state.executed_count > 1 and dask_worker.state.executing_count > 0)
                )
            )
            victims.extend([psutil.Process(pid) for pid in busy.values() if pid][:1])
        for victim in victims:
            victim.kill()

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    with on_cluster(cluster.scheduler.address):
        remote = work()
    killer.join()
    assert [victim.is_running() for victim in victims] == [False]
    assert remote == work()


def test_a_job_that_kills_every_worker_is_told_in_one_line(cluster):
    cluster.cluster.scheduler.allowed_failures = 0
    with on_cluster(cluster.scheduler.address), pytest.raises(InputError, match="died on the cluster"):
        list(run_jobs([lambda: os._exit(1)], 2, prefer="processes"))
