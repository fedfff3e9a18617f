"""A planner for packets with deadlines: it forecasts the channel, plans the coming slots, and plays the first."""

import math

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policies.packets.deadlines import PacketRule
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.imperfect_csi.forecast import TAPS, GainForecast
from ofdma_baselines.solvers.packets.plan import packet_prices
from ofdma_baselines.solvers.packets.power import power_for_packets
from ofdma_baselines.solvers.packets.search import BONUS, NEED, PER_BIT, assign_packets
from ofdma_env.api.basics import Array, Floats, Ints
from ofdma_env.api.scenarios import Scenario

MOST_SLOTS, ITERATIONS = 24, 40


class Planner:
    """Prices each waiting packet's bits.

    The rent of a later slot's subchannel rises over about `rent_slots` to the share `rent` of a typical one's worth.
    Later slots count for the share `trust` of their forecast bits.
    """

    def __init__(self, rent: float, rent_slots: float, trust: float, softness: float) -> None:
        self.rent, self.rent_slots = parameter("rent", rent, 0, 100), parameter("rent_slots", rent_slots, 0.01, 1000)
        self.trust, self.softness = parameter("trust", trust, 0.01, 10), parameter("softness", softness, 0.005, 1)

    def prices(self, bits: Floats, weights: Floats, needs: Floats, sizes: Floats, slots_left: Floats) -> Floats:
        """`[user, place]`, given `bits[slot, user, subchannel]`. A packet due later counts in proportion."""
        slots = int(min(max(slots_left.max(), 1), len(bits)))
        due, lead = np.minimum(slots_left, slots), np.arange(slots)
        part = due / np.maximum(slots_left, 1)
        typical = float((weights[:, None] * bits[-1]).mean())
        rents = self.rent * typical * -np.expm1(-lead / self.rent_slots)
        trusted = bits[:slots] * np.where(lead > 0, self.trust, 1)[:, None, None]
        worths = weights[:, None] * sizes * part
        return packet_prices(trusted, rents, needs * part, worths, due.astype(np.int64), self.softness, ITERATIONS)


def within_reach(
    lasting: Array, coming: Floats, needs: Floats, sizes: Floats, slots_left: Floats
) -> tuple[Floats, Floats, Floats]:
    """Data that is `lasting` counts bit by bit, so the plan sees as much of it as the `coming` slots could carry."""
    needs = np.where(lasting, np.minimum(needs, coming.sum(axis=(0, -1))[..., None] + 1), needs)
    return needs, np.where(lasting, needs, sizes), np.where(lasting, np.minimum(slots_left, len(coming)), slots_left)


@register("look-ahead")
class LookAhead(PacketRule):
    """Forecasts the fading, plans the waiting packets up to their deadlines, and adapts power to finish them.

    Finishing a packet early is worth the share `bonus` of it. One in its last slot is tried if even power would bring
    the share `stretch` of its bits. `Planner` describes the other parameters.
    """

    def __init__(
        self,
        rent: float = 0.8,
        rent_slots: float = 5.0,
        trust: float = 1.0,
        softness: float = 0.04,
        bonus: float = 0.02,
        stretch: float = 0.9,
        noise: float = 1e-4,
        fairness: float = 0.75,
        optimism: float = 0.1,
    ) -> None:
        super().__init__(fairness, optimism)
        self.planner = Planner(rent, rent_slots, trust, softness)
        self.bonus, self.stretch = parameter("bonus", bonus, 0, 10), parameter("stretch", stretch, 0.01, 1)
        self.noise = parameter("noise", noise, 1e-9, 10)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None if scenario.traffic.deadlines(scenario.users) is not None else "packet traffic"

    def start(self) -> None:
        super().start()
        scenario, slots = self.scenario, int(min(self.deadline.max(), MOST_SLOTS))
        known = scenario.fading.gain_correlation(scenario, np.arange(TAPS + slots)) if scenario.csi.perfect else None
        self.forecast = GainForecast(self.rows.shape, slots, known, self.noise)
        self.all_rows = np.repeat(np.arange(slots * scenario.users)[:, None], scenario.subchannels, axis=1)
        self.adapts_power = scenario.link.plain_shannon() and not scenario.budget.per_user and self.radio.levels is None

    def to_plan(self, observation: Observation, coming: Floats, needs: Floats, slots_left: Floats) -> tuple[Array, ...]:
        """`[user, place]`: each packet's need, size and slots, and whether it is lost unless it is finished now."""
        return needs, observation["packet_bits"][:, None] * (needs > 0), slots_left, slots_left == 1

    def serve(self, observation: Observation, bits: Floats, needs: Floats, weights: Floats) -> Ints:
        scenario, gains = self.scenario, self.gains
        power = np.tile(self.even_power(observation), (len(gains), 1))
        rate = self.link.plan(self.link.curve(gains), self.all_rows, power)[0].reshape(gains.shape)
        coming = np.concatenate([bits[None], rate[1:] * self.bits_per_rate(observation)])
        slots_left = np.minimum(observation["slots_left"], scenario.slots - observation["time"][0])
        needs, sizes, slots_left, last = self.to_plan(observation, coming, needs, slots_left)
        prices = self.planner.prices(coming, weights[:, 0], needs, sizes, slots_left)
        # A bit sent now saves its price, unless the plan gives its packet up. In the last slot it is all or none.
        worth = weights * sizes
        self.packets = np.empty((*needs.shape, 3))
        self.packets[..., NEED] = needs
        self.packets[..., PER_BIT] = np.minimum(prices + 1e-3 * weights, worth / np.maximum(needs, 1e-300)) * ~last
        self.packets[..., BONUS] = worth * np.where(last, 1, self.bonus)
        hoped = self.packets.copy()
        hoped[..., NEED] *= np.where(last & self.adapts_power, self.stretch, 1)
        return assign_packets(bits[None], np.argsort(-bits, kind="stable")[None], hoped[None])[0]

    def assign(self, observation: Observation) -> tuple[Ints, Floats, Ints]:
        self.gains = self.forecast(observation["gain"])
        user, power, mcs = super().assign(observation)
        if self.adapts_power:
            gain, budget = observation["gain"] * self.scenario.link.shannon_gap(), self.allowance(observation)[0]
            holder = np.where(power > 0, user, -1)
            bits_per_nat = self.bits_per_rate(observation) / math.log(2)
            power = power_for_packets(gain, holder, self.packets, bits_per_nat, budget)
        return user, power, mcs


@register("look-ahead")
class FlowLookAhead(LookAhead):
    """The same for frames, each of its own size. Files and endless buffers may be among them."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.traffic.lifetimes(scenario) is not None and super().unmet_need(scenario) is not None
        return None if fits else "frames with a delay budget"

    def to_plan(self, observation: Observation, coming: Floats, needs: Floats, slots_left: Floats) -> tuple[Array, ...]:
        lasting = self.deadline >= self.scenario.slots
        return *within_reach(lasting, coming, needs, observation["frame_bits"] * (needs > 0), slots_left), (
            slots_left == 1
        ) & ~lasting

    def serve(self, observation: Observation, bits: Floats, needs: Floats, weights: Floats) -> Ints:
        """Spare subchannels go to users who are served, since at a high SNR power cannot make up for the stretch."""
        user = super().serve(observation, bits, needs, weights)
        if not self.adapts_power or user.max() < 0:
            return user
        served = np.isin(np.arange(len(bits)), user)
        urgent = served & (observation["slots_left"][:, 0] == 1)
        return np.where(user < 0, (bits * (urgent if urgent.any() else served)[:, None]).argmax(axis=0), user)
