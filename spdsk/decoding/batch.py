"""Decode whole recordings, each person's windows together."""

import math
import warnings
from collections.abc import Iterable, Iterator
from itertools import compress, groupby
from typing import Any

import numpy as np
import pandas as pd

from spdsk.alignment.any_montage.caps import Cap
from spdsk.alignment.any_montage.levels import measure, unit_factor
from spdsk.alignment.any_montage.matcher import are_matrices
from spdsk.base.domains.policy import FEWEST_TRIALS
from spdsk.decoding.commands.commander import Commander
from spdsk.decoding.fitted import Fitted
from spdsk.decoding.mix import RUN_OR_SHIFT, dominant_class
from spdsk.decoding.personal import Personal
from spdsk.decoding.pieces import Piece
from spdsk.decoding.table import Row, class_columns, tabulate
from spdsk.exceptions import ComparisonWarning, DomainWarning
from spdsk.preprocessing.faults import some, warn
from spdsk.trials.container import Trials

_SLIDING_BATCH = 40

Place = tuple[int, int]  # a piece, and a window of it


def usable(pieces: list[Piece]) -> list[Place]:
    return [
        (number, row)
        for number, piece in enumerate(pieces)
        for row, window in enumerate(piece.windows)
        if window.fault is None
    ]


def shared_names(pieces: list[Piece], places: list[Place]) -> list[str]:
    first, *others = (pieces[number] for number in dict.fromkeys(n for n, _ in places))
    names = [name for name in first.names if all(name in piece.names for piece in others)]
    if not names:
        raise ValueError(
            f"{some(piece.file for piece in (first, *others))} are taken as one person's, but "
            "share no channel. Decode them apart."
        )
    return names


def gather(fitted: Fitted, pieces: list[Piece], places: list[Place], names: list[str]) -> Trials:
    """Windows of several files as one `Trials`, in the unit of training."""
    parts = []
    for number, of_piece in groupby(places, key=lambda place: place[0]):
        part = pieces[number].trials(fitted, [row for _, row in of_piece], names)
        matrices = pieces[number].matrices
        factor = unit_factor(measure(part.data, matrices).amplitude, fitted.amplitude)
        parts.append(part.data * np.float64(factor**2 if matrices else factor))
    return part[np.zeros(len(places), int)].with_data(np.concatenate(parts))


def decode(
    fitted: Fitted, pieces: Iterable[Piece], person: str | None, calibration: dict[str, Any] | None
) -> pd.DataFrame:
    """The table of all windows. A subject's files are let go before the next one's are read."""
    rows: list[Row] = []
    files: list[str] = []
    for _, run in groupby(pieces, key=lambda piece: person or piece.subject):
        of_subject = list(run)
        sessions: dict[Any, list[Place]] = {}
        for number, row in usable(of_subject):
            subject, session = of_subject[number].people[row]
            sessions.setdefault((person or subject, session), []).append((number, row))
        found: dict[Place, np.ndarray] = {}
        for places in sessions.values():
            found.update(_decode_session(fitted, of_subject, places, person, calibration))
        for number, piece in enumerate(of_subject):
            files += [piece.file] * len(piece.windows)
            commander = fitted.commands and Commander(fitted.commands)
            for row, window in enumerate(piece.windows):
                result = found.get((number, row))
                problem = "" if result is not None else str(window.fault or "too few trials")
                line = Row(window.onset, piece.labels[row], result, problem, window.marker)
                command = commander.command(line, window.responses) if commander else None
                rows.append(line._replace(command=command))
    return tabulate(rows, fitted.model.classes_, files, commands=fitted.commands is not None)


def decoded_trials(
    fitted: Fitted, pieces: list[Piece], person: str | None, calibration: dict[str, Any] | None
) -> tuple[Trials, np.ndarray]:
    """The windows that get a prediction, with a domain for each session, and the probabilities."""
    table = decode(fitted, pieces, person, calibration)
    every = [(n, row) for n, piece in enumerate(pieces) for row in range(len(piece.windows))]
    if not (places := list(compress(every, table["usable"]))):
        raise ValueError(f"No row is usable: {some(table['problem'].unique(), 3)}.")
    trials = gather(fitted, pieces, places, shared_names(pieces, places))
    domains = ["/".join(pieces[number].people[row]) for number, row in places]
    probabilities = table.loc[table["usable"], class_columns(fitted.model.classes_)]
    return Trials(trials, domains=domains), probabilities.to_numpy()


