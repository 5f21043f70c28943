"""Run the sections of docs/researchers/libraries.md as they are printed, each in a temporary folder of its own.

    python tests/run_clients.py [WORD ...]

A word chooses the sections whose titles contain it, such as ``minari``. This needs the libraries in clients.txt, so
pytest and CI leave it out; ``make clients`` installs them and runs it.

A yaml block is saved under the name in its first line. Each sh or python block runs in a fresh process. A section must
print a line that starts with "cost" or "score" and a number. What its prose claims is checked by ``CHECKS``.
"""

import argparse
import json
import math
import os
import re
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs/researchers/libraries.md"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
SCORE = re.compile(r"^(?:cost|score) -?\d.*$", re.MULTILINE)
SECONDS_PER_BLOCK = 600
STANDARD, SURGE, ASSIGN = (f"volconv_gym:VolunteerConvergence{kind}-v0" for kind in ("", "Surge", "Assign"))


def refusal(call, *arguments, **keywords):
    """The message of the exception that a call must raise."""
    try:
        call(*arguments, **keywords)
    except Exception as failure:
        return str(failure)
    raise AssertionError(f"{call} did not refuse")


def check_recurrent(page):
    assert "simulate" in refusal(page["vc"].evaluate, page["model"], "study1")


def check_zoo(page):
    evaluate = page["vc"].evaluate
    assert "in_wrappers" in refusal(evaluate, page["model"], "study1")
    rows = json.loads(Path("scores/results.json").read_text())["rows"]
    cost = evaluate(page["policy"], "study1").cost
    assert any(math.isclose(row["cost"], cost) for row in rows), "the command and Python disagree"


def check_torchrl(page):
    import gymnasium as gym
    from torchrl.envs import GymEnv, GymWrapper

    def faults(env, steps):
        """How many episodes ended, how many of those in zeros, and how many steps were false."""
        env.set_seed(0)
        data = env.rollout(steps, break_when_any_done=False)
        env.close()
        done = data["next", "done"].squeeze(-1)
        zeros = (data["next", "observation"][done] == 0).all(-1)
        # A real step decides on a batch, whose size is in column 3.
        false = data["observation"][..., 3] == 0
        assert not data["next", "reward"][false].any()
        alone = (done & ~done.all(0))[:, :-1]
        assert not false.any() or (false[:, 1:] == alone).all(), "one false step follows each lone end"
        return int(done.sum()), int(zeros.sum()), int(false.sum())

    def both(env_id, steps, **arguments):
        same_step = gym.make_vec(env_id, 2, autoreset_mode="SameStep", **arguments)
        return (
            faults(GymWrapper(same_step, categorical_action_encoding=True), steps),
            faults(GymEnv(env_id, num_envs=2, categorical_action_encoding=True, **arguments), steps),
        )

    found = both(STANDARD, 15, max_episode_steps=5)
    assert found == ((6, 0, 0), (6, 6, 0)), found
    good, bad = found = both(SURGE, 300)
    assert good[0] > 0, found
    assert good[1:] == (0, 0), found
    assert bad[0] == bad[1] >= bad[2] > 0, found


def check_torch(page):
    import volconv_gym as vc

    assert "torch module" in refusal(vc.evaluate, page["nn"].Linear(4, 2), "study1")


def check_multi_objective(page):
    import gymnasium as gym
    import mo_gymnasium as mo_gym
    import numpy as np
    from mo_gymnasium import wrappers
    from mo_gymnasium.wrappers import vector

    def make():
        return mo_gym.make(STANDARD, objective="vector", max_episode_steps=20)

    def episode(env):
        env.reset(seed=0)
        steps = [env.step(1) for _ in range(20)]
        return np.array([step[1] for step in steps]), steps[-1][4]

    parts, total = episode(make())[0], episode(gym.make(STANDARD))[0]
    np.testing.assert_allclose(episode(wrappers.LinearReward(make(), np.ones(2)))[0], total, rtol=1e-6)
    np.testing.assert_allclose(
        episode(wrappers.MOClipReward(make(), 1, -0.1, 0))[0][:, 1], parts[:, 1].clip(-0.1)
    )
    assert np.isfinite(episode(wrappers.MONormalizeReward(make(), 0))[0]).all()
    recorded = episode(wrappers.MORecordEpisodeStatistics(make(), gamma=0.9))[1]["episode"]
    np.testing.assert_allclose(recorded["dr"], 0.9 ** np.arange(20) @ parts, rtol=1e-5)
    native = gym.make_vec(STANDARD, 2, objective="vector", max_episode_steps=20)
    for envs in (vector.MOSyncVectorEnv([make] * 2), native):
        envs = vector.MORecordEpisodeStatistics(envs)
        envs.reset(seed=0)
        infos = [envs.step(np.ones(2, int))[4] for _ in range(20)][-1]
        np.testing.assert_allclose(infos["episode"]["r"][0], parts.sum(axis=0), rtol=1e-5)
    # The last policy cannot beat the exact front by more than its tolerance, and must have learned to come near it.
    assert 0.999 <= page["achieved"] / page["best"] < 1.1


