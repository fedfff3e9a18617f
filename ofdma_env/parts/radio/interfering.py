"""Sites that reuse the same subchannels, so that one's signal is the others' interference."""

from collections.abc import Mapping

import numpy as np

from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.jit import kernel
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.radio.base import Radio
from ofdma_env.parts.sizes import Sizes


@kernel
def _interfere(gain: Floats, serving: Ints, power: Floats, per_watt: Floats) -> Floats:
    """Fill `per_watt` from `gain[env, user, site, tone, subchannel]`. Return the interference, in the same shape."""
    envs, users, sites, tones, subchannels = gain.shape
    interference = np.zeros((envs, users, tones, subchannels))
    for env in range(envs):
        for user in range(users):
            own = serving[user]
            for tone in range(tones):
                for site in range(sites):
                    if site != own:
                        for n in range(subchannels):
                            interference[env, user, tone, n] += power[env, site, n] * gain[env, user, site, tone, n]
                for n in range(subchannels):
                    per_watt[env, user, tone, n] = gain[env, user, own, tone, n] / (
                        1 + interference[env, user, tone, n]
                    )
    return interference


class InterferingRadio(Radio):
    """On each tone, a watt from a user's own site gives the SINR `own gain / (1 + sum of other power * other gain)`.

    A site sends one of a few power levels on a subchannel, to one user. That keeps the best schedule within reach of a
    search, and so gives a bound.
    """

    time_sharing = False

    def __init__(self, scenario: Sizes) -> None:
        super().__init__(scenario)
        self.site_axes = ("site",)

    def sinr(self, true: Floats, reported: Floats, allocation: Allocation) -> Floats:
        # Means over several tones are taken in float32, as for the gains themselves.
        per_watt = np.empty((len(true), self.users, *true.shape[2:]), float if true.shape[2] == 1 else np.float32)
        gain = true.reshape(len(true), self.users, self.sites, *true.shape[2:])
        _interfere(gain, self.serving, allocation.power.reshape(len(true), self.sites, -1), per_watt)
        return per_watt

    def heard(self, links: Floats, power: Floats) -> tuple[Floats, Floats]:
        """The SINR per watt, and the interference in units of noise, each `[..., user, subchannel]`.

        `links` is `[..., user, site, subchannel]`, and `power` is `[..., site, subchannel]`.
        """
        shape, subchannels = (*links.shape[:-2], power.shape[-1]), power.shape[-1]
        gain = np.broadcast_to(links, (*links.shape[:-1], subchannels)).reshape(
            -1, self.users, self.sites, 1, subchannels
        )
        per_watt = np.empty((len(gain), self.users, 1, subchannels))
        power = np.ascontiguousarray(power, float).reshape(-1, self.sites, subchannels)
        interference = _interfere(np.array(gain), self.serving, power, per_watt)
        return per_watt.reshape(shape), interference.reshape(shape)

    def links(self, known: Mapping[str, Array]) -> Floats:
        """A CQI mixes all the links. There the other sites' links are taken at their means, and the own one follows."""
        if "mean_gain" not in known:
            return known["gain"]
        mean = known["mean_gain"][..., None]
        own = known["gain"] * (1 + self.heard(mean, known["measured_power"])[1])
        return np.where(self.members.T[..., None], own[..., None, :], mean)

    def as_one_cell(self, known: dict[str, Array], power: Floats) -> dict[str, Array]:
        return known if "mean_gain" in known else self.under(known, power)  # a CQI holds the interference already

    def under(self, known: dict[str, Array], power: Floats) -> dict[str, Array]:
        gain, interference = self.heard(self.links(known), power)
        if "error_variance" not in known:
            return known | {"gain": gain}
        variance = known["error_variance"][..., np.arange(self.users), self.serving, :]
        return known | {"gain": gain, "error_variance": variance / (1 + interference)}
