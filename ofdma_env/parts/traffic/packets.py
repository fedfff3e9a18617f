"""Bursty packets with deadlines, in finite first-in first-out buffers."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.draws import Draws
from ofdma_env.numerics.jit import inline, kernel
from ofdma_env.parts import fields
from ofdma_env.parts.base import NonNegative, PerUser, per_user
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.base import MOST_BUFFER, Traffic, overflow_notes
from ofdma_env.parts.traffic.flow_queues import FRAMES, MOST_ITEMS, Arrivals, FlowQueues
from ofdma_env.parts.traffic.queues import Queues

# The largest mean number of packets in one slot of a burst. exp(-mean) must stay far from underflow.
MOST_ARRIVALS = 500
# Arrivals are drawn for about this many (slot, env, user) at a time.
BLOCK = 2**13
# A packet that lacks only this part of its bits lacks them through rounding. The bound's margin is larger.
SLACK = 1e-10


class Packets(Traffic):
    """Packets of `packet_bits`, which count only if they are delivered whole within `deadline` slots.

    Each source is on for the share `activity` of the time, in bursts of `burst_slots` on average (a two-state Markov
    chain). While it is on, arrivals are Poisson, at a rate that makes the long-run mean `offered_rate` bit/s.
    A packet that finds `buffer` packets waiting is dropped. With HARQ, packets are queued and shown as frames.
    """

    kind: Literal["packets"] = "packets"
    offered_rate: PerUser[NonNegative] = Field(description="each user's mean bit/s", examples=[500000])
    packet_bits: PerUser[Annotated[float, Field(ge=1, le=1e12)]] = (12000.0,)
    deadline: PerUser[Annotated[int, Field(ge=1, le=limits.SLOTS)]] = (10,)
    activity: PerUser[Annotated[float, Field(ge=1e-6, le=1)]] = (1.0,)
    burst_slots: PerUser[Annotated[float, Field(ge=1, le=1e9)]] = (10.0,)
    buffer: Annotated[int, Field(ge=1, le=MOST_BUFFER)] = 6

    def check(self, scenario: Sizes) -> None:
        burst_rate, _, _, wake = self.sources(scenario)
        if burst_rate.max() > MOST_ARRIVALS:
            raise InputError(
                f"offered_rate means {burst_rate.max():.3g} packets per slot in a burst, and at most {MOST_ARRIVALS} "
                "are allowed: raise packet_bits"
            )
        if wake.max() > 1 + 1e-9:
            raise InputError(
                "pauses would be shorter than a slot: burst_slots must be at least activity / (1 - activity), "
                f"got burst_slots={list(self.burst_slots)} and activity={list(self.activity)}"
            )

    def notes(self, scenario: Sizes) -> list[str]:
        """Even an empty buffer drops those of one slot's arrivals that do not fit."""
        from scipy.special import pdtrc

        mean = self.sources(scenario)[0]
        # For Poisson arrivals N and a buffer b, E max(N - b, 0) = mean P(N >= b) - b P(N > b).
        loss = pdtrc(self.buffer - 1, mean) - self.buffer * pdtrc(self.buffer, mean) / np.maximum(mean, 1e-100)
        waiting = (mean * self.deadlines(scenario.users)).max()
        return overflow_notes(loss, self.buffer, waiting + 5 * math.sqrt(waiting) + 1)

    def sources(self, scenario: Sizes) -> Floats:
        """`[4, user]`: packets per slot in a burst, and the chance to be on at first, after on, and after off."""
        offered, size, activity, burst = (
            per_user(values, scenario.users)
            for values in (self.offered_rate, self.packet_bits, self.activity, self.burst_slots)
        )
        pauses = activity < 1
        wake = activity / (burst * np.where(pauses, 1 - activity, 1))
        return np.array([offered * scenario.slot_duration / (size * activity), activity, 1 - pauses / burst, wake])

    def packet_counts(self, scenario: Sizes, draws: Draws) -> Ints:
        """The packets that come at the start of each slot of the episode, `[slot, env, user]`."""
        return np.concatenate(list(Source(self, scenario, draws).blocks()))

    def offered_bits(self, scenario: Sizes, draws: Draws) -> Floats:
        return np.minimum(self.packet_counts(scenario, draws), self.buffer) * per_user(self.packet_bits, scenario.users)

    def deadlines(self, users: int) -> Floats:
        return per_user(self.deadline, users)

    def start(self, scenario: Sizes, draws: Draws) -> Queues:
        if scenario.link.transport_blocks:  # only those queues follow each bit through HARQ
            return FlowQueues(scenario, self._as_frames(scenario, draws), self.buffer)
        return PacketQueues(self, scenario, draws)

    def _as_frames(self, scenario: Sizes, draws: Draws) -> Arrivals:
        limits.check("envs x users x slots", draws.envs * scenario.users * scenario.slots, MOST_ITEMS)
        counts, deadlines = self.packet_counts(scenario, draws).transpose(1, 2, 0), self.deadlines(scenario.users)
        totals = counts.sum(axis=2, keepdims=True)
        limits.check("envs x users x packets in an episode", totals.size * int(totals.max()), MOST_ITEMS)
        time = np.full((*totals.shape[:2], totals.max() + 1), np.inf)
        time[np.arange(time.shape[2]) < totals] = np.repeat(np.indices(counts.shape)[2], counts.ravel())
        bits = np.ones(time.shape) * per_user(self.packet_bits, scenario.users)[:, None]
        counting = np.full(scenario.users, FRAMES)
        return Arrivals(time, bits, counting, deadlines, float(deadlines.max()), scenario.slots, scenario.slot_duration)

    def metrics(self, totals: Mapping[str, Floats]) -> dict[str, float]:
        if "lost_frames" in totals:
            lost, timely = float(totals["lost_frames"].sum()), float(totals["timely_frames"].sum())
            return {"packet_loss": lost / max(lost + timely, 1.0)}
        delivered, late, overflow = (
            float(totals[f"{fate}_packets"].sum()) for fate in ("delivered", "late", "overflow")
        )
        settled = max(delivered + late + overflow, 1.0)
        return {
            "packet_loss": (late + overflow) / settled,
            "overflow_loss": overflow / settled,
            "mean_delay": float(totals["packet_delay"].sum()) / max(delivered, 1.0),
        }


