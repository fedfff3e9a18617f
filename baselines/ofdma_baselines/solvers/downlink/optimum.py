"""The weighted-rate optimum of one downlink slot (Huang et al., downlink, section III)."""

import math

import numba
import numpy as np
from numpy.typing import ArrayLike

from ofdma_baselines.solvers.downlink.screening import rivals_near_optimum
from ofdma_baselines.solvers.problem import SlotSolution, amount, slot_problem
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import (
    TOLERANCE,
    Bracket,
    Choice,
    Options,
    RateCurve,
    ShannonCurve,
    contenders,
    exclusive,
    extreme_points,
    first_guess,
    kernel,
    rerate,
    search,
    subroutine,
    water_fill,
    weighted_rate,
)


def solve_downlink(
    gain: ArrayLike,
    weights: ArrayLike,
    power: float,
    self_noise: float = 0.0,
    max_snr: ArrayLike = math.inf,
    time_sharing: bool = False,
) -> SlotSolution:
    """The users and powers that give the highest weighted rate in one slot, when all share one power budget.

    It maximises the sum of `w x log2(1 + min(max_snr, p g / (x + self_noise p g)))` over shares x and powers p, for
    weights w and gains g (Huang et al., downlink, section III).

    Args:
        gain: `[user, subchannel]`, in linear SNR per watt.
        weights: `[user]`, not negative.
        power: The total, in watts.
        self_noise: The noise that grows with the signal, as a part of it.
        max_snr: The linear SNR cap: one number, `[user]`, `[1, subchannel]` or `[user, subchannel]`. `inf` is no cap.
        time_sharing: If set, the answer is the exact optimum, in which at most two users share a subchannel. If not,
            each subchannel has one user, and `bound - value` limits what that can have lost.

    Returns:
        A `SlotSolution`, with the shares and watts `[user, subchannel]`, their value, and a bound on any allocation's.

    >>> from ofdma_baselines import solve_downlink
    >>> gain, weights = [[3.0, 1.0], [1.0, 3.0]], [1.0, 1.0]
    >>> solution = solve_downlink(gain, weights, 2.0)
    >>> solution.power.round(6).tolist(), round(solution.value, 6)
    ([[1.0, 0.0], [0.0, 1.0]], 4.0)
    >>> solve_downlink(gain, weights, 2.0, max_snr=[1.5, float("inf")]).power.round(6).tolist()
    [[0.5, 0.0], [0.0, 1.5]]
    """
    problem = slot_problem(gain, weights, max_snr)
    curve = ShannonCurve(problem.gain, amount("self_noise", self_noise), 0.0, problem.max_snr)
    budget, share, watts = amount("power", power), np.zeros(problem.gain.shape), np.zeros(problem.gain.shape)
    plain = curve.self_noise == 0 and isinstance(problem.max_snr, float) and problem.max_snr == math.inf
    found = None
    if plain and not numba.config.DISABLE_JIT:  # the screen's logarithm exists only as machine code
        found = _solve_screened(curve, problem.weights, budget, bool(time_sharing), share, watts)
    if found is None:
        sure_gain = problem.gain
        if isinstance(problem.max_snr, np.ndarray):  # a better gain wins at every power only if its cap is no lower
            sure_gain = problem.gain * (problem.max_snr == problem.max_snr.max(axis=0))
        options = contenders((-problem.weights).argsort(kind="stable"), problem.gain, sure_gain, 1)
        found = _solve(curve, options, problem.weights, budget, bool(time_sharing), share, watts)
    return SlotSolution(share, watts, *found)


def exclusive_choice(curve: RateCurve, bracket: Bracket, weights: Floats, budget: float) -> Choice:
    """One user per subchannel, from the result of the price search."""
    if isinstance(curve, ShannonCurve):
        return _water_filled(curve, bracket, weights, budget)
    return exclusive(curve, bracket, weights, budget, 0.0)[0]


@kernel
def _water_filled(curve: ShannonCurve, bracket: Bracket, weights: Floats, budget: float) -> Choice:
    best, best_value = bracket.under, -1.0
    for choice in extreme_points(bracket, budget):
        for n in range(choice.rows.size):
            if choice.rows[n] < 0:  # a user on an idle subchannel costs nothing, and may yet get power
                choice.rows[n] = bracket.over.rows[n]
        water_fill(curve, choice.rows, weights, budget, 0.0, choice.powers)
        rerate(curve, choice)
        value = weighted_rate(choice, weights)
        if value > best_value:
            best, best_value = choice, value
    return best


@kernel
def _solve_screened(
    curve: ShannonCurve, weights: Floats, budget: float, time_sharing: bool, share: Floats, power: Floats
) -> tuple[float, float] | None:
    """As `_solve`, among few users. None, with no grants, if the price is not one at which the others lose."""
    if budget > 0 and weights.max() > 0:
        rivals = rivals_near_optimum(curve.gain, weights, budget)
        if 1e-200 < rivals.guess < 1e200:
            bracket = search(curve, rivals.options, weights, budget, rivals.guess, 0.0, TOLERANCE, None)
            if rivals.low <= bracket.price <= rivals.high:
                return _grant(curve, bracket, weights, budget, time_sharing, share, power)
    return None


@kernel
def _solve(
    curve: ShannonCurve,
    options: Options,
    weights: Floats,
    budget: float,
    time_sharing: bool,
    share: Floats,
    power: Floats,
) -> tuple[float, float]:
    """Fill in `share` and `power`, which start as zeros. Return the value and the bound."""
    if budget == 0 or weights.max() == 0:
        return 0.0, 0.0
    bracket = search(curve, options, weights, budget, first_guess(weights, options, budget), 0.0, TOLERANCE, None)
    return _grant(curve, bracket, weights, budget, time_sharing, share, power)


@subroutine
def _grant(
    curve: ShannonCurve,
    bracket: Bracket,
    weights: Floats,
    budget: float,
    time_sharing: bool,
    share: Floats,
    power: Floats,
) -> tuple[float, float]:
    first, mix = bracket.over, bracket.mix
    if not time_sharing:
        first, mix = _water_filled(curve, bracket, weights, budget), 1.0
    value = 0.0
    for n in range(first.rows.size):
        a = first.rows[n] if first.powers[n] * mix > 0 else -1
        b = bracket.under.rows[n] if mix < 1 else -1
        if a >= 0:
            share[a, n] = mix if b >= 0 and b != a else 1.0
            power[a, n] = mix * first.powers[n]
        if b >= 0:
            share[b, n] = 1 - mix if a >= 0 and b != a else 1.0
            power[b, n] += (1 - mix) * bracket.under.powers[n]
        for user in (a, b if b != a else -1):
            if user >= 0:
                value += weights[user] * share[user, n] * curve.rate(user, n, 0, power[user, n] / share[user, n])
    # The margin covers rounding in the sums.
    return value, max(bracket.bound * (1 + 1e-13), value) if value > 0 else 0.0
