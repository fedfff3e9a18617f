"""What the rules on the NR link share. They work on a batch of envs, so that tuning is quick."""

import collections
from typing import ClassVar, cast

import numpy as np

from ofdma_baselines.policies.general.outer_loop import OuterLoop
from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policy import Baseline, Grants, Observation
from ofdma_baselines.solvers.transport_blocks.greedy import Demand, build_blocks
from ofdma_env.api.basics import Array, Floats, Ints, one_env
from ofdma_env.api.kernels import LEAST_MARGIN_DB
from ofdma_env.api.scenarios import Scenario, TransportBlockModel, from_db


class BlockRule(Baseline):
    """Gives each group to the largest weighted bits at even power, and picks each block's MCS for its effective SINR.

    A retransmission gets groups that should bring the share `retry_share` of its block's bits. It completes the whole
    block, so its bits weigh `1 / retry_share` times as much. In a network each site does this for its own users.
    """

    transport_blocks: ClassVar[bool] = True
    any_radio: ClassVar[bool] = True
    retry_share = 1.0

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.link.transport_blocks and not scenario.budget.per_user
        return None if fits else "the transport-block link and a shared budget"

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
        return one_env(self.act_in_batch({name: value[None] for name, value in observation.items()}))

    def act_in_batch(self, seen: Observation) -> Grants:
        """`act` for a vector environment, after `start(envs)`."""
        return self.blocks(seen)

    def blocks(self, seen: Observation) -> Grants:
        seen, power = self.as_one_cell(seen), self.scenario.nominal_power
        demand, snr = self.demand(seen), self.trusted_gain(seen) * power

        def among(allowed: Array) -> tuple[Ints, Ints]:
            return build_blocks(self.model.coding, snr, demand._replace(weights=demand.weights * allowed))

        user, mcs = self.at_each_site(among)
        return self.batch_grants(user, power, mcs)

    def demand(self, seen: Observation) -> Demand:
        again = seen["retx_bits"] > 0
        return Demand(
            np.maximum(self.weights(seen), 1e-100) * np.where(again, 1 / self.retry_share, seen["ready"]),
            self.rank(seen),
            np.where(again, self.retry_share * seen["retx_bits"], seen.get("queue", np.inf)),
            np.where(again, seen["retx_mcs"], -1).astype(np.int64),
        )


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
        self.loop = OuterLoop(backoff_db, step_db, target_bler)
        self.retry_share = parameter("retry_share", retry_share, 0.01, 10)

    def start(self, envs: int = 1) -> None:
        super().start(envs)
        self.loop.start(self.no_rank.shape, min(self.loop.backoff_db, LEAST_MARGIN_DB))
        # Whether each block that waits for its ACK was new and full.
        self.steering = collections.deque(np.zeros((self.model.link.ack_delay, *self.no_rank.shape), bool))
        self.everyone = np.arange(self.scenario.users)[:, None]

    def reported_gain(self, seen: Observation) -> Floats:
        return seen["gain"]

    def trusted_gain(self, seen: Observation) -> Floats:
        return self.loop.trusted(self.reported_gain(seen))

    def act_in_batch(self, seen: Observation) -> Grants:
        steering = self.steering.popleft()
        self.loop.hear(steering & (seen["harq_ack"] < 0), steering)
        grants, coding = self.blocks(seen), self.model.coding
        user, power, mcs = (grants[name][:, self.radio.serving] for name in ("user", "power", "mcs"))
        mine = (user == self.everyone) & (power > 0)  # [env, user, subchannel]
        size = coding.sizes[mine.sum(axis=2) * coding.group_blocks, (mine * mcs).max(axis=2)]
        self.steering.append((size > 0) & (size <= seen.get("queue", np.inf)) & (seen["retx_bits"] == 0))
        return grants
