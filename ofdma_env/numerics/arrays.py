"""Names for the array types used in annotations, and the way from a batch to one env and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]


def one_env(batch: Any, env: int = 0) -> Any:
    """One row of an array, or of each array in a dict."""
    return {name: value[env] for name, value in batch.items()} if isinstance(batch, dict) else batch[env]


def batch_of(rows: list[Any]) -> Any:
    """Arrays, or dicts of arrays, as the rows of one batch."""
    if isinstance(rows[0], dict):
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return np.array(rows)
