"""The action modes. Each checks an action and turns it into an allocation, and changes no state.

An action is the actions of the sites, end to end. A site names a user by its place among its own, and an empty place
leaves the subchannel idle. Arrays here have a row for each site of each env.
"""

import abc
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.core.simulator import Simulator
from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.parts.allocation import Allocation, SparePower
from ofdma_env.spaces.action_checks import indices, reals
from ofdma_env.spaces.power import AnyWatts, FixedLevels

# A store that holds only this part of its first energy holds it through rounding.
EMPTY = 1e-12
Decoded = tuple[Allocation, dict[str, Array]]


class Decoder(abc.ABC):
    """`batch` is `(envs,)` in a vector environment and `()` in a single one. `site_space` is one site's part."""

    space: spaces.Space[Any]
    site_space: spaces.Space[Any]
    flags: tuple[str, ...] = ()  # what it adds to the step's info

    def __init__(self, simulator: Simulator, batch: tuple[int, ...], layers: int) -> None:
        scenario, radio = simulator.scenario, simulator.radio
        if layers > 1 and not radio.time_sharing:
            raise InputError("a network of sites takes no layers: each site serves one user on a subchannel")
        self.batch, self.envs, self.layers, self.radio = batch, simulator.envs, layers, radio
        self.sites, self.places, self.subchannels = radio.sites, radio.places, scenario.subchannels
        self.mcs_count = simulator.link.mcs_count if scenario.link.has_mcs else 0
        self.power = AnyWatts() if radio.levels is None else FixedLevels(radio.levels, scenario.nominal_power)
        self.user_name = "the site's own user" if radio.site_axes else "user"
        self.rows, self.grid = self.envs * self.sites, (self.envs, self.sites, layers, self.subchannels)
        self.whole_slot, self.no_mcs = np.ones(self.grid), np.zeros(self.grid, np.int64)
        self.site = np.tile(np.arange(self.sites), self.envs)[:, None]
        self.first_row = radio.users * np.arange(self.envs).repeat(self.sites)[:, None]
        self.first_user, self.all_present = radio.first[self.site], bool(radio.present.all())
        self.spare_power = SparePower.UNUSED if self.power.splits_budget else SparePower.FIXED_LEVELS
        self.prepare(simulator)

    @abc.abstractmethod
    def prepare(self, simulator: Simulator) -> None:
        """Set the spaces."""

    @abc.abstractmethod
    def __call__(self, action: Any, simulator: Simulator) -> Decoded:
        """The allocation, and more for the step's info."""

    @abc.abstractmethod
    def check_site(self, what: str, action: Any, batch: tuple[int, ...]) -> Any:
        """Clean arrays from one site's action, or from a batch of them."""

    def join(self, actions: Any) -> Any:
        """The whole action, from the sites' clean actions `[env * site, ...]`."""
        return actions.reshape(*self.batch, -1)

    def masks(self, known: Mapping[str, Array]) -> Array:
        """`[env, sum(nvec)]` flags of the choices worth making, from a batch of `raw` observations and nothing else."""
        raise InputError("action masks need a MultiDiscrete action: use action='assignment' or action='joint'")

    def user_at(self, place: Ints) -> Ints:
        if self.sites == 1:
            return place
        return self.first_user + place if self.all_present else self.radio.user_at[self.site, place]

    def unless_empty(self, place: Ints, power: Floats) -> Floats:
        return power if self.all_present else power * self.radio.present[self.site, place]

    def exclusive(self, user: Ints, power: Floats, mcs: Ints | None = None) -> Decoded:
        levels = self.no_mcs if mcs is None else mcs.reshape(self.grid)
        return Allocation(user.reshape(self.grid), self.whole_slot, power.reshape(self.grid), levels), {}

    def adapted(self, simulator: Simulator, user: Ints, power: Floats) -> Decoded:
        """With the best MCS on the reported channel. A grant that no MCS suits is not sent."""
        if not self.mcs_count:
            return self.exclusive(user, power)
        if not self.power.splits_budget:  # the MCS must suit the levels that the budget leaves
            power = simulator.meter.within_limit(self.exclusive(user, power)[0]).power.reshape(power.shape)
        rate, mcs = simulator.link.adapt(
            self.radio.as_one_cell(simulator.observe(), power), self.first_row + user, power
        )
        return self.exclusive(user, power * (rate > 0), mcs)


