"""Queues of frames and files, each of its own size, which follow every bit through HARQ.

A place in a queue holds one frame or file, oldest first. It is kept until all its bits are acknowledged or its time is
up, so that the queue shows only what a base station knows.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ofdma_env import limits
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.jit import inline, kernel
from ofdma_env.parts import fields
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.queues import Queues

# A frame counts when it is whole and in time. The bits of a file, or of an endless buffer, count as they come.
FRAMES, FILES, ENDLESS = range(3)
# Of each place. A scheduler sees the first four.
SIZE, UNSENT, UNACKED, SLOTS_LEFT, UNDECODED, ARRIVAL = range(6)
COUNTS = ("timely_frames", "lost_frames", "files", "file_throughput", "dropped_bits")
TIMELY, LOST, FILES_SEEN, THROUGHPUT, DROPPED = range(len(COUNTS))
DELAY_BINS = 100
MOST_ITEMS = 2**25  # frames and files in a batch of episodes
# A time within this part of a slot of a slot's edge is on the edge.
EDGE = 1e-9


class Arrivals(NamedTuple):
    """All of an episode's frames and files. Times are in slots."""

    time: Floats  # [env, user, item], rising, and infinite after the last
    bits: Floats  # the same, in whole bits
    counting: Ints  # [user]: FRAMES, FILES or ENDLESS
    budget: Floats  # [user], for frames
    longest: float  # of the budgets, which the bins of delay span
    slots: int
    duration: float  # of a slot, in seconds


def first_slots(time: Floats) -> Floats:
    """The first slot that can carry what arrives at these times."""
    return np.ceil(time - EDGE)


@kernel
def _fill(process: Ints, room: Floats, places: Floats, held: Floats) -> Floats:
    payload = np.zeros(room.shape)
    for env, user in np.ndindex(room.shape):
        left = room[env, user]
        for place in range(places.shape[3] if left > 0 else 0):
            bits = min(left, places[UNSENT, env, user, place])
            held[env, user, process[env, user], place] = bits
            places[UNSENT, env, user, place] -= bits
            payload[env, user] += bits
            left -= bits
    return payload


@inline
def _end(flows: Arrivals, user: int, arrival: float) -> float:
    """The first slot that is too late."""
    return np.floor(arrival + flows.budget[user] + EDGE) if flows.counting[user] == FRAMES else flows.slots


@inline
def _close(flows: Arrivals, env: int, user: int, arrival: float, bits: float, now: int, counts: Floats) -> None:
    """Count a file of which `bits` have been delivered, or a frame that has failed."""
    if flows.counting[user] == FILES:
        counts[FILES_SEEN, env, user] += 1
        counts[THROUGHPUT, env, user] += bits / (max(now - arrival, 1.0) * flows.duration)
    elif flows.counting[user] == FRAMES:
        counts[LOST, env, user] += _end(flows, user, arrival) <= flows.slots


@kernel
def _deliver(
    flows: Arrivals, now: int, process: Ints, decoded: Array, places: Floats, held: Floats, counts: Floats
) -> tuple[Floats, Floats]:
    """Hand the decoded blocks to their users at the time `now`. Return the bit/s that count, and the frames' delays."""
    rate, delays = np.zeros(process.shape), np.zeros((len(process), DELAY_BINS))
    for env, user in np.ndindex(process.shape):
        for place in range(places.shape[3] if decoded[env, user] else 0):
            bits, size = held[env, user, process[env, user], place], places[SIZE, env, user, place]
            places[UNDECODED, env, user, place] -= bits
            whole = bits > 0 and places[UNDECODED, env, user, place] <= 0
            arrival = float(places[ARRIVAL, env, user, place])
            if flows.counting[user] != FRAMES:
                rate[env, user] += bits / flows.duration
                if whole:
                    _close(flows, env, user, arrival, size, now, counts)
            elif whole:
                rate[env, user] += size / flows.duration
                # A frame that is due after the episode could not have failed, so its success is left out too.
                if _end(flows, user, arrival) <= flows.slots:
                    counts[TIMELY, env, user] += 1
                    delays[env, min(int((now - arrival) / flows.longest * DELAY_BINS), DELAY_BINS - 1)] += 1
    return rate, delays


@kernel
def _age(flows: Arrivals, now: int, freed: Ints, lost: Array, places: Floats, held: Floats, counts: Floats) -> None:
    """Take the feedback, and close up the places of what is acknowledged or out of time."""
    for env, user in np.ndindex(freed.shape):
        kept, frames = 0, flows.counting[user] == FRAMES  # a file's time is up only when the episode is
        for place in range(places.shape[3]):
            size = places[SIZE, env, user, place]
            if size == 0:
                break
            if freed[env, user] >= 0:
                bits = held[env, user, freed[env, user], place]
                held[env, user, freed[env, user], place] = 0.0
                if lost[env, user]:
                    places[UNSENT, env, user, place] += bits
                else:
                    places[UNACKED, env, user, place] -= bits
            places[SLOTS_LEFT, env, user, place] -= 1
            expired, missing = places[SLOTS_LEFT, env, user, place] <= 0, places[UNDECODED, env, user, place]
            if expired and missing > 0:
                _close(flows, env, user, places[ARRIVAL, env, user, place], size - missing, now, counts)
                counts[DROPPED, env, user] += size * frames
            stays = places[UNACKED, env, user, place] > 0 and not (expired and frames)
            if stays and kept < place:
                for i in range(len(places)):
                    places[i, env, user, kept] = places[i, env, user, place]
                for i in range(held.shape[2]):
                    held[env, user, i, kept] = held[env, user, i, place]
            if not stays or kept < place:
                places[:, env, user, place] = 0.0
                held[env, user, :, place] = 0.0
            kept += stays


