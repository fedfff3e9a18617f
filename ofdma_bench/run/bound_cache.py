"""The bounds that earlier runs found, in the user's cache folder. `ofdma verify` never reads them."""

import contextlib
import functools
import importlib.metadata
import os
import zlib
from pathlib import Path

import platformdirs

from ofdma_bench.results.records import digest_of, scenario_fields
from ofdma_bench.run.cache import release, source_hash
from ofdma_bench.run.drafts import clear_drafts
from ofdma_bench.run.work import Bounded, find_bound
from ofdma_bench.seeds import PRIVATE_SEEDS
from ofdma_env.api.basics import InputError, write_atomically
from ofdma_env.api.scenarios import Scenario

SETTING, SUFFIX = "OFDMA_CACHE", ".bound"
# A bound's file takes one block of the disk, so these take about 40 MB. The files are counted at one write in `CHECKS`.
MOST_FILES, CHECKS = 10_000, 100


def cache_folder() -> Path | None:
    """That of the variable `OFDMA_CACHE`, or else the system's usual one. None if the variable is `off`."""
    given = os.environ.get(SETTING, "").strip()
    if given.lower() in ("off", "0", "false", "no"):
        return None
    try:
        return Path(given or platformdirs.user_cache_dir("ofdma-env", appauthor=False)).expanduser() / "bounds"
    except RuntimeError:  # there is no home folder
        return None


def cached_bound(scenario: Scenario, seed: int) -> Bounded:
    """The bound from the cache, or else found and kept."""
    if (bound := read_bound(scenario, seed)) is None:
        keep_bound(scenario, seed, bound := find_bound(scenario, seed))
    return bound


def read_bound(scenario: Scenario, seed: int) -> Bounded | None:
    if (path := _path(scenario, seed)) is not None:
        with contextlib.suppress(OSError, ValueError, IndexError):  # what is missing or damaged is found again
            if path.is_file() and path.stat().st_size < 200:
                text = path.read_text("ascii")
                if text == _text(path, bound := Bounded(rate=float(text.split()[0]))):
                    with contextlib.suppress(OSError):
                        path.touch()  # so that those in use are the last to go
                    return bound
    return None


def keep_bound(scenario: Scenario, seed: int, bound: Bounded) -> None:
    """A bound that came with a warning is not kept, so that the next run warns too."""
    if (path := _path(scenario, seed)) is not None and bound.settled:
        with contextlib.suppress(InputError, OSError):  # a full or read-only disk only costs time
            write_atomically(path, _text(path, bound))
            if int(path.stem, 16) % CHECKS == 0:
                _prune(path.parent)


def _path(scenario: Scenario, seed: int) -> Path | None:
    if (folder := cache_folder()) is None or scenario.has_own_parts() or seed >= PRIVATE_SEEDS:
        return None
    return folder / f"{digest_of([_code(), scenario_fields(scenario), seed])}{SUFFIX}"


@functools.cache
def _code() -> list[str]:
    libraries = [importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")]
    return [release(), source_hash("ofdma_env", "ofdma_baselines"), *libraries]


def _text(path: Path, bound: Bounded) -> str:
    """The checksum shows a changed digit, and a file under another's name."""
    return f"{bound.rate!r} {zlib.crc32(f'{path.stem} {bound.rate!r}'.encode()):08x}\n"


def _prune(folder: Path) -> None:
    """Delete those that were used longest ago. Another run may be doing the same."""
    clear_drafts(folder)
    used = {}
    for path in folder.glob(f"*{SUFFIX}"):
        with contextlib.suppress(OSError):
            used[path] = path.stat().st_mtime
    for path in sorted(used, key=used.__getitem__)[:-MOST_FILES]:
        path.unlink(missing_ok=True)
