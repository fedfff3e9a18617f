"""Credit: a slot's marginal reward, less what it would be with one site silent on one subchannel.

The second term hardly depends on who got the subchannel. So the difference has the gradient of the whole reward,
without the noise of the other choices. In a network it counts the harm that a grant does to the other sites.
"""

import numpy as np

from ofdma_env.core.simulator import Simulator
from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.numerics.curves import RateCurve
from ofdma_env.numerics.jit import kernel
from ofdma_env.parts.allocation import Allocation, SparePower
from ofdma_env.spaces.rewards import MarginalReward


def grant_credit(simulator: Simulator, allocation: Allocation, spare: SparePower) -> Floats:
    """`[env, site, subchannel]` in the units of the marginal reward, for a slot that is about to be played."""
    sent, boost = simulator.meter.within_limit(allocation), power_boost(allocation, simulator.meter.limit, spare)
    if adds_up(simulator) or (simulator.link.adds_up and simulator.radio.sites == 1):
        return _all_at_once(simulator, sent, boost)
    return by_previews(simulator, sent, boost)


def site_credit(simulator: Simulator, allocation: Allocation) -> Floats:
    """`[env, site]`: the marginal reward, less what it would be with that site silent on the whole band."""
    sent = simulator.meter.within_limit(allocation)
    whole = simulator.would_count(sent)
    return np.stack([_loss(simulator, whole, _silent(sent, site)) for site in range(simulator.radio.sites)], axis=1)


def adds_up(simulator: Simulator) -> bool:
    """Whether the marginal reward is a sum over the subchannels, of which none affects another."""
    return simulator.link.adds_up and simulator.link.overhead == 0 and simulator.scenario.traffic.unlimited


def by_previews(simulator: Simulator, sent: Allocation, boost: Floats) -> Floats:
    """The definition: the slot is tried again without each grant, while the others get their `boost` in power."""
    envs, sites, _, subchannels = sent.power.shape
    whole, credit = simulator.would_count(sent), np.zeros((envs, sites, subchannels))
    for site, n in np.ndindex(sites, subchannels):
        factor = boost[:, site, :, n, None, None]  # [env, layer of the grant that is left out, 1, 1]
        if simulator.meter.per_user:  # only its own user gains by it
            factor = np.where(sent.user == sent.user[:, site, :, n, None, None], factor, 1.0)
        power = sent.power * factor.max(axis=1, keepdims=True)
        power[:, site, :, n] = 0
        credit[:, site, n] = _loss(simulator, whole, sent._replace(power=power))
    return credit


def _loss(simulator: Simulator, whole: Floats, trial: Allocation) -> Floats:
    return MarginalReward(simulator).scale * (simulator.weights * (whole - simulator.would_count(trial))).sum(axis=1)


def _silent(sent: Allocation, site: int) -> Allocation:
    return sent._replace(power=sent.power * (np.arange(sent.power.shape[1]) != site)[:, None, None])


def _all_at_once(simulator: Simulator, sent: Allocation, boost: Floats) -> Floats:
    """The same numbers as `by_previews`, far sooner, for a link whose subchannels each carry their own bits."""
    link, weights, scale = simulator.link, simulator.weights, MarginalReward(simulator).scale

    def losses(grants: Allocation) -> tuple[Floats, Floats]:
        curve = link.true_curve(simulator.sinr(grants))
        return subchannel_credit(curve, grants, weights, boost, simulator.meter.per_user, link.overhead)

    worth, rates = losses(sent)
    if simulator.radio.sites > 1:  # a site adds what a subchannel is worth, less what it is worth without that site
        without = [losses(_silent(sent, site))[0] for site in range(simulator.radio.sites)]
        return scale * link.scale * (worth[:, None] - np.stack(without, axis=1))
    if simulator.scenario.traffic.unlimited:
        return scale * link.scale * worth[:, None]
    counted = simulator.queues.would_count(link.scale * rates)
    return scale * np.einsum("neu,eu->en", counted[-1] - counted[:-1], weights, order="C")[:, None]


def power_boost(allocation: Allocation, limit: Floats, spare: SparePower) -> Floats:
    """`[env, site, layer, subchannel]`: the factor on the other grants of a grant's budget, were its subchannel idle.

    `allocation` holds the watts that were asked for, and `limit` is `[env, budget]`. Fixed levels never grow.
    """
    if spare is SparePower.FIXED_LEVELS:
        return np.ones(allocation.power.shape)
    shared, split_again = spare is SparePower.SHARED, spare is SparePower.SPLIT_AGAIN
    return _boost(allocation.user[:, 0], allocation.power[:, 0], limit, shared, split_again)[:, None]


