"""Sessions in which one class fills most of the time, on the best subject of BCI IV-2b."""

import copy
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spdsk import Decoder, DomainWarning, LoadWarning, Trials
from spdsk.datasets import load

CLASSES = ["left_hand", "right_hand"]


@pytest.fixture(scope="module")
def study(data_dir):
    X, y = load(data_dir / "bci_iv_2b.npz", subjects=[4, 5, 8])
    last = X.sessions == X.sessions.max()
    new = last & (X.subjects == 4)
    return (X[~last], y[~last]), (Trials(X[new].data, None, X.sfreq, X.ch_names), y[new])


@pytest.fixture(scope="module", params=["auto", "ra+tslr"])
def decoder(request, study):
    (X, y), decoder = study[1], Decoder(request.param, preset="motor-imagery").fit(study[0])
    return decoder.calibrate((X[:20], y[:20]), "ann")


def mostly(study, label):
    """Rows of which 91% have this label, starting with a run of it."""
    y, rows = study[1][1], np.arange(20, 120)
    common, rare = rows[y[rows] == label][:40], rows[y[rows] != label][:4]
    return np.r_[common[:15], np.random.default_rng(0).permutation(np.r_[common[15:], rare])]


def push(stream, study, rows, start=0, labelled=True):
    X, y = study[1]
    marks = zip(
        4 * (start + np.arange(len(rows))), y[rows] if labelled else ["cue"] * 99, strict=False
    )
    return stream.push(np.hstack(X.data[rows]), marks)


def open_stream(decoder, study, **options):
    return decoder.stream(study[1][0].ch_names, 125, **options)


def recall(table, label):
    return (table["predicted"][table["label"] == label] == label).mean()


@pytest.mark.parametrize("person", [4, "ann"])
@pytest.mark.parametrize("label", CLASSES)
def test_a_known_reference_is_not_dragged(decoder, study, person, label):
    (X, y), rows = study[1], mostly(study, label)
    stream = open_stream(decoder, study, person=person)
    with warnings.catch_warnings(action="error", category=DomainWarning):
        assert recall(push(stream, study, rows), label) >= 0.85
        assert recall(decoder.predict((X[rows], y[rows]), person=person), label) >= 0.85
        after = push(stream, study, np.arange(80, 120), len(rows))
    assert (after["predicted"] == after["label"]).mean() >= 0.9


def test_an_even_mix_is_decoded_as_without_the_guard(decoder, study, monkeypatch):
    rows = np.arange(20, 60)
    table = push(open_stream(decoder, study, person="ann"), study, rows)
    monkeypatch.setattr("spdsk.decoding.mix.dominant_class", lambda *_: None)
    assert_allclose(
        table[CLASSES], push(open_stream(decoder, study, person="ann"), study, rows)[CLASSES]
    )


def test_a_stranger_is_warned(decoder, study):
    (X, y), rows = study[1], mostly(study, "left_hand")
    with pytest.warns(DomainWarning, match="'left_hand' fills the stream") as caught:
        assert recall(push(open_stream(decoder, study), study, rows), "left_hand") < 0.8
    assert len(caught) == 1
    with pytest.warns(DomainWarning, match="cannot tell"):
        push(open_stream(decoder, study, events=["cue"]), study, rows[:25], labelled=False)
    with pytest.warns(LoadWarning, match="mostly the class"):
        decoder.predict((X[rows], y[rows]))
    with warnings.catch_warnings(action="error"):
        push(open_stream(decoder, study), study, np.arange(40))


def test_freezing_keeps_what_an_even_mix_taught(decoder, study):
    stream, rows = open_stream(decoder, study), mostly(study, "left_hand")
    push(stream, study, np.arange(20))
    stream.freeze()
    thawed = copy.deepcopy(stream)
    with warnings.catch_warnings(action="error"):
        first, again = (push(stream, study, rows, 20 + n * len(rows)) for n in (0, 1))
    assert recall(first, "left_hand") >= 0.85
    assert_allclose(first[CLASSES][1:], again[CLASSES][1:], atol=1e-3)
    thawed.freeze(False)
    with pytest.warns(DomainWarning):
        assert recall(push(thawed, study, rows, 20), "left_hand") < recall(first, "left_hand")


def test_a_stream_that_is_frozen_at_once_learns_until_it_can_decide(decoder, study):
    stream = open_stream(decoder, study)
    with pytest.warns(DomainWarning, match="from 0 windows"):
        stream.freeze()
    assert push(stream, study, np.arange(8))["usable"][4:].all()


def test_a_run_that_the_markers_contradict_is_reported(decoder, study):
    X, rows = study[1][0], mostly(study, "left_hand")[:30]
    labels = np.resize(CLASSES, len(rows))
    with pytest.warns(DomainWarning, match="signal has shifted"):
        open_stream(decoder, study, person="ann").push(
            np.hstack(X.data[rows]), zip(4 * np.arange(30), labels, strict=True)
        )
    with pytest.warns(DomainWarning, match="signal has shifted"):
        decoder.predict((X[rows], labels), person="ann")
