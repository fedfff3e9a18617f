"""Improving an uplink assignment by chains of exchanges.

In the graph of exchanges, the edge from subchannel a to b means that the holder of b takes a in its place. One more
node stands for nothing: the edge from it to b drops b, and the edge from a to it adds a to whoever gains most. A cycle
leaves every subchannel with one holder, so a cycle of positive weight is a better assignment. Moving one subchannel
and swapping two are the shortest cycles.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import OPTIONS, ShannonCurve, cap_at, inline, kernel, subroutine, water_fill


class Bench(NamedTuple):
    """Room to water-fill one user's subchannels, packed side by side so that the cost is not that of the band."""

    held: Ints
    gain: Floats  # [1, subchannel]
    caps: Floats  # [1, subchannel]
    rows: Ints
    weight: Floats
    power: Floats


def _packed_cap(max_snr: float | Floats, caps: Floats) -> float | Floats:
    """The bench's `caps` if the curve's differ from grant to grant, and otherwise its one cap."""
    return caps if isinstance(max_snr, np.ndarray) else max_snr


@overload(_packed_cap, jit_options=OPTIONS, strict=False)
def _compiled_packed_cap(max_snr: Any, caps: Any) -> Any:
    return (lambda max_snr, caps: caps) if isinstance(max_snr, types.Array) else (lambda max_snr, caps: max_snr)


@inline
def _lay_out(curve: ShannonCurve, holder: Ints, user: int, bench: Bench) -> int:
    size = 0
    for n in range(holder.size):
        if holder[n] == user:
            bench.held[size], bench.gain[0, size] = n, curve.gain[user, n]
            bench.caps[0, size] = cap_at(curve.max_snr, user, n)
            size += 1
    return size


@subroutine
def _bits(packed: ShannonCurve, rows: Ints, weight: Floats, budget: float, power: Floats) -> float:
    water_fill(packed, rows, weight, budget, 0.0, power)
    total = 0.0
    for i in range(rows.size):
        total += packed.rate(0, i, 0, power[i])
    return total


@subroutine
def _appraise(
    curve: ShannonCurve, holder: Ints, user: int, weight: float, budget: float, bench: Bench, into: Floats, adds: Floats
) -> float:
    """The user's weighted rate. Unless `adds` is empty, also set it and the edges `into` the user's subchannels."""
    held, gain, caps, rows, one, power = bench
    packed = ShannonCurve(gain, curve.self_noise, curve.power_noise, _packed_cap(curve.max_snr, caps))
    size = _lay_out(curve, holder, user, bench)
    bits = _bits(packed, rows[:size], one, budget, power)
    if adds.size == 0:
        return weight * bits
    spare = budget
    for i in range(size):
        spare -= power[i]
    for i in range(size):
        # The newcomer inherits the power. Water-filling again could only add to that.
        before = packed.rate(0, i, 0, power[i])
        for n in range(holder.size):
            after = curve.rate(user, n, 0, power[i] + max(spare, 0.0))
            into[held[i], n] = weight * (after - before) if holder[n] != user else -math.inf
    for i in range(size):
        gain[0, i] = 0.0
        into[held[i], holder.size] = weight * (_bits(packed, rows[:size], one, budget, power) - bits)
        gain[0, i] = curve.gain[user, held[i]]
    with_one_more = rows[: size + 1]
    for n in range(holder.size):
        adds[n] = -math.inf
        if holder[n] != user:
            gain[0, size], caps[0, size] = curve.gain[user, n], cap_at(curve.max_snr, user, n)
            adds[n] = weight * (_bits(packed, with_one_more, one, budget, power) - bits)
    return weight * bits


@subroutine
def _gainful_cycle(into: Floats, least: float, before: Ints) -> int:
    """Bellman-Ford on the edges `into[to, from]`. Return a node of a cycle along `before`, or -1 if none gains."""
    nodes = before.size
    reach, seen = np.zeros(nodes), np.full(nodes, 0)
    for node in range(nodes):
        before[node] = -1
    for _ in range(nodes + 1):
        moved = False
        for node in range(nodes):
            seen[node], best = -1, reach[node] + least
            for source in range(nodes):
                if reach[source] + into[node, source] > best:
                    best, before[node], moved = reach[source] + into[node, source], source, True
                    reach[node] = best
        if not moved:
            break
        for first in range(nodes):
            node = first
            while node >= 0 and seen[node] < 0:
                seen[node], node = first, before[node]
            if node >= 0 and seen[node] == first:
                return node
    return -1


@kernel
def improve(curve: ShannonCurve, weights: Floats, budgets: Floats, holder: Ints) -> None:
    """Change `holder[subchannel]` by exchanges that each raise the water-filled weighted rate, until none is found."""
    users, nothing = curve.gain.shape
    gain, caps = np.zeros((1, nothing)), np.zeros((1, nothing))
    bench = Bench(np.full(nothing, 0), gain, caps, np.full(nothing, 0), np.ones(1), np.zeros(nothing))
    into, adds = np.full((nothing + 1, nothing + 1), -math.inf), np.zeros((users, nothing))
    worth, changed, no_edges = np.zeros(users), np.full(users, 1), np.zeros(0)
    before, taker, trial = np.full(nothing + 1, 0), np.full(nothing, 0), np.full(nothing, 0)
    accepted = True
    for _ in range(100 + 20 * nothing):
        total = 0.0
        for user in range(users):
            if accepted and changed[user]:
                worth[user] = _appraise(curve, holder, user, weights[user], budgets[user], bench, into, adds[user])
            changed[user] = 0
            total += worth[user]
        for n in range(nothing):
            trial[n] = holder[n]
            if accepted:
                into[nothing, n] = -math.inf
                for user in range(users):
                    if adds[user, n] > into[nothing, n]:
                        into[nothing, n], taker[n] = adds[user, n], user
        first = _gainful_cycle(into, 1e-9 * total, before)
        if first < 0:
            return
        node, doubtful = first, first
        while True:
            source = before[node]
            user = holder[node] if node < nothing else taker[source]
            if source < nothing:
                trial[source] = user
            if changed[user] and node < nothing:
                doubtful = node
            changed[user], node = 1, source
            if node == first:
                break
        # The edges' sum can mislead where a user takes part twice, so each cycle is checked.
        rise = 0.0
        for user in range(users):
            if changed[user]:
                rise += _appraise(curve, trial, user, weights[user], budgets[user], bench, into, no_edges) - worth[user]
        accepted = rise > 1e-10 * total
        if accepted:
            for n in range(nothing):
                holder[n] = trial[n]
        else:
            into[doubtful, before[doubtful]] = -math.inf
