"""Rules that each site runs by itself, on its own observation."""

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policy import Baseline, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.network.model import shannon_model, up_to_even_power
from ofdma_env.api.basics import Floats, Ints, limits


class SiteRule(Baseline):
    """With an alpha-fair objective, its weights assume that each user is sure of `optimism` fair rates from now on."""

    network, scope, action = True, "site", "joint"

    def __init__(self, optimism: float) -> None:
        self.optimism = parameter("optimism", optimism, 0, 100)

    def start(self) -> None:
        scenario = self.scenario
        self.model, fairness = (
            up_to_even_power(shannon_model(scenario), scenario),
            scenario.objective.fairness(scenario.users),
        )
        self.steepness = 1 - fairness.alpha if fairness and scenario.objective.smooth() else 0.0
        self.fair_rate = scenario.fair_rate

    def weights(self, observation: Observation) -> Floats:
        so_far = observation["mean_rate"] * observation["time"] + self.fair_rate  # with the objective's floor
        to_come = self.optimism * self.fair_rate * (self.scenario.slots - observation["time"])
        weights = observation["weights"] * (so_far / (so_far + to_come)) ** self.steepness
        return weights * self.waiting(observation) if "queue" in observation or "ready" in observation else weights

    def worth(self, observation: Observation, watts: Floats, others: Floats) -> Floats:
        """Weighted nats `[..., user, subchannel]` at `watts`, if the others send `others[site - 1, subchannel]`."""
        sinr = self.model.gap * self.sinr(observation, watts, others)
        return self.weights(observation)[:, None] * np.log1p(np.minimum(sinr, self.model.cap))

    def sinr(self, observation: Observation, watts: float | Floats, others: Floats) -> Floats:
        gain = observation["gain"]  # a CQI has no site axis, and holds the interference already
        return watts * gain if gain.ndim == 2 else watts * gain[:, 0] / (1 + (gain[:, 1:] * others).sum(axis=1))

    def joint(self, observation: Observation, place: Ints, level: Ints, others: Floats) -> Ints:
        """The action. A user with nothing to send gets no power, and the MCS is the environment's for the site."""
        level = level * (self.weights(observation)[place] > 0)
        if not self.scenario.link.has_mcs:
            return np.append(place, level)
        # The link's tables are by the user's number in the whole network.
        first = self.radio.first[int(observation["site"][0])]
        places = np.clip(np.arange(self.radio.users) - first, 0, self.radio.places - 1)
        known: Observation = {
            name: value[places] for name, value in observation.items() if name in ("ready", "olla_db", "queue")
        }
        known["gain"] = self.sinr(observation, 1.0, others)[places]
        user = np.minimum(first + place, self.radio.users - 1)
        useful, mcs = self.link.adapt(known, user[None], self.model.watts[level][None])
        level = level * (useful[0] > 0)
        if not self.link.adds_up:  # a transport block's MCS is named once
            mcs = (mcs * (level > 0) * (place == np.arange(self.radio.places)[:, None])).max(axis=1)
        return np.concatenate([place, level, mcs], axis=None)


@register("soft-reuse")
class SoftReuse(SiteRule):
    """Soft frequency reuse: full power on a site's own part of the band, and a lower level on the rest.

    The band has `parts` parts, and the rest is `drop` levels lower. A site knows its neighbours' parts.
    """

    def __init__(self, parts: int = 3, drop: int = 1, optimism: float = 0.03) -> None:
        super().__init__(optimism)
        self.parts, self.drop = limits.count("parts", parts, limits.SITES), int(parameter("drop", drop, 0, 16))

    def act(self, observation: Observation) -> Ints:
        scenario, top = self.scenario, len(self.model.watts) - 1
        site = (int(observation["site"][0]) + np.arange(scenario.sites)[:, None]) % scenario.sites
        # The parts move along the band, so that a band that they do not divide is still shared fairly.
        part = (np.arange(scenario.subchannels) + int(observation["time"][0])) - site
        level = np.where(part % min(self.parts, scenario.sites) == 0, top, max(top - self.drop, 0))
        watts = self.model.watts[level]
        return self.joint(observation, self.worth(observation, watts[0], watts[1:]).argmax(axis=0), level[0], watts[1:])


@register("full-power")
class FullPower(SoftReuse):
    """Every site sends at full power, to the largest weighted rate under the others' interference."""

    def __init__(self, optimism: float = 0.03) -> None:
        super().__init__(1, 0, optimism)


@register("interference-pricing")
class InterferencePricing(SiteRule):
    """Each site maximises its weighted rate less a price for the interference that it causes.

    A neighbour's price is the weighted rate that its user loses per unit of interference (Huang, Berry and Honig,
    2006), times `price_scale`. A site may change a subchannel's level in the share `activity` of the slots.
    """

    def __init__(self, price_scale: float = 1.0, activity: float = 1.0, optimism: float = 0.0) -> None:
        super().__init__(optimism)
        self.price_scale = parameter("price_scale", price_scale, 0, 100)
        self.activity = parameter("activity", activity, 0.01, 1)

    def start(self) -> None:
        super().start()
        self.level = np.full(self.scenario.subchannels, len(self.model.watts) - 1)

    def act(self, observation: Observation) -> Ints:
        noise, signal = 1 + observation["served_interference"][1:], self.model.gap * observation["served_signal"][1:]
        price = (
            observation["served_weight"][1:] * signal / (noise * (noise + signal)) * (signal < self.model.cap * noise)
        )
        per_watt = self.price_scale * (price * observation["served_gain"][1:]).sum(axis=0)
        watts = self.model.watts[:, None]
        worth = self.worth(observation, watts[:, None], observation["site_power"][1:])  # [level, user, subchannel]
        moves = self.rng.random(self.level.size) < self.activity
        self.level = np.where(moves, (worth.max(axis=1) - watts * per_watt).argmax(axis=0), self.level)
        place = worth[self.level, :, np.arange(self.level.size)].argmax(axis=1)
        return self.joint(observation, place, self.level, observation["site_power"][1:])
