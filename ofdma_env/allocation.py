"""What the scheduler decides, whatever the action mode."""

from typing import NamedTuple

from ofdma_env.arrays import Floats, Ints


class Allocation(NamedTuple):
    """Grants, as arrays `[cell, layer, subchannel]`.

    `power` is the mean over the whole slot, in watts, so a grant transmits at `power / share`. A grant with no
    power or no share is idle.
    """

    user: Ints
    share: Floats
    power: Floats
    mcs: Ints
