import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from spdsk import LoadWarning
from spdsk.decoding.decoder import Decoder

CLASSES = ["left_hand", "right_hand"]


def marks_of(raw):
    return list(zip(raw.annotations.onset, raw.annotations.description, strict=True))


def push_all(stream, data, cuts, **first):
    head, *rest = np.split(data, sorted(cuts), axis=1)
    tables = [stream.push(head, **first), *map(stream.push, rest)]
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def accuracy(table):
    return (table["predicted"] == table["label"]).mean()


@pytest.fixture(scope="module")
def rough(decoder, recordings):
    """20 s at another rate with a gap and a spike, and its rows when it is pushed whole."""
    import mne

    raw = mne.io.read_raw(recordings[1], preload=True, verbose="error").crop(0, 20).resample(250)
    data = raw.get_data()
    data[:, 1500:1520], data[1, 2900] = np.nan, 5.0
    return raw.ch_names, data, decoder.stream(raw.ch_names, 250, every=0.5).push(data)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 5000), max_size=30))
def test_chunks_make_no_difference(decoder, rough, cuts):
    names, data, expected = rough
    table = push_all(decoder.stream(names, 250, every=0.5), data, [*cuts, 1, 2, 3])
    assert_frame_equal(table, expected, check_exact=True)


def test_later_samples_make_no_difference(decoder, raw):
    data = raw.get_data()[:, : 128 * 30]
    expected = decoder.stream(raw.ch_names, 128, every=0.25).push(data)
    data[:, 128 * 20 :] *= -1e3
    table = decoder.stream(raw.ch_names, 128, every=0.25).push(data)
    done = expected["onset"] + 3 <= 20
    assert_frame_equal(table[done], expected[done], check_exact=True)
    assert not table["usable"][~done].any()


def test_a_row_comes_with_the_last_sample_of_its_window(decoder, raw):
    stream, data = decoder.stream(raw.ch_names, 128, every=1), raw.get_data()
    assert stream.push(data[:, :383]).empty
    assert stream.push(data[:, 383:384])["onset"].tolist() == [0]


@pytest.mark.parametrize("method", ["ra+tslr", "adaptive"])
def test_it_adapts_to_a_person_whose_gains_mislead_a_fixed_model(method, recordings, raw):
    data = raw.get_data()
    data[raw.ch_names.index("C3")] *= 5

    def late_accuracy(name):
        stream = Decoder(name, preset="motor-imagery").fit(recordings[0]).stream(raw.ch_names, 128)
        return accuracy(stream.push(data, marks_of(raw))[6:])

    assert late_accuracy(method) >= 0.85 > 0.65 >= late_accuracy("tslr")


def test_overlap_does_not_hurry_adaptation(decoder, raw):
    data = raw.get_data()[:, : 128 * 30]
    dense = decoder.stream(raw.ch_names, 128, every=0.125).push(data)
    sparse = decoder.stream(raw.ch_names, 128, every=1.5).push(data)
    assert_allclose(dense[CLASSES][::12], sparse[CLASSES])


def spoil(data, fault, span):
    noise = np.random.default_rng(0).standard_normal(data[:, span].shape)
    size = data.std()
    if fault == "missing samples":
        data[:, span] = np.nan
        data[:, span.stop :] += 1e3 * size  # and the amplifier comes back at another offset
    elif fault == "infinite":
        data[1, span] = np.inf
    elif fault == "flat":
        data[1, span] = 5e3 * size
    elif fault == "saturated":
        data[1, span] = np.clip(noise[1], -1, 1) * 6 * size
    elif fault == "artefact":
        data[:, span] += 1e8 * size * noise
    elif fault == "slow artefact":
        data[1, span] += 300 * size * np.hanning(len(noise[1])) * np.sin(np.arange(len(noise[1])))
    return data


@pytest.mark.parametrize("start", [0, 41], ids=["first", "later"])
@pytest.mark.parametrize(
    "fault", ["missing samples", "infinite", "flat", "saturated", "artefact", "slow artefact"]
)
def test_a_fault_is_marked_and_leaves_no_trace(decoder, raw, fault, start):
    data, seconds = raw.get_data()[:, : 128 * 75], 2
    clean = decoder.stream(raw.ch_names, 128, every=1).push(data)
    spoil(data, fault, slice(128 * start, 128 * (start + seconds)))
    table = decoder.stream(raw.ch_names, 128, every=1).push(data)
    touched = table["onset"].between(start - 2, start + seconds - 1)
    assert clean["usable"].all()
    # With nothing before it, noise on every electrode looks like a signal in another unit.
    blind = (fault, start) == ("artefact", 0)
    assert blind or not table["usable"][touched].any()
    assert table["usable"][
        ~table["onset"].between(start - 3, start + seconds + 1 + 5 * blind)
    ].all()
    if fault in ("flat", "saturated"):
        assert set(table["problem"][touched]) == {f"{fault}: {raw.ch_names[1]}"}
    assert abs(table[CLASSES] - clean[CLASSES])[-15:].to_numpy().mean() < 0.06


