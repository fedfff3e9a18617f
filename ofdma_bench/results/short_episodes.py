"""When episodes are too short for any policy to come near the bound. docs/score.md has the measurements."""

from ofdma_env.api.scenarios import Scenario

FEWEST_SLOTS_PER_USER = 10


def short_episodes(scenario: Scenario) -> str | None:
    """What to tell the user, if anything."""
    enough = -(-FEWEST_SLOTS_PER_USER * scenario.users // scenario.sites)
    if scenario.slots >= enough or _slots_stand_alone(scenario):
        return None
    return (
        f"short episodes lower every score, since the bound knows the future and a policy does not. These have "
        f"{scenario.slots:,} slots: use at least {enough:,}, which is {FEWEST_SLOTS_PER_USER} for each user of a cell"
    )


def _slots_stand_alone(scenario: Scenario) -> bool:
    """With a weighted sum rate, and nothing that carries over from a slot, the future is of no use."""
    fairness = scenario.objective.fairness(scenario.users)
    linear = fairness is not None and fairness.alpha == 1 and not fairness.min_rates.any()
    return linear and scenario.traffic.unlimited and not scenario.budget.average