class Choices(Decoder):
    """A MultiDiscrete action: for each kind of choice in turn, one for every subchannel."""

    can_idle = False  # whether one more user than there are stands for nobody

    def offer(self, simulator: Simulator, kinds: dict[str, int], by_user: tuple[str, ...] = ()) -> None:
        """The choice of users comes first, and then these kinds, each with so many options."""
        scenario, kinds = simulator.scenario, {self.user_name: self.places + self.can_idle, **kinds}
        self.names = [name for name in kinds for _ in range(self.places if name in by_user else self.subchannels)]
        self.counts = np.array([kinds[name] for name in self.names])
        self.site_space = spaces.MultiDiscrete(self.counts)
        self.space = spaces.MultiDiscrete(np.tile(self.counts, self.sites))
        self.shape, self.group = (*self.batch, self.sites * self.counts.size), simulator.meter.group
        self.least_energy = EMPTY * scenario.budget.powers(scenario.users) * scenario.slots * scenario.slot_duration

    def read(self, action: Any) -> Ints:
        return indices("the action", action, self.shape, self.counts, self.names).reshape(self.rows, -1)

    def check_site(self, what: str, action: Any, batch: tuple[int, ...]) -> Ints:
        return indices(what, action, (*batch, self.counts.size), self.counts, self.names)

    def masks(self, known: Mapping[str, Array]) -> Array:
        """A user is worth choosing if it has both data and energy."""
        able: Array = np.ones((len(known["gain"]), self.radio.users), bool)
        if "ready" in known:  # with HARQ, data may wait in a failed block, or for a free process
            able &= known["ready"] > 0
        elif "queue" in known:
            able &= known["queue"] > 0
        if "energy" in known:
            able &= (known["energy"] > self.least_energy)[:, self.group]
        able = (able[:, self.radio.user_at] & self.radio.present).reshape(-1, self.places)
        # Where nobody can send and the action must name somebody, anybody may be named.
        able = np.insert(able, self.places, True, axis=1) if self.can_idle else able | ~able.any(axis=1, keepdims=True)
        others = np.ones((len(able), self.counts[self.subchannels :].sum()), bool)
        return np.column_stack([np.tile(able, self.subchannels), others]).reshape(len(known["gain"]), -1)


class AssignmentDecoder(Choices):
    """One user per subchannel. Power and MCS maximise the weighted rate on the reported channel.

    With power levels or transport blocks the power is even, and a subchannel whose user has nothing to send is idle.
    """

    def prepare(self, simulator: Simulator) -> None:
        self.offer(simulator, {})
        self.controls_power = self.power.splits_budget and simulator.link.controls_power
        if self.controls_power and not self.mcs_count:
            self.spare_power = SparePower.SHARED

    def __call__(self, action: Any, simulator: Simulator) -> Decoded:
        place, ready = self.read(action), simulator.transmitter.ready()
        if self.controls_power:
            weights = simulator.weights if ready is None else simulator.weights * ready
            limit, price = simulator.meter.offer(simulator.weights, simulator.receiver.gain)
            return self.exclusive(place, *simulator.link.load(simulator.reported_curve(), place, weights, limit, price))
        user = self.user_at(place)
        power = self.unless_empty(place, self.power.even(simulator, user))
        return self.adapted(simulator, user, power if ready is None else power * ready.ravel()[self.first_row + user])


class JointDecoder(Choices):
    """A user, a power level and, where the link has one, an MCS.

    With transport blocks the MCS is chosen for each user, and not for each subchannel.
    """

    def prepare(self, simulator: Simulator) -> None:
        if self.power.splits_budget:  # fixed levels have silence among them
            self.can_idle, self.spare_power = True, SparePower.SPLIT_AGAIN
        self.by_user = () if simulator.link.adds_up else ("MCS",)
        mcs = {"MCS": self.mcs_count} if self.mcs_count else {}
        self.offer(simulator, {"power level": self.power.choices, **mcs}, self.by_user)

    def __call__(self, action: Any, simulator: Simulator) -> Decoded:
        choices, n = self.read(action), self.subchannels
        place, level, mcs = choices[:, :n], choices[:, n : 2 * n], choices[:, 2 * n :]
        used = None
        if self.can_idle:
            used = place < self.places
            place = place * used
        user = self.user_at(place)
        power = self.unless_empty(place, self.power.of_choice(simulator, user, used, level))
        if not self.mcs_count:
            return self.exclusive(user, power)
        return self.exclusive(user, power, np.take_along_axis(mcs, place, axis=1) if self.by_user else mcs.copy())


class ContinuousDecoder(Decoder):
    """Scores `[user, subchannel]`, flattened, then a number for each subchannel's power."""

    def prepare(self, simulator: Simulator) -> None:
        self.size = (self.places + 1) * self.subchannels
        self.site_space = spaces.Box(-1, 1, (self.size,), np.float32)
        self.space = spaces.Box(-1, 1, (self.sites * self.size,), np.float32)
        if self.power.splits_budget and not self.mcs_count:
            self.spare_power = SparePower.SPLIT_AGAIN

    def check_site(self, what: str, action: Any, batch: tuple[int, ...]) -> Floats:
        return reals(what, action, (*batch, self.size), signed=True)

    def __call__(self, action: Any, simulator: Simulator) -> Decoded:
        values = reals("the action", action, (*self.batch, self.sites * self.size), signed=True)
        values = values.reshape(self.rows, -1, self.subchannels)
        place = values[:, :-1].argmax(axis=1)
        user = self.user_at(place)
        power = self.unless_empty(place, self.power.of_number(simulator, user, values[:, -1]))
        return self.adapted(simulator, user, power)
