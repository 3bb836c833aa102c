"""Runs `spdsk live` against real liblsl. Only test_lsl.py starts it, in a network namespace."""

import fcntl
import os
import signal
import socket
import struct
import sys
import threading
import time
from pathlib import Path

import mne
import numpy as np

from spdsk.cli import main

SET_FLAGS, UP = 0x8914, 1


def isolate():
    """liblsl multicasts by default, so it may only load where there is nothing but loopback."""
    assert os.readlink("/proc/self/ns/net") != os.environ["OUTER_NETWORK"]
    assert "ResolveScope = machine" in Path(os.environ["LSLAPICFG"]).read_text()
    with socket.socket() as control:
        fcntl.ioctl(control, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))


def eeg_outlet(lsl, names):
    info = lsl.StreamInfo("amp", "EEG", len(names), 128, "float64", "amp 1")
    info.set_channel_names(names)
    outlet = lsl.StreamOutlet(info)
    assert outlet.wait_for_consumers(60)
    return outlet


def amplifier(lsl, raw, folder):
    """Send 42 s quickly, vanish, return with the channels reversed, send 42 s, press Ctrl-C."""
    try:
        cues = lsl.StreamOutlet(lsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues 1"))
        outlet, data, marks = eeg_outlet(lsl, raw.ch_names), raw.get_data().T, raw.annotations
        listener = lsl.StreamInlet(lsl.resolve_streams(10, name="spdsk")[0])
        listener.open_stream(10)
        zero, published = lsl.local_clock(), []
        for second in range(84):
            if second == 42:
                time.sleep(0.5)
                del outlet
                gone = time.monotonic()
                time.sleep(1.5)
                outlet, data = eeg_outlet(lsl, raw.ch_names[::-1]), data[:, ::-1]
                zero += 0.5 + time.monotonic() - gone
            rows = np.arange(128 * second, 128 * (second + 1))
            outlet.push_chunk(data[rows], zero + rows / 128)
            for onset, name in zip(marks.onset, marks.description, strict=True):
                if second <= onset < second + 1:
                    cues.push_sample([str(name)], zero + onset)
            if second % 6 == 5:  # a trial has ended
                published.append(np.array(listener.pull_sample(timeout=20)[0]))
        np.save(folder / "published.npy", published)
    finally:
        os.kill(os.getpid(), signal.SIGINT)


def session(model, recording, folder):
    isolate()
    from mne_lsl import lsl
    from mne_lsl.player import PlayerLSL

    raw = mne.io.read_raw(recording, preload=True, verbose="error")
    thread = threading.Thread(target=amplifier, args=(lsl, raw, folder), daemon=True)
    thread.start()
    live = ["live", model, "--log"]
    assert main([*live, f"{folder}/cued.csv", "--stream", "amp", "--markers", "cues"]) == 130
    thread.join()
    with PlayerLSL(raw.copy().resample(200), chunk_size=10, name="player", annotations=False):
        assert main([*live, f"{folder}/slid.csv", "--stream", "player", "--duration", "3.6"]) == 0
        assert main(["live", model, "--stream", "playr", "--wait", "0"]) == 2


if __name__ == "__main__":
    session(*sys.argv[1:3], Path(sys.argv[3]))
