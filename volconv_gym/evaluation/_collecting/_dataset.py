"""Logged episodes, and their export to Minari."""

import re
import shutil
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from volconv_gym._support import Array, InputError, require_extra


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """The result of ``collect``. The first six arrays are indexed by episode and then by step.

    Days differ in length. After an episode's end its rows repeat the last observation, with the action 0, a
    probability of 1, and no reward or cost, so that sums of rewards and products of probabilities stay right.

    Attributes:
        observations: What each action was chosen on.
        actions: The action taken.
        probabilities: The chance with which that action was taken, exploration included.
        rewards: The env's reward for the step. With ``objective="vector"``, a last axis holds its two parts.
        costs: The step's ``info["cost"]``: the volunteers' cost with ``objective="budget"``, the number of late
            customers with ``"on_time"``, and otherwise the whole cost.
        next_observations: What the step led to.
        lengths: Each episode's number of steps.
        terminated: Whether each episode ended at a day's horizon, and not at the limit on steps.
        seeds: Each episode's seed. ``env.reset(seed=...)`` and the logged actions repeat the episode.
        notes: Why the data may mislead, if they may.
    """

    observations: Array
    actions: Array
    probabilities: Array
    rewards: Array
    costs: Array
    next_observations: Array
    lengths: Array
    terminated: Array
    seeds: Array
    notes: tuple[str, ...]
    _env_id: str
    _env_arguments: dict[str, Any]

    def __repr__(self) -> str:
        return f"Dataset({len(self.lengths):,} episodes, {self.lengths.sum():,} steps of {self._env_id})"

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Save the episodes as a local Minari dataset, and return it. This needs the ``minari`` extra.

        As in Minari's own datasets, an episode's infos have an entry for each observation, so one more than it has
        steps. ``episode.infos["probability"][t]`` is the probability of ``episode.actions[t]``, and the last entry is
        1. The cost of that step is ``episode.infos["cost"][t + 1]``, after a 0 for the reset. The dataset holds the
        scenario and the objective, so ``recover_environment`` needs no file. An existing dataset is never replaced.

        Args:
            dataset_id: Such as ``"volconv/study1/limit9-v0"``.
            metadata: For ``minari.create_dataset_from_buffers``, such as ``author`` or ``data_format``.
        """
        if not re.search(r"-v\d+$", dataset_id):
            raise InputError(f"a Minari dataset's id ends with its version, as in {dataset_id + '-v0'!r}")
        if self.rewards.ndim > 2:
            raise InputError(
                'Minari takes one reward a step; collect with objective="budget" to keep both parts'
            )
        require_extra("minari", "minari", "Exporting a dataset")
        import minari
        from minari.storage import get_dataset_path

        folder = get_dataset_path(dataset_id)
        if folder.exists():
            raise InputError(
                f"the Minari dataset {dataset_id!r} already exists, in {folder}; choose another id"
            )
        env = gym.make(self._env_id, **self._env_arguments)
        episodes = [self._episode_buffer(episode) for episode in range(len(self.lengths))]
        try:
            return minari.create_dataset_from_buffers(
                dataset_id, episodes, env, **{"eval_env": env} | metadata
            )
        except BaseException:
            # A partly written dataset would load as if it were complete.
            shutil.rmtree(folder, ignore_errors=True)
            raise

    def _episode_buffer(self, episode: int) -> Any:
        from minari.data_collector import EpisodeBuffer

        length = self.lengths[episode]
        is_last = np.arange(length) == length - 1
        return EpisodeBuffer(
            id=episode,
            seed=int(self.seeds[episode]),
            observations=np.vstack(
                [self.observations[episode, :1], self.next_observations[episode, :length]]
            ),
            actions=self.actions[episode, :length],
            rewards=self.rewards[episode, :length].tolist(),
            terminations=(is_last & self.terminated[episode]).tolist(),
            truncations=(is_last & ~self.terminated[episode]).tolist(),
            infos={
                "probability": [*self.probabilities[episode, :length].tolist(), 1.0],
                "cost": [0.0, *self.costs[episode, :length].tolist()],
            },
        )
