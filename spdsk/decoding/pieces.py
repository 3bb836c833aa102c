"""The windows of the recordings that a fitted decoder is asked about."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import mne
import numpy as np

from spdsk.base.catching import caught_warnings
from spdsk.datasets.loading import READING_OPTIONS, plan
from spdsk.datasets.parts import Part, warn_of_pooled_tasks, within
from spdsk.datasets.paths import is_among
from spdsk.datasets.sources import Parts
from spdsk.decoding.fitted import Fitted
from spdsk.decoding.quality import Sizes, mostly_faulty
from spdsk.decoding.windows import Window
from spdsk.preprocessing import labelling
from spdsk.preprocessing.cutting import Cut, Stored, cut, span
from spdsk.preprocessing.faults import held_back, naming, some, warn
from spdsk.preprocessing.markers import Markers
from spdsk.preprocessing.recording import Recording, prepare
from spdsk.trials.container import Trials
from spdsk.trials.electrodes import is_electrode
from spdsk.trials.ids import id_text


@dataclass
class Piece:
    """One file's windows, on the channels ``names``."""

    file: str
    people: list[tuple[str, str]]  # each window's subject and session
    windows: list[Window]
    labels: list[Any]
    names: list[str]
    positions: np.ndarray | None
    subject: str | None  # of the whole file; trials that are cut may each have their own
    matrices: bool = False

    def trials(self, fitted: Fitted, rows: list[int], names: list[str]) -> Trials:
        """Some usable windows, on some of the channels."""
        picks = [self.names.index(name) for name in names]
        data = np.stack([np.asarray(self.windows[row].data)[..., picks, :] for row in rows])
        positions = None if self.positions is None else self.positions[picks]
        if self.matrices:
            return Trials(data[..., picks], ch_names=names, positions=positions)
        return fitted.trials(data, names, positions)


def open_parts(fitted: Fitted, source: Any, options: dict[str, Any]) -> Iterator[tuple[Part, Any]]:
    """Each part, subject by subject, with its `Recording` or its trials that are already cut."""
    if unknown := sorted(set(options) - set(READING_OPTIONS)):
        raise TypeError(
            f"There is no option {unknown[0]!r} here: preprocessing is fixed in training. A "
            f"source is read with {list(READING_OPTIONS)}."
        )
    parts = _list_parts(source, options, fitted.reading)
    people = list(dict.fromkeys((part.source, part.subject) for part in parts.listed))
    parts.listed.sort(key=lambda part: people.index((part.source, part.subject)))
    for part in parts:
        with naming(part.name):
            content = part.open()
            if isinstance(content, mne.io.BaseRaw):
                recipe = replace(fitted.recipe, reference=(), channels=_channels(fitted, content))
                content = prepare(content, recipe)
        yield part, content


def _list_parts(source: Any, options: dict[str, Any], trained: dict[str, Any]) -> Parts:
    """Read as the training files were, if that works. A rate is borrowed only for want of one."""
    if isinstance(source, np.ndarray):
        raise ValueError(
            "An array does not say its rate and channels. Pass mne.io.RawArray(samples, info), or "
            "spdsk.Trials(X, sfreq=..., ch_names=...) for trials that are cut."
        )
    borrowed = {name: value for name, value in trained.items() if options.get(name) is None}
    if "marker_offset" in borrowed:  # it suits every format
        options = options | {"marker_offset": borrowed.pop("marker_offset")}
    layout = [item for item in borrowed.items() if item[0] != "sfreq"]
    rate = {"sfreq": borrowed["sfreq"]} if "sfreq" in borrowed else {}
    # An option for another format is refused, so ever fewer of them are tried.
    fewer = [dict(kept) for n in range(len(layout), -1, -1) for kept in combinations(layout, n)]
    for extra in [kept | more for kept in fewer for more in ({}, rate)] if borrowed else ():
        with suppress(ValueError):
            parts = plan(source, labelled=False, warn_of_tasks=False, **options | extra)[0]
            with caught_warnings(), held_back():
                first = next(iter(parts)).open()
            if isinstance(first, Stored) and first.trials.sfreq is None and rate.keys() - extra:
                continue
            if "sfreq" in extra:
                warn(f"It states no rate, so that of training, {extra['sfreq']:g} Hz, is used.")
            return parts
    return plan(source, labelled=False, warn_of_tasks=False, **options)[0]


