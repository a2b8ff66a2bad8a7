import contextlib
import csv
import io
import math
import re
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radios.errors import BadInput
from testbed.lab.csv_writer import csv_cell, write_csv
from testbed.lab.gains import parse_gains
from testbed.lab.grid import MAX_CELLS, MAX_ROWS
from testbed.lab.tables import parse_table, read_table
from testbed.lab.text import read_bytes

CLEAN = "rx,distance_m,gain_db\ncafé,3.549,-63.034\n007,1250,-101\ncafé,12.5,-70.25\n"
NEEDS = ["rx", "distance_m", "gain_db"]
SEMICOLONS = CLEAN.replace(",", ";")
HEADER, _, BODY = CLEAN.partition("\n")


def each_line(change):
    return "".join(change(line.split(",")) + "\n" for line in CLEAN.splitlines())


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": CLEAN.encode("cp1252"),
    "UTF-8 with a stray byte": b"\xb5\n" + CLEAN.encode(),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned by spaces": each_line(lambda cells: "".join(f"{cell:>14}" for cell in cells)),
    "Excel's sep line": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas in quotes": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands by commas": CLEAN.replace("1250", '"1,250"'),
    "thousands by points": SEMICOLONS.replace(".", ",").replace("1250", "1.250"),
    "thousands by spaces": CLEAN.replace("1250", "1\u202f250"),
    "exponent": CLEAN.replace("1250", "1.25E+03"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "dash for a minus": CLEAN.replace("-", "\u2013").encode("cp1252"),
    "full-width digits": CLEAN.replace("1250", "１２５０"),
    "units in cells": CLEAN.replace("-101", "-101 dB").replace("12.5", "12.5m"),
    "a row of units": f"{HEADER}\n,[m],dB\n{BODY}",
    "header case and spaces": " RX , Distance (m),Gain dB\n" + BODY,
    "numpy's header": "# " + CLEAN,
    "column order": each_line(lambda cells: ",".join(reversed(cells))),
    "extra columns": each_line(lambda cells: ",".join(['"a, b"', *cells, "note", ""])),
    "all quoted": each_line(lambda cells: ", ".join(f'"{cell}"' for cell in cells)),
    "a title": 'Survey of 3 May; "rx, tx\n\nBy:,someone\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n-----\n"),
    "comments": CLEAN + "# café,9,-9\n",
    "a repeated header": CLEAN.replace("007", f"{HEADER}\n007"),
    "a row of averages": CLEAN + "Average,422,-78\n",
    "007 kept by a formula": CLEAN.replace("007", '="007"'),
    "007 kept by an apostrophe": CLEAN.replace("007", "'007"),
}


def table_of(saved, needs=NEEDS, names=()):
    return parse_table(saved if isinstance(saved, bytes) else saved.encode(), "t.csv", needs, names)


def columns_of(saved):
    table = table_of(saved)
    return table.texts("rx"), table.numbers("distance_m"), table.numbers("gain_db")


