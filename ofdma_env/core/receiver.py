"""Walking through an episode's channel, slot by slot: what is true, and what is reported of it."""

from typing import cast

import numpy as np

from ofdma_env.config.scenario import Scenario
from ofdma_env.core.channel import Channel
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.parts import fields
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.csi.cqi import CqiReporter
from ofdma_env.parts.radio.base import Radio


class Receiver:
    """`tones` are the coming slot's true gains, and `known` holds what the observation shows of them."""

    def __init__(self, scenario: Scenario, radio: Radio, channel: Channel) -> None:
        self.channel, self._block = channel, channel.block(0)
        self.known: dict[str, Array] = {}
        self.fields = self._declare(scenario, radio)
        self._shape = (-1, *self.fields["gain"].shape)
        if channel.error_variance is not None:
            self.fields["error_variance"] = self.fields["gain"]
            self.known["error_variance"] = channel.error_variance.reshape(self._shape)
        self._report(0)

    def _declare(self, scenario: Scenario, radio: Radio) -> dict[str, fields.Field]:
        gain = fields.decibels(1 / scenario.nominal_power)
        return fields.declare(scenario.axes, ("user", *radio.site_axes, "subchannel"), gain=gain)

    def advance(self, slot: int, sent: Allocation) -> None:
        """Move on to this slot, after the one in which the grants were `sent`."""
        if slot - self._block.first == len(self._block.tones):
            self._block = self.channel.block(slot)
        self._report(slot)

    def _report(self, slot: int) -> None:
        self.tones = self._block.tones[slot - self._block.first]
        self.gain = self.known["gain"] = self._block.reported[slot - self._block.first].reshape(self._shape)


class CqiReceiver(Receiver):
    """For CQI among several sites. A user measures its SINR, so a report depends on what the sites sent at the time.

    A CQI with no delay is taken as its slot begins, while the powers of the slot before are still on. Before the
    episode, every site sent at even power.
    """

    def __init__(self, scenario: Scenario, radio: Radio, channel: Channel) -> None:
        self.radio, self.reporter, self.power = radio, cast(CqiReporter, channel.reporter), scenario.nominal_power
        mean_gain = channel.mean_gain * channel.fading.mean_power()
        self.mean_gain = mean_gain.reshape(-1, scenario.users, scenario.sites)
        grid = np.zeros((len(mean_gain), scenario.sites, 1, scenario.subchannels), np.int64)
        self.last_sent = self.even = Allocation(grid, grid + 1.0, grid + self.power, grid)
        self.on_the_way: dict[int, tuple[Floats, Floats]] = {}  # by the slot in which they were measured
        super().__init__(scenario, radio, channel)
        self.known["mean_gain"] = self.mean_gain

    def _declare(self, scenario: Scenario, radio: Radio) -> dict[str, fields.Field]:
        gain, power = fields.decibels(1 / self.power), fields.linear(self.power, high=16.0)
        return fields.declare(scenario.axes, gain=gain, mean_gain=gain, measured_power=power)

    def advance(self, slot: int, sent: Allocation) -> None:
        if self.reporter.delay > 0 and (slot - 1 + self.reporter.delay) % self.reporter.period == 0:
            self.on_the_way[slot - 1] = self._measure(self.tones, sent)
        self.last_sent = sent
        super().advance(slot, sent)

    def _report(self, slot: int) -> None:
        self.tones, taken = self._block.tones[slot - self._block.first], slot - self.reporter.delay
        if slot % self.reporter.period:
            return
        if taken < 0:
            before = self.channel.fading.gain(np.array([taken]), self.channel.mean_gain)[0]
            self.on_the_way[taken] = self._measure(before, self.even)
        elif taken == slot:
            self.on_the_way[taken] = self._measure(self.tones, self.last_sent)
        self.gain, self.known["measured_power"] = self.on_the_way.pop(taken)
        self.known["gain"] = self.gain

    def _measure(self, tones: Floats, sent: Allocation) -> tuple[Floats, Floats]:
        """The gains that the CQI stand for, and the watts `[env, site, subchannel]` under which they were measured."""
        sinr = self.radio.sinr(tones, tones, sent).astype(np.float32)
        return self.reporter.gains.take(self.reporter.quantise(sinr)), sent.power.sum(axis=2)


def open_receiver(scenario: Scenario, radio: Radio, channel: Channel) -> Receiver:
    return (CqiReceiver if scenario.reports_interference else Receiver)(scenario, radio, channel)
