"""The two units of work, an episode and a bound. Each gives the same answer in any process."""

import contextlib
import functools
import importlib.metadata
import os
import platform
import re
import sys
from pathlib import Path

from ofdma_baselines.bounds.hindsight import hindsight_bound, left_open
from ofdma_bench.policies.loaded_files import check_unchanged
from ofdma_bench.results.records import Failure, LoadedFile, Name, Platform, Signed, Stored, StoredPlay
from ofdma_bench.run.cache import release
from ofdma_bench.run.entrants import Entrant
from ofdma_bench.run.playing import PolicyError, play
from ofdma_bench.run.scored_env import SimulatorMemoryError
from ofdma_bench.seeds import seeded_globals
from ofdma_env.api.basics import describe, interruptible, one_line
from ofdma_env.api.scenarios import Scenario


class Played(Stored):
    play: StoredPlay
    action: Name
    observation: Name
    platform: Platform


class Bounded(Stored):
    rate: Signed
    settled: bool = True  # False if the search gave up early, and warned


@functools.lru_cache(maxsize=4096)
def find_bound(scenario: Scenario, seed: int) -> Bounded:
    bound = hindsight_bound(scenario, seed)
    return Bounded(rate=bound.rate, settled=not left_open(bound, scenario))


def play_episode(
    entrant: Entrant, scenario: Scenario, seed: int, episode: int, files: list[LoadedFile] | None = None
) -> Played | Failure:
    """With a policy made anew, so that the order of the episodes cannot matter. `files` are as the run found them."""
    with seeded_globals(0), contextlib.redirect_stdout(sys.stderr):
        try:
            with interruptible():  # so that Ctrl-C is never taken for the policy's failure
                seat = entrant.load().seat(scenario)
                with seeded_globals(seed):
                    played = StoredPlay.of(play(seat, scenario, seed))
                check_unchanged(files or [], seat.loaded_files())
            here = this_platform(with_torch=entrant.kind == "agent")
            return Played(play=played, action=seat.policy.action, observation=seat.policy.observation, platform=here)
        except PolicyError as error:
            return Failure(episode=episode, slot=error.slot, cause=anonymous(error.cause))
        except SimulatorMemoryError:
            raise
        except Exception as error:
            return Failure(episode=episode, slot=None, cause=anonymous(describe(error)))


def anonymous(message: str) -> str:
    """Without folders or this machine's name, since result files get published."""
    message = message[:2000].replace(str(Path.home()) + os.sep, os.sep)
    message = re.sub(r"""(['"])(?:[A-Za-z]:)?[/\\][^'"]*[/\\]""", r"\1", message)
    message = re.sub(r"""(?<![\w.)\]])(?:[A-Za-z]:)?(?:[/\\]+[^\s/\\'"]+)+[/\\]+""", "", message)
    if host := platform.node():
        message = re.sub(rf"\b{re.escape(host)}\b", "(host)", message)
    return one_line(message)


@functools.cache
def this_platform(with_torch: bool) -> Platform:
    versions = {"ofdma-env": release(), "python": platform.python_version()}
    for package in ["numpy", "scipy", "numba", "gymnasium"] + ["torch"] * with_torch:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    processor = platform.machine()
    with contextlib.suppress(OSError):
        if model := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            processor = model[1]
    return Platform(versions=versions, hardware=one_line(f"{processor}, {os.cpu_count()} CPUs, {platform.system()}"))
