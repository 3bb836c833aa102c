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

from spdsk.decoding.live import lsl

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


def test_live_on_a_source_that_drops_and_returns(model_file, decoder, recordings, raw, tmp_path):
    if importlib.util.find_spec("mne_lsl") is None:
        pytest.skip("the live extra is not installed")
    if not shutil.which("unshare") or subprocess.run(["unshare", "-n", "true"]).returncode:
        pytest.skip("`unshare -n` cannot make the network namespace that keeps LSL on loopback")
    (tmp_path / "lsl.cfg").write_text(LOOPBACK_ONLY)
    outer = os.readlink("/proc/self/ns/net")
    environment = os.environ | {"LSLAPICFG": str(tmp_path / "lsl.cfg"), "OUTER_NETWORK": outer}
    command = ["unshare", "-n", sys.executable, "-m", "tests.decoding.lsl_session"]
    result = subprocess.run(
        [*command, model_file, recordings[1], tmp_path],
        cwd=Path(__file__).parents[3],
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stdout + result.stderr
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
    slid = pd.read_csv(tmp_path / "slid.csv")
    assert (slid["onset"].tolist(), slid["usable"].all()) == ([0, 0.25, 0.5], True)


@pytest.fixture
def wires(monkeypatch):
    """Stand-ins for the inlets, whose queues the test fills, and a clock that it moves."""
    state = SimpleNamespace(now=0.0, eeg=[], cues=[], said=[])
    info = SimpleNamespace(name="eeg", sfreq=100, dtype=float, n_channels=2)
    info.get_channel_names = lambda: ["C3", "STI"]

    class Connection:
        def __init__(self, name, wait):
            self.name, self.info, self.heard = name, info, 0.0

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

    monkeypatch.setattr(lsl, "_Connection", Connection)
    monkeypatch.setattr(lsl, "time", SimpleNamespace(monotonic=lambda: state.now, sleep=abs))
    state.send, state.open = (
        send,
        lambda cues: lsl.LslFeed("eeg", cues, None, 0, state.said.append),
    )
    return state


def test_markers_on_another_clock_are_timed_by_their_quickest_arrival(wires):
    source, found = wires.open("cues"), []
    for second, delay in enumerate([0.3, 0.02, 0.4], 1):
        wires.send(100 * second - 100, 100 * second)
        wires.cues.append(([["left"]], np.array([1.7e9 + second - delay])))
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


def test_a_trigger_channel_gives_markers_once_across_chunks(wires):
    source = wires.open("STI")
    wires.send(0, 4, [0, 0, 2, 2])
    wires.send(4, 8, [2, 0, 1, 0])
    assert_allclose(source.pull().markers + source.pull().markers, [(50.02, 2), (50.06, 1)])
