"""What must hold across processes: imports, workers, caches and Ctrl-C."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import volconv_gym as vc
from volconv_gym.engine._layout import pack
from volconv_gym.evaluation._simulating._replicate import Experiment, seed_words

STEP = """
import gymnasium as gym
env = gym.make("volconv_gym:VolunteerConvergence-v0")
env.reset(seed=0)
print(env.step(1)[1])
"""


def test_importing_is_light(python):
    code = """
import sys, volconv_gym, volconv_gym.cli._app
print([name for name in ("torch", "matplotlib", "numba", "scipy") if name in sys.modules])
volconv_gym.evaluate(volconv_gym.baselines.pretrained("ppo"), "study1")
print([name for name in ("torch", "matplotlib") if name in sys.modules])
"""
    assert python(code).split() == ["[]", "[]"]


@pytest.mark.slow
def test_without_pandas_only_fitting_fails(python):
    code = """
import sys
sys.modules["pandas"] = None
from volconv_gym import *
try:
    fit("sheet.csv")
except ImportError as refusal:
    print(refusal)
"""
    assert '"pandas>=' in python(code)


@pytest.mark.slow
def test_a_warm_start_neither_compiles_nor_loads_the_compilers_libraries(python):
    code = STEP + 'import sys; print("numba.np.arraymath" in sys.modules)'
    first, second = python(code).split(), python(code).split()
    assert second == [first[0], "False"]


@pytest.mark.slow
@pytest.mark.parametrize("context", ["fork", "spawn", "forkserver"])
def test_workers_of_every_start_method(python, context):
    code = f"""
import multiprocessing
import gymnasium as gym
import numpy as np

ID = "volconv_gym:VolunteerConvergence-v0"

def rewards(envs):
    envs.reset(seed=0)
    return envs.step(np.ones(2, int))[1].tolist()

def native():
    return rewards(gym.make_vec(ID, 2, threads=2))

if __name__ == "__main__":
    expected = native()
    with multiprocessing.get_context("{context}").Pool(1) as pool:
        in_child = pool.apply_async(native).get(timeout=120)
    workers = gym.make_vec(ID, 2, "async", {{"context": "{context}"}})
    print(expected == in_child == rewards(workers))
    workers.close()
"""
    assert python(code) == "True"


def test_switching_the_compiler_off_is_refused_in_one_line():
    command = [sys.executable, "-m", "volconv_gym", "solve", "light"]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "NUMBA_DISABLE_JIT" in line, "Unset it" in line) == (2, True, True)


@pytest.mark.slow
def test_with_nowhere_to_write_a_cache(python, tmp_path):
    # Root ignores permissions, so a file stands wherever a cache folder would go.
    copy = shutil.copytree(
        Path(vc.__file__).parent, tmp_path / "volconv_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in (
        tmp_path / "home",
        *(init.with_name("__pycache__") for init in list(copy.rglob("__init__.py"))),
    ):
        blocked.touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    reward, origin = python(STEP + "import volconv_gym; print(volconv_gym.__file__)", **homes).split()
    assert Path(origin).parent == copy
    assert not list(tmp_path.rglob("*.nbi"))
    shutil.rmtree(copy)
    assert reward == python(STEP)


@pytest.mark.slow
def test_workers_start_together_on_a_cold_cache_and_a_damaged_one_heals(python, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", STEP], env=os.environ | cache, stdout=subprocess.PIPE, text=True
        )
        for _ in range(2)
    ]
    printed = {worker.communicate()[0].strip() for worker in workers}
    assert list(tmp_path.rglob("*.nbi"))
    assert printed == {python(STEP, **cache)}
    for kind, length in (("*.nbi", 0), ("*.nbc", 100)):  # as a full disk leaves them
        files = list(tmp_path.rglob(kind))
        for file in files:
            file.write_bytes(file.read_bytes()[:length])
        assert printed == {python(STEP, **cache)}
        assert min(file.stat().st_size for file in files) > 100


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced address-space limit")
def test_a_solve_too_large_for_ulimit_is_refused_in_one_line(python):
    code = """
