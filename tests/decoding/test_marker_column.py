import mne
import numpy as np
import pandas as pd

from spdsk import Decoder

CLASSES = ["left_hand", "right_hand"]


def renamed(raw, markers):
    notes = raw.annotations
    return raw.copy().set_annotations(mne.Annotations(notes.onset, notes.duration, markers))


def streamed(decoder, raw, **options):
    stream = decoder.stream(raw.ch_names, raw.info["sfreq"], **options)
    markers = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    return pd.concat([stream.push(raw.get_data(), list(markers)), stream.finish()])


def test_files_streams_and_epochs_keep_the_whole_marker(decoder, raw):
    labels = raw.annotations.description.tolist()
    markers = [f"{label}/{number}" for number, label in enumerate(labels)]
    raw = renamed(raw, markers)
    events, ids = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, ids, 0, 4, None, verbose="error")
    for table in decoder.predict(raw), streamed(decoder, raw), decoder.predict(epochs):
        assert table["marker"].tolist() == markers
        assert table["label"].tolist() == labels
    for table in (
        decoder.predict(raw, events=range(3, 18, 3)),
        streamed(decoder, raw, events=range(3, 18, 3)),
    ):
        assert table["marker"].tolist() == markers[3:18:3]


def test_a_sliding_window_has_the_marker_within_which_it_lies(decoder, raw):
    table = decoder.predict(raw, every=1).set_index("onset")
    first = raw.annotations.description[0]  # from 2 to 6 s, and a window lasts 3 s
    assert table["marker"].loc[1:4].tolist() == [None, first, first, None]


def test_a_class_may_be_called_marker(raw):
    events = dict(zip(CLASSES, ["marker", "rest"], strict=True))
    decoder = Decoder("ra+tslr", preset="motor-imagery", events=events).fit(raw)
    table = decoder.predict(raw)
    assert table["marker"].tolist() == raw.annotations.description.tolist()
    np.testing.assert_allclose(table["p(marker)"] + table["rest"], 1)


def test_the_name_of_a_class_selects_no_more_than_its_marker_of_training(raw):
    labels = raw.annotations.description.tolist()
    raw = renamed(raw, [f"{label}/cue" for label in labels])
    raw.annotations.append(raw.annotations.onset + 1, 0, [f"{label}/button" for label in labels])
    events = {f"{label}/cue": label for label in CLASSES}
    decoder = Decoder("ra+tslr", preset="motor-imagery", events=events).fit(raw)
    assert len(decoder.predict(raw)) == len(streamed(decoder, raw)) == len(labels)


def test_a_stream_remembers_that_an_event_is_a_whole_marker(decoder, raw):
    stream = decoder.stream(raw.ch_names, raw.info["sfreq"])
    stream.push(raw.get_data(stop=10), [(2.0, "left_hand")])
    table = stream.push(raw.get_data(start=10), [(3.0, "left_hand/button"), (8.0, "right_hand/1")])
    assert table["marker"].tolist() == ["left_hand", "right_hand/1"]
