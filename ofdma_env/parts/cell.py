"""Where the users are: each one's mean gain, in SNR per watt on a subchannel, redrawn every episode."""

import abc
import math
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from ofdma_env.arrays import Floats
from ofdma_env.errors import InputError
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Decibels, Part, PerUser, per_user

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario

THERMAL_NOISE_DBW_PER_HZ = -204.0
# How often a user out of coverage is placed again.
PLACEMENTS = 32


class Cell(Part):
    @abc.abstractmethod
    def mean_gain_db(self, scenario: "Scenario", draws: Draws) -> Floats:
        """`[cell, user]`."""

    @abc.abstractmethod
    def typical_gain_db(self, scenario: "Scenario") -> float:
        """A middling user's mean gain. It sets scales only: of rewards, observations and the rate floor."""


class FixedCell(Cell):
    """The same mean gains in every episode."""

    kind: Literal["fixed"] = "fixed"
    gain_db: PerUser[Decibels] = (0.0,)

    def mean_gain_db(self, scenario: "Scenario", draws: Draws) -> Floats:
        return np.tile(per_user(self.gain_db, scenario.users), (draws.cells, 1))

    def typical_gain_db(self, scenario: "Scenario") -> float:
        return float(np.mean(self.gain_db))


class CalibratedCell(Cell):
    """Mean gains from a law given by evenly spaced quantiles, from the lowest to the highest, joined by lines.

    Each of K users falls in a different K-th of the law, in random order, so episodes are alike in difficulty.
    """

    kind: Literal["calibrated"] = "calibrated"
    quantiles_db: Annotated[tuple[Decibels, ...], Field(min_length=2)]

    def check(self, scenario: "Scenario") -> None:
        if sorted(self.quantiles_db) != list(self.quantiles_db):
            raise InputError(f"quantiles_db must not decrease, got {list(self.quantiles_db)}")

    def mean_gain_db(self, scenario: "Scenario", draws: Draws) -> Floats:
        order, jitter = draws.uniform("position", [0, 1], (scenario.users,))
        quantile = (np.argsort(order, axis=1, kind="stable") + jitter) / scenario.users
        return np.interp(quantile, np.linspace(0, 1, len(self.quantiles_db)), self.quantiles_db)

    def typical_gain_db(self, scenario: "Scenario") -> float:
        return float(np.median(self.quantiles_db))


class MacroCell(Cell):
    """Users uniform over a ring, with path loss 128.1 + 37.6 log10(km) dB and log-normal shadowing.

    Distances are in metres. `extra_loss_db` is the noise figure, plus penetration loss and any margin for
    interference, less antenna gains. With `min_snr_db`, a user whose mean SNR at even power is lower is out of
    coverage and is placed again; if that keeps failing, the user gets exactly this SNR.
    """

    kind: Literal["macro"] = "macro"
    radius: Annotated[float, Field(ge=1, le=1e5)] = 500.0
    min_distance: Annotated[float, Field(ge=1, le=1e5)] = 35.0
    shadowing_db: Annotated[float, Field(ge=0, le=20)] = 8.0
    extra_loss_db: Annotated[float, Field(ge=-50, le=100)] = 9.0
    min_snr_db: Decibels | None = None

    def check(self, scenario: "Scenario") -> None:
        if self.min_distance > self.radius:
            raise InputError(f"min_distance ({self.min_distance} m) is beyond the radius ({self.radius} m)")

    def mean_gain_db(self, scenario: "Scenario", draws: Draws) -> Floats:
        tries = np.arange(1 if self.min_snr_db is None else PLACEMENTS)
        area = draws.uniform("position", tries, (scenario.users,))
        shadow = math.sqrt(2) * draws.complex_normal("shadowing", tries, (scenario.users,)).real
        gain_db, least = self._gain_db(scenario, area) + self.shadowing_db * shadow, self._least_gain_db(scenario)
        first_covered = (gain_db >= least).argmax(axis=0)
        return np.maximum(np.take_along_axis(gain_db, first_covered[None], axis=0)[0], least)

    def typical_gain_db(self, scenario: "Scenario") -> float:
        return max(float(self._gain_db(scenario, np.array(0.5))), self._least_gain_db(scenario))

    def _least_gain_db(self, scenario: "Scenario") -> float:
        return -math.inf if self.min_snr_db is None else self.min_snr_db - 10 * math.log10(scenario.nominal_power)

    def _gain_db(self, scenario: "Scenario", area: Floats) -> Floats:
        """The gain at the distance that encloses this part of the ring's area."""
        distance = np.sqrt(self.min_distance**2 + area * (self.radius**2 - self.min_distance**2))
        noise_db = THERMAL_NOISE_DBW_PER_HZ + 10 * math.log10(scenario.subchannel_bandwidth)
        return -(128.1 + 37.6 * np.log10(distance / 1000)) - self.extra_loss_db - noise_db
