"""HARQ with incremental redundancy and late ACKs, and the base station's outer loop.

Whether a block has decoded is known here at once, and counts at once. Nothing that a scheduler sees depends on it
until the ACK is due.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.block_sizes import MCS_COUNT
from ofdma_env.numerics.decoding import Coding, locate, read, spread_db
from ofdma_env.numerics.draws import Draws
from ofdma_env.numerics.jit import kernel
from ofdma_env.numerics.outer_loop import LEAST_MARGIN_DB, steered
from ofdma_env.parts import fields
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.link.model import LinkModel, Transmitter
from ofdma_env.parts.traffic.queues import Queues

# Offsets are drawn for about this many (slot, env, user) at a time.
DRAWN = 2**13

# A process's block: its size and MCS, its transmissions so far (0 if the process is free), the bits of information
# gathered, the slot of its first transmission, the slot in which its ACK is due, and whether that steers the margin.
SIZE, MCS, TRIES, GATHERED, BORN, DUE, STEERS = range(7)
# What the scheduler sees of each user. docs/nr.md describes them.
SHOWN = ("harq_ack", "olla_db", "harq_free", "retx_bits", "retx_mcs", "retx_tries", "ready")
ACK, MARGIN, FREE, RETX_BITS, RETX_MCS, RETX_TRIES, READY = range(len(SHOWN))


class HarqSettings(NamedTuple):
    ack_delay: int
    harq_processes: int
    max_transmissions: int
    olla_target: float
    olla_step_db: float
    olla_start_db: float


class Attempt(NamedTuple):
    """Each user's transmission in one slot, `[env, user]`."""

    process: Ints  # -1 if nothing is sent
    room: Floats  # a new block's size, and 0 for a retransmission
    mcs: Ints
    gathered: Floats  # with what earlier transmissions gave
    decoded: Array


def offsets(draws: Draws, slots: Ints, users: int) -> Floats:
    """Standard normal `[slot, env, user]`. A block's offset in dB is this times the spread for its size."""
    return math.sqrt(2) * draws.complex_normal("decoding offset", slots, (users,)).real.astype(float)


@kernel
def _attempt(coding: Coding, blocks: Floats, turn: Ints, tones: Floats, grants: Allocation, normal: Floats) -> Attempt:
    """What these grants would do. `turn[env, user]` is the process that sends next, or -1. Nothing is changed."""
    (envs, users), (_, sites, layers, groups) = turn.shape, grants.user.shape
    process, mcs, decoded = (
        np.full((envs, users), -1),
        np.full((envs, users), MCS_COUNT),
        np.zeros(turn.shape, np.bool_),
    )
    room, gathered = np.zeros((envs, users)), np.zeros((envs, users))
    held, size, factor = np.zeros(users), np.zeros(users), np.zeros(users)
    least_bits, tone_elements = coding.sizes[coding.group_blocks, 0], coding.group_elements / tones.shape[2]
    for env in range(envs):
        held[:] = 0.0
        for site, layer, n in np.ndindex(sites, layers, groups):
            grant = env, site, layer, n
            if grants.power[grant] > 0 and grants.share[grant] > 0:
                user = grants.user[grant]
                held[user] += grants.share[grant]
                mcs[env, user] = min(mcs[env, user], grants.mcs[grant])
        for user in range(users):
            mine, resource_blocks = turn[env, user], int(held[user] * coding.group_blocks + 1e-9)
            if mine < 0 or resource_blocks == 0:
                continue
            process[env, user] = mine
            if blocks[env, user, mine, TRIES] > 0:
                size[user], mcs[env, user] = blocks[env, user, mine, SIZE], int(blocks[env, user, mine, MCS])
                gathered[env, user] = blocks[env, user, mine, GATHERED]
            else:
                size[user] = room[env, user] = coding.sizes[resource_blocks, mcs[env, user]]
            # Only part of a group can make a block smaller than this, and the bound allows for no wider spread.
            offset_db = normal[env, user] * spread_db(max(size[user], least_bits))
            factor[user] = 10 ** ((offset_db - coding.gap_db) / 10)
        for site, layer, n in np.ndindex(sites, layers, groups):
            grant = env, site, layer, n
            user, share, power = grants.user[grant], grants.share[grant], grants.power[grant]
            if power > 0 and share > 0 and process[env, user] >= 0:
                modulation, bits = coding.modulation[mcs[env, user]], 0.0
                for tone in range(tones.shape[2]):
                    snr = power / share * factor[user] * tones[env, user, tone, n]
                    bits += read(coding.information, modulation, locate(snr))
                gathered[env, user] += share * tone_elements * bits
        for user in range(users):
            decoded[env, user] = process[env, user] >= 0 and gathered[env, user] >= size[user]
    return Attempt(process, room, mcs, gathered, decoded)


