"""Runs `spdsk live` against real liblsl. Only test_lsl.py starts it, in a network namespace."""

import fcntl
import io
import os
import signal
import socket
import struct
import sys
import threading
import time
from contextlib import redirect_stdout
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


def until(condition):
    while not condition():
        time.sleep(0.05)


def amplifier(lsl, raw, folder, screen):
    """Send 42 s quickly, vanish, return with the channels reversed, send 42 s, press Ctrl-C."""
    try:
        cues = lsl.StreamOutlet(lsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues 1"))
        outlet, data, marks = eeg_outlet(lsl, raw.ch_names), raw.get_data().T, raw.annotations
        until((folder / "cued.csv").exists)
        listener = lsl.StreamInlet(lsl.resolve_streams(10, name="spdsk")[0])
        listener.open_stream(10)
        commands = lsl.StreamInlet(lsl.resolve_streams(10, name="spdsk-commands")[0])
        commands.open_stream(10)
        zero, published = lsl.local_clock(), []
        for second in range(84):
            if second == 42:
                del outlet
                until(lambda: "is silent" in screen.getvalue())
                outlet, data = eeg_outlet(lsl, raw.ch_names[::-1]), data[:, ::-1]
                zero += 60  # past whatever was given as lost in the meantime
            for onset, name in zip(marks.onset, marks.description, strict=True):
                if second - 1 <= onset < second:
                    cues.push_sample([str(name)], zero + onset)
            rows = np.arange(128 * second, 128 * (second + 1))
            outlet.push_chunk(data[rows], zero + rows / 128)
            time.sleep(0.02)
            if second == 42:
                until(lambda: "is back" in screen.getvalue())
            if second % 42 == 41:
                published += [np.array(listener.pull_sample(timeout=30)[0]) for _ in range(7)]
        np.save(folder / "published.npy", published)
        np.save(folder / "commands.npy", [row[0] for row in commands.pull_chunk(timeout=1)[0]])
    finally:
        os.kill(os.getpid(), signal.SIGINT)


def dropout(model, recording, folder):
    from mne_lsl import lsl
    from mne_lsl.player import PlayerLSL

    raw = mne.io.read_raw(recording, preload=True, verbose="error")
    screen = io.StringIO()
    thread = threading.Thread(target=amplifier, args=(lsl, raw, folder, screen), daemon=True)
    thread.start()
    live = ["live", model, "--log"]
    with redirect_stdout(screen):
        flags = ["--stream", "amp", "--markers", "cues", "--confidence", "0.8"]
        code = main([*live, f"{folder}/cued.csv", *flags])
    print(screen.getvalue())
    assert code == 130
    thread.join()
    with PlayerLSL(raw.copy().resample(200), chunk_size=10, name="player", annotations=False):
        assert main([*live, f"{folder}/slid.csv", "--stream", "player", "--duration", "3.6"]) == 0
        assert main(["live", model, "--stream", "playr", "--wait", "0"]) == 2


def namesakes(model, recording, _):
    """Outlets that send nothing. The one that is read vanishes, and another takes its name."""
    from mne_lsl import lsl

    names = mne.io.read_raw(recording, verbose="error").ch_names

    def outlet(name, source, kind="EEG"):
        info = lsl.StreamInfo(name, kind, len(names), 250, "float32", source)
        info.set_channel_names(names)
        return lsl.StreamOutlet(info)

    def swap():
        assert outlets["ann"].wait_for_consumers(60)
        time.sleep(1.5)
        del outlets["ann"]
        outlets["cy"] = outlet("Ann's cap", "cy")

    outlets = {source: outlet("Ann's cap", source) for source in ("ann", "bob")}
    outlets |= {"motion": outlet("Ann's cap", "ann", "ACC")}
    outlets |= {number: outlet("twins", "") for number in (1, 2)}
    assert main(["live", model, "--stream", "twins"]) == 2
    live = ["live", model, "--stream", "Ann's cap"]
    assert main(live) == 2
    threading.Thread(target=swap, daemon=True).start()
    assert main([*live, "--source", "ann", "--sfreq", "128", "--duration", "6"]) == 1


if __name__ == "__main__":
    isolate()
    {"dropout": dropout, "namesakes": namesakes}[sys.argv[1]](*sys.argv[2:4], Path(sys.argv[4]))
