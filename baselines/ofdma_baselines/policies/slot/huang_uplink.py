"""Huang, Subramanian, Agrawal and Berry: Joint Scheduling and Resource Allocation in Uplink OFDM Systems."""

import math
from typing import ClassVar

import numpy as np

from ofdma_baselines.policies.general.gradient import Gradient
from ofdma_baselines.policy import Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.uplink.optimum import ROUNDING_TOLERANCE, TOLERANCE, best_assignment, time_shared
from ofdma_baselines.solvers.uplink.soa import soa1, soa2
from ofdma_baselines.solvers.uplink.subgradient import integer_dual
from ofdma_env.api.basics import Array, Floats, Ints, limits
from ofdma_env.api.kernels import RateCurve, ShannonCurve
from ofdma_env.api.scenarios import Scenario


class Uplink(Gradient):
    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None if scenario.budget.per_user_per_slot else "a power budget per user in each slot"


@register("dual-optimal")
class UplinkDualOptimal(Uplink):
    """The slot's dual optimum, rounded to one user per subchannel, with power re-optimised."""

    def act(self, observation: Observation) -> Grants:
        curve, weights = self.curve(observation), self.weights(observation)
        users, subchannels = self.scenario.users, self.scenario.subchannels
        sharing = time_shared(curve, subchannels, self.link.levels, weights, self.powers, ROUNDING_TOLERANCE)
        if isinstance(curve, ShannonCurve):
            return self.load(curve, best_assignment(curve, curve.gain, weights, self.powers, sharing), weights)[1]
        # Exchanges need water-filling, so here they run on Shannon's rate at a few gaps, and the link rates them.
        holders = [sharing.table(sharing.share, users, subchannels).argmax(axis=0)]
        for gap in (1.0, 0.2):
            model = ShannonCurve(gap * observation["gain"].astype(float), 0.0, 0.0, math.inf)
            holders.append(best_assignment(model, model.gain, weights, self.powers, sharing))
        return max((self.load(curve, holder, weights) for holder in holders), key=lambda pair: pair[0])[1]

    def load(self, curve: RateCurve, holder: Ints, weights: Floats) -> tuple[float, Grants]:
        """The weighted rate of an assignment at its best power and MCS, and the action.

        A subchannel whose holder cannot afford any MCS on it goes to whoever makes most of it with power left over.
        """
        limit, rows = self.powers[None], np.repeat(np.arange(weights.size)[:, None], holder.size, axis=1)
        for attempts_left in range(holder.size, -1, -1):
            power, mcs = self.link.load(curve, holder[None], weights, limit, np.zeros(limit.shape))
            worth = weights[holder] * self.link.plan(curve, holder[None], power)[0][0]
            if worth.all() or not self.scenario.link.has_mcs:
                break
            spare = np.maximum(self.powers - np.bincount(holder, power[0] * (worth > 0), weights.size), 0)
            offers = weights[:, None] * self.link.plan(curve, rows, spare[rows])[0] * (worth == 0)
            user, n = np.unravel_index(offers.argmax(), offers.shape)
            if offers[user, n] == 0 or holder[n] == user or attempts_left == 0:
                break
            holder[n] = user
        return float(worth.sum()), self.grants(holder, power, mcs)


@register("dual-time-sharing")
class UplinkDualTimeSharing(Uplink):
    """The slot's exact optimum when users may share a subchannel in time: a reference, not a rival."""

    layers = 2

    def start(self) -> None:
        # On a flat channel every user may be on every subchannel, and between two levels.
        self.layers = int(np.clip(self.scenario.users * min(self.link.levels, 2), 2, limits.USERS))

    def act(self, observation: Observation) -> Grants:
        curve, weights, subchannels = self.curve(observation), self.weights(observation), self.scenario.subchannels
        sharing = time_shared(curve, subchannels, self.link.levels, weights, self.powers, TOLERANCE)
        order = np.lexsort((-sharing.share, sharing.subchannel))
        column = sharing.subchannel[order]
        layer = np.arange(column.size) - np.searchsorted(column, column)
        fits = layer < self.layers

        def layered(values: Array) -> Array:
            table = np.zeros((self.layers, subchannels), values.dtype)
            table[layer[fits], column[fits]] = values[order[fits]]
            return table

        return self.grants(
            layered(sharing.user), layered(sharing.power), layered(sharing.level), layered(sharing.share)
        )


class TwoPhase(Uplink):
    """Picks each subchannel's user. The second phase, each user's water-filling (section V-C), is the environment's."""

    action = "assignment"

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return super().unmet_need(scenario) or (None if scenario.link.shannon_gap() else "the Shannon link")

    def gain(self, observation: Observation) -> Floats:
        """`[user, subchannel]` SNR per watt, less the link's gap."""
        return np.multiply(observation["gain"], self.scenario.link.shannon_gap() or 1.0, dtype=float)


class Soa1(TwoPhase):
    own_order: ClassVar[bool]
    total_increase: ClassVar[bool]

    def act(self, observation: Observation) -> Ints:
        gain, weights = self.gain(observation), self.weights(observation)
        return soa1(gain, gain * self.powers[:, None], weights, self.own_order, self.total_increase)


@register("soa1-4a5a")
class Soa1CommonTotal(Soa1):
    """Greedy, in one order of subchannels, by the rise in the user's weighted rate."""

    own_order, total_increase = False, True


@register("soa1-4a5b")
class Soa1CommonSingle(Soa1):
    """Greedy, in one order of subchannels, by the new subchannel's weighted rate."""

    own_order, total_increase = False, False


@register("soa1-4b5a")
class Soa1OwnTotal(Soa1):
    """Greedy, on each user's best free subchannel, by the rise in the user's weighted rate."""

    own_order, total_increase = True, True


@register("soa1-4b5b")
class Soa1OwnSingle(Soa1):
    """Greedy, on each user's best free subchannel, by that subchannel's weighted rate."""

    own_order, total_increase = True, False


@register("soa1")
class Soa1Default(Soa1OwnTotal):
    """The same as soa1-4b5a, the best of the four in the paper."""


@register("soa2")
class Soa2(TwoPhase):
    """Decides how many subchannels each user gets, then matches them by the Hungarian method."""

    def act(self, observation: Observation) -> Ints:
        return soa2(self.gain(observation) * self.powers[:, None], self.weights(observation))


@register("integer-dual")
class IntegerDual(TwoPhase):
    """A subgradient search for the users' power prices, then the best of up to 128 tie breaks."""

    def __init__(self, steps: int = 500, memory: float | None = None) -> None:
        super().__init__(memory)
        self.steps = limits.count("steps", steps, 1_000_000)

    def act(self, observation: Observation) -> Ints:
        snr, max_snr = self.gain(observation) * self.powers[:, None], getattr(self.link, "max_snr", math.inf)
        return integer_dual(snr, self.weights(observation), max_snr, self.steps, self.rng)