@kernel
def _record(
    settings: HarqSettings, slot: int, sent: Attempt, payload: Floats, blocks: Floats, shown: Floats
) -> tuple[Floats, Ints, Array]:
    """Note this slot's transmissions, and take the feedback that is due before the next, in place.

    Returns the counts for `info`, the process that each user's feedback frees or -1, and whether its block is lost.
    """
    envs, users, processes, _ = blocks.shape
    counts, freed, lost = np.zeros((4, envs, users)), np.full((envs, users), -1), np.zeros((envs, users), np.bool_)
    for env, user in np.ndindex(envs, users):
        if sent.process[env, user] >= 0:
            block, new = blocks[env, user, sent.process[env, user]], sent.room[env, user] > 0
            if new:
                block[SIZE], block[MCS], block[BORN] = sent.room[env, user], sent.mcs[env, user], slot
            # A block that the queue did not fill may be at a lower MCS than the margin asked for.
            block[STEERS] = new and payload[env, user] == sent.room[env, user]
            block[TRIES] += 1
            block[GATHERED], block[DUE] = sent.gathered[env, user], slot + settings.ack_delay
            failed = not sent.decoded[env, user]
            counts[0, env, user], counts[1, env, user], counts[2, env, user] = new, new and failed, not new
            counts[3, env, user] = failed and block[TRIES] == settings.max_transmissions
        shown[ACK, env, user] = 0.0
        for process in range(processes):
            block = blocks[env, user, process]
            if block[TRIES] > 0 and block[DUE] == slot + 1:
                failed = block[GATHERED] < block[SIZE]
                shown[ACK, env, user] = -1.0 if failed else 1.0
                if block[STEERS]:
                    margin_db, step_db, target = shown[MARGIN, env, user], settings.olla_step_db, settings.olla_target
                    shown[MARGIN, env, user] = steered(margin_db, failed, 1, step_db, target, LEAST_MARGIN_DB)
                if not failed or block[TRIES] == settings.max_transmissions:
                    freed[env, user], lost[env, user], block[TRIES] = process, failed, 0
    return counts, freed, lost


@kernel
def _line_up(settings: HarqSettings, slot: int, held: Floats, waiting: Floats, blocks: Floats, shown: Floats) -> Ints:
    """The process that each user would send from in this slot, or -1: the oldest failed block's, or else a free one.

    A failed block is given up if all the bits `held[env, user, process]` in it have expired.
    """
    envs, users, processes, _ = blocks.shape
    turn = np.full((envs, users), -1)
    for env, user in np.ndindex(envs, users):
        mine, oldest, free, busy = blocks[env, user], -1, -1, 0
        for process in range(processes):
            if mine[process, TRIES] > 0 and mine[process, DUE] <= slot:
                if held[env, user, process] == 0:
                    mine[process, TRIES] = 0
                elif oldest < 0 or mine[process, BORN] < mine[oldest, BORN]:
                    oldest = process
            if mine[process, TRIES] > 0:
                busy += 1
            else:
                free = process
        turn[env, user] = oldest if oldest >= 0 else free if waiting[env, user] > 0 else -1
        shown[FREE, env, user], shown[READY, env, user] = settings.harq_processes - busy, turn[env, user] >= 0
        shown[RETX_BITS, env, user] = mine[oldest, SIZE] if oldest >= 0 else 0.0
        shown[RETX_MCS, env, user] = mine[oldest, MCS] if oldest >= 0 else 0.0
        shown[RETX_TRIES, env, user] = mine[oldest, TRIES] if oldest >= 0 else 0.0
    return turn


