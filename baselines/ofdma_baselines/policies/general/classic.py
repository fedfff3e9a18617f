"""Textbook schedulers, which run on every scenario. None gives a subchannel to a user with nothing to send."""

import numpy as np

from ofdma_baselines.policies.general.gradient import FairWeights, Gradient
from ofdma_baselines.policy import Baseline, Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.downlink.even_power import assign_evenly, assign_screened
from ofdma_env.api.basics import Array, Floats, Ints
from ofdma_env.api.kernels import ShannonCurve, everyone


class EqualPower(Gradient):
    """Each subchannel goes to the largest weighted rate at even power, and each budget is then split evenly.

    In a network each site does that for its own users, and expects the others with data to send too.
    """

    def start(self) -> None:
        users, subchannels = self.scenario.users, self.scenario.subchannels
        self.rows = np.repeat(np.arange(users)[:, None], subchannels, axis=1)
        self.everyone = everyone(users, subchannels, self.link.levels)
        # A user's own budget is expected to cover that user's share of the band.
        self.spread = max(subchannels / len(self.powers), 1)

    def weights(self, observation: Observation) -> Floats:
        return self.gradient(observation)

    def allowance(self, observation: Observation) -> Floats:
        """Always for the whole band."""
        return super().allowance(observation) * (1 if self.radio.levels is None else self.scenario.subchannels)

    def even_power(self, observation: Observation) -> Floats:
        """`[user, subchannel]` watts at which the users are compared."""
        return np.full(self.rows.shape, (self.allowance(observation) / self.spread)[:, None])

    def assign(self, observation: Observation) -> tuple[Ints, Floats, Ints]:
        """Each subchannel's user, watts and MCS."""
        weights = self.weights(observation)
        if "queue" in observation:
            weights = weights * self.waiting(observation)
        curve, budgets = self.curve(observation), self.allowance(observation)

        def among(allowed: Array) -> tuple[Ints, Floats, Ints]:
            own = weights * allowed
            if len(budgets) > 1:
                return assign_evenly(curve, self.everyone, own, budgets)
            if isinstance(curve, ShannonCurve):
                return assign_screened(curve, own, budgets)
            return assign_evenly(curve, self.options(observation, own), own, budgets)

        return self.at_each_site(among)

    def act(self, observation: Observation) -> Grants:
        return self.grants(*self.assign(self.as_one_cell(observation)))


@register("proportional-fair")
class ProportionalFair(FairWeights, EqualPower):
    """The largest rate over the user's mean rate so far, at equal power."""

    any_radio = True


class Assigner(Baseline):
    """Picks each site's users, and leaves power and MCS to the environment."""

    action, any_radio = "assignment", True

    def act(self, observation: Observation) -> Ints:
        waiting = self.waiting(observation)

        def among(allowed: Array) -> Ints:
            able = waiting & allowed
            return self.pick(observation, np.flatnonzero(able if able.any() else allowed)) - allowed.argmax()

        return self.at_each_site(among).ravel()

    def pick(self, observation: Observation, users: Ints) -> Ints:
        """One of these users, who belong to one site, for each subchannel."""
        raise NotImplementedError


@register("max-gain")
class MaxGain(Assigner):
    """Each subchannel goes to the best reported gain, whatever the weights."""

    def pick(self, observation: Observation, users: Ints) -> Ints:
        gain = observation["gain"][users]
        return users[(gain if gain.ndim == 2 else gain[:, self.radio.serving[users[0]]]).argmax(axis=0)]


@register("round-robin")
class RoundRobin(Assigner):
    """Users take subchannels in turn, whatever the channel."""

    def start(self) -> None:
        self.next = 0

    def pick(self, observation: Observation, users: Ints) -> Ints:
        time, subchannels = int(observation["time"][0]), np.arange(self.scenario.subchannels)
        if self.radio.site_axes:  # sites that keep in step take their turns by the clock
            return users[(time + subchannels) % users.size]
        user = users[(np.searchsorted(users, self.next) + subchannels) % users.size]
        self.next = user[-1] + 1
        return np.roll(user, time)  # the shift keeps a user from sitting on the same frequencies


@register("random")
class Random(Assigner):
    """A uniformly random user on each subchannel."""

    def pick(self, observation: Observation, users: Ints) -> Ints:
        return self.rng.choice(users, self.scenario.subchannels)
