"""A picture of the last slot: the gain map with the grants on it, the power, and the users' rates."""

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from ofdma_env.config.scenario import Scenario
from ofdma_env.core.simulator import Simulator
from ofdma_env.rendering.picture import Picture


class Renderer(Picture):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        users, subchannels = np.arange(scenario.users), np.arange(scenario.subchannels)
        axes = self.figure.subplot_mosaic(
            [["map", "rate"], ["power", "key"]],
            width_ratios=[3, 1.2],
            height_ratios=[3, 1],
            gridspec_kw={"left": 0.09, "right": 0.97, "top": 0.88, "bottom": 0.11, "hspace": 0.16, "wspace": 0.06},
        )
        self.colours = colormaps["tab10"](users % 10)
        typical_db = 10 * np.log10(scenario.typical_gain * scenario.nominal_power)
        self.map = axes["map"].imshow(
            np.zeros((users.size, subchannels.size)), "gray", aspect="auto", vmin=typical_db - 20, vmax=typical_db + 20
        )
        self.marker_area = min(0.55 * min(340 / subchannels.size, 180 / users.size), 11) ** 2
        self.grants = axes["map"].scatter([], [], edgecolors="white", linewidths=0.6)
        self.power = axes["power"].bar(subchannels, 0)
        self.mean_rate = axes["rate"].barh(users, 0, color=self.colours, label="mean")
        (self.last_rate,) = axes["rate"].plot(0 * users, users, "k.", markersize=4, label="this slot")
        self.axes = axes
        axes["map"].set(ylabel="user", xticklabels=[])
        axes["power"].set(xlabel="subchannel", ylabel="watts", xlim=axes["map"].get_xlim())
        axes["rate"].set(yticks=[], ylim=axes["map"].get_ylim())
        axes["rate"].set_title("Mbit/s: mean (bar), slot (dot)", fontsize=9)
        axes["map"].set_title("true channel, and the grants on it", fontsize=9)
        for axis in (axes["map"].yaxis, axes["map"].xaxis, axes["power"].xaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes["key"].axis("off")
        key = axes["key"].inset_axes((0.05, 0.3, 0.9, 0.2))
        self.figure.colorbar(self.map, key, orientation="horizontal", label="SNR at even power (dB)")

    def draw(self, simulator: Simulator, env: int) -> None:
        scenario, known = self.scenario, simulator.observe()
        tones, allocation = simulator.last_slot
        self.map.set_data(10 * np.log10(tones[env].mean(axis=1) * scenario.nominal_power + 1e-30))
        user, share, power = allocation.user[env, 0], allocation.share[env, 0], allocation.power[env, 0]
        granted = power > 0
        self.grants.set_offsets(np.column_stack([np.nonzero(granted)[1], user[granted]]))
        self.grants.set_sizes(self.marker_area * share[granted])
        self.grants.set_facecolor(self.colours[user[granted]])
        for bar, watts, holders, layer in zip(self.power, power.sum(axis=0), user.T, power.argmax(axis=0), strict=True):
            bar.set(height=watts, color=self.colours[holders[layer]])
        mean, last = known["mean_rate"][env] / 1e6, known["last_rate"][env] / 1e6
        for bar, rate in zip(self.mean_rate, mean, strict=True):
            bar.set_width(rate)
        self.last_rate.set_xdata(last)
        self.axes["power"].set_ylim(0, self.ceiling(power.sum(axis=0).max(), 2.5 * scenario.nominal_power))
        self.axes["rate"].set_xlim(0, self.ceiling(max(mean.max(), last.max()), 6e-6 * scenario.fair_rate))
