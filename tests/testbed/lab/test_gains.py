import csv

import pytest

from radios.errors import BadInput
from testbed.lab.gains import parse_gains
from tests.support import shared_file

RADIOS = ["a-tx", "007", "café"]
ROWS = "tx,rx,gain_db\na-tx,007,-60\n007,café,-70\ncafé,a-tx,-80\n"
GAINS = {("a-tx", "007"): -60, ("007", "café"): -70, ("café", "a-tx"): -80}
MATRIX = "tx\\rx,a-tx,007,café\na-tx,0,-60,x\n007,,-,-70\ncafé,-80,n/a,0\n"


def read(text, radios=RADIOS, others=()):
    return parse_gains(text.encode(), "g.csv", radios, others)


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ROWS.replace("gain_db", "rss_db"),
        ROWS.replace("gain_db", "Path loss (dB)").replace(",-", ","),
        MATRIX,
        MATRIX.replace("tx\\rx", "tx\\rx loss")
        .replace(",-6", ",6")
        .replace(",-7", ",7")
        .replace(",-8", ",8"),
        MATRIX.replace("tx\\rx,a-tx,007,café", "TX\\RX,A Tx,007,CAFÉ"),
        MATRIX.replace("\n", ",checked\n"),
        "rx\\tx;café;007;a-tx\n007;;;-60,0\na-tx;-80;;\ncafé;;-70;\n",
        "café,007,a-tx,rx\n,,-60,007\n-80,,,a-tx\n,-70,,café\n",
    ],
)
def test_rows_and_matrices_give_the_same_gains_with_nothing_to_note(text):
    table = read(text)
    assert (table.gain_db, table.notices) == (GAINS, ())


@pytest.mark.parametrize("top", [",a-tx,007", "a-tx,007"])
def test_an_unlabelled_matrix_says_which_way_it_was_read(top):
    table = read(f"{top}\na-tx,x,-61\n007,-60,x\n")
    assert table.gain_db == {("a-tx", "007"): -60, ("007", "a-tx"): -61}
    assert "columns as transmitters" in table.notices[0]


def test_a_real_surveys_matrix_equals_its_tidy_form_also_for_some_of_its_sites():
    with shared_file("data/powder_rooftop_rss/survey_20200520_tidy.csv").open() as file:
        tidy = {(row["tx"], row["rx"]): float(row["rss_db"]) for row in csv.DictReader(file)}
    matrix = shared_file("data/powder_rooftop_rss/survey_20200520.csv").read_text()
    assert read(matrix, {rx for _, rx in tidy}).gain_db == tidy
    some = read(matrix, {"bes", "fm", "meb"})
    assert some.gain_db == {pair: tidy[pair] for pair in tidy if {*pair} < {"bes", "fm", "meb"}}
    assert "browning (line 2)" in some.notices[1]


def test_repeated_samples_are_averaged_and_it_says_so():
    table = read(ROWS + "a-tx,007,-62\na-tx,007,-64\n")
    assert table.gain_db["a-tx", "007"] == -62
    assert "averaged the repeated samples of 1 pair" in table.notices[0]
    numbered = read("tx,rx,sample,gain_db\na-tx,007,1,-60\na-tx,007,2,-90\n")
    assert numbered.gain_db == {("a-tx", "007"): -75}


def test_a_bound_stands_only_where_nothing_was_measured():
    table = read(
        "tx,rx,gain_db,error_db,below_floor,calibration\n"
        "a-tx,007,-99,,true,nominal\na-tx,007,-110,0.4,false,nominal\n"
        "007,café,-100,,TRUE,nominal\n007,café,-120,,true,nominal\n"
    )
    assert table.gain_db == {("a-tx", "007"): -110, ("007", "café"): -120}
    assert "upper bounds" in table.notices[0]


def test_zeros_that_a_spreadsheet_dropped_are_put_back():
    table = read(ROWS.replace("007", "7"))
    assert table.gain_db == GAINS
    assert "read 7 as the radio 007" in table.notices[0]
    assert read("tx,rx,gain_db\n7,007,-50", ["7", "007"]).gain_db == {("7", "007"): -50}


def test_interferers_may_transmit():
    assert read(ROWS + "lte,007,-90\n", others=["lte"]).gain_db["lte", "007"] == -90


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS.replace("-70", "70"), "line 3: .* 70 dB, which is positive. If these are losses"),
        (ROWS.replace("-70", "0"), "line 3: .* leave the cell empty"),
        (ROWS.replace("-70", "-7000"), "line 3: .* which no path has"),
        (MATRIX.replace(",-6", ",6"), "line 2: .* positive"),
        (ROWS + "A_TX,café,-50\n", "line 5: 'A_TX' matches no radio .* mean 'a-tx'"),
        (ROWS + "roof,café,-50\n", "line 5: 'roof' matches no radio"),
        (ROWS.replace("café", "bar") * 2, "line 3: 'bar' matches no radio"),
        (MATRIX.replace("\ncafé", "\nbar"), "line 4: 'bar' matches no radio"),
        (ROWS + "a-tx,007,-75\n", "line 5 and line 2 disagree"),
        ("a-tx,007,café\n,-60,\n-70,,-80\n", "its rows have no names"),
        ("tx,rx,gain_db\na-tx,007,x\n", "nor any other has all its values"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(text, message):
    with pytest.raises(BadInput, match=f"^g.csv.*{message}"):
        read(text)


def test_a_radio_that_the_table_lacks_is_named():
    (notice,) = read(ROWS, [*RADIOS, "radar"]).notices
    assert "model" in notice
    assert notice.endswith(": radar.")
