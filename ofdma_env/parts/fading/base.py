"""Small-scale fading: the family, and what the rest of the simulator asks of it."""

from typing import ClassVar

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Part
from ofdma_env.parts.checks import check_repeats
from ofdma_env.parts.sizes import Sizes


def tone_indices(scenario: Sizes) -> Ints:
    """Each subchannel's tones, as positions in frequency: `[tone, subchannel]`."""
    shape = (scenario.tones_per_subchannel, scenario.subchannels)
    if scenario.grouping == "adjacent":
        return np.arange(scenario.tones).reshape(shape[::-1]).T
    if scenario.grouping == "interleaved":
        return np.arange(scenario.tones).reshape(shape)
    # One fixed shuffle, as in a standard's permutation table.
    return np.argsort(Draws([0]).bits("grouping", [0], (scenario.tones,))[0, 0], kind="stable").reshape(shape)


class Fading(Part):
    """How a channel varies over time and frequency.

    To write one, subclass this, give it a `kind`, and define `response`. A tone's gain is the user's mean gain, which
    the `Cell` sets, times `abs(response) ** 2`.

    Args:
        kind: The name by which files and dicts choose the class. A subclass gives it a default of its own.

    >>> from ofdma_env import Fading, make_scenario
    >>> class White(Fading):
    ...     kind: str = "white"
    ...     def response(self, scenario, draws, slots):
    ...         return draws.complex_normal("white", slots, (scenario.users, scenario.tones))
    >>> make_scenario("OFDMA/DownlinkSmall-v0", fading=White()).fading.kind
    'white'
    """

    # Whether all episodes are cut from one recording, so that they are not independent samples of a channel.
    recorded: ClassVar[bool] = False
    # Whether its process is a `DelayLineProcess`, whose statistics an estimator or a scheduler may use.
    rayleigh_taps: ClassVar[bool] = False

    def response(self, scenario: Sizes, draws: Draws, slots: Ints) -> Array:
        """Each user's frequency response in these slots.

        Args:
            scenario: Gives the sizes and scales, such as `tones` and `tone_spacing`.
            draws: The source of all randomness.
            slots: `[slot]` numbers. A slot may be asked for again, in any order, and must come out the same.

        Returns:
            `[slot, env, user, tone]` complex amplitudes of mean power 1, with the tones in order of frequency.
        """
        raise InputError(f"{type(self).__name__} must define response()")

    def dry_run(self, scenario: Sizes) -> None:
        if not self.shipped():
            name = f"{type(self).__name__}.response"
            check_repeats(name, lambda draws, slots: self.start(scenario, draws).response(slots))

    def bound_is_tight(self) -> bool:
        return True  # the bound draws the same fading

    def independent_slots(self) -> bool:
        """Whether the past is known to say nothing about a slot."""
        return False

    def gain_correlation(self, scenario: Sizes, lags: Ints) -> Floats | None:
        """The correlation of a tone's gain over these numbers of slots, if it is known and the same for all users."""

    def link_means(self) -> Floats | None:
        """The mean power of each link's response, if they are not all 1."""
        return None

    def typical_gain(self) -> float:
        """The mean power of the response, if that is not 1."""
        return 1.0

    def per_watt(self, scenario: Sizes) -> float:
        """The factor on `typical_gain`, if that is an SNR at the scenario's power and not for one watt."""
        return 1.0

    def start(self, scenario: Sizes, draws: Draws) -> "FadingProcess":
        return FadingProcess(self, scenario, draws)


class FadingProcess:
    """One episode's fading in each env, as `[slot, env, user, tone, subchannel]`."""

    best_block = 1  # it is faster to draw at least this many slots at once

    def __init__(self, fading: Fading, scenario: Sizes, draws: Draws) -> None:
        self.fading, self.scenario, self.draws = fading, scenario, draws
        self.tones = tone_indices(scenario)

    def response(self, slots: Ints) -> Array:
        scenario, name = self.scenario, type(self.fading).__name__
        response = np.asarray(self.fading.response(scenario, self.draws, slots), np.complex64)
        shape = (len(slots), self.draws.envs, scenario.users, scenario.tones)
        if response.shape != shape:
            raise InputError(f"{name}.response must be [slot, env, user, tone] = {shape}, got {response.shape}")
        if not np.isfinite(response).all():
            raise InputError(f"{name}.response holds NaN or infinity")
        return np.take(response, self.tones, axis=-1)

    def mean_power(self) -> float | Floats:
        """Of the response, for all users or `[user]`."""
        return 1.0

    def gain(self, slots: Ints, mean_gain: Floats) -> Floats:
        """The squared magnitude of the response, times `mean_gain[env, user]`, in float32."""
        return power_of(self.response(slots), mean_gain)


def power_of(response: Array, mean_gain: Floats) -> Floats:
    """`mean_gain[env, user]` times the squared magnitude of `[slot, env, user, tone, subchannel]`."""
    return (response.real**2 + response.imag**2) * mean_gain.astype(np.float32)[:, :, None, None]
