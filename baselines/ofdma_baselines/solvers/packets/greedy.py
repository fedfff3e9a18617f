"""Greedy assignment of subchannels to queued packets.

`bits[user, subchannel]` is what a grant would carry. `needs[user, place]` is the bits that each packet still lacks and
`slots_left[user, place]` its time, both 0 where no packet waits. A queue is served in order, and what a grant carries
beyond one packet goes to the next. Each function returns every subchannel's user, or -1.
"""

import numpy as np

from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import inline, kernel


@inline
def _pour(needs: Floats, place: Ints, user: int, bits: float) -> None:
    while place[user] < needs.shape[1] and 0 < needs[user, place[user]] <= bits:
        bits -= needs[user, place[user]]
        place[user] += 1
    if place[user] < needs.shape[1] and needs[user, place[user]] > 0:
        needs[user, place[user]] -= bits


@inline
def _best_free(bits: Floats, holder: Ints, user: int) -> tuple[int, float]:
    """The user's best free subchannel, and the bits on all the free ones."""
    best, most, total = -1, 0.0, 0.0
    for n in range(holder.size):
        if holder[n] < 0:
            total += bits[user, n]
            if bits[user, n] > most:
                best, most = n, bits[user, n]
    return best, total


@kernel
def by_priority(bits: Floats, needs: Floats, slots_left: Floats, tier: Floats, weights: Floats) -> Ints:
    """Grant the largest `weight * bits` of the highest tier, again and again. Both are `[user, place]`.

    A packet is passed over if it is in its last slot and all the free subchannels together could not finish it.
    """
    users, subchannels = bits.shape
    needs, holder, place = needs.copy(), np.full(subchannels, -1), np.full(users, 0)
    for _ in range(subchannels):
        winner, subchannel, top_tier, top = -1, -1, -np.inf, 0.0
        for user in range(users):
            at = place[user]
            if at < needs.shape[1] and needs[user, at] > 0 and tier[user, at] >= top_tier:
                n, total = _best_free(bits, holder, user)
                if n >= 0 and (slots_left[user, at] > 1 or total >= needs[user, at]):
                    worth = weights[user, at] * bits[user, n]
                    if tier[user, at] > top_tier or worth > top:
                        winner, subchannel, top_tier, top = user, n, tier[user, at], worth
        if winner < 0:
            break
        holder[subchannel] = winner
        _pour(needs, place, winner, bits[winner, subchannel])
    return holder


@inline
def _cost(bits: Floats, order: Ints, holder: Ints, user: int, need: float) -> tuple[float, float]:
    """The free subchannels that `need` bits take, best first, and the bits that all of them would leave unsent."""
    count, sent = 0, 0.0
    for n in order[user]:
        if holder[n] < 0 and bits[user, n] > 0:
            if sent + bits[user, n] >= need:
                return count + (need - sent) / bits[user, n], 0.0
            count += 1
            sent += bits[user, n]
    return (count * need / sent if count else np.inf), need - sent


@kernel
def by_density(bits: Floats, order: Ints, needs: Floats, slots_left: Floats, values: Floats, reach: float) -> Ints:
    """Grant a subchannel to the packet with the most `values[user, place]` per subchannel that it still needs.

    `order[user]` lists the subchannels from best to worst. A packet that could not be finished with the share `reach`
    of the band in each of its later slots is served only if no other can be.
    """
    users, subchannels = bits.shape
    needs, holder, place = needs.copy(), np.full(subchannels, -1), np.full(users, 0)
    band = bits.sum(axis=1)
    for _ in range(subchannels):
        winner, top_hopeful, top = -1, False, 0.0
        for user in range(users):
            at = place[user]
            if at < needs.shape[1] and needs[user, at] > 0:
                cost, unsent = _cost(bits, order, holder, user, needs[user, at])
                if cost < np.inf and (unsent == 0 or slots_left[user, at] > 1):
                    hopeful = unsent <= reach * band[user] * (slots_left[user, at] - 1)
                    density = values[user, at] / cost
                    if winner < 0 or hopeful > top_hopeful or (hopeful == top_hopeful and density > top):
                        winner, top_hopeful, top = user, hopeful, density
        if winner < 0:
            break
        subchannel = _best_free(bits, holder, winner)[0]
        holder[subchannel] = winner
        _pour(needs, place, winner, bits[winner, subchannel])
    return holder
