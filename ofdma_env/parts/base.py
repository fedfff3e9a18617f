"""What all parts share: a `kind` that picks the class, and values given per user."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from ofdma_env import limits
from ofdma_env.errors import InputError, one_of, unknown
from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.sizes import Sizes

T = TypeVar("T")
_PER_USER = object()


def as_tuple(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


def as_names(value: Any) -> Any:
    """Names in lower case, from a list or from text with commas or spaces between them."""
    names = value.replace(",", " ").split() if isinstance(value, str) else as_tuple(value)
    return [name.strip().lower() if isinstance(name, str) else name for name in names]


# One value for all users, or one for each. Either way it is stored as a tuple.
PerUser = Annotated[tuple[T, ...], BeforeValidator(as_tuple), Field(min_length=1), _PER_USER]


def _as_table(value: Any) -> Any:
    one_row = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if one_row else [[value]] if isinstance(value, int | float) else value


# A row of values: one list for all users, or a list of lists with one for each.
Table = Annotated[PerUser[Annotated[tuple[T, ...], Field(max_length=64)]], BeforeValidator(_as_table)]
# A part's files, and the SHA-256 of each.
Paths = Annotated[
    tuple[str, ...], BeforeValidator(as_tuple), Field(min_length=1, max_length=limits.USERS, examples=["recording.csv"])
]
Hashes = Annotated[tuple[Annotated[str, Field(pattern="^[0-9a-f]{64}$")], ...], BeforeValidator(as_names)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Positive = Annotated[float, Field(ge=1e-15, le=1e15)]
Watts = Annotated[Positive, Field(description="in watts", examples=[6.0])]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]


def per_user(values: tuple[Any, ...], users: int) -> Floats:
    """A `PerUser` value as an array with one entry for each user."""
    array = np.array(values, float)
    return np.broadcast_to(array, (users, *array.shape[1:])).copy()


def from_db(value: Any) -> Any:
    return 10 ** (value / 10)


def spelt(name: Any, known: Iterable[str]) -> Any:
    """The known name that differs from this one in letter case or outer spaces at most, or else the name itself."""
    if not isinstance(name, str) or name in known:
        return name
    return next((each for each in known if each.lower() == name.strip().lower()), name)


def leaves_of(annotation: Any) -> tuple[Any, ...]:
    """The plain types and the literal values that a type is made of."""
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        return parts
    parts = parts[:1] if get_origin(annotation) is Annotated else parts
    return tuple(leaf for part in parts for leaf in leaves_of(part)) if parts else (annotation,)


def _holds_flag(value: Any) -> bool:
    return any(map(_holds_flag, value)) if isinstance(value, list | tuple) else isinstance(value, bool)


class Frozen(BaseModel):
    """Validated data that cannot change."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        """A choice may come in any letter case, and "none" is TOML's missing null. True is not the number 1."""
        if isinstance(value, str):
            leaves = leaves_of(cls.model_fields[str(info.field_name)].annotation)
            if value.lower() == "none" and type(None) in leaves and str not in leaves:
                return None
            return spelt(value, [leaf for leaf in leaves if isinstance(leaf, str)])
        if _holds_flag(value):
            leaves = leaves_of(cls.model_fields[str(info.field_name)].annotation)
            if bool not in leaves and (int in leaves or float in leaves):
                raise InputError(f"expected a number, got {value!r:.80}")
        return value


class Part(Frozen):
    """One part of a scenario.

    A direct subclass is a family, such as `Fading`. A subclass of that with its own default for `kind` is a variant,
    and defining it is all the registration that it needs.
    """

    variants: ClassVar[dict[str, type["Part"]]]
    # Such a part has `path`, `sha256`, `hashed()` and `sizes()`, as `TraceFading` does.
    reads_files: ClassVar[bool] = False
    # Options that older results lack. A result leaves them out while they are None, so it stays comparable with those.
    later_fields: ClassVar[tuple[str, ...]] = ()
    kind: str

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if Part in cls.__bases__:
            cls.variants = {}
        elif isinstance(kind := cls.model_fields["kind"].default, str):
            taken = cls.variants.get(kind, cls)
            # A notebook may define the user's own class again, but nothing may replace one of ours.
            ours = taken.shipped() and taken.__module__ != cls.__module__
            if ours or taken.__qualname__ != cls.__qualname__:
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

    @classmethod
    def shipped(cls) -> bool:
        """Whether it is one of ours. The variants in a `base.py` are only the examples of its docstrings."""
        return cls.__module__.startswith("ofdma_env.") and not cls.__module__.endswith(".base")

    def bound_is_tight(self) -> bool:
        """Whether the bound counts all that this part does to a scheduler. If any part says no, it is relaxed."""
        return False

    def check(self, scenario: Sizes) -> None:
        """Raise `InputError` with the reason if this part makes no sense in the scenario."""

    def dry_run(self, scenario: Sizes) -> None:
        """The checks that read a file or run the user's code. A scenario that is only shown can do without them."""

    def notes(self, scenario: Sizes) -> list[str]:
        """What the user must know before trusting a score. Each becomes a warning when the scenario is made."""
        return []
