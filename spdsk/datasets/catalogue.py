"""MOABB's public datasets, by name."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spdsk.datasets.parts import Part
from spdsk.preprocessing.faults import warn
from spdsk.preprocessing.notes import note
from spdsk.trials.foreign import is_instance

PARADIGMS = {
    "motor-imagery": "imagery",
    "erp": "p300",
    "ssvep": "ssvep",
    "c-vep": "cvep",
    "resting-state": "rstate",
}
"""MOABB's name for the paradigm of each preset."""


def is_dataset(source: Any) -> bool:
    """Whether ``source`` is a MOABB dataset, without importing MOABB."""
    return is_instance(source, "moabb.datasets.base", "BaseDataset")


def find_dataset(source: Any) -> Any:
    """The MOABB dataset that ``source`` is or names, or None for a file or a folder."""
    if is_dataset(source):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            "Expected a path, a MOABB dataset or its name, MNE's Raw or Epochs, (X, y), or a list "
            f"of these; got {type(source).__name__}."
        )
    if Path(source).expanduser().exists():
        return None
    if not re.fullmatch(r"[\w-]+", str(source)):
        raise FileNotFoundError(f"There is no file or folder {str(source)!r}.")
    from moabb.datasets.utils import dataset_dict

    known = {re.sub("[-_]", "", name).lower(): name for name in dataset_dict}
    asked = re.sub("[-_]", "", str(source)).lower()
    if asked not in known:
        close = [known[name] for name in get_close_matches(asked, known)]
        raise FileNotFoundError(
            f"There is no file, folder or MOABB dataset named {str(source)!r}."
            + (f" MOABB has {', '.join(close)}." if close else "")
        )
    with download_folder():
        return dataset_dict[known[asked]]()


def default_preset(dataset: Any) -> str | None:
    """The preset of a MOABB dataset's paradigm."""
    return {paradigm: preset for preset, paradigm in PARADIGMS.items()}.get(dataset.paradigm)


def stimulus_window(
    datasets: list[Any], window: Any, given: bool, preset: str | None, alone: bool
) -> tuple[float, float] | None:
    """The window to cut, in seconds from the stimulus.

    An interval that starts after the marker starts at the cue. One that starts before it holds
    a baseline, and the marker is the stimulus.
    """
    starts = [min(dataset.interval[0], 0) for dataset in datasets]
    stops = [dataset.interval[1] - max(dataset.interval[0], 0) for dataset in datasets]
    if not given and preset is None:
        return float(max(starts)), float(min(stops))
    if given and alone and starts[0] < 0:
        window = (window[0] + starts[0], window[1] + starts[0])
        warn(
            f"A window counts from the start of the interval of {datasets[0].code}, as MOABB's "
            f"tmin does. So trials run from {window[0]:g} to {window[1]:g} s after the stimulus."
        )
    elif window and not given and window[1] > min(stops) + 0.01:
        warn(
            f"The preset's window ends {window[1]:g} s after the stimulus, but the trials of "
            f"{datasets[np.argmin(stops)].code} end at {min(stops):g} s. The window option sets it."
        )
    return window


@contextmanager
def download_folder() -> Iterator[str]:
    """Name MOABB's default folder for it, or it writes that into MNE's config file."""
    if (folder := mne.get_config("MNE_DATA")) is not None:
        yield folder
        return
    (default := Path.home() / "mne_data").mkdir(exist_ok=True)
    os.environ["MNE_DATA"] = str(default)
    try:
        yield str(default)
    finally:
        del os.environ["MNE_DATA"]


def subject_parts(dataset: Any, subject: Any) -> list[Part]:
    """Every run of one subject. Each marker is at its stimulus."""
    return [
        Part(
            f"{dataset.code}, subject {subject}, session {session}, run {run}",
            subject,
            session,
            partial(_adopt, raw, dataset),
        )
        for session, runs in _fetch(dataset, subject).items()
        for run, raw in runs.items()
    ]


def _fetch(dataset: Any, subject: Any) -> dict[str, dict[str, Any]]:
    from moabb.datasets.bids_interface import StepType
    from moabb.datasets.preprocessing import FixedPipeline, SetRawAnnotations

    # Given the real interval, MOABB would move a marker whose interval starts before the
    # recording to the first sample, and the trial with it.
    annotate = FixedPipeline([(StepType.RAW, SetRawAnnotations(dataset.event_id, (0, 0)))])
    with download_folder() as folder, mne.use_log_level("error"):
        try:
            return dataset.get_data([subject], process_pipeline=annotate)[subject]
        except Exception as error:  # each dataset has its own downloader, with its own errors
            raise OSError(
                f"MOABB could not download or read subject {subject} of {dataset.code} "
                f"({type(error).__name__}: {str(error)[:300]}). Check the connection, or copy "
                f"the dataset from another machine into {folder} (set by MNE_DATA)."
            ) from error


def _adopt(raw: Any, dataset: Any) -> Any:
    """In volts, and with no markers but the dataset's classes, which MOABB has annotated."""
    raw = raw.copy()  # a dataset may hand out one object for several runs
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    classes = np.array([text in dataset.event_id for text in marks.description], dtype=bool)
    bad = np.array([text.lower().startswith("bad") for text in marks.description], dtype=bool)
    cue = max(dataset.interval[0], 0)
    marks.onset[classes] += int(cue * sfreq) / sfreq  # MOABB rounds down
    marks.duration[classes] = dataset.interval[1] - cue
    marks.delete(np.flatnonzero(~classes & ~bad))
    raw.pick([i for i, kind in enumerate(raw.get_channel_types()) if kind != "stim"])
    if dataset.unit_factor != 1e6:
        raw.load_data(verbose="error")
        raw.apply_function(lambda x: x * dataset.unit_factor * 1e-6, verbose="error")
    return note(raw, typed=True)
