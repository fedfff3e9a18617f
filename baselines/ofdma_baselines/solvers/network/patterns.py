"""The best power pattern of a network, by trying them all.

A pattern gives each site a power level on one subchannel. Subchannels do not affect each other, and once the pattern is
fixed, a site's best user does not depend on whom the others serve. So the best of all patterns is the slot's optimum,
for any rate that rises with the SINR. A pattern's number has a digit for each site, and site 0's comes first.

A limit on a site's total power ties its subchannels together. It gets a price, and every price gives an upper bound.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_baselines.solvers.network.model import NetworkModel, best_user, entry
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import LN2, exp, f32, inline, kernel, log, subroutine

MOST_PATTERNS = 4**8
# The search adds up in float32. Its error is below this share of a value, and this much more for each further tone,
# plus this many nats at a site's top weight.
RELATIVE_ERROR, TONE_ERROR, ABSOLUTE_ERROR = 5e-6, 1e-7, 3e-7
# A slot's prices of power take so many steps. The later half of them is averaged into a schedule.
PRICE_STEPS = 48


class Found(NamedTuple):
    """No schedule has a weighted rate above `bound`, in bit per channel use, once its power is paid for."""

    bound: float
    bits: Floats  # of a schedule that comes close, in the shape of the weights
    power: Floats  # [slot * subchannel, site]: the watts of the last patterns that were chosen


class _Slot(NamedTuple):
    """One slot's search. Worth is in nats, at weights of at most 1."""

    start: int  # its first subchannel, counted through all the slots
    worths: Floats  # [subchannel, pattern]
    error: float  # the share of a worth that rounding may have lost
    rounding: Floats  # [site]: what it may have lost besides
    chosen: Ints  # [subchannel]
    power: Floats  # as in `Found`


def most_sites(levels: int) -> int:
    """The largest network whose patterns can all be tried."""
    return int(math.log(MOST_PATTERNS + 0.5, levels))


def best_patterns(gain: Floats, weights: Floats, model: NetworkModel) -> Found:
    """For one slot with `gain[user, site, tone, subchannel]`, and no limit on a site's total power."""
    free, nothing_kept = np.zeros(gain.shape[1]), np.zeros((0, 0, 0), f32)
    return search_slots(gain.astype(f32), 1, weights[None], model, None, free, nothing_kept)


@inline
def _inverse_noise(gain: Floats, site: int, watts: Floats, out: Floats) -> None:
    """1 / (noise + interference) under each pattern of the other sites. The next site's level is the first digit."""
    out[0], filled = 1, 1
    for step in range(gain.size - 1, 0, -1):
        for level in range(1, watts.size):
            more, target = f32(watts[level] * gain[(site + step) % gain.size]), out[level * filled :]
            for i in range(filled):
                target[i] = out[i] + more
        filled *= watts.size
    for i in range(out.size):
        out[i] = f32(1) / out[i]


@subroutine
def _user_rates(gain: Floats, site: int, model: NetworkModel, inverse: Floats, nats: Floats) -> None:
    """Set one user's `nats[level - 1, pattern of the others]`, flattened, from its `gain[site, tone]`."""
    tones, cap = gain.shape[1], f32(model.cap)
    passes = tones if model.sees_tones else 1
    for tone in range(passes):
        own, kept = gain[site, tone], f32(tone > 0)
        _inverse_noise(gain[:, tone], site, model.watts, inverse)
        if passes < tones:
            logs = np.zeros(inverse.size)
            for each in range(tones):
                _inverse_noise(gain[:, each], site, model.watts, inverse)
                for i in range(inverse.size):
                    logs[i] += log(gain[site, each] * inverse[i])
            for i in range(inverse.size):
                inverse[i], own = exp(f32(logs[i] / tones)), f32(1)
        for level in range(1, model.watts.size):
            signal, row, part = (
                f32(model.gap * model.watts[level] * own),
                nats[(level - 1) * inverse.size :],
                f32(1 / passes),
            )
            if model.table.size:
                table = model.table[level]
                for i in range(inverse.size):
                    row[i] = kept * row[i] + part * table[entry(signal * inverse[i])]
            else:
                for i in range(inverse.size):
                    row[i] = kept * row[i] + part * log(f32(1) + min(signal * inverse[i], cap))


