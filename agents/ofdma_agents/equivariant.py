"""A policy class for Stable-Baselines3's PPO and A2C that treats all users alike, and all subchannels alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from ofdma_agents.networks.fields import field_features, field_kinds, level_counts, numbers_per_user
from ofdma_agents.networks.grants import Actor, Critic, GrantDistribution
from ofdma_agents.networks.priority import Pooled
from ofdma_agents.networks.user_numbers import NumberActor, NumberDistribution, user_features
from ofdma_env.api.basics import InputError, limits

# A discounted return is worth many slots, and a network's first outputs are of order 1.
VALUE_SCALE = 10.0


class EquivariantPolicy(ActorCriticPolicy):
    """A policy for Stable-Baselines3's `PPO` and `A2C` whose weights are shared by all users and subchannels.

    What it learns about one (user, subchannel) pair holds for all, so it needs far fewer steps than `MlpPolicy`.
    Permuting the users or the subchannels permutes its logits, and its state dict fits a scenario of any size that has
    the same fields. It has no memory. The algorithm passes the first four arguments; give the rest as `policy_kwargs`.

    With full buffers, train on `reward="marginal"` with `gamma=0.0`. Packets count only once they are complete, so
    that setting starves the users whose packets need several slots: there, train it on `PriorityAction`.

    Args:
        observation_space: That of `observation="dict"` or `observation="features"`.
        action_space: That of `action="assignment"` or `action="joint"` in one cell, or of `PriorityAction` anywhere.
        lr_schedule: The learning rate, as a function of the share of the training that is left.
        use_sde: Must be False.
        width: Hidden units for each pair. A user has twice as many, and four times as many in the critic.
            For priorities, a user has six times as many in both.
        rounds: How often each user sees what it is winning and corrects its scores. The uplink needs at least 1.
        extra_fields: The kind of each field that your own wrapper adds to the observation: `"pair"` for the shape
            `[user, subchannel]`, `"user"` for `[user]`, or `"global"` for `[1]`.
        optimizer_class: A torch optimizer.
        optimizer_kwargs: Its arguments, apart from the learning rate.
        **others: Refused with an `InputError`. `net_arch` and the other arguments of `MlpPolicy` have no meaning here.

    >>> from stable_baselines3 import PPO
    >>> from ofdma_agents import EquivariantPolicy, OfdmaVecEnv
    >>> env = OfdmaVecEnv("OFDMA/DownlinkSmall-v0", num_envs=4, reward="marginal", observation="dict")
    >>> model = PPO(EquivariantPolicy, env, n_steps=25, batch_size=100, gamma=0.0).learn(100)
    >>> model.predict(env.reset())[0].shape  # [env, subchannel]
    (4, 16)
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        use_sde: bool = False,
        *,
        width: int = 8,
        rounds: int = 2,
        extra_fields: Mapping[str, str] | None = None,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        **others: Any,
    ) -> None:
        if others or use_sde:
            raise InputError(
                f"EquivariantPolicy does not take {', '.join(others) or 'use_sde=True'}: its policy_kwargs are width, "
                "rounds, extra_fields, optimizer_class and optimizer_kwargs"
            )
        if not isinstance(rounds, int | np.integer) or not 0 <= rounds <= 64:
            raise InputError(f"rounds must be a whole number from 0 to 64, got {rounds!r:.80}")
        self.width, self.rounds = limits.count("width", width, 1024), int(rounds)
        self.extra_fields = dict(extra_fields or {})
        if isinstance(action_space, spaces.Discrete):  # whatever else such a wrapper observes, this is the cause
            raise InputError("EquivariantPolicy gives out all subchannels at once: use action='assignment', unwrapped")
        self.kinds = field_kinds(observation_space, self.extra_fields, any_radio=isinstance(action_space, spaces.Box))
        assert isinstance(observation_space, spaces.Dict)
        self.blank = {name: torch.zeros(1, *field.shape or ()) for name, field in observation_space.items()}
        users, subchannels = self.blank["weights"].shape[1], self.blank["gain"].shape[-1]
        self.numbers = numbers_per_user(action_space, users)
        self.mcs_by_user = "retx_mcs" in self.kinds  # only transport blocks have it
        self.counts = [] if self.numbers else level_counts(action_space, users, subchannels, self.mcs_by_user)
        optimizer: dict[str, Any] = {"optimizer_class": optimizer_class, "optimizer_kwargs": optimizer_kwargs}
        super().__init__(observation_space, action_space, lr_schedule, **optimizer)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor: nn.Module
        self.critic: nn.Module
        if self.numbers:
            features = user_features(self.blank, self.kinds).shape[2]
            self.actor = NumberActor(features, 6 * self.width, self.numbers)
            self.critic = Pooled(features, 6 * self.width, 1)
        else:
            pair, user, _ = field_features(self.blank, self.kinds)
            self.actor = Actor(len(pair), user.shape[2], self.counts, self.width, self.rounds, self.mcs_by_user)
            self.critic = Critic(user.shape[2], 4 * self.width)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        names = "observation_space action_space width rounds extra_fields optimizer_class optimizer_kwargs"
        return {name: getattr(self, name) for name in names.split()} | {"lr_schedule": self._dummy_schedule}

    def _run(self, obs: Any) -> tuple[GrantDistribution | NumberDistribution, Tensor]:
        if self.numbers:
            user = user_features(obs, self.kinds)
            return self.actor(user, obs), VALUE_SCALE * self.critic(user).mean(1)
        pair, user, rate = field_features(obs, self.kinds)
        grants = self.actor(pair, user)
        return grants, self.critic(grants.logits, user, rate, obs["weights"].float())

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions `[env, choice]`, values `[env, 1]` and the actions' log-probabilities `[env]`."""
        grants, values = self._run(obs)
        actions, log_prob = grants.choose(grants.mode() if deterministic else None)
        return actions, values, log_prob

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values `[env, 1]`, the actions' log-probabilities `[env]` and entropies `[env]`."""
        grants, values = self._run(obs)
        return values, grants.log_prob(actions), grants.entropy()

    def get_distribution(self, obs: Any) -> Any:
        """The distribution of the actions. For grants, its `logits` are `[env, user, subchannel]`."""
        if self.numbers:
            return self.actor(user_features(obs, self.kinds), obs)
        return self.actor(*field_features(obs, self.kinds)[:2])

    def predict_values(self, obs: Any) -> Tensor:
        """Values `[env, 1]`."""
        return self._run(obs)[1]
