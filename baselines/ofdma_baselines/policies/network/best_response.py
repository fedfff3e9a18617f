"""A rule for each site that models its neighbours."""

import collections

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policies.network.each_site import SiteRule
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.network.response import Reports, likely_power, neighbours_worth, own_worth
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.scenarios import Scenario

# How far the running mean of a neighbour's users moves in each slot.
TYPICAL_STEP = 0.05


@register("best-response")
class BestResponse(SiteRule):
    """Each site maximises its own and its neighbours' weighted rates, against a forecast of their powers.

    A neighbour's last user counts for the share `care`, and the mean of its past users for `courtesy`, also where it is
    silent. Its power is forecast as its own best response, blurred by `doubt`, plus `wariness` of full power. `balance`
    and `hope` are those of `own_worth`. Sending at all is worth `presence`, since a silent site reports nobody, and
    full power costs `thrift`. These two and `doubt` are in nats, at the weight of a user who has had the fair rate.
    """

    def __init__(
        self,
        care: float = 0.7,
        courtesy: float = 0.15,
        doubt: float = 0.5,
        balance: float = 0.7,
        hope: float = 0.2,
        presence: float = 0.05,
        thrift: float = 0.2,
        wariness: float = 0.03,
        optimism: float = 0.1,
    ) -> None:
        super().__init__(optimism)
        self.care, self.courtesy = parameter("care", care, 0, 100), parameter("courtesy", courtesy, 0, 100)
        self.doubt, self.wariness = parameter("doubt", doubt, 1e-3, 100), parameter("wariness", wariness, 0, 1)
        self.balance, self.hope = parameter("balance", balance, 0, 10), parameter("hope", hope, 0, 10)
        self.presence, self.thrift = parameter("presence", presence, 0, 100), parameter("thrift", thrift, 0, 100)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return "a report of each link, which a CQI is not" if scenario.reports_interference else None

    def start(self, rows: int = 1) -> None:
        """Prepare for an episode of so many sites."""
        super().start()
        scenario, watts = self.scenario, self.model.watts
        self.past_worth = np.zeros((rows, scenario.sites, watts.size))
        self.past_users = np.zeros((rows, scenario.sites, 1))
        self.bonus = self.presence * (watts > 0) - self.thrift * watts / watts[-1]
        # The gains of the users that it served, and the scale of the weights, in the slots whose reports are to come.
        delay = scenario.cell.backhaul_slots()
        nothing: tuple[Floats, Floats] = np.zeros((rows, scenario.sites, scenario.subchannels)), np.ones((rows, 1, 1))
        self.on_the_way = collections.deque([nothing] * delay, delay)

    def their_weights(self, seen: Observation, scale_then: Floats) -> tuple[Floats, Floats]:
        """The reported weights, tempered like its own, and the scale that ties a weight to the bits delivered."""
        time, weight = seen["time"][:1], seen["served_weight"]
        so_far = (seen["mean_rate"] * time + self.fair_rate) / self.fair_rate
        scale = (seen["weights"] * so_far**self.steepness).mean(axis=1)[:, None, None]
        scale /= seen["present"].mean(axis=1)[:, None, None] if "present" in seen else 1.0
        if self.steepness < 0.1:  # weights then say little of the bits
            return weight, scale
        to_come, ratio = self.optimism * (self.scenario.slots - time), weight / scale_then
        return scale * ratio / (1 + to_come * ratio ** (1 / self.steepness)) ** self.steepness, scale

    def act(self, observation: Observation) -> Ints:
        place, level = np.split(self.act_in_batch({name: value[None] for name, value in observation.items()})[0], 2)
        return self.joint(observation, place, level, observation["site_power"][1:])

    def act_in_batch(self, seen: Observation) -> Ints:
        """The places and then the levels of many sites at once, after `start(rows)`. It picks no MCS."""
        (heard, scale), weights, power = self.on_the_way[0], self.weights(seen), seen["site_power"]
        theirs, scale = self.their_weights(seen, scale)
        told = Reports(power, theirs, seen["served_signal"], seen["served_interference"], seen["served_gain"])
        time, gain = seen["time"][0, 0], seen["gain"].astype(float)
        unit = scale.ravel() / (1 + time + self.optimism * (self.scenario.slots - time)) ** self.steepness

        neighbours = neighbours_worth(self.model, told)
        self.past_worth += TYPICAL_STEP * (neighbours.sum(axis=2) - self.past_worth)
        self.past_users += TYPICAL_STEP * ((power > 0).sum(axis=2, keepdims=True) - self.past_users)
        typical = (self.past_worth / (self.past_users + 1e-6)).sum(axis=1)
        likely = likely_power(self.model, told, heard, self.care, self.balance, self.doubt * unit)
        expected = likely + self.wariness * self.model.watts[-1]

        own = own_worth(self.model, told, gain, weights, expected, self.balance, self.hope)
        everywhere = self.courtesy * typical + unit[:, None] * self.bonus
        level = (own.max(axis=3) + self.care * neighbours.sum(axis=1) + everywhere[:, None]).argmax(axis=2)
        row, n = np.ogrid[: len(level), : level.shape[1]]
        user = own[row, n, level].argmax(axis=2)
        self.on_the_way.append((gain[row, user, :, n].swapaxes(1, 2).copy(), scale))
        return np.concatenate([user, level], axis=1)
