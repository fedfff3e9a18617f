"""A short plan for the waiting packets, as `look-ahead` makes it, with fewer steps and for a batch of envs."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_baselines.solvers.imperfect_csi.forecast import TAPS, GainForecast
from ofdma_baselines.solvers.packets.plan import packet_prices
from ofdma_baselines.solvers.packets.search import BONUS, NEED, PER_BIT
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import f32, inline, kernel, log
from ofdma_env.api.scenarios import Scenario

HORIZON, ITERATIONS = 12, 12
# As tuned for `look-ahead`.
RENT, RENT_SLOTS, SOFTNESS, NOISE, BONUS_SHARE, STRETCH = 0.8, 5.0, 0.04, 1e-4, 0.02, 0.9
# A user's factors: on the worth of its first packet and of those behind, on the bits forecast for it, on the rent of
# later slots (of which the mean counts), and on the worth of finishing a packet early.
FIRST, BEHIND, TRUST, RENT_FACTOR, FINISHING = range(5)
# Where the scenario states no correlation, this much of a gain is taken to remain after a slot.
ASSUMED_CORRELATION = 0.9


class Cell(NamedTuple):
    """What the kernels need to know about the scenario."""

    filters: Floats  # [slots seen - 1, lead, tap]
    deadline: Floats  # [user]
    gap: float
    budget: float
    bits_per_nat: float
    slot_bits: float  # of a user at the fair rate
    slots: int


class Waiting(NamedTuple):
    """The observation's fields of these names."""

    slots_left: Floats
    head_bits: Floats
    packet_bits: Floats


class Outlook(NamedTuple):
    """The channel so far and to come. Each array starts with the axis `env`."""

    history: Floats  # [user, slot % TAPS, subchannel]: the SNR at even power
    sums: Floats  # [user, 2]: over the slots so far, of the mean SNR and of the band's bits
    bits: Floats  # [lead, user, subchannel]. Later slots are forecast only for a user who has packets
    band: Floats  # [user, lead]: those of the whole band


def cell_of(scenario: Scenario, rate_scale: float, fair_rate: float) -> Cell:
    lags = np.arange(TAPS + HORIZON)
    known = scenario.fading.gain_correlation(scenario, lags)
    forecast = GainForecast((1, 1), HORIZON, ASSUMED_CORRELATION**lags if known is None else known, NOISE)
    filters = np.zeros((TAPS, HORIZON, TAPS), np.float32)
    for taps, each in enumerate(forecast.filters or (), 1):
        filters[taps - 1, :, :taps] = each
    return Cell(
        filters,
        np.array(scenario.traffic.deadlines(scenario.users)),
        float(scenario.link.shannon_gap() or 1),
        float(scenario.budget.powers(scenario.users)[0]),
        rate_scale * scenario.slot_duration / math.log(2),
        fair_rate * scenario.slot_duration,
        scenario.slots,
    )


def blank_outlook(envs: int, users: int, subchannels: int) -> Outlook:
    history, bits = (np.zeros((envs, *shape, subchannels), f32) for shape in ((users, TAPS), (HORIZON, users)))
    return Outlook(history, np.zeros((envs, users, 2)), bits, np.zeros((envs, users, HORIZON)))


@inline
def _forecast(cell: Cell, history: Floats, time: int, mean: float, lead: int, snr: Floats) -> None:
    taps = min(time + 1, TAPS)
    for n in range(snr.size):
        snr[n] = mean if lead else history[time % TAPS, n]
    for tap in range(taps if lead else 0):
        weight, row = cell.filters[taps - 1, lead, tap], (time - tap) % TAPS
        for n in range(snr.size):
            snr[n] += weight * (history[row, n] - f32(mean))


@kernel
def look_out(cell: Cell, outlook: Outlook, time: int, gain: Floats, slots_left: Floats) -> None:
    """Take this slot's gains, and forecast the coming ones."""
    envs, users, subchannels = gain.shape
    snr = np.empty(subchannels, f32)
    for env, user in np.ndindex(envs, users):
        history, sums, bits = outlook.history[env, user], outlook.sums[env, user], outlook.bits[env]
        for n in range(subchannels):
            history[time % TAPS, n] = gain[env, user, n] * (cell.gap * cell.budget / subchannels)
            sums[0] += history[time % TAPS, n] / subchannels
        for lead in range(HORIZON if slots_left[env, user, 0] > 0 else 1):
            _forecast(cell, history, time, sums[0] / (time + 1), lead, snr)
            for n in range(subchannels):
                bits[lead, user, n] = f32(cell.bits_per_nat) * log(f32(1) + max(snr[n], f32(0)))
            outlook.band[env, user, lead] = bits[lead, user].sum() + 1e-6 * cell.slot_bits
        sums[1] += outlook.band[env, user, 0]


@kernel
def plan(cell: Cell, outlook: Outlook, time: int, weights: Floats, waiting: Waiting, factors: Floats) -> Floats:
    """The packets as `assign_packets` takes them, twice: as they are, and as more power may make them seem.

    `factors[env, user]` scale what the plan takes for granted.
    """
    (envs, users, places), subchannels = waiting.slots_left.shape, outlook.bits.shape[3]
    packets, bits = np.zeros((2, envs, users, places, 3)), np.empty(outlook.bits.shape[1:], f32)
    needs, worths, due = np.empty((users, places)), np.empty((users, places)), np.empty((users, places), np.int64)
    left, rents = np.minimum(waiting.slots_left, cell.slots - time), RENT * -np.expm1(-np.arange(HORIZON) / RENT_SLOTS)
    for env in range(envs):
        typical, rent, bidders = 0.0, 0.0, 1e-9
        for user in range(users):
            typical += weights[env, user] * outlook.sums[env, user, 1] / ((time + 1) * users * subchannels)
            if left[env, user, 0] > 0:
                rent, bidders = rent + factors[env, user, RENT_FACTOR], bidders + 1
            for lead in range(HORIZON):
                trust = f32(factors[env, user, TRUST] if lead else 1)
                for n in range(subchannels):
                    bits[lead, user, n] = trust * outlook.bits[env, lead, user, n]
            for place in range(places):
                due[user, place], size = min(left[env, user, place], HORIZON), waiting.packet_bits[env, user]
                part = due[user, place] / max(left[env, user, place], 1)  # a packet due later counts in proportion
                needs[user, place] = part * (size if place else waiting.head_bits[env, user])
                worths[user, place] = part * size * weights[env, user] * factors[env, user, BEHIND if place else FIRST]
        slots = max(due.max(), 1)
        prices = packet_prices(bits[:slots], typical * rent / bidders * rents, needs, worths, due, SOFTNESS, ITERATIONS)
        for user, place in np.ndindex(users, places):
            if due[user, place]:
                whole, last = left[env, user, place] / due[user, place], left[env, user, place] == 1
                need, worth = waiting.packet_bits[env, user], whole * worths[user, place]
                need = need if place else waiting.head_bits[env, user]
                price = min(prices[user, place] + 1e-3 * weights[env, user], worth / need)
                for hoped in range(2):  # in its last slot, a packet is worth all or nothing
                    packet = packets[hoped, env, user, place]
                    packet[NEED] = need * (STRETCH if hoped and last else 1)
                    packet[PER_BIT] = 0.0 if last else price
                    packet[BONUS] = worth * (1.0 if last else BONUS_SHARE * factors[env, user, FINISHING])
    return packets
