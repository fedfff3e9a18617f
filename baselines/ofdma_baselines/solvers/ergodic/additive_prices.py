"""Wong's stochastic subgradient iteration as he prints it (5.3.2), with the starting point of 5.4."""

import numpy as np

from ofdma_env.api.basics import Floats

# The epsilon of (5.23), which the text only calls small.
LEAST_PRICE = 1e-6


class AdditivePrices:
    """A power price and the users' weights, moved by adding averaged subgradients.

    A step's effect depends on the unit of the rates. The price is in that unit per watt.

    Args:
        shares: `[user]`, the proportions of the rates.
        budget: The mean watts allowed in a slot.

    >>> prices = AdditivePrices(np.ones(2), 1.0)
    >>> for _ in range(2):
    ...     prices.learn(np.array([3.0, 1.0]), 2.0, step=0.5, averaging=1.0)
    >>> prices.power_price, prices.weights.tolist()
    (1.5, [0.5, 1.5])
    """

    def __init__(self, shares: Floats, budget: float) -> None:
        self.shares, self.budget = shares / shares.sum(), budget
        self.power_price, self.weights = budget, self.shares / (self.shares @ self.shares)
        self.spare_power, self.spare_rates = 0.0, np.zeros(shares.size)

    def learn(self, rates: Floats, power: float, step: float, averaging: float) -> None:
        """Take in one slot's rates `[user]` and total watts. The prices move by the averages from before that slot."""
        self.power_price = max(self.power_price - step * self.spare_power, LEAST_PRICE)  # (5.23)
        weights = np.maximum(self.weights - step * self.spare_rates, 0)  # (5.24), projected as in (5.15)
        self.weights = weights / (self.shares @ weights)
        self.spare_power += averaging * (self.budget - power - self.spare_power)  # (5.26)
        self.spare_rates += averaging * (rates - self.shares * rates.sum() - self.spare_rates)  # (5.27)
