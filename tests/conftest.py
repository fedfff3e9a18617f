import json
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from ofdma_bench.cli import main

# No test may leave a bound in the user's cache, or depend on one there.
os.environ["OFDMA_CACHE"] = "off"
# Seeded, and with no deadline because a first example may compile a kernel.
settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


class Run:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def ofdma(capsys):
    """Run the command in this process: `ofdma("list", "--json").json()`."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def own_baselines_end_with_their_test():
    yield
    if (registry := sys.modules.get("ofdma_baselines.registry")) is not None:
        for name in [name for name, classes in registry._CLASSES.items() if not registry._ours(classes[0])]:
            del registry._CLASSES[name]
