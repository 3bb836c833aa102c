"""liblsl is loaded only by lsl_session.py, in a network namespace that has nothing but loopback."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spdsk.decoding.live.lsl import feed as lsl
from spdsk.decoding.live.lsl import finding

CLASSES = ["left_hand", "right_hand"]
LOOPBACK_ONLY = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
"""


def on_loopback(session, model_file, recording, tmp_path):
    """Run a session of lsl_session.py."""
    if importlib.util.find_spec("mne_lsl") is None:
        pytest.skip("the live extra is not installed")
    if not shutil.which("unshare") or subprocess.run(["unshare", "-n", "true"]).returncode:
        pytest.skip("`unshare -n` cannot make the network namespace that keeps LSL on loopback")
    (tmp_path / "lsl.cfg").write_text(LOOPBACK_ONLY)
    outer = os.readlink("/proc/self/ns/net")
    environment = os.environ | {"LSLAPICFG": str(tmp_path / "lsl.cfg"), "OUTER_NETWORK": outer}
    command = ["unshare", "-n", sys.executable, "-m", "tests.decoding.lsl_session"]
    result = subprocess.run(
        [*command, session, model_file, recording, tmp_path],
        cwd=Path(__file__).parents[3],
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def test_live_among_namesakes(model_file, recordings, tmp_path):
    result = on_loopback("namesakes", model_file, recordings[1], tmp_path)
    assert "Nothing tells them apart" in result.stderr
    assert "--source 'ann'" in result.stderr or "--source 'bob'" in result.stderr
    assert "at 128 Hz" in result.stdout
    assert "no samples come" in result.stdout
    assert "The time is up" in result.stdout
    assert "source 'cy'" in result.stdout
    assert "is back" not in result.stdout


def test_live_on_a_source_that_drops_and_returns(model_file, decoder, recordings, raw, tmp_path):
    result = on_loopback("dropout", model_file, recordings[1], tmp_path)
    assert "is silent" in result.stdout
    assert "is back" in result.stdout
    assert "'player'" in result.stderr  # offered in place of a mistyped name

    marks = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    expected = decoder.stream(raw.ch_names, 128).push(raw.get_data(), marks)[:14]
    log = pd.read_csv(tmp_path / "cued.csv")
    assert log["label"].tolist() == expected["label"].tolist()
    assert_allclose(log[CLASSES], expected[CLASSES], atol=0.02)
    assert log["onset"][7] - expected["onset"][7] > 1.5
    published = log[[*CLASSES, "usable"]].to_numpy(float)
    assert_allclose(np.load(tmp_path / "published.npy"), published, atol=1e-6)
    commands = np.load(tmp_path / "commands.npy").tolist()
    assert commands == log["command"].dropna().tolist() != []
    slid = pd.read_csv(tmp_path / "slid.csv")
    assert (slid["onset"].tolist(), slid["usable"].all()) == ([0, 0.25, 0.5], True)


@pytest.fixture
def wires(monkeypatch):
    """Stand-ins for the inlets, whose queues the test fills, and a clock that it moves."""
    state = SimpleNamespace(now=0.0, eeg=[], cues=[], said=[])
    info = SimpleNamespace(name="eeg", sfreq=100, dtype=float, n_channels=2)
    info.get_channel_names = lambda: ["C3", "STI"]
    state.cue_info = SimpleNamespace(name="cues", sfreq=0, n_channels=1, get_channel_names=list)

    class Connection:
        def __init__(self, name, eeg, sources, wait):
            self.name, self.heard, self.news = name, 0.0, []
            self.info = info if eeg else state.cue_info

        def skip(self, unless_under=0):
            return False

        def pull(self):
            if not (queue := getattr(state, self.name)):
                return [], np.empty(0)
            self.heard = state.now
            return queue.pop(0)

    def send(first, stop, codes=0.0):
        state.now, times = stop / 100, 50 + np.arange(first, stop) / 100
        state.eeg.append((np.c_[times, np.broadcast_to(codes, len(times))], times))

    monkeypatch.setattr(lsl, "Connection", Connection)
    monkeypatch.setattr(lsl, "time", SimpleNamespace(monotonic=lambda: state.now, sleep=abs))
    state.send, state.open = (
        send,
        lambda cues: lsl.LslFeed("eeg", state.said.append, wait=0, markers=cues),
    )
    return state


def test_markers_on_another_clock_are_timed_by_their_quickest_arrival(wires):
    source, found = wires.open("cues"), []
    for second, delay in enumerate([0.3, 0.02, 0.4], 1):
        wires.send(100 * second - 100, 100 * second)
        wires.cues.append((np.array([["left"]]), np.array([1.7e9 + second - delay])))
        found += [time for time, _ in source.pull().markers]
    assert_allclose(found[1:], [51.98, 52.6], atol=0.03)
    assert len(wires.said) == 1


def test_silence_is_nan_and_samples_that_were_only_late_are_not_given_twice(wires):
    source = wires.open(None)
    wires.send(0, 100)
    chunks = [source.pull()]
    wires.now = 3.505
    chunks.append(source.pull())
    wires.send(100, 400)
    chunks.append(source.pull())
    assert_allclose(np.concatenate([c.times for c in chunks]), 50 + np.arange(400) / 100)
    assert [np.isnan(chunk.samples).all() for chunk in chunks] == [False, True, False]


def test_a_regular_stream_of_markers_gives_a_held_code_once_across_chunks(wires):
    wires.cue_info.sfreq, source, found = 100, wires.open("cues"), []
    for first, codes in [(0, [0, 0, 2, 2]), (4, [2, 0, 1, 1])]:
        wires.send(first, first + 4)
        wires.cues.append((np.c_[codes], 50 + np.arange(first, first + 4) / 100))
        found += [mark for mark in source.pull().markers if mark[1] != "0"]
    assert found == [(50.02, "2"), (50.06, "1")]


def test_the_classes_are_found_in_a_marker_streams_second_channel(wires):
    wires.cue_info.n_channels, wires.cue_info.get_channel_names = 2, lambda: ["Time", "Value"]
    source = wires.open("cues")
    wires.send(0, 100)
    wires.cues.append((np.array([[0.5, 7.0]]), np.array([50.5])))
    assert source.pull().markers == [(50.5, "7")]


def stream(kind, source="one", sfreq=250, dtype=float, host="lab"):
    facts = {"stype": kind, "source_id": source, "sfreq": sfreq, "dtype": dtype, "hostname": host}
    return SimpleNamespace(name="Muse", n_channels=4, **facts)


def test_among_namesakes_each_role_gets_its_stream():
    eeg, cues = stream("EEG", sfreq=0), stream("Markers", sfreq=0, dtype="string")
    namesakes = [stream("ACC"), cues, eeg]
    assert (finding.of_role(namesakes, True), finding.of_role(namesakes, False)) == ([eeg], [cues])


def test_two_headsets_are_told_apart_by_id_or_computer():
    ann, bob = stream("EEG", "", host="ann"), stream("EEG", "", host="bob")
    with pytest.raises(ValueError, match="--source 'ann'"):
        finding.choose_one([ann, bob], [])
    assert finding.choose_one([ann, bob], ["bob"]) is bob
    assert finding.is_same_device(stream("EEG"), stream("EEG"))
    assert not finding.is_same_device(ann, ann)
    assert not finding.is_same_device(stream("EEG"), stream("EEG", host="other"))
