"""Queues of packets and a plan for them as features, and bids as an assignment with adapted power."""

from typing import Any

import numpy as np

from ofdma_agents.encoders.base import FEATURE_LIMIT, BidEncoder, ln, put
from ofdma_agents.encoders.packet_plan import HORIZON, Cell, Outlook, Waiting, blank_outlook, cell_of, look_out, plan
from ofdma_baselines.policy import Observation
from ofdma_baselines.solvers.packets.power import power_for_packets
from ofdma_baselines.solvers.packets.search import assign_packets
from ofdma_env.api.basics import Array, Floats, Ints
from ofdma_env.api.kernels import f32, inline, kernel
from ofdma_env.api.scenarios import Scenario

# Where each group of a user's features starts.
QUEUE, FORECAST, SOURCE, DENSITY, USER, LOAD, USER_FEATURES = 0, 13, 17, 19, 20, 26, 28


@inline
def _queue_features(left: Floats, head: float, size: float, band: Floats, to_end: int, out: Floats) -> float:
    """Return the share of the band that the queue needs until its deadlines."""
    first, second = min(left[0], to_end), min(left[1], to_end) if left.size > 1 else 0.0
    count, pressure, usual = 0, 0.0, band.mean()
    while count < left.size and left[count] > 0:
        pressure = max(pressure, (head + count * size) / min(left[count], to_end))
        count += 1
    supply = band[: int(first)].sum() + usual * max(first - HORIZON, 0)
    needs = head / size, ln(head / band[0] + 0.05) + 1, ln(head / supply + 0.02) + 2, ln(pressure / usual + 0.02) + 2
    urgency, more = (ln(first) - 1, 1.0 * (first == 1), 1.0 * (first == 2)), 1.0 * (second > 0)
    behind = ln(count), more, more * (second - first) / 5, more / max(second, 1), 1.0 * (count == left.size)
    put(out[QUEUE:], (1.0, *needs, *urgency, *behind))
    for i, lead in enumerate((1, 3, 6, 10)):
        out[FORECAST + i] = 4 * ln(band[lead] / band[0])
    return min(pressure / usual, 1.0)


@kernel
def _features(cell: Cell, outlook: Outlook, arrivals: Floats, time: int, weights: Floats, waiting: Waiting) -> Floats:
    envs, users = weights.shape
    out, to_end = np.zeros((envs, users, USER_FEATURES), f32), cell.slots - time
    for env in range(envs):
        load, coming, typical = 0.0, 0.0, 0.0
        for user in range(users):
            typical += ln(weights[env, user]) / users
        for user in range(users):
            own, queue, size = out[env, user], waiting.slots_left[env, user], waiting.packet_bits[env, user]
            band, usual, fresh = outlook.band[env, user], outlook.sums[env, user, 1] / (time + 1), 0.0
            head, weight = waiting.head_bits[env, user], weights[env, user]
            for place in range(queue.size):
                fresh += (queue[place] == cell.deadline[user]) * size / cell.slot_bits
            for i, step in enumerate((0.3, 0.1)):  # recent arrivals show whether the source is on
                arrivals[env, user, i] += step * (fresh - arrivals[env, user, i])
                own[SOURCE + i] = ln(1 + arrivals[env, user, i])
            coming += arrivals[env, user, 1] * cell.slot_bits / usual
            if queue[0] > 0:
                load += _queue_features(queue, head, size, band, to_end, own)
                own[DENSITY] = ln(weight * band.mean() / (8 * cell.slot_bits) / max(head / size, 0.1))
            channel = 2 * ln(usual / cell.slot_bits / 8), 4 * ln(band[0] / usual)
            clock = 2 * time / cell.slots - 1, max(1 - to_end / 20, 0.0)
            put(own[USER:], (3 * (ln(weight) - typical), ln(size / cell.slot_bits) - 1, *channel, *clock))
        for user in range(users):
            put(out[env, user, LOAD:], (2 * load - 2, 2 * coming - 2))
            for i in range(USER_FEATURES):
                out[env, user, i] = min(max(out[env, user, i], f32(-FEATURE_LIMIT)), f32(FEATURE_LIMIT))
    return out


@kernel
def _powers(cell: Cell, gain: Floats, holder: Ints, packets: Floats) -> Floats:
    power = np.empty(holder.shape)
    for env in range(len(holder)):
        power[env] = power_for_packets(gain[env] * cell.gap, holder[env], packets[env], cell.bits_per_nat, cell.budget)
    return power


class PacketBidEncoder(BidEncoder):
    """A short plan prices each packet's bits, a local search assigns the subchannels, and power is water-filled.

    The bids are the logarithms of the plan's factors.
    """

    helps = ("planner of look-ahead",)
    steps = np.array([0.5, 0.5, 0.08, 0.6, 2.0])

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.traffic.deadlines(scenario.users) is not None and scenario.budget.total_per_slot
        fits &= scenario.link.plain_shannon() and scenario.link.overhead == 0 and scenario.csi.perfect
        return None if fits else "packets on a plain Shannon link, with perfect CSI and a total budget in each slot"

    def prepare(self) -> None:
        self.set_spaces(USER_FEATURES)
        self.cell = cell_of(self.scenario, self.link.scale, self.objective.fair_rate)

    def features(self, raw: Observation) -> dict[str, Floats]:
        if self.time == 0:
            self.outlook, self.arrivals = blank_outlook(*raw["gain"].shape), np.zeros((self.envs, self.users, 2))
        self.waiting = Waiting(raw["slots_left"], raw["head_bits"], raw["packet_bits"])
        look_out(self.cell, self.outlook, self.time, raw["gain"], raw["slots_left"])
        user = _features(self.cell, self.outlook, self.arrivals, self.time, self.weights, self.waiting)
        return {"user": user, "active": user[..., QUEUE]}

    def act(self, output: Array) -> Any:
        factors = np.exp(self.logarithms(output))
        packets = plan(self.cell, self.outlook, self.time, self.weights, self.waiting, factors)
        bits = self.outlook.bits[:, 0].astype(float)
        holder = assign_packets(bits, (-bits).argsort(), packets[1])
        power = _powers(self.cell, self.raw["gain"], holder, packets[0])
        return self.grants(np.maximum(holder, 0), power, holder)
