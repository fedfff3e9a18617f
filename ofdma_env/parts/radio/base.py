"""The radio of one site whose grants do not disturb each other, and what every radio tells its callers."""

from collections.abc import Mapping

import numpy as np

from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.sizes import Sizes


class Radio:
    """Who is served by which site, and the SINR that the sites' powers give. It holds no state.

    Users are numbered site by site. A user's *place* is its number among the users of its own site.

    Attributes:
        first: `[site + 1]`. Site s serves the users from `first[s]` to `first[s + 1] - 1`.
        serving: `[user]` sites.
        members: `[site, user]` flags of who is served by each site.
        present: `[site, place]` flags. Every site has as many places as the largest, so some may be empty.
        user_at: `[site, place]` users. An empty place repeats the site's last user.
        levels: The watts that a site may send on a subchannel, from 0 up, or None if it may send any.
        site_axes: What the shapes that users see have for the sites: nothing, or one axis.
    """

    time_sharing = True  # whether several users may take turns on a subchannel within a slot

    def __init__(self, scenario: Sizes) -> None:
        counts = np.array(scenario.cell.site_users(scenario.users))
        self.sites, self.users, self.places = counts.size, scenario.users, int(counts.max())
        self.first, self.serving = np.append(0, counts.cumsum()), np.repeat(np.arange(self.sites), counts)
        self.members = self.serving == np.arange(self.sites)[:, None]
        self.present = np.arange(self.places) < counts[:, None]
        self.user_at = self.first[:-1, None] + np.minimum(np.arange(self.places), counts[:, None] - 1)
        self.levels = scenario.budget.levels(scenario)
        self.site_axes: tuple[str, ...] = ()

    def sinr(self, true: Floats, reported: Floats, allocation: Allocation) -> Floats:
        """The SINR that each watt of a grant gives, `[env, user, tone, subchannel]`. Nothing is changed.

        Args:
            true: The true gains `[env, link, tone, subchannel]`, with a link from each site to each user.
            reported: The gains that the scheduler saw. They matter only to a radio that steers its signal by them.
            allocation: What is sent.
        """
        return true

    def links(self, known: Mapping[str, Array]) -> Floats:
        """What a raw observation says of each link's gain: `[..., user, site, subchannel]`."""
        return known["gain"][..., None, :]

    def as_one_cell(self, known: dict[str, Array], power: Floats) -> dict[str, Array]:
        """A raw observation whose `gain[..., user, subchannel]` is the SINR per watt that its reports promise.

        The other sites' signals, at `power[..., site, subchannel]`, then count as noise.
        """
        return known

    def under(self, known: dict[str, Array], power: Floats) -> dict[str, Array]:
        """As `as_one_cell`, but a report that was measured under other powers is first corrected for these."""
        return known

    def site_sums(self, values: Floats) -> Floats:
        """`[..., site]` from `[..., user]`."""
        if self.sites == 1:
            return values.sum(axis=-1, keepdims=True)
        return np.add.reduceat(values, self.first[:-1], axis=-1)
