"""Say what was read, so that a wrong guess about the files shows."""

import os
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from spdsk.reporting.text import count, printable

_WIDTH = 100
_MOST_NAMES = 6
_MOST_CHANNELS = 32
_MOST_COUNTS = 500


class Reading(NamedTuple):
    title: str
    record: dict[str, Any] | None  # from `load`; None for trials that were passed in
    counts: pd.DataFrame  # of trials, with a row per subject and a column per class


def hertz(band: Sequence[float | None]) -> str:
    """Such as "8-30 Hz" or "above 1 Hz"."""
    low, high = band
    if low is None or high is None:
        return f"above {low:g} Hz" if low else f"below {high:g} Hz" if high else "every frequency"
    return f"{low:g}-{high:g} Hz"


def _some(names: Sequence[Any], most: int | None) -> str:
    if most is None or len(names) <= most + 1:
        return ", ".join(map(str, names))
    return f"{', '.join(map(str, names[:most]))} and {len(names) - most} more"


def facts(reading: Reading, *, brief: bool) -> dict[str, str]:
    """A line for each thing that was read or chosen. ``brief`` shortens the lists."""
    record, subjects = reading.record, reading.counts.index.tolist()
    names, channels = (_MOST_NAMES, _MOST_CHANNELS) if brief else (None, None)

    def listed(items: Sequence[Any], most: int | None = names) -> str:
        return f"{len(items)}: {_some(items, most)}"

    totals = reading.counts.sum()
    by_class = _some([f"{label}: {n}" for label, n in totals.items()], channels)
    trials = str(totals.sum()) + f" ({by_class})" * (len(totals) > 1)
    if record is None:
        return {"Subjects": listed(subjects, channels), "Trials": trials}
    files, rate, window = record["files"], record["sfreq"], record["window"]
    sessions = list(dict.fromkeys(file["session"] for file in files if file["session"] is not None))
    recorded = ", ".join(f"{own:g}" for own in record["recorded_sfreq"])
    paths = list(dict.fromkeys(file["name"] for file in files))
    folder = _shared_folder(paths)
    reference, dropped = record["reference"], record["dropped"]
    lines = {
        "Folder": folder,
        "Files": listed([path.removeprefix(folder) for path in paths]),
        "Subjects": listed(subjects, channels),
        "Sessions": listed(sessions) if sessions else "one for each subject",
        "Pooled": _pooled(record["pooled"], folder, names),
        "Rate": rate
        and f"{rate:g} Hz" + f", from {recorded} Hz" * (recorded not in ("", f"{rate:g}")),
        "Channels": listed(record["channels"], channels) if record["channels"] else "not named",
        "Left out": _left_out(record, channels),
        "Band": ", ".join(map(hertz, record["bands"])) or "as stored",
        "Broad band": record["broad"]
        and f"{hertz(record['broad'])}, for methods that choose their own",
        "Notch": ", ".join(f"{notch:g} Hz" for notch in record["notch"]),
        "Reference": ", ".join(reference) if isinstance(reference, list) else reference,
        "Window": f"{window[0]:g} to {window[1]:g} s" if window else "as stored",
        "Repeated": record["every"] and f"every {record['every']:g} s",
        "Trials": trials,
        "Dropped": ", ".join(f"{n} {reason}" for reason, n in dropped.items()),
    }
    return {name: line for name, line in lines.items() if line}


def _left_out(record: dict[str, Any], most: int | None) -> str:
    """The channels, grouped by the reason. Older records have none."""
    groups: dict[str | None, list[str]] = {}
    for name in record["left_out"]:
        groups.setdefault(record.get("left_out_because", {}).get(name), []).append(name)
    return "; ".join(
        f"{len(names)}: {_some(names, most)}" + (f" ({why})" if why else "")
        for why, names in groups.items()
    )


def _shared_folder(paths: list[str]) -> str:
    """With its closing separator. Names need not be paths: a MOABB run has none."""
    starts = (paths[0][: end + 1] for end, character in enumerate(paths[0]) if character == os.sep)
    return max((s for s in starts if all(p.startswith(s) for p in paths)), key=len, default="")


def _pooled(pools: list[dict[str, Any]], folder: str, most: int | None) -> str:
    if not pools:
        return ""
    first = pools[0]
    files = [path.removeprefix(folder) for path in first["files"]]
    return (
        f"several files were taken as one session, and aligned together, in "
        f"{count(len(pools), 'case')}, such as subject {first['subject']}: "
        f"{_some(files, most)}. A pattern with {{session}} keeps them apart"
    )


def count_table(reading: Reading) -> pd.DataFrame:
    """Trials per class and subject, with the subjects across if that is more compact."""
    table = reading.counts.rename_axis(index="subject", columns=None)
    width = sum(len(str(subject)) + 2 for subject in table.index)
    return table.T if len(table) >= table.shape[1] and width < 2 * _WIDTH else table


def facts_as_text(title: str, found: dict[str, str]) -> str:
    """A titled list, for a terminal."""
    lines = [f"{title}:"]
    for name, line in found.items():
        lines += textwrap.wrap(
            printable(line), _WIDTH, initial_indent=f"  {name:<12}", subsequent_indent=" " * 14,
            break_on_hyphens=False, break_long_words=False,
        )  # fmt: skip
    return "\n".join(lines)


def as_text(reading: Reading) -> str:
    """For a terminal."""
    lines = [facts_as_text(reading.title, facts(reading, brief=True))]
    if reading.counts.size <= _MOST_COUNTS:
        table = count_table(reading).rename(index=printable, columns=printable)
        lines += ["", textwrap.indent(table.to_string(line_width=_WIDTH - 2), "  ")]
    else:
        least, most = reading.counts.min(axis=None), reading.counts.max(axis=None)
        lines.append(f"{'':14}{least} to {most} per class and subject; the report has them all")
    return "\n".join(lines)
