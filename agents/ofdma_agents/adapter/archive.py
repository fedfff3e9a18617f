"""The files that Stable-Baselines3 saves. Reading one unpickles it, which can run any code."""

import os
import pickle
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ofdma_agents.adapter.filters import is_normalizer
from ofdma_env.api.basics import InputError, describe

# What a saved model still shows of its training.
KEPT = ("observation_space", "action_space", "seed", "num_timesteps", "buffer_size", "_last_obs", "_last_original_obs")


def check_pickle(path: str | os.PathLike[str], what: str, allow_pickle: bool) -> None:
    if not os.path.isfile(path):
        raise InputError(f"no such {what} file: {path}")
    if not allow_pickle:
        raise InputError(
            f"{path} is a Stable-Baselines3 {what} file, and loading one unpickles it, which can run any code. "
            "If you trust it, add --allow-pickle (allow_pickle=True in Python)"
        )


def read_model(path: Path) -> Any:
    """The saved policy, with the attributes of the model that it came from. A zip does not name its algorithm."""
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        data: Any
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
        options.pop("device", None)
        cls = data["policy_class"]
        # ARS has no optimiser, so its policies take no learning rate.
        schedule = [] if any(base.__name__ == "ARSPolicy" for base in cls.__mro__) else [lambda _: 0.0]
        policy = cls(data["observation_space"], data["action_space"], *schedule, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(f"cannot load {path} as a Stable-Baselines3 model: {describe(error):.400}") from None
    return SimpleNamespace(predict=policy.predict, **{name: data[name] for name in KEPT if name in data})


def read_statistics(source: Any, allow_pickle: bool) -> Any:
    """A `VecNormalize` from its file. None (not given) and False (there are none) pass through."""
    if source is None or source is False:
        return source
    found = source
    if isinstance(source, str | os.PathLike):
        check_pickle(source, "VecNormalize", allow_pickle)
        try:
            with open(source, "rb") as file:
                found = pickle.load(file)
        except Exception as error:
            raise InputError(f"cannot load {source} as VecNormalize statistics: {describe(error):.400}") from None
    if not is_normalizer(found):
        raise InputError(f"vec_normalize must be a VecNormalize or the file that it saved, got {type(found).__name__}")
    return found