def check_minari(page):
    import gymnasium as gym
    import minari
    import numpy as np

    import volconv_gym as vc

    def check_replay(dataset):
        """The recovered env repeats the first episode, with its infos."""
        env, episode = dataset.recover_environment(), dataset[0]
        observation, info = env.reset(seed=0)
        steps = [env.step(action) for action in episode.actions]
        np.testing.assert_array_equal([observation, *(step[0] for step in steps)], episode.observations)
        np.testing.assert_array_equal([step[1] for step in steps], episode.rewards)
        assert steps[-1][3]
        assert set(episode.infos) == set(info) >= {"cost", "hours"}
        for key, values in episode.infos.items():
            np.testing.assert_array_equal([info[key], *(step[4][key] for step in steps)], values)

    def record(name, env_id, **arguments):
        collector = minari.DataCollector(
            gym.make(env_id, max_episode_steps=20, **arguments), record_infos=True
        )
        collector.reset(seed=0)
        for _ in range(20):
            collector.step(1)
        return collector.create_dataset(f"check/{name}-v0")

    dataset, data = page["dataset"], page["data"]
    assert dataset.storage.data_path.is_relative_to(Path.cwd()), "the dataset is not in the temporary folder"
    probabilities = [episode.infos["probability"][:-1] for episode in dataset]
    np.testing.assert_array_equal(probabilities, data.probabilities)
    np.testing.assert_array_equal([episode.rewards for episode in dataset], data.rewards)
    days = vc.collect(vc.baselines.admit_all("surge"), "surge", 3, explore=0.5, objective="budget")
    for data_format in ("hdf5", "arrow"):
        days.to_minari(f"check/{data_format}-v0", data_format=data_format)
        loaded = minari.load_dataset(f"check/{data_format}-v0")
        assert (loaded.storage.FORMAT, loaded.total_steps) == (data_format, days.lengths.sum())
        for index, (episode, length) in enumerate(zip(loaded, days.lengths, strict=True)):
            for stored, logged in (
                (episode.actions, days.actions),
                (episode.rewards, days.rewards),
                (episode.infos["probability"][:-1], days.probabilities),
                (episode.infos["cost"][1:], days.costs),
            ):
                np.testing.assert_array_equal(stored, logged[index, :length])
    assert vc.suite.reference("study1").score(vc.evaluate(page["clone"], "study1").cost) > 0.5

    assert "key" in refusal(record, "bare", STANDARD).lower()
    assert "reset_info" in refusal(gym.make, ASSIGN, reset_info=True)
    check_replay(record("assign", ASSIGN))

    scenario, file = vc.load_scenario("light"), Path("mine.toml")
    file.write_bytes((HERE.parent / "volconv_gym/scenario/presets/light.toml").read_bytes())
    datasets = [
        record(name, STANDARD, scenario=given, reset_info=True)
        for name, given in (("scenario", scenario), ("path", file), ("name", str(file)))
    ]
    file.unlink()
    for dataset in datasets:
        assert isinstance(dataset.env_spec.kwargs["scenario"], dict)
        assert dataset.recover_environment().unwrapped.scenario.tasks == scenario.tasks
        check_replay(dataset)


# Each is given the names that its section's python block has defined.
CHECKS = {
    "sb3-contrib RecurrentPPO": check_recurrent,
    "RL Zoo": check_zoo,
    "TorchRL": check_torchrl,
    "A plain torch module": check_torch,
    "MO-Gymnasium and MORL-Baselines": check_multi_objective,
    "A Minari dataset": check_minari,
}


def run_example(title):
    """In the fresh process."""
    names = runpy.run_path("example.py", run_name="__main__")
    if title in CHECKS:
        CHECKS[title](names)


def run_section(title, text, folder):
    """What the section printed. If a block fails, ``RuntimeError``."""
    environment = os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
        "PYTHONPATH": str(HERE),
        "OMP_NUM_THREADS": "1",
        "TMPDIR": str(folder),
    }
    printed = ""
    for language, code in BLOCK.findall(text):
        if language == "yaml" and (name := re.match(r"# (\S+)\n", code)):
            (folder / name[1]).write_text(code, encoding="utf-8")
            continue
        if language == "python":
            (folder / "example.py").write_text(code, encoding="utf-8")
            command = [sys.executable, "-c", f"import run_clients; run_clients.run_example({title!r})"]
        elif language == "sh":
            command = ["sh", "-ec", code]
        else:
            raise RuntimeError(f"a block must be python, sh, or yaml that starts with '# FILE':\n{code}")
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=SECONDS_PER_BLOCK
        )
        printed += done.stdout
        if done.returncode:
            raise RuntimeError(f"{printed}{done.stderr}a {language} block exited with {done.returncode}")
    if not SCORE.search(printed):
        raise RuntimeError(f"{printed}the section printed no score")
    return printed


def main():
    parts = re.split(r"^## (.+)\n", PAGE.read_text(encoding="utf-8"), flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", metavar="WORD", help="part of a title; by default, all sections")
    words = [word.lower() for word in parser.parse_args().words] or [""]
    if lost := CHECKS.keys() - sections.keys():
        parser.error(f"CHECKS names sections that the page lacks: {sorted(lost)}")
    if unknown := [word for word in words if not any(word in title.lower() for title in sections)]:
        parser.error(f"no title contains {unknown}; the titles are {list(sections)}")
    failed = False
    for title, text in sections.items():
        if not any(word in title.lower() for word in words):
            continue
        started = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            try:
                scores = SCORE.findall(run_section(title, text, Path(folder).resolve()))
                verdict = "ok"
            except (RuntimeError, subprocess.TimeoutExpired) as failure:
                print(failure, file=sys.stderr)
                scores, verdict, failed = [], "FAILED", True
        seconds = time.perf_counter() - started
        print(f"{verdict:6} {title:25} {seconds:4.0f} s  {'; '.join(scores)}".rstrip(), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
