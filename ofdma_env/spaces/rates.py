"""What an allocation gives, outside an environment: the rate formula for gradients, and a preview for planners."""

import functools
import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_env.config.resolve import ScenarioLike, make_scenario
from ofdma_env.config.scenario import Scenario
from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.spaces.action_checks import reals
from ofdma_env.spaces.task import Task

# A softmax gives shares so small that a gradient through `power / share` would overflow. They carry next to nothing.
LEAST_SHARE = 1e-12


def slot_rates(scenario: ScenarioLike, gain: Any, share: Any, power: Any) -> Any:
    """The users' rates in one slot, for NumPy arrays or for torch tensors with gradients.

    On each subchannel a user gets `share * log2(1 + SINR)` bit per channel use, with the link's gap, cap, self-noise,
    efficiency and overhead. Here `SINR = (power / share) * own gain / (1 + interference)`, and the interference is the
    sum over the other sites of their power on that subchannel times their gain to the user.

    Given the true gains, this equals `info["rate"]` for any allocation that the environment plays unchanged. No budget
    is enforced, so shares may be fractions and powers may lie between a network's levels.

    Args:
        scenario: An id, a file, a dict or a `Scenario`. It needs full buffers, one tone in a subchannel, and a link on
            which the policy picks no MCS. In a loop, pass a `Scenario`, which is not built again.
        gain: `[..., user, subchannel]` SNR per watt, or `[..., user, site, subchannel]` in a network, as in the `raw`
            observation. The leading axes of the three arrays are broadcast together.
        share: `[..., user, subchannel]`, each user's part of the slot.
        power: `[..., user, subchannel]`, the watts that the user's own site spends on it, as a mean over the slot.

    Returns:
        `[..., user]` bit/s. It is a tensor if any input is one, and otherwise a NumPy array.

    Raises:
        InputError: If the formula does not cover the scenario, a shape is wrong, or a value is negative or not finite.

    >>> import numpy as np
    >>> from ofdma_env import make_scenario, slot_rates
    >>> scenario = make_scenario("OFDMA/DownlinkSmall-v0", users=2, subchannels=1)
    >>> slot_rates(scenario, gain=[[3.0], [30.0]], share=[[1.0], [0.0]], power=[[1.0], [0.0]]).round().tolist()
    [360000.0, 0.0]
    """
    scenario = make_scenario(scenario)
    _check_covered(scenario)
    radio, link = scenario.radio, scenario.link.build(scenario)
    xp, (gain, share, power, members) = _alike(gain=gain, share=share, power=power, members=radio.members)
    pairs, axes = (scenario.users, scenario.subchannels), ("user", *radio.site_axes, "subchannel")
    leading = [
        _leading("gain", gain, axes, tuple(scenario.axes[axis] for axis in axes)),
        *(_leading(name, each, ("user", "subchannel"), pairs) for name, each in (("share", share), ("power", power))),
    ]
    try:
        np.broadcast_shapes(*leading)
    except ValueError:
        raise InputError(f"the leading axes of gain, share and power do not go together: {leading}") from None

    power, links, own = power * (share > 0), radio.links({"gain": gain}), members.T[..., None]
    interference = (links * (1 - own) * (members @ power)[..., None, :, :]).sum(-2)
    per_watt = (links * own).sum(-2) / (1 + interference)
    bits = share * link.formula(xp, per_watt, power / share.clip(min=LEAST_SHARE))
    scheduled = xp.asarray((power > 0).any(-1), dtype=members.dtype)
    airtime = (1 - link.overhead * (scheduled @ members.T @ members)).clip(min=0)
    return link.scale * airtime * bits.sum(-1)


def _check_covered(scenario: Scenario) -> None:
    link, traffic = scenario.link.kind, scenario.traffic.kind
    for refused, cause in [
        (scenario.link.has_mcs, f"the {link} link, whose rate depends on an MCS: use link='shannon'"),
        (not scenario.traffic.unlimited, f"{traffic} traffic, where a rate depends on the queue: use 'full-buffer'"),
        (
            scenario.tones_per_subchannel > 1,
            "several tones, which one gain cannot describe: use tones_per_subchannel=1",
        ),
    ]:
        if refused:
            raise InputError(f"slot_rates does not cover {cause}")


