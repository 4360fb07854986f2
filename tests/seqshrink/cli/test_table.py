"""CSV as plants export it."""

import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seqshrink.cli.layout import Hints
from seqshrink.cli.table import Table

VALUES = np.array([[20.5, -3.25, 1500.5], [21.0, 4.0, 1499.25], [20.75, 0.5, 12001.0]] * 2)
TIMES = [datetime(2024, 3, 14, 23, 57) + timedelta(minutes=k) for k in range(6)]
NAMES = ("Heat °C", "Flow", "Speed")


def export(sep=",", time="%Y-%m-%d %H:%M:%S", number="{}".format, above="", below="", end="\n"):
    stamps = [stamp.strftime(time) for stamp in TIMES]
    header = sep.join(["Date", "Time"][-1 - (sep in stamps[0]) :] + list(NAMES))
    lines = [
        sep.join([stamp, *map(number, row)]) for stamp, row in zip(stamps, VALUES, strict=True)
    ]
    return above + header + end + below + end.join(lines)


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


class Trickle(io.BytesIO):
    """A pipe that gives a few bytes at a time."""

    def read1(self, size):
        return super().read1(7)


def read(text, kind=io.BytesIO, **hints):
    notes = []
    table = Table(
        kind(text.encode() if isinstance(text, str) else text), "f", Hints(**hints), notes.append
    )
    rows, times = zip(*table, strict=True)
    return table, np.concatenate(rows), None if times[0] is None else np.concatenate(times), notes


EXPORTS = {
    "plain": export(),
    "windows": export(end="\r\n").encode("utf-8-sig"),
    "cp1252": export(end="\r").encode("cp1252"),
    "utf-16": export("\t", end="\r\n").encode("utf-16"),
    "german": export(";", "%d.%m.%Y %H:%M", german, above="sep=;\n"),
    "american": export(time="%m/%d/%Y %I:%M:%S %p", number='"{:,}"'.format),
    "date and time apart": export(";", "%d/%m/%Y;%H:%M:%S"),
    "historian": export("|", "%d-%b-%y %H:%M:%S", "{:.6E}".format),
    "zone": export(time="%Y-%m-%dT%H:%M:%S+00:00"),
    "title and units": export(above="Line 3 export\nMade,2024-03-15,,\n\n", below=",°C,l/s,rpm\n"),
    "trailing separators": export(end=",\n"),
    "units in cells": export(number="{} bar".format),
    "typeset minus": export(number=lambda value: f"{value:,}".replace(",", " ").replace("-", "−")),
}


@pytest.mark.parametrize("kind", [io.BytesIO, Trickle])
@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_same_rows(name, kind):
    table, rows, times, notes = read(EXPORTS[name], kind)
    assert (table.columns, times.tolist(), notes) == (NAMES, TIMES, [])
    assert_allclose(rows, VALUES)


def test_a_time_of_day_passes_midnight():
    assert (np.diff(read(export(time="%H:%M"))[2]) == np.timedelta64(1, "m")).all()


@pytest.mark.parametrize("text", ["  1.5  2\n 3e1 -4\n", "1.5,2\n30,-4", "0,1\n1.5,2\n30,-4"])
def test_numbers_alone(text):
    assert_array_equal(read(text)[1], [[1.5, 2], [30, -4]])


def test_roles_of_columns():
    text = ",t (s),tag,pump,x,label,dead\n" + "".join(
        f"{k},{k / 2},P-{'AB'[k % 2]},{['OFF', 'ON'][k % 2]},{5 - k},0,Bad\n" for k in range(3)
    )
    table, rows, times, notes = read(text, ignore=("LABEL",))
    assert table.columns == ("pump", "x", "dead")
    assert_array_equal(rows, [[0, 5, np.nan], [1, 4, np.nan], [0, 3, np.nan]])
    assert_array_equal(times, [0, 0.5, 1])
    assert notes == [
        "f: left out 'column 1', which counts the rows or the time",
        "f: left out 'tag', which holds text",
    ]


def test_a_warming_temperature_is_no_time():
    assert read("T,p\n20,1\n20,3\n21,2\n21,1\n22,2")[0].columns == ("T", "p")


def test_bad_lines_are_named_and_missing_values_are_not():
    lines = export().split("\n")
    stamp = "2024-03-15 00:00:00"
    lines[3:3] = [
        f"{stamp},1",
        "Total,1,2,3",
        lines[0],
        f"{stamp},#N/A,,I/O Timeout",
        f"{stamp},1,x\x1b,inf",
    ]
    _, rows, _, notes = read("\n".join(lines))
    assert notes == [
        "f: line 4 has 2 cells and not 4; skipped",
        "f: line 5 has 'Total' for its time; skipped",
        r"f: line 8 has 'x\x1b' for 'Flow'; taken as missing",
    ]
    assert_array_equal(rows, np.insert(VALUES, 2, [[np.nan] * 3, [1, np.nan, np.nan]], axis=0))


def test_what_is_ambiguous_is_said_and_can_be_settled():
    text = 'time,x\n01/02/2024 10:00,"1,234"\n01/02/2024 10:01,"2,345"\n'
    with pytest.raises(ValueError, match="--decimal"):
        read(text)
    assert "--day-first" in read(text, decimal=".")[3][0]
    _, rows, times, notes = read(text, decimal=",", day_first=True)
    assert (rows[0, 0], times[0].item(), notes) == (1.234, datetime(2024, 2, 1, 10), [])


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "no column of numbers"), ("a,b\n", "no column"), ("PK\3\4..", "Excel")],
)
def test_what_is_no_table_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
