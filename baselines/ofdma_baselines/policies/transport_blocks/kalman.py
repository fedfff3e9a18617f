"""Transport blocks that are sized on a forecast of the channel and of its error."""

import collections
from typing import NamedTuple

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policies.transport_blocks.base import TemperedBlocks
from ofdma_baselines.policy import Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.imperfect_csi.cqi_forecast import NEED, CqiForecast, can_forecast
from ofdma_baselines.solvers.power_range import POWER_LEVELS, standard_levels
from ofdma_baselines.solvers.transport_blocks.block_value import Blocks, Costs, still_lacking
from ofdma_baselines.solvers.transport_blocks.search import search_blocks
from ofdma_env.api.basics import Floats, Ints, flag
from ofdma_env.api.kernels import MODULATIONS, SNRS
from ofdma_env.api.scenarios import Scenario, from_db

# Of a block: the slot of its first transmission (infinite if there is none), its size and its transmissions so far,
# and the mean and variance of the information that it lacks.
BORN, SIZE, TRIES, LACK, VARIANCE = range(5)
# A user is mostly served on groups with about this many times its mean SNR.
SERVED_SNR = 1.5


class Sent(NamedTuple):
    """One slot's transmissions, with a row for each user of each env."""

    block: Floats
    mcs: Ints
    power: Floats  # [row, group], where even power is 1


class Review(NamedTuple):
    """What the rule makes of a slot before it decides. All but `weights` have a row for each user of each env."""

    weights: Floats  # [env, user]
    mean: Floats  # [row, group]: of the amplitude
    spread: Floats
    blocks: Blocks
    block: Floats  # that would be sent, as it is kept in `failed`
    place: Ints  # of a failed one there


