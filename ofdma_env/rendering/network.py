"""A picture of a network's last slot: the map with who is served, each site's powers, and the users' rates."""

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from ofdma_env.config.scenario import Scenario
from ofdma_env.core.simulator import Simulator
from ofdma_env.numerics.arrays import Array
from ofdma_env.rendering.picture import Picture

# Users' numbers are written into the grid of powers while it has at most this many entries.
MOST_LABELS = 200


def _points(places: Array) -> Array:
    return np.stack([places.real, places.imag], axis=-1)


class NetworkRenderer(Picture):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        sites, subchannels = scenario.sites, scenario.subchannels
        self.watts, self.own = np.array(scenario.radio.levels), scenario.radio.serving
        axes = self.axes = self.figure.subplot_mosaic(
            [["map", "power"], ["map", "rate"]],
            width_ratios=[1.15, 1],
            height_ratios=[2.2, 1],
            gridspec_kw={"left": 0.09, "right": 0.93, "top": 0.88, "bottom": 0.11, "hspace": 0.5, "wspace": 0.22},
        )
        colours = colormaps["tab10"](np.arange(sites) % 10)
        self.links = LineCollection([], colors=colours[self.own], alpha=0.7)
        axes["map"].add_collection(self.links)
        self.users = axes["map"].scatter(0 * self.own, 0 * self.own, 16, colours[self.own], zorder=3)
        self.masts = axes["map"].scatter(
            np.zeros(sites), np.zeros(sites), 130, colours, marker="^", edgecolors="k", zorder=4
        )
        self.names = [axes["map"].annotate(str(s), (0, 0), (7, 3), textcoords="offset points") for s in range(sites)]
        axes["map"].set(aspect="equal")
        axes["map"].set_title("sites and users; a line's width is the power sent", fontsize=9)
        levels = len(self.watts)
        shades = ListedColormap(colormaps["Oranges"](np.linspace(0, 0.7, levels)))
        self.power = axes["power"].imshow(
            np.zeros((sites, subchannels)), shades, aspect="auto", vmin=-0.5, vmax=levels - 0.5
        )
        key = self.figure.colorbar(self.power, ax=axes["power"], ticks=range(levels))
        key.set_ticklabels([f"{watts:.2g} W" for watts in self.watts], fontsize=8)
        grid = np.ndindex(sites, subchannels) if sites * subchannels <= MOST_LABELS else ()
        self.served = {(s, n): axes["power"].text(n, s, "", ha="center", va="center", fontsize=7) for s, n in grid}
        axes["power"].set(xlabel="subchannel", ylabel="site")
        axes["power"].set_title("power, and the user served", fontsize=9)
        self.mean_rate = axes["rate"].bar(np.arange(scenario.users), 0, color=colours[self.own])
        axes["rate"].set(xlabel="user", ylabel="mean Mbit/s")
        for axis in (axes["power"].xaxis, axes["power"].yaxis, axes["rate"].xaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def draw(self, simulator: Simulator, env: int) -> None:
        scenario, allocation = self.scenario, simulator.last_slot[1]
        user, power = allocation.user[env, :, 0], allocation.power[env, :, 0]
        masts, users = self._places(simulator, env)
        self.masts.set_offsets(_points(masts))
        self.users.set_offsets(_points(users))
        self.links.set_segments(list(_points(np.stack([masts[self.own], users], axis=1))))
        sent = np.bincount(user.ravel(), power.ravel(), scenario.users) / (self.watts[-1] * scenario.subchannels)
        self.links.set_linewidth((5 * np.sqrt(sent)).tolist())
        for name, place in zip(self.names, masts, strict=True):
            name.xy = place.real, place.imag
        points = _points(np.append(masts, users))
        (x, y), reach = (points.min(axis=0) + points.max(axis=0)) / 2, 0.54 * np.ptp(points, axis=0).max()
        self.axes["map"].set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
        self.power.set_data(np.searchsorted(self.watts, power))
        for where, label in self.served.items():
            label.set_text(str(user[where]) if power[where] > 0 else "")
        mean = simulator.observe()["mean_rate"][env] / 1e6
        for bar, rate in zip(self.mean_rate, mean, strict=True):
            bar.set_height(rate)
        self.axes["rate"].set_ylim(0, self.ceiling(mean.max(), 4e-6 * scenario.fair_rate))

    def _places(self, simulator: Simulator, env: int) -> tuple[Array, Array]:
        """Without a map, the sites are drawn on a ring, each with its users around it."""
        scenario = self.scenario
        if (places := scenario.cell.positions(scenario, simulator.draws)) is not None:
            self.axes["map"].set(xlabel="metres")
            return places[0], places[1][env]
        self.axes["map"].set(xlabel="not a map: the places are not known", xticks=[], yticks=[])
        masts = scenario.sites / 2 * np.exp(2j * np.pi * np.arange(scenario.sites) / scenario.sites)
        return masts, masts[self.own] + np.exp(2j * np.pi * np.arange(scenario.users) / np.bincount(self.own)[self.own])
