"""Features that suit a neural network: each user's state as ratios, most of them against what the band would carry.

A ratio means the same in any scenario, and its logarithm turns the usual products of scheduling rules into sums. All
come from the raw observations so far. None is a forecast.
"""

from collections.abc import Mapping

import numpy as np

from ofdma_env.config.scenario import Scenario
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.parts import fields

# A recent mean moves this part of the way to each new value.
ARRIVAL_STEP, NACK_STEP = 0.25, 0.05


def _logarithm(factor: float = 1.0, unit: float = 1.0, shift: float = 0.0) -> fields.Scale:
    return fields.Scale(unit, -8.0, 8.0, factor, shift)


SHARE = fields.linear(1.0)
CHANNEL = {
    "relative_weight": _logarithm(2.0),
    "band_rate": _logarithm(2.0),
    "band_vs_mean": _logarithm(4.0),
    "band_trend": _logarithm(8.0),
    "best_vs_mean": _logarithm(3.0),
    "gain_swing": _logarithm(1.0, 0.1, 0.05),
}
QUEUE = {"waiting": SHARE, "queue_vs_band": _logarithm(shift=0.05)}
DEADLINES = {
    "first_size": _logarithm(1.0, 3.0, 0.05),
    "first_unsent": SHARE,
    "first_vs_band": _logarithm(1.0, 0.4, 0.1),
    "first_load": _logarithm(1.0, 0.15, 0.15),
    "first_haste": fields.linear(0.5, high=2.0),
    "first_time": _logarithm(1.0, 3.0, 0.3),
    "first_after_end": SHARE,
    "second_haste": fields.linear(0.5, high=2.0),
    "queue_load": _logarithm(1.0, 0.15, 0.15),
    "buffer_used": fields.linear(0.5, high=2.0),
    "arrival_rate": fields.compressed(1.0),
}
FEEDBACK = {"nack_share": fields.linear(0.25, high=4.0)}
HARQ = {"retx_vs_band": fields.compressed(0.25)}