def _channels(fitted: Fitted, raw: Any) -> tuple[str, ...]:
    """None, which leaves the choice to `load`, unless it would miss a channel of training."""
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    usual = [name for name, kind in kinds.items() if kind == "eeg" and is_electrode(name)]
    others = [name for name in kinds if name not in usual and fitted.knows(name)]
    return (*usual, *others) if others else ()


def read_pieces(fitted: Fitted, source: Any, options: dict[str, Any]) -> Iterator[Piece]:
    """The windows of each file that has any."""
    seen, empty, count, with_tasks = set[str](), [], 0, list[Part]()
    for part, content in open_parts(fitted, source, options):
        with naming(part.name):
            if isinstance(content, Recording):
                seen |= content.markers.seen
                piece = _continuous(fitted, part, content)
            else:
                piece = _already_cut(fitted, part, content, options)
        if piece.windows:
            count += 1
            with_tasks += [part] if part.unchosen_task else []
            yield piece
        elif isinstance(content, Recording):
            empty.append(part.name)
    if not count:
        raise ValueError(why_nothing(fitted, empty, seen))
    warn_of_pooled_tasks(with_tasks)
    if empty:
        warn(f"These files gave no trial: {some(empty, 5)}.")


def why_nothing(fitted: Fitted, files: list[str], seen: set[str]) -> str:
    """The message for files that gave no window."""
    if not files:
        return "None of those subjects has any of those sessions."
    if fitted.recipe.every is not None:
        return f"{some(files, 3)} end before the first window, {fitted.recipe.window}, is complete."
    has = (
        f"They have {some(sorted(seen), 30)}: choose with the events option, or give"
        if seen
        else "Give"
    )
    return (
        f"None of the markers {some(fitted.recipe.events or ())} is in {some(files, 3)}. {has} "
        "the every option, such as 0.25 seconds, for sliding windows."
    )


def blank_bad_spans(recording: Recording) -> np.ndarray:
    """The signals, with NaN where the file marks them as bad or broken."""
    for begins, ends in np.round(recording.bad * recording.sfreq).astype(int):
        recording.signals[:, max(begins, 0) : max(ends, begins + 1, 0)] = np.nan
    return recording.signals


def trial_marks(fitted: Fitted, recording: Recording) -> list[tuple[float, str]]:
    """The onset and marker of each trial of a recording."""
    rate = fitted.recipe.resample or recording.sfreq
    _, texts, onsets = labelling.one_per_sample(recording.markers, fitted.label, rate, strict=False)
    return list(zip(onsets.tolist(), texts.tolist(), strict=True))


def _continuous(fitted: Fitted, part: Part, recording: Recording) -> Piece:
    signals, names, dead = blank_bad_spans(recording), recording.names, list[str]()
    marks = [] if fitted.recipe.every else trial_marks(fitted, recording)
    while True:
        kept, reference = fitted.choose(names, recording.positions, dead)
        seconds = signals.shape[1] / recording.sfreq
        cutter, rows = fitted.windows(names, recording.sfreq, kept, reference, seconds)
        if fitted.recipe.every is None:
            for onset, marker in marks:
                cutter.mark(onset, marker)
        windows = [*cutter.push(signals[rows]), *cutter.finish()]
        more, finding = mostly_faulty([window.fault for window in windows], len(rows))
        if not more or fitted.model.ch_names_ is None:
            break
        warn(f"{finding}, and were left out.")
        dead += more
    windows.sort(key=lambda window: window.onset)
    markers = recording.markers
    if fitted.recipe.every is not None:
        if part.label is not None:
            markers = labelling.whole_file(part.label, fitted.recipe.events)
        texts = markers_of_windows(fitted, (window.onset for window in windows), markers)
        windows = [one._replace(marker=text) for one, text in zip(windows, texts, strict=True)]
    keys = markers.keys_of(window.marker or "" for window in windows)
    labels = [fitted.label(key) for key in keys.tolist()]
    subject = id_text(within(part.source, part.subject))
    people = [(subject, id_text(part.session))] * len(windows)
    positions = None if recording.positions is None else recording.positions[kept]
    return Piece(part.name, people, windows, labels, [names[i] for i in kept], positions, subject)


