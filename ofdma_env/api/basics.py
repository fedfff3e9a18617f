"""Array types, errors, limits and the named scenarios' fields. These load neither Numba nor pydantic."""

from ofdma_env import limits
from ofdma_env.config.presets import CUSTOM, presets
from ofdma_env.config.shifts import SHIFTS, all_presets, families
from ofdma_env.discovery import import_all, load_plugins
from ofdma_env.errors import InputError, OfdmaWarning, describe, flag, one_line, one_of, unknown
from ofdma_env.files.writing import write_atomically
from ofdma_env.numerics.arrays import Array, Floats, Ints, batch_of, one_env
from ofdma_env.numerics.interrupts import interruptible, stop_if_interrupted
