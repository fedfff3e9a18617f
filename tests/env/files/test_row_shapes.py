"""Rows that end in a delimiter, run over several lines, or hold a list in one cell."""

import itertools

import numpy as np
import pytest

from ofdma_env import InputError
from ofdma_env.files.table import read_table
from ofdma_env.files.trace import Source, parse

VALUES = [[7, 3], [2, 9], [5, 4]]


def read(text, axes, unit="snr", **options):
    return parse(text.encode(), ".csv", Source((), tuple(axes.split()), unit, **options))


@pytest.mark.parametrize("mark", [",", "\t", ";"])
@pytest.mark.parametrize("header", [None, ["a", "b"], ["a", "b", ""]])
def test_any_of_the_rows_may_end_in_a_delimiter(mark, header):
    for ends in itertools.product(["", mark, 2 * mark], repeat=3):
        rows = [mark.join(map(str, row)) + end for row, end in zip(VALUES, ends, strict=True)]
        table = read_table("\n".join([mark.join(header or []), *rows]).encode(), None)
        assert (table.names, table.numbers(range(table.width)).tolist()) == (header and ["a", "b"], VALUES)


@pytest.mark.parametrize("text", ["7,3,\n2,9,\n5", "7,3,\n2,9,1\n5,4", "a,b,c\n7,3,\n2,9,\n5,4"])
def test_a_row_that_lacks_a_column_in_use_is_still_short(text):
    with pytest.raises(InputError, match=r"line . has . columns, but most lines have 3"):
        read_table(text.encode(), None)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_line_breaks_in_quoted_cells(ending):
    text = 'time,"a\nnote",snr,more\n0,"x\n\n# 8, ""y""\n9",7,"and\nso"\n1,,2,\n2,"\n",5,z\n'.replace("\n", ending)
    table = read_table(text.encode(), None)
    assert (table.names, table.lines.tolist()) == (["time", "a note", "snr", "more"], [3, 8, 9])
    assert table.numbers([0, 2]).tolist() == [[0, 7], [1, 2], [2, 5]]


@pytest.mark.parametrize("notes", [['"', '"', "a"], ['"open', "b", "c"], ['5" dish', "b", '7"']])
def test_a_stray_quote_swallows_no_row(notes):
    text = "time,snr,note\n" + "".join(f"{t},{t + 4},{note}\n" for t, note in enumerate(notes))
    assert read(text, "slot", variable="snr").ravel().tolist() == [4, 5, 6]


PARTS = [[3, -4, 0, 0, -1, 2], [-6, 8, 1, 0, 5, 12]]
POWERS = [[25, 0, 5], [100, 1, 169]]
LISTS = {
    "blanks": lambda row: f"[{' '.join(map(str, row))} ]",
    "quoted": lambda row: f'"[{",".join(map(str, row))}]"',
    "as Python prints a list": str,
    "as NumPy prints complex values": lambda row: str(np.array(row, float).view(complex)),
}


@pytest.mark.parametrize("form", LISTS.values(), ids=LISTS)
@pytest.mark.parametrize(("header", "mark"), [("", ","), ("type,mac,rssi,data", ","), ("", " "), ("", ";")])
def test_a_list_in_a_cell_runs_along_the_last_axis(form, header, mark):
    text = "\n".join([header, *(mark.join(["CSI", "02:00:00:00:00:0a", "-61", form(row)]) for row in PARTS)])
    for variable in (None, "4"):
        assert read(text, "slot tone", "complex", variable=variable)[:, 0].tolist() == POWERS


def test_lists_of_levels_in_a_log_of_several_users():
    text = 'time,ue,sinr\n0,7,"[1, 2.5]"\n0,9,"[3, 4]"\n1,9,"[7, 8]"\n1,7,"[5, 6]"\n'
    assert read(text, "slot user subchannel").tolist() == [[[1, 2.5], [3, 4]], [[5, 6], [7, 8]]]
    assert read("t;snr\n0;[1,5 2]\n1;[3 4,5]\n", "slot user")[..., 0].tolist() == [[1.5, 2], [3, 4.5]]
    with pytest.raises(InputError, match="'sinr' holds lists: end axes with"):
        read(text, "slot user")


@pytest.mark.parametrize(
    ("last", "axes", "cause"),
    [
        ("[1 2]", "slot tone", "line 3, column 2 lists 2 values, but line 1 lists 4"),
        ("[1 2 3", "slot tone", "line 3, column 2: expected numbers in brackets"),
        ("[1 2 3-1 4]", "slot tone", "line 3, column 2, item 3: expected a number"),
        ("[1 2 3 4]", "slot", "column 2 holds lists"),
    ],
)
def test_lists_that_do_not_fit(last, axes, cause):
    with pytest.raises(InputError, match=cause):
        read(f"4,[5 6 7 8]\n4,[8 7 6 5]\n2,{last}\n", axes, "complex", variable="2")


def test_an_odd_number_of_parts_is_refused():
    with pytest.raises(InputError, match="do not pair up"):
        read("[5 6 7]\n[8 7 6]\n", "slot tone", "complex")


def test_the_channels_of_two_senders_are_not_mixed():
    text = "".join(f"CSI,02:00:00:00:00:0{i},{i},{row}\n" for row in PARTS for i in (1, 2))
    with pytest.raises(InputError, match="several senders") as error:
        read(text, "slot tone", "complex")
    assert read(text, "slot tone", "complex", where=(str(error.value).split("'")[1],))[:, 0].tolist() == POWERS
