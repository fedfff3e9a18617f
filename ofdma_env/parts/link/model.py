"""The arithmetic that all links share, and the stage between the grants and the queues."""

import abc
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.curves import RateCurve
from ofdma_env.numerics.draws import Draws
from ofdma_env.numerics.jit import kernel
from ofdma_env.numerics.rounding import load_batch
from ofdma_env.numerics.tones import average
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.fields import Field
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.queues import Queues


def as_rows(array: Floats) -> Floats:
    """`[..., user, subchannel]` as the `[row, subchannel]` that curves take."""
    return np.ascontiguousarray(array).reshape(-1, array.shape[-1])


@kernel
def _deliver(
    curve: RateCurve,
    holders: Ints,
    shares: Floats,
    powers: Floats,
    mcs: Ints,
    scale: float,
    overhead: float,
    rate: Floats,
) -> None:
    (envs, sites, layers, subchannels), users = holders.shape, rate.shape[1]
    last_scheduled = np.full(users, -1)
    for env, site in np.ndindex(envs, sites):
        scheduled, now = 0, env * sites + site
        for layer in range(layers):
            for n in range(subchannels):
                user, share = holders[env, site, layer, n], shares[env, site, layer, n]
                power, level = powers[env, site, layer, n], mcs[env, site, layer, n]
                if power > 0 and share > 0:
                    rate[env, user] += share * curve.rate(env * users + user, n, level, power / share)
                    scheduled += last_scheduled[user] != now
                    last_scheduled[user] = now
        for user in range(users):
            if last_scheduled[user] == now:
                rate[env, user] *= scale * max(1 - overhead * scheduled, 0.0)


@kernel
def _plan(curve: RateCurve, levels: int, rows: Ints, power: Floats) -> tuple[Floats, Ints]:
    rate, mcs = np.zeros(power.shape), np.zeros(power.shape, np.int64)
    for i in range(power.shape[0]):
        for n in range(power.shape[1]):
            for level in range(levels):
                option = curve.rate(rows[i, n], n, level, power[i, n])
                if option > rate[i, n]:
                    rate[i, n], mcs[i, n] = option, level
    return rate, mcs


class LinkModel(abc.ABC):
    """A link's arithmetic. Curves give bit per channel use, and `scale` turns that into bit/s."""

    levels = 1
    # Whether all users have one curve, so that a better gain is always the better option at equal weight.
    alike = True
    # Whether a user's bits are the sum of what its subchannels carry, each by itself.
    adds_up = True
    # Whether the environment, where it picks the power, suits it to the gains. If not, the power is even.
    controls_power = True
    # Whether it sees each tone of a subchannel, and not only their geometric mean.
    sees_tones = False

    def __init__(self, scenario: Sizes, efficiency: float, overhead: float) -> None:
        self.users, self.scale, self.overhead = scenario.users, scenario.subchannel_bandwidth * efficiency, overhead
        self.duration = scenario.slot_duration

    @property
    def mcs_count(self) -> int:
        """How many MCS an action can name. By default each is a level of the curves."""
        return self.levels

    @abc.abstractmethod
    def curve(self, gain: Floats, variance: Floats | None = None) -> RateCurve:
        """The rate that a scheduler can expect from reported gains `[..., user, subchannel]`."""

    def true_curve(self, tones: Floats) -> RateCurve:
        """The rate delivered on true gains `[..., user, tone, subchannel]`.

        A codeword spans its subchannel, and by default sees the geometric mean of the tones.
        """
        return self.curve(average(tones, "geometric"))

    def luck(self, draws: Draws, slots: Ints) -> Floats:
        """For the bound: the largest factor `[slot, env, user]` that the link's own draws can put on the SINR."""
        return np.ones((len(slots), draws.envs, self.users))

    def bound_tones(self, tones: Floats, draws: Draws, slots: Ints) -> Floats:
        """The gains `[slot, env, user, tone, subchannel]` that the bound takes as true, given the link's own draws."""
        return tones

    def bound_curve(self, tones: Floats) -> RateCurve:
        """A curve that is never below what is delivered on these true gains."""
        return self.true_curve(tones)

    def true_range(self, tones: Floats) -> tuple[Floats, Floats]:
        """Two flat gains `[row, subchannel]` whose rates are above and below the true curve's at every power."""
        gain = as_rows(average(tones, "geometric"))
        return gain, gain

    def plan(self, curve: RateCurve, rows: Ints, power: Floats) -> tuple[Floats, Ints]:
        """The best rate and its MCS for each of the grants `[any, subchannel]`, at the given power."""
        return _plan(curve, self.levels, rows, power)

    def adapt(self, known: Mapping[str, Array], rows: Ints, power: Floats) -> tuple[Floats, Ints]:
        """The environment's link adaptation: for each grant, a number that is 0 if it is useless, and its MCS.

        `known` is a raw observation as `Radio.as_one_cell` gives it. `rows[env * site, subchannel]` are the grants'
        users, counted through all the envs.
        """
        return self.plan(self.curve(known["gain"], known.get("error_variance")), rows, power)

    def load(self, curve: RateCurve, user: Ints, weights: Floats, limit: Floats, price: Floats) -> tuple[Floats, Ints]:
        """The best power and MCS for `user[env, subchannel]`, given `[env, group]` limits and prices."""
        return load_batch(curve, self.levels, user, weights.ravel(), limit, price)

    def deliver(self, tones: Floats, allocation: Allocation) -> Floats:
        """`[env, user]` bit/s, at the SINR per watt `tones[env, user, tone, subchannel]`."""
        rate = np.zeros((len(allocation.user), self.users))
        _deliver(self.true_curve(tones), *allocation, self.scale, self.overhead, rate)
        return rate

    def formula(self, xp: Any, gain: Any, power: Any) -> Any:
        """Bit per channel use at these watts and SINRs per watt, as arrays of the library `xp`: NumPy or torch."""
        raise InputError(f"slot_rates does not cover {type(self).__name__}")

    def promise(self, tones: Floats, allocation: Allocation, known: Mapping[str, Array]) -> Floats:
        """The `[env, user]` bit/s that it would carry of the data that a batch of raw observations shows."""
        return np.minimum(self.deliver(tones, allocation), known.get("queue", np.inf) / self.duration)

    def start(self, queues: Queues, draws: Draws) -> "Transmitter":
        return Transmitter(self, queues)


class Transmitter:
    """One episode of a link. It takes bits from the queues, and keeps whatever the link remembers between slots."""

    info_names: tuple[str, ...] = ()  # the `[env, user]` arrays that it adds to the step's info
    ack_delay = 1  # what a slot delivers is known so many slots later

    def __init__(self, link: LinkModel, queues: Queues) -> None:
        self.link, self.queues = link, queues
        self.fields: dict[str, Field] = {}
        self.feedback: dict[str, Array] = {}  # its arrays of the next observation

    def ready(self) -> Array | None:
        """`[env, user]` flags of who can be sent anything in the coming slot, or None if everyone always can."""
        return self.queues.waiting()

    def would_send(self, tones: Floats, allocation: Allocation) -> Floats:
        """The bit/s that `send` would return. Nothing is changed."""
        return self.queues.would_count(self.link.deliver(tones, allocation))

    def send(self, tones: Floats, allocation: Allocation) -> tuple[Floats, dict[str, Array]]:
        """Play one slot. Return the `[env, user]` bit/s that count, and more for the step's info."""
        return self.queues.serve(self.link.deliver(tones, allocation))
