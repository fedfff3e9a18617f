"""Least-squares linear prediction, fitted as the samples come."""

import numpy as np

from ofdma_env.api.basics import Floats


class LinearPredictor:
    """Predicts samples `[user, subchannel]`, `lead` steps ahead, from the last `order` of them and a constant.

    A user's subchannels share one set of coefficients, which minimises the squared error over all the past. It is
    pulled towards repeating the newest sample, with the weight of `prior` samples.

    >>> predictor = LinearPredictor((1, 1), order=2, lead=3, prior=0.1)
    >>> for step in range(2000):
    ...     value, error = predictor.update(np.cos([[0.5 * step]]))
    >>> bool(abs(value[0, 0] - np.cos(0.5 * 2002)) < 0.01)
    True
    """

    def __init__(self, shape: tuple[int, ...], order: int, lead: int, prior: float) -> None:
        self.order, self.lead, self.prior, self.steps = order, lead, prior, 0
        self.history = np.zeros((shape[0], order + lead, shape[1]))  # newest first
        self.rows = np.ones((shape[0], order + 2, shape[1]))  # the taps, the constant and the target
        self.moments = np.zeros((shape[0], order + 2, order + 2))
        self.repeat = np.eye(order + 1, 1)

    def update(self, sample: Floats) -> tuple[Floats, Floats]:
        """Take the newest sample. Return the prediction, and each user's RMS error on the past."""
        order, rows = self.order, self.rows
        self.history[:, 1:] = self.history[:, :-1] if self.steps else sample[:, None]
        self.history[:, 0] = sample
        self.steps += 1
        if self.steps <= self.lead:
            return sample, np.zeros(len(sample))
        rows[:, :order], rows[:, -1] = self.history[:, self.lead :], sample
        self.moments += rows @ rows.swapaxes(1, 2)
        count, energy = self.moments[:, order, order], self.moments[:, -1, -1]
        gram, cross = self.moments[:, :-1, :-1], self.moments[:, :-1, -1:]
        ridge = (self.prior * energy / count + 1e-9 * gram[:, 0, 0] + 1e-12)[:, None, None]
        taps = np.linalg.solve(gram + ridge * np.eye(order + 1), cross + ridge * self.repeat)
        residual = energy + (taps * (gram @ taps - 2 * cross)).sum(axis=(1, 2))
        value = (taps[:, :order] * self.history[:, :order]).sum(axis=1) + taps[:, order]
        return value, np.sqrt(np.maximum(residual, 0) / count)