def test_it_settles_on_an_amplifier_that_returns_in_another_unit(decoder, raw):
    data = raw.get_data()
    stream = decoder.stream(raw.ch_names, 128)
    marks = marks_of(raw)
    stream.push(data[:, : 128 * 18] * 1e6, marks[:3])
    assert accuracy(stream.push(data[:, 128 * 18 :], marks[3:])[-8:]) >= 0.85


def test_a_dead_electrode_can_be_left_out(decoder, raw):
    data = np.vstack([raw.get_data(), np.zeros(raw.n_times)]) * 1e6
    data[0] = 0
    names = [*raw.ch_names, "TRIGGER"]
    with pytest.warns(LoadWarning, match=f"{names[0]}.*left out from here on"):
        table = decoder.stream(names, 128).push(data, marks_of(raw))
    assert table["usable"].tolist() == [False] * 6 + [True] * 14
    assert accuracy(table[10:]) >= 0.8
    with pytest.warns(UserWarning, match="1 of training left out"):
        stream = decoder.stream(names, 128, bads=[names[0]])
    assert accuracy(stream.push(data, marks_of(raw))[4:]) >= 0.85


def test_markers_may_be_late_unknown_repeated_or_outside(decoder, raw):
    data, marks = raw.get_data()[:, : 128 * 39], marks_of(raw)
    expected = decoder.stream(raw.ch_names, 128).push(data, marks[4:6])
    stream = decoder.stream(raw.ch_names, 128)
    assert stream.push(data, [(20, "rest")]).empty
    table = stream.push(data[:, :0], [(-5, "left_hand"), marks[0], *marks[4:7], marks[5]])
    assert table["problem"][:2].tolist() == ["outside the recording", "marker came too late"]
    assert_allclose(table[CLASSES][2:], expected[CLASSES])
    assert table["onset"].tolist() == [-5, 2, 26, 32]
    assert stream.finish()["problem"].tolist() == ["outside the recording"]
    with pytest.raises(ValueError, match="finished"):
        stream.push(data)


def test_time_stamps_show_gaps_and_place_markers(decoder, raw):
    """The clock is 1% off the stated rate, jitters, and starts at 5,000 s; 4 s are lost."""
    data, rng = raw.get_data()[:, : 128 * 60], np.random.default_rng(0)
    times = 5000 + 1.01 * np.arange(data.shape[1]) / 128 + rng.normal(0, 0.004, data.shape[1])
    marks = [(5000 + 1.01 * onset, name) for onset, name in marks_of(raw)[:10]]
    kept = np.r_[: 128 * 21, 128 * 25 : 128 * 60]
    table = decoder.stream(raw.ch_names, 128).push(data[:, kept], marks, times=times[kept])
    assert_allclose(table["onset"], np.arange(2, 60, 6), atol=0.06)
    assert table["problem"].tolist() == [""] * 3 + ["missing samples"] + [""] * 6
    stream, parts = decoder.stream(raw.ch_names, 128), []
    for rows in np.array_split(kept, 70):
        due = [mark for mark in marks if mark[0] < times[rows[-1]]]
        marks = marks[len(due) :]
        parts.append(stream.push(data[:, rows], due, times=times[rows]))
    assert_frame_equal(pd.concat([p for p in parts if len(p)], ignore_index=True), table)


def test_its_state_does_not_grow(decoder, raw):
    stream, data, sizes = decoder.stream(raw.ch_names, 128, every=1.5), raw.get_data(), []
    for _ in range(3):
        stream.push(data)
        sizes.append(len(pickle.dumps(stream)))
    assert abs(sizes[2] - sizes[1]) < 1000


def test_bad_calls_are_refused_and_change_nothing(decoder, raw):
    data = raw.get_data()[:, : 128 * 5]
    stream = decoder.stream(raw.ch_names, 128, every=1)
    stream.push(data[:, :100])
    for call, message in [
        (lambda: stream.push(data.T), "Transpose"),
        (lambda: stream.push(data, ["left_hand"]), "markers must be"),
        (lambda: stream.push(data, times=np.arange(640.0)), "every call"),
        (lambda: decoder.stream(raw.ch_names, 50), "listens up to 30 Hz"),
        (lambda: decoder.stream(raw.ch_names, 128, every=0), "every must be"),
        (lambda: decoder.stream(raw.ch_names, 128, bads=["Oz"]), "no channel"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    expected = decoder.stream(raw.ch_names, 128, every=1).push(data)
    assert_frame_equal(stream.push(data[:, 100:]), expected)
