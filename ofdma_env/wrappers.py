"""Wrappers that split a slot's action: into a run of small choices, or among the sites of a network."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from ofdma_env.core.simulator import Outcome
from ofdma_env.env import OfdmaEnv, single_info
from ofdma_env.errors import InputError, flag
from ofdma_env.numerics.arrays import Array, Floats, batch_of
from ofdma_env.spaces.action_checks import indices
from ofdma_env.spaces.actions import AssignmentDecoder
from ofdma_env.spaces.observations import FlatObserver
from ofdma_env.spaces.sites import Sites


class SequentialAction(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """A wrapper for DQN and its relatives: a step gives out one subchannel, so the action is `Discrete(users)`.

    The slot is played after its last subchannel. An episode has `slots * subchannels` steps, and its undiscounted
    return is that of the wrapped environment. The observation keeps its kind, `flat` or `dict`, and gains:

    - `subchannel`, `[1]`: the share of the slot's subchannels that has been given out.
    - `subchannel_gain`, `[user]`: the column of `gain` for the subchannel that is given out now. So too
      `subchannel_error_variance` and `subchannel_ack`, where the scenario has those arrays.
    - `subchannels_held`, `[user]`: the share of the subchannels that each user has got in this slot.
    - `subchannels_held_gain`, `[user]`: the mean of `gain` over those, or 0 if there are none.

    Args:
        env: An environment of one cell from `gym.make`, with `action="assignment"` and a `flat` or `dict` observation.
        dense: Pay each step at once what its grant is expected to add to the slot's reward, at even power on the
            reported channel. The slot's last step pays the true reward less these advances. With `False`, the last
            step pays it all.

    >>> import gymnasium as gym
    >>> from ofdma_env import SequentialAction
    >>> env = SequentialAction(gym.make("OFDMA/DownlinkSmall-v0", observation="dict"))
    >>> observation, info = env.reset(seed=0)
    >>> env.action_masks().shape
    (8,)
    >>> for subchannel in range(16):
    ...     strongest = observation["subchannel_gain"].argmax()
    ...     observation, reward, terminated, truncated, info = env.step(strongest)
    >>> bool(info["rate"].sum() > 0)
    True
    """

    def __init__(self, env: gymnasium.Env[Any, Any], dense: bool = True) -> None:
        base = getattr(env, "unwrapped", env)
        if not isinstance(base, OfdmaEnv):
            raise InputError(f"SequentialAction needs a single OFDMA environment, got {type(base).__name__}")
        if base.task.simulator.radio.site_axes:
            raise InputError("SequentialAction is for one cell. For smaller actions in a network, use parallel_env")
        if not isinstance(base.task.decoder, AssignmentDecoder) or env.action_space != base.action_space:
            raise InputError("SequentialAction needs action='assignment', and no wrapper of actions beneath it")
        fields = base.task.simulator.fields()
        named = FlatObserver(fields).named
        self._flat = env.observation_space != named
        if self._flat and env.observation_space != spaces.flatten_space(named):
            raise InputError(
                "SequentialAction needs observation='flat' or 'dict': put any wrapper of observations around it"
            )
        gymnasium.utils.RecordConstructorArgs.__init__(self, dense=dense)
        super().__init__(env)
        self.dense, self._task = flag("dense", dense), base.task
        self._users, self._subchannels = base.scenario.users, base.scenario.subchannels
        self._inner_space = named
        self._columns = [name for name, field in fields.items() if field.axes == ("user", "subchannel")]
        boxes: dict[str, Any] = dict(named.spaces)
        for name in self._columns:
            boxes[f"subchannel_{name}"] = spaces.Box(boxes[name].low[:, 0], boxes[name].high[:, 0])
        boxes["subchannel"], boxes["subchannels_held"] = spaces.Box(0, 1, (1,)), spaces.Box(0, 1, (self._users,))
        boxes["subchannels_held_gain"] = spaces.Box(boxes["gain"].low[:, 0], boxes["gain"].high[:, 0])
        self._names = sorted(boxes)
        outer = spaces.Dict({name: boxes[name] for name in self._names})
        self.observation_space = spaces.flatten_space(outer) if self._flat else outer
        self.action_space = spaces.Discrete(self._users)
        self._playing, self._given, self._paid = False, 0, 0.0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode, at the first subchannel of its first slot.

        Args:
            seed: As in `OfdmaEnv.reset`.
            options: Must be None or empty.

        Returns:
            `(observation, info)`.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        self._begin_slot(observation)
        self._playing = True
        return self._observe(), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Give out the next subchannel, and play the slot if that was its last.

        Args:
            action: The user who gets it, from 0 to `users - 1`.

        Returns:
            `(observation, reward, terminated, truncated, info)`. All of `info` is zero until a slot's last step.
        """
        if not self._playing:
            raise ResetNeeded("call reset() before step(), and again when an episode is over")
        self._holders[self._given] = indices("the action", action, (), np.array([self._users]), ["user"])[0]
        paid = self._paid
        if self._given + 1 < self._subchannels:
            self._given += 1
            self._paid = self._expected_reward() if self.dense else 0.0
            return self._observe(), self._paid - paid, False, False, single_info(self._task.blank_info())
        observation, reward, terminated, truncated, info = self.env.step(self._holders)
        self._begin_slot(observation)
        self._playing = not (terminated or truncated)
        return self._observe(), float(reward) - paid, terminated, truncated, info

    def action_masks(self) -> Array:
        """Which users are worth giving the next subchannel to, as `OfdmaEnv.action_masks` defines that.

        Returns:
            `[user]` bools.
        """
        masks = self.env.get_wrapper_attr("action_masks")()
        return masks.reshape(self._subchannels, self._users)[self._given]

    def _begin_slot(self, observation: Any) -> None:
        self._seen: Any = spaces.unflatten(self._inner_space, observation) if self._flat else observation
        self._holders = np.zeros(self._subchannels, np.int64)
        self._given, self._paid = 0, 0.0

    def _observe(self) -> Any:
        holders = self._holders[: self._given]
        held = np.bincount(holders, minlength=self._users)
        gain_sum = np.bincount(holders, self._seen["gain"][holders, np.arange(self._given)], self._users)
        arrays = {
            **self._seen,
            **{f"subchannel_{name}": self._seen[name][:, self._given] for name in self._columns},
            "subchannel": np.array([self._given / self._subchannels]),
            "subchannels_held": held / self._subchannels,
            "subchannels_held_gain": gain_sum / np.maximum(held, 1),
        }
        if self._flat:
            return np.concatenate([arrays[name] for name in self._names], axis=None, dtype=np.float32)
        return {name: arrays[name].astype(np.float32) for name in self._names}

    def _expected_reward(self) -> float:
        """The slot's reward if the grants so far were all, and delivered what the reports promise."""
        simulator, rate = self._task.simulator, self._expected_rate()[None]
        so_far = simulator.rate_sum / simulator.slots
        before, after = simulator.objective.utility(np.concatenate([so_far, so_far + rate / simulator.slots]))
        info = self._task.blank_info() | {"rate": rate}
        return self._task.reward(Outcome(np.array([after - before]), simulator.weights, info), simulator).item()

    def _expected_rate(self) -> Floats:
        """`[user]` bit/s. A shared budget is split over all the subchannels, and a user's own over those it holds."""
        simulator, holders = self._task.simulator, self._holders[: self._given]
        scenario, link, allowance = simulator.scenario, simulator.link, simulator.meter.allowance[0]
        held, power = np.bincount(holders, minlength=self._users), np.zeros((1, self._subchannels))
        own_budget = scenario.budget.per_user
        power[0, : self._given] = allowance[holders] / held[holders] if own_budget else allowance[0] / self._subchannels
        bits = link.plan(simulator.reported_curve(), self._holders[None], power)[0]
        rate = link.scale * np.bincount(self._holders, bits[0], self._users)
        known = simulator.observe()
        most = known["queue"][0] / scenario.slot_duration if "queue" in known else np.inf
        if "ready" in known:  # a failed block goes before the queue
            failed = known["retx_bits"][0] / scenario.slot_duration
            most = np.where(failed > 0, failed, np.where(known["ready"][0] > 0, most, 0.0))
        return np.minimum(rate * max(1 - link.overhead * np.count_nonzero(rate * (most > 0)), 0.0), most)


