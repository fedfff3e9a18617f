"""The sections that time work in this process."""

import importlib.util
import sys
import time
from pathlib import Path

import workloads as w
from timing import row, seconds_per_call
from workloads import DOWNLINK, NETWORK, SMALL, UPLINK

from ofdma_baselines import hindsight_bound, make_policy, solve_downlink, solve_uplink
from ofdma_bench.run.playing import play
from ofdma_env import make_scenario
from ofdma_env.config.presets import presets


def in_cartpole_steps(work, units=1, **timing):
    yardstick, seconds = seconds_per_call(w.cartpole_step(), work, **timing)
    return f"{seconds / units / yardstick:.3g}"


def scenarios():
    """For each scenario, in CartPole steps: a step alone, a step in a batch, and the bound's cost for each slot."""
    for name in presets():
        scenario = make_scenario(name)
        modes = {"action": "joint"} if scenario.sites > 1 else {}
        envs = 256 if scenario.gains < 4096 else 16
        alone = in_cartpole_steps(w.env_step(name, **modes))
        # A whole episode, so that its reset and its blocks of fading count in full.
        batch = in_cartpole_steps(w.vector_episode(name, envs, **modes), envs * scenario.slots, rounds=2)
        yardstick, proof = seconds_per_call(w.cartpole_step(), w.bounds(scenario), rounds=1)
        bound = f"{proof / w.BOUNDS / scenario.slots / yardstick:.0f} ({proof / w.BOUNDS:.2g} s)"
        row(f"`{name.removeprefix('OFDMA/')}`", alone, f"{batch} ({envs} envs)", bound)


def threads():
    """Two halves that never wait for each other show what the machine allows at that moment."""
    for envs in (4096, 16384):
        one, two = (w.repeated(w.vector_step(SMALL, envs, threads=count), 20) for count in (1, 2))
        apart = w.side_by_side(*(w.repeated(w.vector_step(SMALL, envs // 2), 20) for _ in range(2)))
        one, two, apart = seconds_per_call(one, two, apart, rounds=25)
        measured = f"{one / two:.2f} times as fast as on one ({one / apart:.2f} for halves that never wait)"
        row(f"{envs:,} envs of `DownlinkSmall-v0` on two threads", measured)


def sionna():
    if importlib.util.find_spec("sionna") is None:
        print("Sionna is not installed: pip install sionna-no-rt", file=sys.stderr)
        return
    fading = {"profile": "tdl-a", "delay_spread": 300e-9, "doppler": 35}
    slot = w.scheduled_slot("proportional-fair", SMALL, users=40, subchannels=64, **fading)
    ours, theirs = seconds_per_call(slot, w.sionna_slots())
    measured = (
        f"{theirs / 100 / ours:.2g} times as fast as Sionna ({1 / ours:,.0f} against {100 / theirs:,.0f} slots/s)"
    )
    row("40 x 64, TDL-A with Doppler, `proportional-fair`", measured)


def training():
    """Stock PPO with the README's settings. The environment's share is the time inside its step."""
    import torch
    from stable_baselines3 import PPO

    from ofdma_agents import EquivariantPolicy, OfdmaVecEnv

    class Timed(OfdmaVecEnv):
        seconds = 0.0

        def step(self, actions):
            began = time.perf_counter()
            result = super().step(actions)
            self.seconds += time.perf_counter() - began
            return result

    torch.set_num_threads(1)
    for policy, observation in ((EquivariantPolicy, "dict"), ("MlpPolicy", "flat")):
        env = Timed(SMALL, num_envs=64, reward="marginal", observation=observation)
        model = PPO(policy, env, n_steps=25, batch_size=400, n_epochs=3, gamma=0.0).learn(3200)
        env.seconds, began, slots = 0.0, time.perf_counter(), 64_000
        model.learn(slots)
        seconds = time.perf_counter() - began
        measured = f"{slots / seconds:,.0f} slots/s, with {env.seconds / seconds:.1%} of the time in the environment"
        row(f"PPO with `{getattr(policy, '__name__', policy)}`, 64 envs of `DownlinkSmall-v0`", measured)


def solvers():
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from oracles import slot_optimum

    for solve, name in ((solve_downlink, DOWNLINK), (solve_uplink, UPLINK)):
        budget = make_scenario(name).budget.powers(40).squeeze()
        slots = [(seen["gain"], seen["weights"], budget) for seen in w.observations("dual-optimal", name, 5)[1]]
        ours, theirs = seconds_per_call(
            lambda solve=solve, slots=slots: [solve(*slot, time_sharing=True) for slot in slots],
            lambda slots=slots: [slot_optimum(*slot) for slot in slots],
            rounds=3,
        )
        times = f"{ours / 5 * 1e6:,.0f} us against {theirs / 5 * 1e3:.0f} ms"
        row(f"`{solve.__name__}`, 40 x 64, time sharing", f"{theirs / ours:,.0f} times as fast as CVXPY ({times})")


def decisions():
    soas = ["soa1-4a5a", "soa1-4a5b", "soa1-4b5a", "soa1-4b5b", "soa2"]
    for name, scenario in [*((soa, UPLINK) for soa in soas), ("dsra", "OFDMA/Goodput-v0")]:
        policy, seen = w.observations(name, scenario)
        steps = in_cartpole_steps(lambda p=policy, s=seen: list(map(p.act, s)), len(seen))
        row(f"a decision of `{name}`", f"{steps} CartPole steps")


def bounds():
    downlink, policy = make_scenario(DOWNLINK), make_policy("dual-optimal")
    episodes, down, up = seconds_per_call(
        lambda: [play(policy, downlink, seed) for seed in range(w.BOUNDS)],
        w.bounds(downlink),
        w.bounds(make_scenario(UPLINK)),
        rounds=2,
    )
    row("the bound of a `Downlink-v0` episode", f"{down / episodes:.2g} episodes of `dual-optimal`")
    row("the bound of an `Uplink-v0` episode", f"{up / down:.2g} times that of `Downlink-v0`")
    cell, sites = seconds_per_call(*(w.bounds(make_scenario(name)) for name in ("Xr-v0", "MultiCellXr-v0")), rounds=1)
    row("the bound of a `MultiCellXr-v0` episode", f"{sites / cell:.2g} times that of `Xr-v0`")


def scaling():
    base, policy = {"users": 20, "subchannels": 32, "slots": 100}, make_policy("dual-optimal")

    def score(sizes):
        scenario = make_scenario(DOWNLINK, **sizes)
        return lambda: (play(policy, scenario, 0), hindsight_bound(scenario, 0))

    small, *larger = seconds_per_call(score(base), *(score(base | {k: 10 * v}) for k, v in base.items()), rounds=2)
    for name, seconds in zip(base, larger, strict=True):
        row(f"a cell's episode and bound, with ten times the {name}", f"{seconds / small:.1f} times as long")
    sizes = {"users": {"users": 280}, "subchannels": {"subchannels": 80}, "users x sites": {"sites": 19, "users": 95}}
    small, *larger = seconds_per_call(
        *(w.vector_episode(NETWORK, 32, action="joint", **size) for size in [{}, *sizes.values()]), rounds=3
    )
    for name, seconds in zip(sizes, larger, strict=True):
        row(f"a network's steps, with ten times the {name}", f"{seconds / small:.1f} times as long")


SECTIONS = (scenarios, threads, sionna, training, solvers, decisions, bounds, scaling)
