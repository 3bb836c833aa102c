"""Continuous recordings and saved epochs, read by MNE."""

import gzip
import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spdsk.base.catching import caught_warnings
from spdsk.datasets.readers.matlab import check_mat
from spdsk.preprocessing.faults import check_size, parsing, warn


def read_recording(path: Path) -> Any:
    """MNE's Raw or Epochs. The samples stay on disk where the format allows."""
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        _check_edf(path)
    elif suffix == ".set":
        check_mat(path)
    elif ".fif" in path.name.lower():
        _check_fif(path)
    with parsing(f"a {suffix} file"):
        recording = _open(path)
        recording.get_channel_types()  # fails on a damaged channel table
    n_trials = len(recording.events) if isinstance(recording, mne.BaseEpochs) else 1
    n_times = getattr(recording, "n_times", None) or len(recording.times)
    check_size(float(n_times) * n_trials * recording.info["nchan"])
    if isinstance(recording, mne.io.BaseRaw) and (event_file := _event_file(path)):
        with parsing(f"a recording with the event file {event_file.name}"):
            _annotate(recording, mne.read_events(event_file, verbose="error"))
    return recording


def _open(path: Path) -> Any:
    name = path.name.lower()
    if re.search(r"[-_]epo\.fif", name):
        return mne.read_epochs(path, preload=False, verbose="error")
    if _in_bids_tree(path):
        import mne_bids

        place = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
        return mne_bids.read_raw_bids(place, verbose="error")
    if name.endswith(".vhdr"):
        return _open_brainvision(path)
    try:
        return mne.io.read_raw(path, verbose="error")
    except TypeError:
        if name.endswith(".set"):  # one extension serves recordings and epochs
            return mne.read_epochs_eeglab(path, verbose="error")
        raise


def _open_brainvision(path: Path) -> Any:
    # The header states no length: markers past the end are the only sign of a cut.
    with caught_warnings(locked=True) as caught:  # by `parsing`
        raw = mne.io.read_raw_brainvision(path, verbose="warning")
    if any("outside data range" in str(warning) for warning in caught):
        warn(f"It is truncated: some markers lie after its last sample, at {raw.duration:g} s.")
    return raw


def _in_bids_tree(path: Path) -> bool:
    folders = path.absolute().parents
    return path.name.startswith("sub-") and any(
        (folder / "dataset_description.json").is_file() for folder in folders[2:4]
    )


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


def _annotate(raw: Any, events: np.ndarray) -> None:
    """Replace the markers by these, and keep the spans marked bad."""
    marks = raw.annotations
    marks.delete([not text.lower().startswith(("bad", "edge")) for text in marks.description])
    marks.append(events[:, 0] / raw.info["sfreq"], 0.0, events[:, 2].astype(str).tolist())
