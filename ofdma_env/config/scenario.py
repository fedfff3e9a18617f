"""A scenario: one variant of each part, and the sizes."""

from typing import Annotated, Any, Literal, Self, cast

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from ofdma_env import limits
from ofdma_env.discovery import import_all
from ofdma_env.errors import InputError
from ofdma_env.parts.base import Frozen, Part, from_db
from ofdma_env.parts.budget.base import Budget
from ofdma_env.parts.cell.base import Cell
from ofdma_env.parts.csi.base import Csi
from ofdma_env.parts.fading.base import Fading
from ofdma_env.parts.link.base import Link
from ofdma_env.parts.objective.base import Objective
from ofdma_env.parts.radio.base import Radio
from ofdma_env.parts.radio.interfering import InterferingRadio
from ofdma_env.parts.sizes import LinkSizes, Sizes
from ofdma_env.parts.traffic.base import Traffic

import_all("ofdma_env.parts")

FAMILIES: dict[str, type[Part]] = {
    "cell": Cell,
    "fading": Fading,
    "csi": Csi,
    "budget": Budget,
    "link": Link,
    "traffic": Traffic,
    "objective": Objective,
}


def _default(kind: str) -> Any:
    return Field(default=kind, validate_default=True)


class Scenario(Frozen):
    """Everything that defines a task: the sizes, and one variant of each part. It cannot be changed.

    `make_scenario` is the easy way to get one. A part may be given as an instance, as its kind, or as a dict with a
    `kind`. docs/own-cell.md lists the kinds.

    Args:
        users: How many share the band. In a network, those of all sites together.
        subchannels: The pieces of the band that the scheduler gives out.
        slots: The steps in an episode.
        tones_per_subchannel: A tone is the piece of the band that has one gain.
        grouping: Which tones form a subchannel: `adjacent`, `interleaved` or `random`.
        tone_spacing: The width of a tone, in hertz.
        slot_duration: In seconds.
        cell: Where the users are, a `Cell`.
        fading: How their channels vary over time and frequency, a `Fading`.
        csi: What the scheduler is told about the channels, a `Csi`.
        budget: How many watts may be spent, and by whom.
        link: What a grant delivers, a `Link`.
        traffic: What the users have to send, a `Traffic`.
        objective: What is maximised: `alpha-fair`, `proportional` or your own `Utility`.

    >>> from ofdma_env import make_scenario
    >>> scenario = make_scenario("OFDMA/DownlinkSmall-v0")
    >>> scenario.users, scenario.sites, scenario.tones, scenario.link.kind
    (8, 1, 16, 'shannon')
    >>> scenario.subchannel_bandwidth, scenario.bandwidth, scenario.nominal_power
    (180000.0, 2880000.0, 0.0625)
    >>> round(scenario.typical_gain), round(scenario.fair_rate / 1e3), round(scenario.rate_floor / 1e3)
    (100, 1029, 5)
    """

    users: Annotated[int, Field(ge=1, le=limits.USERS)]
    subchannels: Annotated[int, Field(ge=1, le=limits.SUBCHANNELS)]
    slots: Annotated[int, Field(ge=1, le=limits.SLOTS)]
    tones_per_subchannel: Annotated[int, Field(ge=1, le=limits.TONES_PER_SUBCHANNEL)] = 1
    grouping: Literal["adjacent", "interleaved", "random"] = "adjacent"
    tone_spacing: Annotated[float, Field(ge=1, le=1e10)]
    slot_duration: Annotated[float, Field(ge=1e-9, le=1e3)]
    cell: Annotated[SerializeAsAny[Cell], BeforeValidator(Cell.parse)]
    fading: Annotated[SerializeAsAny[Fading], BeforeValidator(Fading.parse)]
    csi: Annotated[SerializeAsAny[Csi], BeforeValidator(Csi.parse)] = _default("perfect")
    budget: Annotated[SerializeAsAny[Budget], BeforeValidator(Budget.parse)]
    link: Annotated[SerializeAsAny[Link], BeforeValidator(Link.parse)] = _default("shannon")
    traffic: Annotated[SerializeAsAny[Traffic], BeforeValidator(Traffic.parse)] = _default("full-buffer")
    objective: Annotated[SerializeAsAny[Objective], BeforeValidator(Objective.parse)] = _default("alpha-fair")

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits.check(f"users x {'sites x ' * (self.sites > 1)}tones", self.gains, limits.GAINS_PER_ENV)
        for family in FAMILIES:
            part = getattr(self, family)
            try:
                hash(part)
            except TypeError:
                raise InputError(
                    f"the fields of {type(part).__name__} must not change: use tuples, not lists"
                ) from None
            for name in part.per_user_fields():
                if len(getattr(part, name)) not in (1, self.users):
                    raise InputError(
                        f"{name} needs one value, or one for each of the {self.users} users, "
                        f"got {len(getattr(part, name))}"
                    )
        for family in FAMILIES:
            getattr(self, family).check(self)
        return self

    def parts(self) -> dict[str, Part]:
        return {family: getattr(self, family) for family in FAMILIES}

    def has_own_parts(self) -> bool:
        """Whether any part is a user's. Nothing can tell if its code was edited, so work on it is never reused."""
        return not all(part.shipped() for part in self.parts().values())

    @property
    def sites(self) -> int:
        """The number of base stations, which is 1 except in a network."""
        return self.cell.site_count()

    @property
    def radio(self) -> Radio:
        """How grants disturb each other. It follows from the parts: sites that interfere send at a few power levels."""
        return (Radio if self.budget.levels(self) is None else InterferingRadio)(self)

    @property
    def scopes(self) -> tuple[str, ...]:
        """Who may be in control: one `central` scheduler, and among sites that interfere also each `site` by itself."""
        return "central", *self.radio.site_axes

    @property
    def reports_interference(self) -> bool:
        """Whether a report is of the SINR among the sites, and not of each link."""
        return self.csi.measures_sinr and self.budget.levels(self) is not None

    @property
    def links(self) -> Sizes:
        """The sizes for what is drawn for each link from a site to a user."""
        return self if self.sites == 1 else cast(Sizes, LinkSizes(self))

    @property
    def axes(self) -> dict[str, int]:
        """The size of each axis that an observation's arrays may have."""
        return {"user": self.users, "site": self.sites, "subchannel": self.subchannels}

    @property
    def gains(self) -> int:
        """How many the channel has in one slot."""
        return self.users * self.sites * self.tones

    @property
    def tones(self) -> int:
        """The number of tones in the whole band."""
        return self.subchannels * self.tones_per_subchannel

    @property
    def subchannel_bandwidth(self) -> float:
        """The width of a subchannel, in hertz."""
        return self.tones_per_subchannel * self.tone_spacing

    @property
    def bandwidth(self) -> float:
        """The width of the whole band, in hertz."""
        return self.tones * self.tone_spacing

    @property
    def nominal_power(self) -> float:
        """Watts on one subchannel when the whole budget is spread evenly."""
        return self.budget.even_power(self)

    @property
    def typical_gain(self) -> float:
        """The mean gain of a middling user, in linear SNR per watt on a subchannel."""
        return from_db(self.cell.typical_gain_db(self)) * self.fading.typical_gain() * self.fading.per_watt(self)

    @property
    def fair_rate(self) -> float:
        """Bit/s for a middling user, at Shannon's rate on an even share of the band and the power. It sets scales."""
        capacity = self.cell.typical_capacity(self.typical_gain * self.nominal_power)
        return self.link.efficiency * self.bandwidth * capacity / self.users

    @property
    def rate_floor(self) -> float:
        """Bit/s added to each mean rate inside a utility. It is one slot at the fair rate, spread over the episode."""
        return self.fair_rate / self.slots
