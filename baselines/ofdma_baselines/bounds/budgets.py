"""Sweeps for a total budget in each slot, and for average budgets."""

import numpy as np

from ofdma_baselines.bounds.relaxation import Relaxation, Slots, Sweep
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import Choice, RateCurve, choose, contenders, first_guess, idle, inline, kernel, search
from ofdma_env.api.scenarios import Scenario

# The relative gap that may be left in a slot that has prices of its own.
SLOT_TOLERANCE = 1e-5


@inline
def _credit(choice: Choice, share: float, amounts: Floats, totals: Floats) -> None:
    for n in range(choice.rows.size):
        if choice.rows[n] >= 0:
            totals[choice.rows[n] % totals.size] += share * amounts[n]


@kernel
def _slot_duals(
    curve: RateCurve,
    upper_curve: RateCurve | None,
    upper: Floats,
    lower: Floats,
    levels: int,
    order: Ints,
    weights: Floats,
    budget: float,
    tolerance: float,
    guesses: Floats,
    rates: Floats,
) -> float:
    """The sum of the slots' dual bounds, given `weights[row]` and each slot's users in `order`, heaviest first.

    Bits per channel use are added to `rates`, which has an entry for each user or for each row.
    """
    total = 0.0
    for slot in range(guesses.size):
        rows = order[slot] + slot * order.shape[1]
        if weights[rows[0]] <= 0:
            continue
        options = contenders(rows, upper, lower, levels)
        guess = guesses[slot] if guesses[slot] > 1e-100 else first_guess(weights, options, budget)
        bracket = search(curve, options, weights, budget, guess, 0.0, tolerance, upper_curve)
        guesses[slot] = bracket.price
        total += bracket.bound
        _credit(bracket.over, bracket.mix, bracket.over.rates, rates)
        _credit(bracket.under, 1 - bracket.mix, bracket.under.rates, rates)
    return total


class TotalPower(Relaxation):
    """Each slot has its own price of power."""

    stride = 0.25

    def __init__(self, scenario: Scenario, seed: int, tolerance: float) -> None:
        super().__init__(scenario, seed, tolerance)
        self.guesses = np.zeros(scenario.slots)

    @classmethod
    def fits(cls, scenario: Scenario) -> bool:
        return scenario.budget.total_per_slot and scenario.radio.levels is None

    @classmethod
    def slot_work(cls, scenario: Scenario) -> float:
        return scenario.slots * scenario.users * scenario.tones * scenario.link.build(scenario).levels

    def carried(self, prices: Floats) -> tuple[float, Floats]:
        order, bits, value = np.argsort(-prices, kind="stable"), np.zeros(prices.shape), 0.0
        for slots in self.episode():
            span = slice(slots.first, slots.first + slots.size)
            value += self._duals(slots, order[span], prices[span].ravel(), SLOT_TOLERANCE, bits[span].ravel())
        per_slot = self.link.scale / self.scenario.slots
        return value * per_slot, bits * per_slot

    def sweep(self, prices: Floats, power_prices: Floats) -> Sweep:
        rates, value, drift, most = np.zeros(prices.size), 0.0, 1.0, min(self.channel.block_slots, self.guesses.size)
        weights, order = np.tile(prices, most), np.tile(np.argsort(-prices), (most, 1))
        for slots in self.episode():
            guesses = self.guesses[slots.first : slots.first + slots.size]
            before = guesses.sum()
            guesses *= drift  # new rate prices move every slot's price of power alike
            value += self._duals(slots, order, weights, self.tolerance, rates)
            drift = guesses.sum() / before if before > 1e-100 else 1.0
        per_slot = self.link.scale / self.scenario.slots
        return Sweep(value * per_slot, rates * per_slot, np.zeros(0))

    def _duals(self, slots: Slots, order: Ints, weights: Floats, tolerance: float, rates: Floats) -> float:
        first, size, curve, upper, lower = slots
        channel = curve, self.upper_curve(curve, upper), upper, lower, self.link.levels
        return _slot_duals(
            *channel, order, weights, self.powers[0], tolerance, self.guesses[first : first + size], rates
        )


@kernel
def _sweep_episode(
    curve: RateCurve,
    upper: Floats,
    lower: Floats,
    levels: int,
    order: Ints,
    weights: Floats,
    power_prices: Floats,
    rates: Floats,
    spent: Floats,
) -> None:
    choice = idle(upper.shape[1])
    for first_row in range(0, weights.size, order.size):
        choose(curve, contenders(order + first_row, upper, lower, levels), weights, power_prices, choice)
        _credit(choice, 1.0, choice.rates, rates)
        _credit(choice, 1.0, choice.powers, spent)


class AveragePower(Relaxation):
    """One price of power for each store, for the whole episode."""

    @classmethod
    def fits(cls, scenario: Scenario) -> bool:
        return scenario.budget.average and scenario.radio.levels is None

    def sweep(self, prices: Floats, power_prices: Floats) -> Sweep:
        order, rates, spent = np.argsort(-prices), np.zeros(prices.size), np.zeros(self.powers.size)
        # At a price of exactly 0 the best power is infinite.
        power_prices = np.maximum(power_prices, 1e-15 * prices.max() * self.scenario.fair_rate / self.powers)
        per_use = power_prices / self.link.scale
        for _, size, curve, upper, lower in self.episode():
            comparable = lower if spent.size == 1 else np.full_like(lower, -1)
            _sweep_episode(
                curve, upper, comparable, self.link.levels, order, np.tile(prices, size), per_use, rates, spent
            )
        rates, spent = rates * self.link.scale / self.scenario.slots, spent / self.scenario.slots
        return Sweep(float(prices @ rates + power_prices @ (self.powers - spent)), rates, spent)
