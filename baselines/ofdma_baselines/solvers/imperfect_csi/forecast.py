"""Forecasts of the gains over the coming slots."""

import numpy as np
from scipy.linalg import solve, toeplitz

from ofdma_env.api.basics import Floats

TAPS = 16


class GainForecast:
    """A Wiener filter on the past gains, around each user's mean so far.

    `correlation[lag]` is that of the gains, for `TAPS + slots` lags, and `noise` is how far it is distrusted. Without
    it, each user's gains are taken to forget at the rate that they have shown from one slot to the next.
    """

    def __init__(
        self, shape: tuple[int, ...], slots: int, correlation: Floats | None = None, noise: float = 0.0
    ) -> None:
        self.history = np.zeros((1 if correlation is None else TAPS, *shape))
        self.seen, self.leads = 0, np.arange(slots)
        self.moments = np.zeros((3, shape[0]))  # the sums of gains, of their squares, and of their squared changes
        self.filters = None
        if correlation is not None:
            ahead = correlation[self.leads + np.arange(TAPS)[:, None]]
            among = toeplitz(correlation[:TAPS]) + noise * np.eye(TAPS)
            self.filters = [solve(among[:taps, :taps], ahead[:taps]).T for taps in range(1, TAPS + 1)]

    def __call__(self, gain: Floats) -> Floats:
        """From this slot's `gain[user, subchannel]`: `[slot, user, subchannel]`, starting with that one."""
        change = (gain - self.history[0]) * (self.seen > 0)
        self.moments += np.array([gain, gain**2, change**2]).mean(axis=2)
        self.history[1:], self.seen = self.history[:-1], self.seen + 1
        self.history[0] = gain
        mean, square, moved = self.moments[..., None] / self.seen
        if self.filters is None:
            kept = np.clip(1 - moved / np.maximum(2 * (square - mean**2), 1e-300), 0, 1)
            forecast = mean + kept ** self.leads[:, None, None] * (gain - mean)
        else:
            taps = min(self.seen, TAPS)
            forecast = mean + np.tensordot(self.filters[taps - 1], self.history[:taps] - mean, 1)
        forecast[0] = gain
        return np.maximum(forecast, 0)
