"""One scheduler for all the sites of a network. It sees every link."""

import numpy as np

from ofdma_baselines.policies.general.tuned import Tempered, parameter
from ofdma_baselines.policy import Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.network.local_search import descend, wmmse
from ofdma_baselines.solvers.network.model import best_users, bound_model, up_to_even_power
from ofdma_baselines.solvers.network.patterns import MOST_PATTERNS, best_patterns, most_sites
from ofdma_env.api.basics import Floats, limits
from ofdma_env.api.scenarios import Scenario


class Central(Tempered):
    """Finds some power patterns, and takes the best on each subchannel, with each site's best user under it.

    It takes the reports as true, and leaves the MCS to the environment's link adaptation. Where a site's total power is
    limited, it uses only the levels up to even power.
    """

    network = transport_blocks = True

    def start(self) -> None:
        super().start()
        self.model = up_to_even_power(bound_model(self.scenario), self.scenario)
        self.full = np.full((self.scenario.sites, self.scenario.subchannels), self.model.watts[-1])
        self.last = self.full

    def patterns(self, gain: Floats, weights: Floats) -> list[Floats]:
        """Watts `[site, subchannel]`, for `gain[user, site, 1, subchannel]`."""
        raise NotImplementedError

    def act(self, observation: Observation) -> Grants:
        links, weights = self.radio.links(observation), self.weights(observation) * self.waiting(observation)
        gain = np.ascontiguousarray(links[:, :, None])
        power = np.array(self.patterns(gain, weights))
        user, bits = map(np.array, zip(*(best_users(gain, weights, self.model, each) for each in power), strict=True))
        best = (weights[user] * bits).sum(axis=1, keepdims=True).argmax(axis=0)[None]
        user, self.last = (np.take_along_axis(each, best, 0)[0] for each in (user, power))
        sent = self.last * (weights[user] > 0)
        if not self.scenario.link.has_mcs:
            return self.grants(user, sent)
        useful, mcs = self.link.adapt(self.radio.under(observation, sent), user, sent)
        return self.grants(user, sent * (useful > 0), mcs)


@register("exhaustive-search")
class ExhaustiveSearch(Central):
    """Each slot's optimum over the whole network, by trying every pattern of power levels."""

    def __init__(self, optimism: float = 0.1) -> None:
        super().__init__(optimism)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        levels = np.array(scenario.radio.levels)
        if levels[-1] > scenario.nominal_power:
            return "no limit on a site's total power, which would tie the subchannels together"
        fits = scenario.sites <= most_sites(len(levels))
        return None if fits else f"at most {MOST_PATTERNS:,} patterns of power levels"

    def patterns(self, gain: Floats, weights: Floats) -> list[Floats]:
        return [best_patterns(gain, weights, self.model).power.T.copy()]


@register("coordinate-descent")
class CoordinateDescent(Central):
    """Changes one site's power level at a time, while that raises the network's weighted rate.

    It starts from the last slot's pattern, from full power, and from `restarts` random patterns.
    """

    def __init__(self, restarts: int = 2, optimism: float = 0.1) -> None:
        super().__init__(optimism)
        self.restarts = int(parameter("restarts", restarts, 0, 1000))

    def patterns(self, gain: Floats, weights: Floats) -> list[Floats]:
        drawn = self.rng.choice(self.model.watts, (self.restarts, *self.full.shape))
        starts = [self.last.copy(), self.full.copy(), *drawn]
        for power in starts:
            descend(gain, weights, self.model, power)
        return starts


@register("wmmse")
class Wmmse(Central):
    """Weighted minimum mean squared error on continuous powers, rounded to the levels.

    It runs from an even split among each site's users, and from each site's best user at full power. A power is rounded
    up if it is above `rounding` of the way between two levels' amplitudes.
    """

    def __init__(self, iterations: int = 1000, rounding: float = 0.35, optimism: float = 0.1) -> None:
        super().__init__(optimism)
        self.iterations = limits.count("iterations", iterations, 100_000)
        self.rounding = parameter("rounding", rounding, 0, 1)

    def patterns(self, gain: Floats, weights: Floats) -> list[Floats]:
        users, _, _, subchannels = gain.shape
        watts, starts = self.model.watts, np.zeros((2, users, subchannels))
        starts[0] = watts[-1] / np.diff(self.radio.first)[self.radio.serving, None]
        np.put_along_axis(starts[1], best_users(gain, weights, self.model, self.full)[0], watts[-1], axis=0)
        for power in starts:
            wmmse(gain, weights, self.model, power, self.iterations)
        amplitude = np.sqrt(np.add.reduceat(starts, self.radio.first[:-1], axis=1))
        return list(watts[np.searchsorted(np.sqrt(watts[:-1]) + self.rounding * np.diff(np.sqrt(watts)), amplitude)])
