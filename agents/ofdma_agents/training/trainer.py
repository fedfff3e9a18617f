"""Training an agent, in stages that each end with a validation and a checkpoint."""

import contextlib
import json
import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from ofdma_agents.algorithms.evolution import Evolution
from ofdma_agents.algorithms.learners import Learner
from ofdma_agents.algorithms.ranges import Ranges
from ofdma_agents.designs import DESIGNS, default_agent, make_encoder
from ofdma_agents.encoders.base import Encoder
from ofdma_agents.settings import GRADIENT_SETTINGS, Settings, tuned_settings
from ofdma_agents.storage.agent import CARD, VERSION, save_agent
from ofdma_agents.storage.checkpoint import CHECKPOINT, Point, Request, Run, read_checkpoint, restore, write_checkpoint
from ofdma_agents.training import curves
from ofdma_agents.training.imitation import imitate
from ofdma_agents.training.validation import Baselines, network_rate, reference_rates, validation_seeds
from ofdma_baselines import policy_names
from ofdma_env.api.basics import InputError, interruptible, limits, one_of, stop_if_interrupted
from ofdma_env.api.kernels import check_seed
from ofdma_env.api.scenarios import Scenario, make_scenario, preset_id

Progress = Callable[[int, int, str], object]
DEFAULT_SCENARIO = "OFDMA/DownlinkSmall-v0"
MOST_ROLLOUT_GAINS = 2**25


