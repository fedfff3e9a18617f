"""Saved agents as policies."""

import functools
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_agents.adapter.archive import check_pickle, read_model, read_statistics
from ofdma_agents.adapter.model import Model
from ofdma_agents.adapter.standalone import StandaloneModel
from ofdma_agents.designs import DESIGNS, fits, make_encoder
from ofdma_agents.encoders.base import Encoder
from ofdma_agents.storage.agent import CARD, WEIGHTS, read_agent
from ofdma_baselines import Policy
from ofdma_baselines.policy import Observation
from ofdma_env.api.basics import InputError, one_env, one_line
from ofdma_env.api.scenarios import Scenario, make_scenario

# Holds <scenario>/seed-<training seed>/. An agent is never replaced: a later edition goes in <scenario>.2, and so on.
PRETRAINED = Path(__file__).parents[1] / "pretrained"


class Agent:
    """A trained network, played without exploration. `helps` names what it was given beyond the reward."""

    observation = "raw"

    def __init__(self, folder: Path) -> None:
        self.load(folder)

    def load(self, folder: Path) -> None:
        self.card, self.network = read_agent(folder)
        design, teacher = DESIGNS[self.card.agent], self.card.settings.imitate
        self.name = self.card.agent + (f"+{teacher}" if teacher else "")
        self.training_seed: int | None = self.card.training_seed
        self._describe(*design.encoders)

    def _describe(self, *encoders: type[Encoder] | Encoder) -> None:
        """Until a scenario picks the encoder, the helps are those of all that its kind may use."""
        settings, own = self.card.settings, [each for encoder in encoders for each in encoder.helps]
        own += [f"imitation of {settings.imitate}"] * bool(settings.imitate)
        own += ["trained on ranges"] * bool(settings.ranges.keys() - {"slots"})
        helps = (*DESIGNS[self.card.agent].helps, *own)
        self.helps, self.action, self.scope = tuple(dict.fromkeys(helps)), encoders[0].action, encoders[0].scope

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.encoder = make_encoder(self.card.agent, scenario, self.card.settings)
        if self.encoder.sizes != self.card.sizes:
            raise InputError(
                one_line(
                    f"this {self.card.agent} agent was trained on {self.card.scenario} and needs the sizes "
                    f"{self.card.sizes}, but this scenario has {self.encoder.sizes}",
                    600,
                )
            )
        self._describe(self.encoder)
        self.encoder.reset(1)
        self.decide = self.network.player()

    def act(self, observation: Observation) -> Any:
        features = self.encoder.observe({name: value[None] for name, value in observation.items()})
        return one_env(self.encoder.act(self.decide(features)))


def shipped_scenarios() -> list[str]:
    return sorted({f"OFDMA/{card.parent.parent.stem}" for card in PRETRAINED.glob(f"*/*/{CARD}")})


def _setting(scenario: Scenario) -> Any:
    """What tells the named scenarios apart, whatever their sizes and numbers."""
    parts = (scenario.csi, scenario.budget, scenario.link, scenario.traffic, scenario.objective)
    return [part.kind for part in parts], scenario.link.overhead > 0, scenario.tones_per_subchannel > 1


@functools.cache
def _shipped_settings() -> dict[str, Any]:
    return {name: _setting(make_scenario(name)) for name in shipped_scenarios()}


class Pretrained(Agent):
    """Becomes the shipped agent of each scenario that it is reset on, also with other sizes or numbers.

    Of several editions it takes the latest that fits, up to `edition`.
    """

    def __init__(self, training_seed: int, edition: float = math.inf) -> None:
        self.name, self.training_seed, self.helps, self.action = "pretrained", training_seed, (), "assignment"
        self.scope, self.edition = "central", edition
        self.folder: Path | None = None

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        alike = [name for name, setting in _shipped_settings().items() if setting == _setting(scenario)]
        if not alike:
            raise InputError(
                f"no pretrained agent fits this scenario: make one with `ofdma train`. These have one: "
                f"{', '.join(shipped_scenarios())}"
            )
        editions = {int(path.suffix[1:] or 1): path for path in PRETRAINED.glob(alike[0].removeprefix("OFDMA/") + "*")}
        *later, first = [editions[number] for number in sorted(editions, reverse=True) if number <= self.edition]
        for edition in later:
            self._become(edition)
            if fits(self.card.agent, scenario):
                break
        else:
            self._become(first)
        super().reset(scenario, rng)

    def _become(self, edition: Path) -> None:
        folder = edition / f"seed-{self.training_seed}"
        if not folder.is_dir():
            seeds = ", ".join(sorted(path.name.removeprefix("seed-") for path in edition.glob("seed-*")))
            raise InputError(
                f"the pretrained agents of OFDMA/{edition.stem} have the seeds {seeds}, not {self.training_seed}"
            )
        if folder != self.folder:
            self.load(folder)
            self.folder, self.name = folder, "pretrained"  # one name, so that a suite ranks them as one entry


def load_agent(path: str | os.PathLike[str], allow_pickle: bool = False, vec_normalize: Any = None) -> Policy:
    """Load a trained agent as a policy. Only a zip can run code when it is loaded.

    Args:
        path: A folder that `train` wrote, a Stable-Baselines3 zip, or `"pretrained"`: the shipped agent of whatever
            scenario it is played on. `"pretrained-1"` and `"pretrained-2"` are its other training seeds. Where it has
            had several editions, `"pretrained@1"` is the first.
        allow_pickle: Load a zip or a `VecNormalize` file. These can run any code, so only for files that you trust.
        vec_normalize: For a zip: the `VecNormalize` that the model was trained under, or its file. False says that
            there is none.

    Returns:
        A `Policy`, which also has a `name`, a `training_seed`, and the `helps` that it was given beyond the reward.

    Raises:
        InputError: If the agent is missing or damaged, or is a zip and `allow_pickle` is not set.

    >>> from ofdma_agents import load_agent
    >>> from ofdma_bench import evaluate
    >>> agent = load_agent("pretrained")
    >>> evaluate(agent, "OFDMA/DownlinkSmall-v0", seeds=[0]).score > 0.95
    True
    """
    if vec_normalize is not None and Path(path).suffix.lower() != ".zip":
        raise InputError(one_line(f"vec_normalize is for a Stable-Baselines3 zip, and {path} is not one", 600))
    if isinstance(path, str) and (match := re.fullmatch(r"pretrained(?:-(\d{1,9}))?(?:@([1-9]))?", path)):
        return Pretrained(int(match[1] or 0), float(match[2] or math.inf))
    place = Path(path)
    if os.path.isdir(place):
        return Agent(place)
    if not os.path.isfile(place):
        raise InputError(one_line(f"no such agent: {place}. Expected a folder that `ofdma train` wrote", 600))
    if place.name in (CARD, WEIGHTS):
        return Agent(place.parent)
    if place.suffix.lower() != ".zip":
        raise InputError(
            one_line(f"{place} is no agent: expected a folder that `ofdma train` wrote, or an SB3 zip", 600)
        )
    check_pickle(place, "model", allow_pickle)
    saved = read_model(place)
    model = Model(saved, place.stem, getattr(saved, "seed", None))
    return StandaloneModel(model, read_statistics(vec_normalize, allow_pickle))
