"""The error for bad input, and the wording that its messages share."""

import difflib
from collections.abc import Iterable

import numpy as np


class InputError(ValueError):
    """The `ValueError` for input that cannot be used. Its message is one line and names the cause.

    >>> from ofdma_env import InputError, make_scenario
    >>> try:
    ...     make_scenario("OFDMA/DownlinkSmall-v0", users=5000)
    ... except InputError as error:
    ...     print(error)
    users is 5,000, above the limit of 4,096
    """


class OfdmaWarning(UserWarning):
    """Something that changes what a score means. Its message is one line, which the command prints as it stands."""


def describe(error: BaseException) -> str:
    """An exception on one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


class UnexpectedKeywordError(InputError, TypeError):
    """An unknown option given as a keyword. Libraries that probe for a keyword look for Python's own TypeError."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that does not exist, with the nearest name that does."""
    names = sorted(set(known))
    by_lower_case = {option.lower(): option for option in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.55)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(names)}")


def cannot_write(path: object, error: OSError) -> OSError:
    """The same kind of error, naming the file. That of a full disk names none."""
    named = type(error)(f"cannot write {path}: {error.strerror or error}")
    named.errno = error.errno
    return named


def one_line(text: object, longest: int = 300) -> str:
    """Safe to print: no line breaks and no terminal codes."""
    line = "".join(c if c.isprintable() else "?" for c in " ".join(str(text).split())[: longest + 1])
    return line if len(line) <= longest else f"{line[: longest - 3]}..."


def one_of(what: str, name: object, known: Iterable[str]) -> str:
    """Return `name` if it is known, and raise otherwise."""
    names = list(known)
    if not isinstance(name, str) or name not in names:
        raise unknown(what, name, names)
    return name


def flag(what: str, value: object) -> bool:
    """Return `value` if it is True or False. Text such as "no" would otherwise count as True."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, got {value!r:.80}")
    return bool(value)
