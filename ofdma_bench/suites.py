"""The suites: fixed scenarios and episode counts. A change to either needs a new version."""

import functools
from typing import NamedTuple

from ofdma_bench.seeds import EPISODES
from ofdma_env.api.basics import SHIFTS, InputError, presets, unknown
from ofdma_env.api.scenarios import Scenario, make_scenario, preset_id


class Suite(NamedTuple):
    id: str
    episodes: int
    scenarios: tuple[str, ...]


def _ids(names: str) -> tuple[str, ...]:
    return tuple(f"OFDMA/{name}" for name in names.split())


SUITES = {
    "small": Suite("small-v0", 20, _ids("DownlinkSmall-v0 UplinkSmall-v0")),
    "papers": Suite(
        "papers-v0",
        10,
        _ids("Downlink-v0 Uplink-v0 Ergodic-v0 DiscreteRate-v0 Predicted-v0 Proportional-v0 Goodput-v0"),
    ),
    "open": Suite("open-v0", 20, _ids("Deadline-v0 StaleCqi-v0 Overhead-v0")),
    "network": Suite("network-v0", 20, _ids("MultiCell-v0")),
    "nr": Suite("nr-v0", 20, _ids("Harq-v0 Xr-v0")),
    "network-nr": Suite("network-nr-v0", 20, _ids("MultiCellXr-v0")),
    "shifted": Suite("shifted-v0", 10, tuple(SHIFTS)),
}


def find_suites(name: str) -> list[Suite]:
    """By name, by id, or `all`."""
    wanted = name.strip().lower()
    found = [suite for short, suite in SUITES.items() if wanted in (short, suite.id, "all")]
    if not found:
        raise unknown("suite", name, [*SUITES, "all"])
    return found


def suite_of(scenario_id: str | None) -> Suite | None:
    return next((suite for suite in SUITES.values() if scenario_id in suite.scenarios), None)


@functools.cache
def named(scenario_id: str) -> Scenario:
    return make_scenario(scenario_id)


def given_id(given: object) -> str | None:
    try:
        return preset_id(given)
    except InputError:
        return None


def unchanged_id(scenario: Scenario, given: object) -> str | None:
    """The id of the named scenario that this one equals.

    A variant must also be `given` by its id, so that options which happen to match one do not change a run's episodes.
    """
    return next((name for name in (*presets(), given_id(given)) if name and named(name) == scenario), None)


def episode_count(scenario: Scenario, given: object) -> int:
    """The default number: that of the scenario's suite, also if it was `given` by its id with changed options."""
    suite = suite_of(unchanged_id(scenario, given) or given_id(given))
    return EPISODES if suite is None else suite.episodes
