"""Finished folds on disk: one JSON file each, named by the digest of all that decides it."""

import hashlib
import json
import os
import tempfile
import uuid
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from spdsk.evaluation.folds import Outcome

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


def write_atomically(path: Path, text: str) -> None:
    """Leave ``path`` whole or untouched, whenever the process or the machine stops."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(text.encode(errors="replace"))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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
