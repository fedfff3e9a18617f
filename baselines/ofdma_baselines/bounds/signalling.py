"""The sweep for an uplink on which each scheduled user costs airtime.

A slot that schedules the set A is worth at most `(1 - overhead |A|) V(A)`, where V(A) is the time-sharing optimum among
those users. Every slot keeps a ceiling on V for every set, and the set with the highest net ceiling is solved until
that set is one that has been. Two facts keep the ceilings valid and most sets unsolved:

- If no price of a user in A grows by more than some factor, V(A) does not either.
- For any rents on the subchannels, V(A) is at most their sum plus what each user in A could gain alone at those rents.
"""

import math

import numpy as np

from ofdma_baselines.bounds.relaxation import Relaxation, Sweep
from ofdma_baselines.solvers.uplink.dual import COLD_START, share_slot
from ofdma_baselines.solvers.uplink.offers import Market, guess_prices, room_for_offers
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import RateCurve, inline, kernel
from ofdma_env.api.scenarios import Scenario

# Beyond these, the bound that ignores the overhead is used.
MOST_USERS, MOST_CEILINGS = 12, 2**22
# Stands for an infinite ceiling, which could not be multiplied by an airtime of 0.
UNKNOWN = 1e200


@inline
def _best_offer(curve: RateCurve, market: Market, user: int, n: int, price: float) -> tuple[float, float]:
    """The largest surplus on a subchannel, at least 0, and the power that it takes."""
    best, spent = 0.0, 0.0
    for level in range(market.levels):
        rate, power, _ = curve.respond(market.first_row + user, n, level, market.weights[user], price)
        if market.weights[user] * rate - price * power > best:
            best, spent = market.weights[user] * rate - price * power, power
    return best, spent


@kernel
def _lower_ceilings(curve: RateCurve, market: Market, solved_prices: Floats, ceilings: Floats) -> None:
    """Use as rents the surpluses at one set's prices of power, which are 0 for the users outside it."""
    users = solved_prices.size
    rents, gains, prices = np.zeros(market.subchannels), np.zeros(users), solved_prices.copy()
    guess_prices(curve, market, prices)
    for user in range(users):
        if solved_prices[user] > 0:
            gains[user] = prices[user] * market.budgets[user]
            for n in range(rents.size):
                rents[n] = max(rents[n], _best_offer(curve, market, user, n, prices[user])[0])
    for user in range(users):
        if solved_prices[user] == 0 and prices[user] > 0:
            price, factor, gains[user] = prices[user], 4.0, math.inf
            for _ in range(7):  # any price gives a bound, and bisection finds a good one
                gain, spent = price * market.budgets[user], 0.0
                for n in range(rents.size):
                    surplus, power = _best_offer(curve, market, user, n, price)
                    if surplus > rents[n]:
                        gain += surplus - rents[n]
                        spent += power
                gains[user] = min(gains[user], gain)
                price = price * factor if spent > market.budgets[user] else price / factor
                factor = math.sqrt(factor)
    totals = np.full(ceilings.size, rents.sum())
    for user in range(users):
        for rest in range(1 << user):
            members = (1 << user) + rest
            totals[members] = totals[rest] + gains[user]
            ceilings[members] = min(ceilings[members], totals[members])


class Signalling(Relaxation):
    """Sets of users are numbered by their bits: user k is in set i if bit k of i is 1."""

    rank = 1

    def __init__(self, scenario: Scenario, seed: int, tolerance: float) -> None:
        super().__init__(scenario, seed, tolerance)
        users = scenario.users
        self.members = np.arange(2**users)[:, None] >> np.arange(users) & 1
        sizes = self.members.sum(axis=1)
        self.airtime = np.maximum(1 - self.link.overhead * sizes, 0) * (sizes > 0)
        self.ceilings = np.full((scenario.slots, sizes.size), UNKNOWN)
        self.offers = room_for_offers(users, scenario.subchannels, self.link.levels)
        self.last_weights = np.ones(users)
        self.last_best = np.full(scenario.slots, sizes.size - 1)

    @classmethod
    def fits(cls, scenario: Scenario) -> bool:
        small = scenario.users <= MOST_USERS and scenario.slots * 2**scenario.users <= MOST_CEILINGS
        return scenario.budget.per_user_per_slot and scenario.link.overhead > 0 and small

    def sweep(self, prices: Floats, power_prices: Floats) -> Sweep:
        users, unit = self.scenario.users, max(float(prices.max()), 1e-300)
        weights = np.maximum(prices / unit, 1e-12)  # a higher price can only raise the bound
        self.ceilings *= (self.members * (weights / self.last_weights)).max(axis=1)
        np.minimum(self.ceilings, UNKNOWN, out=self.ceilings)
        self.last_weights = weights
        value, rates = 0.0, np.zeros(users)
        for first, size, curve, _, _ in self.episode():
            for slot in range(size):
                market = Market(slot * users, self.scenario.subchannels, self.link.levels, weights, self.powers)
                bound, bits = self._best_set(curve, market, first + slot)
                value += bound
                rates += bits
        per_slot = self.link.scale / self.scenario.slots
        return Sweep(value * unit * per_slot, rates * per_slot, np.zeros(0))

    def _best_set(self, curve: RateCurve, market: Market, slot: int) -> tuple[float, Floats]:
        """A bound on the slot's weighted rate, and the users' bits per channel use under the best set."""
        users, offers, ceilings = self.scenario.users, self.offers, self.ceilings[slot]
        solved, chosen, best, bits = set(), int(self.last_best[slot]), 0.0, np.zeros(users)
        while True:
            prices, among = np.zeros(users), market._replace(weights=market.weights * self.members[chosen])
            value, bound, _ = share_slot(curve, None, among, prices, COLD_START, self.tolerance, offers)
            if value * self.airtime[chosen] > best:
                best, self.last_best[slot], listed = value * self.airtime[chosen], chosen, slice(offers.start[-1])
                sent = np.bincount(offers.user[listed], offers.share[listed] * offers.bits[listed], users)
                bits = self.airtime[chosen] * sent
            solved.add(chosen)
            ceilings[chosen] = min(ceilings[chosen], bound)
            if (ceilings * self.airtime).argmax() not in solved:
                _lower_ceilings(curve, market, prices, ceilings)
            chosen = int((ceilings * self.airtime).argmax())
            if chosen in solved or ceilings[chosen] * self.airtime[chosen] <= best * (1 + self.tolerance):
                return float(ceilings[chosen] * self.airtime[chosen]), bits
