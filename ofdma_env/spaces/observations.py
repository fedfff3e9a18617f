"""The observation modes: `flat`, `dict`, `raw` and `features`."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.config.scenario import Scenario
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.float32 import log
from ofdma_env.numerics.jit import inline, kernel
from ofdma_env.parts.fields import Field
from ofdma_env.spaces.features import Features

RAW_HIGH = 1e30


@inline
def _scale(values: Floats, settings: Floats, offset: int, out: Floats) -> None:
    """Write one flattened field into its columns of `out[env]`."""
    size = values.size // out.shape[0]
    per_unit, low, high, factor, shift = settings[0], settings[1], settings[2], settings[3], settings[4]
    for env in range(out.shape[0]):
        source, target = values[env * size :], out[env, offset:]
        for i in range(size):
            x = np.float32(source[i]) * per_unit
            x = x if factor == 0 else factor * log(shift + x)
            target[i] = min(max(x, low), high)


@kernel
def _scale_all(gain: Floats, others: tuple[Floats, ...], settings: Floats, offsets: Ints, out: Floats) -> None:
    """A call costs more than its arithmetic, so there is one. The gain is float32, and the others are float64."""
    _scale(gain, settings[0], offsets[0], out)
    for index in range(len(others)):
        _scale(others[index], settings[index + 1], offsets[index + 1], out)


class RawObserver:
    """Named float64 arrays in physical units."""

    space: spaces.Space[Any]

    def __init__(self, fields: dict[str, Field]) -> None:
        self.names = sorted(fields)
        self.space = spaces.Dict(
            {name: spaces.Box(f.scale.raw_low, RAW_HIGH, f.shape, np.float64) for name, f in sorted(fields.items())}
        )

    def __call__(self, known: dict[str, Array]) -> Any:
        return {name: known[name].astype(np.float64) for name in self.names}


class FlatObserver:
    """One float32 vector: the scaled arrays in the order of their names, as Gymnasium flattens a dict."""

    space: spaces.Space[Any]

    def __init__(self, fields: dict[str, Field]) -> None:
        self.named = spaces.Dict(
            {name: spaces.Box(f.scale.low, f.scale.high, f.shape, np.float32) for name, f in sorted(fields.items())}
        )
        self.space = spaces.flatten_space(self.named)
        self.size, self.offsets = 0, {}
        for name, f in sorted(fields.items()):
            self.offsets[name] = self.size
            self.size += math.prod(f.shape)
        self.others = [name for name in self.offsets if name != "gain"]
        order = ["gain", *self.others]
        settings = [[1 / f.unit, f.low, f.high, f.factor, f.shift] for f in (fields[name].scale for name in order)]
        self.settings, self.starts = np.array(settings, np.float32), np.array([self.offsets[name] for name in order])

    def __call__(self, known: dict[str, Array]) -> Any:
        gain, others = known["gain"], tuple([known[name].ravel() for name in self.others])
        out = np.empty((len(gain), self.size), np.float32)
        _scale_all(gain.ravel(), others, self.settings, self.starts, out)
        return out


class DictObserver(FlatObserver):
    """The same numbers as named arrays."""

    def __init__(self, fields: dict[str, Field]) -> None:
        super().__init__(fields)
        self.space, self.shapes = self.named, {name: fields[name].shape for name in self.offsets}

    def __call__(self, known: dict[str, Array]) -> Any:
        flat = super().__call__(known)
        return {
            name: flat[:, self.offsets[name] : self.offsets[name] + math.prod(shape)].reshape(-1, *shape).copy()
            for name, shape in self.shapes.items()
        }


class FeatureObserver(DictObserver):
    """Those named arrays, and the `Features` of each user."""

    def __init__(self, fields: dict[str, Field], scenario: Scenario) -> None:
        self.features = Features(scenario, fields)
        super().__init__(fields | self.features.fields)

    def __call__(self, known: dict[str, Array]) -> Any:
        return super().__call__(known | self.features(known))


# The modes that show the simulator's own arrays, and nothing worked out from them.
OBSERVERS: dict[str, type[RawObserver | FlatObserver]] = {
    "flat": FlatObserver,
    "dict": DictObserver,
    "raw": RawObserver,
}
