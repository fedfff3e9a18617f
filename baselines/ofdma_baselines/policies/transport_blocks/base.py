"""What the rules on the NR link share. They work on a batch of envs, so that tuning is quick."""

import collections
from typing import ClassVar, cast

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policy import Baseline, Grants, Observation
from ofdma_baselines.solvers.transport_blocks.greedy import Demand, build_blocks
from ofdma_env.config.scenario import Scenario
from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.base import from_db
from ofdma_env.parts.link.harq import LEAST_MARGIN_DB, MOST_MARGIN_DB
from ofdma_env.parts.link.transport_block import TransportBlockModel


class BlockRule(Baseline):
    """Gives each group to the largest weighted bits at even power, and picks each block's MCS for its effective SINR.

    A retransmission gets groups that should bring the share `retry_share` of its block's bits. It completes the whole
    block, so its bits weigh `1 / retry_share` times as much.
    """

    transport_blocks: ClassVar[bool] = True
    retry_share = 1.0

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None if scenario.link.transport_blocks else "the transport-block link"

    def start(self, envs: int = 1) -> None:
        """Prepare for an episode in each of `envs`."""
        self.model = cast(TransportBlockModel, self.link)
        self.objective = self.scenario.objective.build(self.scenario)
        self.no_rank = np.zeros((envs, self.scenario.users))

    def weights(self, seen: Observation) -> Floats:
        """`[env, user]`: what a bit is worth."""
        return seen["weights"]

    def rank(self, seen: Observation) -> Floats:
        """`[env, user]`: a user of a higher rank is served first."""
        return self.no_rank

    def trusted_gain(self, seen: Observation) -> Floats:
        """`[env, user, subchannel]`. By default, the report less the margin of the environment's outer loop."""
        return seen["gain"] / from_db(seen["olla_db"])[..., None]

    def act(self, observation: Observation) -> Grants:
        batch = self.act_in_batch({name: value[None] for name, value in observation.items()})
        return {name: value[0] for name, value in batch.items()}

    def act_in_batch(self, seen: Observation) -> Grants:
        """`act` for a vector environment, after `start(envs)`."""
        again, power = seen["retx_bits"] > 0, self.scenario.nominal_power
        demand = Demand(
            np.maximum(self.weights(seen), 1e-100) * np.where(again, 1 / self.retry_share, seen["ready"]),
            self.rank(seen),
            np.where(again, self.retry_share * seen["retx_bits"], seen.get("queue", np.inf)),
            np.where(again, seen["retx_mcs"], -1).astype(np.int64),
        )
        user, mcs = build_blocks(self.model.coding, self.trusted_gain(seen) * power, demand)
        user, mcs = user[:, None], mcs[:, None]
        return {"user": user.clip(0), "share": np.ones(user.shape), "power": power * (user >= 0), "mcs": mcs}


class TemperedBlocks(BlockRule):
    """Its weights are the objective's, as if each user were sure of `optimism` fair rates for the time that is left."""

    def __init__(self, optimism: float) -> None:
        self.optimism = parameter("optimism", optimism, 0, 100)

    def weights(self, seen: Observation) -> Floats:
        if self.optimism == 0 or not self.scenario.objective.smooth():  # a forecast would hide a lag
            return seen["weights"]
        time = int(seen["time"][0, 0])
        done = time / self.scenario.slots
        hoped = done * seen["mean_rate"] + (1 - done) * self.optimism * self.objective.fair_rate
        return self.objective.track(hoped, time)[1]


class OwnOuterLoop(TemperedBlocks):
    """Keeps its own margin for each user, which first transmissions steer as in the environment's outer loop."""

    def __init__(self, backoff_db: float, step_db: float, target_bler: float, optimism: float, retry_share: float):
        super().__init__(optimism)
        self.backoff_db = parameter("backoff_db", backoff_db, -30, 30)
        self.step_db = parameter("step_db", step_db, 0, 10)
        self.target_bler = parameter("target_bler", target_bler, 0, 1)
        self.retry_share = parameter("retry_share", retry_share, 0.01, 10)

    def start(self, envs: int = 1) -> None:
        super().start(envs)
        self.margin_db = np.full(self.no_rank.shape, self.backoff_db)
        # Whether each block that waits for its ACK was new and full.
        self.steering = collections.deque(np.zeros((self.model.link.ack_delay, *self.no_rank.shape), bool))
        self.everyone = np.arange(self.scenario.users)[:, None]

    def reported_gain(self, seen: Observation) -> Floats:
        return seen["gain"]

    def trusted_gain(self, seen: Observation) -> Floats:
        return self.reported_gain(seen) / from_db(self.margin_db)[..., None]

    def act_in_batch(self, seen: Observation) -> Grants:
        excess = self.steering.popleft() * ((seen["harq_ack"] < 0) - self.target_bler)
        least = min(self.backoff_db, LEAST_MARGIN_DB)
        self.margin_db = (self.margin_db + self.step_db * excess).clip(least, MOST_MARGIN_DB)
        grants, coding = super().act_in_batch(seen), self.model.coding
        mine = (grants["user"] == self.everyone) & (grants["power"] > 0)  # [env, user, subchannel]
        size = coding.sizes[mine.sum(axis=2) * coding.group_blocks, (mine * grants["mcs"]).max(axis=2)]
        self.steering.append((size > 0) & (size <= seen.get("queue", np.inf)) & (seen["retx_bits"] == 0))
        return grants