def _decode_session(
    fitted: Fitted,
    pieces: list[Piece],
    places: list[Place],
    person: str | None,
    calibration: dict[str, Any] | None,
) -> Iterator[tuple[Place, np.ndarray]]:
    names, model, personal = shared_names(pieces, places), fitted.model, None
    needed, warned_of_run = 1, False
    for batch in _batches(fitted, places):
        trials = model._conform(gather(fitted, pieces, batch, names))
        if personal is None:
            cap = Cap(trials.ch_names or [], trials.positions)
            levels, locked = measure(trials.data, are_matrices(trials)), not fitted.recipe.every
            personal = Personal(model, cap, levels, person, calibration, locked=locked)
            fitted.matcher.report(personal.match)
            needed = personal.try_steps(personal.convert(trials[:1], fitted.amplitude))
            _warn_of_training_trials(fitted, pieces, places, trials)
        if len(batch) < needed:
            continue
        converted = personal.convert(trials, fitted.amplitude)
        personal.watch_for_calibration(converted)
        if (probabilities := personal.probabilities_of_a_run(converted, fitted.shares)) is None:
            personal.watch_for_another_day(converted)
            probabilities = personal.probabilities(converted)
            if personal.needs_a_mix and not warned_of_run:
                warned_of_run = _warn_of_one_class(fitted, pieces, places)
        elif not warned_of_run:
            warned_of_run = True
            _warn_unless_a_run(fitted, [pieces[n].labels[row] for n, row in places], probabilities)
        yield from zip(batch, probabilities, strict=True)


def _warn_of_one_class(fitted: Fitted, pieces: list[Piece], places: list[Place]) -> bool:
    """Returns whether it warned."""
    codes = fitted.codes(pieces[number].labels[row] for number, row in places)
    only = len(set(codes)) == 1 and len(codes) == len(places) >= FEWEST_TRIALS
    code = codes[0] if only else dominant_class(codes, fitted.shares)
    if code is not None:
        warn(
            f"{pieces[places[0][0]].file} holds {'only' if only else 'mostly'} the class "
            f"{some(fitted.model.classes_[[code]])}. Adapting to a person needs a mix of classes, "
            "so its predictions mean little. Decode it together with that person's other "
            "recordings."
        )
    return code is not None


def _warn_unless_a_run(fitted: Fitted, labels: list[Any], probabilities: np.ndarray) -> None:
    """A known person's batch was decoded as a run of one class. Only labels can confirm that."""
    code = np.bincount(probabilities.argmax(axis=1)).argmax()
    if dominant_class(fitted.codes(labels), fitted.shares) != code:
        label = fitted.model.classes_.tolist()[code]
        warnings.warn(RUN_OR_SHIFT.format(label=label), DomainWarning, stacklevel=5)


def _warn_of_training_trials(
    fitted: Fitted, pieces: list[Piece], places: list[Place], trials: Trials
) -> None:
    can_be_scored = any(pieces[number].labels[row] is not None for number, row in places)
    if can_be_scored and fitted.training_traces.are_in(trials):
        warnings.warn(
            "Decoder got trials that it was trained on. It has seen their labels, so a score on "
            "them is too high. Score it on another recording, or use the estimate of spdsk train.",
            ComparisonWarning,
            stacklevel=5,
        )


def _batches(fitted: Fitted, places: list[Place]) -> list[list[Place]]:
    """Overlapping windows are dealt into batches in which they overlap little or not at all.

    Each batch still spans the recording, and no window teaches its own near copies.
    """
    every, window = fitted.recipe.every, fitted.recipe.window
    if every is None or window is None:
        return [places]
    count = min(math.ceil((window[1] - window[0]) / every), max(1, len(places) // _SLIDING_BATCH))
    return [places[first::count] for first in range(count)]
