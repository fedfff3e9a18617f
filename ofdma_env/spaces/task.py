"""The simulator seen through one action, observation and reward mode. Every kind of environment is a shell on this."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from ofdma_env import limits
from ofdma_env.config.scenario import Scenario
from ofdma_env.core.simulator import Simulator
from ofdma_env.errors import InputError, flag, one_of
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.numerics.draws import TRAINING_SEEDS
from ofdma_env.parts.allocation import Allocation
from ofdma_env.spaces.actions import AssignmentDecoder, ContinuousDecoder, Decoder, JointDecoder
from ofdma_env.spaces.credit import grant_credit, site_credit
from ofdma_env.spaces.grants import AllocationDecoder
from ofdma_env.spaces.observations import OBSERVERS, FeatureObserver
from ofdma_env.spaces.rewards import REWARDS

DECODERS: dict[str, type[Decoder]] = {
    "assignment": AssignmentDecoder,
    "joint": JointDecoder,
    "continuous": ContinuousDecoder,
    "allocation": AllocationDecoder,
}
MODES: dict[str, Mapping[str, type]] = {
    "action": DECODERS,
    "observation": OBSERVERS | {"features": FeatureObserver},
    "reward": REWARDS,
}


def check_modes(**modes: str) -> dict[str, str]:
    return {
        name: one_of(name if name == "reward" else f"{name} mode", mode, MODES[name]) for name, mode in modes.items()
    }


class Task:
    """Results are batch-first. Actions are too, unless `envs` is None, which means one env with no batch axis."""

    def __init__(
        self,
        scenario: Scenario,
        envs: int | None,
        action: str,
        observation: str,
        reward: str,
        layers: int,
        credit: bool = False,
    ) -> None:
        check_modes(action=action, observation=observation, reward=reward)
        layers = limits.count("layers", layers, limits.USERS)
        if layers > 1 and action != "allocation":
            raise InputError(f"layers={layers} needs action='allocation', got action={action!r}")
        batch = () if envs is None else (limits.count("num_envs", envs, limits.ENVS),)
        self.scenario, self.envs = scenario, batch[0] if batch else 1
        limits.check("envs x layers x subchannels", self.envs * layers * scenario.subchannels, limits.GAINS_PER_BATCH)
        # This first simulator only shows what the spaces are. `reset` replaces it.
        self.simulator = Simulator(scenario, [0] * self.envs)
        self.started, self.credit, self.site_credit = False, flag("credit", credit), False
        self.credit_shape = (self.envs, *(scenario.axes[axis] for axis in (*scenario.radio.site_axes, "subchannel")))
        self.decoder = DECODERS[action](self.simulator, batch, layers)
        fields = self.simulator.fields()
        self.observer = (
            FeatureObserver(fields, scenario) if observation == "features" else OBSERVERS[observation](fields)
        )
        self.reward = REWARDS[reward](self.simulator)

    @property
    def modes(self) -> dict[str, str]:
        """The names of its action, observation and reward modes."""
        parts = {"action": self.decoder, "observation": self.observer, "reward": self.reward}
        return {name: mode for name in MODES for mode, cls in MODES[name].items() if type(parts[name]) is cls}

    @property
    def finished(self) -> bool:
        return self.simulator.slot == self.simulator.slots

    def reset(self, seeds: Sequence[int | None], rng: np.random.Generator | None = None) -> Any:
        """Start new episodes. An env with no seed takes one that follows from its last, or else one from `rng`."""
        if None in seeds:
            following = self.simulator.draws.next_seeds()
            if not self.started:
                following = np.random.default_rng(rng).integers(TRAINING_SEEDS, size=self.envs).tolist()
            seeds = [new if seed is None else seed for seed, new in zip(seeds, following, strict=True)]
        self.simulator = Simulator(self.scenario, [seed for seed in seeds if seed is not None], self.simulator)
        self.started = True
        return self.observer(self.simulator.observe())

    def blank_info(self) -> dict[str, Array]:
        """A step's info with every entry zero. A reset returns it, since recorders want the same keys throughout."""
        info = self.simulator.blank_info() | {name: np.zeros(self.envs, bool) for name in self.decoder.flags}
        if self.credit:
            info["credit"] = np.zeros(self.credit_shape)
        if self.site_credit:
            info["site_credit"] = np.zeros((self.envs, self.scenario.sites))
        return info

    def masks(self) -> Array:
        """`[env, sum(nvec)]` flags of the choices worth making in the coming slot."""
        masks = self.decoder.masks(self.simulator.observe())
        if not self.started:
            raise ResetNeeded("call reset() before action_masks()")
        return masks

    def step(self, action: Any) -> tuple[Any, Floats, dict[str, Array]]:
        """The next observation, the reward and the info."""
        return self.play(*self.decode(action))

    def decode(self, action: Any) -> tuple[Allocation, dict[str, Array]]:
        """The first half of a step, which checks the action and changes nothing."""
        simulator = self.simulator
        if not self.started or simulator.slot == simulator.slots:
            raise ResetNeeded("the episode is over: call reset()" if self.started else "call reset() before step()")
        return self.decoder(action, simulator)

    def preview(self, action: Any) -> Floats:
        """The `[env, user]` bit/s that an action would carry if the reports were true. Nothing is changed."""
        return self.simulator.promised_rate(self.simulator.observe(), self.decode(action)[0])

    def play(self, allocation: Allocation, flags: dict[str, Array]) -> tuple[Any, Floats, dict[str, Array]]:
        if self.credit:
            credit = grant_credit(self.simulator, allocation, self.decoder.spare_power)
            flags = flags | {"credit": credit.reshape(self.credit_shape)}
        if self.site_credit:
            flags = flags | {"site_credit": site_credit(self.simulator, allocation)}
        outcome = self.simulator.step(allocation)
        outcome.info.update(flags)
        return self.observer(self.simulator.observe()), self.reward(outcome, self.simulator), outcome.info
