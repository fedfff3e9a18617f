"""What stands between a network and the environment. The same view serves in training and in evaluation."""

import abc
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from ofdma_agents.settings import Settings
from ofdma_baselines.policy import Observation
from ofdma_baselines.weight_action import WeightedSolver
from ofdma_env.arrays import Array, Floats, Ints
from ofdma_env.observations import FlatObserver
from ofdma_env.parts.alpha_fair import AlphaFair
from ofdma_env.scenario import Scenario
from ofdma_env.simulator import Simulator

# Features are clipped to this, so that no scenario can drive a network far outside what it has seen.
FEATURE_LIMIT = 8.0


class View(abc.ABC):
    """Turns `raw` observations into a network's input, and its output into an action of the mode `action`.

    Arrays are batch-first. `sizes` are those that the network's weights depend on.
    """

    action: ClassVar[str] = "assignment"
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    sizes: dict[str, int]

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.users, self.subchannels = scenario, scenario.users, scenario.subchannels
        self.link = scenario.link.build(scenario)
        self.objective = scenario.objective.build(scenario)
        # Prices at a kink follow a user's lag behind a target, which a prior would hide.
        smooth = isinstance(scenario.objective, AlphaFair) and not any(scenario.objective.min_rates)
        self.prior_slots = settings.prior_slots * smooth
        self.action_space = spaces.MultiDiscrete(np.full(self.subchannels, self.users))
        self.prepare()

    @classmethod
    def misfit(cls, scenario: Scenario) -> str | None:
        """What the view needs and this scenario lacks; None if it fits."""
        return None

    @abc.abstractmethod
    def prepare(self) -> None:
        """Set the spaces and `sizes`."""

    def reset(self, cells: int) -> None:
        """Forget the last episode."""
        self.cells = cells

    def observe(self, raw: Observation) -> Any:
        """Call this once for each slot, before `act`."""
        self.raw, self.time = raw, int(raw["time"][0, 0])
        self.weights = raw["weights"]
        if self.prior_slots:  # as if each user had had the fair rate for so many slots before the episode
            total = raw["mean_rate"] * self.time + self.prior_slots * self.objective.fair_rate
            self.weights = self.objective.track(total / (self.time + self.prior_slots), self.time)[1]
        return self.features(raw)

    @abc.abstractmethod
    def features(self, raw: Observation) -> Any: ...

    def act(self, output: Array) -> Any:
        return output

    def log_weights(self) -> Floats:
        """`[cell, user]`, with a mean of 0 in each cell."""
        logs = np.log(np.maximum(self.weights, 1e-30))
        return logs - logs.mean(axis=1, keepdims=True)

    def rate_at(self, power: Floats | float) -> tuple[Floats, Ints]:
        """Bit per channel use and MCS, `[cell, user, subchannel]`, that the reports promise at these watts."""
        shape = self.raw["gain"].shape
        rows = np.repeat(np.arange(self.cells * self.users)[:, None], self.subchannels, axis=1)
        rule = self.link.rule(self.raw["gain"], self.raw.get("error_variance"))
        rate, mcs = self.link.plan(rule, rows, np.full(shape, power).reshape(rows.shape))
        return rate.reshape(shape), mcs.reshape(shape)

    def grants(self, user: Ints, power: Floats, mcs: Ints) -> dict[str, Array]:
        """The `allocation` action from arrays `[cell, subchannel]`."""
        action = {"user": user, "share": np.ones(power.shape), "power": power}
        action |= {"mcs": mcs} if self.scenario.link.has_mcs else {}
        return {name: value[:, None] for name, value in action.items()}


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


def one_cell(batch: Observation, cell: int) -> Observation:
    return {name: value[cell] for name, value in batch.items()}


def batch_of(actions: list[Any]) -> Any:
    """The actions of single cells as one action of a batch."""
    if isinstance(actions[0], dict):
        return {name: np.array([action[name] for action in actions]) for name in actions[0]}
    return np.array(actions)


class FlatView(View):
    """The environment's default observation and action, unchanged."""

    def prepare(self) -> None:
        self.observer = FlatObserver(Simulator(self.scenario, [0]).fields())
        self.observation_space = self.observer.space
        self.sizes = {"inputs": self.observer.size, "users": self.users, "subchannels": self.subchannels}

    def features(self, raw: Observation) -> Floats:
        return self.observer(raw)


class WeightView(FlatView):
    """`WeightAction` for a batch."""

    action = "allocation"

    def prepare(self) -> None:
        super().prepare()
        self.action_space = spaces.Box(-1, 1, (self.users,), np.float32)

    def reset(self, cells: int) -> None:
        super().reset(cells)
        self.solvers = [WeightedSolver(self.scenario) for _ in range(cells)]

    def act(self, output: Array) -> Any:
        return batch_of([solver.act(one_cell(self.raw, i), output[i]) for i, solver in enumerate(self.solvers)])


class PairView(View):
    """Each (user, subchannel) pair's channel and each user's weight, in units that do not depend on the sizes."""

    def prepare(self) -> None:
        self.sizes = {"pair_features": 4, "user_features": 4}
        self.observation_space = feature_space(pair=(self.users, self.subchannels, 4), user=(self.users, 4))
        powers = self.scenario.budget.powers(self.users)
        self.even_power = (powers / max(self.subchannels / len(powers), 1))[:, None]

    def features(self, raw: Observation) -> dict[str, Floats]:
        gain, rate = raw["gain"], self.rate_at(self.even_power)[0].astype(np.float32)
        doubt = raw["error_variance"] / (gain + raw["error_variance"] + 1e-300) if "error_variance" in raw else 0.0
        pair = [np.log(rate + 0.1), rate / 3 - 1, np.log(gain * self.even_power + 1e-3) / 3, doubt]
        user = [self.log_weights(), 0.0, 0.0, 0.0]
        if "queue" in raw:
            slot_bits = self.objective.fair_rate * self.scenario.slot_duration
            urgency = (raw["queue"] > 0) / np.maximum(raw["slots_left"][..., 0], 1)
            user[1:] = raw["queue"] == 0, np.log1p(raw["queue"] / slot_bits), urgency
        return {"pair": stack(pair), "user": stack(user)}
