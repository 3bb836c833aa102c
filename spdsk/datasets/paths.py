"""Find a folder's recordings, and read subjects and sessions from their paths."""

import os
import re
from collections.abc import Iterator, Sequence
from os.path import abspath
from pathlib import Path
from typing import Any

import numpy as np

from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.recipe import as_list
from spdsk.trials.ids import id_text

_KINDS = {
    "recording": r"\.(edf|bdf|gdf|vhdr|set|xdf|fif|fif\.gz)$",
    "array": r"\.(npz|mat)$",
    "table": r"\.(csv|tsv|txt)$",
}
_EPOCHS = r"[-_]epo\.fif(\.gz)?$"
_SIDECAR = (
    r"[-_](eve|annot|ave|cov|fwd|inv|ica|proj|trans|src|bem|sol)\.fif(\.gz)?$|_split-(?!0*1_)\d+_"
    r"|(^participants|_(events|channels|electrodes|scans|sessions))\.tsv$|^(readme|licen[cs]e)"
)
_SKIPPED_FOLDERS = {"derivatives", "sourcedata", "__MACOSX"}

_START = r"(?<![a-z])"
_SUBJECT = re.compile(
    rf"{_START}(?:sub-([a-z0-9]+)|(?:sub|subj|subject|participant)[-_ ]?(\d+))", re.I
)
_SESSION = re.compile(rf"{_START}(?:ses-([a-z0-9]+)|(?:ses|sess|session|day)[-_ ]?(\d+))", re.I)
_RUN = re.compile(
    rf"{_START}(?:(?:run|block|part)[-_ ]?\d+|(?:raw|epo|eeg)(?![a-z0-9]))|(?<=\d)r\d+", re.I
)
_CODE = re.compile(r"[a-z]{0,3}\d{1,4}(?![\d.-]\d|\d)", re.I)  # S001, A01, 7; not a date


def kind_of(path: Path) -> str | None:
    """One of "recording", "epochs", "array" and "table", or None for any other file."""
    kinds = {"epochs": _EPOCHS, **_KINDS}
    return next((k for k, ending in kinds.items() if re.search(ending, path.name.lower())), None)


def is_sidecar(path: Path) -> bool:
    """Whether a file only accompanies a recording."""
    if path.name.lower().startswith("brainflow-raw"):  # the OpenBCI GUI writes everything twice
        return any(file.name.lower().startswith("openbci-raw") for file in path.parent.glob("*"))
    return bool(re.search(rf"{_SIDECAR}|\.(eeg|vmrk|fdt|eve|event|json)$", path.name.lower()))


def names_a_session(name: str) -> bool:
    """Whether a folder is called like ses-post or day2."""
    return bool(_SESSION.fullmatch(name))


def find_files(source: Path | list[Path], pattern: str | None) -> list[tuple[Path, Any, Any, Any]]:
    """Each file with its subject, session and label (None if unknown), in natural order."""
    if isinstance(source, list) or source.is_file():
        files = sorted(set(source), key=_natural) if isinstance(source, list) else [source]
        if unknown := [file for file in files if kind_of(file) is None]:
            raise ValueError(f"{unknown[0]} is not a format that can be read. {_FORMATS}")
        place, shown = files[0].parent, [file.name for file in files]
    else:
        files = sorted(_walk(source), key=_natural)
        if not files:
            raise ValueError(f"{source} holds no recording. {_FORMATS}")
        place, shown = source, [file.relative_to(source).as_posix() for file in files]
    if pattern is None:
        files = _one_kind(files)
    regex = _compile("*" if pattern is None else pattern)
    matches = {file: m for file in files if (m := regex.search(Path(abspath(file)).as_posix()))}
    if not matches:
        raise ValueError(
            f"No file in {place} matches the pattern {pattern!r}. It has {some(shown, 5)}."
        )
    guesses = _guess_ids([_without_label(match) for match in matches.values()])
    fields = [match.groupdict() for match in matches.values()]
    subjects, sessions = (
        _numbered(
            [found.get(name) or guess[i] for found, guess in zip(fields, guesses, strict=True)]
        )
        for i, name in enumerate(("subject", "session"))
    )
    return list(zip(matches, subjects, sessions, [f.get("label") for f in fields], strict=True))


def _without_label(match: re.Match[str]) -> Path:
    """In rest/ann.edf and task/ann.edf, the folders name no subject."""
    if not match.groupdict().get("label"):
        return Path(match.string)
    start, stop = match.span("label")
    return Path(match.string[:start] + match.string[stop:])


def study_folder(file: Path) -> Path:
    """The folder above those that only name the file's subject, session or run."""
    folder = Path(abspath(file)).parent
    while folder.name and (
        _SUBJECT.fullmatch(folder.name)
        or not (name := _without_words(folder.name))
        or (_CODE.fullmatch(name) and not name.lower().startswith(("lab", "set", "exp")))
    ):
        folder = folder.parent
    return folder


_FORMATS = "The formats are edf, bdf, gdf, fif, vhdr, set, xdf, npz, mat, csv, tsv and txt."


