"""HARQ, the queues and the late ledger, slot by slot, against docs/nr.md written out for one user in plain Python.

Each transmission is either sure to decode or sure to fail, so the model needs no physics.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

import gymnasium as gym
import numpy as np
import pytest

from nr_cells import flat_cell
from ofdma_env import Draws, Traffic
from ofdma_env.nr import transport_block_size

SLOT, SLOTS, ENVS, USERS, BINS = 0.5e-3, 70, 2, 3, 100
IDLE, FAILS, DECODES = 0.0, 1e-15, 1.0  # watts
FLOWS = {
    "kind": "flows",
    "source": ["xr", "ftp", "xr"],
    "offered_rate": [1.2e6, 2e6, 1.5e6],
    "frame_rate": [400.0, 1.0, 900.0],
    "jitter": 4e-4,
    "delay_budget": [7e-3, 1.0, 2.5e-3],
    "file_bits": 2500.0,
    "buffer": 3,
}
COUNTS = ("new_blocks", "first_errors", "retransmissions", "lost_blocks")
FLOW_COUNTS = ("timely_frames", "lost_frames", "files", "file_throughput", "dropped_bits")


class Pulses(Traffic):
    kind: str = "pulses"

    def arrivals(self, scenario, draws, slots):
        return 2000.0 * (draws.uniform("pulses", slots, (scenario.users,)) < 0.3)


class Item:
    """A frame, which has a `budget` in slots, or a file."""

    def __init__(self, arrival, size, budget=None):
        self.arrival, self.size, self.frame = arrival, size, budget is not None
        self.unsent = self.unacked = self.undecoded = size
        self.end = math.floor(arrival + budget) if self.frame else SLOTS


@dataclass(eq=False)
class Block:
    mcs: int
    size: int
    bits: dict = field(default_factory=dict)  # by item
    tries: int = 0
    due: int = 0
    decoded: bool = False


class User:
    def __init__(self, link, coming, places):
        self.link, self.coming, self.places, self.margin_db = link, coming, places, link.olla_start_db
        self.now, self.items, self.blocks, self.ack, self.counts = 0, [], [], 0, Counter()
        self.admit()

    def admit(self):
        while self.coming and self.coming[0].arrival <= self.now:
            item = self.coming.pop(0)
            if len(self.items) < self.places:
                self.items.append(item)
            else:
                self.close(item)
                self.counts["dropped_bits"] += item.size

    def close(self, item):
        if item.frame:
            self.counts["lost_frames"] += item.end <= SLOTS
        else:
            self.counts["files"] += 1
            self.counts["file_throughput"] += (item.size - item.undecoded) / max(self.now - item.arrival, 1) / SLOT

    def failed_block(self):
        return next((block for block in self.blocks if block.due <= self.now), None)

    def shown(self):
        block, queue = self.failed_block() or Block(0, 0), sum(item.unsent for item in self.items)
        free, empty = self.link.harq_processes - len(self.blocks), [0] * (FLOWS["buffer"] - len(self.items))
        return {
            "harq_ack": self.ack,
            "olla_db": self.margin_db,
            "harq_free": free,
            "ready": block.tries > 0 or (queue > 0 and free > 0),
            "retx_bits": block.size,
            "retx_mcs": block.mcs,
            "retx_tries": block.tries,
            "queue": queue,
            "frame_bits": [item.size for item in self.items] + empty,
            "unsent_bits": [item.unsent for item in self.items] + empty,
            "unacked_bits": [item.unacked for item in self.items] + empty,
            "slots_left": [item.end - self.now for item in self.items] + empty,
        }

    def play(self, power, mcs):
        """The slot's counts. The delays of its frames, in slots, are left in `delays`."""
        block = self.send(mcs, power == DECODES) if power and self.shown()["ready"] else None
        self.now, self.delays = self.now + 1, []
        if block and block.decoded:
            self.deliver(block)
        self.take_feedback()
        self.age()
        counts, self.counts = self.counts, Counter()
        self.admit()
        return counts

    def send(self, mcs, decodes):
        if (block := self.failed_block()) is None:
            self.blocks.append(block := Block(mcs, transport_block_size(mcs, 4)))
            for item in self.items:
                if bits := min(item.unsent, block.size - sum(block.bits.values())):
                    block.bits[item], item.unsent = bits, item.unsent - bits
            self.counts.update(new_blocks=1, first_errors=not decodes)
        block.tries, block.due, block.decoded = block.tries + 1, self.now + self.link.ack_delay, decodes
        self.counts["retransmissions"] += block.tries > 1
        self.counts["lost_blocks"] += block.tries == self.link.max_transmissions and not decodes
        return block

    def deliver(self, block):
        for item in (item for item in self.items if item in block.bits):
            item.undecoded -= block.bits[item]
            whole = item.undecoded == 0
            self.counts["rate"] += (item.size * whole if item.frame else block.bits[item]) / SLOT
            if whole and not item.frame:
                self.close(item)
            elif whole and item.end <= SLOTS:
                self.counts["timely_frames"] += 1
                self.delays.append(self.now - item.arrival)

    def take_feedback(self):
        self.ack = 0
        for block in [block for block in self.blocks if block.due == self.now]:
            self.ack = 1 if block.decoded else -1
            if block.tries == 1 and sum(block.bits.values()) == block.size:
                change = self.link.olla_step_db * ((not block.decoded) - self.link.olla_target)
                self.margin_db = min(max(self.margin_db + change, -6), 30)
            if block.decoded or block.tries == self.link.max_transmissions:
                self.blocks.remove(block)
                for item, bits in block.bits.items():
                    item.unacked -= bits * block.decoded
                    item.unsent += bits * (not block.decoded)

    def age(self):
        for item in self.items:
            if item.end == self.now and item.undecoded:
                self.close(item)
                self.counts["dropped_bits"] += item.size * item.frame
        self.items = [item for item in self.items if item.unacked and not (item.frame and item.end == self.now)]
        self.blocks = [each for each in self.blocks if each.due > self.now or set(each.bits) & set(self.items)]


