"""Several sites whose mean gains are given."""

from typing import Literal

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Decibels, Table, from_db, per_user
from ofdma_env.parts.cell.network import NetworkCell, SiteCount
from ofdma_env.parts.sizes import Sizes


class FixedSites(NetworkCell):
    """The same mean gains in every episode: `gain_db[user][site]`, or one number for every link, as with a trace.

    Each user's strongest site must be the one that its number gives it, unless `serving` is `by-number`.
    """

    kind: Literal["fixed-sites"] = "fixed-sites"
    sites: SiteCount = 1
    gain_db: Table[Decibels] = ((0.0,),)
    serving: Literal["strongest", "by-number"] = "strongest"

    def site_count(self) -> int:
        return self.sites

    def check(self, scenario: Sizes) -> None:
        super().check(scenario)
        if {len(row) for row in self.gain_db} not in ({1}, {self.sites}):
            raise InputError(f"gain_db needs one number, or a list of {self.sites} for each user: one for each site")

    def dry_run(self, scenario: Sizes) -> None:
        recorded = scenario.fading.link_means()
        if recorded is not None and recorded.size != scenario.users * self.sites:
            return  # the fading will say what does not fit
        gain = from_db(self._table(scenario)) * (1 if recorded is None else recorded.reshape(-1, self.sites))
        own = scenario.radio.serving
        if self.serving == "strongest" and (wrong := gain[np.arange(own.size), own] < gain.max(axis=1)).any():
            user = wrong.argmax()
            raise InputError(
                f"users are numbered site by site, {list(self.site_users(own.size))} to each, so user {user} belongs "
                f"to site {own[user]}; but its strongest is site {gain[user].argmax()}. Reorder the users, or set "
                "users_per_site, or serving='by-number'"
            )

    def mean_gain_db(self, scenario: Sizes, draws: Draws) -> Floats:
        return np.tile(self._table(scenario).ravel(), (draws.envs, 1))

    def typical_gain_db(self, scenario: Sizes) -> float:
        return float(self._table(scenario)[np.arange(scenario.users), scenario.radio.serving].mean())

    def _table(self, scenario: Sizes) -> Floats:
        return per_user(self.gain_db, scenario.users) * np.ones(self.sites)
