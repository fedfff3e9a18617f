"""A simple 5G NR link: each subchannel is sent at one of the standard's 15 rates, and arrives whole or not at all.

A real radio cannot send at any rate. It picks a *modulation and coding scheme* (MCS) from a list: how many bits a
symbol has (the modulation order), and what share of those are data (the code rate). The list here is the one by which
a phone reports its channel quality (the CQI), Table 5.2.2.1-2 of 3GPP TS 38.214. For each of its rows,

    bits      = modulation order * code rate              bit per symbol, from 0.15 to 5.55
    threshold = 10 log10(2^bits - 1) + coding_gap_db      dB of SNR

A grant delivers its `bits` if the true SNR reaches the `threshold`, and otherwise nothing. The standard gives no
thresholds: `2^bits - 1` is the SNR that a perfect code would need, by Shannon's formula. Nothing is sent again here.
`transport_block.py` has the fuller model, with retransmissions.
"""

import functools
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.numerics.block_sizes import standard_table
from ofdma_env.numerics.curves import RateCurve
from ofdma_env.parts.link.base import Link, Staircase
from ofdma_env.parts.link.staircase import StaircaseLink, StaircaseModel
from ofdma_env.parts.sizes import Sizes


@functools.cache
def _staircase(coding_gap_db: float, backoff_db: float) -> StaircaseLink:
    """The staircase link that has the table's rows as its steps."""
    table = standard_table("cqi")
    bits = table["modulation_order"] * table["code_rate_x1024"] / 1024  # the table counts code rates in 1024ths
    shannon_snr_db = 10 * np.log10(2**bits - 1)
    thresholds_db = shannon_snr_db + coding_gap_db
    return StaircaseLink(bits=bits.tolist(), thresholds_db=thresholds_db.tolist(), backoff_db=backoff_db)


class NrLink(Link):
    """The 15 rates of NR's CQI table. MCS 0 is CQI 1 (QPSK, the safest), and MCS 14 is CQI 15 (64-QAM, the fastest).

    Args:
        coding_gap_db: How much more SNR a real code needs than a perfect one, in dB.
        backoff_db: A safety margin, in dB. Where the environment picks the MCS, it takes the reported SNR to be this
            much lower. It does not change what a grant needs to arrive.
    """

    has_mcs: ClassVar[bool] = True
    exact_curve: ClassVar[bool] = True
    kind: Literal["nr"] = "nr"
    coding_gap_db: Annotated[float, Field(ge=0, le=30)] = 3.0
    backoff_db: Annotated[float, Field(ge=-30, le=30)] = 0.0

    def staircase(self) -> Staircase:
        return self._levels().staircase()

    def cqi_thresholds(self) -> Floats:
        """A phone reports the fastest MCS that would arrive, so a CQI needs the same linear SNR as its MCS."""
        return self.staircase().thresholds

    def build(self, scenario: Sizes) -> "NrModel":
        return NrModel(self, self.staircase(), scenario)

    def metrics(self, totals: Mapping[str, Floats]) -> dict[str, float]:
        return self._levels().metrics(totals)

    def _levels(self) -> StaircaseLink:
        return _staircase(self.coding_gap_db, self.backoff_db)


class NrModel(StaircaseModel):
    """The staircase's model, with NR's habit of even power for when the environment picks the power and the MCS."""

    def load(self, curve: RateCurve, user: Ints, weights: Floats, limit: Floats, price: Floats) -> tuple[Floats, Ints]:
        """The watts and the MCS of each subchannel, `[env, subchannel]`, once it has a user.

        With exact reports, the staircase gives each grant just the power that its MCS needs. On a report that may be
        wrong, such a grant would often fail. So then, unless power has a price, each budget is spread evenly:

            watts = the budget's limit / the number of subchannels in use that it pays for

        The MCS is the fastest that the report allows at those watts. If it allows none, the lowest is sent anyway.

        Args:
            curve: The rate that the reported channel promises, with a row for each user of each env.
            user: `[env, subchannel]`: who has it, or -1.
            weights: `[env, user]`: what a bit is worth. A user with 0 gets no power.
            limit: `[env, budget]` watts. There is one budget for all users, or one for each.
            price: `[env, budget]`: the cost of a watt. It is 0 unless unused power can be saved for later slots.
        """
        if not self.unsure or price.any():
            return super().load(curve, user, weights, limit, price)
        envs, budgets = limit.shape
        env, holder = np.arange(envs)[:, None], np.maximum(user, 0)
        # For each subchannel, where its user and its budget are in the arrays of all envs laid end to end.
        row, budget = env * self.users + holder, env * budgets + holder % budgets
        in_use = (user >= 0) & (weights.ravel()[row] > 0)
        subchannels_paid_for = np.bincount(budget.ravel(), in_use.ravel(), limit.size)
        power = in_use * (limit.ravel() / subchannels_paid_for.clip(1))[budget]
        return power, self.plan(curve, row, power)[1]
