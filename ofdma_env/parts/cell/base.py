"""Where the users are: each one's mean gain, in SNR per watt on a subchannel, redrawn every episode."""

import functools
import math
from typing import ClassVar

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Part
from ofdma_env.parts.checks import check_repeats, checked
from ofdma_env.parts.sizes import Sizes


class Cell(Part):
    """Where the users are. To write one, subclass this, give it a `kind`, and define `mean_gain_db`.

    Args:
        kind: The name by which files and dicts choose the class. A subclass gives it a default of its own.

    >>> import numpy as np
    >>> from ofdma_env import Cell, make_scenario
    >>> class Street(Cell):
    ...     kind: str = "street"
    ...     def mean_gain_db(self, scenario, draws):
    ...         metres = 20 + 200 * draws.uniform("place", [0], (scenario.users,))[0]
    ...         return 80 - 30 * np.log10(metres)
    >>> make_scenario("OFDMA/DownlinkSmall-v0", cell=Street()).cell.kind
    'street'
    """

    # Whether it is a `NetworkCell`, even if of one site.
    network: ClassVar[bool] = False

    def mean_gain_db(self, scenario: Sizes, draws: Draws) -> Floats:
        """Each user's mean gain for one episode.

        Args:
            scenario: Gives the sizes, such as `users`.
            draws: The source of all randomness.

        Returns:
            `[env, user]` dB, from -200 to 200. Each is the SNR that one watt gives on a subchannel.
        """
        raise InputError(f"{type(self).__name__} must define mean_gain_db()")

    def typical_gain_db(self, scenario: Sizes) -> float:
        """A middling user's mean gain. It sets scales only: of rewards, observations and the rate floor."""
        return _median_gain_db(self, scenario)

    def site_count(self) -> int:
        return 1

    def site_users(self, users: int) -> tuple[int, ...]:
        """How many users each site serves."""
        return (users,)

    def backhaul_slots(self) -> int:
        """How old a site's news of the other sites is."""
        return 1

    def positions(self, scenario: Sizes, draws: Draws) -> tuple[Array, Array] | None:
        """`[site]` and `[env, user]` places in metres, as complex numbers, if the cell has a map."""
        return None

    def typical_capacity(self, snr: float) -> float:
        """Bit per channel use of a subchannel, over all sites, if each user has this SNR. It sets scales only."""
        return math.log1p(snr) / math.log(2)

    def place_users(self, scenario: Sizes, draws: Draws) -> Floats:
        """`mean_gain_db`, checked if it is the user's own."""
        gain_db, name = self.mean_gain_db(scenario, draws), f"{type(self).__name__}.mean_gain_db"
        if self.shipped():
            return gain_db
        return checked(name, gain_db, "[env, user]", (draws.envs, scenario.users), -200, 200)

    def dry_run(self, scenario: Sizes) -> None:
        if not self.shipped():
            name = f"{type(self).__name__}.mean_gain_db"
            check_repeats(name, lambda draws, slots: np.array([self.place_users(scenario, draws)] * len(slots)))

    def fixed_gain(self, users: int) -> Floats | None:
        """`[user]` mean gains, if they are the same in every episode."""
        return None

    def bound_is_tight(self) -> bool:
        return True  # the bound draws the same gains


@functools.lru_cache(maxsize=64)
def _median_gain_db(cell: Cell, scenario: Sizes) -> float:
    return float(np.median(cell.place_users(scenario, Draws(range(64)))))
