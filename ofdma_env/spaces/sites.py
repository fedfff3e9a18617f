"""A network as each of its sites sees it: its own users now, and the other sites over a slow backhaul."""

import collections
from typing import Any

import numpy as np

from ofdma_env.errors import InputError, one_of
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.parts import fields
from ofdma_env.parts.radio.interfering import InterferingRadio
from ofdma_env.spaces.credit import adds_up
from ofdma_env.spaces.observations import OBSERVERS
from ofdma_env.spaces.task import Task

# For each scope of control. A site by itself gains little unless it picks its power too.
DEFAULT_ACTIONS = {"central": "assignment", "site": "joint"}
# All but the last are the whole network's. The last is a site's own part in `marginal`.
SITE_REWARDS = ("utility", "marginal", "loss", "difference")


def task_reward(reward: str) -> str:
    """The reward of the network's task, for the sites to have this one."""
    return "marginal" if one_of("reward", reward, SITE_REWARDS) == "difference" else reward


class Sites:
    """Arrays have a row for each site of each env. Call `observe` once after each reset and each step of the task.

    A site counts the sites from itself: for site s, entry d of a site axis is site `(s + d) % sites`. Its user axis has
    a place for each user of the largest site, and the empty ones hold zeros. So one policy can serve every site.
    All that it is told comes from the reports, and none of it from the true channel.
    """

    def __init__(self, task: Task, observation: str, reward: str = "utility") -> None:
        radio = task.simulator.radio
        if not isinstance(radio, InterferingRadio):
            raise InputError("control by each site needs a network of sites, such as OFDMA/MultiCell-v0")
        self.task, self.decoder, self.radio = task, task.decoder, radio
        self.count, self.difference = radio.sites, reward == "difference"
        if self.difference:  # where grants' credits add up to the site's, that is the quicker way
            task.credit |= adds_up(task.simulator)
            task.site_credit = not adds_up(task.simulator)
        self.delay, self.site = task.scenario.cell.backhaul_slots(), np.arange(self.count)[:, None]
        self.order = (self.site + self.site.T) % self.count
        self.central = task.simulator.fields()
        self.fields = self._fields()
        self.observer = OBSERVERS[one_of("observation mode", observation, OBSERVERS)](self.fields)
        self.observation_space, self.action_space = self.observer.space, self.decoder.site_space

    def _fields(self) -> dict[str, fields.Field]:
        scenario = self.task.scenario
        sizes, power = scenario.axes | {"user": self.radio.places}, scenario.nominal_power
        own = {"user": (self.radio.places,), "site": (1,)}
        return {
            **{
                name: field._replace(shape=own[field.axes[0]] + field.shape[1:]) if field.axes else field
                for name, field in self.central.items()
            },
            **fields.declare(sizes, (), site=fields.linear(self.count)),
            **({} if self.radio.present.all() else fields.declare(sizes, ("user",), present=fields.linear(1.0))),
            **fields.declare(sizes, ("user", "subchannel"), interference=fields.over_noise(1.0)),
            **fields.declare(
                sizes,
                ("site", "subchannel"),
                site_power=fields.linear(power, high=float(np.array(self.radio.levels)[-1] / power)),
                served_weight=fields.compressed(1.0),
                served_signal=fields.over_noise(1.0),
                served_interference=fields.over_noise(1.0),
                served_gain=fields.over_noise(1 / power),
            ),
        }

    def observe(self) -> Any:
        simulator, known = self.task.simulator, self.task.simulator.observe()
        now = self.radio.links(known), known["weights"]
        interference, news = self._last_slot(*(self.before if simulator.slot else now))
        if simulator.slot == 0:
            self.backhaul = collections.deque([news] * self.delay, self.delay)
        self.backhaul.append(news)
        self.before: tuple[Floats, Floats] = now
        seen = {
            **{name: self._own(known[name], field.axes) for name, field in self.central.items()},
            "site": np.tile(np.arange(self.count, dtype=float), simulator.envs),
            "present": np.tile(self.radio.present * 1.0, (simulator.envs, 1)),
            "interference": self._own(interference, ("user", "subchannel")),
            **self.backhaul[0],
        }
        return self.observer({name: seen[name].reshape(-1, *field.shape) for name, field in self.fields.items()})

    def _own(self, value: Array, axes: tuple[str, ...]) -> Array:
        """Each site's part `[env, site, ...]` of an array `[env, *axes]`."""
        if axes[:1] != ("user",):
            return value if axes else value.repeat(self.count)
        users = self.radio.user_at
        own = value[:, users[..., None], self.order[:, None]] if axes[1:2] == ("site",) else value[:, users]
        if not self.decoder.all_present:
            own[:, ~self.radio.present] = 0
        return own

    def _last_slot(self, links: Floats, weights: Floats) -> tuple[Floats, dict[str, Array]]:
        """Each user's interference in the slot just played, and what each site is told of that slot.

        The news is `[env, site, other site, subchannel]`, and 0 where the other site was silent.
        """
        grants = self.task.simulator.last_slot[1]
        user, power = grants.user[:, :, 0], grants.power[:, :, 0]
        interference, on = self.radio.heard(links, power)[1], power > 0
        env, n = np.arange(len(user))[:, None, None], np.arange(power.shape[2])
        own = {
            "site_power": power,
            "served_weight": on * weights[env, user],
            "served_signal": power * links[env, user, self.site, n],
            "served_interference": on * interference[env, user, n],
        }
        news = {name: value[:, self.order] for name, value in own.items()}
        from_here = links[env[..., None], user[:, self.order], self.site[..., None], n]
        return interference, news | {"served_gain": on[:, self.order] * from_here.astype(float)}

    def rewards(self, reward: Any, info: dict[str, Array]) -> Floats:
        """`[env * site]`, from the task's reward and info."""
        if self.difference:  # in a site's own fair rates, so that it is about as large as the others
            return self.count * (info["site_credit"] if self.task.site_credit else info["credit"].sum(axis=-1)).ravel()
        return np.repeat(reward, self.count)

    def infos(self, info: dict[str, Any]) -> dict[str, Array]:
        """Each site's own part of the task's info. What belongs to no user or site is given to all."""
        envs, by_user = self.task.envs, self.task.simulator.user_info()
        split: dict[str, Array] = {}
        for name, value in info.items():
            if name in ("over_budget", *self.decoder.flags):
                split[name] = np.repeat(value, self.count)
            elif name in by_user:
                split[name] = self._own(np.reshape(value, (envs, -1)), ("user",)).reshape(envs * self.count, -1)
            elif name in ("credit", "site_credit"):
                split[name] = np.reshape(value, (envs * self.count, -1))
            else:
                split[name] = np.reshape(value, (envs, -1)).repeat(self.count, axis=0)
        return split
