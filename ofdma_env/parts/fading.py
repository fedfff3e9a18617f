"""Small-scale fading: the family, and what the rest of the simulator asks of it."""

from typing import TYPE_CHECKING

import numpy as np

from ofdma_env.arrays import Array, Floats, Ints
from ofdma_env.errors import InputError
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Part

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario


def tone_indices(scenario: "Scenario") -> Ints:
    """Each subchannel's tones, as positions in frequency: `[tone, subchannel]`."""
    shape = (scenario.tones_per_subchannel, scenario.subchannels)
    if scenario.grouping == "adjacent":
        return np.arange(scenario.tones).reshape(shape[::-1]).T
    if scenario.grouping == "interleaved":
        return np.arange(scenario.tones).reshape(shape)
    # One fixed shuffle, as in a standard's permutation table.
    return np.argsort(Draws([0]).bits("grouping", [0], (scenario.tones,))[0, 0], kind="stable").reshape(shape)


class Fading(Part):
    """A fading model. To write one, subclass this, give it a `kind`, and define `response`."""

    def response(self, scenario: "Scenario", draws: Draws, slots: Ints) -> Array:
        """The complex response `[slot, cell, user, tone]`, with tones in order of frequency and mean power 1.

        Take all randomness from `draws`: a slot may be asked for again, in any order, and must come out the same.
        """
        raise NotImplementedError(f"{type(self).__name__} must define response()")

    def typical_gain(self) -> float:
        """The mean power of the response, if that is not 1."""
        return 1.0

    def start(self, scenario: "Scenario", draws: Draws) -> "FadingProcess":
        return FadingProcess(scenario, draws)


class FadingProcess:
    """One episode's fading in each cell, as `[slot, cell, user, tone, subchannel]`."""

    def __init__(self, scenario: "Scenario", draws: Draws) -> None:
        self.scenario = scenario
        self.draws = draws
        self.tones = tone_indices(scenario)

    def response(self, slots: Ints) -> Array:
        scenario, name = self.scenario, type(self.scenario.fading).__name__
        response = np.asarray(scenario.fading.response(scenario, self.draws, slots), np.complex64)
        shape = (len(slots), self.draws.cells, scenario.users, scenario.tones)
        if response.shape != shape:
            raise InputError(f"{name}.response must be [slot, cell, user, tone] = {shape}, got {response.shape}")
        if not np.isfinite(response).all():
            raise InputError(f"{name}.response holds NaN or infinity")
        return np.take(response, self.tones, axis=-1)

    def gain(self, slots: Ints, mean_gain: Floats) -> Floats:
        """The squared magnitude of the response, times `mean_gain[cell, user]`, in float32."""
        return power_of(self.response(slots), mean_gain)


def power_of(response: Array, mean_gain: Floats) -> Floats:
    """`mean_gain[cell, user]` times the squared magnitude of `[slot, cell, user, tone, subchannel]`."""
    return (response.real**2 + response.imag**2) * mean_gain.astype(np.float32)[:, :, None, None]
