"""A model that Stable-Baselines3 saved. Reading one unpickles it."""

from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.save_util import load_from_zip_file

from ofdma_agents.storage import one_line
from ofdma_baselines.weight_action import WeightedSolver
from ofdma_env.actions import DECODERS
from ofdma_env.errors import InputError
from ofdma_env.observations import OBSERVERS
from ofdma_env.scenario import Scenario
from ofdma_env.simulator import Simulator


class ZippedModel:
    """It plays in the modes whose spaces are its own. A Box with an entry for each user is a `WeightAction`."""

    action, observation = "assignment", "raw"

    def __init__(self, path: Path) -> None:
        try:
            data: Any
            data, parameters, _ = load_from_zip_file(path, device="cpu")
            options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
            spaces = data["observation_space"], data["action_space"]
            self.policy = data["policy_class"](*spaces, lambda _: 0.0, **options)
            self.policy.load_state_dict(parameters["policy"])
        except Exception as error:
            raise InputError(one_line(f"cannot load {path} as a Stable-Baselines3 model: {error!r}")) from None
        self.name = path.stem
        self.training_seed: int | None = data.get("seed")
        self.helps: tuple[str, ...] = ()

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        simulator, policy = Simulator(scenario, [0]), self.policy
        observers = [observer(simulator.fields()) for observer in OBSERVERS.values()]
        observers = [observer for observer in observers if observer.space == policy.observation_space]
        modes = [mode for mode, decoder in DECODERS.items() if decoder(simulator, (), 1).space == policy.action_space]
        weighted = not modes and policy.action_space.shape == (scenario.users,)
        if not observers or not (modes or weighted):
            raise InputError(f"{self.name} was trained on other spaces than this scenario has: check its id and sizes")
        self.observer, self.state = observers[0], None
        self.solver = WeightedSolver(scenario) if weighted else None
        self.action, self.helps = ("allocation", ("weight-action",)) if weighted else (modes[0], ())

    def act(self, observation: Any) -> Any:
        seen = self.observer({name: value[None] for name, value in observation.items()})
        action, self.state = self.policy.predict(seen, state=self.state, deterministic=True)
        return action[0] if self.solver is None else self.solver.act(observation, action[0])
