"""The largest sizes that are accepted. Anything larger is refused before memory is taken for it."""

from ofdma_env.errors import InputError

USERS = 4096
SUBCHANNELS = 8192
TONES_PER_SUBCHANNEL = 1024
SLOTS = 10_000_000
CELLS = 65_536
GAINS_PER_CELL = 2**23  # users x tones
GAINS_PER_BATCH = 2**26  # cells x users x tones


def check(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{what} is {size:,}, above the limit of {limit:,}")


def count(what: str, value: object, limit: int) -> int:
    """Return `value` if it is a whole number from 1 to `limit`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < 1:
        raise InputError(f"{what} must be a whole number of at least 1, got {value!r}")
    check(what, value.__index__(), limit)
    return int(value.__index__())
