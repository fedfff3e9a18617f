"""A link whose rate is the user's own NumPy function of the SNR.

Grants are credited by the function itself. The compiled solvers use a table of it. The bound uses a table that is
shifted by one step and made concave, which lies above any function that does not fall.
"""

import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats
from ofdma_env.numerics.tones import average
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.checks import checked
from ofdma_env.parts.link.model import LinkModel, as_rows
from ofdma_env.parts.sizes import Sizes

# A higher SNR counts as the last of these. A step is 0.002 dB, so the bound is at most 0.05% high.
SNRS = np.append(0, np.geomspace(1e-12, 1e15, 135_001))


class OwnLink(Hashable, Protocol):
    efficiency: float
    overhead: float

    def rate(self, snr: Floats) -> Floats: ...


class Table(NamedTuple):
    """Straight lines between points, and the least concave function above them: its corners and their slopes."""

    snr: Floats
    bits: Floats
    corner_snr: Floats
    corner_bits: Floats
    falls: Floats  # minus the slope after each corner but the last, so that these rise


class SampledCurve(NamedTuple):
    gain: Floats
    table: Table

    def rate(self, row: int, subchannel: int, level: int, power: float) -> float:
        snr, bits = self.table.snr, self.table.bits
        x = min(power * self.gain[row, subchannel], snr[-1])
        i = max(np.searchsorted(snr, x), 1)
        return bits[i - 1] + (bits[i] - bits[i - 1]) * (x - snr[i - 1]) / (snr[i] - snr[i - 1])

    def respond(self, row: int, subchannel: int, level: int, weight: float, price: float) -> tuple[float, float, float]:
        gain, snr, falls = self.gain[row, subchannel], self.table.corner_snr, self.table.falls
        if weight * gain <= 0:
            return 0.0, 0.0, 0.0
        i, sensitivity = np.searchsorted(falls, -price / (weight * gain)), 0.0
        if 0 < i < falls.size and falls[i - 1] < falls[i] < 0 and snr[i + 1] < 1.01 * snr[i - 1]:  # it is smooth here
            sensitivity = (snr[i + 1] - snr[i - 1]) / (2 * gain * math.log(falls[i - 1] / falls[i]))
        return self.table.corner_bits[i], snr[i] / gain, sensitivity


def concave_table(bits: Floats, snr: Floats = SNRS) -> Table:
    from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

    widths = np.diff(snr)
    corners = isotonic_regression(np.diff(bits) / widths, weights=widths, increasing=False).blocks
    falls = np.maximum.accumulate(-np.diff(bits[corners]) / np.diff(snr[corners]))
    return Table(snr, bits, snr[corners], bits[corners], falls)


def _rate(link: OwnLink, snr: Floats) -> Floats:
    with np.errstate(all="ignore"):
        bits = link.rate(snr.copy())
    return checked(f"{type(link).__name__}.rate", bits, "shaped as the SNR", snr.shape, 0, 1e18)


@functools.lru_cache(maxsize=8)
def _tables(link: OwnLink) -> tuple[Table, Table]:
    """For schedulers, and for the bound."""
    name, bits = f"{type(link).__name__}.rate", np.append(0, _rate(link, SNRS[1:]))
    highest = np.maximum.accumulate(bits)
    if (fallen := bits < highest * (1 - 1e-9) - 1e-15).any():
        near = 10 * math.log10(SNRS[fallen.argmax()])
        raise InputError(f"{name} must not fall as the SNR rises, or no bound is known; it falls near {near:.1f} dB")
    if highest[-1] == 0:
        raise InputError(f"{name} is 0 at every SNR. The SNR that it gets is linear, not in dB")
    if bits[1] > 1e-3 * highest[-1]:
        raise InputError(f"{name} must go to 0 with the SNR, but it is {bits[1]:.3g} at -120 dB")
    above = np.append(highest[1:], highest[-1]) * (1 + 2e-9) + 2e-15
    below = concave_table(highest)
    # The powers that schedulers plan are a hair above the corners, so that rounding does not miss a threshold.
    return below._replace(corner_snr=below.corner_snr * (1 + 1e-9)), concave_table(above)


class TabulatedModel(LinkModel):
    def __init__(self, link: OwnLink, scenario: Sizes) -> None:
        super().__init__(scenario, link.efficiency, link.overhead)
        self.link, self.radio, (self.table, self.above) = link, scenario.radio, _tables(link)

    def curve(self, gain: Floats, variance: Floats | None = None) -> SampledCurve:
        return SampledCurve(as_rows(gain.astype(float)), self.table)

    def bound_curve(self, tones: Floats) -> SampledCurve:
        concave = self.above._replace(snr=self.above.corner_snr, bits=self.above.corner_bits)
        return self.curve(average(tones, "geometric"))._replace(table=concave)

    def formula(self, xp: Any, gain: Any, power: Any) -> Any:
        if xp is not np:
            raise InputError(
                f"slot_rates does not cover tensors on {type(self.link).__name__}, whose rate is NumPy code"
            )
        snr = gain * power
        return _rate(self.link, np.clip(snr, 1e-300, SNRS[-1]).ravel()).reshape(snr.shape) * (snr > 0)

    def deliver(self, tones: Floats, allocation: Allocation) -> Floats:
        user, share, power, _ = allocation
        env, _, _, subchannel = sent = np.nonzero((power > 0) & (share > 0))
        gain = average(tones, "geometric")[env, user[sent], subchannel]
        snr = np.clip(power[sent] / share[sent] * gain, 1e-300, SNRS[-1])
        bits = _rate(self.link, snr) * (gain > 0) if snr.size else snr
        if (over := bits > self.above.bits[np.searchsorted(SNRS, snr) - 1]).any():
            raise InputError(
                f"{type(self.link).__name__}.rate gave more at {10 * math.log10(snr[over][0]):.1f} dB than it did just "
                "above. Each entry must depend on its own SNR alone, and must not fall"
            )
        rows, size = env * self.users + user[sent], len(tones) * self.users
        scheduled = self.radio.site_sums(np.bincount(rows, minlength=size).reshape(-1, self.users).clip(max=1))
        rate = np.bincount(rows, share[sent] * bits, size).reshape(-1, self.users)
        return rate * self.scale * np.maximum(1 - self.overhead * scheduled[:, self.radio.serving], 0)
