"""A policy whose `scope` is "site", played by a separate instance at each site."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ofdma_baselines import Policy
from ofdma_env.api.basics import InputError, describe
from ofdma_env.api.scenarios import Scenario


class SiteError(Exception):
    """One site's instance raised an error, which is this one's cause."""

    def __init__(self, site: int, error: BaseException) -> None:
        super().__init__(f"site {site}: {describe(error)}")


class EachSite:
    """An instance gets its own generator and its site's observation, and nothing of the others."""

    def __init__(self, first: Policy, another: Callable[[], Policy], scenario: Scenario) -> None:
        self.policies = [first, *(another() for _ in range(scenario.sites - 1))]

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        for site, (policy, own) in enumerate(zip(self.policies, rng.spawn(scenario.sites), strict=True)):
            try:
                policy.reset(scenario, own)
            except InputError:  # it declines the scenario
                raise
            except (Exception, SystemExit) as error:
                raise SiteError(site, error) from error

    def act(self, observations: Sequence[Any]) -> list[Any]:
        actions = []
        for site, (policy, own) in enumerate(zip(self.policies, observations, strict=True)):
            try:
                actions.append(policy.act(own))
            except (Exception, SystemExit) as error:
                raise SiteError(site, error) from error
        return actions