def promised_bits(coding: Coding, tones: Floats, grants: Allocation, known: Mapping[str, Array]) -> Floats:
    """The `[env, user]` bits that would decode with no random offset, from what raw observations show.

    What a failed block has gathered is hidden, so it counts only if this try alone would do.
    """
    blocks = np.zeros((*known["ready"].shape, 1, STEERS + 1))
    for entry, name in ((SIZE, "retx_bits"), (MCS, "retx_mcs"), (TRIES, "retx_tries")):
        blocks[:, :, 0, entry] = known[name]
    turn = np.where(known["ready"] > 0, 0, -1)
    sent = _attempt(coding, blocks, turn, tones, grants, np.zeros(turn.shape))
    # A failed block may be mostly padding. Where the queue shows them, it holds no more than the bits in flight.
    in_flight = known["unacked_bits"].sum(axis=2) - known["queue"] if "unacked_bits" in known else np.inf
    return sent.decoded * (
        np.minimum(known["retx_bits"], in_flight) + np.minimum(sent.room, known.get("queue", np.inf))
    )


class HarqTransmitter(Transmitter):
    """One episode of the transport-block link."""

    info_names = ("new_blocks", "first_errors", "retransmissions", "lost_blocks")

    def __init__(
        self, link: LinkModel, queues: Queues, draws: Draws, coding: Coding, settings: HarqSettings, duration: float
    ) -> None:
        super().__init__(link, queues)
        self.draws, self.coding, self.settings, self.slot = draws, coding, settings, 0
        self.ack_delay, users = settings.ack_delay, link.users
        # A failed block goes before any new one, so no more than `ack_delay` processes are ever busy.
        shape = (draws.envs, users, min(settings.harq_processes, settings.ack_delay))
        self.buffers = queues.harq_buffers(shape, duration)
        self.blocks, self.shown = np.zeros((*shape, STEERS + 1)), np.zeros((len(SHOWN), draws.envs, users))
        self.shown[MARGIN] = settings.olla_start_db
        self.fields = fields.declare(
            {"user": users},
            harq_ack=fields.linear(1.0, low=-1.0),
            olla_db=fields.linear(10.0, low=-1.0, high=3.0),
            harq_free=fields.linear(settings.harq_processes),
            retx_bits=fields.compressed(coding.group_elements),
            retx_mcs=fields.linear(MCS_COUNT - 1),
            retx_tries=fields.linear(settings.max_transmissions),
            ready=fields.linear(1.0),
        )
        self.normal: Floats = np.zeros((0, draws.envs, users))
        self._begin_slot()

    def ready(self) -> Array:
        return self.shown[READY] > 0

    def would_send(self, tones: Floats, allocation: Allocation) -> Floats:
        sent = _attempt(self.coding, self.blocks, self.turn, tones, allocation, self.normal[0])
        return self.buffers.would_settle(sent.process, sent.room, sent.decoded)

    def send(self, tones: Floats, allocation: Allocation) -> tuple[Floats, dict[str, Array]]:
        sent = _attempt(self.coding, self.blocks, self.turn, tones, allocation, self.normal[0])
        payload = self.buffers.fill(sent.process, sent.room)
        counts, freed, lost = _record(self.settings, self.slot, sent, payload, self.blocks, self.shown)
        rate, info = self.buffers.settle(sent.process, sent.decoded, freed, lost)
        self.slot, self.normal = self.slot + 1, self.normal[1:]
        self._begin_slot()
        return rate, dict(zip(self.info_names, counts, strict=True)) | info

    def _begin_slot(self) -> None:
        if not len(self.normal):
            slots = self.slot + np.arange(max(DRAWN // self.shown[0].size, 1))
            self.normal = offsets(self.draws, slots, self.link.users)
        held, waiting = self.buffers.held_bits(), self.buffers.backlog()
        self.turn = _line_up(self.settings, self.slot, held, waiting, self.blocks, self.shown)
        self.feedback = dict(zip(SHOWN, self.shown, strict=True))