@kernel
def _boost(user: Ints, power: Floats, limit: Floats, shared: bool, split_again: bool) -> Floats:
    envs, layers, subchannels = power.shape
    boost, per_user = np.ones(power.shape), limit.shape[1] > 1
    for env, layer, n in np.ndindex(envs, layers, subchannels):
        holder, freed, others, count = user[env, layer, n], 0.0, 0.0, 0
        for k in range(layers):
            for m in range(subchannels):
                if power[env, k, m] > 0 and (not per_user or user[env, k, m] == holder):
                    freed += power[env, k, m] * (m == n)
                    others += power[env, k, m] * (m != n)
                    count += m != n
        most = limit[env, holder if per_user else 0]
        if freed > 0 and others > 0 and shared:
            boost[env, layer, n] = 1 + freed / others
        elif freed > 0 and others > 0 and most > 0:
            growth = (count + 1) / count if split_again else 1.0
            boost[env, layer, n] = min(growth, most / others) / min(1.0, most / (others + freed))
    return boost


@kernel
def subchannel_credit(
    curve: RateCurve, allocation: Allocation, weights: Floats, boost: Floats, per_user: bool, overhead: float
) -> tuple[Floats, Floats]:
    """What the link would lose with each subchannel idle, in bit per channel use.

    Returns:
        The loss of `weights[env, user] . rate`, `[env, subchannel]`. And the rates `[subchannel + 1, env, user]`: with
        each subchannel idle, and last with none.
    """
    envs, sites, layers, subchannels = allocation.user.shape
    users, layers = weights.shape[1], sites * layers  # here a site is like one more layer
    shape = layers, subchannels
    credit, rates = np.zeros((envs, subchannels)), np.zeros((subchannels + 1, envs, users))
    bits, worth = np.zeros((layers, subchannels)), np.zeros((layers, subchannels))
    held, factor = np.zeros(users, np.int64), np.ones(users)
    for env in range(envs):
        user, share = allocation.user[env].reshape(shape), allocation.share[env].reshape(shape)
        power, mcs = allocation.power[env].reshape(shape), allocation.mcs[env].reshape(shape)
        growths, whole, total = boost[env].reshape(shape), rates[subchannels, env], 0.0
        held[:] = 0
        for k, n in np.ndindex(layers, subchannels):
            if power[k, n] > 0:
                holder = user[k, n]
                bits[k, n] = share[k, n] * curve.rate(env * users + holder, n, mcs[k, n], power[k, n] / share[k, n])
                worth[k, n] = weights[env, holder] * bits[k, n]
                total += float(worth[k, n])
                whole[holder] += bits[k, n]
                held[holder] += 1
        scheduled = np.count_nonzero(held)
        airtime = max(1 - overhead * scheduled, 0.0)
        for n in range(subchannels):
            rest, without, left, boosted = rates[n, env], total, scheduled, False
            for holder in range(users):
                rest[holder], factor[holder] = whole[holder], 1.0
            for k in range(layers):
                if power[k, n] > 0:
                    holder = user[k, n]
                    without -= worth[k, n]
                    rest[holder] -= bits[k, n]
                    held[holder] -= 1
                    left -= held[holder] == 0
                    factor[holder if per_user else 0] = growths[k, n]
                    boosted |= growths[k, n] != 1
            for k in range(layers):
                held[user[k, n]] += power[k, n] > 0
                for m in range(subchannels if boosted else 0):
                    holder = user[k, m]
                    growth = factor[holder if per_user else 0]
                    if m != n and power[k, m] > 0 and growth != 1:
                        watts = power[k, m] * growth / share[k, m]
                        rate = share[k, m] * curve.rate(env * users + holder, m, mcs[k, m], watts)
                        without += weights[env, holder] * rate - worth[k, m]
                        rest[holder] += rate - bits[k, m]
            airtime_without = max(1 - overhead * left, 0.0)
            if power[:, n].any():  # an idle subchannel's credit is exactly 0
                credit[env, n] = total * airtime - without * airtime_without
            rest *= airtime_without
        whole *= airtime
    return credit, rates
