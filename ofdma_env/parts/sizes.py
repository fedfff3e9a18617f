"""What a part may ask of its scenario: sizes, scales, and a few things that its neighbours declare."""

from collections.abc import Hashable
from typing import Any, ClassVar, Protocol

from ofdma_env.numerics.arrays import Floats


class _Fading(Protocol):
    rayleigh_taps: ClassVar[bool]
    kind: str

    def independent_slots(self) -> bool: ...
    def link_means(self) -> Floats | None: ...


class _Cell(Protocol):
    network: ClassVar[bool]

    def site_users(self, users: int) -> tuple[int, ...]: ...


class _Budget(Protocol):
    per_user: ClassVar[bool]

    def powers(self, users: int) -> Floats: ...
    def levels(self, scenario: "Sizes") -> Floats | None: ...


class _Traffic(Protocol):
    unlimited: ClassVar[bool]

    def deadlines(self, users: int) -> Floats | None: ...


class _Csi(Protocol):
    perfect: ClassVar[bool]


class _Link(Protocol):
    transport_blocks: ClassVar[bool]

    def shannon_gap(self) -> float | None: ...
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
    def axes(self) -> dict[str, int]: ...
    @property
    def links(self) -> "Sizes": ...
    @property
    def radio(self) -> Any: ...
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


class LinkSizes:
    """A scenario as its fading and its reports see it: each link from a site to a user is a user."""

    def __init__(self, scenario: Sizes) -> None:
        self.scenario, self.users = scenario, scenario.users * scenario.sites

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "scenario":  # a copy asks before it has one
            raise AttributeError(name)
        return getattr(self.scenario, name)