def _walk(root: Path) -> Iterator[Path]:
    visited = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:  # a link back up the tree
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(f for f in folders if f[0] != "." and f not in _SKIPPED_FOLDERS)
        for name in names:
            # MNE continues a large x_raw.fif in x_raw-1.fif, and reads that by itself.
            first_part = re.sub(r"(raw|epo|eeg|meg)-\d+\.fif$", r"\1.fif", name)
            continues = first_part != name and first_part in names
            wanted = name[0] != "." and not continues and not is_sidecar(Path(folder, name))
            if wanted and kind_of(Path(name)):
                yield Path(folder, name)


def _natural(path: Path) -> list[Any]:
    parts = re.split(r"([0-9]+)", path.as_posix().casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def _one_kind(files: list[Path]) -> list[Path]:
    """Epochs or exports beside their recordings would put the same trials in twice."""

    def rank(file: Path) -> int:
        order = ["recording", "epochs", "array", "table"]
        notes = file.suffix.lower() == ".txt" and not file.name.lower().startswith("openbci")
        return order.index(str(kind_of(file))) + notes

    best = min(map(rank, files))
    kept = [file for file in files if rank(file) == best]
    if others := [f.name for f in files if rank(f) != best and f.suffix.lower() != ".txt"]:
        warn(
            f"Read files such as {kept[0].name}, and left out {some(others, 3)}, which are of "
            "another kind. The pattern option chooses the files."
        )
    return kept


def _compile(pattern: str) -> re.Pattern[str]:
    if "(?P<" in pattern:
        try:
            return re.compile(pattern)
        except re.error as error:
            raise ValueError(
                f"The pattern {pattern!r} is no regular expression: {error}."
            ) from None
    tokens = [token for token in re.split(r"(\{\w*\}|\*\*/|\*|\?)", pattern) if token]
    regex = ""
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        if re.fullmatch(r"\{\w*\}", token):
            name = token[1:-1]
            if name not in ("subject", "session", "run", "label"):
                raise ValueError(
                    f"A pattern has {{subject}}, {{session}}, {{run}} and {{label}}, not {token}."
                )
            # With nothing to mark its end, a field ends with its number: A01 in A01T.
            field = r"[^/\d]*\d+" if following[:1] in ("{", "*", "?") else "[^/]+?"
            regex += f"(?P={name})" if f"<{name}>" in regex else f"(?P<{name}>{field})"
        else:
            regex += {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}.get(token, re.escape(token))
    return re.compile(f"(?:^|/){regex}$", re.IGNORECASE)


def _guess_ids(files: Sequence[Path]) -> list[tuple[str, str | None]]:
    root = Path(os.path.commonpath([file.parent for file in files]))
    return [_guess(file, root) for file in files]


def _guess(file: Path, root: Path) -> tuple[str, str | None]:
    folders = list(file.parent.relative_to(root).parts)
    stem = re.sub(r"\.\w+(\.gz)?$", "", file.name)
    # The shared folder counts too: it may be one subject's, or one session's.
    above = root.parts[-2:] if _SESSION.fullmatch(root.name) else root.parts[-1:]
    subject, session = (
        next((m[1] or m[2] for part in [stem, *folders[::-1]] if (m := regex.search(part))), None)
        or next((m[1] or m[2] for part in above if (m := regex.fullmatch(part))), None)
        for regex in (_SUBJECT, _SESSION)
    )
    plain = [name for folder in folders if (name := _without_words(folder))]
    if subject is not None:
        return subject, session
    if plain:
        return plain[0], session or (plain[1] if len(plain) > 1 else None)
    name = _without_words(stem)
    if code := _CODE.match(name):
        return code[0], session
    return name or above[0], session


def _without_words(name: str) -> str:
    return _RUN.sub("", _SESSION.sub("", name)).strip("-_. ")


def _numbered(ids: Sequence[str | None]) -> list[Any]:
    """S001 and S002 become 1 and 2. S01 and P01 stay as they are, for they are two people."""
    if all(value is None for value in ids):
        return list(ids)
    known = ["0" if value is None else value for value in ids]
    parts = [m for value in known if (m := re.fullmatch(r"(\D*)([0-9]{1,9})", value))]
    if len(parts) == len(known) and len({m[1].casefold() for m in parts}) == 1:
        return [int(m[2]) for m in parts]
    return known


def is_among(ids: Sequence[Any], wanted: Any, name: str, strict: bool = True) -> np.ndarray:
    """Which of ``ids`` the user asked for. If ``strict``, each wanted id must be there.

    The id 1 also answers to "01" and "S001", and "lab:1" to "1".
    """
    if wanted is None:
        return np.ones(len(ids), dtype=bool)
    if not (asked_ids := [id_text(value) for value in as_list(wanted)]):
        raise ValueError(f"The list of {name}s is empty. Pass None for all of them.")
    texts = np.array([id_text(value) for value in ids], dtype=str)
    known = list(dict.fromkeys(texts.tolist()))
    chosen = []
    for asked in asked_ids:
        found = [asked] if asked in known else [k for k in known if _answers_to(k, asked)]
        if strict and not found:
            there = "none" if known == ["None"] else some(known, 30)
            raise ValueError(f"There is no {name} {asked!r}. The data has {there}.")
        chosen += found
    return np.isin(texts, chosen)


def _answers_to(known: str, asked: str) -> bool:
    source, _, own = known.casefold().rpartition(":")
    asked_source, _, asked = asked.casefold().rpartition(":")
    return asked_source in ("", source) and own in (asked, re.sub(r"^\D*0*(?=\d)", "", asked))
