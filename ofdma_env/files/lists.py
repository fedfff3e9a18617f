"""A column whose cells each hold a whole row of values in brackets, as in an ESP32's log of a Wi-Fi channel."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.files.cells import LIST, is_list, list_items
from ofdma_env.files.table import Table
from ofdma_env.numerics.arrays import Array

_ADDRESS = re.compile(r"(?i)([0-9a-f]{2}:){5}[0-9a-f]{2}")


def list_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Those of the columns that hold lists."""
    first = table.rows[0].split(table.separator)
    return [i for i in columns if is_list(first[i].strip())]


def address_columns(table: Table) -> list[int]:
    """Those that hold a sender's MAC address."""
    first = table.rows[0].split(table.separator)[: table.width]
    return [i for i, cell in enumerate(first) if _ADDRESS.fullmatch(cell.strip())]


def read_lists(table: Table, column: int, is_complex: bool, missing: bool) -> Array:
    """`[row, item]`. Where complex values are wanted and real ones are found, each two in turn make one.

    Which of the two is the real part does not matter, because only the magnitude is used.
    """
    rows: list[str] = []
    width = len(list_items(next(table.text(column))))
    limits.check("the number of cells", width * len(table.rows), limits.TABLE_CELLS)
    for row, cell in enumerate(table.text(column)):
        if not LIST.fullmatch(cell):
            raise InputError(f"{table.place(row, column)}: expected numbers in brackets, got {cell!r:.40}")
        if len(items := list_items(cell)) != width:
            raise InputError(
                f"{table.place(row, column)} lists {len(items)} values, but line {table.lines[0]} lists {width}; "
                "where can leave such rows out"
            )
        rows.append(";".join(items))
    inner = replace(table, names=None, rows=rows, width=width, delimiter=";", separator=";")
    written = is_complex and any(re.search("[ij]", row.replace("inf", "")) for row in rows)
    try:
        values = inner.numbers(range(width), complex if written else float, missing=missing)
    except InputError as error:
        raise InputError(str(error).replace(", column ", f", column {column + 1}, item ")) from None
    if written or not is_complex:
        return values
    if width % 2:
        raise InputError(f"{table.place(0, column)} lists {width} real values, which do not pair up as complex ones")
    return np.ascontiguousarray(values).view(complex)
