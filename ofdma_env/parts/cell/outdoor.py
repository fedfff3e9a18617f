"""What the networks with a map share: path loss and shadowing between sites and users."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ofdma_env.numerics.arrays import Floats
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.cell.macro import path_gain_db
from ofdma_env.parts.cell.network import NetworkCell
from ofdma_env.parts.sizes import Sizes


class OutdoorCell(NetworkCell):
    """Links have a macro cell's path loss, and log-normal shadowing with the deviation `shadowing_db`.

    Distances are in metres, and one below `min_distance` counts as that. The share `shadowing_correlation` of the
    shadowing's variance is common to a user's links. `extra_loss_db` is the noise figure plus other losses, less
    antenna gains.
    """

    radius: Annotated[float, Field(ge=1, le=1e5)] | None = None
    min_distance: Annotated[float, Field(ge=1, le=1e5)] = 35.0
    shadowing_db: Annotated[float, Field(ge=0, le=20)] = 8.0
    shadowing_correlation: Annotated[float, Field(ge=0, le=1)] = 0.5
    extra_loss_db: Annotated[float, Field(ge=-50, le=100)] = 15.0

    def path_db(self, scenario: Sizes, distance: float | Floats) -> Floats:
        return path_gain_db(scenario, np.maximum(distance, self.min_distance), self.extra_loss_db)

    def shadow_db(self, scenario: Sizes, draws: Draws, drop: int = 0) -> Floats:
        """`[env, user, site]`, for one of several independent drops of the users."""
        normal = math.sqrt(2) * draws.complex_normal("shadowing", [drop], (scenario.users, scenario.sites + 1))[0].real
        common = self.shadowing_correlation
        return self.shadowing_db * (math.sqrt(common) * normal[..., :1] + math.sqrt(1 - common) * normal[..., 1:])
