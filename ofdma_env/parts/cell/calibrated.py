"""Mean gains drawn from a given law."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Decibels
from ofdma_env.parts.cell.base import Cell
from ofdma_env.parts.sizes import Sizes


class CalibratedCell(Cell):
    """Mean gains from a law given by evenly spaced quantiles, from the lowest to the highest, joined by lines.

    Each of K users falls in a different K-th of the law, in random order, so episodes are alike in difficulty.
    """

    kind: Literal["calibrated"] = "calibrated"
    quantiles_db: Annotated[
        tuple[Decibels, ...], Field(min_length=2, description="mean gains, rising", examples=[[8.0, 22.0]])
    ]

    def check(self, scenario: Sizes) -> None:
        if sorted(self.quantiles_db) != list(self.quantiles_db):
            raise InputError(f"quantiles_db must not decrease, got {list(self.quantiles_db)}")

    def mean_gain_db(self, scenario: Sizes, draws: Draws) -> Floats:
        order, jitter = draws.uniform("position", [0, 1], (scenario.users,))
        quantile = (np.argsort(order, axis=1, kind="stable") + jitter) / scenario.users
        return np.interp(quantile, np.linspace(0, 1, len(self.quantiles_db)), self.quantiles_db)

    def typical_gain_db(self, scenario: Sizes) -> float:
        return float(np.median(self.quantiles_db))