def _alike(**arrays: Any) -> tuple[Any, list[Any]]:
    """NumPy or torch, and the arrays in its type. Whoever passes a tensor has imported torch already."""
    torch = sys.modules.get("torch")
    tensors = [each for each in arrays.values() if torch is not None and isinstance(each, torch.Tensor)]
    try:
        if torch is None or not tensors:
            return np, [np.asarray(each, float) for each in arrays.values()]
        dtype = functools.reduce(torch.promote_types, [each.dtype for each in tensors], torch.float32)
        return torch, [torch.as_tensor(each, dtype=dtype, device=tensors[0].device) for each in arrays.values()]
    except (TypeError, ValueError) as error:
        raise InputError(f"gain, share and power must be arrays of real numbers: {error}") from None


def _leading(name: str, array: Any, axes: tuple[str, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes before those that it must end in."""
    if tuple(array.shape[-len(shape) :]) != shape:
        raise InputError(f"{name} must be [..., {', '.join(axes)}] and end in {shape}, got {tuple(array.shape)}")
    if not ((array >= 0) & (array < math.inf)).all():
        raise InputError(f"{name} must be finite and not negative")
    return tuple(array.shape[: -len(shape)])


def preview(scenario: ScenarioLike, observation: Mapping[str, Array], action: Mapping[str, Array]) -> Floats:
    """What an allocation would carry if the reports were true. A planner can ask this before it acts.

    It uses its arguments and nothing else, so it cannot change an episode or see the true channel. Power over the
    budget is lowered as in a step. A user gets no more than its queue holds, but a packet or frame that is only partly
    sent does not count in a step's rate yet. docs/scenarios.md says how each kind of report and link is taken.

    Args:
        scenario: An id, a file, a dict or a `Scenario`, such as the one that a policy gets in `reset`.
        observation: A central `raw` observation, with no batch axis.
        action: One of the `allocation` mode, with any number of layers.

    Returns:
        `[user]` bit/s.

    Raises:
        InputError: If the observation is not a `raw` one of this scenario, or the action is not valid.

    >>> import gymnasium as gym
    >>> import numpy as np
    >>> from ofdma_env import preview
    >>> env = gym.make("OFDMA/MultiCell-v0", action="allocation", observation="raw")
    >>> observation, info = env.reset(seed=0)
    >>> action = env.action_space.sample()
    >>> promised = preview(env.unwrapped.scenario, observation, action)
    >>> bool(np.allclose(promised, env.step(action)[4]["rate"]))  # the reports are perfect here
    True
    """
    scenario = make_scenario(scenario)
    shares = action.get("share") if isinstance(action, Mapping) else None
    layered = hasattr(shares, "__len__") and scenario.radio.time_sharing and np.ndim(np.asarray(shares, object)) == 2
    task = _blank_task(scenario, len(np.asarray(shares, object)) if layered else 1)
    fields = task.simulator.fields()
    if not isinstance(observation, Mapping) or fields.keys() - observation.keys():
        raise InputError(f"preview needs a raw observation of this scenario, with {', '.join(sorted(fields))}")
    if getattr(observation["gain"], "dtype", None) == np.float32:
        raise InputError("preview needs physical units, and this gain is scaled float32: use observation='raw'")
    known = {
        name: reals(f"the observation's {name}", observation[name], field.shape, field.scale.raw_low < 0).reshape(
            1, *field.shape
        )
        for name, field in fields.items()
    }
    return task.simulator.promised_rate(known, task.decoder(action, task.simulator)[0])[0]


@functools.lru_cache(maxsize=8)
def _blank_task(scenario: Scenario, layers: int) -> Task:
    """It lends its decoder and its models, and is never played."""
    return Task(scenario, None, "allocation", "raw", "utility", layers)
