"""Numba's decorators, and the compiled arithmetic that the link, the solvers and the bound share."""

from ofdma_env.numerics.block_sizes import MCS_COUNT, standard_table
from ofdma_env.numerics.choices import Choice, Options, choose, contenders, everyone, held, idle, rerate, weighted_rate
from ofdma_env.numerics.curves import LN2, GoodputCurve, RateCurve, ShannonCurve, ToneCurve, cap_at, capacity
from ofdma_env.numerics.decoding import (
    LONG_SPREAD_DB,
    MODULATIONS,
    SNRS,
    TEN_PERCENT_DB,
    Coding,
    choose_mcs,
    locate,
    read,
    trusted_information,
)
from ofdma_env.numerics.draws import TRAINING_SEEDS, Draws, check_seed
from ofdma_env.numerics.float32 import exp, f32, log, split, to_bits
from ofdma_env.numerics.jit import OPTIONS, inline, kernel, subroutine
from ofdma_env.numerics.outer_loop import LEAST_MARGIN_DB, steered
from ofdma_env.numerics.pricing import TOLERANCE, Bracket, first_guess, search
from ofdma_env.numerics.rounding import exclusive, extreme_points, repower
from ofdma_env.numerics.tones import average
from ofdma_env.numerics.water_filling import water_fill, water_fill_batch
