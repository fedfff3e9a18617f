"""The seam between the search for rate prices and the physics of a scenario."""

import abc
import math
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from ofdma_env.api.basics import Floats, import_all
from ofdma_env.api.kernels import Draws, RateCurve, ToneCurve
from ofdma_env.api.scenarios import Scenario
from ofdma_env.api.simulation import Channel

# An episode with more gains than this is drawn again for every sweep, and not kept.
KEPT_GAINS = 2**25


class Sweep(NamedTuple):
    """One pass over the episode at fixed prices.

    No schedule has `prices . rates` above `value`. `rates` are the mean bit/s of a schedule that comes close, and
    `power` is what it spends of each average budget, in watts.
    """

    value: float
    rates: Floats
    power: Floats


class Slots(NamedTuple):
    """Consecutive slots, as the rows `slot * users + user` of the true curve."""

    first: int
    size: int
    curve: RateCurve
    upper: Floats
    lower: Floats  # -1 where users cannot be compared by gain


class Relaxation(abc.ABC):
    """A set of schedules that holds every real one: the channel is known in advance, and time may be shared.

    Defining a subclass in a module of this package registers it. Of those that fit, the highest `rank` is used.
    """

    rank: ClassVar[int] = 0
    # Where rates follow prices smoothly: about what part of the way to the objective's own prices a first step should
    # go. The more the rates move with the prices, the less it is.
    stride: ClassVar[float | None] = None
    known: ClassVar[list[type["Relaxation"]]] = []

    def __init_subclass__(cls) -> None:
        Relaxation.known.append(cls)

    def __init__(self, scenario: Scenario, seed: int, tolerance: float) -> None:
        self.tolerance = tolerance  # the relative gap that a sweep may leave
        self.scenario, self.draws = scenario, Draws([seed])
        self.channel = Channel(scenario, self.draws)
        self.link = scenario.link.build(scenario)
        self.powers = scenario.budget.powers(scenario.users)
        self.average_powers = self.powers if scenario.budget.average else np.zeros(0)
        self._kept: list[Slots] = []

    @classmethod
    @abc.abstractmethod
    def fits(cls, scenario: Scenario) -> bool: ...

    @classmethod
    def is_exact(cls, scenario: Scenario) -> bool:
        """False if it leaves out something that no part knows of, for want of time."""
        return True

    @classmethod
    def slot_work(cls, scenario: Scenario) -> float | None:
        """About how many rates a call of `carried` works out, or None if it cannot give each slot its own prices."""
        return None

    def carried(self, prices: Floats) -> tuple[float, Floats]:
        """At `prices[slot, user]`: a bound on the worth of what the link carries, and mean bit/s that come close."""
        raise NotImplementedError

    @abc.abstractmethod
    def sweep(self, prices: Floats, power_prices: Floats) -> Sweep:
        """`power_prices`, in bit/s per watt, has one entry for each of `average_powers`."""

    def episode(self) -> Iterable[Slots]:
        """The whole episode, in order."""
        scenario = self.scenario
        if not self._kept and scenario.slots * scenario.users * scenario.tones <= KEPT_GAINS:
            self._kept = list(self._draw())
        return self._kept or self._draw()

    def rough_snr(self) -> Iterable[Floats]:
        """`[slot, user, subchannel]` at even power, a few slots at a time. It only seeds the search."""
        users, power = self.scenario.users, self.scenario.nominal_power
        return (slots.upper.reshape(slots.size, users, -1) * power for slots in self.episode())

    def upper_curve(self, curve: RateCurve, upper: Floats) -> RateCurve | None:
        """A flat curve that is never below this one, if that is cheaper to ask."""
        return self.link.true_curve(upper[:, None]) if isinstance(curve, ToneCurve) else None

    def _draw(self) -> Iterable[Slots]:
        first = 0
        for true in self.channel.true_blocks():
            tones = self.link.bound_tones(true, self.draws, first + np.arange(len(true)))
            upper, lower = self.link.true_range(tones)
            lower = lower if self.link.alike else np.full_like(lower, -1)
            yield Slots(first, len(tones), self.link.bound_curve(tones), upper, lower)
            first += len(tones)


def relaxation_for(scenario: Scenario, max_rank: float = math.inf) -> type[Relaxation]:
    """The tightest relaxation that fits. Those of rank 0 know only the budget."""
    import_all("ofdma_baselines.bounds")
    fitting = [cls for cls in Relaxation.known if cls.rank <= max_rank and cls.fits(scenario)]
    return max(fitting, key=lambda cls: cls.rank)