@kernel
def _arrive(uniform: Floats, sources: Floats, chance: Floats) -> Ints:
    """Counts from `uniform[slot, env, 2, user]`. `chance[env, user]` of being on is carried along in place."""
    slots, envs, _, users = uniform.shape
    counts = np.zeros((slots, envs, users), np.int64)
    for user in range(users):
        mean = sources[0, user]
        none = math.exp(-mean)
        for slot in range(slots):
            for env in range(envs):
                on = uniform[slot, env, 0, user] < chance[env, user]
                chance[env, user] = sources[2, user] if on else sources[3, user]
                count, term, rest = 0, none, uniform[slot, env, 1, user] - none
                while on and rest > 0 and (count < mean or term > 1e-17):  # Poisson, by inversion
                    count += 1
                    term *= mean / count
                    rest -= term
                counts[slot, env, user] = count
    return counts


class Source:
    """One episode's arrivals in each env, in order."""

    def __init__(self, traffic: Packets, scenario: Sizes, draws: Draws) -> None:
        self.draws, self.slots, self.slot = draws, scenario.slots, 0
        self.sources = traffic.sources(scenario)
        self.chance = np.tile(self.sources[1], (draws.envs, 1))

    def block(self) -> Ints:
        """The next few slots."""
        slots = np.arange(self.slot, min(self.slot + max(BLOCK // self.chance.size, 1), self.slots))
        self.slot += slots.size
        return _arrive(self.draws.uniform("arrivals", slots, (2, self.chance.shape[1])), self.sources, self.chance)

    def blocks(self) -> Iterator[Ints]:
        while self.slot < self.slots:
            yield self.block()


@inline
def _length(slots_left: Floats, env: int, user: int) -> int:
    length = 0
    while length < slots_left.shape[2] and slots_left[env, user, length] > 0:
        length += 1
    return length


@kernel
def _serve(bits: Floats, size: Floats, deadline: Floats, slots_left: Floats, head: Floats) -> Floats:
    """Send, age and expire in place. Return packets delivered, their delay in slots, and packets late."""
    envs, users = bits.shape
    out = np.zeros((3, envs, users))
    for env in range(envs):
        for user in range(users):
            length, gone, room = _length(slots_left, env, user), 0, bits[env, user]
            while gone < length and room >= head[env, user] - SLACK * size[user]:
                room = max(room - head[env, user], 0.0)
                out[0, env, user] += 1
                out[1, env, user] += deadline[user] - slots_left[env, user, gone] + 1
                head[env, user] = size[user]
                gone += 1
            head[env, user] -= room
            while gone < length and slots_left[env, user, gone] == 1:
                out[2, env, user] += 1
                head[env, user] = size[user]
                gone += 1
            for i in range(length):
                slots_left[env, user, i] = slots_left[env, user, i + gone] - 1 if i + gone < length else 0.0
            if gone == length:
                head[env, user] = 0.0
    return out


@kernel
def _admit(arrivals: Ints, size: Floats, deadline: Floats, slots_left: Floats, head: Floats) -> tuple[Floats, Floats]:
    """Join the queues in place. Return the bits now waiting, and the packets that found no room."""
    envs, users, buffer = slots_left.shape
    queue, overflow = np.zeros((envs, users)), np.zeros((envs, users))
    for env in range(envs):
        for user in range(users):
            before = _length(slots_left, env, user)
            length = min(before + arrivals[env, user], buffer)
            overflow[env, user] = before + arrivals[env, user] - length
            for i in range(before, length):
                slots_left[env, user, i] = deadline[user]
            if length > 0:
                if before == 0:
                    head[env, user] = size[user]
                queue[env, user] = head[env, user] + (length - 1) * size[user]
    return queue, overflow


class PacketQueues(Queues):
    """`slots_left[env, user, place]` counts the current slot, and is 0 where no packet waits."""

    info_names = ("delivered_packets", "late_packets", "overflow_packets", "packet_delay")

    def __init__(self, traffic: Packets, scenario: Sizes, draws: Draws) -> None:
        super().__init__()
        envs, users = draws.envs, scenario.users
        limits.check("envs x users x buffer", envs * users * traffic.buffer, limits.GAINS_PER_BATCH)
        self.duration = scenario.slot_duration
        self.size, self.deadline = per_user(traffic.packet_bits, users), per_user(traffic.deadline, users)
        self.sizes = np.tile(self.size, (envs, 1))
        self.slots_left, self.head = np.zeros((envs, users, traffic.buffer)), np.zeros((envs, users))
        bits = fields.compressed(scenario.fair_rate * self.duration)
        amounts = dict.fromkeys(["queue", "head_bits", "packet_bits"], bits)
        sizes = {"user": users, "packet": traffic.buffer}
        self.fields = fields.declare(sizes, **amounts, slots_left=fields.linear(self.deadline.max()))
        self.source = Source(traffic, scenario, draws)
        self.coming = self.source.block()
        self._admit()

    def serve(self, capacity: Floats) -> tuple[Floats, dict[str, Array]]:
        delivered, delay, late = _serve(capacity * self.duration, self.size, self.deadline, self.slots_left, self.head)
        info = {
            "delivered_packets": delivered,
            "late_packets": late,
            "overflow_packets": self.overflow,
            "packet_delay": delay * self.duration,
        }
        self._admit()
        return delivered * (self.size / self.duration), info

    def would_count(self, capacity: Floats) -> Floats:
        packets = np.floor((capacity * self.duration - self.head) / self.size + SLACK) + 1
        return packets.clip(0, np.count_nonzero(self.slots_left, axis=-1)) * (self.size / self.duration)

    def waiting(self) -> Array:
        return self.queue > 0

    def losses(self, info: Mapping[str, Array], ended: bool) -> tuple[Array, Floats]:
        left = np.count_nonzero(self.slots_left, axis=2) if ended else 0
        return self.size > 0, (info["late_packets"] + info["overflow_packets"] + left) * self.size

    def observe(self) -> dict[str, Array]:
        return {"queue": self.queue, "head_bits": self.head, "packet_bits": self.sizes, "slots_left": self.slots_left}

    def _admit(self) -> None:
        if not len(self.coming):
            over = self.source.slot == self.source.slots
            self.coming = np.zeros((1, *self.head.shape), np.int64) if over else self.source.block()
        self.queue, self.overflow = _admit(self.coming[0], self.size, self.deadline, self.slots_left, self.head)
        self.coming = self.coming[1:]
