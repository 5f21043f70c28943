"""sb3-contrib's RecurrentPPO at new sites, from rewards alone and without the totals.

Results: docs/background/results.md.
"""

import argparse
from typing import Any

import torch
from gymnasium.spaces import Box
from sb3_contrib import RecurrentPPO
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule
from torch import Tensor

from volconv_gym import suite, training

ENVS, WIDTH, STEPS = 256, 64, 70_000_000


class Encoder(BaseFeaturesExtractor):
    """One layer on log(1 + column), so the model takes the raw observation."""

    def __init__(self, space: Box) -> None:
        super().__init__(space, WIDTH)
        self.layer = torch.nn.Linear(space.shape[0], WIDTH)

    def forward(self, observations: Tensor) -> Tensor:
        return torch.relu(self.layer(observations.log1p()))


class FusedLstmPolicy(RecurrentActorCriticPolicy):
    """The stock policy, with one call of the LSTM for a whole sequence in place of one for each step.

    RecurrentPPO cuts its sequences where episodes start, so only a sequence's first step can clear the memory.
    """

    @staticmethod
    def _process_sequence(
        features: Tensor, lstm_states: Any, episode_starts: Tensor, lstm: torch.nn.LSTM
    ) -> Any:
        sequences = lstm_states[0].shape[1]
        goes_on = 1 - episode_starts.reshape(sequences, -1)[:, :1]
        by_step = features.reshape(sequences, -1, lstm.input_size).swapaxes(0, 1)
        outputs, lstm_states = lstm(by_step, (lstm_states[0] * goes_on, lstm_states[1] * goes_on))
        return outputs.swapaxes(0, 1).flatten(end_dim=1), lstm_states


def train(seed: int, steps: int = STEPS, totals: bool = False) -> RecurrentPPO:
    envs = training.make_vec_env("new_sites", ENVS, totals=totals, low_variance=True, threads=1)
    model = RecurrentPPO(
        FusedLstmPolicy,
        training.RelativeRewards(envs, scale=0.3),
        learning_rate=LinearSchedule(2e-3, 0.0, end_fraction=1.0),
        n_steps=100,  # a rollout is one episode at each env
        batch_size=3200,
        n_epochs=1,
        gamma=0.98,
        gae_lambda=0.7,
        ent_coef=0.002,
        policy_kwargs={
            "features_extractor_class": Encoder,
            "lstm_hidden_size": WIDTH,
            "net_arch": [WIDTH],
            "activation_fn": torch.nn.ReLU,
        },
        seed=seed,
        device="cpu",
    )
    envs.seed(seed * ENVS)  # env k gets this seed + k, so no two runs share a site
    return model.learn(steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--totals", action="store_true", help="show it the totals since opening")
    parser.add_argument("--sites", type=int, default=500, help="how many test sites to score it on")
    flags = parser.parse_args()
    torch.set_num_threads(1)
    model = train(flags.seed, flags.steps, flags.totals)
    print(suite.score_new_sites(model, flags.sites, totals=flags.totals))


if __name__ == "__main__":
    main()
