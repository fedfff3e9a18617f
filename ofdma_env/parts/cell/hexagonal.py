"""Sites on a hexagonal grid that wraps around, so that no site is at an edge."""

import functools
import itertools
import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.cell.network import SiteCount
from ofdma_env.parts.cell.outdoor import OutdoorCell
from ofdma_env.parts.sizes import Sizes

SIXTH = np.exp(1j * np.pi / 3)  # of a turn
# A grid and its mirror image are equally good. These are the ones that the named scenarios have.
STRIDES = {3: 2, 7: 5, 19: 8}
# Steps from the centre that are searched, and the copies of a site that are kept.
REACH, COPIES = 24, 19


@functools.cache
def _grid(sites: int) -> Array:
    """`[site, copy]` places, as complex numbers in units of the distance between sites. Copy 0 is the one drawn.

    The point `a + b * SIXTH` of the endless grid is site number `(a + stride * b) % sites`. Moving every site by the
    same step then adds a constant to its number, so all sites are alike. The stride keeps a site's copies far apart.
    """
    steps = itertools.product(range(REACH, -REACH - 1, -1), repeat=2)
    a, b = np.array(sorted(steps, key=lambda step: (round(abs(step[0] + step[1] * SIXTH), 6), -sum(step)))).T
    nearest_first = a + b * SIXTH
    numbers = [(a + stride * b) % sites for stride in range(sites)]
    apart = [round(abs(nearest_first[number == 0][1]), 6) for number in numbers]
    number = numbers[STRIDES.get(sites, int(np.argmax(apart)))]
    places = nearest_first[np.unique(number, return_index=True)[1]]
    return places[:, None] + nearest_first[number == 0][:COPIES]


class HexagonalCell(OutdoorCell):
    """Users are uniform over the area, and each is served by its strongest site.

    Each site is heard from its nearest copy. With 3, 7 or 19 sites the copies form the usual regular pattern. With
    `radius`, users stay in a hexagon of that size around a site, however far apart the sites are.
    """

    kind: Literal["hexagonal"] = "hexagonal"
    sites: SiteCount = 7
    site_distance: Annotated[float, Field(ge=10, le=1e7)] = 500.0

    def site_count(self) -> int:
        return self.sites

    def check(self, scenario: Sizes) -> None:
        if self._radius() > self.site_distance / math.sqrt(3) * (1 + 1e-9):
            raise InputError(f"radius ({self.radius} m) must be at most site_distance / 1.732, the hexagon's corner")
        if self._radius() > 1e5:
            raise InputError(f"with a site_distance of {self.site_distance:g} m, give a radius for the users")
        super().check(scenario)

    def mean_gain_db(self, scenario: Sizes, draws: Draws) -> Floats:
        return self._drop(scenario, draws)[0].reshape(draws.envs, -1)

    def positions(self, scenario: Sizes, draws: Draws) -> tuple[Array, Array]:
        _, offset, nearest = self._drop(scenario, draws)
        grid, own = _grid(self.sites) * self.site_distance, scenario.radio.serving
        # Of a user's copies, the one nearest to its own site is drawn.
        copies = grid[nearest] + offset[..., None]
        best = abs(copies - grid[own, :1]).argmin(axis=-1)
        return grid[:, 0], np.take_along_axis(copies, best[..., None], -1)[..., 0]

    def typical_gain_db(self, scenario: Sizes) -> float:
        median = self._radius() * math.sqrt(0.75 * math.sqrt(3) / math.pi)  # encloses half of the hexagon
        return float(self.path_db(scenario, median))

    def _radius(self) -> float:
        return self.site_distance / math.sqrt(3) if self.radius is None else self.radius

    def _drop(self, scenario: Sizes, draws: Draws) -> tuple[Floats, Array, Ints]:
        """Gains in dB `[env, user, site]`, each user's offset from its nearest site, and that site.

        A user is dropped around site 0, and the whole grid is then shifted until its strongest site is its own. All
        sites are alike, so this is the law of a user who is served by that site, and no drop is wasted.
        """
        third, along, across = draws.uniform("position", [0, 1, 2], (scenario.users,))
        corner = self._radius() * np.exp(1j * np.pi / 6) * SIXTH ** (2 * np.floor(3 * third))
        offset = corner * (along + across * SIXTH**2)  # a hexagon is three rhombuses
        places = _grid(self.sites) * self.site_distance
        distance = functools.reduce(np.minimum, (abs(offset[..., None] - copy) for copy in places.T))
        gain_db = self.path_db(scenario, distance) + self.shadow_db(scenario, draws)
        shift = (scenario.radio.serving - gain_db.argmax(axis=-1)) % self.sites
        return np.take_along_axis(gain_db, (np.arange(self.sites) - shift[..., None]) % self.sites, -1), offset, shift
