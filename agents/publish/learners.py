"""The learners behind our published results. Each takes a task of the suite, and returns a policy."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import stable_baselines3

from volconv_gym import baselines, suite, training

Algorithm = Literal["ppo", "dqn"]


def recipe(algorithm: Algorithm, task: suite.Task, keep: Path | None = None, **options: Any) -> Any:
    """Our settings for the task's budget."""
    return frozen(training.train(algorithm, task, progress=False, **options), algorithm, task, keep)


def defaults(algorithm: Algorithm, task: suite.Task, keep: Path | None = None) -> Any:
    """Stable-Baselines3 as it comes, on one env."""
    model = getattr(stable_baselines3, algorithm.upper())(
        "MlpPolicy", task.make_env(), seed=task.seed, device="cpu"
    )
    return frozen(model.learn(task.steps), algorithm, task, keep)


def frozen(model: Any, algorithm: Algorithm, task: suite.Task, keep: Path | None) -> Any:
    """The model as a weight file's network, which decides alike and is simulated in compiled code."""
    with TemporaryDirectory() as scratch:
        path = (keep or Path(scratch)) / f"{algorithm}-{task.preset}-{task.seed}.npz"
        training.export(
            model, task.scenario, path, command="python -m agents.publish.benchmark", overwrite=True
        )
        return baselines.load_agent(path)
