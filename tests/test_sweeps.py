"""The agent scripts in short, and work on a real Dask cluster on this computer."""

import json
import subprocess
import sys
import threading
import time

import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import ROOT, small

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._support.parallel import on_cluster


@pytest.fixture
def cluster():
    """A scheduler, and two workers in processes of their own."""
    local = LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0", silence_logs=50
    )
    with local, Client(local, set_as_default=False) as client:
        yield client


def sweep(folder, *flags):
    command = [sys.executable, ROOT / "agents/train_dqn.py", "--scenario", "study1", "--scale", "0.01"]
    flags = ["--runs", folder / "runs", "--out", folder / "out", *flags]
    return subprocess.run([*command, *flags], capture_output=True, text=True, cwd=folder.parent)


def curves(folder):
    return [run["curve"] for run in json.loads((folder / "out/dqn.json").read_text())["runs"]]


def test_a_sweep_resumes_and_a_cluster_gives_the_same(tmp_path, cluster):
    local, remote = tmp_path / "local", tmp_path / "remote"
    assert "0 of 2 runs" in sweep(local, "--seeds", "1", "--jobs", "1").stderr
    finished = {path: path.stat().st_mtime_ns for path in (local / "runs").iterdir()}
    assert sweep(local, "--seeds", "2").returncode == 2
    resumed = sweep(local, "--seeds", "2", "--overwrite")
    assert "2 of 4 runs" in resumed.stderr
    assert "| study1 | DQN, SB3 defaults | 2 |" in resumed.stdout
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert sweep(remote, "--seeds", "2", "--cluster", cluster.scheduler.address).returncode == 0
    assert any(cluster.run(lambda: "stable_baselines3" in sys.modules).values())
    assert curves(local) == curves(remote)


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
