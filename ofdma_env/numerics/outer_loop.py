"""Outer-loop link adaptation: a margin on the reported SINR, which ACKs and NACKs steer."""

from typing import Any

import numpy as np

from ofdma_env.numerics.jit import kernel

# A margin stays between these, so that a user at the top or bottom MCS does not wind it up.
LEAST_MARGIN_DB, MOST_MARGIN_DB = -6.0, 30.0


@kernel
def steered(margin_db: Any, failed: Any, sent: Any, step_db: float, target: float, least_db: float) -> Any:
    """The margin after `failed` of `sent` transmissions had a NACK. These three are numbers, or arrays of one shape.

    A NACK raises it by `step_db * (1 - target)`, and an ACK lowers it by `step_db * target`. So it is steady where the
    share `target` of the transmissions fail.
    """
    return np.minimum(np.maximum(margin_db + step_db * (failed - target * sent), least_db), MOST_MARGIN_DB)
