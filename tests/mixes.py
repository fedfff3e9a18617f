"""A Hypothesis strategy for any valid mix of parts, with extreme but physical values."""

import inspect

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

from ofdma_env import Cell, Csi, Fading, InputError, Link, Traffic, Utility, make_scenario


class OwnCell(Cell):
    kind: str = "mix-cell"

    def mean_gain_db(self, scenario, draws):
        return 60 * draws.uniform("mix", [0], (scenario.users,))[0] - 10


class OwnFading(Fading):
    kind: str = "mix-fading"

    def response(self, scenario, draws, slots):
        return 0.8 + 0.6 * draws.complex_normal("mix", slots, (scenario.users, scenario.tones))


class OwnCsi(Csi):
    kind: str = "mix-csi"

    def report(self, scenario, draws, slots, true_gain):
        return 2 * true_gain(slots - 1)


class OwnLink(Link):
    kind: str = "mix-link"

    def rate(self, snr):
        return 4 * (1 - np.exp(-snr / 5)) ** 20


class OwnTraffic(Traffic):
    kind: str = "mix-traffic"

    def arrivals(self, scenario, draws, slots):
        return 600.0 * (draws.uniform("mix", slots, (scenario.users,)) < 0.5)


class OwnUtility(Utility):
    kind: str = "mix-utility"

    def value(self, rates):
        return np.sqrt(rates)


OWN_PARTS = {
    "cell": OwnCell(),
    "fading": OwnFading(),
    "csi": OwnCsi(),
    "link": OwnLink(),
    "traffic": OwnTraffic(),
    "objective": OwnUtility(),
}


def is_shipped(cls):
    """Not defined by a test or by a docstring's example."""
    return cls.__module__.startswith("ofdma_env.") and hasattr(inspect.getmodule(cls), cls.__name__)


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


def part(kind, optional=None, **required):
    return st.fixed_dictionaries({"kind": st.just(kind), **required}, optional=optional or {})


def recorded_fading(folder, users, subchannels, wideband):
    """Eight steps, with deep fades and dead subchannels."""
    rng, shape = np.random.default_rng(0), (8, users) if wideband else (8, users, subchannels)
    path = folder / f"{'-'.join(map(str, shape))}.npy"
    if not path.exists():
        np.save(path, rng.exponential(size=shape) ** 3 * (rng.random(shape) > 0.1))
    fast = {"fast_fading": st.just("itu-veh-a")} if wideband else {}
    fixed = {"path": str(path), "axes": ["slot", "user", "subchannel"][: len(shape)], "unit": "gain"}
    return part("trace", fast | {"hold": st.integers(1, 3)}, **{name: st.just(each) for name, each in fixed.items()})


def recorded_frames(folder):
    (path := folder / "frames.csv").write_text("900,2\n40,0.5\n12000,7\n300,1\n")
    fixed = {"path": str(path), "columns": ["size", "until-next"], "size_unit": "bit", "time_unit": "ms"}
    return part("trace", delay_budget=decades(-2.7, -1), **{name: st.just(each) for name, each in fixed.items()})


def network_parts(users, sites):
    common = {"backhaul_delay": st.integers(1, 3)}
    gains = st.lists(st.lists(st.floats(-40, 90), min_size=sites, max_size=sites), min_size=users, max_size=users)
    positions = st.just([[300.0 * site, 100.0 * site**2] for site in range(sites)])
    levels = {"power_levels": st.sampled_from([[0, 1], [0, 0.01, 1]]), "site_power": decades(-3, 4)}
    return {
        "cell": part("fixed-sites", **common, sites=st.just(sites), gain_db=gains, serving=st.just("by-number"))
        | part("hexagonal", **common, sites=st.just(sites), site_distance=decades(2, 4), shadowing_db=st.floats(0, 20))
        | part("placed-sites", **common, site_positions=positions),
        "budget": part("power-levels", levels, power=decades(-4, 3))
        | st.one_of(*(part(kind, power=decades(-4, 3)) for kind in ("total", "average-total"))),
    }