import psutil, resource, volconv_gym as vc
from volconv_gym.exact import _memory
scenario = vc.load_scenario("study1", {"tasks.0.max_queue": 900, "tasks.1.max_queue": 900})
vc.baselines.solve("light")
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 5 * 10**8, -1))
for _memory._USABLE_MEMORY in (_memory._USABLE_MEMORY, 1000):
    try:
        vc.baselines.solve(scenario)
    except vc.ScenarioError as refusal:
        print(refusal)
"""
    foreseen, unforeseen = python(code).splitlines()
    assert "may use 0.5 GB. Lower tasks." in foreseen
    assert "memory that is free. Lower tasks." in unforeseen


@pytest.mark.parametrize(
    ("listing", "file"),
    [("0::/pod/job", "pod/memory.max"), ("4:memory:/job", "memory/memory.limit_in_bytes")],
)
def test_a_containers_memory_limit_counts(tmp_path, monkeypatch, listing, file):
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("1000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "listing").write_text(listing)
    monkeypatch.setattr("volconv_gym._support.resources._CGROUP_LIST", tmp_path / "listing")
    monkeypatch.setattr("volconv_gym._support.resources._CGROUP_ROOT", tmp_path)
    with pytest.raises(vc.ScenarioError, match=r"Lower tasks\.counter\.max_queue"):
        vc.baselines.solve("warehouse")


@pytest.mark.slow
def test_kernels_take_read_only_inputs():
    scenario = vc.load_scenario("study1")
    experiment, seeds = Experiment(scenario, 0.0, (50.0,)), seed_words(0, 2)
    table = vc.baselines.solve(scenario).policy
    kind, *arrays = policy = table._compiled()
    expected = experiment.run_compiled(policy, table._layout, seeds).totals.cost
    frozen = policy._make([kind, *(np.frombuffer(array.tobytes(), array.dtype) for array in arrays)])
    seeds.flags.writeable = False
    assert not any(array.flags.writeable for array in (*frozen[1:], *pack(scenario)))
    assert experiment.run_compiled(frozen, table._layout, seeds).totals.cost.tolist() == expected.tolist()


@pytest.mark.slow
def test_solve_does_not_depend_on_the_number_of_threads(python):
    code = "from volconv_gym.cli import main; import sys; sys.argv[1:] = 'solve three_tasks --json'.split(); main()"
    one, two = (python(code, OPENBLAS_NUM_THREADS=count, OMP_NUM_THREADS=count) for count in "12")
    assert json.loads(one) == json.loads(two)


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        "baselines.solve(vc.load_scenario('three_tasks', {'tasks.0.max_queue': 400 if long else 1}))",
        "baselines.solve(vc.load_scenario('surge', {'horizon': 1000 if long else 0.01}))",
        "vc.simulate(baselines.admit_all('study2'), 'study2', hours=1e10 if long else 1, jobs=2)",
        "vc.training.train('ppo', 'study1', steps=10**9 if long else 1)",
    ],
    ids=["solve", "day", "simulate", "train"],
)
def test_ctrl_c_stops_long_work(work):
    """Measured in processor time, so that a busy machine cannot fail it and a thread that runs on does."""
    code = f"""
import signal, time, volconv_gym as vc
from volconv_gym import baselines
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    for long in (False, True):
        print(long, flush=True)
        {work}
except KeyboardInterrupt:
    time.sleep(3)
    print(time.process_time())
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert [child.stdout.readline().strip() for _ in range(2)] == ["False", "True"]
            time.sleep(1.5)
            before = sum(psutil.Process(child.pid).cpu_times()[:2])
            child.send_signal(signal.SIGINT)
            assert float(child.communicate(timeout=60)[0]) - before < 2
        finally:
            child.kill()
