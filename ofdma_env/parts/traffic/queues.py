"""The data that waits to be sent."""

from collections.abc import Callable, Mapping

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.parts import fields
from ofdma_env.parts.fields import Field
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.harq_buffers import BitBuffers, HarqBuffers


class Queues:
    """One episode's data in each env. This one never runs out."""

    info_names: tuple[str, ...] = ()  # the `[env, user]` arrays that `serve` adds to the step's info

    def __init__(self) -> None:
        self.fields: dict[str, Field] = {}

    def serve(self, capacity: Floats) -> tuple[Floats, dict[str, Array]]:
        """Use one slot's `[env, user]` bit/s and move on. Return the bit/s that count, and more for `info`."""
        return capacity, {}

    def would_count(self, capacity: Floats) -> Floats:
        """The bit/s that `serve` would return for `capacity[..., env, user]`. Nothing is changed."""
        return capacity

    def waiting(self) -> Array | None:
        """`[env, user]` flags of who has data, or None if everyone always has."""
        return None

    def losses(self, info: Mapping[str, Array], ended: bool) -> tuple[Array, Floats]:
        """If any data expires: `[user]` flags of whose does, and the `[env, user]` bits that a step's info shows lost.

        Once the episode has `ended`, a packet that still waits is lost whole, whatever was sent of it.
        """
        raise NotImplementedError

    def observe(self) -> dict[str, Array]:
        return {}

    def blank_info(self) -> dict[str, Array]:
        """Zeros for the arrays that `serve` adds to the step's info and that are not `[env, user]`."""
        return {}

    def harq_buffers(self, shape: tuple[int, int, int], duration: float) -> HarqBuffers:
        """For a link with HARQ processes `[env, user, process]`, which then uses these in place of `serve`."""
        if self.waiting() is not None:
            raise InputError(f"{type(self).__name__} cannot follow its bits through HARQ: it needs harq_buffers()")
        return BitBuffers(shape, duration)


class BitQueues(Queues):
    """Bits that wait for as long as it takes. `arrivals` gives those that come at the start of any slots."""

    def __init__(self, scenario: Sizes, arrivals: Callable[[Ints], Floats]) -> None:
        super().__init__()
        self.arrivals, self.slots, self.slot, self.duration = arrivals, scenario.slots, 0, scenario.slot_duration
        self.fields = fields.declare(scenario.axes, queue=fields.compressed(scenario.fair_rate * self.duration))
        self.queue = arrivals(np.arange(1))[0]

    def serve(self, capacity: Floats) -> tuple[Floats, dict[str, Array]]:
        sent = np.minimum(capacity * self.duration, self.queue)
        self.slot += 1
        self.queue = self.queue - sent + (self.arrivals(np.array([self.slot]))[0] if self.slot < self.slots else 0)
        return sent / self.duration, {}

    def would_count(self, capacity: Floats) -> Floats:
        return np.minimum(capacity, self.queue / self.duration)

    def waiting(self) -> Array:
        return self.queue > 0

    def observe(self) -> dict[str, Array]:
        return {"queue": self.queue}

    def harq_buffers(self, shape: tuple[int, int, int], duration: float) -> HarqBuffers:
        return BitBuffers(shape, duration, self)