@kernel
def all_rates(gain: Floats, model: NetworkModel) -> Floats:
    """Nats `[slot * subchannel, user, entry]` as `_user_rates` sets them, for a search that is run many times."""
    (users, sites, _, cells), levels = gain.shape, model.watts.size
    inverse = np.empty(levels ** (sites - 1), f32)
    nats = np.zeros((cells, users, (levels - 1) * inverse.size), f32)
    for cell, site in np.ndindex(cells, sites):
        for user in range(model.first[site], model.first[site + 1]):
            _user_rates(gain[user, :, :, cell], site, model, inverse, nats[cell, user])
    return nats


@subroutine
def _worths(gain: Floats, start: int, weights: Floats, model: NetworkModel, kept: Floats, out: Floats) -> None:
    """Set `out[subchannel, pattern]` to the weighted nats of a slot whose subchannels begin at `start`."""
    sites, levels = gain.shape[1], model.watts.size
    rest = levels ** (sites - 1)
    inverse, nats, best = np.empty(rest, f32), np.zeros((1, 1, (levels - 1) * rest), f32), np.zeros(levels * rest, f32)
    total, sending, rates = np.empty(levels * rest, f32), best[rest:], kept if kept.size else nats
    for n in range(len(out)):
        total[:] = 0
        for site in range(sites):
            sending[:] = 0
            for user in range(model.first[site], model.first[site + 1]):
                weight, cell, row = f32(weights[user]), start + n, user
                if weight > 0 and not kept.size:
                    _user_rates(gain[user, :, :, cell], site, model, inverse, nats[0, 0])
                    cell = row = 0
                for i in range(sending.size if weight > 0 else 0):
                    sending[i] = max(sending[i], weight * rates[cell, row, i])
            for i in range(total.size):
                out[n, i] = total[i] + best[i]
            # This site's digit moves from first to last, so that the long loops above always run over adjacent entries.
            for level in range(levels):
                for i in range(rest):
                    total[np.uint64(i * levels + level)] = out[n, np.uint64(level * rest + i)]
        for i in range(total.size):
            out[n, i] = total[i]


@inline
def _kept_user(rates: Floats, weights: Floats, model: NetworkModel, pattern: int, site: int) -> tuple[int, float]:
    """As `best_user`, from one subchannel's part of `all_rates`."""
    levels, sites = model.watts.size, model.first.size - 1
    earlier, rest = divmod(pattern, levels ** (sites - site))
    column, winner, nats = rest * levels**site + earlier - levels ** (sites - 1), model.first[site], 0.0
    for user in range(model.first[site], model.first[site + 1] if column >= 0 else 0):
        if weights[user] > 0 and weights[user] * rates[user, column] > weights[winner] * nats:
            winner, nats = user, rates[user, column]
    return winner, nats / LN2


@inline
def _largest(values: Floats) -> int:
    """`argmax` of numbers that are not negative. As integers they have the same order, and compare faster."""
    whole, top = values.view(np.int32), np.int32(0)
    for i in range(whole.size):
        top = max(top, whole[i])
    i = 0
    while whole[i] < top:
        i += 1
    return i


@subroutine
def _choose(slot: _Slot, watts: Floats, prices: Floats, bound: float) -> float:
    """Pick each subchannel's best pattern at these prices of the sites' power. Add what they are worth to `bound`."""
    size, filled = slot.worths.shape[1] if prices.any() else 0, 1
    cost, net, margin = np.zeros(size, f32), np.empty(size, f32), f32(1 + 2 * slot.error)
    for site in range(prices.size - 1 if size else -1, -1, -1):
        for level in range(1, watts.size):
            more, target = f32(prices[site] * watts[level]), cost[level * filled :]
            for i in range(filled):
                target[i] = cost[i] + more
        filled *= watts.size
    for n in range(slot.chosen.size):
        for i in range(size):
            net[i] = max(slot.worths[n, i] * margin - cost[i], f32(0))
        values = net if size else slot.worths[n]
        pattern = slot.chosen[n] = _largest(values)
        for site in range(prices.size):
            bound += slot.rounding[site]
        bound += values[pattern] * (1 + slot.error)
        for site in range(prices.size - 1, -1, -1):
            pattern, level = divmod(pattern, watts.size)
            slot.power[slot.start + n, site] = watts[level]
    return bound


