"""MMSE estimation and prediction of the channel from noisy pilots on every tone."""

from typing import Annotated, ClassVar, Literal, cast

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.numerics.tones import Mixer
from ofdma_env.parts.base import from_db
from ofdma_env.parts.csi.base import Csi, Reporter
from ofdma_env.parts.fading.base import FadingProcess
from ofdma_env.parts.fading.delay_line import DelayLineProcess
from ofdma_env.parts.sizes import Sizes


class MmseCsi(Csi):
    """`pilot_snr_db` is a pilot's mean SNR on one tone, the same for every user."""

    has_error_variance: ClassVar[bool] = True
    pilot_snr_db: Annotated[float, Field(ge=-100, le=80, description="a pilot's mean SNR", examples=[10.0])]

    def ages(self) -> list[int]:
        """How many slots ago each pilot was sent."""
        return [0]

    def check(self, scenario: Sizes) -> None:
        if not scenario.fading.rayleigh_taps:
            raise InputError(
                f"{self.kind} CSI needs the statistics of delay-line fading, not {scenario.fading.kind}; "
                "noisy CSI works with any fading"
            )

    def start(self, scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> Reporter:
        return MmseReporter(self, scenario, cast(DelayLineProcess, fading), mean_gain)


class PilotCsi(MmseCsi):
    """The estimate from one pilot symbol in the current slot (Aggarwal et al., section V)."""

    kind: Literal["pilot"] = "pilot"


class PredictedCsi(MmseCsi):
    """The prediction from `pilots` past symbols, `delay` slots apart and the last `delay` slots old (Wong, 4.2)."""

    kind: Literal["predicted"] = "predicted"
    delay: Annotated[int, Field(ge=1, le=1000)] = 1
    pilots: Annotated[int, Field(ge=1, le=32)] = 4

    def ages(self) -> list[int]:
        return [self.delay * (i + 1) for i in range(self.pilots)]

    def check(self, scenario: Sizes) -> None:
        super().check(scenario)
        if scenario.fading.independent_slots():
            raise InputError("predicted CSI needs fading with a doppler: past slots say nothing of independent ones")


class MmseReporter(Reporter):
    """In the eigenbasis of the channel's covariance the components are independent and the noise is still white.

    So the joint estimate over all tones and pilots is one short Wiener filter in time for each component.
    """

    def __init__(self, csi: MmseCsi, scenario: Sizes, fading: DelayLineProcess, mean_gain: Floats) -> None:
        super().__init__(csi, scenario, fading, mean_gain)
        self.delay_line = fading
        self.ages = np.array(csi.ages())
        left, strength, basis = np.linalg.svd(fading.steering.reshape(len(fading.steering), -1), False)
        self.from_tones = Mixer(basis.conj().T)
        basis = basis.reshape(-1, *fading.steering.shape[1:])
        self.to_components, self.to_tones = Mixer(left * strength), Mixer(basis)
        noise = from_db(-csi.pilot_snr_db)
        self.deviation = np.float32(np.sqrt(noise))

        power = strength[:, None] ** 2
        cross = power * fading.correlation(self.ages)[:, :, None]  # [env, user, component, pilot]
        gaps, where = np.unique(abs(self.ages[:, None] - self.ages), return_inverse=True)
        among = power[..., None] * fading.correlation(gaps)[:, :, None, where]
        filters = np.linalg.solve(among + noise * np.eye(len(self.ages)), cross[..., None])[..., 0]
        self.filters = filters.astype(np.float32)
        error = np.maximum(power[:, 0] - (filters * cross).sum(axis=-1), 0)
        spread = (abs(basis) ** 2).mean(axis=1)
        self.error_variance = mean_gain[..., None] * (error[..., None] * spread).sum(axis=-2)

    def estimate(self, slots: Ints, true_gain: Floats) -> Floats:
        sent, where = np.unique(slots[:, None] - self.ages, return_inverse=True)
        received = self.to_components.response(self.delay_line.taps(sent))
        # The noise is drawn per tone and projected, so it does not depend on the choice of basis.
        noise = self.fading.draws.complex_normal("pilot noise", sent, (self.scenario.users, self.scenario.tones))
        received += self.deviation * self.from_tones.response(noise)
        where = where.reshape(len(slots), -1)
        estimate = sum(self.filters[..., i] * received[where[:, i]] for i in range(len(self.ages)))
        return self.to_tones.gain(np.asarray(estimate), self.mean_gain)
