"""The best expected utility of one downlink slot whose channel is known only as an estimate (Aggarwal et al.)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from ofdma_baselines.solvers.goodput.brute_force import best_allocation, wants_brute_force
from ofdma_baselines.solvers.goodput.kernels import MAX_STEEPNESS_TIMES_BITS, ExponentialCurve
from ofdma_baselines.solvers.goodput.sra import Sra
from ofdma_baselines.solvers.imperfect_csi.expected_capacity import ExpectedCapacityCurve
from ofdma_baselines.solvers.problem import amount, amounts, slot_problem
from ofdma_env.api.basics import Floats, InputError, one_of
from ofdma_env.api.kernels import LN2, GoodputCurve, Options, contenders, everyone
from ofdma_env.api.scenarios import GoodputLink, explain

Tables = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class GoodputSolution:
    """The allocation of one slot, with a modulation and coding scheme (MCS) for each grant, from `solve_goodput`.

    Args:
        share: `[user, subchannel, MCS]` shares of the slot, from 0 to 1.
        power: `[user, subchannel, MCS]` watts, as means over the whole slot.
        value: The expected utility. For goodput, that is in weighted bits per channel use.
        bound: No allocation, time-shared or not, has a higher value.
        gap_bound: The paper's own limit on the distance to the optimum: Lemma 2 with time sharing, and Lemma 5 without.
            It holds at any tolerance, and is 0 but for rounding after brute force.
        price: That of power with time sharing, in utility per watt.

    >>> from ofdma_baselines import solve_goodput
    >>> solution = solve_goodput([[3.0, 1.0], [1.0, 3.0]], [1.0, 1.0], 20.0)
    >>> solution.share.shape, bool(solution.value <= solution.bound)
    ((2, 2, 15), True)
    """

    share: Floats
    power: Floats
    value: float
    bound: float
    gap_bound: float
    price: float


def solve_goodput(
    gain: ArrayLike,
    weights: ArrayLike,
    power: float,
    error_variance: ArrayLike = 0.0,
    *,
    utility: str = "goodput",
    time_sharing: bool = False,
    tolerance: float = 0.0,
    bits: ArrayLike | None = None,
    error_scale: ArrayLike | None = None,
    error_decay: ArrayLike | None = None,
    brute_force: bool = False,
) -> GoodputSolution:
    """The users, powers and coding schemes of one downlink slot whose channel is known only as an estimate.

    It maximises the sum over all grants of `share * E[utility]` (Aggarwal et al.). A modulation and coding scheme (MCS)
    has the goodput `g = bits * (1 - error_scale * exp(-error_decay * SNR))`, in bits per channel use.

    Args:
        gain: `[user, subchannel]`: the estimate's squared magnitude, in linear SNR per watt.
        weights: `[user]`, not negative.
        power: The total, in watts.
        error_variance: The true response is Gaussian around the estimate with this variance, in the unit of `gain`: one
            number, or `[user, subchannel]`.
        utility: With the user's weight w, `goodput` is `w g`, and `exponential` is `1 - exp(-w g)`. `capacity` is
            `w log2(1 + SNR)`, which has one MCS and takes no tables.
        time_sharing: If set, grants may share a subchannel in time (the paper's CSRA). If not, each has one (DSRA).
        tolerance: Above 0, the paper's bisection runs until the price of power is known this closely.
        bits: The bits per symbol of each MCS, as `[MCS]` or `[user, MCS]`. The default is uncoded QAM of 2 to 16 bits.
        error_scale: A table like `bits`, of at least 1. The default is 1.
        error_decay: A table like `bits`. The default is `1.5 / (2**bits - 1)`.
        brute_force: Find the exact DSRA, by trying all `(users * MCS + 1) ** subchannels` allocations. It refuses more
            than a million.

    Returns:
        A `GoodputSolution`, with the shares and watts `[user, subchannel, MCS]`, their value, and two bounds.

    >>> from ofdma_baselines import solve_goodput
    >>> solution = solve_goodput([[0.0]], [1.0], 10.0, error_variance=1.0)  # Rayleigh fading
    >>> int(solution.share.argmax()), round(solution.value * 22, 6)  # 8-QAM gives 45/22 bit
    (1, 45.0)
    """
    gains, prices, _ = slot_problem(gain, weights, np.inf)
    variance = amounts("error_variance", error_variance)
    if variance.shape not in ((), gains.shape):
        raise InputError(f"error_variance must be one number or have shape {gains.shape}, got shape {variance.shape}")
    named = {"bits": bits, "error_scale": error_scale, "error_decay": error_decay}
    given = {name: amounts(name, table).tolist() for name, table in named.items() if table is not None}
    if one_of("utility", utility, UTILITIES) == "capacity" and given:
        raise InputError(f"the capacity utility has no MCS, so it takes no {next(iter(given))}")
    tables, tolerance = _tables(given, len(prices)), amount("tolerance", tolerance)
    if wants_brute_force(brute_force, tolerance) and time_sharing:
        raise InputError("brute force gives each subchannel to one user, so it takes no time_sharing")
    slot = UTILITIES[utility](gains, np.full(gains.shape, variance), prices, amount("power", power), tables)

    exact = best_allocation(slot) if brute_force else None  # first, so that too large a slot is refused at once
    bracket, gap_bound = slot.narrow(tolerance)
    if exact is not None:
        parts, gap_bound = [(exact, 1.0)], 0.0
    elif time_sharing:
        shared = slot.csra(bracket)
        parts = [(shared.over, shared.mix), (shared.under, 1 - shared.mix)]
    else:
        parts, gap_bound = [(slot.dsra(bracket, tolerance), 1.0)], slot.rounding_gap(bracket)
    share, watts = np.zeros((2, *gains.shape, slot.options.stop[0]))
    for choice, part in parts:
        used = np.flatnonzero(choice.powers > 0)
        share[choice.rows[used], used, choice.levels[used]] += part
        watts[choice.rows[used], used, choice.levels[used]] += part * choice.powers[used]
    value = sum(part * slot.worth(choice) for choice, part in parts)
    margin = 1e-9 * bracket.bound  # covers rounding, and the last step that a curve's Newton iteration leaves out
    return GoodputSolution(share, watts, value, max(bracket.bound + margin, value), gap_bound + margin, bracket.price)


def goodput_slot(gain: Floats, variance: Floats, weights: Floats, power: float, tables: Tables) -> Sra:
    """The problem for weighted goodput, from checked arrays."""
    bits, scale, decay = tables
    max_price = _max_price(gain, variance, weights * (bits * scale * decay).max(axis=1))
    options = undominated(gain, weights, bits.shape[1], variance, *tables)
    return Sra(GoodputCurve(gain, variance, *tables), options, weights, power, max_price, bool(scale.max() == 1))


def exponential_slot(gain: Floats, variance: Floats, weights: Floats, power: float, tables: Tables) -> Sra:
    bits, scale, decay = tables
    if scale.max() > 1:
        raise InputError(f"the exponential utility needs an error_scale of 1, got {scale.max():g}")
    if (steepest := (weights[:, None] * bits).max()) > MAX_STEEPNESS_TIMES_BITS:
        raise InputError(
            f"the exponential utility needs weight x bits of at most {MAX_STEEPNESS_TIMES_BITS:g}, got {steepest:g}"
        )
    max_price = _max_price(gain, variance, weights * (bits * decay).max(axis=1))
    options = undominated(gain, weights, bits.shape[1], variance, *tables)
    return Sra(ExponentialCurve(gain, variance, weights, bits, decay), options, np.ones(weights.size), power, max_price)


def capacity_slot(gain: Floats, variance: Floats, weights: Floats, power: float, tables: Tables | None = None) -> Sra:
    options = undominated(gain, weights, 1, variance)
    return Sra(
        ExpectedCapacityCurve(gain, variance), options, weights, power, _max_price(gain, variance, weights / LN2)
    )


UTILITIES = {"goodput": goodput_slot, "exponential": exponential_slot, "capacity": capacity_slot}


def undominated(gain: Floats, weights: Floats, levels: int, *traits: Floats) -> Options:
    """The users that can win each subchannel. They are compared by weight and gain if all share the `traits`."""
    if not all((trait == trait[0]).all() for trait in traits):
        return everyone(gain.shape[0], gain.shape[1], levels)
    order = np.argsort(-weights, kind="stable")
    # Among users of equal weight only the strongest counts.
    _, first, group = np.unique(-weights[order], return_index=True, return_inverse=True)
    best = np.empty_like(gain)
    best[order] = np.maximum.reduceat(gain[order], first)[group]
    return contenders(order, np.where(gain == best, gain, -1.0), gain, levels)


def _max_price(gain: Floats, variance: Floats, first_slope: Floats) -> float:
    """(21), from each user's slope of utility in SNR at 0. The margin keeps rounding from leaving a taker."""
    return float((first_slope * (gain + variance).max(axis=1)).max()) * (1 + 1e-12)


def _tables(given: dict[str, Any], users: int) -> Tables:
    try:
        link = GoodputLink.model_validate(given)
    except ValidationError as error:
        raise explain(error) from None
    return link.goodput_tables(users)
