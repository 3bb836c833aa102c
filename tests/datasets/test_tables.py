import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spdsk.datasets import LoadWarning, load

VALUES = np.random.default_rng(0).normal(0, 30, (300, 3)).round(3) + np.array([0, 4200, 0])
MARKERS = {20: "1", 120: "2", 220: "1"}
EXPECTED = 1e-6 * np.array([VALUES[start : start + 50, :2].T for start in MARKERS])
HEADER = "timestamps,TP9,AF7,Right AUX,Marker"


def table(
    time=lambda i: f"{1e9 + i / 250:.3f}",
    marker=lambda i: MARKERS.get(i, "0"),
    number="{:.3f}",
    by=",",
):
    rows = (by.join([time(i), *map(number.format, row), marker(i)]) for i, row in enumerate(VALUES))
    return "\n".join([HEADER.replace(",", by), *rows]) + "\n"


CLEAN = table()
GERMAN = table(by=";").replace(".", ",")


def read(folder, content, **options):
    path = folder / "a.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(path, **{"window": (0, 0.2), **options})


def with_line(number, line, text=CLEAN):
    lines = text.splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


SAVED_AS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": CLEAN.replace("TP9", "TP9 (µV)").replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands": table(number="{:,.3f}", by=";").translate(str.maketrans(",.", ".,")),
    "quoted thousands": table(number='"{:,.3f}"'),
    "quoted decimal commas": re.sub(r"([^;\n]+);?", r'"\1",', GERMAN),
    "commas in the values only": GERMAN.replace("1000000000,", "1000000000.").replace(
        "1000000001,", "1000000001."
    ),
    "separator line": "sep=;\n" + GERMAN,
    "tabs": table(by="\t"),
    "spaces": table(by="   ").replace("Right AUX", "AUX"),
    "padded": table(by=" , "),
    "title": "P300 event, day 1\nMarker, as sent by the speller\n,,,,\n" + CLEAN,
    "comments": "# rows, markers\n% 2024, 3\n"
    + CLEAN.replace("Marker\n", "Marker\n# start, marker\n"),
    "wordy title": "trigger events of day one\nSession: 3\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "units row": CLEAN.replace("Marker\n", "Marker\ns,uV,uV,uV,\n"),
    "dashes for units": CLEAN.replace("Marker\n", "Marker\n-,-,-,-,\n"),
    "an error among the times": CLEAN.replace("1000000000.120", "#DIV/0!"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "index column": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "header twice": CLEAN.replace("\n1000000000.400", f"\n{HEADER}\n1000000000.400"),
    "minus signs": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "float markers": table(marker=lambda i: MARKERS.get(i, "0") + ".0"),
    "empty markers": table(marker=lambda i: MARKERS.get(i, "")).replace(",\n", "\n"),
    "held markers": table(marker=lambda i: MARKERS.get(i - i % 10, "0")),
    "markers on their own rows": table(
        marker=lambda i: f"\n,,,,{MARKERS[i + 1]}" if i + 1 in MARKERS else ""
    ),
    "milliseconds": table(time=lambda i: str(4 * i)),
    "dates": table(time=lambda i: f"04/03/2024 10:11:{12 + i / 250:06.3f}"),
    "stated rate": "%Sample Rate = 250 Hz\n" + CLEAN.replace("timestamps", "index"),
    "volts": table(number="{:.3f}e-6"),
    "millivolts": table(number="{:.3f}e-3").replace("TP9,AF7", "TP9 [mV],AF7 [mV]"),
}


@pytest.mark.filterwarnings("error::spdsk.LoadWarning")
@pytest.mark.parametrize("how", SAVED_AS)
def test_reads_like_the_clean_file(tmp_path, how):
    X, y = read(tmp_path, SAVED_AS[how])
    np.testing.assert_allclose(X, EXPECTED)
    assert (y.tolist(), X.ch_names, X.sfreq) == (["1", "2", "1"], ["TP9", "AF7"], 250)


def test_named_marker_column_and_rate(tmp_path):
    text = table(marker=lambda i: {20: "links", 120: "Füße"}.get(i, "")).replace(
        "timestamps", "index"
    )
    with pytest.warns(LoadWarning, match="as Windows-1252 it has .*Füße"):
        _, y = read(
            tmp_path, text.replace("Marker", "Cue").encode("cp1252"), marker="cue", sfreq=250
        )
    assert y.tolist() == ["links", "Füße"]


@pytest.mark.parametrize("stated", [128, 256, 1000])
def test_the_times_give_the_rate_before_the_header(tmp_path, stated):
    text = f"Sample Rate = {stated}\n{CLEAN}"
    with pytest.warns(LoadWarning, match=f"claims {stated} Hz, but its times give 250"):
        np.testing.assert_allclose(read(tmp_path, text)[0], EXPECTED)
    assert read(tmp_path, text, sfreq=200)[0].sfreq == 200


