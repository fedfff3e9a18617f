"""The observation modes: `flat`, `dict` and `raw`."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.arrays import Array, Floats
from ofdma_env.fields import Field
from ofdma_env.numerics.float32 import log
from ofdma_env.numerics.jit import kernel

RAW_HIGH = 1e30


@kernel
def _scale(values: Floats, settings: Floats, out: Floats, offset: int) -> None:
    per_unit, low, high, factor, shift = settings[0], settings[1], settings[2], settings[3], settings[4]
    for cell in range(values.shape[0]):
        source, target = values[cell], out[cell, offset:]
        for i in range(source.size):
            x = np.float32(source[i]) * per_unit
            x = x if factor == 0 else factor * log(shift + x)
            target[i] = min(max(x, low), high)


class RawObserver:
    """Named float64 arrays in physical units."""

    space: spaces.Space[Any]

    def __init__(self, fields: dict[str, Field]) -> None:
        self.names = sorted(fields)
        self.space = spaces.Dict(
            {name: spaces.Box(f.raw_low, RAW_HIGH, f.shape, np.float64) for name, f in sorted(fields.items())}
        )

    def __call__(self, known: dict[str, Array]) -> Any:
        return {name: known[name].astype(np.float64) for name in self.names}


class FlatObserver:
    """One float32 vector: the scaled arrays in the order of their names, as Gymnasium flattens a dict."""

    space: spaces.Space[Any]

    def __init__(self, fields: dict[str, Field]) -> None:
        self.named = spaces.Dict(
            {name: spaces.Box(f.low, f.high, f.shape, np.float32) for name, f in sorted(fields.items())}
        )
        self.space = spaces.flatten_space(self.named)
        self.size = 0
        self.layout = []
        for name, f in sorted(fields.items()):
            settings = np.array([1 / f.unit, f.low, f.high, f.factor, f.shift], np.float32)
            self.layout.append((name, settings, self.size, f.shape))
            self.size += math.prod(f.shape)

    def __call__(self, known: dict[str, Array]) -> Any:
        cells = len(known["time"])
        out = np.empty((cells, self.size), np.float32)
        for name, settings, offset, _ in self.layout:
            _scale(known[name].reshape(cells, -1), settings, out, offset)
        return out


class DictObserver(FlatObserver):
    """The same numbers as named arrays."""

    def __init__(self, fields: dict[str, Field]) -> None:
        super().__init__(fields)
        self.space = self.named

    def __call__(self, known: dict[str, Array]) -> Any:
        flat = super().__call__(known)
        return {
            name: flat[:, offset : offset + math.prod(shape)].reshape(-1, *shape).copy()
            for name, _, offset, shape in self.layout
        }


OBSERVERS: dict[str, type[RawObserver | FlatObserver]] = {
    "flat": FlatObserver,
    "dict": DictObserver,
    "raw": RawObserver,
}