class Features:
    """Call it in every slot, since it keeps running means. They start again when the time is 0."""

    def __init__(self, scenario: Scenario, raw: Mapping[str, fields.Field]) -> None:
        self.radio, self.power, self.slots = scenario.radio, scenario.nominal_power, scenario.slots
        self.fair_bits = scenario.fair_rate * scenario.slot_duration
        self.bits_per_nat = (
            scenario.link.efficiency * scenario.subchannel_bandwidth * scenario.slot_duration / np.log(2)
        )
        needs = {"gain": CHANNEL, "queue": QUEUE, "slots_left": DEADLINES, "ack": FEEDBACK, "harq_ack": FEEDBACK | HARQ}
        scales = {name: scale for field, group in needs.items() if field in raw for name, scale in group.items()}
        self.fields, self.time = fields.declare(scenario.axes, **scales), -1

    def __call__(self, known: dict[str, Array]) -> dict[str, Floats]:
        """Arrays `[env, user]`, before they are scaled."""
        time = int(known["time"][0, 0])
        if time == 0 or time != self.time:
            self.time = time
            self.found, band = self._channel(known)
            if "queue" in known:
                self.found |= {"waiting": np.sign(known["queue"]), "queue_vs_band": known["queue"] / band}
            if "slots_left" in known:
                self.found |= self._deadlines(known, band)
            if "nack_share" in self.fields:
                self.found |= self._feedback(known, band)
        return self.found

    def _channel(self, known: dict[str, Array]) -> tuple[dict[str, Floats], Floats]:
        """Also the bits that Shannon's formula gives each user on the whole band, at even power."""
        even = np.full((len(known["gain"]), self.radio.sites, known["gain"].shape[-1]), self.power)
        nats = np.log1p(self.power * self.radio.as_one_cell(known, even)["gain"], dtype=float)
        band = self.bits_per_nat * nats.sum(axis=2) + 1e-3 * self.fair_bits
        if self.time == 0:
            self.nats, self.band, self.trend = nats, band, np.ones(band.shape)
            self.band_sum, self.swing_sum, self.reports = np.zeros((3, *band.shape))
        swing = abs(nats - self.nats).mean(axis=2)
        self.trend = np.where(swing > 0, band / self.band, self.trend)  # a report may stand for several slots
        self.band_sum, self.swing_sum, self.reports = (
            self.band_sum + band,
            self.swing_sum + swing,
            self.reports + (swing > 0),
        )
        self.nats, self.band, mean, log_weight = (
            nats,
            band,
            self.band_sum / (self.time + 1),
            np.log(known["weights"] + 1e-30),
        )
        return {
            "relative_weight": np.exp(log_weight - log_weight.mean(axis=1, keepdims=True)),
            "band_rate": mean / (self.fair_bits * self.radio.users / self.radio.sites),
            "band_vs_mean": band / mean,
            "band_trend": self.trend,
            "best_vs_mean": (nats.max(axis=2) + 1e-9) / (nats.mean(axis=2) + 1e-9),
            "gain_swing": self.swing_sum / np.maximum(self.reports, 1),
        }, band

    def _deadlines(self, known: dict[str, Array], band: Floats) -> dict[str, Floats]:
        size, unsent, left = waiting_packets(known)
        first_left, second_left = left[..., 0], left[..., 1] if left.shape[2] > 1 else 0 * band
        # What waits now with more time left than anything had a slot ago has just come.
        if self.time == 0:
            self.arrivals, self.latest = np.zeros((2, *band.shape))
        came = (size * (left >= np.maximum(self.latest, 1)[..., None])).sum(axis=2)
        self.arrivals = self.arrivals + ARRIVAL_STEP * (came / self.fair_bits - self.arrivals)
        self.latest = known["slots_left"].max(axis=2)
        return {
            "first_size": size[..., 0] / self.fair_bits,
            "first_unsent": unsent[..., 0] / np.maximum(size[..., 0], 1),
            "first_vs_band": unsent[..., 0] / band,
            "first_load": unsent[..., 0] / (band * np.maximum(first_left, 1)),
            "first_haste": (first_left > 0) / np.maximum(first_left, 1),
            "first_time": first_left,
            "first_after_end": 1.0 * (first_left > self.slots - self.time),
            "second_haste": (second_left > 0) / np.maximum(second_left, 1),
            "queue_load": known["queue"] / (band * np.maximum(self.latest, 1)),
            "buffer_used": (known["slots_left"] > 0).mean(axis=2),
            "arrival_rate": self.arrivals,
        }

    def _feedback(self, known: dict[str, Array], band: Floats) -> dict[str, Floats]:
        ack = known["harq_ack"][..., None] if "harq_ack" in known else known["ack"]
        if self.time == 0:
            self.nacks = np.zeros(band.shape)
        heard = (ack != 0).sum(axis=2)
        self.nacks = self.nacks + NACK_STEP * ((ack < 0).sum(axis=2) - heard * self.nacks) / np.maximum(heard, 1)
        return {
            "nack_share": self.nacks,
            **({"retx_vs_band": known["retx_bits"] / band} if "retx_bits" in known else {}),
        }


def waiting_packets(known: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """The size, the unsent bits and the slots left of each packet or frame that has bits to send.

    Each is `[env, user, packet]`, in the order of service, with zeros after the last.
    """
    if "unsent_bits" not in known:
        size = (known["slots_left"] > 0) * known["packet_bits"][..., None]
        return size, np.concatenate([known["head_bits"][..., None], size[..., 1:]], axis=2), known["slots_left"]
    order = np.argsort(known["unsent_bits"] == 0, axis=2, kind="stable")
    size, unsent, left = (
        np.take_along_axis(known[name], order, 2) for name in ("frame_bits", "unsent_bits", "slots_left")
    )
    return size * (unsent > 0), unsent, left.clip(0) * (unsent > 0)
