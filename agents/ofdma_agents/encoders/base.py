"""What stands between a network and the environment. The same encoder serves in training and in evaluation."""

import abc
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from ofdma_agents.settings import Settings
from ofdma_baselines.policy import Observation
from ofdma_env.api.basics import Array, Floats, Ints
from ofdma_env.api.kernels import f32, inline, log
from ofdma_env.api.scenarios import Scenario
from ofdma_env.api.simulation import Simulator

# Features are clipped to this, so that no scenario can drive a network far outside what it has seen.
FEATURE_LIMIT = 8.0
# An unbounded output is clipped to this.
REACH = 6.0


class Encoder(abc.ABC):
    """Turns `raw` observations into a network's input, and its output into an action of the mode `action`.

    Arrays are batch-first. `sizes` are those that the network's weights depend on. `helps` are what this encoder gives
    an agent beyond those of its kind.
    """

    action: ClassVar[str] = "assignment"
    scope: ClassVar[str] = "central"
    helps: tuple[str, ...] = ()
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    sizes: dict[str, int]

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.users, self.subchannels = scenario, scenario.users, scenario.subchannels
        self.link = scenario.link.build(scenario)
        self.objective = scenario.objective.build(scenario)
        # Prices at a kink follow a user's lag behind a target, which a prior would hide.
        self.prior_slots = settings.prior_slots * scenario.objective.smooth()
        self.action_space = spaces.MultiDiscrete(np.full(self.subchannels, self.users))
        self.prepare()

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        """What the encoder needs and this scenario lacks; None if it fits."""
        return None

    @abc.abstractmethod
    def prepare(self) -> None:
        """Set the spaces and `sizes`."""

    def reset(self, envs: int) -> None:
        """Forget the last episode."""
        self.envs = envs

    def observe(self, raw: Observation) -> Any:
        """Call this once for each slot, before `act`."""
        self.raw, self.time = raw, int(raw["time"][0, 0])
        self.weights = self.priced(raw) if self.prior_slots else raw["weights"]
        return self.features(raw)

    def priced(self, raw: Observation) -> Floats:
        """The weights, as if each user had had the fair rate for `prior_slots` before the episode."""
        total = raw["mean_rate"] * self.time + self.prior_slots * self.objective.fair_rate
        return self.objective.track(total / (self.time + self.prior_slots), self.time)[1]

    def reward_weights(self, simulator: Simulator) -> Floats:
        """`[env, user]`: what a bit is worth in the training's reward."""
        return self.weights

    @abc.abstractmethod
    def features(self, raw: Observation) -> Any: ...

    def act(self, output: Array) -> Any:
        return output

    def log_weights(self, weights: Floats | None = None) -> Floats:
        """`[env, user]`, with a mean of 0 in each env."""
        logs = np.log(np.maximum(self.weights if weights is None else weights, 1e-30))
        return logs - logs.mean(axis=1, keepdims=True)

    def rate_at(self, power: Floats | float) -> tuple[Floats, Ints]:
        """Bit per channel use and MCS, `[env, user, subchannel]`, that the reports promise at these watts."""
        shape = self.raw["gain"].shape
        rows = np.repeat(np.arange(self.envs * self.users)[:, None], self.subchannels, axis=1)
        curve = self.link.curve(self.raw["gain"], self.raw.get("error_variance"))
        rate, mcs = self.link.plan(curve, rows, np.full(shape, power).reshape(rows.shape))
        return rate.reshape(shape), mcs.reshape(shape)

    def grants(self, user: Ints, power: Floats, mcs: Ints) -> dict[str, Array]:
        """The `allocation` action from arrays `[env, subchannel]`."""
        action = {"user": user, "share": np.ones(power.shape), "power": power}
        action |= {"mcs": mcs} if self.scenario.link.has_mcs else {}
        return {name: value[:, None] for name, value in action.items()}


class BidEncoder(Encoder):
    """A model-based rule, whose inputs a `BidNetwork` scales for each user. Only an `active` user's bids matter.

    Its weights are those at the rates with which the users can expect to end the episode.
    """

    action = "allocation"

    # A bid of 1 raises the logarithm of what it scales by this much.
    steps: Floats

    def set_spaces(self, user_features: int) -> None:
        self.sizes = {"user_features": user_features, "bids": len(self.steps)}
        self.observation_space = feature_space(user=(self.users, user_features), active=(self.users,))
        self.action_space = spaces.Box(-REACH, REACH, (self.users * len(self.steps),), np.float32)

    def logarithms(self, output: Array) -> Floats:
        """`[env, user, bid]`."""
        return self.steps * np.maximum(np.minimum(output.reshape(self.envs, self.users, -1), REACH), -REACH)

    def priced(self, raw: Observation) -> Floats:
        done = self.time / self.scenario.slots
        doubt = (1 - done) * self.prior_slots / (self.time + self.prior_slots)
        return self.objective.track(raw["mean_rate"] * (1 - doubt) + doubt * self.objective.fair_rate, self.time)[1]


def feature_space(**shapes: tuple[int, ...]) -> spaces.Dict:
    return spaces.Dict({name: spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, shape) for name, shape in shapes.items()})


def stack(features: list[Any], axis: int = -1) -> Floats:
    """Features side by side in float32. The first sets the shape, and the others are broadcast to it."""
    shape = list(features[0].shape)
    shape.insert(axis % (len(shape) + 1), len(features))
    out = np.empty(shape, np.float32)
    for target, feature in zip(np.moveaxis(out, axis, 0), features, strict=True):
        target[...] = feature
    return out.clip(-FEATURE_LIMIT, FEATURE_LIMIT, out=out)


@inline
def ln(value: float) -> float:
    """A quick logarithm for kernels that make features."""
    return 1.0 * log(f32(value))


@inline
def put(out: Floats, features: tuple[float, ...]) -> None:
    for i in range(len(features)):
        out[i] = features[i]