def train(
    scenario: str | os.PathLike[str] | None,
    out: str | os.PathLike[str],
    seed: int | None = None,
    *,
    agent: str | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Run:
    """Train one of this package's agents on one core, as `ofdma train` does. docs/training.md describes them.

    Args:
        scenario: An id, or a TOML or JSON file. None means `OFDMA/DownlinkSmall-v0`, or that of the resumed run.
        out: The folder for the learning curve, a checkpoint, and the weights that did best on the validation episodes.
            `load_agent` and `evaluate` take it.
        seed: The training seed, 0 by default.
        agent: Its kind, such as `ppo-equivariant`. The default is the kind that suits the scenario.
        settings: Changes to the tuned settings, such as `{"steps": 50_000}`.
        resume: Go on from the last checkpoint in `out`. Whatever is left out is then as it was.
        progress: Called often, as `progress(steps, total_steps, text)`.
        **options: Change the scenario, as in `make_scenario`. The run records them, so they must be JSON data.

    Returns:
        The run's record. Its `curve` has a point for the start and for each stage, with `steps`, `cpu_seconds` and
        `rate`: the mean equivalent rate on the validation episodes, in bit/s. `best` is the point whose weights are
        kept, and `references` holds some baselines' rates on the same episodes, by name.

    Raises:
        InputError: If `out` already holds an agent and `resume` is not set, or the agent does not fit the scenario.

    >>> from ofdma_agents import train
    >>> tiny = {"steps": 640, "stages": 1, "validation_episodes": 1}
    >>> run = train("OFDMA/DownlinkSmall-v0", "runs/tiny", settings=tiny, slots=10)
    >>> len(run.curve), run.best.rate < run.references["bound"]
    (2, True)
    """
    return train_with(scenario, options, Path(out), seed, agent, settings or {}, resume, progress or (lambda *_: None))


@interruptible()
def train_with(
    scenario: str | os.PathLike[str] | None,
    options: Mapping[str, Any],
    folder: Path,
    seed: int | None,
    agent: str | None,
    settings: Mapping[str, Any],
    resume: bool,
    progress: Progress,
) -> Run:
    """`train`, with the scenario's options in a table, where no name can be taken for another argument."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and the output must be a folder")
    asked = _asked(scenario, options, agent, seed, settings)
    run, saved = read_checkpoint(folder) if resume and (folder / CHECKPOINT).exists() else (None, {})
    if run is not None:
        for name, value in asked.items():
            if value != (old := getattr(run.request, name)):
                raise InputError(f"the run in {folder} has {name}={old!r}, not {value!r}: leave that out to resume it")
        request, chosen = run.request, run.settings
    elif (folder / CHECKPOINT).exists() or (folder / CARD).exists():
        way = "pass --resume to go on with it, or " if (folder / CHECKPOINT).exists() else ""
        raise InputError(f"{folder} already holds an agent: {way}choose another folder")
    elif resume and scenario is None:
        raise InputError(f"cannot resume in {folder}: {CHECKPOINT} is missing")
    else:
        request, chosen = _new_request(asked)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are too small to gain from more
    try:
        return Trainer(request, chosen, folder, progress).run(run, saved)
    finally:
        torch.set_num_threads(threads)


def _asked(scenario: Any, options: Any, agent: Any, seed: Any, changes: Any) -> dict[str, Any]:
    """The arguments that were given, as JSON data."""
    if isinstance(scenario, os.PathLike):
        scenario = os.fspath(scenario)
    if not isinstance(scenario, str | None):
        raise InputError(f"scenario must be an id or a file, which the run can record, got {type(scenario).__name__}")
    with contextlib.suppress(InputError):
        scenario = preset_id(scenario)
    asked = {"scenario": scenario, "options": options or None, "agent": agent, "changes": dict(changes) or None}
    asked["seed"] = None if seed is None else check_seed(seed)
    try:
        return json.loads(json.dumps({name: value for name, value in asked.items() if value is not None}))
    except TypeError as error:
        raise InputError(
            f"a run is recorded as JSON, so give plain options, and a part by its kind or as a dict: {error}"
        ) from None


def _new_request(asked: dict[str, Any]) -> tuple[Request, Settings]:
    fields: dict[str, Any] = {"scenario": DEFAULT_SCENARIO, "options": {}, "seed": 0, "changes": {}} | asked
    scenario = make_scenario(fields["scenario"], **fields["options"])
    if "agent" not in fields:  # a learning rate that comes with no kind is taken to be Adam's
        fields["agent"] = default_agent(
            scenario, by_gradient=bool({*GRADIENT_SETTINGS, "learning_rate"} & fields["changes"].keys())
        )
    unused = sorted(GRADIENT_SETTINGS & fields["changes"].keys())
    if DESIGNS[one_of("agent", fields["agent"], DESIGNS)].learner == "evolution" and unused:
        raise InputError(f"{fields['agent']} learns without gradients, so it has no {unused[0]}: choose a ppo kind")
    return Request(**fields), tuned_settings(fields["agent"], fields["scenario"], scenario, fields["changes"])


def stage_steps(settings: Settings, scenario: Scenario) -> list[int]:
    """Each stage starts new episodes, so it is made of whole ones wherever the run is long enough for that."""
    episode = settings.cells * scenario.slots
    if settings.steps < episode:
        return [settings.steps]
    episodes = round(settings.steps / episode)
    stages = min(settings.stages, episodes)
    return [episode * (episodes * (i + 1) // stages - episodes * i // stages) for i in range(stages)]


class Trainer:
    def __init__(self, request: Request, settings: Settings, folder: Path, progress: Progress) -> None:
        self.began = time.process_time()
        self.request, self.settings, self.folder, self.progress = request, settings, folder, progress
        self.encoder = self.encoder_for({})
        self.scenario = scenario = self.encoder.scenario
        for rival in request.changes.get("rivals", ()):
            Baselines(rival, scenario, 1)
        if settings.imitate is not None:
            if not hasattr(DESIGNS[request.agent].network, "logits"):
                able = " or ".join(name for name, design in DESIGNS.items() if hasattr(design.network, "logits"))
                raise InputError(f"{request.agent} cannot imitate a baseline: use --agent {able}")
            Baselines(one_of("baseline", settings.imitate, policy_names()), scenario, 1)
        if settings.ranges and DESIGNS[request.agent].learner in ("ppo", "sac"):
            raise InputError(f"{request.agent} is tied to one scenario's observation, so it takes no ranges")
        design, ranges = DESIGNS[request.agent], Ranges(settings, self.encoder_for) if settings.ranges else None
        learner = Evolution if design.learner == "evolution" else Learner
        self.learner: Learner | Evolution = learner(design, self.encoder_for({}), settings, self.seed_of(0), ranges)
        self.stages = stage_steps(settings, scenario)
        self.best = {name: value.clone() for name, value in self.learner.network.state_dict().items()}

    def encoder_for(self, drawn: dict[str, Any]) -> Encoder:
        request, settings = self.request, self.settings
        scenario = make_scenario(request.scenario, **request.options | drawn)
        encoder = make_encoder(request.agent, scenario, settings)
        pairs = settings.cells * settings.rollout * scenario.gains // scenario.tones_per_subchannel
        limits.check("cells x rollout x users x subchannels", pairs, MOST_ROLLOUT_GAINS)
        return encoder

    def seed_of(self, stage: int) -> int:
        return int(np.random.SeedSequence([self.request.seed, stage]).generate_state(1)[0])

    def tensors(self) -> dict[str, torch.Tensor]:
        return self.learner.state() | {f"best.{name}": value for name, value in self.best.items()}

    def run(self, run: Run | None, saved: dict[str, torch.Tensor]) -> Run:
        self.folder.mkdir(parents=True, exist_ok=True)
        if run is None:
            run = self.start()
        else:
            restore(self.folder, saved, self.tensors())
            self.began -= run.curve[-1].cpu_seconds
        logger = Logger(None, [TensorBoardOutputFormat(str(self.folder / "tensorboard"))])
        self.learner.resume(run.curve[-1].steps, logger)
        self.learner.progress(run.curve[-1].steps / sum(self.stages))
        try:
            self.publish(run, logger)
            for stage in range(len(run.curve), len(self.stages) + 1):
                self.text = f"stage {stage} of {len(self.stages)}, {run.curve[-1].rate / 1e6:.4g} Mbit/s"
                self.learner.learn(self.stages[stage - 1], self.seed_of(stage), self.on_step)
                run = run.model_copy(update={"curve": (*run.curve, self.validate(run.best.rate))})
                self.publish(run, logger)
        finally:
            logger.close()
            curves.write_picture(self.folder, run)
        return run

    def start(self) -> Run:
        settings, total = self.settings, sum(self.stages)
        self.progress(0, total, "playing the baselines")
        references = reference_rates(self.scenario, settings)
        if settings.imitate is not None:
            self.progress(0, total, f"imitating {settings.imitate}")
            imitate(self.learner.network, self.encoder, settings.imitate, settings, self.seed_of(0))
        self.learner.prepare(self.seed_of(0))
        curve = (self.validate(-math.inf),)
        return Run(version=VERSION, request=self.request, settings=settings, references=references, curve=curve)

    def on_step(self, *_: Any) -> bool:
        stop_if_interrupted()
        steps, total = self.learner.steps, sum(self.stages)
        self.learner.progress(steps / total)
        self.progress(min(steps, total), total, self.text)
        return True

    def validate(self, best_rate: float) -> Point:
        network = self.learner.network
        if not all(tensor.isfinite().all() for tensor in self.learner.state().values()):
            raise InputError(f"training diverged: try a learning_rate below {self.settings.learning_rate:g}")
        rate = network_rate(network, self.encoder, validation_seeds(self.settings))
        if rate > best_rate:
            self.best = {name: value.clone() for name, value in network.state_dict().items()}
        return Point(steps=self.learner.steps, cpu_seconds=time.process_time() - self.began, rate=rate)

    def publish(self, run: Run, logger: Logger) -> None:
        """The checkpoint goes first, since resuming rewrites everything else from it."""
        write_checkpoint(self.folder, run, self.tensors())
        last = run.curve[-1]
        save_agent(
            self.folder,
            self.best,
            agent=self.request.agent,
            scenario=self.request.scenario,
            training_seed=self.request.seed,
            command=self.request.command(),
            steps=last.steps,
            cpu_seconds=round(last.cpu_seconds, 1),
            validation_rate=run.best.rate,
            settings=self.settings,
            sizes=self.encoder.sizes,
        )
        curves.write_table(self.folder, run)
        for name, rate in ({"agent": last.rate} | run.references).items():
            logger.record(f"equivalent_rate/{name}", rate)
        logger.dump(last.steps)
