"""A PPO policy that is shaped like the problem, for assigned volunteers."""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from volconv_gym._support import InputError
from volconv_gym.engine import ObservationLayout

_WIDTH = 32


class TaskScores(nn.Module):
    """A number for each task, from that task's columns: a first layer of its own, and then shared ones."""

    def __init__(self, layout: ObservationLayout, activation: type[nn.Module], last_gain: float) -> None:
        super().__init__()
        self.columns = layout.task_columns
        inputs = len(self.columns[0])
        # Every task starts alike, so that the shared layers mean the same to all.
        first = nn.init.orthogonal_(torch.empty(_WIDTH, inputs), math.sqrt(2))
        self.weight = nn.Parameter(first.repeat(layout.tasks, 1, 1))
        self.bias = nn.Parameter(torch.zeros(layout.tasks, _WIDTH))
        hidden, last = nn.Linear(_WIDTH, _WIDTH), nn.Linear(_WIDTH, 1)
        ActorCriticPolicy.init_weights(hidden, math.sqrt(2))
        ActorCriticPolicy.init_weights(last, last_gain)
        self.shared = nn.Sequential(activation(), hidden, activation(), last)
        self.register_buffer("_index", torch.tensor(self.columns), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        by_task = observations.T[self.get_buffer("_index")].transpose(1, 2)
        scores: torch.Tensor = self.shared(
            torch.baddbmm(self.bias[:, None], by_task, self.weight.transpose(1, 2))
        )
        return scores[..., 0].T


class _ActorAndCritic(nn.Module):
    def __init__(self, layout: ObservationLayout, activation: type[nn.Module]) -> None:
        super().__init__()
        self.actor = TaskScores(layout, activation, 0.01)
        self.critic = TaskScores(layout, activation, 1 / layout.tasks)

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return nn.functional.pad(self.actor(observations), (1, 0))

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        value: torch.Tensor = self.critic(observations).sum(dim=1, keepdim=True)
        return value


class ByTaskPolicy(ActorCriticPolicy):
    """For ``PPO(ByTaskPolicy, env)`` on ``VolunteerConvergenceAssign-v0``.

    Each task is scored by a small network of its own queue, its own crew, the batch and any later columns. Rejecting
    scores 0, and the value is a sum of such terms. What one task learns thus serves the others.
    """

    # Saved models name their policy's class, so it must be found by its public name.
    __module__ = "volconv_gym.training"
    mlp_extractor: Any

    def _build(self, lr_schedule: Schedule) -> None:
        plain = ObservationLayout(int(getattr(self.action_space, "n", 0)) - 1, crews=True)
        # Only the widths matter, so it need not be known which of these columns a scenario adds.
        wider = [dict.fromkeys(("hour", "briefing", "stock")[:added], True) for added in range(4)]
        layouts = [plain._replace(**switches) for switches in wider]
        layouts = [layout for layout in layouts if self.observation_space.shape == (layout.width,)]
        if not layouts:
            raise InputError(
                "ByTaskPolicy needs the observations and actions of VolunteerConvergenceAssign-v0"
            )
        self.mlp_extractor = _ActorAndCritic(layouts[0], self.activation_fn)
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]
