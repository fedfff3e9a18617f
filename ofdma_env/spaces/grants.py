"""The `allocation` action mode, which names the exact grants."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.core.simulator import Simulator
from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.jit import kernel
from ofdma_env.parts.allocation import Allocation
from ofdma_env.spaces.action_checks import indices, reals
from ofdma_env.spaces.actions import Decoded, Decoder


@kernel
def _fit_shares(share: Floats, power: Floats, over: Array) -> None:
    """Scale the shares of each subchannel into one slot, in place, and flag the envs that were `over`."""
    envs, sites, layers, subchannels = share.shape
    for env, site in np.ndindex(envs, sites):
        for n in range(subchannels):
            total = 0.0
            for layer in range(layers):
                total += min(share[env, site, layer, n], 1e100)  # the limits keep sums, and power / share, finite
            over[env] |= total > 1 + 1e-6
            for layer in range(layers):
                grant = env, site, layer, n
                share[grant] = min(share[grant], 1e100) / max(total, 1.0)
                power[grant] = min(power[grant], 1e100) * (share[grant] >= 1e-100)


class AllocationDecoder(Decoder):
    """Arrays `[layer, subchannel]`, or `[site, subchannel]` with no `share` where slots are not shared in time.

    In the whole action, `user` is the number among all the users. In one site's it is a place.
    """

    def prepare(self, simulator: Simulator) -> None:
        radio, shape = self.radio, (self.sites * self.layers, self.subchannels)
        most = simulator.meter.limit.max() if radio.levels is None else radio.levels[-1]

        def grants(counts: Ints, first: Ints) -> spaces.Dict:
            named: dict[str, spaces.Space[Any]] = {
                "user": spaces.MultiDiscrete(counts, start=first),
                "power": spaces.Box(0, most, counts.shape, np.float64),
            }
            if radio.time_sharing:
                named["share"] = spaces.Box(0, 1, counts.shape, np.float64)
            if self.mcs_count:
                named["mcs"] = spaces.MultiDiscrete(np.full(counts.shape, self.mcs_count))
            return spaces.Dict(dict(sorted(named.items())))

        zeros = np.zeros(shape, np.int64)
        self.space = grants(zeros + np.diff(radio.first)[:, None], zeros + radio.first[:-1, None])
        self.site_space = grants(zeros[0] + self.places, zeros[0])
        self.keys, self.shape = set(self.space), (*self.batch, *shape)
        self.user_count, self.mcs_counts = np.array([radio.users]), np.array([self.mcs_count])
        self.flags = ("over_shared",) if radio.time_sharing else ("off_level",)

    def check_site(self, what: str, action: Any, batch: tuple[int, ...]) -> dict[str, Array]:
        return self._read(what, action, (*batch, self.subchannels), np.array([self.places]), self.user_name)

    def join(self, actions: Any) -> dict[str, Array]:
        place, power = (actions[name].reshape(self.rows, -1) for name in ("user", "power"))
        whole = actions | {"user": self.user_at(place), "power": self.unless_empty(place, power)}
        return {name: value.reshape(self.shape) for name, value in whole.items()}

    def __call__(self, action: Any, simulator: Simulator) -> Decoded:
        read, grid = self._read("the action", action, self.shape, self.user_count, "user"), self.grid
        user, power = read["user"].reshape(grid), read["power"].reshape(grid)
        mcs = read["mcs"].reshape(grid) if self.mcs_count else self.no_mcs
        if self.radio.levels is None:
            share, over = read["share"].reshape(grid), np.zeros(self.envs, bool)
            _fit_shares(share, power, over)
            return Allocation(user, share, power, mcs), {"over_shared": over}
        on_level: Any = np.isclose(power[..., None], self.radio.levels, rtol=1e-6, atol=0).any(axis=-1)
        allocation = Allocation(self._own_users(user, power > 0), self.whole_slot, power, mcs)
        return allocation, {"off_level": ~on_level.all(axis=(1, 2, 3))}

    def _own_users(self, user: Ints, sent: Array) -> Ints:
        """A site may send only to its own users. Where it is silent, any number will do."""
        first, stop = self.radio.first[:-1, None, None], self.radio.first[1:, None, None]
        if (foreign := sent & ((user < first) | (user >= stop))).any():
            env, site, _, n = np.argwhere(foreign)[0]
            raise InputError(
                f"the action has site {site} serve user {user[env, site, 0, n]} on subchannel {n}, and its users are "
                f"{first[site].item()} to {stop[site].item() - 1}"
            )
        return np.where(sent, user, first)

    def _read(self, what: str, action: Any, shape: tuple[int, ...], users: Ints, name: str) -> dict[str, Array]:
        """Fresh, flat arrays."""
        if not isinstance(action, Mapping) or action.keys() != self.keys:
            got = list(action) if isinstance(action, Mapping) else type(action).__name__
            raise InputError(f"{what} must be a dict with the keys {sorted(self.keys)}, got {got}")
        read: dict[str, Array] = {"user": indices(f"{what}'s user", action["user"], shape, users, [name])}
        if self.mcs_count:
            read["mcs"] = indices(f"{what}'s mcs", action["mcs"], shape, self.mcs_counts, ["mcs"])
        if self.radio.time_sharing:
            read["share"] = reals(f"{what}'s share", action["share"], shape)
        read["power"] = reals(f"{what}'s power", action["power"], shape)
        return read
