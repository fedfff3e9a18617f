"""What the scheduler decides, whatever the action mode."""

import enum
from typing import NamedTuple

from ofdma_env.numerics.arrays import Floats, Ints


class Allocation(NamedTuple):
    """Grants, as arrays `[env, site, layer, subchannel]`. The layers of a subchannel take turns within the slot.

    `power` is the mean over the whole slot, in watts, so a grant transmits at `power / share`. A grant with no
    power or no share is idle.
    """

    user: Ints
    share: Floats
    power: Floats
    mcs: Ints


class SparePower(enum.Enum):
    """What an action mode does with the watts of a subchannel that falls idle."""

    FIXED_LEVELS = enum.auto()  # the other grants stay at the levels that they are sent at
    UNUSED = enum.auto()  # the other grants ask for the same watts as before
    SPLIT_AGAIN = enum.auto()  # they ask for their multiples of an even split over one subchannel fewer
    SHARED = enum.auto()  # they get all of those watts, in proportion to their own
