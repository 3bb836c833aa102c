"""Whatever `load` is given, as a list of things to open."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from spdsk.datasets.catalogue import find_dataset, is_dataset, subject_parts
from spdsk.datasets.parts import Part, within
from spdsk.datasets.paths import (
    find_files,
    is_among,
    is_sidecar,
    kind_of,
    names_a_session,
    study_folder,
)
from spdsk.datasets.readers.bids import task_of
from spdsk.datasets.readers.formats import options_of, read_file
from spdsk.datasets.readers.hints import Hints
from spdsk.preprocessing.cutting import Stored
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.notes import note
from spdsk.preprocessing.recipe import as_list
from spdsk.trials import Trials
from spdsk.trials.container import carries_description

_OPTION_IS_FOR = {
    "pattern": "chooses among files",
    "marker": "names a column of CSV files or of BIDS events, or a channel of XDF files",
    "variables": "names the variables of .npz and .mat files",
    "streams": "names the streams of XDF files",
}


class Source(NamedTuple):
    """A MOABB dataset, an object in memory, a path, or a list of one study's files."""

    name: str
    content: Any


def list_sources(source: Any) -> list[Source]:
    """The sources in ``source``. A lone one needs no name."""
    several = isinstance(source, list | tuple) and not _is_pair(source)
    found: list[tuple[tuple[str, ...], Any]] = []
    studies: dict[tuple[Path, bool], list[Path]] = {}
    for number, item in enumerate(source if several else [source], 1):
        if _is_pair(item) or isinstance(item, mne.io.BaseRaw) or carries_description(item):
            found.append(((str(number),), item))
        elif (dataset := find_dataset(item)) is not None:
            found.append(((dataset.code,), dataset))
        elif (path := Path(item).expanduser()).is_dir():
            found.append((Path(os.path.abspath(path)).parts, path))
        elif not (several and is_sidecar(path)):
            # As a shell lists them: S001R04.edf and S001R08.edf are one person's.
            if (key := (study_folder(path), _may_hold_ids(path))) not in studies:
                found.append(
                    (_place(path) if key[1] else key[0].parts, studies.setdefault(key, []))
                )
            studies[key].append(path)
    if not found:
        raise ValueError("The list of sources holds no recording.")
    if len(found) == 1:
        return [Source("", found[0][1])]
    places = [place for place, _ in found]
    if days := [place[-1] for place in places if names_a_session(place[-1])]:
        warn(
            f"The subjects of {some(days, 3)} are taken as different people. If these are "
            "sessions of the same people, name the folder above them instead."
        )
    return [Source(_short_name(place, places), content) for place, content in found]


def only_dataset(source: Any) -> Any:
    """The MOABB dataset that is the whole of ``source``, or None."""
    if isinstance(source, list) and len(source) == 1:
        source = source[0]
    return find_dataset(source) if isinstance(source, str) or is_dataset(source) else None


def _is_pair(source: Any) -> bool:
    """Whether it is (X, y)."""
    if not (isinstance(source, tuple) and len(source) == 2):
        return False
    kinds = (str, os.PathLike, mne.io.BaseRaw, mne.BaseEpochs)
    return not (isinstance(source[1], kinds) or is_dataset(source[1]) or type(source[0]) is tuple)


def _may_hold_ids(path: Path | None) -> bool:
    return path is None or kind_of(path) in ("array", "epochs")


def _place(file: Path) -> tuple[str, ...]:
    return Path(os.path.abspath(file)).with_suffix("").parts


def _short_name(place: tuple[str, ...], places: list[tuple[str, ...]]) -> str:
    """As few of a path's last parts as tell it from the others."""
    for depth in range(1, len(place) + 1):
        if sum(other[-depth:] == place[-depth:] for other in places) == 1:
            return "-".join(place[-depth:])
    raise ValueError(f"Two sources are {place[-1]!r}. Name each once, or rename one.")


@dataclass
class Parts:
    """The wanted parts of sources. Iterating reads MOABB's subjects, one at a time."""

    listed: list[Part]  # a MOABB subject is one entry, whose open() lists its runs
    datasets: Mapping[str, Any]
    sessions: Any
    marker_offset: float = 0.0

    def __iter__(self) -> Iterator[Part]:
        for part in self._files_and_runs():
            delayed = partial(_with_marker_offset, part.open, self.marker_offset)
            yield part._replace(open=delayed) if self.marker_offset else part

    def _files_and_runs(self) -> Iterator[Part]:
        for part in self.listed:
            if part.source not in self.datasets:
                yield part
                continue
            runs = part.open()
            sessions = [run.session for run in runs]
            complete = len(set(sessions)) >= self.datasets[part.source].n_sessions
            wanted = is_among(sessions, self.sessions, "session", strict=False)
            if complete and not (part.source or wanted.any()) and part is self.listed[0]:
                is_among(sessions, self.sessions, "session")  # before the others are downloaded
            n_alike = len(self.listed) * int(wanted.sum())
            for row in np.flatnonzero(wanted):
                yield runs[row]._replace(source=part.source, n_alike=n_alike)


def _with_marker_offset(read: Callable[[], Any], seconds: float) -> Any:
    """What ``read`` gives, with every marker so much later."""
    content = read()
    if isinstance(content, Stored):
        return content._replace(tmin=content.tmin - seconds)
    return note(content, marker_offset=seconds)