@pytest.mark.parametrize("kind", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(kind):
    expected = ["café", "007", "café"], [3.549, 1250, 12.5], [-63.034, -101, -70.25]
    assert columns_of(SAVED[kind]) == expected


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        ("Łódź", "cp1250"),
        ("крыша", "cp1251"),
        ("窗", "gb2312"),
        ("表", "cp932"),
        ("στέγη", "cp1253"),
    ],
)
def test_expected_names_settle_the_code_page(name, code_page):
    table = table_of(CLEAN.replace("café", name).encode(code_page), names=[name])
    assert table.texts("rx")[0] == name
    assert f"not UTF-8 (line 2), so it was read as {code_page}" in table.notices[0]


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        ("Größe – 3 °C", "cp1252"),
        ("Крыша и башня", "cp1251"),
        ("屋顶天线", "gbk"),
        ("屋上アンテナ表", "cp932"),
        ("옥상 안테나", "cp949"),
    ],
)
def test_with_no_names_to_go_by_the_script_settles_the_code_page(name, code_page):
    assert table_of(CLEAN.replace("café", name).encode(code_page)).texts("rx")[0] == name


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", "#N/A", "null", "x", "—", "?", "-999"])
def test_a_missing_value_is_skipped_and_said_to_be(mark):
    table = table_of(CLEAN.replace("-101", mark))
    assert table.complete_rows(table.numbers("gain_db")) == [0, 2]
    assert table.notices == ["t.csv: skipped line 3, where a value is missing."]


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (BODY, "has no header"),
        (CLEAN.replace("distance_m", "distance_km"), "line 1: there is no column distance_m"),
        (CLEAN.replace("rx,", "rx,gain_db,"), "2 columns are named gain_db"),
        (CLEAN.replace("-101", "about -101"), "line 3: gain_db is 'about -101'"),
        (CLEAN.replace("1250", "1.25 km"), "line 3: distance_m is '1.25 km'"),
        (f"{HEADER}\n,km,dB\n{BODY}", "line 2: distance_m is 'km'"),
        (CLEAN.replace("1250", "1e999"), "line 3: .* too large"),
        (CLEAN.replace("1250", "inf"), "line 3: .* not a number"),
        (CLEAN.replace("12.5", "12,5"), "line 4: .* more cells .* decimal commas"),
        (CLEAN.replace("007", '"007'), "line 3: a quote"),
        ("rx;distance_m;gain_db\na;1.250;-90", "line 2: .* may mean 1.25 or 1250"),
        ('rx,distance_m,gain_db\na,"1,250",-90', "line 2: .* may mean 1.25 or 1250"),
        (b"PK\x03\x04...", "workbook"),
        (CLEAN.replace("007", "0\x000"), "line 3: this is not text"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_cannot_be_read_one_way_is_refused_with_its_line(saved, message):
    with pytest.raises(BadInput, match=f"^t.csv.*{message}"):
        columns_of(saved)


def test_limits(tmp_path):
    with pytest.raises(BadInput, match="limit of 1,000,000 rows"):
        table_of(CLEAN + "\n" * (MAX_ROWS + 200))
    with pytest.raises(BadInput, match="limit of 8,000,000 cells"):
        table_of(CLEAN + "," * MAX_CELLS)
    with pytest.raises(BadInput, match="limit of 8,000,000 cells"):
        table_of(HEADER + ",x" * 3000 + "\na,1,-2" * 3000)
    (tmp_path / "big").write_bytes(b"0" * 2001)
    with pytest.raises(BadInput, match=r"limit of 0\.002 MB"):
        read_bytes(tmp_path / "big", 2000)
    with pytest.raises(BadInput, match="is a folder"):
        read_table(tmp_path, NEEDS)


def test_names_stay_text_in_a_spreadsheet_and_plain_ones_stay_as_they_are():
    for name in ("=1+1", "+a", "-tx", "@SUM(A1)", "-1+1"):
        assert csv_cell(name) == f"'{name}"
    cells = ["0", "007", "a-tx", "-3.5", -3.5, True, None, math.nan, -math.inf]
    assert list(map(csv_cell, cells)) == ["0", "007", "a-tx", "-3.5", "-3.5", "true", "", "", ""]


@settings(max_examples=300)
@given(st.text("=+-@#'\",; a7é", min_size=1, max_size=5).filter(lambda name: name == name.strip()))
def test_what_is_written_is_read_back(name):
    file = io.StringIO()
    write_csv(file, ["rx", "gain_db"], [[name, -60.5]])
    assert table_of(file.getvalue(), ["rx", "gain_db"]).texts("rx") == [name]
    assert not [*csv.reader(file.getvalue().splitlines())][1][0].startswith(("=", "+", "@"))


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"tx,rx,gain_db\n", b",a,b\n", b"tx;rx;gain_db;below_floor\n"]),
    st.lists(st.sampled_from([*(bytes([b]) for b in b'ab,,;\n\n"#-1.e\xff\0 '), b"a,b,", b"-60"])),
)
def test_garbage_is_read_or_refused_but_never_crashes(header, pieces):
    with contextlib.suppress(BadInput):
        gains = parse_gains(header + b"".join(pieces), "t.csv", ["a", "b"]).gain_db
        assert all(-300 <= gain_db < 0 for gain_db in gains.values())
