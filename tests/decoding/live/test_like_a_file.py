"""A stream gets the checks that a file gets."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from spdsk import Decoder, LoadWarning
from tests.decoding.signals import OCCIPITAL, background, flicker, marks_of, stamps

CLASSES = ["10", "12", "15"]
SENDERS = ["even", "bursts", "dongle", "chunks", "stalls"]
FAULTS = ["gap", "twice", "NaN", "flat", "jump", "desk"]


@pytest.fixture(scope="module")
def decoder():
    return Decoder("cca(align=False)", preset="ssvep").fit(flicker(0, CLASSES * 4))


@pytest.fixture(scope="module")
def new():
    return flicker(1, CLASSES * 3)


def desk(count, hertz=50, hum=50):
    noise = np.random.default_rng(0).standard_normal((4, count))
    return 1e-6 * (noise + hum * np.sin(2 * np.pi * hertz * np.arange(count) / 128))


def in_chunks(stream, data, times, size, markers=()):
    tables = [stream.push(data[:, :0], markers, times=times[:0])]
    for start in range(0, len(times), size):
        part = slice(start, start + size)
        tables.append(stream.push(data[:, part], times=times[part]))
    return pd.concat([t for t in (*tables, stream.finish()) if len(t)], ignore_index=True)


@settings(max_examples=12)
@given(
    sender=st.sampled_from(SENDERS),
    faults=st.dictionaries(st.integers(1, 7), st.sampled_from(FAULTS), max_size=3),
    stated=st.sampled_from([128, 125]),
    size=st.integers(20, 900),
)
@example("stalls", {2: "gap", 4: "twice", 6: "desk"}, 128, 37)
@example("even", {1: "twice", 3: "NaN", 5: "jump"}, 125, 500)
def test_the_same_trials_survive(decoder, new, tmp_path_factory, sender, faults, stated, size):
    data, times = new.get_data(), stamps(sender, new.n_times, 128)
    codes, copies = np.zeros(new.n_times, dtype=int), np.ones(new.n_times, dtype=int)
    for onset, label in marks_of(new):
        codes[round(128 * onset) :][:10] = int(label)
    for trial, fault in faults.items():
        cue = 128 * (1 + 5 * trial)
        span = slice(cue + 150, cue + 380)
        if fault in ("gap", "twice"):
            copies[span] = 2 * (fault == "twice")
        elif fault == "desk":
            data[:, cue : cue + 512] = desk(512)
        else:
            data[1, span] = {"NaN": np.nan, "flat": data[1, cue], "jump": data[1, span] + 0.01}[
                fault
            ]
    packets = np.split(np.arange(new.n_times), np.flatnonzero(np.diff(copies)) + 1)
    rows = np.concatenate([np.tile(packet, copies[packet[0]]) for packet in packets])
    path = tmp_path_factory.mktemp("faulty") / "new.csv"
    table = pd.DataFrame(1e6 * data.T, columns=OCCIPITAL).assign(Time=times, Marker=codes)
    path.write_text(f"Sample Rate = {stated}\n" + table.iloc[rows].to_csv(index=False))
    with warnings.catch_warnings(action="ignore"):
        of_file = decoder.predict(path)
        stream = decoder.stream([*OCCIPITAL, "STI"], stated, marker="STI")
        of_stream = in_chunks(stream, np.vstack([data, codes])[:, rows], times[rows], size)
    expected = np.array([faults.get(n, "twice") == "twice" for n in range(9)])
    assert of_file["usable"].tolist() == expected.tolist()
    # Until uneven stamps have shown their rate, a stream's rows are in doubt.
    settled = (np.arange(9) > 2) | (stated == 128) | (sender == "even")
    assert of_stream["label"].tolist() == of_file["label"].tolist() == CLASSES * 3
    assert of_stream["usable"][settled].tolist() == expected[settled].tolist()
    assert (of_stream["predicted"] == of_stream["label"])[settled & expected].all()


@pytest.mark.parametrize("sender", SENDERS)
def test_uneven_stamps_cost_nothing_whatever_the_chunks(decoder, new, sender):
    data, times = new.get_data(), stamps(sender, new.n_times, 128)
    with warnings.catch_warnings(action="error"):
        whole, cut = (
            in_chunks(decoder.stream(OCCIPITAL, 128), data, times, size, marks_of(new, 1000))
            for size in (10**6, 23)
        )
    assert_frame_equal(whole, cut, check_exact=True)
    assert whole["usable"].all()
    # Samples that share the stamp of their burst's end seem late by half a burst.
    late = {"bursts": 6, "dongle": 30}.get(sender, 0) / 128
    assert_allclose(whole["onset"][1:], new.annotations.onset[1:] - late, atol=0.04)


def test_a_loss_of_a_few_samples_shows_among_even_stamps(decoder, new):
    kept = np.r_[:1700, 1705 : new.n_times]
    stream = decoder.stream(OCCIPITAL, 128)
    table = stream.push(new.get_data()[:, kept], marks_of(new), times=new.times[kept])
    assert table["problem"].tolist() == ["", "", "missing samples"] + [""] * 6


@pytest.mark.parametrize("size", [1, 8])
@pytest.mark.parametrize("stamped_anew", [False, True])
def test_packets_that_come_twice_are_read_once(decoder, new, size, stamped_anew):
    rows = np.repeat(np.arange(new.n_times).reshape(-1, size), 2, axis=0).ravel()
    if stamped_anew and size == 1:  # that is a signal at twice the rate
        times, message = np.arange(len(rows)) / 256, "give 256 Hz"
    else:
        again = np.arange(len(rows)) // size % 2
        times, message = new.times[rows] + 1e-3 * again * stamped_anew, "twice"
    with pytest.warns(LoadWarning, match=message):
        table = in_chunks(
            decoder.stream(OCCIPITAL, 128), new.get_data()[:, rows], times, 99, marks_of(new)
        )
    expected = decoder.stream(OCCIPITAL, 128).push(new.get_data(), marks_of(new))
    assert_allclose(table[CLASSES], expected[CLASSES], atol=0.05 if "Hz" in message else 1e-9)


def test_a_periodic_signal_holds_no_copies(decoder):
    data = np.tile(background(0.5, 0), 40)
    stream = decoder.stream(OCCIPITAL, 128, every=1)
    with warnings.catch_warnings(action="ignore"):
        table = stream.push(data, times=np.arange(data.shape[1]) / 128)
    assert table["usable"][-10:].tolist() == [True] * 10


def test_a_wrong_rate_is_corrected_kept_or_refused(decoder, new):
    def push(stated, times, **options):
        stream = decoder.stream(OCCIPITAL, stated, **options)
        marks = [(times[round(128 * onset)], label) for onset, label in marks_of(new)]
        return stream.push(new.get_data(), marks, times=times)[CLASSES]

    expected = push(128, new.times)
    with pytest.warns(LoadWarning, match="read at 100 Hz.*give 128 Hz"):
        assert_allclose(push(100, new.times), expected)
    with pytest.warns(LoadWarning, match="give 256.0 Hz.*as was asked"):
        assert_allclose(push(128, new.times / 2, fixed_sfreq=True), expected)
    with pytest.warns(LoadWarning, match="enough to miss a flicker"):
        push(127, new.times)
    with pytest.raises(ValueError, match="in seconds"):
        push(128, 1000 * new.times)
    with pytest.warns(LoadWarning), pytest.raises(ValueError, match="sampled at 64 Hz"):
        push(128, 2 * new.times)


def test_a_held_marker_is_one_and_a_trigger_does_not_repeat_it(decoder, new):
    codes, held = np.zeros(new.n_times), []
    for onset, label in marks_of(new):
        codes[round(128 * onset) + 2 :][:10] = int(label)
        held += [(onset + sample / 128, label) for sample in range(10)]
    stream = decoder.stream([*OCCIPITAL, "STI"], 128, marker="STI")
    table = stream.push(np.vstack([new.get_data(), codes]), held)
    assert table["onset"].tolist() == new.annotations.onset.tolist()


@pytest.mark.parametrize(("markers", "message"), [([], "no marker at all"), ([(2, 769)], "769")])
def test_it_says_why_there_is_no_row(decoder, new, markers, message):
    stream = decoder.stream(OCCIPITAL, 128)
    with pytest.warns(LoadWarning, match=message) as caught:
        pd.concat([stream.push(new.get_data(), markers), stream.finish()])
    assert len(caught) == 1


@pytest.mark.parametrize("before", [0, 20])
@pytest.mark.parametrize(("hertz", "hum"), [(50, 50), (60, 2000), (50, 0)])
def test_a_headset_on_the_desk_is_unusable_until_it_is_worn(decoder, before, hertz, hum):
    data = np.hstack([background(20, 2)[:, : 128 * before], desk(128 * 100, hertz, hum) / 2])
    data = np.hstack([data, background(40, 3)])
    table = decoder.stream(OCCIPITAL, 128, every=2).push(data)
    assert table["usable"][table["onset"].between(before, before + 97)].mean() < 0.05
    assert table["usable"][-8:].all()


def test_eeg_under_loud_hum_is_usable_and_an_electrode_with_only_hum_is_left_out(decoder):
    data = background(70, 2) + desk(128 * 70, hum=200)
    data[1, 128 * 15 :] = desk(128 * 55, hum=200)[1]
    with pytest.warns(LoadWarning, match=r"O1.*no EEG"):
        table = decoder.stream(OCCIPITAL, 128, every=1).push(data)
    assert table["problem"][[*range(12), 20, 60]].tolist() == [""] * 12 + ["no EEG: O1", ""]


def test_a_desk_signal_that_drifts_from_the_start_is_unusable(decoder):
    drift = 4e-7 * np.random.default_rng(1).standard_normal((4, 128 * 60)).cumsum(axis=1)
    table = decoder.stream(OCCIPITAL, 128, every=2).push(desk(128 * 60) + drift)
    assert table["usable"].mean() < 0.1


def test_an_electrode_that_turns_noisy_is_reported(decoder):
    data = background(60, 2)
    data[1, 128 * 30 :] += 3e-5 * np.random.default_rng(0).standard_normal(128 * 30)
    with pytest.warns(LoadWarning, match="O1.*several times as large") as caught:
        decoder.stream(OCCIPITAL, 128, every=1).push(data)
    assert len(caught) == 1


def test_real_eeg_with_strong_mains_is_not_taken_for_none(data_dir):
    source = data_dir / "muse_p300"
    with warnings.catch_warnings(action="ignore"):
        decoder = Decoder("tslr", preset="erp", subjects=[1]).fit(source)
        table = decoder.predict(source, every=2)
    assert table["problem"].str.startswith("no EEG").mean() < 0.01


def test_an_electrode_that_cannot_be_spared_is_reported_once(new):
    small = Decoder("cca(align=False)", preset="ssvep", keep_trials=False, channels=["O1", "O2"])
    data = background(100, 2)
    data[1] = 0
    with pytest.warns(LoadWarning, match="cannot do without") as caught:
        table = small.fit(new).stream(OCCIPITAL, 128, every=2).push(data)
    assert (len(caught), table["usable"].any()) == (1, False)


def test_a_marker_offset_serves_training_files_and_streams(decoder, new):
    def early(raw):
        raw = raw.copy()
        raw.annotations.onset -= 0.25
        return raw

    lagging = Decoder("cca(align=False)", preset="ssvep", marker_offset=0.25)
    lagging.fit(early(flicker(0, CLASSES * 4)))
    expected, data = decoder.predict(new)[["onset", *CLASSES]], new.get_data()
    for table in (
        lagging.predict(early(new)),
        lagging.predict(new, marker_offset=0),
        decoder.predict(early(new), marker_offset=0.25),
        lagging.stream(OCCIPITAL, 128).push(data, marks_of(early(new))),
        decoder.stream(OCCIPITAL, 128, marker_offset=0.25).push(data, marks_of(early(new))),
    ):
        assert_allclose(table[["onset", *CLASSES]], expected)
    with pytest.raises(ValueError, match="marker_offset, in seconds"):
        decoder.stream(OCCIPITAL, 128, marker_offset=40)
