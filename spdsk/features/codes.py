"""The codes of a c-VEP display: checking them, and the flashes that they show."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spdsk.trials.ids import id_text

RESPONSE_SECONDS = 0.3


def codes_by_label(given: Any, classes: np.ndarray) -> dict[Any, np.ndarray]:
    """Each target's code, in the order of the sorted labels, which get the type of ``classes``.

    ``given`` may hold targets that ``classes`` lacks.
    """
    labels = [id_text(label) for label in classes.tolist()]
    if not isinstance(given, Mapping):
        given = _named_rows(given, labels)
    codes = {id_text(label): _checked(label, bits) for label, bits in given.items()}
    if missing := [label for label in labels if label not in codes]:
        raise ValueError(
            f"The classes {missing} have no code: codes names {list(codes)}. Give a code for "
            "every class, or leave those trials out."
        )
    _refuse_equal_codes(codes)
    typed = dict(zip(labels, classes.tolist(), strict=True))
    typed |= {text: _like(classes, text) for text in codes if text not in typed}
    return {typed[text]: codes[text] for text in sorted(codes, key=typed.__getitem__)}


def _named_rows(rows: Any, labels: list[str]) -> dict[str, Any]:
    """A row for each class, in order. With more rows than classes, a label is its row's number."""
    if not isinstance(rows, list | tuple | np.ndarray):
        raise ValueError(f"codes must be a dict of each label's bits, got {rows!r}.")
    if len(rows) == len(labels):
        numbered = all(label.isdecimal() for label in labels)  # "10" must follow "9"
        return dict(zip(sorted(labels, key=int) if numbered else labels, rows, strict=True))
    if "0" not in labels:
        raise ValueError(
            f"codes has {len(rows)} rows for the {len(labels)} classes {labels}, so it is not "
            "clear which belongs to which. Pass codes={label: bits}."
        )
    return {str(number): row for number, row in enumerate(rows)}


def _like(classes: np.ndarray, text: str) -> Any:
    kind = type(classes.tolist()[0])
    try:
        return kind(text)
    except ValueError as error:
        raise ValueError(
            f"codes has the label {text!r}, but the classes are numbers. Use one type of label."
        ) from error


def _checked(label: Any, bits: Any) -> np.ndarray:
    try:
        code = np.array(list(bits) if isinstance(bits, str) else bits, dtype=np.float64)
    except (TypeError, ValueError):
        code = np.empty(0)
    if code.ndim != 1 or len(code) < 2 or not np.isfinite(code).all() or np.ptp(code) == 0:
        raise ValueError(
            f"The code of {label!r} must be a list of numbers that changes, one for each frame, "
            "with 1 for light and 0 for dark."
        )
    return (code - code.min()) / np.ptp(code)


def _refuse_equal_codes(codes: dict[str, np.ndarray]) -> None:
    first: dict[bytes, str] = {}
    for label, code in codes.items():
        if (other := first.setdefault(code.tobytes(), label)) != label:
            raise ValueError(
                f"The targets {other!r} and {label!r} have the same code, so nothing tells them "
                "apart. Check codes."
            )


def flash_design(code: np.ndarray, frame_rate: float, n_times: int, sfreq: float) -> np.ndarray:
    """Rows of which a weighted sum is the response to a code that repeats from the first sample.

    There is a row for each delay after each kind of event: the start of the trial, the start of
    a flash, and a lit frame. The last two together give each length of flash its own response.
    """
    light = np.resize(code, int(np.ceil(n_times / sfreq * frame_rate)))
    kinds = [np.arange(len(light)) == 0, np.maximum(np.diff(light, prepend=0), 0), light]
    # A frame that starts between two samples is shared between them.
    earlier, late = np.divmod(np.arange(len(light)) * sfreq / frame_rate, 1)
    places = np.concatenate([earlier, earlier + 1]).astype(int)
    n_delays = round(RESPONSE_SECONDS * sfreq)
    rows = []
    for events in kinds:
        shares = np.concatenate([events * (1 - late), events * late])
        train = np.bincount(places + n_delays, shares, minlength=n_delays + n_times)
        rows += [train[n_delays - delay :][:n_times] for delay in range(n_delays)]
    return np.array(rows)
