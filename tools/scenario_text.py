"""How scenario_pages.py shows numbers, options, spaces and tables in Markdown."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

from gymnasium import spaces

from ofdma_env.parts.fields import Scale

LONGEST_LIST = 12


def code(text: str) -> str:
    return f"`{text}`"


def number(value: float, digits: int = 6) -> str:
    """As one would type it. The rounding keeps a page the same on every machine."""
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or 1e-3 <= abs(rounded) < 1e6:
        return f"{rounded:g}"
    return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{rounded:e}")


def table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A column with nothing in it is left out."""
    kept = [index for index in range(len(columns)) if any(row[index] for row in rows)]
    head, *body = ["| " + " | ".join(row[index] for index in kept) + " |" for row in (columns, *rows)]
    return "\n".join([head, "|" + "---|" * len(kept), *body])


def option_value(value: Any, per_user: bool = False, in_turn: str = ", for the users in turn") -> str:
    """A list with a value for each user is cut to the part that repeats."""
    if not isinstance(value, tuple):
        return "none" if value is None else code(value) if isinstance(value, str) else number(value)
    if per_user:
        period = next(n for n in itertools.count(1) if value[n:] == value[: len(value) - n])
        return " and ".join(map(option_value, value[:period])) + in_turn * (period > 1)
    items = [option_value(each) for each in value]
    if len(items) > LONGEST_LIST:
        return f"{', '.join(items[:2])}, ..., {', '.join(items[-4:])} ({len(items)} values)"
    return ", ".join(items) or "empty"


def space_text(space: spaces.Space[Any]) -> str:
    """An action space, as the Python that would make it."""
    if isinstance(space, spaces.Dict):
        return "`Dict` of " + "; ".join(f"`{name}`: {space_text(each)}" for name, each in space.items())
    if isinstance(space, spaces.Box):
        return code(f"Box({number(space.low.min())}, {number(space.high.max())}, {space.shape})")
    assert isinstance(space, spaces.MultiDiscrete)
    runs = [f"[{count}] * {len(list(run))}" for count, run in itertools.groupby(space.nvec.ravel().tolist())]
    if space.nvec.ndim > 1:
        (_,) = runs
        return code(
            f"MultiDiscrete(np.full({space.shape}, {space.nvec.max()}){', start=...' * bool(space.start.any())})"
        )
    period = next(n for n in range(1, len(runs) + 1) if runs == runs[:n] * (len(runs) // n))
    once = " + ".join(runs[:period])
    return code(f"MultiDiscrete({once if period == len(runs) else f'({once}) * {len(runs) // period}'})")


def scaling(field: Scale) -> str:
    """The formula by which a raw value x is scaled, and the range that it is clipped to."""
    formula = "x" if math.isclose(field.unit, 1) else f"x / {number(field.unit, 4)}"
    if field.factor:
        formula = f"{number(field.shift)} + {formula}" if field.shift else formula
        per_decade = field.factor * math.log(10)
        formula = f"ln({formula})" if field.factor == 1 else f"{number(per_decade)} log10({formula})"
    return f"`{formula}`, {number(field.low)} to {number(field.high)}"
