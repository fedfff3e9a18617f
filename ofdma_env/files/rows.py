"""From text to a header and rows of one width, past titles, comments and quotes. What is ambiguous is refused."""

import csv
import re
from collections import Counter
from itertools import compress, repeat

import numpy as np

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.files.cells import CLOCK, LIST, is_list, is_missing, is_value, tie_lists
from ofdma_env.files.text import decode
from ofdma_env.numerics.arrays import Ints

# The heading of a column that labels the rows: t, time_us, "Time (s)", slot. pandas leaves its index's empty.
LABEL = re.compile(r"(t|time|timestamp|date|datetime|slot|index|subchannel|tone)([ _]?[(\[_ ]\D*)?|unnamed: 0|")
_PLAIN = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " "})
_SEPARATOR = "\x1f"  # between the cells of rows that had quotes, or runs of blanks
# A line that ends inside a quoted cell, one that is all inside it, and one in which it ends.
_OPENS = re.compile(r'(?:^|([,;\t|]) *)"(?:[^"]|"")*+$')
_INSIDE = re.compile(r'(?:[^"]|"")*+')
_CLOSES = re.compile(r'(?:[^"]|"")*+" *(?=[,;\t|]|$)')
_TOTAL = re.compile(r"(?i) *((?:grand )?total|sum|mean|average):? *[,;\t|\x1f]")
_MOST_BREAKS = 1000  # in one row
_SAMPLE_LINES = 200
_ROWS_AT_ONCE = 2**12


def split_text(data: bytes, header: bool | None) -> tuple[list[str] | None, list[str], Ints, int, str, str]:
    """The fields of a `Table`."""
    rows, lines = _filled_lines(data)
    delimiter = _delimiter(_sample(rows))
    if delimiter in ", " and _any_holds(rows, "["):
        rows = [tie_lists(row) if "[" in row else row for row in rows]
    sample = [_split(0, row, delimiter) for row in _sample(rows)]
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    # Some loggers end each row with a delimiter, but not the header.
    widths = range(min(max(map(_filled_width, sample)), width), width + 1)
    limits.check("the number of cells", len(rows) * width, limits.TABLE_CELLS)

    above: list[tuple[int, list[str]]] = []
    first = 0
    for line, row in zip(lines, rows, strict=True):
        cells = _split(line, row.lstrip("#% ") if _is_comment(row) else row, delimiter)
        dashes = len(cells) == width and all(map(is_missing, cells))  # under a header, these are its units
        if not _is_comment(row) and (_is_data(cells, width) or (dashes and not above)):
            break
        # numpy.savetxt and ns-3 write the header as a comment.
        if not dashes and (not _is_comment(row) or len(cells) == width or (len(cells) in widths and _labelled(cells))):
            above.append((line, cells))
        first += 1
        if first > limits.TABLE_HEAD_LINES:
            raise InputError(f"its first {limits.TABLE_HEAD_LINES:,} lines hold no row of numbers")
    names = _header(above, widths, header)
    if header and names is None and first < len(rows):
        names, first = _split(lines[first], rows[first], delimiter), first + 1
    rows, lines = rows[first:], lines[first:]
    if _any_holds(rows, "#%"):
        keep = np.array([not _is_comment(row) for row in rows])
        rows, lines = list(compress(rows, keep.tolist())), lines[keep]
    if not rows:
        raise InputError("it holds no row of numbers")

    separator = _separate(rows, lines, delimiter)
    if total := _TOTAL.match(rows[-1]):  # if that cell is skipped, the sums would pass for one more row
        raise InputError(f"line {lines[-1]}, column 1: expected a number, got {total[1]!r}; remove this summary row")
    width = _even_out(rows, lines, separator, width, names)
    if names is not None:
        names = [name.lower().removeprefix("% ") for name in (names + [""] * width)[:width]]
    elif header is None and width > 1 and len(rows) > 1 and _counts_up(rows[0].split(separator)[:width]):
        raise header_question(lines[0])
    return names, rows, lines, width, delimiter, separator


def header_question(line: int) -> InputError:
    return InputError(f"line {line} may number the columns or hold values; set header to true or false")


def _sample(rows: list[str]) -> list[str]:
    sample = [row for row in rows[-_SAMPLE_LINES:] if not _is_comment(row) and re.search(r"\d", row)]
    if not sample:
        raise InputError("it holds no numbers")
    return sample


def _delimiter(sample: list[str]) -> str:
    bare = [LIST.sub("0", row) for row in sample]
    return next((mark for mark in ";\t|," if 2 * sum(mark in row for row in bare) > len(bare)), " ")