@register("pf-kalman")
class BlockKalman(TemperedBlocks):
    """Proportional fair by expected bits, on a Kalman forecast of the fading and of its error.

    The forecast's deviation is taken to be `caution` times as large. A block's power is from `power_db` under even
    power to half as many dB over it, so 0 keeps it flat. With `standard_power`, it also stays within the range that
    3GPP TS 36.104 gives for the block's modulation. `Costs` and `CqiForecast` describe the other parameters.
    """

    any_radio = False  # the forecast has no model of interference

    def __init__(
        self,
        missing: float = 1.1,
        waste: float = 0.35,
        last_try: float = 1.5,
        haste: float = 0.4,
        correlation: float = 0.1,
        caution: float = 0.9,
        power_db: float = 6.0,
        noise: float = 3e-3,
        drift: float = 3e-3,
        optimism: float = 0.1,
        standard_power: bool = False,
    ) -> None:
        super().__init__(optimism)
        prices = {"missing": missing, "waste": waste, "last_try": last_try, "haste": haste}
        self.costs = Costs(
            **{name: parameter(name, value, 0, 100) for name, value in prices.items()},
            correlation=parameter("correlation", correlation, 0, 1),
        )
        self.caution, reach = parameter("caution", caution, 0.01, 10), parameter("power_db", power_db, 0, 30)
        self.noise, self.drift = parameter("noise", noise, 1e-6, 10), parameter("drift", drift, 1e-6, 10)
        self.levels = from_db(np.linspace(-reach, reach / 2, POWER_LEVELS if reach else 1))
        self.tops = np.empty(0, np.int64)
        if flag("standard_power", standard_power):
            self.levels, allowed = standard_levels(reach, 2 * np.arange(1, MODULATIONS + 1))
            self.tops = allowed.sum(axis=1) - 1  # a denser modulation never has a wider range

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return super().unmet_need(scenario) or (None if can_forecast(scenario) else NEED)

    def start(self, envs: int = 1) -> None:
        super().start(envs)
        self.start_forecast(envs)
        self.rows, ack_delay = np.arange(envs * self.scenario.users), self.model.link.ack_delay
        self.failed = np.full((self.rows.size, ack_delay, VARIANCE + 1), np.inf)
        self.sent: collections.deque[Sent] = collections.deque(maxlen=ack_delay)

    def start_forecast(self, envs: int) -> None:
        self.forecast = CqiForecast(self.scenario, envs, self.noise, self.drift)

    def listen(self, slot: int, seen: Observation) -> Floats:
        """Give the forecast this slot's report. Return each row's mean SNR at even power."""
        self.forecast.update(slot, seen["gain"])
        return self.forecast.belief.power

    def amplitude(self, slot: int) -> tuple[Floats, Floats]:
        """The mean and deviation `[row, group]` at even power, in this slot or a past one."""
        return self.forecast.amplitude(slot)

    def note_failures(self, slot: int, ack: Floats) -> None:
        """Work out what each block with a NACK lacks. Reports that came since it was sent help with that."""
        if not (ack < 0).any():
            return
        sent, (mean, spread) = self.sent[0], self.amplitude(slot - len(self.sent))
        rows = np.flatnonzero((ack < 0) & (sent.block[:, TRIES] < self.model.link.max_transmissions))
        block, channel = sent.block[rows], (mean[rows], self.caution * spread[rows], sent.power[rows])
        lack = block[:, LACK:].copy()
        block[:, LACK:] = still_lacking(self.model.coding, self.costs.correlation, *channel, sent.mcs[rows], lack)
        self.failed[rows, self.failed[rows, :, BORN].argmax(axis=1)] = block

    def next_failed(self, size: Floats, tries: Floats) -> Ints:
        """Where each row's failed block of this size is kept. Older ones were given up when their frames expired."""
        born = self.failed[..., BORN]
        alike = (self.failed[..., SIZE] == size[:, None]) & (self.failed[..., TRIES] == tries[:, None])
        matching = np.where(alike, born, np.inf)
        self.failed[born < matching.min(axis=1, keepdims=True)] = np.inf
        return matching.argmin(axis=1)

    def slots_left(self, seen: Observation) -> Floats:
        """`[env, user]` or `[env, 1]`: the slots in which the next block can still count, this one included."""
        return self.scenario.slots - seen["time"]

    def tries_left(self, seen: Observation) -> Floats:
        in_time = 1 + (self.slots_left(seen) - 1).clip(0) // self.model.link.ack_delay
        return np.minimum(self.model.link.max_transmissions - seen["retx_tries"], in_time)

    def act_in_batch(self, seen: Observation) -> Grants:
        review = self.review(seen)
        return self.send(seen, review, self.bids(seen, review))

    def bids(self, seen: Observation, review: Review) -> Floats:
        """`[env, user]`: what a bit of the next block is worth."""
        return review.weights

    def review(self, seen: Observation) -> Review:
        slot, coding, size = int(seen["time"][0, 0]), self.model.coding, seen["retx_bits"].ravel()
        snr = SERVED_SNR * self.listen(slot, seen) / from_db(coding.gap_db)
        self.note_failures(slot, seen["harq_ack"].ravel())
        place, again = self.next_failed(size, seen["retx_tries"].ravel()), size > 0
        block = np.where(again[:, None], self.failed[self.rows, place], [slot, 0, 0, 0, 0])
        blocks = Blocks(
            np.where(again, size, np.ravel(seen.get("queue", np.inf))),
            np.where(again, seen["retx_mcs"].ravel(), -1).astype(np.int64),
            self.tries_left(seen).ravel().astype(np.int64),
            block[:, LACK].copy(),
            block[:, VARIANCE].copy(),
            coding.group_elements * np.stack([np.interp(snr, SNRS, each) for each in coding.information], axis=1),
        )
        mean, spread = self.amplitude(slot)
        return Review(self.weights(seen), mean, self.caution * spread, blocks, block, place)

    def search(self, review: Review, bids: Floats) -> tuple[Ints, Ints, Floats]:
        """Each group's user or -1, MCS and power, where even power is 1: `[env, site, group]`."""
        coding, channel = self.model.coding, (review.mean, review.spread)
        user, mcs, power = search_blocks(coding, self.costs, review.blocks, bids, *channel, self.levels, self.tops)
        return user[:, None], mcs[:, None], power[:, None]

    def send(self, seen: Observation, review: Review, bids: Floats) -> Grants:
        coding, block, place, again = self.model.coding, review.block, review.place, review.blocks.mcs >= 0
        user, mcs, power = self.search(review, np.maximum(bids, 1e-100) * seen["ready"])
        grants = self.batch_grants(user, power * self.scenario.nominal_power, mcs)

        user, mcs, power = user[:, self.radio.serving], mcs[:, self.radio.serving], power[:, self.radio.serving]
        mine = user == np.arange(self.scenario.users)[:, None]  # [env, user, group]
        groups, level = mine.sum(axis=2).ravel(), (mine * mcs).max(axis=2).ravel()
        block[~again, SIZE] = block[~again, LACK] = coding.sizes[groups * coding.group_blocks, level][~again]
        block[:, TRIES] += 1
        self.sent.append(Sent(block, level, (mine * power).reshape(self.rows.size, -1)))
        self.failed[self.rows[groups > 0], place[groups > 0]] = np.inf
        return grants
