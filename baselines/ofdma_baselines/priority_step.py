"""From a few numbers for each user to an allocation, by a fixed and quick step that knows only the present slot."""

from typing import Any, cast

import numpy as np
from gymnasium import spaces

from ofdma_baselines.policy import Baseline, Grants, Observation
from ofdma_baselines.solver_action import Solver
from ofdma_baselines.solvers.downlink.even_power import assign_evenly
from ofdma_baselines.solvers.packets.search import BONUS, NEED, PER_BIT, assign_packets
from ofdma_baselines.solvers.transport_blocks.greedy import Demand, build_blocks
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import everyone
from ofdma_env.api.scenarios import Scenario, TransportBlockModel, from_db
from ofdma_env.api.simulation import reals, waiting_packets

# A number is cut at this, and all but `mcs` are natural logarithms of a factor.
REACH = 4.0
# At 0, a completion is worth this share of its packet's bits. An `mcs` of 1 is so many dB.
COMPLETION_SHARE, MCS_DB = 0.3, 2.0


class PriorityStep(Baseline, Solver):
    """It works on a batch of raw observations, and keeps no state. `numbers` names what each user's numbers mean."""

    any_radio = transport_blocks = True

    def __init__(self, scenario: Scenario) -> None:
        self.reset(scenario, np.random.default_rng(0))
        link, self.one_budget = scenario.link, not scenario.budget.per_user
        self.numbers = ["bit"]
        if self.one_budget and link.transport_blocks:
            self.numbers += ["failed bit", "retry size"]
        elif self.one_budget and (lifetimes := scenario.traffic.lifetimes(scenario)) is not None:
            self.numbers += ["completion", "later bit", "later completion"]
            self.lasting = (lifetimes >= scenario.slots)[:, None] & (scenario.traffic.deadlines(scenario.users) is None)
        if link.transport_blocks or (link.has_mcs and not scenario.csi.perfect):
            self.numbers += ["mcs"]
        self.space = spaces.Box(-REACH, REACH, (scenario.users * len(self.numbers),), np.float32)

    def restart(self) -> None:
        """There is nothing to forget."""

    def solve(self, observation: Observation, action: Any) -> Grants:
        batch = self.allocate({name: value[None] for name, value in observation.items()}, action, ())
        return {name: value[0] for name, value in batch.items()}

    def allocate(self, known: Observation, action: Any, batch: tuple[int, ...]) -> Grants:
        """The `allocation` action, in a batch. `batch` is the shape of the action before its last axis."""
        scenario = self.scenario
        values = reals("the action", action, (*batch, *self.space.shape), signed=True).clip(-REACH, REACH)
        numbers = dict(
            zip(self.numbers, values.reshape(-1, scenario.users, len(self.numbers)).T.swapaxes(1, 2), strict=True)
        )
        known = self.as_one_cell(known)
        if "mcs" in numbers:  # the report is taken as it is, with no outer loop
            gain = known["gain"] * from_db(MCS_DB * numbers["mcs"])[..., None]
            known = known | {"gain": gain, "olla_db": np.zeros(gain.shape[:2])}
        worth = np.maximum(known["weights"], 1e-100) * self.waiting(known)
        factors = {name: np.exp(value) for name, value in numbers.items()}
        if "retry size" in numbers:
            user, mcs = self._blocks(known, worth, factors)
            return self.batch_grants(user, scenario.nominal_power, mcs)
        allowance = np.broadcast_to(self.allowance(known), (len(worth), len(self.powers)))
        if self.one_budget:
            user, power = self._packets(known, worth, factors, allowance)
        else:
            user, power = self._own_budgets(known, worth * factors["bit"], allowance)
        shape = (-1, scenario.subchannels)
        rows = scenario.users * np.arange(len(worth)).repeat(self.radio.sites)[:, None] + user.clip(0).reshape(shape)
        useful, mcs = self.link.adapt(known, rows, power.reshape(shape))
        return self.batch_grants(np.where(useful.reshape(user.shape) > 0, user, -1), power, mcs)

    def _blocks(self, known: Observation, worth: Floats, factors: dict[str, Floats]) -> tuple[Ints, Ints]:
        again, coding = known["retx_bits"] > 0, cast(TransportBlockModel, self.link).coding
        bid = worth * np.where(again, factors["failed bit"], factors["bit"])
        bits = np.where(again, factors["retry size"] * known["retx_bits"], known.get("queue", np.inf))
        snr, mcs = self.scenario.nominal_power * known["gain"].astype(float), np.where(again, known["retx_mcs"], -1)
        return self.at_each_site(
            lambda own: build_blocks(coding, snr, Demand(bid * own, 0 * bid, bits, mcs.astype(int)))
        )

    def _packets(
        self, known: Observation, worth: Floats, factors: dict[str, Floats], allowance: Floats
    ) -> tuple[Ints, Floats]:
        """The assignment that is worth most at even power. Idle subchannels leave their power to the others."""
        scenario, shape = self.scenario, known["gain"].shape
        even = allowance / (1 if self.radio.levels is not None else scenario.subchannels)
        rows = np.arange(shape[0] * shape[1]).repeat(shape[2]).reshape(-1, shape[2])
        curve = self.link.curve(known["gain"], known.get("error_variance"))
        rate = self.link.plan(curve, rows, even.repeat(shape[1] * shape[2]).reshape(rows.shape))[0]
        bits = rate.reshape(shape) * (self.link.scale * scenario.slot_duration)
        packets, order = self._worths(known, worth, factors, bits.sum(axis=2, keepdims=True) + 1), np.argsort(-bits)
        user = self.at_each_site(lambda own: assign_packets(bits, order, packets * own[:, None, None]))
        if self.radio.levels is not None:
            return user, scenario.nominal_power * (user >= 0)
        return user, (user >= 0) * allowance / (user >= 0).sum(axis=1, keepdims=True).clip(1)

    def _worths(self, known: Observation, worth: Floats, factors: dict[str, Floats], band: Floats) -> Floats:
        """What `assign_packets` takes. Data that counts bit by bit is one packet, of at most the `band`."""
        if "completion" not in factors:
            packets = np.zeros((*band.shape, 3))
            packets[..., NEED] = np.minimum(band, known["queue"][..., None] if "queue" in known else band)
            packets[..., PER_BIT] = (worth * factors["bit"])[..., None]
            return packets
        size, unsent, left = waiting_packets(known)
        first, last = np.arange(left.shape[2]) == 0, (left == 1) & ~self.lasting
        per_bit, completion = (
            worth[..., None] * np.where(first, factors[name][..., None], factors[f"later {name}"][..., None])
            for name in ("bit", "completion")
        )
        packets = np.empty((*left.shape, 3))
        packets[..., NEED] = np.where(self.lasting, np.minimum(unsent, band), unsent)
        # In its last slot, a packet is worth all or nothing.
        packets[..., PER_BIT] = per_bit * ~last
        packets[..., BONUS] = completion * COMPLETION_SHARE * size * ~self.lasting + per_bit * last * unsent
        return packets

    def _own_budgets(self, known: Observation, bids: Floats, allowance: Floats) -> tuple[Ints, Floats]:
        """Each user splits its own power, so a subchannel goes to the user to whom it adds the most."""
        users = everyone(self.scenario.users, self.scenario.subchannels, self.link.levels)
        found = []
        for env in range(len(bids)):
            curve = self.curve({name: value[env] for name, value in known.items()})
            found.append(assign_evenly(curve, users, bids[env], allowance[env].copy()))
        return np.array([each[0] for each in found]), np.array([each[1] for each in found])
