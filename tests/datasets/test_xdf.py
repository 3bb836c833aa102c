import struct

import numpy as np
import pytest
import pyxdf

from spdsk.datasets import LoadWarning, load
from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, second, trials_of

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")

SAMPLES, EXPECTED = 1e6 * make_raw().get_data().T, trials_of(make_raw())
TIMES = 100 + np.arange(len(SAMPLES)) / 128


def counted(content):
    return b"\4" + struct.pack("<I", len(content)) + content


def chunk(tag, content):
    return counted(struct.pack("<H", tag) + content)


def stream(name, kind, times, values, rate=0, channels=(), offsets=((0, 0),)):
    """The chunks of a stream, as (tag, content)."""
    text = isinstance(values[0], str)
    described = "".join(
        f"<channel><label>{label}</label><type>{type_}</type><unit>{unit}</unit></channel>"
        for label, type_, unit in channels
    )
    yield 2, (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{1 if text else len(values[0])}</channel_count>"
        f"<channel_format>{'string' if text else 'double64'}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    ).encode()  # fmt: skip
    yield from ((4, struct.pack("<dd", *offset)) for offset in offsets)
    rows = [
        b"\10"
        + struct.pack("<d", time)
        + (counted(row.encode()) if text else np.array(row, "<f8").tobytes())
        for time, row in zip(times, values, strict=True)
    ]
    for start in range(0, len(rows), 128):
        part = rows[start : start + 128]
        yield 3, b"\4" + struct.pack("<I", len(part)) + b"".join(part)


def eeg(name="amp", times=TIMES, values=SAMPLES, unit="microvolts", extra=(), **options):
    channels = [*((label, "EEG", unit) for label in NAMES), *extra]
    return stream(name, "EEG", times, values, 128, channels, **options)


def cues(name="cues", onsets=ONSETS, labels=LABELS, lag=0):
    return stream(name, "Markers", np.add(onsets, 100 - lag), labels, offsets=[(0, lag)])


@pytest.fixture
def xdf(tmp_path):
    def write(*streams):
        content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
        for number, chunks in enumerate(streams, 1):
            content += b"".join(chunk(tag, struct.pack("<I", number) + c) for tag, c in chunks)
        (tmp_path / "a.xdf").write_bytes(content)
        return tmp_path / "a.xdf"

    return write


def test_markers_from_another_clock_and_jittered_stamps(xdf):
    jittered = TIMES + np.random.default_rng(0).uniform(-0.01, 0.01, len(TIMES))
    X, y = second(xdf(cues(lag=70), eeg(times=jittered, values=SAMPLES / 1000, unit="mV")))
    np.testing.assert_allclose(X, EXPECTED)
    assert (y.tolist(), X.ch_names, X.sfreq) == (LABELS, NAMES, 128)


def test_a_dropout_shifts_no_trial_and_markers_outside_give_none(xdf):
    kept = (TIMES < 105.5) | (TIMES > 105.8)
    marks = cues(onsets=[-0.3, *ONSETS, 105.6 - 100, 15], labels=["left", *LABELS, "left", "left"])
    with pytest.warns(LoadWarning, match="ran outside the recording, and 1 overlapped"):
        X, _ = second(xdf(eeg(times=TIMES[kept], values=SAMPLES[kept]), marks))
    np.testing.assert_allclose(X, EXPECTED[[0, 2, 3]])


def test_a_clock_reset(xdf):
    times = np.where(TIMES < 107, TIMES, TIMES - 90)
    offsets = [(100 + t, 0) for t in range(7)] + [(17 + t, 90) for t in range(7)]
    np.testing.assert_allclose(second(xdf(eeg(times=times, offsets=offsets), cues()))[0], EXPECTED)


def test_a_choice_among_streams(xdf):
    path = xdf(eeg("ann"), eeg("bo", values=-SAMPLES), cues(), cues("keys", [3.0], ["space"]))
    with pytest.raises(ValueError, match=r"1: 'ann' \(6 channels at 128 Hz\).*streams option"):
        second(path)
    with pytest.warns(LoadWarning, match="were taken together"):
        assert len(second(path, streams="ann")[1]) == 5
    np.testing.assert_allclose(second(path, streams=[2, "CUES"])[0], -EXPECTED)
    with pytest.raises(ValueError, match="no stream 'cy'"):
        second(path, streams="cy")


def test_a_trigger_channel_and_channels_of_other_types(xdf):
    triggers = np.zeros(len(SAMPLES))
    triggers[128 * np.array(ONSETS, dtype=int)] = [1, 2, 2, 1]
    extra = [("X", "ACC", "g"), ("T", "Trigger", "")]
    X, y = second(xdf(eeg(values=np.c_[SAMPLES, SAMPLES[:, 0], triggers], extra=extra)))
    np.testing.assert_allclose(X, EXPECTED)
    assert (y.tolist(), X._record["left_out"]) == (list("1221"), ["X"])


def test_a_truncated_file(xdf):
    path = xdf(cues(), eeg())
    path.write_bytes(path.read_bytes()[:-32000])
    with pytest.warns(LoadWarning) as caught:
        np.testing.assert_allclose(second(path)[0], EXPECTED[:3])
    assert "truncated" in str(caught[0].message)


def test_the_formats_own_examples(data_dir, recwarn):
    path = data_dir / "xdf/clock_resets.xdf"
    X, y = load(path, window=(0, 0.2))
    assert "claims 100 Hz, which was used, but its samples came at 92.9" in str(recwarn[0].message)
    marks, samples = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    assert (X.shape[1:], X.sfreq, len(X)) == ((8, 20), 100, pytest.approx(175, abs=5))
    assert set(y) == {text for (text,) in marks["time_series"]}
    rows = [np.argmin(abs(samples["time_series"] - 1e6 * t[:, 0]).sum(axis=1)) for t in X.data]
    errors = abs(samples["time_stamps"][rows, None] - marks["time_stamps"]).min(axis=1)
    assert errors.max() < 0.03
    assert load(data_dir / "xdf/minimal.xdf", window=(0, 0.2))[0].shape[1:] == (3, 2)
    X, _ = load(data_dir / "xdf/empty_streams.xdf", window=(0, 2), pattern="{label}.xdf", every=2)
    assert X.shape == (5, 1, 2)


def test_a_chunk_that_claims_too_much(xdf):
    with pytest.raises(ValueError, match="claims more samples"):
        second(xdf(eeg(), [*cues(), (3, b"\4" + struct.pack("<I", 2**31))]))