def markers_of_windows(fitted: Fitted, onsets: Iterable[float], markers: Markers) -> list[str]:
    """For sliding windows that start at these seconds: the marker within which each lies."""
    recipe = fitted.recipe
    assert recipe.window
    assert recipe.resample
    starts = np.array([round(onset * recipe.resample) for onset in onsets], dtype=int)
    length = span(recipe.window, recipe.resample)[1]
    return labelling.markers_of_windows(
        markers, fitted.label, starts, length, recipe.resample, strict=False
    ).tolist()


def _already_cut(fitted: Fitted, part: Part, content: Any, options: dict[str, Any]) -> Piece:
    result = cut(content, replace(fitted.recipe, events=None, every=None), part.label)
    _check_cut(fitted, result)
    count = len(result.keys)
    subjects = [part.subject] * count if result.subjects is None else result.subjects.tolist()
    sessions = [part.session] * count if result.sessions is None else result.sessions.tolist()
    subjects = [within(part.source, id_text(subject)) for subject in subjects]
    wanted = is_among(subjects, options.get("subjects"), "subject", strict=False)
    wanted &= is_among(sessions, options.get("sessions"), "session", strict=False)
    keys = labelling.keys_for(result.keys.tolist(), fitted.recipe.events)
    if any(keys):
        wanted &= np.array([key is not None for key in keys])
    elif (given := set(result.keys.tolist())) != {""}:
        warn(
            f"Its labels {some(given)} are none of the decoder's classes, "
            f"{some(fitted.model.classes_)}. To score it, map them with the events option."
        )
    rows = np.flatnonzero(wanted).tolist()
    people = [(id_text(subjects[row]), id_text(sessions[row])) for row in rows]
    names = result.names or _names_in_training(fitted, result)
    windows = {row: Window(np.nan, None, result.data[row], None) for row in rows}
    for person in () if result.matrices else dict.fromkeys(people):
        person_rows = [row for row, other in zip(rows, people, strict=True) if other == person]
        windows |= _judged(fitted, result.data, person_rows, names)
    if fitted.detector is not None:
        windows = _with_responses(fitted, content, result, windows, names)
    labels = [fitted.label(keys[row]) for row in rows]
    return Piece(
        part.name,
        people,
        [window._replace(marker=id_text(result.keys[row])) for row, window in windows.items()],
        labels,
        names,
        result.positions,
        None,
        result.matrices,
    )


def _with_responses(
    fitted: Fitted, content: Any, result: Cut, windows: dict[int, Window], names: list[str]
) -> dict[int, Window]:
    """Cut trials, each with what the detector finds in it."""
    assert fitted.detector is not None
    if result.matrices:
        raise ValueError("Commands need the signals, in which to look for a response. Pass those.")
    plain = replace(fitted.recipe, events=None, every=None, bands=(), broad=None, reference=())
    samples, sfreq = cut(content, plain).data[:, 0], result.sfreq or 0.0
    return {
        row: window
        if window.fault
        else window._replace(responses=fitted.detector(samples[row], sfreq, names))
        for row, window in windows.items()
    }


def _check_cut(fitted: Fitted, result: Cut) -> None:
    """Refuse trials of another length, and round those of the same one."""
    if fitted.model.matrices_ or result.matrices:
        return
    length, found = fitted.model.trial_shape_[-1], result.data.shape[-1]
    if abs(found - length) > 2:
        raise ValueError(
            f"Its trials have {found} samples at the decoder's rate, and the decoder was trained "
            f"on {length}: the window {fitted.recipe.window}. Cut them to cover that window, or "
            "pass the recording."
        )
    if found != length:
        result.data = result.data[..., np.minimum(np.arange(length), found - 1)]


def _names_in_training(fitted: Fitted, result: Cut) -> list[str]:
    """Channels with no names are taken to be those of training, in their order."""
    size = result.data.shape[-2]
    fitted.matcher.check_count(size if result.matrices else len(fitted.rows([""] * size)))
    return fitted.electrodes


def _judged(fitted: Fitted, data: np.ndarray, rows: list[int], names: list[str]) -> dict:
    """One person's trials, judged on the channels that are neither unused nor dead in all."""
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.nan_to_num(data[rows].std(axis=-1)).max(axis=(0, 1))
        alive = np.flatnonzero((size > 1e-6 * np.median(size)) | (not size.any()))
        sizes = Sizes([names[i] for i in alive], fitted.recipe, fitted.amplitude)
        sizes.prime(data[rows][:, :, alive])
        faults = {row: sizes.judge(data[row][:, alive], False) for row in rows}
    return {row: Window(np.nan, None, data[row], fault) for row, fault in faults.items()}
