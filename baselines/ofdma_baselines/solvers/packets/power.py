"""Power for an assignment whose bits are worth something only as parts of packets."""

import math

import numpy as np

from ofdma_baselines.solvers.packets.search import BONUS, NEED, PER_BIT
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import inline, kernel


@inline
def _fill(floors: Floats, level: float) -> tuple[float, float]:
    """The watts and the nats of water-filling up to a level. A subchannel's floor is one over its gain."""
    watts, nats = 0.0, 0.0
    for floor in floors:
        if floor < level:
            watts, nats = watts + level - floor, nats + math.log(level / floor)
    return watts, nats


@inline
def _level_for(floors: Floats, nats: float) -> float:
    """The water level that carries so many nats, for floors in rising order."""
    level, logs = math.inf, 0.0
    for i in range(floors.size):
        if floors[i] < level:
            logs += math.log(floors[i])
            level = math.exp(min((nats + logs) / (i + 1), 600.0))
    return level


@inline
def _best_level(floors: Floats, packets: Floats, ends: Floats, bits_per_nat: float, price: float) -> float:
    """The level with the most worth less its cost: inside one packet, or just at its end."""
    best, most, worth, sent, before = 0.0, 0.0, 0.0, 0.0, 0.0
    for place in range(packets.shape[0]):
        need, per_bit, end = packets[place, NEED], packets[place, PER_BIT], ends[place]
        if need == 0:
            break
        inside = per_bit * bits_per_nat / price
        if before < inside < end:
            watts, nats = _fill(floors, inside)
            gain = worth + per_bit * (nats * bits_per_nat - sent) - price * watts
            if gain > most:
                best, most = inside, gain
        worth, sent, before = worth + need * per_bit + packets[place, BONUS], sent + need, end
        gain = worth - price * _fill(floors, end)[0]
        if gain > most:
            best, most = end, gain
    return best


@kernel
def power_for_packets(gain: Floats, holder: Ints, packets: Floats, bits_per_nat: float, budget: float) -> Floats:
    """Watts `[subchannel]` that sum to `budget` at most, for Shannon's rate on `gain[user, subchannel]`.

    `packets[user, place]` is as for `assign_packets`. Each user water-fills its own subchannels, at one price of power.
    """
    users, subchannels = gain.shape
    floors, held = np.full((users, subchannels), math.inf), np.zeros(users, np.int64)
    for n in range(subchannels):
        if holder[n] >= 0 and gain[holder[n], n] > 0:
            floors[holder[n], held[holder[n]]] = 1 / gain[holder[n], n]
            held[holder[n]] += 1
    ends, most = np.zeros(packets.shape[:2]), 0.0
    for user in range(users):
        floors[user].sort()
        queued = 0.0
        for place in range(packets.shape[1] if held[user] else 0):
            queued += packets[user, place, NEED]
            ends[user, place] = _level_for(floors[user, : held[user]], queued * (1 + 1e-9) / bits_per_nat)
            most += packets[user, place, NEED] * packets[user, place, PER_BIT] + packets[user, place, BONUS]
    power, levels = np.zeros(subchannels), np.zeros(users)
    if most <= 0 or budget <= 0:
        return power
    low, high, kept, spare = 1e-6 * most / budget, most / budget, levels.copy(), budget
    for _ in range(22):
        price, spent = math.sqrt(low * high), 0.0
        for user in range(users):
            if held[user]:
                own = floors[user, : held[user]]
                levels[user] = _best_level(own, packets[user], ends[user], bits_per_nat, price)
                spent += _fill(own, levels[user])[0]
        if spent > budget:
            low = price
        else:
            high, spare, kept[:] = price, budget - spent, levels
    # What a jump in the price left over goes to the users who still have bits waiting.
    wanting = 0
    for n in range(subchannels):
        if holder[n] >= 0 and gain[holder[n], n] > 0:
            power[n] = max(kept[holder[n]] - 1 / gain[holder[n], n], 0.0)
            wanting += kept[holder[n]] < ends[holder[n]].max()
    for n in range(subchannels):
        if holder[n] >= 0 and gain[holder[n], n] > 0 and kept[holder[n]] < ends[holder[n]].max():
            power[n] += spare * (1 - 1e-12) / wanting
    return power
