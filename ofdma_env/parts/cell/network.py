"""Several sites that reuse the same subchannels."""

import math
from typing import Annotated, ClassVar

from pydantic import Field

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.parts.cell.base import Cell
from ofdma_env.parts.sizes import Sizes

# A middling user's signal over the sum of all the other sites'. It sets scales only.
TYPICAL_SIR = 8.0
SiteCount = Annotated[int, Field(ge=1, le=limits.SITES)]


class NetworkCell(Cell):
    """Users are numbered site by site. The channel has a link from each site to each user.

    Mean gains are `[env, user * sites + site]`. What a site learns of the others is `backhaul_delay` slots old. Without
    `users_per_site`, the users are shared out evenly, and the first sites take any that are left over.
    """

    network: ClassVar[bool] = True
    later_fields: ClassVar[tuple[str, ...]] = ("users_per_site",)
    backhaul_delay: Annotated[int, Field(ge=1, le=100)] = 1
    users_per_site: Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(max_length=limits.SITES)] | None = None

    def site_users(self, users: int) -> tuple[int, ...]:
        each, left_over = divmod(users, self.site_count())
        return self.users_per_site or tuple(each + (site < left_over) for site in range(self.site_count()))

    def backhaul_slots(self) -> int:
        return self.backhaul_delay

    def typical_capacity(self, snr: float) -> float:
        sites = self.site_count()
        return sites * math.log2(1 + snr / (1 + (sites > 1) * snr / TYPICAL_SIR))

    def check(self, scenario: Sizes) -> None:
        sites, counts = self.site_count(), self.site_users(scenario.users)
        if (len(counts), sum(counts)) != (sites, scenario.users):
            raise InputError(
                f"users_per_site needs a number for each of the {sites} sites, and {scenario.users} users in all; "
                f"got {list(counts)}"
            )
        if scenario.users < sites:
            raise InputError(f"each of the {sites} sites needs a user, and users is {scenario.users}")
        if scenario.budget.per_user:
            raise InputError(
                "a budget for each user means an uplink, and a network's links lead from its sites to its users. No "
                "bound is known for users who disturb each other: use budget='power-levels', 'total' or 'average-total'"
            )
