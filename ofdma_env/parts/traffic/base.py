"""What the users have to send."""

import functools
from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Part
from ofdma_env.parts.checks import check_repeats, checked
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.queues import BitQueues, Queues

MOST_BUFFER = 1024
# A smaller share of dropped arrivals is not worth a warning.
NOTABLE_LOSS = 1e-3


def overflow_notes(loss: Floats, buffer: int, enough: float) -> list[str]:
    """`loss[user]` is the share of arrivals that no policy has room for. A buffer of `enough` would hold them."""
    if loss.max() < NOTABLE_LOSS:
        return []
    fix = f"set buffer={max(int(enough), buffer + 1)}"
    if max(enough, buffer + 1) > MOST_BUFFER:
        fix = f"it can be at most {MOST_BUFFER}, so send fewer and larger ones"
    percent = int(1000 * loss.max()) / 10
    return [
        f"whatever the policy does, {percent:g}% or more of user {loss.argmax()}'s arrivals are dropped at a "
        f"full buffer. buffer={buffer} counts packets, frames or files of any size: {fix}"
    ]


class Traffic(Part):
    """What the users have to send. To write one, subclass this, give it a `kind`, and define `arrivals`.

    The bits wait in queues with no limit or deadline, which the observation shows as `queue`. The bound is relaxed: it
    keeps each user's total, and not when it came.

    Args:
        kind: The name by which files and dicts choose the class. A subclass gives it a default of its own.

    >>> import numpy as np
    >>> from ofdma_env import Traffic, make_scenario
    >>> class Steady(Traffic):
    ...     kind: str = "steady"
    ...     def arrivals(self, scenario, draws, slots):
    ...         return np.full((len(slots), draws.envs, scenario.users), 500.0)
    >>> make_scenario("OFDMA/DownlinkSmall-v0", traffic=Steady()).traffic.kind
    'steady'
    """

    unlimited: ClassVar[bool] = False

    def arrivals(self, scenario: Sizes, draws: Draws, slots: Ints) -> Floats:
        """The data that comes at the start of these slots.

        Args:
            scenario: Gives the sizes and scales, such as `slot_duration`.
            draws: The source of all randomness.
            slots: `[slot]` numbers. A slot may be asked for again, in any order, and must come out the same.

        Returns:
            `[slot, env, user]` bits.
        """
        raise InputError(f"{type(self).__name__} must define arrivals()")

    def _checked_arrivals(self, scenario: Sizes, draws: Draws, slots: Ints) -> Floats:
        name, shape = f"{type(self).__name__}.arrivals", (len(slots), draws.envs, scenario.users)
        return checked(name, self.arrivals(scenario, draws, slots), "[slot, env, user]", shape, 0, 1e18)

    def dry_run(self, scenario: Sizes) -> None:
        if not self.shipped():  # arrivals may be rare, so many slots are compared
            arrivals = functools.partial(self._checked_arrivals, scenario)
            check_repeats(f"{type(self).__name__}.arrivals", arrivals, max(min(scenario.slots, 1000), 3))

    def with_room(self, scenario: Sizes) -> Self:
        """What to play if the user has not said how large its buffer is."""
        return self

    def bound_is_tight(self) -> bool:
        return self.unlimited

    def offered_bits(self, scenario: Sizes, draws: Draws) -> Floats:
        """For the bound: the most bits that join each queue in each slot of the episode, `[slot, env, user]`."""
        # Slot by slot, as the queues ask, so that the bound sees their very numbers.
        slots = np.arange(scenario.slots)[:, None]
        return np.concatenate([self._checked_arrivals(scenario, draws, slot) for slot in slots])

    def deadlines(self, users: int) -> Floats | None:
        """`[user]` slots, if data comes in packets that expire. The observation then shows each packet."""
        return None

    def lifetimes(self, scenario: Sizes) -> Floats | None:
        """For the bound: `[user]` slots in which offered bits can be carried and still count, if any expire."""
        return self.deadlines(scenario.users)

    def start(self, scenario: Sizes, draws: Draws) -> Queues:
        if self.unlimited:
            return Queues()
        return BitQueues(scenario, functools.partial(self._checked_arrivals, scenario, draws))

    def metrics(self, totals: Mapping[str, Floats]) -> dict[str, float]:
        """Figures to report for an episode, from the sums of the steps' `info`."""
        return {}
