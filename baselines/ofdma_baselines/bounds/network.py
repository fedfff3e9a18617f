"""The sweep for sites with power levels: at fixed prices, the best power pattern of each slot and subchannel.

A network with too many patterns is cut into groups of sites, and the interference between groups is left out. That can
only raise a rate, so the bound stays valid, and is relaxed.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ofdma_baselines.bounds.relaxation import KEPT_GAINS, Relaxation, Sweep
from ofdma_baselines.solvers.network.model import NetworkModel, bound_model
from ofdma_baselines.solvers.network.patterns import all_rates, most_sites, search_slots
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.scenarios import Scenario

# Up to this many, the rates of all users under all patterns are worked out once and kept.
KEPT_RATES = 2**26
# A rate under one pattern takes about this part of the time of a rate in one cell's search.
PATTERN_WORK = 1e-3


class Piece(NamedTuple):
    """A group of sites in some slots, in the terms of `search_slots`."""

    slots: slice
    sites: Ints
    users: Ints
    gain: Floats
    model: NetworkModel
    rates: Floats


def _levels(scenario: Scenario) -> Floats:
    return np.array(scenario.radio.levels)


def _slot_limit(scenario: Scenario) -> float | None:
    """The watts that each site may spend in one slot, if its levels would let it spend more."""
    limit, most = scenario.budget.limits(scenario.users)[0], scenario.subchannels * _levels(scenario)[-1]
    return None if scenario.budget.average or limit >= most else float(limit)


def _rate_count(scenario: Scenario) -> int:
    levels = len(_levels(scenario))
    return scenario.slots * scenario.subchannels * scenario.users * levels ** min(scenario.sites, most_sites(levels))


class PowerPatterns(Relaxation):
    def __init__(self, scenario: Scenario, seed: int, tolerance: float) -> None:
        super().__init__(scenario, seed, tolerance)
        self.model, self.radio, self.limit = bound_model(scenario), scenario.radio, _slot_limit(scenario)
        self.average_powers = np.tile(self.average_powers, scenario.sites)
        self.groups = self._group_sites(most_sites(len(self.model.watts)))
        small = scenario.slots * scenario.gains <= KEPT_GAINS
        self.kept = list(self._pieces(_rate_count(scenario) <= KEPT_RATES)) if small else []

    @classmethod
    def fits(cls, scenario: Scenario) -> bool:
        return scenario.radio.levels is not None

    @classmethod
    def is_exact(cls, scenario: Scenario) -> bool:
        """The search for a slot's prices of power stops early, and all users get the rate of the luckiest."""
        whole = scenario.sites <= most_sites(len(_levels(scenario)))
        return whole and _slot_limit(scenario) is None and scenario.link.build(scenario).alike

    @classmethod
    def slot_work(cls, scenario: Scenario) -> float | None:
        rates = _rate_count(scenario)
        tones = 1 if rates <= KEPT_RATES else scenario.tones_per_subchannel
        return None if scenario.budget.average else PATTERN_WORK * rates * tones

    def sweep(self, prices: Floats, power_prices: Floats) -> Sweep:
        per_use = power_prices / self.link.scale if power_prices.size else np.zeros(self.scenario.sites)
        value, rates, spent = self._search(prices[None], per_use)
        paid = float(power_prices @ self.average_powers)
        return Sweep(value + paid, rates[0], spent[: power_prices.size])

    def carried(self, prices: Floats) -> tuple[float, Floats]:
        return self._search(prices, np.zeros(self.scenario.sites))[:2]

    def rough_snr(self) -> Iterable[Floats]:
        """Of each user when the other sites of its group send at the middle level."""
        own, group = self.radio.serving, np.empty(self.scenario.sites, int)
        for number, sites in enumerate(self.groups):
            group[sites] = number
        others = (group[own, None] == group) & (own[:, None] != np.arange(group.size))
        for gain in (tones.mean(axis=3) for tones in self._blocks()):
            signal = self.model.gap * self.model.watts[-1] * gain[:, np.arange(own.size), own]
            noise = 1 + self.model.watts.mean() * np.einsum("tusn,us->tun", gain, others)
            yield np.minimum(signal / noise, self.model.cap)

    def _search(self, prices: Floats, power_prices: Floats) -> tuple[float, Floats, Floats]:
        """The episode's means: the bound, bit/s in the shape of `prices[slot or 1, user]`, and `[site]` watts."""
        value, bits, spent = 0.0, np.zeros(prices.shape), np.zeros(self.scenario.sites)
        for slots, sites, users, gain, model, rates in self.kept or self._pieces(keep_rates=False):
            rows, size = slots if len(prices) > 1 else slice(1), slots.stop - slots.start
            weights = np.ascontiguousarray(prices[rows, users])
            found = search_slots(gain, size, weights, model, self.limit, power_prices[sites], rates)
            value += found.bound
            bits[rows, users] += found.bits
            spent[sites] += found.power.sum(axis=0)
        per_slot = self.link.scale / self.scenario.slots
        return value * per_slot, bits * per_slot, spent / self.scenario.slots

    def _blocks(self) -> Iterable[Floats]:
        """True gains `[slot, user, site, tone, subchannel]`."""
        shape = (self.scenario.users, self.scenario.sites)
        return (tones.reshape(-1, *shape, *tones.shape[-2:]) for tones in self.channel.true_blocks())

    def _pieces(self, keep_rates: bool) -> Iterable[Piece]:
        first, own = 0, self.radio.serving
        for gain in self._blocks():
            slots = slice(first, first := first + len(gain))
            luck = self.link.luck(self.draws, np.arange(slots.start, slots.stop))
            gain[:, np.arange(own.size), own] *= luck[:, 0, :, None, None]
            for sites in self.groups:
                users = np.flatnonzero(np.isin(own, sites))
                piece = np.moveaxis(gain[:, users][:, :, sites], 0, 3).reshape(
                    users.size, sites.size, gain.shape[3], -1
                )
                model = self.model._replace(first=np.append(0, np.diff(self.radio.first)[sites].cumsum()))
                piece = np.ascontiguousarray(piece)
                rates = all_rates(piece, model) if keep_rates else np.zeros((0, 0, 0), np.float32)
                yield Piece(slots, sites, users, piece, model, rates)

    def _group_sites(self, most: int) -> list[Ints]:
        """Groups that keep as much of the interference inside as swapping two sites at a time can."""
        sites = self.scenario.sites
        group = np.arange(sites) % math.ceil(sites / most)
        if group.any():
            mean = next(iter(self._blocks())).mean(axis=(0, 3, 4), dtype=float)
            loss = np.log1p(self.model.watts[-1] * mean / (1 + mean.max(axis=1, keepdims=True) / 30))
            coupling = self.radio.site_sums(loss.T).T

            def kept(group: Ints) -> float:
                return float(coupling[group[:, None] == group].sum())

            last = -1.0
            while kept(group) > last:
                last = kept(group)
                for pair in map(list, itertools.combinations(range(sites), 2)):
                    swapped = group.copy()
                    swapped[pair] = group[pair[::-1]]
                    group = max(group, swapped, key=kept)
        return [np.flatnonzero(group == number) for number in range(group.max() + 1)]
