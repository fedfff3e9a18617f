"""A curve whose options are worked out beforehand."""

from typing import NamedTuple

from ofdma_env.api.basics import Floats


class TableCurve(NamedTuple):
    """Each option gives `rates` for `powers`, both `[row, subchannel, level]`, and nothing for less."""

    rates: Floats
    powers: Floats

    def rate(self, row: int, subchannel: int, level: int, power: float) -> float:
        return self.rates[row, subchannel, level] if power >= self.powers[row, subchannel, level] else 0.0

    def respond(self, row: int, subchannel: int, level: int, weight: float, price: float) -> tuple[float, float, float]:
        return self.rates[row, subchannel, level], self.powers[row, subchannel, level], 0.0
