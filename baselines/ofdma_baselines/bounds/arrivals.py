"""Relaxations for packet traffic: only bits that have arrived, and not expired, can be delivered.

Put any prices `w[slot, user] >= 0` on the link's bits. No schedule carries bits worth more than D, the sum of the
slots' dual bounds. A delivered bit was carried between its arrival and its deadline, so it used up at least the lowest
price in that window. Hence every schedule's deliveries fit one fractional knapsack of size D, and a sweep fills that
knapsack. The prices are chosen once, and matter only to how tight the bound is.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ofdma_baselines.bounds.price_search import PriceSearch
from ofdma_baselines.bounds.relaxation import Relaxation, Sweep, relaxation_for
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import kernel
from ofdma_env.api.scenarios import FullBuffer, Scenario

# The lowest price in a window is smoothed while prices are searched: (temperature, passes over the episode).
SCHEDULE = ((0.05, 40), (0.015, 60), (0.004, 60))
# Of one pass: the rates that are worked out, plus slots x users x deadline. A larger episode gets prices
# that are the same in every slot.
MOST_WORK = 2e6


class Knapsack(NamedTuple):
    """Item i adds up to `rate[i]` to its user's mean bit/s, at `cost[i]` for each, and all cost at most `size`."""

    user: Ints
    rate: Floats
    cost: Floats
    size: float


def _full_buffers(scenario: Scenario) -> Scenario:
    return scenario.model_copy(update={"traffic": FullBuffer()})


def _window_work(scenario: Scenario) -> float | None:
    """None if nothing expires, or if the budget allows no prices for each slot."""
    deadlines, full = scenario.traffic.lifetimes(scenario), _full_buffers(scenario)
    if deadlines is None or (work := relaxation_for(full).slot_work(full)) is None:
        return None
    return work + scenario.slots * scenario.users * min(deadlines.max(), scenario.slots)


def deadlines_left_out(scenario: Scenario) -> str | None:
    """What to tell the user, if data expires and the bound counts only each user's total."""
    if scenario.traffic.lifetimes(scenario) is None or DeadlineWindows.fits(scenario):
        return None
    cause = "it can count them only under a shared budget for each slot"
    if (work := _window_work(scenario)) is not None:
        cause = f"counting them would take {work / MOST_WORK:.3g} times the work that is allowed for it"
        cause += ", which grows with the slots and the users" + ", and steeply with the sites" * (scenario.sites > 1)
    return f"the bound leaves the deadlines out, so scores may be well below what can be reached: {cause}"


class OfferedLoad(Relaxation):
    """Prices are those of the bound for full buffers, so only the total of each user's arrivals counts."""

    rank = 2

    def __init__(self, scenario: Scenario, seed: int, tolerance: float) -> None:
        super().__init__(scenario, seed, tolerance)
        self.objective = scenario.objective.build(scenario)
        seconds = scenario.slots * scenario.slot_duration
        self.offered = scenario.traffic.offered_bits(scenario, self.draws)[:, 0] / seconds  # [slot, user]
        self.average_powers = np.zeros(0)  # the knapsack has already paid for them
        full = _full_buffers(scenario)
        self.radio_side = relaxation_for(full)(full, seed, tolerance)  # what the link can carry
        self.knapsack = self.pack()

    @classmethod
    def fits(cls, scenario: Scenario) -> bool:
        return not scenario.traffic.unlimited

    def rough_snr(self) -> Iterable[Floats]:
        return self.radio_side.rough_snr()

    def pack(self) -> Knapsack:
        scenario = self.scenario
        prices = PriceSearch(self.objective, self.radio_side, 5 * self.tolerance)
        prices.run(np.full(scenario.users, scenario.fair_rate), 60)
        plane = prices.best_plane
        return Knapsack(np.arange(scenario.users), self.offered.sum(axis=0), plane.prices, prices.upper - plane.offset)

    def sweep(self, prices: Floats, power_prices: Floats) -> Sweep:
        user, rate, cost, size = self.knapsack
        order = np.argsort(cost / np.maximum(prices[user], 1e-200), kind="stable")
        bill = (cost * rate)[order]
        room = np.maximum(size - np.append(0, bill.cumsum()[:-1]), 0)
        part = np.divide(room, bill, out=np.ones(bill.size), where=bill > room)
        rates = np.bincount(user[order], part * rate[order], prices.size).astype(float)
        return Sweep(float(prices @ rates), rates, np.zeros(0))


