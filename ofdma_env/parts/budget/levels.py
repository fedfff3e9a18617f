"""A few power levels on each subchannel of each site."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.base import Positive, Watts
from ofdma_env.parts.budget.base import Budget
from ofdma_env.parts.sizes import Sizes


class PowerLevels(Budget):
    """On each subchannel a site sends one of the `power_levels`, which are shares of `power` watts.

    With `site_power`, the sum over a site's subchannels is at most that many watts in every slot.
    """

    per_user: ClassVar[bool] = False
    average: ClassVar[bool] = False
    later_fields: ClassVar[tuple[str, ...]] = ("site_power",)
    kind: Literal["power-levels"] = "power-levels"
    power: Watts
    power_levels: Annotated[tuple[float, ...], Field(min_length=2, max_length=16)] = (0.0, 1 / 16, 1 / 4, 1.0)
    site_power: Positive | None = None

    @property
    def total_per_slot(self) -> bool:
        return False

    def check(self, scenario: Sizes) -> None:
        if (self.power_levels[0], self.power_levels[-1]) != (0, 1) or (np.diff(self.power_levels) < 1e-6).any():
            raise InputError(f"power_levels must rise from 0 to 1, got {list(self.power_levels)}")
        if self.site_power is not None and self.site_power < self.power:
            raise InputError(f"site_power ({self.site_power:g} W) must allow one subchannel's power ({self.power:g} W)")

    def levels(self, scenario: Sizes) -> Floats:
        return self.power * np.array(self.power_levels)

    def bound_is_tight(self) -> bool:
        return True

    def powers(self, users: int) -> Floats:
        return np.array([self.power])

    def limits(self, users: int) -> Floats:
        return np.array([self.site_power or np.inf])

    def even_power(self, scenario: Sizes) -> float:
        """The highest level that a site can send on all subchannels, or else the lowest."""
        levels = self.levels(scenario)[1:]
        return float(
            levels[levels * scenario.subchannels <= (self.site_power or np.inf) * (1 + 1e-9)].max(initial=levels[0])
        )
