"""A user's recordings as a MOABB dataset."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import mne
import numpy as np
from moabb.datasets.base import BaseDataset

from spdsk.base.inputs.validation import holds_matrices
from spdsk.datasets.assembly import assemble, common_rate
from spdsk.datasets.catalogue import PARADIGMS
from spdsk.datasets.parts import Part, within
from spdsk.preprocessing.channels import find_channels, shared_channels
from spdsk.preprocessing.cutting import span
from spdsk.preprocessing.faults import naming, warn
from spdsk.preprocessing.filtering import clean_runs
from spdsk.preprocessing.markers import check_found, find_markers, fold, one_spelling, to_labels
from spdsk.preprocessing.presets import PRESETS
from spdsk.preprocessing.recipe import Recipe, make_recipe
from spdsk.preprocessing.recording import bridge_missing, prepare
from spdsk.preprocessing.size_checks import check_filtering_fits
from spdsk.storage.fingerprint import fingerprint
from spdsk.trials import Trials
from spdsk.trials.ids import id_text
from spdsk.trials.overlap import overlapping_neighbours


class Local(BaseDataset):
    """What `spdsk.datasets.as_moabb` returns. Recordings are read again when MOABB asks."""

    overlapping = False  # whether trials share samples
    leaks_labels = False  # whether those that do mostly share their label too

    def __init__(
        self, parts: list[Part], recipe: Recipe, preset: str, subjects: Any, sessions: Any
    ) -> None:
        with naming(parts[0].name):
            already_cut = not isinstance(parts[0].open(), mne.io.BaseRaw)
        if already_cut:
            X, y = assemble(parts, recipe, subjects, sessions)[:2]
            self._note_overlap(X.spans, y)
            parts = list(_end_to_end(X, y))
            sfreq = X.sfreq or 1.0
            recipe = make_recipe(
                None, window=(0, X.shape[-1] / sfreq), channels=parts[0].open().ch_names
            )
        parts = [part._replace(subject=within(part.source, part.subject)) for part in parts]
        self._parts, self._recipe, self._channels, labels, content, cues = _survey(parts, recipe)
        if not already_cut:
            self._note_overlap(*cues)
        sfreq = cast(float, self._recipe.resample)
        first, length = span(cast(tuple, recipe.window), sfreq)
        self._sessions = _session_keys([part.session for part in self._parts])
        self.digest = fingerprint([content, self._recipe, self._channels, preset])
        per_subject: dict[Any, set[Any]] = {}
        for part in self._parts:
            per_subject.setdefault(part.subject, set()).add(part.session)
        super().__init__(
            subjects=list(per_subject),
            sessions_per_subject=min(map(len, per_subject.values())),
            events={label: code for code, label in enumerate(labels, 1)},
            code=f"Local-{self.digest[:12]}",
            interval=[first / sfreq, (first + length - 1) / sfreq],  # MOABB keeps both ends
            paradigm=PARADIGMS.get(preset) or PARADIGMS[PRESETS[preset].paradigm],
        )

    def _note_overlap(self, spans: np.ndarray | None, y: np.ndarray) -> None:
        earlier, later = overlapping_neighbours(Trials(np.empty((len(y), 0)), spans=spans))
        self.overlapping = len(earlier) > 0
        by_chance = ((np.unique_counts(y).counts / len(y)) ** 2).sum()
        surplus = (y[earlier] == y[later]).sum() - by_chance * len(earlier)
        self.leaks_labels = bool(surplus > max(0.5 * (1 - by_chance) * len(earlier), 0.05 * len(y)))
        if self.leaks_labels:
            warn("The windows overlap, so MOABB's within-session scores would be too high.")

    def data_path(self, subject: Any, *unused: Any, **options: Any) -> list[Any]:
        """The subject's files. Nothing is downloaded."""
        return [part.path for part in self._parts if part.subject == subject and part.path]

    def _get_single_subject_data(self, subject: Any) -> dict[str, dict[str, Any]]:
        sessions: dict[str, dict[str, Any]] = {}
        for part in self._parts:
            if part.subject == subject:
                runs = sessions.setdefault(self._sessions[part.session], {})
                with naming(part.name):
                    runs[str(len(runs))] = self._prepare(part.open())
        return sessions

    def _prepare(self, raw: Any) -> Any:
        recipe, recording = self._recipe, prepare(raw, self._recipe)
        bridge_missing(recording)
        order = find_channels(self._channels, recording.names)
        data = clean_runs(recording.signals[order], recording.sfreq, recording.joints, recipe)
        if recipe.average:
            data = data - data.mean(axis=0)
        info = mne.create_info(self._channels, recipe.resample, "eeg")
        for channel, i in zip(info["chs"], order, strict=True):
            channel["loc"][:3] = np.nan if recording.positions is None else recording.positions[i]
        prepared = mne.io.RawArray(data, info, verbose="error")
        # MOABB would move a trial that starts before the recording to its first sample.
        inside = np.round((recording.onsets + self.interval[0]) * info["sfreq"]) >= 0
        spellings = {fold(label): label for label in self.event_id}
        labels = [
            label if label in self.event_id else spellings[fold(label)]
            for label in to_labels(recording.keys[inside], recipe.events).tolist()
        ]
        starts, ends = recording.bad.T
        prepared.annotations.append(recording.onsets[inside], 0.0, labels)
        prepared.annotations.append(starts, ends - starts, "BAD_span")
        # Of the annotations at which MNE's filters stop, MOABB keeps only this one.
        prepared.annotations.append(np.divide(recording.joints, recording.sfreq), 0, "BAD_ACQ_SKIP")
        return prepared


