"""What is being maximised: the family of objectives, and what the reward and the bound ask of one."""

import abc
from typing import NamedTuple

import numpy as np

from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.base import Part
from ofdma_env.parts.sizes import Sizes


class Fairness(NamedTuple):
    """The terms of an alpha-fair objective. Arrays are `[user]`."""

    alpha: float
    class_weights: Floats
    min_rates: Floats
    shortfall_cost: float


class Objective(Part):
    @abc.abstractmethod
    def build(self, scenario: Sizes) -> "ObjectiveModel": ...

    def bound_is_tight(self) -> bool:
        return True  # the model's planes touch the objective

    def fairness(self, users: int) -> Fairness | None:
        return None

    def rate_shares(self, users: int) -> Floats | None:
        """`[user]`, if the rates must be in these proportions."""
        return None

    def smooth(self) -> bool:
        """Whether it is known to have no kink. Weights at a kink follow a user's lag behind a target."""
        return False


class Plane(NamedTuple):
    """`concave(rates) <= prices . rates + offset` for all rates that are not negative."""

    prices: Floats
    offset: float


class ObjectiveModel(abc.ABC):
    """An objective's arithmetic. `rates` are mean bit/s over the whole horizon, `[..., user]`."""

    def __init__(self, scenario: Sizes) -> None:
        self.users, self.slots = scenario.users, scenario.slots
        self.fair_rate, self.floor = scenario.fair_rate, scenario.rate_floor

    @abc.abstractmethod
    def utility(self, rates: Floats) -> Floats:
        """The objective, whose increase is the reward."""

    @abc.abstractmethod
    def track(self, rates: Floats, elapsed: int) -> tuple[Floats, Floats]:
        """The utility `[env]`, and positive weights `[env, user]` of mean 1, after `elapsed` slots."""

    @abc.abstractmethod
    def concave(self, rates: Floats) -> Floats:
        """A concave function that rises with the utility. The bound is proven on this."""

    def as_rate(self, concave: Floats) -> Floats:
        """The equivalent rate at a value of `concave`."""
        return concave

    def equivalent_rate(self, rates: Floats) -> Floats:
        """The one rate that, given to every user, is worth the same."""
        rate = self.as_rate(self.concave(rates))
        # Adding the floor and taking it off again leaves rounding, which must not make nothing worth something.
        return np.where(np.any(rates, axis=-1), rate, np.minimum(rate, 0))[()]

    @abc.abstractmethod
    def tangent(self, rates: Floats) -> Plane:
        """The plane that touches `concave` at these rates."""

    @abc.abstractmethod
    def plane(self, x: Floats) -> Plane:
        """A smooth family of planes that holds the best one. Any `x` within its limits gives a valid plane."""

    @abc.abstractmethod
    def plane_start(self, rates: Floats) -> tuple[Floats, list[tuple[float, float]]]:
        """An `x` that suits a schedule with these rates, and the limits of each of its entries."""

    def shortfalls(self, rates: Floats) -> dict[str, list[float]]:
        """For each constraint, the part of it that each user missed: negative if met with room to spare."""
        return {}
