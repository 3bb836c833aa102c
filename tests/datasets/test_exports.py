"""What loggers and spreadsheets do to rows: bursts, copies, totals, and OpenBCI's layouts."""

import numpy as np
import pandas as pd
import pytest

from spdsk.datasets import LoadWarning, load
from spdsk.datasets.readers.clock import read_clock

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")

N = 2000
VALUES = np.random.default_rng(0).normal(0, 20, (N, 8)).round(2)
MARKERS = np.repeat([0, 1, 0, 2] * 2, 250)
EXPECTED = 1e-6 * np.array([VALUES[start : start + 125].T for start in range(250, N, 500)])
ROWS = np.arange(N)


def log(times=ROWS / 250, markers=MARKERS):
    table = pd.DataFrame(VALUES[:, :3], columns=["C3", "Cz", "C4"]).assign(Marker=markers)
    return table if times is None else table.assign(Time=1.7e9 + times)


def read(folder, table, **options):
    table.to_csv(folder / "log.csv", index=False)
    return load(folder / "log.csv", **{"window": (0, 0.5), **options})


def bursts(size, jitter=0.0, rate=250, n=20000):
    arrivals = (np.arange(n // size + 1) + 1) * size / rate
    arrivals += np.random.default_rng(1).exponential(jitter + 1e-12, len(arrivals))
    return np.maximum.accumulate(arrivals)[np.arange(n) // size]


@pytest.mark.parametrize("size", [1, 2, 12, 125])
@pytest.mark.parametrize("jitter", [0, 0.003, 0.02])
def test_bursts_are_no_pauses_and_a_loss_among_them_is(size, jitter):
    times = bursts(size, jitter)
    rate, pauses = read_clock(times, None, False)
    assert (rate, len(pauses)) == (250, 0)
    rate, pauses = read_clock(np.delete(times, slice(9000, 10500)), None, False)
    assert (rate, pauses.tolist()) == (250, [9000])


@pytest.mark.parametrize("how", ["rows", "buffers", "buffers stamped anew"])
def test_rows_written_twice_are_read_once(tmp_path, how):
    rows = np.repeat(ROWS, np.where(ROWS % 5 < 3, 2, 1))
    if how != "rows":
        rows = np.concatenate([ROWS[max(0, start - 6) : start + 10] for start in ROWS[::10]])
    table = log(ROWS // 10 * 0.04).iloc[rows]
    if how.endswith("anew"):
        table = table.assign(Time=table.Time.cummax())
        table.Time += 0.04 * (table.index.duplicated() * 1.0)
    with pytest.warns(LoadWarning, match=f"{len(rows) - N} rows repeat an earlier row"):
        X, y = read(tmp_path, table)
    np.testing.assert_allclose(X, EXPECTED[:, :3])
    assert (X.sfreq, y.tolist()) == (250, list("1212"))


def test_coarse_samples_that_are_equal_by_chance_stay(tmp_path):
    table = log(ROWS // 10 * 0.04).drop(columns=["Cz", "C4"])
    table.C3 = (table.C3 / 10).round()
    X, _ = read(tmp_path, table)
    np.testing.assert_allclose(X, (EXPECTED[:, :1] * 1e5).round() * 1e-6, atol=1.1e-6)


def test_a_rate_in_doubt_is_stated(tmp_path):
    with pytest.warns(LoadWarning, match="uneven and give 397"):
        read(tmp_path, log(bursts(10, rate=397, n=N)))


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("formulas", [["sum"], ["mean"], ["sum", "mean", "std"], ["max", "min"]])
def test_unlabelled_totals_are_no_samples(tmp_path, formulas, timed):
    table = log(ROWS / 250 if timed else None)
    with pytest.warns(LoadWarning, match=r"lines \['2002'.* totals"):
        X, y = read(tmp_path, pd.concat([table, table.agg(formulas)]), sfreq=250, band=(1, 30))
    np.testing.assert_allclose(X, read(tmp_path, table, sfreq=250, band=(1, 30))[0])
    assert y.tolist() == list("1212")


def test_totals_above_and_between_the_samples(tmp_path):
    table = log(None)
    halves = [[half, half.agg(["sum"])] for half in (table[:800], table[800:])]
    for parts in ([table.agg(["sum"]), table], [*halves[0], *halves[1]]):
        with pytest.warns(LoadWarning, match="totals"):
            np.testing.assert_allclose(
                read(tmp_path, pd.concat(parts), sfreq=250)[0], EXPECTED[:, :3]
            )


def test_a_held_marker_in_another_case_is_the_same_event(tmp_path):
    table = log(markers=np.repeat(["Rest", "Move"] * 2, 500))
    table.loc[1200, "Marker"] = "REST"
    assert read(tmp_path, table)[1].tolist() == ["Rest", "Move"] * 2


def test_a_table_without_markers(tmp_path):
    text = log().drop(columns="Marker").to_csv(index=False).replace("Time\n", "Time\nuV,uV,uV,s\n")
    (tmp_path / "rest.csv").write_text("Name,Ann\nSession,3\n" + text)
    X, y = load(tmp_path, pattern="{label}.csv", window=(0, 0.5), every=1)
    np.testing.assert_allclose(X[1::2], EXPECTED[:, :3])
    assert (set(y), X.ch_names) == ({"rest"}, ["C3", "Cz", "C4"])


def openbci(version, values=VALUES, rows=ROWS):
    times = 1.7e9 + bursts(125, 0.003, n=N)
    clock = pd.to_datetime(times, unit="s")
    lines = ["%OpenBCI Raw EXG Data", "%Number of channels = 8", "%Sample Rate = 250 Hz"]
    cells = [ROWS % 256, *values.T, *np.full((3, N), 0.016)]
    if version < 5:
        lines[0], lines[1] = "%OpenBCI Raw EEG Data", "%" if version == 3 else lines[1]
        lines += ["%First Column = SampleIndex", "%Last Column = Timestamp "]
        lines += ["%Other Columns = EEG data in microvolts followed by Accel Data (in G)"]
        cells += [clock.strftime("%H:%M:%S.%f"), *[(1000 * times).astype(int)] * (version == 4)]
    else:
        others = (
            ["Not Used", "Digital Channel 0 (D11)", "Not Used"] if version == 6 else ["Other"] * 3
        )
        names = ["Sample Index", *(f"EXG Channel {i}" for i in range(8))]
        names += [*(f"Accel Channel {i}" for i in range(3)), *others, "Timestamp"]
        names += ["Marker Channel" if version == 6 else "Other", "Timestamp (Formatted)"]
        lines += ["%Board = OpenBCI_GUI$BoardCytonSerial", ", ".join(names)]
        cells += [*np.full((3, N), 192.0), times, 1.0 * MARKERS, clock]
    return "\n".join([*lines, *(", ".join(str(c[row]) for c in cells) for row in rows)]) + "\n"


@pytest.mark.parametrize("version", [3, 4, 5, 6])
def test_openbci(tmp_path, version):
    (tmp_path / "OpenBCI-RAW-rest.txt").write_text(openbci(version))
    X, y = load(tmp_path, pattern="*-RAW-{label}.txt", window=(0, 0.5), every=1)
    np.testing.assert_allclose(X[1::2], EXPECTED)
    assert (X.sfreq, X.ch_names[-1], set(y)) == (250, "EXG Channel 7", {"rest"})


def test_openbci_markers_lost_packets_and_railed_channels(tmp_path):
    values = VALUES + 60000
    values[:, 7], values[0] = -187500.02, 0
    (tmp_path / "OpenBCI-RAW-a.txt").write_text(openbci(6, values, np.delete(ROWS, [800, 801])))
    (tmp_path / "BrainFlow-RAW_a_0.csv").write_text("0\t1\t2\n")
    with pytest.warns(LoadWarning) as caught:
        X, y = load(tmp_path, window=(0, 0.5), band=(0.5, 30))
    assert "['EXG Channel 7'] (is railed or off)" in str([str(one.message) for one in caught])
    assert (X.shape, y.tolist()) == ((3, 7, 125), list("112"))
    assert abs(X.data).max() < 100e-6


def brainflow(width, first, by="\t"):
    rows = np.zeros((N, width))
    rows[:, 0 if first else -4], rows[:, -2], rows[:, -1] = ROWS % 256, 1.7e9 + ROWS / 250, MARKERS
    rows[:, first : first + 8] = VALUES
    return "".join(by.join(f"{value:f}" for value in row) + "\n" for row in rows)


@pytest.mark.parametrize("by", ["\t", ","])
@pytest.mark.parametrize("name", ["BrainFlow-RAW_2025-01-01_0.csv", "session.tsv"])
def test_a_lone_brainflow_file(tmp_path, name, by):
    (tmp_path / name).write_text(brainflow(24, 1, by))
    X, y = load(tmp_path, window=(0, 0.5))
    np.testing.assert_allclose(X, EXPECTED)
    assert (X.sfreq, X.ch_names[0], y.tolist()) == (250, "EXG Channel 0", list("1212"))


def test_a_brainflow_file_of_another_board(tmp_path):
    (tmp_path / "a.csv").write_text(brainflow(19, 0))
    with pytest.warns(LoadWarning, match=r"\['Column 16'\] \(only rises"):
        np.testing.assert_allclose(load(tmp_path, window=(0, 0.5))[0], EXPECTED)


def test_a_table_as_wide_as_a_boards_but_with_no_counter_keeps_its_eeg(tmp_path):
    rows = np.c_[VALUES[:, :6].round() + 2000, 1.7e9 + ROWS / 250, MARKERS]
    np.savetxt(tmp_path / "a.csv", rows, "%f", ",")
    assert load(tmp_path, window=(0, 0.5))[0].shape == (4, 6, 125)


def test_openbci_channels_get_names(tmp_path):
    (tmp_path / "a.txt").write_text(openbci(6))
    names = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
    X, _ = load(tmp_path, window=(0, 0.5), ch_names=names, channels=["c4", "c3"])
    np.testing.assert_allclose(X, EXPECTED[:, [3, 2]])
