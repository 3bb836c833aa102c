"""Continuous recordings and saved epochs, read by MNE."""

import gzip
import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spdsk.base.catching import caught_warnings
from spdsk.datasets.paths import kind_of
from spdsk.datasets.readers.bids import in_bids_tree, read_bids
from spdsk.datasets.readers.matlab import check_mat
from spdsk.preprocessing.faults import check_size, parsing, warn
from spdsk.preprocessing.markers import replace_markers


def read_recording(path: Path, marker: str | None = None) -> Any:
    """MNE's Raw or Epochs. The samples stay on disk where the format allows."""
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        _check_edf(path)
    elif suffix == ".set":
        check_mat(path)
    elif ".fif" in path.name.lower():
        _check_fif(path)
    bids = kind_of(path) == "recording" and in_bids_tree(path)
    recording = read_bids(path, marker) if bids else _open(path)
    with parsing(f"a {suffix} file"):
        recording.get_channel_types()  # fails on a damaged channel table
    n_trials = len(recording.events) if isinstance(recording, mne.BaseEpochs) else 1
    n_times = getattr(recording, "n_times", None) or len(recording.times)
    check_size(float(n_times) * n_trials * recording.info["nchan"])
    if (
        isinstance(recording, mne.io.BaseRaw)
        and not (bids and marker)
        and (event_file := _event_file(path))
    ):
        with parsing(f"a recording with the event file {event_file.name}"):
            samples, _, codes = mne.read_events(event_file, verbose="error").T
            onsets = (samples - recording.first_samp) / recording.info["sfreq"]
            replace_markers(recording, onsets, 0.0, codes.astype(str).tolist())
    return recording


def _open(path: Path) -> Any:
    with parsing(f"a {path.suffix.lower()} file"), caught_warnings(locked=True) as caught:
        if kind_of(path) == "epochs":
            return mne.read_epochs(path, preload=False, verbose="error")
        try:
            raw = mne.io.read_raw(path, verbose="warning")
        except TypeError:
            if path.suffix.lower() == ".set":  # one extension serves recordings and epochs
                return mne.read_epochs_eeglab(path, verbose="error")
            raise
    # MNE drops these markers. In BrainVision they are the only sign of a cut.
    if omitted := re.search(r"Omitted (\d+) annot", " ".join(map(str, caught))):
        warn(
            f"It may be truncated: {omitted[1]} of its markers lie outside its {raw.duration:g} s, "
            "and give no trial."
        )
    return raw


def _check_edf(path: Path) -> None:
    with path.open("rb") as file, parsing("EDF or BDF"):
        header = file.read(256).replace(b"\0", b" ")
        n_records, n_signals = int(header[236:244]), int(header[252:256])
        file.seek(256 + 216 * n_signals)
        counts = [int(file.read(8).strip(b"\0")) for _ in range(n_signals)]
        width = 3 if path.suffix.lower() == ".bdf" else 2
        present = (path.stat().st_size - 256 * (n_signals + 1)) // (width * sum(counts))
    check_size(max(n_records, 1) * max(counts) * n_signals)
    if present < n_records:
        warn(f"It is truncated: only {present} of its {n_records} records are there to be read.")


def _check_fif(path: Path) -> None:
    """Walk the tags, each of which claims a size: MNE reads a cut file as a shorter one."""
    depth = claimed = 0
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        while True:
            with parsing("FIF"):
                head = file.read(16)
                if len(head) < 16:
                    break
                kind, _, size, following = np.frombuffer(head, ">i4").tolist()
                if size < 0 or (claimed == 0 and kind != mne.io.constants.FIFF.FIFF_FILE_ID):
                    raise ValueError("a tag is not valid")
                file.seek(max(following, file.tell() + size))
            claimed += 16 + size
            check_size(claimed / 8)
            depth += {104: 1, 105: -1}.get(kind, 0)  # the start and end of a block
    if depth > 0:
        warn("It is truncated: what was written before the cut is read.")


def _event_file(path: Path) -> Path | None:
    stem = re.sub(r"\.\w+(\.gz)?$", "", path.name)
    for base in (stem, re.sub(r"[-_](raw|eeg|meg)$", "", stem)):
        for ending in ("-eve.fif", "_eve.fif", "-eve.fif.gz", "-eve.txt", ".eve"):
            if (candidate := path.with_name(base + ending)).is_file():
                return candidate
    return None
