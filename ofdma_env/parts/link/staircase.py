"""The discrete-rate link: a level's bits count if the true SNR reaches its threshold."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.curves import RateCurve, StaircaseCurve
from ofdma_env.numerics.draws import Draws
from ofdma_env.numerics.jit import kernel
from ofdma_env.numerics.tones import average
from ofdma_env.parts import fields
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.base import Decibels, from_db
from ofdma_env.parts.link.base import Link, Staircase
from ofdma_env.parts.link.model import LinkModel, Transmitter, as_rows
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.queues import Queues

# Uncoded Gray-mapped QAM has a bit error rate near 0.2 exp(-1.6 SNR / (2^bits - 1)) (Wong, 2.4.3).
BER_SCALE, BER_DECAY = 0.2, 1.6


class StaircaseLink(Link):
    """Level l carries `bits[l]` per channel use.

    The thresholds are `thresholds_db`, or else the SNRs at which uncoded QAM has the bit error rate `max_ber`, and
    then the error rate is reported too. Where the environment picks the MCS, it leaves a margin of `backoff_db`.
    """

    has_mcs: ClassVar[bool] = True
    exact_curve: ClassVar[bool] = True
    kind: Literal["staircase"] = "staircase"
    bits: Annotated[tuple[Annotated[float, Field(ge=1e-3, le=32)], ...], Field(min_length=1, max_length=64)] = (
        2.0,
        4.0,
        6.0,
    )
    max_ber: Annotated[float, Field(ge=1e-15, lt=BER_SCALE)] = 1e-3
    thresholds_db: tuple[Decibels, ...] | None = None
    backoff_db: Annotated[float, Field(ge=-30, le=30)] = 0.0

    def check(self, scenario: Sizes) -> None:
        if self.thresholds_db is not None and len(self.thresholds_db) != len(self.bits):
            raise InputError(f"thresholds_db has {len(self.thresholds_db)} values for {len(self.bits)} levels of bits")
        for name, values in (("bits", self.bits), ("thresholds_db", self.thresholds_db or ())):
            if (np.diff(values) <= 0).any():
                raise InputError(f"{name} must increase from level to level, got {list(values)}")

    def staircase(self) -> Staircase:
        bits, backoff = np.array(self.bits), from_db(self.backoff_db)
        if self.thresholds_db is not None:
            return Staircase(bits, from_db(np.array(self.thresholds_db)), backoff, None)
        return Staircase(bits, math.log(BER_SCALE / self.max_ber) * (2**bits - 1) / BER_DECAY, backoff, self.max_ber)

    def build(self, scenario: Sizes) -> "StaircaseModel":
        return StaircaseModel(self, self.staircase(), scenario)

    def metrics(self, totals: Mapping[str, Floats]) -> dict[str, float]:
        sent = max(float(totals["sent_rate"].sum()), 1e-300)
        metrics = {"block_error_rate": float(totals["failed_rate"].sum()) / sent}
        if self.thresholds_db is None:
            metrics["ber"] = float(totals["error_rate"].sum()) / sent
        return metrics

    def shortfalls(self, totals: Mapping[str, Floats]) -> dict[str, list[float]]:
        return {"ber": [self.metrics(totals)["ber"] / self.max_ber - 1]} if self.thresholds_db is None else {}


@kernel
def _outcomes(curve: StaircaseCurve, allocation: Allocation, users: int) -> tuple[Floats, Floats]:
    """Bits sent, bits in failed grants and expected bit errors, `[3, env, user]`; and each grant's ACK or NACK."""
    envs, sites, layers, subchannels = allocation.user.shape
    counts, ack = np.zeros((3, envs, users)), np.zeros((envs, users, subchannels))
    for env, site, layer, n in np.ndindex(envs, sites, layers, subchannels):
        grant: tuple[int, int, int, int] = env, site, layer, n
        user, share = allocation.user[grant], allocation.share[grant]
        if allocation.power[grant] > 0 and share > 0:
            row, level = env * users + user, allocation.mcs[grant]
            power, bits = allocation.power[grant] / share, curve.bits[level]
            failed = curve.rate(row, n, level, power) == 0
            ber = BER_SCALE * math.exp(-BER_DECAY * power * curve.gain[row, n] / (2**bits - 1))
            counts[0, env, user] += share * bits
            counts[1, env, user] += share * bits * failed
            counts[2, env, user] += share * bits * ber
            ack[env, user, n] = -1.0 if failed or ack[env, user, n] < 0 else 1.0
    return counts, ack


class StaircaseModel(LinkModel):
    def __init__(self, link: Link, staircase: Staircase, scenario: Sizes) -> None:
        super().__init__(scenario, link.efficiency, link.overhead)
        self.bits, self.thresholds, self.backoff, self.max_ber = staircase
        self.levels, self.subchannels, self.unsure = len(self.bits), scenario.subchannels, not scenario.csi.perfect

    def curve(self, gain: Floats, variance: Floats | None = None) -> StaircaseCurve:
        return StaircaseCurve(as_rows(gain.astype(float)), self.bits, self.thresholds * self.backoff)

    def true_curve(self, tones: Floats) -> StaircaseCurve:
        return self.curve(average(tones, "geometric"))._replace(thresholds=self.thresholds)

    def load(self, curve: RateCurve, user: Ints, weights: Floats, limit: Floats, price: Floats) -> tuple[Floats, Ints]:
        power, mcs = super().load(curve, user, weights, limit, price)
        if self.unsure and not price.any():  # free power that is left over buys margin
            group = np.arange(len(user))[:, None] * limit.shape[1] + np.maximum(user, 0) % limit.shape[1]
            spent = np.bincount(group.ravel(), power.ravel(), limit.size)
            power = power / np.maximum(spent[group], 1e-300) * limit.ravel()[group]
        return power, mcs

    def start(self, queues: Queues, draws: Draws) -> Transmitter:
        return AckTransmitter(self, queues, draws.envs)


class AckTransmitter(Transmitter):
    """Counts what failed. With imperfect CSI, it shows the last slot's ACKs."""

    link: StaircaseModel

    def __init__(self, link: StaircaseModel, queues: Queues, envs: int) -> None:
        super().__init__(link, queues)
        self.info_names = ("sent_rate", "failed_rate", *([] if link.max_ber is None else ["error_rate"]))
        if link.unsure:
            self.fields = fields.declare(
                {"user": link.users, "subchannel": link.subchannels}, ack=fields.linear(1.0, -1.0)
            )
            self.feedback = {"ack": np.zeros((envs, link.users, link.subchannels))}

    def send(self, tones: Floats, allocation: Allocation) -> tuple[Floats, dict[str, Array]]:
        counts, ack = _outcomes(self.link.true_curve(tones), allocation, self.link.users)
        self.feedback = dict.fromkeys(self.fields, ack)
        rate, info = super().send(tones, allocation)
        return rate, dict(zip(self.info_names, counts * self.link.scale, strict=False)) | info
