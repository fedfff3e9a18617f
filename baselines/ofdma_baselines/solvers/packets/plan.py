"""A plan for the waiting packets over the coming slots, and the price that it puts on each of their bits.

The plan is a linear programme. It shares out the subchannels of each slot, and picks the part of each packet to
complete, so that a packet's bits and those ahead of it are sent by its deadline. A subchannel in a later slot costs a
rent, which stands for the packets yet to come. The dual has a price for each packet: what a bit costs in the slots from
the deadline before it to its own. It is smoothed by an entropy, and minimised by Newton steps on each price.
"""

import math

import numpy as np

from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import exp, f32, inline, kernel

# The smoothing starts this many times wider, which keeps the first steps from overshooting.
FIRST_HEAT = 8.0


@inline
def _pool(price: Floats, weight: Floats, count: int) -> None:
    """The nearest prices that do not rise along a queue: a bit that is sent earlier can serve any later packet."""
    start = 0
    while start < count:
        best, stop, total, mass = -1.0, start, 0.0, 0.0
        for p in range(start, count):
            total, mass = total + price[p] * weight[p], mass + weight[p]
            if total >= best * mass:
                best, stop = total / mass, p
        for p in range(start, stop + 1):
            price[p] = max(best, 0.0)
        start = stop + 1


@kernel
def packet_prices(
    bits: Floats, rents: Floats, needs: Floats, worths: Floats, due: Ints, softness: float, iterations: int
) -> Floats:
    """Prices `[user, place]`, in worth per bit.

    `bits[slot, user, subchannel]` is what a grant would carry, and `rents[slot]` what it costs. Each packet `[user,
    place]` lacks `needs` bits (0 where none waits), is worth `worths` once complete, and has the first `due` slots.
    `softness` is the smoothing, as a share of a subchannel's typical worth.
    """
    slots, users, subchannels = bits.shape
    counts, place = np.zeros(users, np.int64), np.full((slots, users), -1)
    density, unit = np.zeros(needs.shape), 0.0
    for user in range(users):
        while counts[user] < needs.shape[1] and needs[user, counts[user]] > 0:
            p = counts[user]
            density[user, p], counts[user] = worths[user, p] / needs[user, p], p + 1
            place[due[user, p - 1] if p else 0 : due[user, p], user] = p
        if counts[user]:
            unit += density[user, counts[user] - 1] * bits[0, user].mean()
    price, supply, bend = 0.5 * density, np.zeros(needs.shape), np.zeros(needs.shape)
    if unit <= 0:
        return density
    unit /= np.count_nonzero(counts)
    carried = bits.astype(f32)
    odds, top, total = np.empty((users, subchannels), f32), np.empty(subchannels, f32), np.empty(subchannels, f32)
    for iteration in range(iterations):
        heat = softness * FIRST_HEAT ** max(1 - 2 * iteration / iterations, 0.0)
        cold = 1 / (heat * unit)
        supply[:], bend[:] = 0, 0
        for slot in range(slots):
            top[:] = rent = f32(rents[slot] * cold)
            for user in range(users):
                if place[slot, user] >= 0:
                    bid = f32(price[user, place[slot, user]] * cold)
                    for n in range(subchannels):
                        odds[user, n] = bid * carried[slot, user, n]
                        top[n] = max(top[n], odds[user, n])
            for n in range(subchannels):
                total[n] = exp(rent - top[n])
            for user in range(users):
                if place[slot, user] >= 0:
                    for n in range(subchannels):
                        odds[user, n] = exp(max(odds[user, n] - top[n], f32(-30)))
                        total[n] += odds[user, n]
            for user in range(users):
                if place[slot, user] >= 0:
                    sent, spread = f32(0), f32(0)
                    for n in range(subchannels):
                        share, size = odds[user, n] / total[n], carried[slot, user, n]
                        sent, spread = sent + share * size, spread + share * (1 - share) * size * size
                    supply[user, place[slot, user]] += sent
                    bend[user, place[slot, user]] += spread * cold
        for user in range(users):
            for p in range(counts[user]):
                width = heat * density[user, p] + 1e-300
                part = 1 / (1 + math.exp(min((price[user, p] - density[user, p]) / width, 50.0)))
                short = needs[user, p] * part - supply[user, p]
                # The last term keeps a step within the range over which the slopes hold.
                bend[user, p] += (needs[user, p] * (part * (1 - part) + 1e-6) + abs(short) / 3) / width
                price[user, p] += 0.7 * short / bend[user, p]
            _pool(price[user], bend[user], counts[user])
    return price