def _survey(
    parts: list[Part], recipe: Recipe
) -> tuple[list[Part], Recipe, list[str], list[str], list[Any], tuple[np.ndarray, np.ndarray]]:
    """The parts with trials, the recipe at their common rate, channels, labels and digests.

    Last come each trial's span and label.
    """
    useful: list[Part] = []
    names, rates, content = {}, {}, []
    seen, keys, spans = set[str](), [], []
    for part in parts:
        with naming(part.name):
            raw = part.open()
            if not isinstance(raw, mne.io.BaseRaw):
                raise ValueError("It holds cut trials, among recordings. Choose with pattern.")
            if part.label is not None:
                raise ValueError("MOABB cuts at markers. Pass it the (X, y) that load gives.")
            markers = find_markers(raw, recipe.events)
            seen |= markers.seen
            if len(markers.keys):
                recording = prepare(raw, recipe, markers)
                names[part.name] = recording.names
                rates[part.name] = recipe.resample or recording.sfreq
                check_filtering_fits(recording.signals.size, recording.sfreq, len(parts), recipe)
                keys.append(markers.keys)
                times = markers.onsets.clip(0)[:, None] + recipe.window
                spans.append(np.c_[np.full(len(times), len(useful)), times])
                useful.append(part)
                facts = [recording.signals, markers[:2], recording.bad, recording.joints]
                content.append(fingerprint([part[1:3], *facts]))
    check_found(recipe.events, seen)
    spelt = one_spelling(np.concatenate(keys), recipe.events, seen)
    y = to_labels(spelt, recipe.events)
    recipe = replace(recipe, resample=common_rate(rates) or min(rates.values()))
    return (
        useful,
        recipe,
        shared_channels(names),
        sorted(set(y.tolist())),
        content,
        (np.concatenate(spans), y),
    )


def _session_keys(sessions: list[Any]) -> dict[Any, str]:
    """MOABB wants each session's place in time, then perhaps a name: "0", "1test"."""
    if all(isinstance(session, int) and session >= 0 for session in sessions):
        return {session: str(session) for session in sessions}
    return {
        session: f"{i}" + re.sub(r"^[^a-z]+|[^a-z0-9]", "", str(session or ""), flags=re.I)
        for i, session in enumerate(dict.fromkeys(sessions))
    }


def _end_to_end(X: Trials, y: np.ndarray) -> Iterator[Part]:
    """One recording per domain, of trials that are already cut."""
    if X.data.ndim != 3 or holds_matrices(X.data):
        raise ValueError("MOABB takes signals, and these are matrices. Use spdsk.compare on them.")
    if X.sfreq is None:
        raise ValueError("MOABB needs the sampling rate. Give the sfreq option.")
    for key, rows in X.domain_rows().items():
        subject, session = (
            None if ids is None else ids[rows[0]].item() for ids in (X.subjects, X.sessions)
        )
        subject = subject if isinstance(subject, int) else id_text(subject)
        yield Part(key, subject, session, partial(_join, X[rows], y[rows]))


def _join(X: Trials, y: np.ndarray) -> Any:
    """Each trial is mirrored at both ends, so MOABB's filter does not mix it with the next."""
    assert X.sfreq is not None
    margin = round(X.sfreq)
    padded = np.pad(X.data, [(0, 0), (0, 0), (margin, margin)], mode="reflect")
    names = X.ch_names or [str(i + 1) for i in range(X.shape[1])]
    info = mne.create_info(names, X.sfreq, "eeg")
    raw = mne.io.RawArray(np.concatenate(padded, axis=1), info, verbose="error")
    onsets = (margin + padded.shape[-1] * np.arange(len(X))) / X.sfreq
    raw.annotations.append(onsets, 0.0, [id_text(label) for label in y.tolist()])
    return raw
