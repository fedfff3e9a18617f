"""What has been released stays as it is. New things may be added."""

import importlib
import inspect
import json
from pathlib import Path

import gymnasium as gym
import pytest
import typer

import fingerprints
from ofdma_bench.cli.app import app
from ofdma_env import Scenario, make_scenario
from ofdma_env.config.scenario import FAMILIES
from ofdma_env.config.shifts import all_presets
from ofdma_env.env import OfdmaEnv
from ofdma_env.vector import OfdmaVectorEnv

FIXTURES = Path(__file__).parents[1] / "fixtures"
PRINTS = json.loads(fingerprints.FILE.read_text())
PUBLIC = ["ofdma_env", "ofdma_env.nr", "ofdma_baselines", "ofdma_agents", "ofdma_bench"]


def public_surface():
    """Each public name with its parameters, each command with its flags, and each kind of part with its options."""

    def parameters(value):
        if inspect.isclass(value) and issubclass(value, Exception):
            return []
        return list(value.model_fields if hasattr(value, "model_fields") else inspect.signature(value).parameters)

    def shipped(cls):  # not defined by a test or a docstring's example
        return cls.__module__.startswith("ofdma_env.") and hasattr(inspect.getmodule(cls), cls.__name__)

    surface = {f"gym {cls.__name__}": parameters(cls) for cls in (OfdmaEnv, OfdmaVectorEnv)}
    for package in map(importlib.import_module, PUBLIC):
        surface |= {f"{package.__name__}.{name}": parameters(getattr(package, name)) for name in package.__all__}
    for name, command in typer.main.get_command(app).commands.items():
        surface[f"ofdma {name}"] = sorted(flag for each in command.params for flag in each.opts if flag.startswith("-"))
    for family, part in FAMILIES.items():
        ours = {kind: cls for kind, cls in part.variants.items() if shipped(cls)}
        surface |= {f"{family} {kind}": sorted(cls.model_fields) for kind, cls in ours.items()}
    return surface


def test_the_public_names_keep_their_parameters():
    released, now = json.loads((FIXTURES / "public_names.json").read_text()), public_surface()
    assert now.keys() == released.keys(), "add a new public name to the fixture, and never remove one"
    for name, parameters in released.items():
        assert [each for each in now[name] if each in parameters] == parameters, name


def test_every_scenario_is_registered_and_has_a_fingerprint():
    assert PRINTS.keys() == all_presets().keys(), "run tools/fingerprints.py"
    assert {*PRINTS, "OFDMA/Custom-v0"} <= gym.registry.keys()


@pytest.mark.parametrize("name", PRINTS)
def test_a_scenario_keeps_its_fields_draws_bound_and_baseline_results(name):
    recorded = PRINTS[name]
    assert make_scenario(name) == Scenario.model_validate(recorded["scenario"])
    assert fingerprints.draws(name) == pytest.approx(recorded["draws"], rel=1e-4)
    assert fingerprints.bound(name) == pytest.approx(recorded["bound"], rel=2e-3)
    # Another processor's rounding may flip a close decision, and that moves a short episode by about this much.
    for policy, rate in recorded["rates"].items():
        assert fingerprints.rate(name, policy) == pytest.approx(rate, rel=5e-3, abs=1e-6), policy
