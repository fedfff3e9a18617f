"""Sites at given positions."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.cell.macro import PLACEMENTS
from ofdma_env.parts.cell.outdoor import OutdoorCell
from ofdma_env.parts.sizes import Sizes

Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
LONE_RADIUS = 500.0


class PlacedSites(OutdoorCell):
    """`site_positions` has an `[x, y]` in metres for each site. Nothing wraps around, so outer sites hear less.

    A user is uniform in a disc of `radius` around its site. That is by default the distance to the nearest other site
    over 1.732, as on a hexagonal grid. A user who hears another site better is placed again, up to 32 times.
    """

    kind: Literal["placed-sites"] = "placed-sites"
    site_positions: Annotated[
        tuple[tuple[Metres, Metres], ...],
        Field(min_length=1, max_length=limits.SITES, examples=[[[0, 0], [500, 0], [250, 400]]]),
    ]

    def site_count(self) -> int:
        return len(self.site_positions)

    def check(self, scenario: Sizes) -> None:
        super().check(scenario)
        if not 1 <= self._radii().min() <= self._radii().max() <= 1e5:
            raise InputError(
                "some site's nearest neighbour is under 2 m or over 173 km away: give a radius for the users"
            )

    def mean_gain_db(self, scenario: Sizes, draws: Draws) -> Floats:
        return self._drop(scenario, draws)[0].reshape(draws.envs, -1)

    def positions(self, scenario: Sizes, draws: Draws) -> tuple[Array, Array]:
        return self._masts(), self._drop(scenario, draws)[1]

    def typical_gain_db(self, scenario: Sizes) -> float:
        return float(
            self.path_db(scenario, float(np.median(self._radii())) / math.sqrt(2))
        )  # encloses half of the disc

    def _masts(self) -> Array:
        return np.array(self.site_positions) @ [1, 1j]

    def _radii(self) -> Floats:
        masts = self._masts()
        if self.radius is not None or masts.size == 1:
            return np.full(masts.size, self.radius or LONE_RADIUS)
        return np.sort(abs(masts[:, None] - masts))[:, 1] / math.sqrt(3)

    def _drop(self, scenario: Sizes, draws: Draws) -> tuple[Floats, Array]:
        """Gains in dB `[env, user, site]`, and the users' places `[env, user]`."""
        masts, own = self._masts(), scenario.radio.serving
        gain_db = np.zeros((draws.envs, scenario.users, masts.size))
        place, homeless = np.zeros(gain_db.shape[:2], complex), np.ones(gain_db.shape[:2], bool)
        for drop in range(PLACEMENTS):
            area, turn = draws.uniform("position", [2 * drop, 2 * drop + 1], (scenario.users,))
            tried = masts[own] + self._radii()[own] * np.sqrt(area) * np.exp(2j * np.pi * turn)
            heard = self.path_db(scenario, abs(tried[..., None] - masts)) + self.shadow_db(scenario, draws, drop)
            place[homeless], gain_db[homeless] = tried[homeless], heard[homeless]
            homeless &= heard.argmax(axis=-1) != own
            if not homeless.any():
                break
        return gain_db, place
