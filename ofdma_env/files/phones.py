"""Who is who in a log that knows a phone only by its cell and RNTI, both of which a handover changes."""

from collections import Counter

import numpy as np

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.files import columns as cols
from ofdma_env.files import names
from ofdma_env.files.source import Index
from ofdma_env.files.table import Table
from ofdma_env.numerics.arrays import Floats

# A new id is taken for the phone that fell silent last, if any other has been silent at least this many times as long.
CLEAR_LEAD = 4


def by_rnti(table: Table, columns: list[int]) -> bool:
    """Whether these columns name a user by its RNTI."""
    return bool(columns) and names.plain(table.name(columns[-1])).endswith("rnti")


def unattached_condition(table: Table) -> str | None:
    """5G-LENA logs every phone as RNTI 0 until it attaches. If there are such rows, the `where` that drops them."""
    header, user = table.names or [], cols.user_columns(table)
    if "sinr(db)" in header and len(user) == 2 and by_rnti(table, user) and any(map(cols.is_zero, table.text(user[1]))):
        return f"{header[user[1]]} != 0"
    return None


def _silent_during(index: Index, times: Floats) -> list[tuple[int, dict[int, float]]]:
    """The ids as they first come. With each, the earlier ids that have no row while it lasts, and how long before."""
    limits.check("the number of pairs of a cell and an RNTI", len(index.names), limits.USERS)
    order = np.lexsort([times, index.codes])
    rows = np.split(times[order], np.flatnonzero(np.diff(index.codes[order])) + 1)
    coming = sorted(range(len(rows)), key=lambda code: rows[code][0])
    found = []
    for place, code in enumerate(coming):
        first, last, silent = rows[code][0], rows[code][-1], {}
        for other in coming[:place] if first > rows[coming[0]][0] else ():
            latest = rows[other][rows[other].searchsorted(last, side="right") - 1]
            if latest < first:
                silent[other] = float(first - latest)
        found.append((code, silent))
    return found


def handover_question(index: Index, times: Floats) -> str | None:
    """What to ask if some ids may be one phone."""
    for code, silent in _silent_during(index, times):
        if silent:
            return (
                f"user {index.names[code]} has rows only after user {index.names[min(silent, key=silent.__getitem__)]} "
                "falls silent, so they may be one phone that was handed over: set handovers to 'join' if so, or "
                "else to 'separate'"
            )
    return None


def joined(index: Index, times: Floats, counts: Counter[str]) -> Index:
    """With one user for each phone. An id continues a phone that has just fallen silent, or else is a new one."""
    phones: list[list[int]] = []
    for code, silent in _silent_during(index, times):
        free = sorted(
            (min(map(silent.__getitem__, ids)), i) for i, ids in enumerate(phones) if silent.keys() >= set(ids)
        )
        if len(free) > 1 and free[1][0] < CLEAR_LEAD * free[0][0]:
            either = " or ".join(index.names[phones[i][-1]] for _, i in free[:2])
            raise InputError(
                f"user {index.names[code]} could continue {either}, and the log does not show which: use a log with "
                "an IMSI, or keep the time before or after it with where"
            )
        if free:
            phones[free[0][1]].append(code)
        else:
            phones.append([code])
    phones.sort()
    counts["handovers, where a new cell and RNTI continue an earlier user"] += len(index.names) - len(phones)
    users = np.empty(len(index.names), np.int64)
    for user, ids in enumerate(phones):
        users[ids] = user
    routes = [[index.names[code] for code in ids] for ids in phones]
    shown = [" > ".join(route if len(route) < 5 else [route[0], "...", route[-1]]) for route in routes]
    return Index(index.axis, shown, users[index.codes])
