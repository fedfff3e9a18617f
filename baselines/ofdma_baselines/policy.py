"""What a policy is, and the base class of the baselines."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from ofdma_env.api.basics import Array, Floats, InputError, Ints, presets
from ofdma_env.api.kernels import Choice, Options, RateCurve, contenders, everyone
from ofdma_env.api.scenarios import Scenario, make_scenario

Observation = dict[str, Array]
Grants = dict[str, Array]


class Policy(Protocol):
    """What `evaluate` needs of a scheduler. Any object with these members will do, with no need to inherit.

    A policy may also have:

    - `layers`, if it shares subchannels in time: the most users on one. It is read after `reset`.
    - `scope = "site"`, in a network: each site then plays the policy apart, on that site's observation.
    - `true_channel = True`: it is shown the true channel in place of the reports. Its result says so, and is never
      ranked.
    - `loaded_files`: the paths of the files or folders that it loads, such as weights. Its result has their hashes.

    Attributes:
        action: Its action mode: `assignment`, `joint`, `continuous` or `allocation`.
        observation: Its observation mode: `flat`, `dict`, `raw` or `features`.

    >>> from ofdma_bench import evaluate
    >>> class Greedy:
    ...     action, observation = "assignment", "raw"
    ...     def reset(self, scenario, rng):
    ...         pass
    ...     def act(self, observation):
    ...         return (observation["weights"][:, None] * observation["gain"]).argmax(axis=0)
    >>> 0.5 < evaluate(Greedy(), "OFDMA/DownlinkSmall-v0", seeds=[0]).score < 1
    True
    """

    action: str
    observation: str

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        """Prepare for an episode.

        Args:
            scenario: The `Scenario` that is about to be played.
            rng: A NumPy generator for the policy's own random choices. It follows from the episode's seed.
        """

    def act(self, observation: Any) -> Any:
        """Decide one slot.

        Args:
            observation: The slot's observation in the policy's mode, with no batch axis. In the `raw` mode, `gain` is
                `[user, subchannel]` in linear SNR per watt. docs/scenarios.md lists the other arrays.

        Returns:
            The action in the policy's mode. For `assignment`, that is `[subchannel]` numbers of users.
        """


class Baseline:
    """A base class for a hand-written `Policy` that `register` can name.

    A subclass defines `act`, and may define `start` and `unmet_need`. The first line of its docstring is what
    `ofdma list` shows. docs/extending.md has more.

    Attributes:
        action: Its action mode, `allocation` unless the subclass sets another.
        observation: Its observation mode, `raw` unless the subclass sets another.
        layers: The most users that it puts on one subchannel in a slot, 1 by default.
        network: Set it to True in a rule for a network of sites, in place of one cell.
        any_radio: Set it to True in a rule that plays both one cell and a network.
        scope: `central`, or `site` if each site of a network runs the rule alone.
        transport_blocks: Set it to True if the rule's `allocation` allows for a link that decodes all of a user's
            subchannels together.
        scenario: The episode's `Scenario`, from `reset` on.
        rng: The episode's NumPy generator, from `reset` on.

    >>> import numpy as np
    >>> from ofdma_baselines import Baseline
    >>> from ofdma_bench import evaluate
    >>> class EvenPower(Baseline):
    ...     @classmethod
    ...     def unmet_need(cls, scenario):
    ...         return None if scenario.budget.kind == "total" else "a total budget"
    ...     def start(self):
    ...         self.even = np.full(self.scenario.subchannels, 1 / self.scenario.subchannels)
    ...     def act(self, observation):
    ...         weights = observation["weights"] * self.waiting(observation)
    ...         user = (weights[:, None] * observation["gain"]).argmax(axis=0)
    ...         return self.grants(user, self.even * self.allowance(observation))
    >>> 0.5 < evaluate(EvenPower, "OFDMA/DownlinkSmall-v0", seeds=[0]).score < 1
    True
    """

    name: ClassVar[str]
    action = "allocation"
    observation = "raw"
    layers = 1
    scope = "central"
    network: ClassVar[bool] = False  # whether it is for a network of sites, and not for one cell
    any_radio: ClassVar[bool] = False  # whether it is for both
    # Whether its grants allow for a link that decodes a user's subchannels together, at one MCS.
    transport_blocks: ClassVar[bool] = False

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        """Say whether the rule fits a scenario. By default it fits all.

        Args:
            scenario: The `Scenario` in question.

        Returns:
            What the rule needs and the scenario lacks, such as `"a per-user budget"`, or None if it fits.
        """
        return cls.misfit(scenario) if hasattr(cls, "misfit") else None  # a subclass may give it that name

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        """Keep the scenario and the generator on `self`, and call `start`. Override that, and not this.

        Args:
            scenario: The `Scenario` that is about to be played.
            rng: A NumPy generator for the rule's own random choices.

        Raises:
            InputError: If the rule does not fit the scenario.

        >>> import numpy as np
        >>> from ofdma_baselines import Baseline
        >>> from ofdma_env import make_scenario
        >>> rule = Baseline()
        >>> rule.reset(make_scenario("OFDMA/DownlinkSmall-v0"), np.random.default_rng(0))
        >>> rule.scenario.users
        8
        """
        if (need := need_of(type(self), scenario)) is not None:
            raise unsupported_error(self.name, [type(self)], need)
        self.scenario, self.rng = scenario, rng
        self.link, self.radio = scenario.link.build(scenario), scenario.radio
        self.powers = scenario.budget.powers(scenario.users)
        self.start()

    def start(self) -> None:
        """Set up any state that an episode of `self.scenario` begins with. By default there is none."""

    def act(self, observation: Observation) -> Any:
        """Decide one slot. Every subclass defines this.

        Args:
            observation: By default a `raw` one: named float64 arrays in physical units, with no batch axis.

        Returns:
            The action in the rule's mode. `grants` builds one for the default mode, `allocation`.
        """
        raise NotImplementedError

    def curve(self, observation: Observation) -> RateCurve:
        """The rate that the reported channel promises."""
        return self.link.curve(observation["gain"], observation.get("error_variance"))

    def options(self, observation: Observation, weights: Floats) -> Options:
        """The users that could win each subchannel when all pay one price for power."""
        gain = observation["gain"]
        variance = observation.get("error_variance")
        if self.link.alike and (variance is None or np.allclose(variance, variance[0], rtol=1e-9, atol=0)):
            return contenders(np.argsort(-weights, kind="stable"), gain, gain, self.link.levels)
        return everyone(self.scenario.users, self.scenario.subchannels, self.link.levels)

    def waiting(self, observation: Observation) -> Array:
        """Who has data that can be sent in this slot. With full buffers, everyone has.

        Args:
            observation: A `raw` one.

        Returns:
            `[user]` bools.
        """
        if "ready" in observation:
            return observation["ready"] > 0
        return observation["queue"] > 0 if "queue" in observation else np.ones(self.scenario.users, bool)

    def allowance(self, observation: Observation) -> Floats:
        """The power that each budget gives this slot. An average budget spreads its energy evenly over the slots left.

        Args:
            observation: A `raw` one.

        Returns:
            Watts, as `[1]` for a total budget, and `[user]` if each user has its own. With power levels, it is `[1]`
            for the level that a site can send on every subchannel.
        """
        if self.radio.levels is not None:
            return np.array([self.scenario.nominal_power])
        if "energy" not in observation:
            return self.powers
        slots_left = max(self.scenario.slots - observation["time"][0], 1)
        return observation["energy"] / (self.scenario.slot_duration * slots_left)

    def grants(self, user: Ints, power: Floats, mcs: Ints | None = None, share: Floats | None = None) -> Grants:
        """Build an action of the `allocation` mode, from NumPy arrays `[subchannel]` or `[layer, subchannel]`.

        In a network they are `[site, subchannel]`, and there is no `share`.

        Args:
            user: Who gets each subchannel. -1 leaves it idle.
            power: Watts, as a mean over the slot. A subchannel with no power is idle.
            mcs: Each grant's modulation and coding scheme, if the link has them. The default is 0.
            share: Each grant's share of the slot. The default is 1.

        Returns:
            A dict of `[layer, subchannel]` arrays, named `user`, `share`, `power` and, if the link has them, `mcs`.
        """
        shape = (-1, self.scenario.subchannels)
        user, power = np.array(user).reshape(shape), power.reshape(shape)
        if user.flat[user.argmin()] < 0:  # quicker than min()
            user, power = np.maximum(user, self.radio.first[:-1, None]), power * (user >= 0)
        action = {"user": user, "power": power}
        if self.radio.time_sharing:
            action["share"] = np.ones(power.shape) if share is None else share.reshape(shape)
        if self.scenario.link.has_mcs:
            action["mcs"] = (np.zeros_like(user) if mcs is None else mcs).reshape(shape)
        return action

    def batch_grants(self, user: Ints, power: float | Floats, mcs: Ints) -> Grants:
        """`grants` for arrays `[env, site, subchannel]`. With one site they may lack that axis."""
        shape = (len(user), self.radio.sites, self.scenario.subchannels)
        grants = {"user": np.maximum(user.reshape(shape), self.radio.first[:-1, None])}
        grants["power"] = (power * (user >= 0)).reshape(shape)
        if self.scenario.link.has_mcs:
            grants["mcs"] = mcs.reshape(shape)
        return grants | {"share": np.ones(shape)} if self.radio.time_sharing else grants

    def as_one_cell(self, observation: Observation) -> Observation:
        """A raw observation with `gain[..., user, subchannel]`, for when each site with data sends at even power."""
        if not self.radio.site_axes:
            return observation
        busy = self.radio.site_sums(np.ones(observation["weights"].shape) * self.waiting(observation)) > 0
        power = busy[..., None] * np.full(self.scenario.subchannels, self.scenario.nominal_power)
        return self.radio.as_one_cell(observation, power)

    def at_each_site(self, decide: Callable[[Array], Any]) -> Any:
        """What `decide` gives for the flags `[user]` of each site's users.

        That is an array, or a tuple of them. With several sites, each array gains a site axis before its last.
        """
        results = [decide(allowed) for allowed in self.radio.members]
        if len(results) == 1:
            return results[0]
        if isinstance(results[0], tuple):
            return tuple(np.stack(each, axis=-2) for each in zip(*results, strict=True))
        return np.stack(results, axis=-2)

    def exclusive(self, choice: Choice) -> Grants:
        return self.grants(choice.rows, choice.powers, choice.levels)

    def shared(self, first: Choice, second: Choice, mix: float) -> Grants:
        """Two layers: `first` for the share `mix` of the slot, and `second` for the rest."""
        share = np.repeat([[mix], [1 - mix]], self.scenario.subchannels, axis=1)
        user, mcs, _, power = (np.array(pair) for pair in zip(first, second, strict=True))
        return self.grants(user, power * share, mcs, share)


def need_of(cls: type[Baseline], scenario: Scenario) -> str | None:
    """What a baseline needs and the scenario lacks."""
    if not cls.any_radio and cls.network != ("site" in scenario.scopes):
        return "a network of sites" if cls.network else "one cell, with no power levels"
    unaware = scenario.link.transport_blocks and cls.action == "allocation" and not cls.transport_blocks
    need = "a link that decodes each subchannel by itself, since its class does not set transport_blocks"
    return cls.unmet_need(scenario) or (need if unaware else None)


def fitting_scenarios(classes: list[type[Baseline]]) -> list[str]:
    """The named scenarios that any of these fits."""
    return [name for name in presets() if any(need_of(cls, make_scenario(name)) is None for cls in classes)]


def unsupported_error(name: str, classes: list[type[Baseline]], need: str) -> InputError:
    fits = ", ".join(fitting_scenarios(classes)) or "no named scenario with its default options"
    return InputError(f"{name} does not fit this scenario: it needs {need}. It runs on {fits}")
