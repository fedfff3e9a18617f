"""The search for the rate prices that give the lowest bound.

For any plane above the objective, `concave(rates) <= prices . rates + offset <= sweep value + offset`. So every
trial is a proof, and the search only makes the bound tighter. Mixtures of the trials' schedules are achievable in
the relaxation, which shows how much tighter it could get.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import Bounds, linprog, minimize, nnls

from ofdma_baselines.bounds.relaxation import Relaxation, Sweep
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import ObjectiveModel, Plane

# L-BFGS-B's first step has length 1. This many log prices is a better size for it.
FIRST_STEP = 0.3
# The cutting planes give up when this many rounds have hardly narrowed the gap.
PATIENCE = 12
# The fixed-point iteration takes at most this many sweeps.
MOST_ITERATIONS = 10
# `close` takes at most this many times its patience in sweeps. Its own work grows with the fourth power of the users.
CLOSING_ROUNDS, MOST_CLOSING_USERS = 10, 128


class _Certified(Exception):
    pass


class PriceSearch:
    """After `run`, `upper` is a bound on the objective's concave form, and `lower` is reached in the relaxation."""

    def __init__(self, objective: ObjectiveModel, relaxation: Relaxation, tolerance: float) -> None:
        self.objective, self.relaxation, self.tolerance = objective, relaxation, tolerance
        self.budgets = relaxation.average_powers
        self.upper, self.lower = math.inf, -math.inf
        self.planes: list[Plane] = []
        self.sweeps: list[Sweep] = []

    def run(self, rates: Floats, most_sweeps: int, stride: float | None = None) -> None:
        """Start from the prices that suit a schedule with these mean rates.

        A `stride`, as in `Relaxation`, puts a fixed-point iteration first. It is for a smooth objective.
        """
        with contextlib.suppress(_Certified):
            start, limits = self.objective.plane_start(rates)
            if stride is not None and start.size == rates.size:
                start = self._iterate(start, np.array(limits), stride)
            last_sweep = len(self.sweeps) + most_sweeps  # the iteration's sweeps are extra
            self._descend(start, limits, rates, most_sweeps // 2)
            gaps = [math.inf] * PATIENCE
            while len(self.sweeps) < last_sweep and self.upper - self.lower < 0.98 * gaps[-PATIENCE] and self._cut():
                gaps.append(self.upper - self.lower)

    def close(self) -> None:
        """Go on where `run` has left a wide gap.

        That happens where users tie, as on a channel that hardly changes. A sweep then serves only a few of them, so a
        good mixture takes at least a sweep for each user, and the planes met so far are too few to find it.
        """
        scenario = self.relaxation.scenario
        if scenario.users > MOST_CLOSING_USERS:
            return
        x, limits = self.objective.plane_start(np.full(scenario.users, scenario.fair_rate))
        patience = 2 * (PATIENCE + scenario.users)
        last_sweep = len(self.sweeps) + CLOSING_ROUNDS * patience

        def narrowing() -> Iterator[None]:
            gaps = [math.inf] * patience
            while len(self.sweeps) < last_sweep and self.upper - self.lower < 0.9 * gaps[-patience]:
                gaps.append(self.upper - self.lower)
                yield

        with contextlib.suppress(_Certified):
            for _ in narrowing():
                x, power_prices = self._settle(x, limits)
                self._try_halfway(self.objective.plane(x), power_prices)
            for _ in narrowing():  # they are slower, but cope with an objective that is all kinks
                if not self._cut():
                    break

    def _settle(self, start: Floats, limits: list[tuple[float, float]]) -> tuple[Floats, Floats]:
        """The plane's `x` and the power prices that would be best if there were no schedules but those met so far.

        That problem's multipliers are the best mixture of those schedules, which raises `lower`.
        """
        size, unit = start.size, abs(self.upper) + self.objective.floor
        rates = np.array([sweep.rates for sweep in self.sweeps])
        power = np.array([sweep.power for sweep in self.sweeps])
        lasts, spare = 1 / self._overspend(power), 1 - power / self.budgets

        def heights(x: Floats) -> Floats:
            plane = self.objective.plane(x)
            return (rates @ plane.prices + plane.offset) / unit

        # `z` is x, then the worth of each budget, then the bound. No schedule may be worth more than that.
        def room(z: Floats) -> Floats:
            return lasts * (z[-1] - heights(z[:size]) - spare @ z[size:-1])

        def slopes(z: Floats) -> Floats:
            by_x = [(heights(z[:size] - step) - heights(z[:size] + step)) / 2e-6 for step in 1e-6 * np.eye(size)]
            return lasts[:, None] * np.column_stack([*by_x, -spare, np.ones(len(rates))])

        low, high = np.array([*limits, *[(0, np.inf)] * self.budgets.size, (-np.inf, np.inf)]).T
        z = np.concatenate([start, self.best_power_prices * self.budgets / unit, [self.upper / unit]])
        bound = np.arange(z.size) == z.size - 1
        z = minimize(
            lambda z: (z[-1], 1.0 * bound),
            z,
            jac=True,
            method="SLSQP",
            bounds=Bounds(low, high),
            constraints={"type": "ineq", "fun": room, "jac": slopes},
            options={"ftol": 1e-10, "maxiter": 50},
        ).x.clip(low, high)
        # The multipliers balance the slopes along each free variable, and are 0 wherever there is room.
        free = (z > low + 1e-9) & (z < high - 1e-9)
        with contextlib.suppress(RuntimeError):  # NNLS ran out of steps
            mixture = lasts * nnls(np.vstack([slopes(z).T[free], room(z)]), np.append(bound[free], 0.0))[0]
            self._reach(mixture @ rates / mixture.sum(), mixture @ power / mixture.sum())
        return z[:size], z[size:-1] * unit / self.budgets

    def _try_halfway(self, plane: Plane, power_prices: Floats) -> None:
        """Going only halfway from the best prices so far damps the swings of plain cutting planes."""
        best = self.best_plane
        halfway = Plane((plane.prices + best.prices) / 2, (plane.offset + best.offset) / 2)
        self._try(halfway, (power_prices + self.best_power_prices) / 2)

    def _try(self, plane: Plane, power_prices: Floats) -> tuple[float, Sweep]:
        sweep = self.relaxation.sweep(plane.prices, power_prices)
        bound = sweep.value + plane.offset
        self.planes.append(plane)
        self.sweeps.append(sweep)
        if bound < self.upper:
            self.upper, self.best_plane, self.best_power_prices = bound, plane, power_prices
        self._reach(sweep.rates, sweep.power)
        return bound, sweep

    def _overspend(self, power: Floats) -> Floats:
        """A schedule that spends this many times a budget is played for that much less of the time. At least 1."""
        return (power / self.budgets).max(axis=-1, initial=1.0)

    def _reach(self, rates: Floats, power: Floats) -> None:
        self.lower = max(self.lower, float(self.objective.concave(rates / self._overspend(power))))
        if self.upper - self.lower <= self.tolerance * abs(self.upper):
            raise _Certified

    def _iterate(self, x: Floats, limits: Floats, stride: float) -> Floats:
        """Look for log prices `x[user]` that suit the rates of their own sweep, by Anderson's acceleration.

        With many slots this needs about half the sweeps of L-BFGS. If it stalls, it returns the best `x` that it met.
        """
        objective, points, misses, bounds = self.objective, [], [], []
        while True:
            plane = objective.plane(x)
            bound, sweep = self._try(plane, np.zeros(0))
            worth = plane.prices * (sweep.rates + objective.floor)
            miss = objective.plane_start(sweep.rates)[0] - x
            miss -= np.average(miss, weights=worth)  # only the ratios of prices matter
            points.append(x)
            misses.append(miss)
            bounds.append(bound)
            best = int(np.argmin(bounds))
            if len(bounds) == MOST_ITERATIONS or best < len(bounds) - 2:
                return points[best]
            if len(bounds) > 1:
                moves, changes, scale = np.diff(points, axis=0), np.diff(misses, axis=0), np.sqrt(worth)
                move, change = scale * moves[-1], scale * changes[-1]
                stride = float(np.clip(-(move @ change) / max(change @ change, 1e-300), 0.02, 1))
                # Go to the blend of the points so far that should miss by least, and step on from there.
                blend = np.linalg.lstsq((scale * changes).T, scale * miss, rcond=1e-3)[0]
                x, miss = x - blend @ moves, miss - blend @ changes
            x = np.clip(np.clip(x + stride * miss, points[-1] - 1, points[-1] + 1), *limits.T)

    def _descend(self, start: Floats, limits: list[tuple[float, float]], rates: Floats, most_sweeps: int) -> None:
        """L-BFGS on the logarithms of the prices. It is quick where many slots make the bound smooth."""
        objective, scenario = self.objective, self.relaxation.scenario
        worth = float(objective.plane(start).prices @ (rates + objective.floor))
        snr = scenario.typical_gain * scenario.nominal_power
        # Where capacity's slope would put the price of power, if each budget took an equal part of the worth.
        power_prices = worth * snr / ((1 + snr) * math.log1p(snr)) / (self.budgets * self.budgets.size)

        def bound_and_gradient(z: Floats) -> tuple[float, Floats]:
            x, prices = FIRST_STEP * z[: start.size], power_prices * np.exp(FIRST_STEP * z[start.size :])
            bound, sweep = self._try(objective.plane(x), prices)

            def height(x: Floats) -> float:
                plane = objective.plane(x)
                return float(plane.prices @ sweep.rates) + plane.offset

            slopes = [(height(x + step) - height(x - step)) / 2e-6 for step in 1e-6 * np.eye(x.size)]
            return bound / worth, FIRST_STEP / worth * np.concatenate([slopes, prices * (self.budgets - sweep.power)])

        minimize(
            bound_and_gradient,
            np.concatenate([start, np.zeros(self.budgets.size)]) / FIRST_STEP,
            jac=True,
            method="L-BFGS-B",
            bounds=np.array(limits + [(-40.0, 40.0)] * self.budgets.size) / FIRST_STEP,
            options={"maxfun": most_sweeps, "maxcor": 30, "maxls": 8, "ftol": self.tolerance / 1000, "gtol": 0},
        )

    def _cut(self) -> bool:
        """One round of cutting planes, for the kinks where L-BFGS stalls. False if the linear program fails.

        The program finds the best mixture of the schedules so far. Its multipliers are the next prices to try.
        """
        rates = np.array([sweep.rates for sweep in self.sweeps])
        power = np.array([sweep.power for sweep in self.sweeps])
        prices = np.array([plane.prices for plane in self.planes])
        offsets = np.array([plane.offset for plane in self.planes])
        unit = abs(self.upper) + self.objective.floor
        uses = np.vstack([-prices @ rates.T / unit, (power / self.budgets).T, np.ones(len(rates))])
        # A wild trial can overspend by more than the solver can take, so each counts in the time that it could last.
        lasts = 1 / self._overspend(power)
        result = linprog(
            np.append(np.zeros(len(rates)), -1),
            A_ub=np.column_stack([uses * lasts, np.arange(len(uses)) < len(prices)]),
            b_ub=np.concatenate([offsets / unit, np.ones(self.budgets.size + 1)]),
            bounds=[(0, None)] * len(rates) + [(None, None)],
        )
        if not result.success:
            return False
        mixture = np.maximum(result.x[:-1], 0) * lasts
        mixture /= max(mixture.sum(), 1)
        self._reach(mixture @ rates, mixture @ power)
        self.planes.append(self.objective.tangent(mixture @ rates))
        duals = np.maximum(-result.ineqlin.marginals, 0)
        blend = duals[: len(prices)] / duals[: len(prices)].sum()
        self._try_halfway(Plane(blend @ prices, float(blend @ offsets)), duals[len(prices) : -1] * unit / self.budgets)
        return True