@subroutine
def _serve(slot: _Slot, gain: Floats, weights: Floats, model: NetworkModel, kept: Floats, bits: Floats) -> None:
    """Add to `bits[user]` what the chosen patterns give each site's best user."""
    for n in range(slot.chosen.size):
        cell = slot.start + n
        for site in range(gain.shape[1]):
            if kept.size and model.table.size:
                user, rate = _kept_user(kept[cell], weights, model, slot.chosen[n], site)
            else:
                user, rate = best_user(gain[:, :, :, cell], weights, model, slot.power[cell], site)
            bits[user] += rate


@subroutine
def _within_limit(
    slot: _Slot, gain: Floats, weights: Floats, model: NetworkModel, kept: Floats, limit: float, bits: Floats
) -> float:
    """The lowest bound that a search for the slot's prices of power meets. A price rises while its site overspends.

    The later steps' schedules are averaged. If that overspends, it is played for that much less of the slot.
    """
    sites, subchannels, later = gain.shape[1], slot.chosen.size, PRICE_STEPS // 2
    prices, spent, served, bound = np.empty(sites), np.zeros(sites), np.zeros(bits.size), math.inf
    for site in range(sites):  # half a nat at the site's top weight, for even power
        prices[site] = slot.rounding[site] / ABSOLUTE_ERROR * 0.5 * subchannels / limit
    for step in range(PRICE_STEPS):
        bound = min(bound, _choose(slot, model.watts, prices, limit * prices.sum()))
        for site in range(sites):
            used = slot.power[slot.start : slot.start + subchannels, site].sum()
            prices[site] *= math.exp(6 / (3 + step) * min(used / limit - 1, 1.0))
            spent[site] += used * (step >= later)
        if step >= later:
            _serve(slot, gain, weights, model, kept, served)
    for user in range(bits.size):
        bits[user] += served[user] / max(spent.max() / limit, PRICE_STEPS - later)
    return bound


@kernel
def search_slots(
    gain: Floats, slots: int, weights: Floats, model: NetworkModel, limit: float | None, prices: Floats, kept: Floats
) -> Found:
    """The best patterns of several slots.

    Args:
        gain: Float32 `[user, site, tone, slot * subchannel]`.
        slots: How many there are.
        weights: `[slot, user]`, or `[1, user]` for all the slots.
        model: The levels and the rate.
        limit: The watts that each site may spend in a slot, or None.
        prices: With no limit, what a watt costs each site, in weighted bit per channel use.
        kept: What `all_rates` gives for these gains, or an empty array.
    """
    (users, sites, tones, cells), unit = gain.shape, max(weights.max(), 1e-300)
    subchannels, error = cells // slots, RELATIVE_ERROR + TONE_ERROR * (tones - 1)
    worths, chosen = np.empty((subchannels, model.watts.size**sites), f32), np.empty(subchannels, np.int64)
    bound, bits, power = 0.0, np.zeros(weights.shape), np.zeros((cells, sites))
    relative, rounding, per_watt = np.empty(users), np.empty(sites), np.empty(sites)
    for index in range(slots):
        row, slot = index % len(weights), _Slot(index * subchannels, worths, error, rounding, chosen, power)
        for user in range(users):
            relative[user] = weights[row, user] / unit
        for site in range(sites):
            rounding[site] = ABSOLUTE_ERROR * weights[row, model.first[site] : model.first[site + 1]].max() / unit
            per_watt[site] = prices[site] * LN2 / unit
        _worths(gain, slot.start, relative, model, kept, worths)
        if limit is None:
            bound = _choose(slot, model.watts, per_watt, bound)
            _serve(slot, gain, weights[row], model, kept, bits[row])
        else:
            bound += _within_limit(slot, gain, weights[row], model, kept, limit, bits[row])
    return Found(bound * unit / LN2, bits, power)