class SplitBySite(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Observations, actions and rewards are tuples with an entry for each site, and so is `info["sites"]`.

    No site's array shares memory with another's.
    """

    def __init__(self, env: OfdmaEnv, observation: str, reward: str = "utility") -> None:
        super().__init__(env)
        self.sites = Sites(env.task, observation, reward)
        self.observation_space = spaces.Tuple([self.sites.observation_space] * self.sites.count)
        self.action_space = spaces.Tuple([self.sites.action_space] * self.sites.count)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        return self._split(self.sites.observe()), {"sites": self._infos(info)}

    def step(self, action: Sequence[Any]) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        decoder = self.sites.decoder
        clean = [decoder.check_site(f"site {site}'s action", own, ()) for site, own in enumerate(action)]
        _, reward, terminated, truncated, info = self.env.step(decoder.join(batch_of(clean)))
        rewards, infos = self.sites.rewards(reward, info).tolist(), self._infos(info)
        return self._split(self.sites.observe()), tuple(rewards), terminated, truncated, {"sites": infos}

    def _infos(self, info: dict[str, Any]) -> tuple[dict[str, Array], ...]:
        """With an entry for each user that a site has, and none for its empty places."""
        by_user, present = self.sites.task.simulator.user_info(), self.sites.radio.present
        return tuple(
            {name: value[present[site]] if name in by_user else value for name, value in own.items()}
            for site, own in enumerate(self._split(self.sites.infos(info)))
        )

    def _split(self, rows: Array | dict[str, Array]) -> tuple[Any, ...]:
        if isinstance(rows, dict):
            return tuple({name: value[site].copy() for name, value in rows.items()} for site in range(self.sites.count))
        return tuple(row.copy() for row in rows)
