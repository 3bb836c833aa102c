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

from spdsk.datasets.paths import is_among
from spdsk.datasets.sources import Part
from spdsk.preprocessing.presets import PRESETS
from spdsk.trials.validation import check_option

PARADIGMS = {"motor-imagery": "imagery", "erp": "p300", "ssvep": "ssvep"}


def find_dataset(source: Any) -> Any:
    """The MOABB dataset that ``source`` is or names, or None for a file, a folder or trials."""
    if any(cls.__name__ == "BaseDataset" for cls in type(source).__mro__):
        return source
    if isinstance(source, tuple):
        return None
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"Expected a path, a MOABB dataset or its name, or (X, y); got {type(source).__name__}."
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


def default_preset(source: Any) -> str | None:
    """The preset of a MOABB dataset's paradigm. None for other sources and paradigms."""
    dataset = find_dataset(source)
    presets = {paradigm: preset for preset, paradigm in PARADIGMS.items()}
    return None if dataset is None else presets.get(dataset.paradigm)


def paradigm_of(source: Any, preset: str | None) -> str:
    """The paradigm of the preset, or else of the MOABB dataset, or else "motor-imagery"."""
    if preset is not None:
        check_option("preset", preset, list(PRESETS))
    return PRESETS[preset or default_preset(source) or "motor-imagery"].paradigm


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


def dataset_parts(dataset: Any, subjects: Any) -> Iterator[Part]:
    """Every run, with one subject in memory at a time. Time 0 starts the dataset's interval."""
    wanted = is_among(dataset.subject_list, subjects, "subject")
    for subject in (s for s, keep in zip(dataset.subject_list, wanted, strict=True) if keep):
        for session, runs in _fetch(dataset, subject).items():
            for run, raw in runs.items():
                name = f"{dataset.code}, subject {subject}, session {session}, run {run}"
                yield Part(name, subject, session, partial(_adopt, raw, dataset))


def _fetch(dataset: Any, subject: Any) -> dict[str, dict[str, Any]]:
    with download_folder() as folder, mne.use_log_level("error"):
        try:
            return dataset.get_data([subject])[subject]
        except Exception as error:  # each dataset has its own downloader, with its own errors
            raise OSError(
                f"MOABB could not download or read subject {subject} of {dataset.code} "
                f"({type(error).__name__}: {str(error)[:300]}). Check the connection, or copy "
                f"the dataset from another machine into {folder} (set by MNE_DATA)."
            ) from error


def _adopt(raw: Any, dataset: Any) -> Any:
    """In volts, and with no markers but the dataset's classes, which MOABB has annotated."""
    texts = raw.annotations.description
    stray = [t not in dataset.event_id and not t.lower().startswith("bad") for t in texts]
    raw.annotations.delete(np.flatnonzero(stray))
    raw.pick([i for i, kind in enumerate(raw.get_channel_types()) if kind != "stim"])
    if dataset.unit_factor != 1e6:
        raw.load_data(verbose="error")
        raw.apply_function(lambda x: x * dataset.unit_factor * 1e-6, verbose="error")
    return raw