def list_parts(
    sources: Sequence[Source],
    hints: Hints,
    pattern: str | None,
    subjects: Any,
    sessions: Any,
    tasks: Any,
) -> Parts:
    """What there is to read. Unwanted parts are dropped here, if their paths can tell."""
    datasets = {name: content for name, content in sources if is_dataset(content)}
    if len(datasets) == len(sources) and (given := hints.given(pattern=pattern)):
        raise ValueError(f"The {given[0]} option describes files, not a MOABB dataset.")
    parts = [
        part._replace(source=name)
        for name, content in sources
        for part in _parts_of(content, name, hints, pattern)
    ]
    _refuse_repeats(parts)
    _refuse_unused(parts, hints.given(pattern=pattern))
    if tasks is not None:
        parts = _of_tasks(parts, tasks)
    fetched = np.array([part.source in datasets for part in parts])
    sealed = np.array([_may_hold_ids(part.path) for part in parts])
    people = [within(part.source, part.subject) for part in parts]
    wanted = _may_be_among(people, subjects, "subject", sealed & ~fetched)
    wanted &= _may_be_among([part.session for part in parts], sessions, "session", sealed)
    if not wanted.any():
        raise ValueError("None of those subjects has any of those sessions.")
    parts = [parts[row] for row in np.flatnonzero(wanted)]
    if tasks is None:
        parts = [part._replace(unchosen_task=task_of(part.path)) for part in parts]
    sizes = [1 if part.path is None else max(1, part.path.stat().st_size) for part in parts]
    total = sum(sizes)
    parts = [
        part._replace(n_alike=min(total / size, 2 * len(parts)))
        for part, size in zip(parts, sizes, strict=True)
    ]
    return Parts(parts, datasets, sessions)


def _may_be_among(ids: list[Any], wanted: Any, name: str, unknown: np.ndarray) -> np.ndarray:
    return unknown | is_among(ids, wanted, name, strict=not unknown.any())


def _refuse_unused(parts: list[Part], given: list[str]) -> None:
    """Among sources of several formats, an option serves those that have a use for it."""
    for option in given:
        if option in _OPTION_IS_FOR and not any(option in options_of(p.path) for p in parts):
            instead = " The events option chooses among its markers." * (option == "marker")
            raise ValueError(
                f"The {option} option {_OPTION_IS_FOR[option]}, and does not apply to "
                f"{parts[0].name}. Leave it out.{instead}"
            )


def _of_tasks(parts: list[Part], tasks: Any) -> list[Part]:
    """The files of those tasks, and the sources that have no tasks to choose among."""
    found = [task_of(part.path) for part in parts]
    if not any(found):
        raise ValueError(
            "The tasks option chooses among BIDS files, named as sub-01_task-rest_eeg.edf, and "
            f"does not apply to {parts[0].name}. Leave it out."
        )
    wanted = is_among(found, [str(task).removeprefix("task-") for task in as_list(tasks)], "task")
    with_tasks = {part.source for part, task in zip(parts, found, strict=True) if task}
    return [p for p, kept in zip(parts, wanted, strict=True) if kept or p.source not in with_tasks]


def _refuse_repeats(parts: list[Part]) -> None:
    """One file under two ids would test a decoder on its training trials."""
    sources: dict[Path, str] = {}
    for part in parts:
        if part.path and sources.setdefault(part.path.resolve(), part.source) != part.source:
            raise ValueError(f"{part.name} is in two of the sources. Name each file once.")


def _parts_of(content: Any, source: str, hints: Hints, pattern: str | None) -> list[Part]:
    if is_dataset(content):
        return [
            Part(content.code, subject, None, partial(subject_parts, content, subject))
            for subject in content.subject_list
        ]
    if isinstance(content, mne.io.BaseRaw | mne.BaseEpochs):
        hints.check_rate(content.info["sfreq"])
        kind = "Raw" if isinstance(content, mne.io.BaseRaw) else "Epochs"
        return [Part(f"{kind} {source}".strip(), 1, None, partial(_copy, content, hints))]
    if isinstance(content, tuple) or carries_description(content):
        X, y = content if isinstance(content, tuple) else (content, None)
        return [_in_memory(f"X {source}".strip(), X, y, hints)]
    listed = set(content) if isinstance(content, list) and _may_hold_ids(content[0]) else set()
    places = {path: _place(path) for path in listed}
    parts = []
    for path, subject, session, label in find_files(content, pattern):
        read = partial(read_file, path.absolute(), hints)
        own = _short_name(places[path], list(places.values())) if len(listed) > 1 else ""
        parts.append(
            Part(str(path), subject, session, read, path.absolute(), label, own_source=own)
        )
    return parts


def _copy(recording: Any, hints: Hints) -> Any:
    return hints.describe(recording.copy())


def _in_memory(name: str, X: Any, y: Any, hints: Hints) -> Part:
    trials = Trials(X, sfreq=hints.sfreq, ch_names=hints.ch_names or None)
    labels = np.full(len(trials), "") if y is None and not hints.labelled else np.asarray(y)
    if labels.shape != (len(trials),):
        raise ValueError(
            f"y has shape {labels.shape} for {len(trials)} trials. Pass (X, y), with one each."
        )
    return Part(name, 1, None, partial(Stored, trials, labels))
