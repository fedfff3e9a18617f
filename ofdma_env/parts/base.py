"""What all parts share: a `kind` that picks the class, and values given per user."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from ofdma_env.arrays import Floats
from ofdma_env.errors import InputError, one_of, unknown

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario

T = TypeVar("T")
_PER_USER = object()


def _as_tuple(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


# One value for all users, or one for each. Either way it is stored as a tuple.
PerUser = Annotated[tuple[T, ...], BeforeValidator(_as_tuple), Field(min_length=1), _PER_USER]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Positive = Annotated[float, Field(ge=1e-15, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]


def per_user(values: tuple[Any, ...], users: int) -> Floats:
    """A `PerUser` value as an array with one entry for each user."""
    array = np.array(values, float)
    return np.broadcast_to(array, (users, *array.shape[1:])).copy()


def from_db(value: Any) -> Any:
    return 10 ** (value / 10)


class Frozen(BaseModel):
    """Validated data that cannot change."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Part(Frozen):
    """One part of a scenario.

    A direct subclass is a family, such as `Fading`. A subclass of that with its own default for `kind` is a variant,
    and defining it is all the registration that it needs.
    """

    variants: ClassVar[dict[str, type["Part"]]]
    kind: str

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if Part in cls.__bases__:
            cls.variants = {}
        elif isinstance(kind := cls.model_fields["kind"].default, str):
            taken = cls.variants.get(kind, cls)
            if taken.__qualname__ != cls.__qualname__:
                raise InputError(f"{cls.__name__} needs a kind of its own: {kind!r} is {taken.__name__}")
            cls.variants[kind] = cls

    @classmethod
    def variant(cls, kind: object) -> type["Part"]:
        """The class of this family with that `kind`."""
        return cls.variants[one_of(f"kind of {cls.__name__.lower()}", kind, cls.variants)]

    @classmethod
    def parse(cls, value: Any) -> "Part":
        """A variant of this family from an instance, a kind, or a dict with a `kind`."""
        if isinstance(value, cls):
            return value
        fields = {"kind": value} if isinstance(value, str) else value
        if not isinstance(fields, dict) or "kind" not in fields:
            raise InputError(f"expected a table with a kind ({', '.join(sorted(cls.variants))}), got {value!r}")
        variant = cls.variant(fields["kind"])
        for name in fields:
            if name not in variant.model_fields:
                raise unknown(f"option of {fields['kind']!r}", name, variant.model_fields)
        return variant.model_validate(fields)

    @classmethod
    def per_user_fields(cls) -> list[str]:
        return [name for name, field in cls.model_fields.items() if _PER_USER in field.metadata]

    def check(self, scenario: "Scenario") -> None:
        """Raise `InputError` with the reason if this part makes no sense in the scenario."""
