"""What the chapters of Wong's dissertation share: independent channel draws, and schedulers run on them as arrays."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from ofdma_baselines.solvers.downlink.optimum import exclusive_choice
from ofdma_baselines.solvers.ergodic.order_statistic import ErgodicPoint
from ofdma_baselines.solvers.imperfect_csi.slot_rules import SlotRule
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import TOLERANCE, Draws, choose, everyone, first_guess, idle, search
from ofdma_env.api.scenarios import Scenario, make_scenario
from ofdma_env.api.simulation import Channel

SNRS_DB = (5, 10, 15)


@functools.cache
def _exponentials(users: int, points: int) -> Floats:
    return -np.log1p(-qmc.Sobol(users, rng=0).random(points).T)


def even_gains(scenario: Scenario, points: int) -> Floats:
    """Rayleigh gains of one subchannel, `[1, user, point]`, on Sobol points. `points` is a power of 2.

    Their means have far less noise than those of draws, and share nothing with the order-statistic integrals.
    """
    return scenario.typical_gain * _exponentials(scenario.users, points)[None]


def at_snr(name: str, snr_db: float, **options: Any) -> Scenario:
    """A named scenario with this mean SNR on a subcarrier at even power."""
    return make_scenario(name, gain_db=snr_db - 10 * np.log10(make_scenario(name).nominal_power), **options)


def known(snr_db: float, link: str, users: int = 2) -> Scenario:
    """Chapter 3's setting."""
    return at_snr("OFDMA/DiscreteRate-v0", snr_db, link=link, users=users)


def predicted(snr_db: float, link: str) -> Scenario:
    """Chapter 4's setting. The text does not give the pilots' power. Here it is the mean power of the data."""
    return at_snr("OFDMA/Predicted-v0", snr_db, pilot_snr_db=snr_db, link=link)


class Sample(NamedTuple):
    """Independent slots, `[slot, user, subchannel]`."""

    true: Floats
    reported: Floats
    variance: Floats


def sample(scenario: Scenario, slots: int, first_seed: int = 0) -> Sample:
    """The first slot of that many episodes."""
    channel = Channel(make_scenario(scenario, slots=1), Draws(range(first_seed, first_seed + slots)))
    block, variance = channel.block(0), channel.reporter.error_variance
    reported = block.reported[0].astype(float)
    return Sample(block.tones[0, :, :, 0].astype(float), reported, 0 * reported if variance is None else variance)


class Schedule(NamedTuple):
    """Grants `[slot, subchannel]`, with the rates that the scheduler expects. An idle subchannel has user -1."""

    user: Ints
    mcs: Ints
    rate: Floats
    power: Floats

    def per_user(self, amounts: Floats, users: int) -> Floats:
        """Each user's sum of a figure given for each grant, divided by slots and subchannels."""
        used = self.user >= 0
        return np.bincount(self.user[used], amounts[used], users) / self.user.size

    def snr(self, gain: Floats) -> Floats:
        """Of each grant, on the gains `[slot, user, subchannel]`."""
        return self.power * np.take_along_axis(gain, self.user[:, None], axis=1)[:, 0]


class Solved(NamedTuple):
    schedule: Schedule
    prices: Floats  # [slot], of power
    steps: float  # the mean number of prices tried


def instantaneous(slot_rule: SlotRule, gain: Floats, variance: Floats, weights: Floats) -> Solved:
    """Each slot's dual optimum at the scenario's power."""
    slots, users, subchannels = gain.shape
    curve = slot_rule(gain.reshape(-1, subchannels), variance.reshape(-1, subchannels))
    options, budget = everyone(users, subchannels, slot_rule.levels), slot_rule.scenario.budget.powers(users)[0]
    weights, price = np.tile(weights, slots), first_guess(weights, options, budget)
    choices, prices, steps = [], [], 0
    for _ in range(slots):
        bracket = search(curve, options, weights, budget, price, 0.0, TOLERANCE, None)
        choices.append(exclusive_choice(curve, bracket, weights, budget))
        prices.append(bracket.price)
        price, steps = bracket.price if bracket.price > 1e-100 else price, steps + bracket.steps
        options.rows[:] += users
    rows, levels, rate, power = (np.array(column) for column in zip(*choices, strict=True))
    schedule = Schedule(np.where(power > 0, rows % users, -1), slot_rule.mcs(levels), rate, power)
    return Solved(schedule, np.array(prices), steps / slots)


def ergodic(scenario: Scenario, gain: Floats, point: ErgodicPoint) -> Schedule:
    """Every subchannel's best option at fixed prices."""
    link, flat = scenario.link.build(scenario), gain.transpose(1, 0, 2).reshape(scenario.users, -1)
    choice = idle(flat.shape[1])
    choose(link.curve(flat), everyone(*flat.shape, link.levels), point.weights, np.full(1, point.price), choice)
    return Schedule._make(column.reshape(len(gain), -1) for column in choice)


def constant_power(scenario: Scenario, gain: Floats, weights: Floats) -> Schedule:
    """The largest weighted rate at even power. Of users who tie on a staircase, the better gain wins."""
    link, flat = scenario.link.build(scenario), gain.reshape(-1, scenario.subchannels)
    power = np.full(flat.shape, scenario.nominal_power)
    rate, mcs = link.plan(link.curve(flat), np.indices(flat.shape)[0], power)
    worth = weights[:, None] * rate.reshape(gain.shape)
    user = (gain * (worth == worth.max(axis=1, keepdims=True))).argmax(axis=1)
    slot, subchannel = np.indices(user.shape)
    grant = slot * scenario.users + user, subchannel
    return Schedule(user, mcs[grant], rate[grant], power[grant])


def weight_pairs(quick: bool) -> Floats:
    """The weights that trace a two-user region. The middle pair is equal. The ends stop just short of 0."""
    first = np.linspace(0, 1, 3 if quick else 11).clip(1e-6, 1 - 1e-6)
    return np.column_stack([first, 1 - first])


def draw_regions(axes: Any, regions: dict[int, dict[str, Floats]]) -> None:
    """One colour for each SNR and one style for each scheduler. A region is `[point, user]`."""
    for colour, (snr_db, curves) in enumerate(regions.items()):
        for style, (name, rates) in zip(("o-", "x--", "s:", "^-."), curves.items(), strict=False):
            axes.plot(*rates.T, style, color=f"C{colour}", ms=4, lw=1, mfc="none", label=f"{name}, {snr_db} dB")
    axes.set(xlabel="user 1, bit/s/Hz", ylabel="user 2, bit/s/Hz")
    axes.set_xlim(0, 1.35 * axes.get_xlim()[1])  # room for the legend


def percents(parts: Any) -> str:
    return ", ".join(f"{100 * part:.{2 if abs(part) < 0.1 else 0}f}%" for part in parts)
