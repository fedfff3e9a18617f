"""Schedulers for packets or frames that expire. All use even power, and stop serving a queue once it would be empty."""

import numpy as np

from ofdma_baselines.policies.general.classic import EqualPower
from ofdma_baselines.policies.general.tuned import Tempered, parameter
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.packets.greedy import by_density, by_priority
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.scenarios import Scenario


class PacketRule(Tempered, EqualPower):
    """`fairness` is the exponent of the objective's weights: 1 is proportional fair, and 0 ignores past service."""

    any_radio = True

    def __init__(self, fairness: float, optimism: float) -> None:
        super().__init__(optimism)
        self.fairness = parameter("fairness", fairness, 0, 4)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None if scenario.traffic.lifetimes(scenario) is not None else "packets or frames with a deadline"

    def start(self) -> None:
        super().start()
        self.deadline = np.array(self.scenario.traffic.lifetimes(self.scenario))[:, None]

    def assign(self, observation: Observation) -> tuple[Ints, Floats, Ints]:
        rate = self.link.plan(self.curve(observation), self.rows, self.even_power(observation))[0]
        bits, needs = rate * self.bits_per_rate(observation), self.needs(observation)
        weights = self.weights(observation)[:, None] ** self.fairness
        user = self.at_each_site(
            lambda own: self.serve(observation, bits * own[:, None], needs * own[:, None], weights)
        )
        allowance, used, user = self.allowance(observation), user >= 0, user.clip(0)
        if self.scenario.budget.per_user:
            power = allowance[user] / np.bincount(user, used)[user].clip(1)
        else:
            power = np.full(user.shape, allowance[0] / self.scenario.subchannels)
        rate, mcs = self.link.plan(self.curve(observation), np.atleast_2d(user), np.atleast_2d(power * used))
        return user, power * (rate > 0).reshape(user.shape), mcs.reshape(user.shape)

    def needs(self, observation: Observation) -> Floats:
        """`[user, place]`: the bits that each waiting packet lacks."""
        if "unsent_bits" in observation:
            return observation["unsent_bits"]
        needs = np.where(observation["slots_left"] > 0, observation["packet_bits"][:, None], 0.0)
        needs[:, 0] = observation["head_bits"]
        return needs

    def sizes(self, observation: Observation) -> Floats:
        """`[user, place]` or `[user, 1]` bits."""
        return observation["frame_bits"] if "frame_bits" in observation else observation["packet_bits"][:, None]

    def bits_per_rate(self, observation: Observation) -> float:
        """The bits that a subchannel carries in this slot at one bit per channel use."""
        # Signalling is reckoned for everyone who waits, so that a packet is not left just short of its end.
        signalled = min(int(self.radio.site_sums(np.sign(observation["queue"])).max()), self.scenario.subchannels)
        airtime = max(1 - self.link.overhead * signalled, (1 - self.link.overhead) / 2)
        return self.link.scale * self.scenario.slot_duration * airtime

    def serve(self, observation: Observation, bits: Floats, needs: Floats, weights: Floats) -> Ints:
        """Each subchannel's user, or -1."""
        priority = self.priority(observation, needs, weights)
        return by_priority(bits, needs, observation["slots_left"], np.zeros(needs.shape), priority)

    def priority(self, observation: Observation, needs: Floats, weights: Floats) -> Floats:
        """`[user, place]`: what a bit is worth while this packet is at the head of its queue."""
        raise NotImplementedError

    def age(self, observation: Observation) -> Floats:
        """`[user, place]`: each packet's delay if it left in this slot, as a part of its deadline.

        Frames and files that outlast the episode stay young.
        """
        lasting = (self.deadline >= self.scenario.slots) & ("frame_bits" in observation)
        return np.where(
            lasting, 1 / self.deadline.min(), (self.deadline - observation["slots_left"] + 1) / self.deadline
        )


