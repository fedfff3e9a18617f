"""The exact DSRA, by trying every allocation (Aggarwal et al., IV-A)."""

import math

import numpy as np

from ofdma_baselines.solvers.goodput.sra import Sra
from ofdma_env.api.basics import Floats, InputError, flag
from ofdma_env.api.kernels import Choice, RateCurve, idle, inline, kernel, rerate, weighted_rate

MAX_ALLOCATIONS = 1_000_000


def wants_brute_force(brute_force: object, tolerance: float) -> bool:
    """Check the option of that name."""
    if flag("brute_force", brute_force) and tolerance:
        raise InputError(f"brute force is exact, so it takes no tolerance, got {tolerance:g}")
    return bool(brute_force)


def check_size(users: int, levels: int, subchannels: int) -> None:
    """Refuse a slot with more than `MAX_ALLOCATIONS`."""
    if (users * levels + 1) ** min(subchannels, 64) > MAX_ALLOCATIONS:
        raise InputError(
            f"brute force would try (users x MCS + 1)^subchannels = {users * levels + 1}^{subchannels} allocations, "
            f"above the limit of {MAX_ALLOCATIONS:,}"
        )


def best_allocation(slot: Sra) -> Choice:
    """The best of all ways to give each subchannel one user and MCS or none, each with its best powers."""
    users, levels, subchannels = slot.weights.size, int(slot.options.stop[0]), slot.options.size.size
    check_size(users, levels, subchannels)
    if slot.budget == 0 or slot.max_price == 0:
        return idle(subchannels)
    return _try_all(slot.curve, slot.weights, levels, subchannels, slot.budget, slot.max_price)


@inline
def _powers_at(curve: RateCurve, choice: Choice, weights: Floats, price: float) -> float:
    """Give each grant its best power at this price, (39) to (41), and return their sum."""
    spent = 0.0
    for n in range(choice.rows.size):
        row, rate, power = choice.rows[n], 0.0, 0.0
        if row >= 0 and weights[row] > 0:
            rate, power, _ = curve.respond(row, n, choice.levels[n], weights[row], price)
        choice.rates[n], choice.powers[n] = rate, power
        spent += power
    return spent


@kernel
def _try_all(
    curve: RateCurve, weights: Floats, levels: int, subchannels: int, budget: float, max_price: float
) -> Choice:
    best, trial, best_value, best_price = idle(subchannels), idle(subchannels), 0.0, max_price / 2
    over, under, options = np.zeros(subchannels), np.zeros(subchannels), weights.size * levels + 1
    for number in range(options**subchannels):
        digits = number
        for n in range(subchannels):
            option, digits = digits % options - 1, digits // options
            trial.rows[n], trial.levels[n] = option // levels, max(option, 0) % levels  # option -1 is idle
        # Bisection on the log of the price. It is given up once a dual value shows that this allocation cannot win.
        low, high, price, over_spent, under_spent, beaten = 1e-30 * max_price, max_price, best_price, 0.0, 0.0, False
        under[:] = 0.0
        while high > low * (1 + 1e-9) and not beaten:
            spent = _powers_at(curve, trial, weights, price)
            beaten = weighted_rate(trial, weights) + price * (budget - spent) <= best_value
            if spent > budget:
                low, over_spent, over[:] = price, spent, trial.powers
            else:
                high, under_spent, under[:] = price, spent, trial.powers
            price = math.sqrt(low) * math.sqrt(high)
        if beaten:
            continue
        mix = (budget - under_spent) / (over_spent - under_spent) if over_spent > 0 else 0.0
        for n in range(subchannels):
            trial.powers[n] = under[n] + mix * (over[n] - under[n])
        rerate(curve, trial)
        if weighted_rate(trial, weights) > best_value:
            best, trial, best_value, best_price = trial, best, weighted_rate(trial, weights), price
    return best
