"""What a part may ask of its scenario: sizes, scales, and a few things that its neighbours declare."""

from collections.abc import Hashable
from typing import ClassVar, Protocol

from ofdma_env.numerics.arrays import Floats


class _Fading(Protocol):
    rayleigh_taps: ClassVar[bool]
    kind: str

    def independent_slots(self) -> bool: ...
    def link_means(self) -> Floats | None: ...


class _Cell(Protocol):
    network: ClassVar[bool]


class _Budget(Protocol):
    per_user: ClassVar[bool]

    @property
    def total_per_slot(self) -> bool: ...
    def powers(self, users: int) -> Floats: ...
    def levels(self) -> Floats | None: ...


class _Traffic(Protocol):
    unlimited: ClassVar[bool]

    def deadlines(self, users: int) -> Floats | None: ...


class _Csi(Protocol):
    perfect: ClassVar[bool]


class _Link(Protocol):
    transport_blocks: ClassVar[bool]

    def shannon_gap(self) -> float | None: ...
    def capped_shannon(self) -> tuple[float, float] | None: ...
    def cqi_thresholds(self) -> Floats | None: ...


class Sizes(Hashable, Protocol):
    """`Scenario` describes each of these."""

    users: int
    subchannels: int
    slots: int
    tones_per_subchannel: int
    tone_spacing: float
    slot_duration: float

    @property
    def grouping(self) -> str: ...
    @property
    def sites(self) -> int: ...
    @property
    def tones(self) -> int: ...
    @property
    def subchannel_bandwidth(self) -> float: ...
    @property
    def bandwidth(self) -> float: ...
    @property
    def nominal_power(self) -> float: ...
    @property
    def typical_gain(self) -> float: ...
    @property
    def fair_rate(self) -> float: ...
    @property
    def rate_floor(self) -> float: ...
    @property
    def cell(self) -> _Cell: ...
    @property
    def budget(self) -> _Budget: ...
    @property
    def traffic(self) -> _Traffic: ...
    @property
    def fading(self) -> _Fading: ...
    @property
    def csi(self) -> _Csi: ...
    @property
    def link(self) -> _Link: ...
