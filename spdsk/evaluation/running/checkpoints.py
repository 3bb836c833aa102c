"""Finished folds on disk: one JSON file each, named by the digest of all that decides it.

A fold is reused only if all of these are unchanged: the trials, ids and labels; the split and seed;
the method's parameters; the user's code in it (see `spdsk.storage.fingerprint`); spdsk's source;
and the versions of Python and of the libraries that `fingerprint.versions` lists. Files that a
method reads by itself are not checked. Failed folds and damaged files run again, and old files are
never deleted. If a method finds a module only by changing ``sys.path`` as it runs, its folds are
not saved, and a note says so.

A file is ``<SHA-256>.json``, with ``"format": "spdsk-fold"``, ``"version": 1``, a checksum under
``sha256``, and under ``fold`` the fields of `Outcome`: the predicted class indices, scores, time,
warnings, training losses and so on. For a continuous target, the one column of scores is the
prediction. It holds no model and no EEG, and reading it runs no code.
"""

import hashlib
import json
import os
import sys
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from spdsk.evaluation.running.folds import Outcome
from spdsk.evaluation.running.runner import Task
from spdsk.reporting.text import count
from spdsk.storage.atomic import write_atomically
from spdsk.storage.fingerprint import fingerprint, software_digest, unresolved_imports

FORMAT = "spdsk-fold"
VERSION = 1
_BYTES_PER_SCORE = 64
_OTHER_BYTES = 2**25


def prepare_folder(folder: str | os.PathLike) -> Path:
    """Create a folder and try writing to it, so that a bad path fails before the work."""
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write to the folder {path}: {error.strerror}. Choose another."
        ) from error
    return path


def _checksum(key: str, fields: Any) -> str:
    return hashlib.sha256(json.dumps([key, fields]).encode()).hexdigest()


def save_fold(path: Path, outcome: Outcome) -> None:
    """Write a fold. The checksum covers the file's name, so a renamed file is not trusted."""
    fields = {**asdict(outcome), "codes": outcome.codes.tolist(), "scores": outcome.scores.tolist()}
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(path.stem, fields)}
    write_atomically(path, json.dumps({**document, "fold": fields}) + "\n")


def load_fold(path: Path, n_trials: int, n_classes: int) -> Outcome:
    """Read a fold of a known size. ValueError says why the file cannot be used."""
    try:
        if not path.is_file():
            raise ValueError("it is not a file")
        if path.stat().st_size > _OTHER_BYTES + _BYTES_PER_SCORE * n_trials * n_classes:
            raise ValueError("it is too large")
        document = json.loads(path.read_bytes())
        if (document["format"], document["version"]) != (FORMAT, VERSION):
            raise ValueError(f"it is not version {VERSION} of the format")
        fields = document["fold"]
        if document["sha256"] != _checksum(path.stem, fields):
            raise ValueError("its checksum is wrong")
        codes, scores = np.array(fields.pop("codes")), np.array(fields.pop("scores"), dtype=float)
        shaped = codes.shape == (n_trials,) and scores.shape == (n_trials, n_classes)
        if not (shaped and np.isin(codes, range(n_classes)).all()):
            raise ValueError("it holds other trials or classes")
        return Outcome(codes.astype(np.int64), scores, **fields)
    except OSError as error:
        raise ValueError(f"it cannot be read ({error.strerror})") from error
    except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, RecursionError) as error:
        raise ValueError("it is damaged") from error


class Ledger:
    """The outcome of each task, mirrored in a checkpoint folder if there is one."""

    def __init__(self, folder: Path | None, data_digest: str, n_classes: int) -> None:
        self.folder, self.data_digest, self.n_classes = folder, data_digest, max(n_classes, 1)
        self.outcomes: dict[tuple, Outcome | str] = {}
        self.paths: dict[tuple, Path] = {}
        self.unusable: list[str] = []
        self.unsaved: list[str] = []

    def restore(self, task: Task, broad_digest: str | None) -> bool:
        """Whether the task is done already. ``broad_digest`` is that of any broadband trials."""
        if self.folder is None:
            return False
        key = fingerprint([software_digest(), self.data_digest, broad_digest, task.job])
        path = self.paths[task[:3]] = self.folder / f"{key}.json"
        if path.exists():
            try:
                self.outcomes[task[:3]] = load_fold(path, len(task.job.split.test), self.n_classes)
            except ValueError as error:
                self.unusable.append(f"{path.name}: {error}")
        return task[:3] in self.outcomes

    def watching_imports(self, tasks: list[Task]) -> list[Task]:
        """The same tasks, made to report any code that they load and no fingerprint has read."""
        if self.folder is None:
            return tasks
        jobs = {task.method: task.job for task in tasks}
        names = {name: unresolved_imports([job.estimator, job.grid]) for name, job in jobs.items()}
        return [t._replace(job=replace(t.job, unresolved=names[t.method])) for t in tasks]

    def record(self, task: Task, outcome: Outcome | str) -> None:
        """Failures are not saved, so the next call tries them again."""
        self.outcomes[task[:3]] = outcome
        if self.folder is None or not isinstance(outcome, Outcome):
            return
        # The steps that folds share ran in this process, and the rest perhaps in a worker.
        if late := outcome.unchecked or sorted(task.job.unresolved & sys.modules.keys()):
            self.unsaved.append(
                f"{task.method} finds the module {late[0]!r} only while it runs, so edits to it "
                "could go unnoticed; put its folder on sys.path before calling compare"
            )
            return
        try:
            save_fold(self.paths[task[:3]], outcome)
        except OSError as error:  # a full disk must not end the run
            self.unsaved.append(str(error.strerror))

    def notes(self) -> list[str]:
        """What went wrong with the folder."""
        problems = {
            "ran again, their files being unusable": self.unusable,
            "could not be saved": self.unsaved,
        }
        return [
            f"{count(len(reasons), 'fold')} {what} ({reasons[0]})."
            for what, reasons in problems.items()
            if reasons
        ]
