"""The sweep for a power budget per user in each slot."""

import numpy as np

from ofdma_baselines.bounds.relaxation import Relaxation, Sweep
from ofdma_baselines.solvers.uplink.dual import COLD_START, share_slot
from ofdma_baselines.solvers.uplink.offers import Market, room_for_offers
from ofdma_baselines.solvers.uplink.proof import plain_snr, quick_slot
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.kernels import RateCurve
from ofdma_env.api.scenarios import Scenario

# Heat for each unit of spread in how the logarithms of the weights have changed.
WARMTH = 0.2
# Users x tones. In smaller slots the quick solver would not earn back the time that it takes to compile.
QUICK_FROM = 512
# The quick solver does best with this many times the heat.
QUICK_HEAT = 3.0


class PerUserPower(Relaxation):
    """Each user has their own price of power in each slot. A sweep starts from the prices of the one before."""

    stride = 0.55

    def __init__(self, scenario: Scenario, seed: int, tolerance: float) -> None:
        super().__init__(scenario, seed, tolerance)
        self.offers = room_for_offers(scenario.users, scenario.subchannels, self.link.levels)
        self.guesses = np.zeros((scenario.slots, scenario.users))
        self.bits = np.zeros(self.guesses.shape)
        self.last_weights: Floats = np.zeros(scenario.users)

    @classmethod
    def fits(cls, scenario: Scenario) -> bool:
        return scenario.budget.per_user_per_slot

    def sweep(self, prices: Floats, power_prices: Floats) -> Sweep:
        users, subchannels = self.scenario.users, self.scenario.subchannels
        unit = max(float(prices.max()), 1e-300)
        weights = prices / unit
        heat = self._warm_up(weights)
        value = 0.0
        for first, size, curve, upper, _ in self.episode():
            upper_curve = self.upper_curve(curve, upper)
            snr = plain_snr(curve, self.powers) if users * self.scenario.tones >= QUICK_FROM else None
            for slot in range(size):
                market = Market(slot * users, subchannels, self.link.levels, weights, self.powers)
                bound = None if snr is None else self._try_quickly(curve, market, snr[slot], first + slot, heat)
                value += self._solve(curve, upper_curve, market, first + slot, heat) if bound is None else bound
        per_slot = self.link.scale / self.scenario.slots
        return Sweep(value * unit * per_slot, self.bits.sum(axis=0) * per_slot, np.zeros(0))

    def _try_quickly(self, curve: RateCurve, market: Market, snr: Array, slot: int, heat: float) -> float | None:
        """As `_solve`, or None if the bound is not shown to be tight."""
        guess, bits = self.guesses[slot], self.bits[slot]
        value, bound, prices = quick_slot(curve, market, snr, guess, QUICK_HEAT * heat, self.tolerance, bits)
        if not value >= (1 - 2 * self.tolerance) * bound:
            return None
        guess[:] = prices
        return bound

    def _solve(self, curve: RateCurve, upper_curve: RateCurve | None, market: Market, slot: int, heat: float) -> float:
        """A bound on the slot's weighted rate. The slot's guesses and bits are set too."""
        offers = self.offers
        bound = share_slot(curve, upper_curve, market, self.guesses[slot], heat, self.tolerance, offers)[1]
        listed = slice(offers.start[-1])
        sent = offers.share[listed] * offers.bits[listed]
        self.bits[slot] = np.bincount(offers.user[listed], sent, self.scenario.users)
        return bound

    def _warm_up(self, weights: Floats) -> float:
        """Carry the guesses over to new weights, and return the heat that covers how far off they may be."""
        last, self.last_weights = self.last_weights, weights
        change = np.log(np.maximum(weights, 1e-300) / np.maximum(last, 1e-300))
        if not last.any() or np.ptp(change) > 1:
            self.guesses[:] = 0
            return COLD_START
        # A user who is tied with others stays so, and the price then moves by enough to take away the gain in worth.
        leverage = np.clip(last * self.bits / np.maximum(self.guesses * self.powers, 1e-300), 1, 10)
        common = np.average(change, weights=last * self.bits.sum(axis=0) + 1e-300)
        self.guesses *= np.exp(common + leverage * (change - common))
        return float(np.clip(WARMTH * change.std(), 10 * self.tolerance, COLD_START))
