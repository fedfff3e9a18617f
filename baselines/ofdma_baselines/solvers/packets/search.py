"""Assignment of subchannels to queues whose packets have a worth, by a greedy pass and a local search.

`bits[user, subchannel]` is what a grant would carry. `packets[user, place]` holds the bits that a packet still lacks (0
where none waits), the worth of each of them, and the worth of the packet's completion on top. Queues are served in
order.
"""

import numpy as np

from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import inline, kernel, subroutine

NEED, PER_BIT, BONUS = 0, 1, 2
PASSES = 4
# A change must gain this share of the worth at stake, so that rounding cannot make the search cycle.
LEAST_GAIN = 1e-9


@inline
def _worth(packets: Floats, user: int, sent: float) -> float:
    worth = 0.0
    for place in range(packets.shape[1]):
        need = packets[user, place, NEED]
        if need == 0 or sent < need:
            return worth + (need > 0) * sent * packets[user, place, PER_BIT]
        worth += need * packets[user, place, PER_BIT] + packets[user, place, BONUS]
        sent -= need
    return worth


@inline
def _next_end(packets: Floats, user: int, sent: float) -> float:
    """The bits at which the user's next packet is complete, or 0 if all are."""
    end = 0.0
    for place in range(packets.shape[1]):
        end += packets[user, place, NEED]
        if end > sent:
            return end
    return 0.0


@subroutine
def _greedy(bits: Floats, order: Ints, packets: Floats, holder: Ints, sent: Floats) -> None:
    """Grant what is worth most per subchannel: a user's best free one, or all that its next packet takes."""
    users, subchannels = bits.shape
    while True:
        winner, count, top = -1, 0, 0.0
        for user in range(users):
            end = _next_end(packets, user, sent[user])
            if end > 0:
                total, taken, before = sent[user], 0, _worth(packets, user, sent[user])
                for i in range(subchannels):
                    if holder[order[user, i]] < 0:
                        total, taken = total + bits[user, order[user, i]], taken + 1
                        if taken == 1 or total >= end:
                            density = (_worth(packets, user, total) - before) / taken
                            if density > top:
                                winner, count, top = user, taken, density
                        if total >= end:
                            break
        if winner < 0:
            return
        for i in range(subchannels):
            if count > 0 and holder[order[winner, i]] < 0:
                holder[order[winner, i]] = winner
                sent[winner] += bits[winner, order[winner, i]]
                count -= 1


@inline
def _move(bits: Floats, packets: Floats, holder: Ints, sent: Floats, worth: Floats, n: int, user: int) -> None:
    if holder[n] >= 0:
        sent[holder[n]] -= bits[holder[n], n]
        worth[holder[n]] = _worth(packets, holder[n], sent[holder[n]])
    holder[n] = user
    if user >= 0:
        sent[user] += bits[user, n]
        worth[user] = _worth(packets, user, sent[user])


@subroutine
def _take(bits: Floats, packets: Floats, holder: Ints, sent: Floats, worth: Floats, user: int, undo: Ints) -> bool:
    """Take the subchannels that others miss least, up to the user's next completion. Keep the best start of that."""
    end = _next_end(packets, user, sent[user])
    before, at_stake = worth[user], _worth(packets, user, end * (1 + 1e-12)) - worth[user]
    taken, kept, lost, top = 0, 0, 0.0, LEAST_GAIN * at_stake
    while sent[user] < end and lost < at_stake:
        best, best_loss, cheapest = -1, 0.0, np.inf
        for n in range(holder.size):
            other = holder[n]
            if other != user and bits[user, n] > 0:
                loss = 0.0 if other < 0 else worth[other] - _worth(packets, other, sent[other] - bits[other, n])
                cost = (loss + LEAST_GAIN * at_stake) / min(bits[user, n], end - sent[user])
                if cost < cheapest:
                    best, best_loss, cheapest = n, loss, cost
        if best < 0:
            break
        undo[taken, 0], undo[taken, 1] = best, holder[best]
        _move(bits, packets, holder, sent, worth, best, user)
        taken, lost = taken + 1, lost + best_loss
        if worth[user] - before - lost > top:
            kept, top = taken, worth[user] - before - lost
    for i in range(kept, taken):
        _move(bits, packets, holder, sent, worth, undo[i, 0], undo[i, 1])
    return kept > 0


@subroutine
def _swap(bits: Floats, packets: Floats, holder: Ints, sent: Floats, worth: Floats) -> bool:
    changed = False
    for n in range(holder.size):
        for m in range(n):
            one, two = holder[n], holder[m]
            if one != two and one >= 0 and two >= 0:
                first, second = bits[one, m] - bits[one, n], bits[two, n] - bits[two, m]
                if first > 0 or second > 0:
                    after = _worth(packets, one, sent[one] + first) + _worth(packets, two, sent[two] + second)
                    if after > (worth[one] + worth[two]) * (1 + LEAST_GAIN):
                        _move(bits, packets, holder, sent, worth, n, two)
                        _move(bits, packets, holder, sent, worth, m, one)
                        changed = True
    return changed


@kernel
def assign_packets(bits: Floats, order: Ints, packets: Floats) -> Ints:
    """`[env, subchannel]` users, or -1. `order[env, user]` lists the subchannels from best to worst."""
    envs, users, subchannels = bits.shape
    holders, undo = np.full((envs, subchannels), -1), np.full((subchannels, 2), 0)
    sent, worth = np.zeros(users), np.zeros(users)
    for env in range(envs):
        own_bits, own_packets, holder = bits[env], packets[env], holders[env]
        for user in range(users):
            sent[user] = 0.0
        _greedy(own_bits, order[env], own_packets, holder, sent)
        for user in range(users):
            worth[user] = _worth(own_packets, user, sent[user])
        for _ in range(PASSES):
            changed = _swap(own_bits, own_packets, holder, sent, worth)
            for user in range(users):
                changed |= _take(own_bits, own_packets, holder, sent, worth, user, undo)
            if not changed:
                break
    return holders