@kernel
def _admit(flows: Arrivals, now: int, taken: Ints, places: Floats, counts: Floats) -> Floats:
    """Queue what has arrived by the start of the slot `now`, in place. Return each user's unsent bits."""
    queue = np.zeros(taken.shape)
    for env, user in np.ndindex(taken.shape):
        while flows.time[env, user, taken[env, user]] - EDGE <= now:
            arrival = float(flows.time[env, user, taken[env, user]])
            bits = flows.bits[env, user, taken[env, user]]
            taken[env, user] += 1
            place = int(np.count_nonzero(places[SIZE, env, user]))
            if place == places.shape[3]:
                _close(flows, env, user, arrival, 0.0, now, counts)
                counts[DROPPED, env, user] += bits
            else:
                places[:, env, user, place] = bits
                places[SLOTS_LEFT, env, user, place] = _end(flows, user, arrival) - now
                places[ARRIVAL, env, user, place] = arrival
        for place in range(places.shape[3]):
            queue[env, user] += places[UNSENT, env, user, place]
    return queue


class FlowQueues(Queues):
    """It is its own `HarqBuffers`. On a link without HARQ, each slot is one block that is acknowledged at once."""

    info_names = COUNTS

    def __init__(self, scenario: Sizes, flows: Arrivals, buffer: int) -> None:
        super().__init__()
        envs, users, _ = flows.time.shape
        limits.check("envs x users x buffer", envs * users * buffer, limits.GAINS_PER_BATCH // 8)
        self.flows, self.slot, self.taken = flows, 0, np.zeros((envs, users), np.int64)
        self.places, self.held = np.zeros((ARRIVAL + 1, envs, users, buffer)), np.zeros((envs, users, 1, buffer))
        self.counts = np.zeros((len(COUNTS), envs, users))
        bits = fields.compressed(scenario.fair_rate * flows.duration)
        amounts = dict.fromkeys(["queue", "frame_bits", "unsent_bits", "unacked_bits"], bits)
        sizes = {"user": users, "packet": buffer}
        self.fields = fields.declare(sizes, **amounts, slots_left=fields.linear(flows.longest))
        self.queue = _admit(flows, 0, self.taken, self.places, self.counts)

    def blank_info(self) -> dict[str, Array]:
        return {"delay_counts": np.zeros((len(self.queue), DELAY_BINS))}

    def waiting(self) -> Array:
        return self.queue > 0

    def losses(self, info: Mapping[str, Array], ended: bool) -> tuple[Array, Floats]:
        left = (self.places[SIZE] * (self.places[UNDECODED] > 0)).sum(axis=2) if ended else 0
        return self.flows.counting == FRAMES, info["dropped_bits"] + left

    def observe(self) -> dict[str, Array]:
        names = ("frame_bits", "unsent_bits", "unacked_bits", "slots_left")
        return {"queue": self.queue, **dict(zip(names, self.places, strict=False))}

    def serve(self, capacity: Floats) -> tuple[Floats, dict[str, Array]]:
        process, yes = np.zeros(capacity.shape, np.int64), np.ones(capacity.shape, bool)
        self.fill(process, capacity * self.flows.duration)
        return self.settle(process, yes, process, ~yes)

    def would_count(self, capacity: Floats) -> Floats:
        return self._worth(self._taken(capacity * self.flows.duration))

    def harq_buffers(self, shape: tuple[int, int, int], duration: float) -> "FlowQueues":
        limits.check("envs x users x HARQ processes x buffer", self.held.size * shape[2], limits.GAINS_PER_BATCH)
        self.held = np.zeros((*shape, self.places.shape[3]))
        return self

    def backlog(self) -> Floats:
        return self.queue

    def held_bits(self) -> Floats:
        return self.held @ np.ones(self.held.shape[3])

    def fill(self, process: Ints, room: Floats) -> Floats:
        return _fill(process, room, self.places, self.held)

    def settle(self, process: Ints, decoded: Array, freed: Ints, lost: Array) -> tuple[Floats, dict[str, Array]]:
        self.slot += 1
        rate, delays = _deliver(self.flows, self.slot, process, decoded, self.places, self.held, self.counts)
        _age(self.flows, self.slot, freed, lost, self.places, self.held, self.counts)
        counts, self.counts = self.counts, np.zeros(self.counts.shape)
        self.queue = _admit(self.flows, self.slot, self.taken, self.places, self.counts)
        return rate, dict(zip(COUNTS, counts, strict=True), delay_counts=delays)

    def would_settle(self, process: Ints, room: Floats, decoded: Array) -> Floats:
        held = np.take_along_axis(self.held, process[:, :, None, None], axis=2)[:, :, 0]
        return self._worth(held + self._taken(room)) * decoded

    def _taken(self, room: Floats) -> Floats:
        """The bits `[..., env, user, place]` that a block of this size would carry."""
        unsent = self.places[UNSENT]
        return np.clip(room[..., None] - (unsent.cumsum(axis=-1) - unsent), 0, unsent)

    def _worth(self, bits: Floats) -> Floats:
        """The bit/s that would count if these bits decoded."""
        frames = self.places[SIZE] * ((bits > 0) & (bits >= self.places[UNDECODED]))
        return np.where(self.flows.counting[:, None] == FRAMES, frames, bits).sum(axis=-1) / self.flows.duration
