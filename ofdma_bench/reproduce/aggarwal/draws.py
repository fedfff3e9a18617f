"""The paper's setting and draws, and the two schedulers of its Table I."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ofdma_baselines.solvers.goodput.kernels import revalue
from ofdma_baselines.solvers.goodput.sra import Sra, ties
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import Choice, Draws, held
from ofdma_env.api.scenarios import Scenario, from_db, make_scenario
from ofdma_env.api.simulation import Channel

SUBCHANNELS = 64
DRAWS = 1000  # the paper's
SLACK = 0.3  # the paper's tolerance times the budget
SEED = 0

# Choices, each with its share of the slot.
Schedule = list[tuple[Choice, float]]
Scheduler = Callable[[Sra], Schedule]


class Draw(NamedTuple):
    gain: Floats  # estimated, [user, subchannel]
    variance: Floats
    tones: Floats  # true, [1, user, 1, subchannel]


def setting(draws: int, snr_db: float = 10, subchannels: int = SUBCHANNELS, **options: Any) -> tuple[Scenario, float]:
    """The paper's scenario with one slot for each draw, and its budget."""
    budget = float(subchannels * from_db(snr_db))
    return make_scenario("OFDMA/Goodput-v0", slots=draws, subchannels=subchannels, power=budget, **options), budget


def realisations(scenario: Scenario) -> Iterator[Draw]:
    channel = Channel(scenario, Draws([SEED]))
    variance = channel.reporter.error_variance
    assert variance is not None
    for first in range(0, scenario.slots, channel.block_slots):
        block = channel.block(first)
        for reported, tones in zip(block.reported, block.tones, strict=True):
            yield Draw(reported[0].astype(float), variance[0], tones)


def worth(slot: Sra, schedule: Schedule) -> float:
    """The expected utility."""
    return sum(share * slot.worth(choice) for choice, share in schedule)


def csra(slot: Sra) -> Schedule:
    """Table I's CSRA, at the paper's tolerance."""
    shared = slot.csra(slot.narrow(SLACK / slot.budget)[0])
    return [(shared.over, shared.mix), (shared.under, 1 - shared.mix)]


def dsra(slot: Sra) -> Schedule:
    """Table I's DSRA, at the paper's tolerance. The baseline differs in that its last search for powers is exact."""
    bracket = slot.narrow(SLACK / slot.budget)[0]
    ends = (bracket.under, bracket.over) if ties(bracket).any() else (bracket.under,)
    return [(max((_with_powers(slot, end) for end in ends), key=slot.worth), 1.0)]


def _with_powers(slot: Sra, choice: Choice) -> Choice:
    """Table I's bisection for a given allocation."""
    options = held(choice.rows, choice.levels, choice.levels + 1)
    given = Sra(slot.curve, options, slot.weights, slot.budget, slot.max_price)
    given.min_price = slot.min_price
    bracket = given.narrow(SLACK / slot.budget)[0]
    powers = bracket.mix * bracket.over.powers + (1 - bracket.mix) * bracket.under.powers
    return revalue(slot.curve, choice, powers)