@kernel
def _lowest(prices: Floats, offered: Floats, deadline: Ints, temperature: float) -> tuple[Floats, Floats]:
    """The lowest price in the window that opens in each slot, and the slopes of `sum(offered * lowest)`.

    Above temperature 0 this is a soft minimum. Slots in which nothing is offered get 0.
    """
    slots, users = prices.shape
    lowest, slopes, pull = np.zeros((slots, users)), np.zeros((slots, users)), np.zeros(slots)
    for user in range(users):
        for first in range(slots):
            if offered[first, user] > 0:
                stop, least, total = min(first + deadline[user], slots), math.inf, 0.0
                for slot in range(first, stop):
                    least = min(least, prices[slot, user])
                if temperature > 0:
                    for slot in range(first, stop):
                        pull[slot] = math.exp((least - prices[slot, user]) / temperature)
                        total += pull[slot]
                    for slot in range(first, stop):
                        slopes[slot, user] += offered[first, user] * pull[slot] / total
                    least -= temperature * math.log(total / (stop - first))
                lowest[first, user] = least
    return lowest, slopes


class DeadlineWindows(OfferedLoad):
    """Each slot has its own prices, found by L-BFGS on the dual of the problem in which packets may be split."""

    rank = 3

    @classmethod
    def fits(cls, scenario: Scenario) -> bool:
        return (_window_work(scenario) or math.inf) <= MOST_WORK

    def pack(self) -> Knapsack:
        self.deadline = np.array(self.scenario.traffic.lifetimes(self.scenario), np.int64)
        prices = self._search()
        cost, came = _lowest(prices, self.offered, self.deadline, 0.0)[0], self.offered > 0
        return Knapsack(np.nonzero(came)[1], self.offered[came], cost[came], self.radio_side.carried(prices)[0])

    def _search(self) -> Floats:
        """Prices `[slot, user]`: each a part, from 0 to 1, of the user's price in a plane above the objective."""
        objective, offered, slots = self.objective, self.offered, self.scenario.slots
        live = _lowest(np.zeros(offered.shape), offered, self.deadline, 1.0)[1] > 0  # elsewhere a price is no use
        rough = np.minimum(offered.sum(axis=0), objective.fair_rate)
        start, limits = objective.plane_start(rough)
        worth = float(objective.plane(start).prices @ (rough + objective.floor))
        # A plane's variables act on all slots at once, so they are stretched to be about as stiff as the others.
        stretch = math.sqrt(slots) / 4

        def unpack(z: Floats) -> tuple[Floats, Floats]:
            parts = np.zeros(offered.shape)
            parts[live] = z[start.size :]
            return z[: start.size] / stretch, parts

        def dual(z: Floats, temperature: float) -> tuple[float, Floats]:
            x, parts = unpack(z)
            plane = objective.plane(x)
            lowest, demand = _lowest(parts, offered, self.deadline, temperature)
            value, carried = self.radio_side.carried(parts * plane.prices)
            unpaid = (offered * (1 - lowest)).sum(axis=0)
            rates = unpaid + (parts * carried).sum(axis=0)
            shifted = [objective.plane(x + step) for step in 1e-7 * np.eye(x.size)]
            slopes = [((each.prices - plane.prices) @ rates + each.offset - plane.offset) / 1e-7 for each in shifted]
            gradient = np.concatenate([np.array(slopes) / stretch, (plane.prices * (carried - demand))[live]])
            return (value + plane.prices @ unpaid + plane.offset) * slots / worth, gradient * slots / worth

        z = np.concatenate([start * stretch, np.full(live.sum(), 0.7)])
        bounds = np.vstack([np.array(limits) * stretch, np.tile([1e-4, 1.0], (live.sum(), 1))])
        for temperature, passes in SCHEDULE:
            options = {"maxfun": passes, "ftol": 0, "gtol": 0}
            z = minimize(dual, z, args=(temperature,), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        x, parts = unpack(z)
        return parts * objective.plane(x).prices
