"""The traffic models of 3GPP's evaluations: XR video, FTP model 3 and full buffers, one for each user."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import NonNegative, PerUser, per_user
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.base import MOST_BUFFER, Traffic, overflow_notes
from ofdma_env.parts.traffic.flow_queues import (
    DELAY_BINS,
    EDGE,
    ENDLESS,
    FILES,
    FRAMES,
    MOST_ITEMS,
    Arrivals,
    FlowQueues,
    first_slots,
)

# TR 38.838, 5.1.1: a frame's size has this deviation and is cut this far from its mean, both as shares of the mean.
SIZE_DEVIATION, SIZE_REACH = 0.105, 0.5
# Its jitter is cut at two deviations, and a user is satisfied with this share of its frames in time.
JITTER_REACH, SATISFIED = 2.0, 0.99
# An endless buffer holds this many bit/s/Hz for the whole episode: Shannon's rate at 190 dB.
ENDLESS_EFFICIENCY = 64
PERCENTILES = (50, 95, 99)
SAMPLE_ITEMS = 2000  # the frames or files of a user in which overflow is looked for


def _cut_normal(uniform: Floats, reach: float) -> Floats:
    """Standard normal values, given that they are within `reach` of 0."""
    from scipy.special import ndtr, ndtri

    return ndtri(ndtr(-reach) + uniform * (ndtr(reach) - ndtr(-reach)))


class Flows(Traffic):
    """Each user's `source` sends XR frames, files, or without end. Every field but `buffer` may differ by user.

    - `xr` (TR 38.838): `frame_rate` frames a second, `offered_rate` bit/s on average, with a `jitter` of this deviation
      in seconds. A frame counts only if all of it is decoded within `delay_budget` seconds of its arrival.
    - `ftp` (FTP model 3): files of `file_bits` arrive as a Poisson process, `offered_rate` bit/s on average. They never
      expire, and their bits count as they are decoded.
    - `full-buffer`: the user always has data.

    A frame or file that finds `buffer` others unfinished is dropped.
    """

    kind: Literal["flows"] = "flows"
    source: PerUser[Literal["xr", "ftp", "full-buffer"]] = ("xr",)
    offered_rate: PerUser[NonNegative] = (30e6,)
    frame_rate: PerUser[Annotated[float, Field(ge=1e-3, le=1e6)]] = (60.0,)
    jitter: PerUser[Annotated[float, Field(ge=0, le=1)]] = (2e-3,)
    delay_budget: PerUser[Annotated[float, Field(gt=0, le=1e6)]] = (10e-3,)
    file_bits: PerUser[Annotated[float, Field(ge=1, le=1e12)]] = (4e6,)
    buffer: Annotated[int, Field(ge=1, le=MOST_BUFFER)] = 8

    def check(self, scenario: Sizes) -> None:
        budgets = self._budgets(scenario.users)
        if budgets.min() < 2 * scenario.slot_duration * (1 - EDGE / 4):
            raise InputError(
                "a frame may come just after a slot begins, so delay_budget must be at least two slots, "
                f"{2 * scenario.slot_duration:g} s; got {budgets.min():g} s"
            )

    def dry_run(self, scenario: Sizes) -> None:
        self.check_size(scenario, 1)

    def notes(self, scenario: Sizes) -> list[str]:
        """A place is taken until its ACK or its deadline, so that many slots in a row can admit only one bufferful."""
        budgets, duration = self._budgets(scenario.users), scenario.slot_duration
        held = np.clip(np.floor(budgets / duration) - 1, 1, getattr(scenario.link, "ack_delay", 1))
        loss = np.zeros(scenario.users)
        for user in np.flatnonzero(self.most_items(scenario, held * duration) > self.buffer).tolist():
            seconds, bits = self.items(scenario, Draws([0]), user, self.sample_size(scenario, user))
            counts = np.unique_counts(first_slots(seconds[bits > 0] / duration) // held[user]).counts
            loss[user] = np.maximum(counts - self.buffer, 0).sum() / max(counts.sum(), 1)
        enough = self.most_items(scenario, np.where(np.isfinite(budgets), budgets, held * duration))
        return overflow_notes(loss, self.buffer, enough[loss > 0].max(initial=0))

    def sample_size(self, scenario: Sizes, user: int) -> int:
        """How many of a user's frames or files show how they come. It is more than any buffer holds."""
        return SAMPLE_ITEMS

    def sources(self, users: int) -> Array:
        """`[user]` names."""
        return np.broadcast_to(np.array(self.source), users)

    def counting(self, users: int) -> Array:
        """`[user]`: whether it sends `FRAMES`, `FILES` or is `ENDLESS`."""
        return np.select([self.sources(users) == "ftp", self.sources(users) == "full-buffer"], [FILES, ENDLESS], FRAMES)

    def lifetimes(self, scenario: Sizes) -> Floats | None:
        budgets = self._budgets(scenario.users) / scenario.slot_duration
        return None if np.isinf(budgets).all() else np.minimum(np.floor(budgets + 3 * EDGE), scenario.slots)

    def items(self, scenario: Sizes, draws: Draws, user: int, count: int) -> tuple[Floats, Floats]:
        """The arrival times in seconds and the bits of `count` of one user's frames or files, each `[env, item]`.

        They cover the episode, and may reach beyond it or be out of order.
        """
        source, number = self.sources(scenario.users)[user], np.arange(count)
        offered, frame_rate, jitter, file_bits = (
            values[user % len(values)] for values in (self.offered_rate, self.frame_rate, self.jitter, self.file_bits)
        )
        first, second = draws.uniform(f"{source} {user}", number, (2,)).T
        if source == "xr":
            phase = draws.uniform(f"xr phase {user}", [0], (1,))[0]
            early = math.ceil(JITTER_REACH * jitter * frame_rate)  # jitter may push these into the episode
            time = (number - early + phase) / frame_rate + jitter * _cut_normal(first, JITTER_REACH)
            return time, offered / frame_rate * (1 + SIZE_DEVIATION * _cut_normal(second, SIZE_REACH / SIZE_DEVIATION))
        if source == "ftp":
            return -np.log(first).cumsum(axis=1) * file_bits / max(offered, 1e-100), np.full(first.shape, file_bits)
        area = scenario.bandwidth * scenario.slots * scenario.slot_duration
        return np.zeros(first.shape), np.full(first.shape, ENDLESS_EFFICIENCY * area + 1)

    def episode(self, scenario: Sizes, draws: Draws) -> Arrivals:
        """Everything that arrives in time for a slot of the episode."""
        most = self.check_size(scenario, draws.envs)
        users, duration = scenario.users, scenario.slot_duration
        shape = (draws.envs, users, most.max() + 1)
        time, bits = np.full(shape, np.inf), np.zeros(shape)
        for user in range(users):
            seconds, sizes = self.items(scenario, draws, user, most[user])
            time[:, user, : seconds.shape[1]], bits[:, user, : seconds.shape[1]] = seconds / duration, np.rint(sizes)
        time[(time < 0) | (first_slots(time) >= scenario.slots) | (bits == 0)] = np.inf
        order = np.argsort(time, kind="stable")
        time, bits = (np.take_along_axis(each, order, axis=-1) for each in (time, bits))
        budgets = self._budgets(users) / duration
        longest = float(budgets[np.isfinite(budgets)].max(initial=0) or scenario.slots)
        return Arrivals(time, bits, self.counting(users), budgets, longest, scenario.slots, duration)

    def offered_bits(self, scenario: Sizes, draws: Draws) -> Floats:
        flows, offered = self.episode(scenario, draws), np.zeros((scenario.slots, draws.envs, scenario.users))
        env, user, _ = came = np.nonzero(np.isfinite(flows.time))
        np.add.at(offered, (first_slots(flows.time[came]).astype(int), env, user), flows.bits[came])
        return offered

    def start(self, scenario: Sizes, draws: Draws) -> FlowQueues:
        return FlowQueues(scenario, self.episode(scenario, draws), self.buffer)

    def metrics(self, totals: Mapping[str, Floats]) -> dict[str, float]:
        users, metrics = len(totals["rate"]), {}
        if FRAMES in self.counting(users):
            timely, due = totals["timely_frames"], totals["timely_frames"] + totals["lost_frames"]
            metrics["frames_in_time"] = float(timely.sum() / due.sum()) if due.any() else 1.0
            satisfied = np.count_nonzero((due > 0) & (timely >= SATISFIED * due))
            metrics["satisfied_users"] = int(satisfied) / int(np.count_nonzero(due)) if due.any() else 1.0
            budgets, below = self._budgets(users), totals["delay_counts"].cumsum()
            for percent in PERCENTILES:  # the top of the bin that holds it, or the whole budget if every frame was lost
                bins = np.searchsorted(below, percent * below[-1] / 100) + 1 if below[-1] else DELAY_BINS * due.any()
                metrics[f"delay_p{percent}"] = float(bins / DELAY_BINS * budgets[np.isfinite(budgets)].max())
        if FILES in self.counting(users):
            metrics["file_throughput"] = float(totals["file_throughput"].sum() / max(totals["files"].sum(), 1))
        return metrics

    def _budgets(self, users: int) -> Floats:
        """`[user]` seconds, infinite for those who send no frames."""
        return np.where(self.counting(users) == FRAMES, per_user(self.delay_budget, users), np.inf)

    def most_items(self, scenario: Sizes, seconds: Floats) -> Array:
        """`[user]`: the most frames or files in `seconds[user]`. A Poisson count passes this less than once in 1e20."""
        users = scenario.users
        frames = (seconds + 2 * JITTER_REACH * per_user(self.jitter, users)) * per_user(self.frame_rate, users) + 3
        files = seconds * per_user(self.offered_rate, users) / per_user(self.file_bits, users)
        kinds = [self.sources(users) == "xr", self.sources(users) == "ftp"]
        return np.select(kinds, [frames, files + 10 * np.sqrt(files) + 30], 1).clip(max=2.0**40).astype(np.int64)

    def check_size(self, scenario: Sizes, envs: int) -> Array:
        """`[user]`: how many frames or files to draw for an episode, if they are not too many."""
        most = self.most_items(scenario, np.full(scenario.users, scenario.slots * scenario.slot_duration))
        limits.check("envs x users x frames or files in an episode", envs * most.size * int(most.max()), MOST_ITEMS)
        return most