@register("max-weight")
class MaxWeight(PacketRule):
    """The utility's gradient plus a power of the queue length, times the rate.

    Rule (6) of Huang et al., uplink: `weight + queue_weight * queue^(exponent - 1)`, with the queue counted in slots
    at the fair rate.
    """

    def __init__(self, queue_weight: float = 0.01, exponent: float = 2.0, optimism: float = 0.1) -> None:
        super().__init__(1.0, optimism)
        self.queue_weight = parameter("queue_weight", queue_weight, 0, 1e6)
        self.exponent = parameter("exponent", exponent, 1, 8)

    def priority(self, observation: Observation, needs: Floats, weights: Floats) -> Floats:
        queue = needs[:, ::-1].cumsum(axis=1)[:, ::-1] / (self.objective.fair_rate * self.scenario.slot_duration)
        return weights + self.queue_weight * queue ** (self.exponent - 1)


@register("m-lwdf")
class LargestWeightedDelay(PacketRule):
    """Proportional fair, times the head packet's delay over its deadline.

    Modified largest weighted delay first. `urgency` is the exponent of the delay. The defaults are tuned, and
    `m-lwdf-textbook` has the textbook's.
    """

    def __init__(self, urgency: float = 0.5, fairness: float = 0.75, optimism: float = 0.0) -> None:
        super().__init__(fairness, optimism)
        self.urgency = parameter("urgency", urgency, 0, 16)

    def priority(self, observation: Observation, needs: Floats, weights: Floats) -> Floats:
        return weights * self.age(observation) ** self.urgency


@register("exp-pf")
class ExponentialRule(PacketRule):
    """Proportional fair, times an exponential of the head packet's delay.

    The factor is `exp(x / (1 + sqrt(mean x)))`, where x is `urgency * delay / deadline` and the mean is over the heads
    of the queues. `urgency` stands for minus the logarithm of the loss that can be tolerated.
    """

    def __init__(self, urgency: float = 4.5, fairness: float = 0.75, optimism: float = 0.03) -> None:
        super().__init__(fairness, optimism)
        self.urgency = parameter("urgency", urgency, 0, 100)

    def priority(self, observation: Observation, needs: Floats, weights: Floats) -> Floats:
        delay = self.urgency * self.age(observation) * (needs > 0)
        mean = delay[:, 0].sum() / max(np.count_nonzero(needs[:, 0]), 1)
        return weights * np.exp(delay / (1 + np.sqrt(mean)))


@register("m-lwdf-textbook")
class TextbookWeightedDelay(LargestWeightedDelay):
    """`m-lwdf` as the textbook has it: the delay times the rate, over the mean rate."""

    def __init__(self, urgency: float = 1.0, fairness: float = 1.0, optimism: float = 0.0) -> None:
        super().__init__(urgency, fairness, optimism)


@register("exp-pf-textbook")
class TextbookExponential(ExponentialRule):
    """`exp-pf` as the textbook has it: the exponential times the rate, over the mean rate."""

    def __init__(self, urgency: float = 4.5, fairness: float = 1.0, optimism: float = 0.0) -> None:
        super().__init__(urgency, fairness, optimism)


@register("earliest-deadline")
class EarliestDeadline(PacketRule):
    """The packet that expires first gets its best subchannels; ties go to the weighted rate."""

    def __init__(self, fairness: float = 0.25, optimism: float = 0.0) -> None:
        super().__init__(fairness, optimism)

    def serve(self, observation: Observation, bits: Floats, needs: Floats, weights: Floats) -> Ints:
        slots_left = observation["slots_left"]
        return by_priority(bits, needs, slots_left, -slots_left, weights * np.ones(needs.shape))


@register("knapsack")
class Knapsack(PacketRule):
    """The packets that are cheapest to finish: most utility per subchannel still needed.

    A packet is worth `weight * packet_bits / slots_left^urgency`. It goes last if the share `reach` of the band, in
    each of its later slots, would not finish it.
    """

    def __init__(self, urgency: float = 0.5, reach: float = 1.0, fairness: float = 1.25, optimism: float = 0.1) -> None:
        super().__init__(fairness, optimism)
        self.urgency, self.reach = parameter("urgency", urgency, 0, 16), parameter("reach", reach, 0, 100)

    def serve(self, observation: Observation, bits: Floats, needs: Floats, weights: Floats) -> Ints:
        slots_left = observation["slots_left"]
        values = weights * self.sizes(observation) / np.maximum(slots_left, 1) ** self.urgency
        return by_density(bits, np.argsort(-bits, kind="stable"), needs, slots_left, values, self.reach)