def _filled_width(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _labelled(names: list[str]) -> bool:
    return any(name and LABEL.fullmatch(name.lower()) for name in names)


def _filled_lines(data: bytes) -> tuple[list[str], Ints]:
    """The lines that hold more than delimiters, and their numbers."""
    text = decode(data).replace(_SEPARATOR, " ")
    limits.check("the number of lines", text.count("\n"), limits.TABLE_LINES)
    rows = (text if text.isascii() else text.translate(_PLAIN)).split("\n")
    limits.check("the length of a line", max(map(len, rows)), limits.TABLE_LINE_LENGTH)
    if '"' in text:
        _join_broken_cells(rows)
    filled = list(map(bool, map(str.strip, rows, repeat(' \t,;|"'))))
    return list(compress(rows, filled)), np.flatnonzero(filled) + 1


def _join_broken_cells(rows: list[str]) -> None:
    """Put a row with line breaks in a quoted cell on its first line, and leave its other lines empty.

    A quote that is never closed as CSV closes a cell, or that would swallow whole rows of numbers, is only a character.
    """
    for first in [i for i, row in enumerate(rows) if row.count('"') % 2 and not _is_comment(row)]:
        last, tail = first, rows[first]
        while last < min(first + _MOST_BREAKS, len(rows) - 1) and (opening := _OPENS.search(tail)):
            inside = next(
                (i for i in range(last + 1, len(rows))[:_MOST_BREAKS] if not _INSIDE.fullmatch(rows[i])), None
            )
            if inside is None or not (closing := _CLOSES.match(rows[inside])):
                break
            mark = opening[1]
            if mark and all(_is_whole_row(row, mark, tail.count(mark)) for row in rows[last + 1 : inside + 1]):
                break
            last, tail = inside, rows[inside][closing.end() :]
        rows[first : last + 1] = [" ".join(rows[first : last + 1]), *[""] * (last - first)]


def _is_whole_row(row: str, delimiter: str, delimiters: int) -> bool:
    return row.count(delimiter) == delimiters and is_value(row.partition(delimiter)[0])


def _any_holds(rows: list[str], marks: str) -> bool:
    pieces = ("".join(rows[i : i + _ROWS_AT_ONCE]) for i in range(0, len(rows), _ROWS_AT_ONCE))
    return any(mark in piece for piece in pieces for mark in marks)


def _separate(rows: list[str], lines: Ints, delimiter: str) -> str:
    """Rewrite the rows, if need be, so that one character stands between any two cells. Returns that character."""
    quoted = _any_holds(rows, '"')
    if delimiter != " " and not quoted:
        return delimiter
    for i, row in enumerate(rows):
        rows[i] = _SEPARATOR.join(_split(lines[i], row, delimiter) if quoted else row.split())
    return _SEPARATOR


def _even_out(rows: list[str], lines: Ints, separator: str, width: int, names: list[str] | None) -> int:
    """See that each row has `width` cells. Returns the width without the empty columns at the end."""
    named, used = _filled_width(names or []), width
    if named < width and not "".join(rows[0].split(separator)[width - 1 :]).strip():
        used = min(max(row.rstrip(f"{separator} ").count(separator) + 1 for row in rows), width)
    counts = np.fromiter(map(str.count, rows, repeat(separator)), np.int64, len(rows)) + 1
    for i in np.flatnonzero(counts != width):
        cells = rows[i].split(separator)
        if len(cells) < (named or used) or "".join(cells[width:]).strip():
            raise InputError(f"line {lines[i]} has {len(cells)} columns, but most lines have {width}")
        rows[i] = separator.join((cells + [""] * width)[:width])
    return max(min(named, width), used)


def _header(above: list[tuple[int, list[str]]], widths: range, header: bool | None) -> list[str] | None:
    """The row of names among the lines above the numbers. The others are titles, notes or units."""
    if header is False:
        return None
    width = widths[-1]
    filled = [(line, row) for line, row in above if sum(map(bool, row)) > 1 or 1 in widths]
    fitting = [row for _, row in filled if len(row) >= widths[0] and not any(row[width:])]
    fitting = [row for row in fitting if len(row) >= width] or fitting
    if filled and not fitting:
        line, row = filled[-1]
        raise InputError(
            f"line {line} has {len(row)} names, but the rows below have {width} columns; "
            "if it is a title, set header to false"
        )
    return (list(filter(_labelled, fitting)) or fitting)[-1] if fitting else None


def _is_comment(line: str) -> bool:
    # A spreadsheet's #N/A or #DIV/0! is a missing value, and must not hide its row.
    return line.lstrip().startswith(("#", "%")) and not re.match(r"\s*#(N/A|[A-Z/0]+[!?]|#{3,}[,;\t])", line)


def _split(at: int, line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"line {at or 'near the end'}: {error}") from None


def _is_data(row: list[str], width: int) -> bool:
    """A damaged first row must count as data, so that it is reported and not skipped as a title."""
    if not row:
        return False
    numbers = [is_value(cell) or is_list(cell) for cell in row]
    if numbers[0] or CLOCK.fullmatch(row[0]):
        return True
    if LABEL.fullmatch(row[0].lower()) and (row[0] or (len(row) > 2 and _counts_up(row[1:]))):
        return False
    if any(cell.lower().startswith("unnamed: 0") or cell in ("index", "level_0") for cell in row[:3]):
        return False  # pandas, which has saved its index more than once
    filled = sum(map(bool, row))
    return any(numbers) and (sum(numbers) == filled or (len(row) >= width and 2 * filled > width))


def _counts_up(row: list[str]) -> bool:
    return any(all(cell.strip() == str(i) for i, cell in enumerate(row, first)) for first in (0, 1))