def test_row_numbers_are_no_times(tmp_path):
    assert read(tmp_path, "Sample Rate = 250\n" + table(time=str))[0].sfreq == 250


def test_events_on_consecutive_rows_of_their_own(tmp_path):
    text = table(marker=lambda i: f"\n,,,,{MARKERS[i + 1]}\n,,,,blink" if i + 1 in MARKERS else "")
    np.testing.assert_allclose(read(tmp_path, text, events=[1, 2])[0], EXPECTED)
    np.testing.assert_allclose(read(tmp_path, text, events=["blink"])[0], EXPECTED)


def test_a_sample_that_is_written_again_for_a_second_event(tmp_path):
    line = CLEAN.splitlines()[21]
    with pytest.warns(LoadWarning, match="repeat an earlier row"):
        X, _ = read(tmp_path, CLEAN.replace(line, f"{line}\n{line[:-1]}cue"), events=["cue"])
    np.testing.assert_allclose(X, EXPECTED[:1])


def test_events_are_placed_by_their_times_if_their_rows_cannot_be_right(tmp_path):
    rows = table(time=lambda i: f"{(i + 500 * (i >= 200)) / 250}", marker=lambda i: "").splitlines()
    rows.insert(201, "1.5,,,,lost")
    with pytest.warns(LoadWarning, match="Kept 1 trials. Of the others, 1 ran.*1 came during"):
        X, y = read(tmp_path, "\n".join([*rows, "0.08,,,,1", "9,,,,2"]))
    np.testing.assert_allclose(X, EXPECTED[:1])
    assert y.tolist() == ["1"]


def test_timestamps_in_bursts(tmp_path):
    X, _ = read(tmp_path, table(time=lambda i: f"{(i + 1) // 3 * 3 / 250 + i * 1e-6:.6f}"))
    assert (X.sfreq, len(X)) == (250, 3)


@pytest.mark.parametrize(
    "text",
    [
        with_line(140, "1000000000.552,,NaN,1,0"),
        table(time=lambda i: f"{(i + 12 * (i > 140)) / 250}"),
    ],
    ids=["missing values", "lost packet"],
)
def test_a_hole_costs_only_its_trial(tmp_path, text):
    with pytest.warns(LoadWarning, match="1 overlapped a bad span or a gap"):
        X, _ = read(tmp_path, text)
    np.testing.assert_allclose(X, EXPECTED[::2])


def test_a_truncated_file(tmp_path):
    with pytest.warns(LoadWarning, match="a.csv: Its last line, 301, is incomplete"):
        np.testing.assert_allclose(read(tmp_path, CLEAN[:-20])[0], EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "no rows of samples"),
        (CLEAN.replace("Marker", "Cue"), "the columns seem to be .*'Cue'.* marker option"),
        (CLEAN.replace("Right AUX", "Trigger"), r"Any of \['Trigger', 'Marker'\]"),
        (CLEAN.replace("AF7", "TP9"), "Two columns are named 'TP9'"),
        (CLEAN.replace("timestamps", "index"), "no time column"),
        (table(time=lambda i: "1.48622E+09"), "do not give a sampling rate"),
        (table(time=lambda i: str(-i / 250)), "run backwards"),
        (table(marker=lambda i: "0"), "No markers were found"),
        (CLEAN.replace(".", ","), "Line 2 has 9 cells"),
        (CLEAN + "Total,9e4,9e4,9e4,4", "Line 302 has 'Total' in the column 'timestamps'"),
        (with_line(9, "Summe;9;9;9;0", GERMAN).replace("timestamps", "index"), "row of totals"),
        (with_line(9, "1,2"), "Line 9 has fewer cells"),
        (with_line(9, "1,2,#VALUE!,4,0"), "Line 9 has '#VALUE!' in the column 'AF7'"),
        (with_line(9, "1;2.5;3;4;0", GERMAN), "Line 9 has '2.5'"),
        ("C3;C4;Marker\n987;1,234;1\n12;13;0\n", "'1,234' may have decimals or thousands"),
    ],
    ids=lambda value: value[:30],
)
def test_the_error_names_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


SCRAPS = st.sampled_from([*',;\t"\n\r #.-e0\0', "nan", "inf", "1e400", "Marker", "\ufeff", HEADER])


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=settings().max_examples * 8)
@given(
    st.sampled_from([CLEAN, GERMAN]),
    st.lists(
        st.tuples(
            st.integers(0, 80) | st.integers(0, len(CLEAN)),
            st.integers(0, 30),
            SCRAPS | st.text(max_size=3),
        )
    ),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.none() | st.integers(0, len(CLEAN)),
)
def test_fuzzed_text_loads_or_is_refused(tmp_path_factory, text, edits, encoding, length):
    for position, removed, added in edits:
        text = text[:position] + added + text[position + removed :]
    with contextlib.suppress(ValueError):
        X, y = read(tmp_path_factory.getbasetemp(), text.encode(encoding, "replace")[:length])
        assert len(X) == len(y) > 0
        assert np.isfinite(X.data).all()