def user_of(scenario, seed, user):
    traffic, draws = scenario.traffic, Draws([seed])
    if traffic.kind == "flows":
        flows = traffic.episode(scenario, draws)
        budget = FLOWS["delay_budget"][user] / SLOT if FLOWS["source"][user] == "xr" else None
        coming = [
            Item(*each, budget)
            for each in zip(flows.time[0, user], flows.bits[0, user], strict=True)
            if each[0] < SLOTS
        ]
        return User(scenario.link, coming, FLOWS["buffer"])
    sizes = traffic.arrivals(scenario, draws, np.arange(SLOTS))[:, 0, user] if traffic.kind == "pulses" else [1e9]
    return User(scenario.link, [Item(slot, size) for slot, size in enumerate(sizes) if size], math.inf)


@pytest.mark.filterwarnings("ignore:whatever the policy does")  # the buffers are meant to overflow
@pytest.mark.parametrize("traffic", [FLOWS, Pulses(), "full-buffer"], ids=["flows", "bits", "full"])
@pytest.mark.parametrize(
    ("ack_delay", "harq_processes", "max_transmissions", "olla_target"),
    [(3, 8, 2, 0.1), (4, 2, 3, 0.9), (1, 1, 1, 0.4), (2, 2, 1, 0.4)],
)
def test_every_count_and_observation_follows_the_manual(
    traffic, ack_delay, harq_processes, max_transmissions, olla_target
):
    link = {"ack_delay": ack_delay, "harq_processes": harq_processes, "max_transmissions": max_transmissions}
    link |= {"olla_target": olla_target, "olla_step_db": 4.0}
    scenario = flat_cell(60.0, users=USERS, subchannels=USERS, slots=SLOTS, traffic=traffic, link=link)
    envs = gym.make_vec("OFDMA/Custom-v0", ENVS, scenario=scenario, action="allocation", observation="raw")
    (seen, _), rng, shape = envs.reset(seed=ack_delay), np.random.default_rng(ack_delay), (ENVS, 1, USERS)
    users = [user_of(scenario, ack_delay + env, user) for env, user in np.ndindex(ENVS, USERS)]
    names, heard = (
        ("rate", *COUNTS, *(FLOW_COUNTS if traffic is FLOWS else ())),
        [np.zeros(len(users))] * (ack_delay - 1),
    )

    def same(found, expected, name):
        assert np.allclose(found.ravel(), np.ravel(expected), rtol=1e-6, atol=1e-9), (name, slot, found, expected)

    for slot in range(SLOTS):
        shown = [user.shown() for user in users]
        for name in seen.keys() & shown[0].keys():
            same(seen[name], [each[name] for each in shown], name)
        power, mcs = rng.choice([IDLE, FAILS, DECODES], shape, p=[0.2, 0.35, 0.45]), rng.integers(29, size=shape)
        grants = {"user": np.indices(shape)[2], "share": np.ones(shape), "power": power, "mcs": mcs}
        seen, _, _, _, info = envs.step(grants)
        counts = [user.play(*grant) for user, *grant in zip(users, power.flat, mcs.flat, strict=True)]
        for name in names:
            same(info[name], [each[name] for each in counts], name)
        heard.append([each["rate"] for each in counts])
        same(seen["last_rate"], heard[slot], "last_rate")
        same(seen["mean_rate"], np.mean(heard[: slot + 1], axis=0), "mean_rate")
        if traffic is FLOWS:
            delays = [np.concatenate([user.delays for user in users[env * USERS :][:USERS]]) for env in range(ENVS)]
            same(info["delay_counts"], [np.histogram(each, BINS, (0, 7e-3 / SLOT))[0] for each in delays], "delays")
    assert ("queue" in seen, "slots_left" in seen) == (traffic != "full-buffer", traffic is FLOWS)
