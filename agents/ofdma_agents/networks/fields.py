"""What the fields of a `dict` observation and the parts of an action stand for."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor
from torch.nn import functional

from ofdma_agents.networks.base import Inputs
from ofdma_baselines.priority_step import REACH
from ofdma_env.api.basics import InputError, one_of
from ofdma_env.api.scenarios import AXES
from ofdma_env.api.simulation import POWER_LEVELS

# How a field enters the network, by its axes. A budget has one entry for the site, or one for each user.
KINDS = {
    ("user", "subchannel"): "pair",
    ("user",): "user",
    ("user", "packet"): "packet",
    ("site",): "budget",
    (): "global",
    ("user", "site"): "pair",
    ("site", "subchannel"): "global",
}
FIELDS = {name: KINDS[axes] for name, axes in AXES.items() if axes in KINDS}
LOG_SNR = 2 * math.log(10)  # an observed gain, in units of 20 dB, times this is the natural log of the SNR


def field_kinds(space: spaces.Space[Any], extra_fields: Mapping[str, str], any_radio: bool = False) -> dict[str, str]:
    """The kind of each field of a `dict` observation, in the order of their names. Any other space is refused."""
    if not isinstance(space, spaces.Dict) or not {"gain", "weights"} <= set(space.spaces):
        raise InputError("EquivariantPolicy needs the fields gain and weights: make the env with observation='dict'")
    if space["gain"].dtype == np.float64:
        raise InputError("EquivariantPolicy needs scaled float32 fields: use observation='dict', not 'raw'")
    gain, weights = space["gain"].shape or (), space["weights"].shape
    if not any_radio and ((len(gain) == 3 and weights == gain[:1]) or "measured_power" in space.spaces):
        raise InputError(
            "EquivariantPolicy picks grants for one cell, and these fields have a site axis: use PriorityAction, or "
            "'MultiInputPolicy'"
        )
    if len(gain) not in (2, 3) or weights != gain[:1]:
        raise InputError(
            f"EquivariantPolicy takes one slot, as gain [user, subchannel] and weights [user], got {gain} and "
            f"{weights}: remove the frame stacking or reshaping, or use 'MultiInputPolicy'"
        )
    for name, kind in extra_fields.items():
        one_of("field in extra_fields", name, space.spaces)
        one_of("kind of field", kind, ["pair", "user", "global"])
    kinds = {**extra_fields, **FIELDS}
    for name, field in space.items():
        if name not in kinds:
            raise InputError(
                f"EquivariantPolicy does not know the field {name!r}: pass "
                f"policy_kwargs={{'extra_fields': {{{name!r}: KIND}}}}, where KIND is 'pair', 'user' or 'global'"
            )
        shape = field.shape or ()
        fits: dict[str, list[Any]] = {"pair": [gain], "user": [weights], "global": [(1,)], "budget": [weights, (1,)]}
        fits["packet"] = [(gain[0], *shape[-1:])]
        if shape not in fits[kinds[name]] and not (any_radio and name in FIELDS):
            raise InputError(f"the {kinds[name]} field {name!r} must have shape {fits[kinds[name]][0]}, got {shape}")
    return {name: kinds[name] for name in sorted(space.spaces)}


def numbers_per_user(space: spaces.Space[Any], users: int) -> int:
    """How many numbers `PriorityAction` takes for each user, or 0 if this is not its space."""
    size = (space.shape or (0,))[0]
    return size // users if size % users == 0 and space == spaces.Box(-REACH, REACH, (size,)) else 0


def level_counts(space: spaces.Space[Any], users: int, subchannels: int, mcs_by_user: bool) -> list[int]:
    """How many power levels, and MCSs if any, a `joint` action offers; empty for `assignment`."""
    if isinstance(space, spaces.MultiDiscrete) and space.nvec.ndim == 1 and not space.start.any():
        mcs = int(space.nvec[-1])
        for counts in ([users], [users + 1, len(POWER_LEVELS)], [users + 1, len(POWER_LEVELS), mcs]):
            repeats = [subchannels, subchannels, users if mcs_by_user else subchannels][: len(counts)]
            if np.array_equal(space.nvec, np.repeat(counts, repeats)):
                return counts[1:]
    raise InputError(
        f"EquivariantPolicy picks one of {users} users for each of {subchannels} subchannels, got a "
        f"{type(space).__name__} of shape {space.shape}: use action='assignment' or 'joint', or PriorityAction"
    )


def field_features(observation: Inputs, kinds: dict[str, str]) -> tuple[Tensor, Tensor, Tensor]:
    """`pair[feature, env, user, subchannel]`, `user[env, user, feature]`, and each pair's nats at even power."""
    fields = {name: observation[name].float() for name in kinds}
    gain, log_weight = fields.pop("gain"), fields.pop("weights")
    rate = functional.softplus(LOG_SNR * gain)
    log_rate, mean_gain = (rate + 0.1).log(), gain.mean((1, 2), keepdim=True)
    # In logarithms, the usual rule of the largest weight times rate is linear.
    pair = [2 * (log_rate - log_rate.mean((1, 2), keepdim=True)), gain - mean_gain]
    user = [1 + 2 * (log_weight - log_weight.amax(1, keepdim=True)).clamp(min=-4), gain.mean(2), mean_gain[:, 0]]
    for name, value in fields.items():
        if kinds[name] == "pair":  # an error variance matters as its share of the expected gain
            pair.append((LOG_SNR * (value - gain)).sigmoid() if name == "error_variance" else value)
        elif kinds[name] == "packet":
            user += [value[..., 0], value.mean(2), (value[..., 0] > 0).float()]
        else:
            user.append(value)
    return torch.stack(pair), torch.stack([each.expand_as(log_weight) for each in user], 2), rate