@st.composite
def scenarios(draw, folder):
    """`folder` holds the recordings that some of them play."""
    network, blocks = (draw(st.sampled_from([False, False, True])) for _ in range(2))
    sites = draw(st.sampled_from([1, 2, 3, 5])) if network else 1
    users, subchannels = sites + draw(st.integers(0, 3)), draw(st.integers(1, 5))

    def each(values):
        return values | st.lists(values, min_size=users, max_size=users)

    costs = {"efficiency": st.floats(0.05, 1), "overhead": st.sampled_from([0.01, 0.4])}
    shannon = {"snr_gap": decades(-2, 0), "self_noise": decades(-4, 0), "self_noise_per_watt": decades(-2, 2)}
    averages = {"average": st.sampled_from(["arithmetic", "geometric", "harmonic"])}
    sources = {"packet_bits": each(decades(1, 5)), "deadline": each(st.integers(1, 9)), "buffer": st.integers(1, 4)}
    parts = {
        "cell": part("fixed", gain_db=each(st.floats(-40, 90)))
        | part("calibrated", quantiles_db=st.just([-10, 50]))
        | part("macro"),
        "fading": part(
            "delay-line",
            profile=st.sampled_from(["exponential", "equal", "itu-veh-a", "tdl-a"]),
            delay_spread=st.just(0.0) | decades(-9, -4),
            taps=st.integers(1, 5),
            doppler=st.none() | st.just(0.0) | decades(-1, 4),
        ),
        "csi": st.one_of(
            part("perfect", averages),
            part("noisy", averages, noise_variance=st.just(0.0) | decades(-3, 6)),
            part("pilot", averages, pilot_snr_db=st.floats(-40, 70)),
            part("predicted", averages, pilot_snr_db=st.floats(-40, 70), delay=st.integers(1, 3)),
            part("cqi", averages, cqi_delay=st.integers(0, 3), cqi_period=st.integers(1, 2)),
        ),
        "budget": st.one_of(
            *(part(kind, power=decades(-4, 3)) for kind in ("total", "average-total")),
            *(part(kind, power=each(decades(-4, 2))) for kind in ("per-user", "average-per-user")),
        ),
        "link": st.one_of(
            part("shannon", costs | shannon | {"max_snr_db": st.floats(-10, 40)}),
            part("staircase", costs | {"max_ber": decades(-9, -1), "backoff_db": st.floats(-3, 10)}),
            part("goodput", costs, bits=st.just([1, 4]), error_scale=st.sampled_from([[1, 1], [2, 50]])),
            part("nr", costs),
        ),
        "traffic": part("full-buffer") | part("packets", sources, offered_rate=each(st.just(0.0) | decades(3, 7))),
        "objective": st.one_of(
            part(
                "alpha-fair",
                {"class_weights": each(decades(-3, 3)), "min_rates": each(st.just(0.0) | decades(2, 8))},
                alpha=st.sampled_from([0, 0.5, 1]) | st.floats(-10, 1),
            ),
            part("proportional", shares=each(decades(-2, 2))),
        ),
    }
    sizes = {
        "subchannels": st.just(subchannels),
        "slots": st.integers(1, 8),
        "tones_per_subchannel": st.sampled_from([1, 3]),
        "grouping": st.sampled_from(["adjacent", "interleaved", "random"]),
        "tone_spacing": decades(3, 6),
        "slot_duration": decades(-5, -2),
    }
    flows = {
        "source": each(st.sampled_from(["xr", "ftp", "full-buffer"])),
        "offered_rate": each(st.just(0.0) | decades(3, 7)),
        "frame_rate": each(decades(1, 4)),
        "file_bits": each(decades(2, 5)),
        "delay_budget": each(decades(-2.7, -1)),
    }
    flows = part("flows", {"buffer": st.integers(1, 4), "jitter": st.just(0.0)}, **flows)
    parts["traffic"] |= flows | recorded_frames(folder)
    if not network and draw(st.integers(0, 4)) == 0:
        parts["fading"] = recorded_fading(folder, users, subchannels, draw(st.booleans()))
    if draw(st.integers(0, 3)) == 0:
        own = draw(st.sampled_from(list(OWN_PARTS)))
        parts[own] = st.just(OWN_PARTS[own])
    if network:
        parts |= network_parts(users, sites)
    if blocks:  # that link takes only some sizes
        harq = dict.fromkeys(["ack_delay", "harq_processes", "max_transmissions"], st.integers(1, 4))
        sizes |= {"tone_spacing": st.sampled_from([180e3, 720e3]), "slot_duration": st.just(1e-3)}
        parts |= {
            "link": part("transport-block", harq | {"elements_per_block": st.integers(12, 168)}),
            "csi": parts["csi"] | part("subband-cqi", cqi_delay=st.integers(0, 3), cqi_period=st.integers(1, 2)),
        }
    try:
        return make_scenario({"users": users, **draw(st.fixed_dictionaries(sizes | parts))})
    except InputError:
        assume(False)
