"""Of a user's failed blocks, the one that was first sent earliest goes next."""

import itertools

import gymnasium as gym
import pytest

from nr_cells import flat_cell
from ofdma_env.nr import transport_block_size

SLOT, ACK_DELAY = 0.5e-3, 3
# Watts at which a block is sure to decode, is sure to fail, and is not sent.
DECODES, FAILS, IDLE = 1.0, 1e-12, 0.0


def sender():
    """A function that plays a slot, and returns the bits that decoded and the next observation."""
    scenario = flat_cell(60.0, subchannels=1, ack_delay=ACK_DELAY)
    env = gym.make("OFDMA/Custom-v0", scenario=scenario, action="allocation", observation="raw").unwrapped
    env.reset(seed=0)

    def send(power, mcs=0):
        seen, _, _, _, info = env.step({"user": [[0]], "share": [[1.0]], "power": [[power]], "mcs": [[mcs]]})
        return round(info["rate"].item() * SLOT), seen

    return send


@pytest.mark.parametrize("earlier", range(ACK_DELAY))
@pytest.mark.parametrize("order", list(itertools.permutations([3, 12, 25])), ids=str)
def test_failed_blocks_are_sent_again_oldest_first(order, earlier):
    """The order goes neither by size nor by the process that holds a block, which `earlier` blocks change."""
    send = sender()
    for _ in range(earlier):
        send(DECODES)
    for mcs in order:
        send(FAILS, mcs)
    for _ in range(ACK_DELAY):
        _, seen = send(IDLE)
    for mcs in order:
        size = transport_block_size(mcs, 4)
        assert (seen["retx_mcs"].item(), seen["retx_bits"].item()) == (mcs, size)
        bits, seen = send(DECODES)
        assert bits == size
    assert seen["retx_bits"].item() == 0


@pytest.mark.parametrize(("wait", "order"), [(ACK_DELAY - 2, [12, 25]), (ACK_DELAY - 1, [25, 12])])
def test_a_block_that_fails_again_keeps_its_place_but_waits_for_its_nack(wait, order):
    send = sender()
    for power, mcs in [(FAILS, 25), (FAILS, 12), (IDLE, 0), (FAILS, 0), *[(IDLE, 0)] * wait]:
        send(power, mcs)
    assert [send(DECODES)[0] for _ in order] == [transport_block_size(mcs, 4) for mcs in order]
