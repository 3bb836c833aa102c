"""A plain account of what `load` read, for the command and the report to print."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from spdsk.preprocessing.cutting import Cut
from spdsk.preprocessing.filtering import bands_of
from spdsk.preprocessing.recipe import Recipe
from spdsk.trials import Trials


def describe(
    X: Trials,
    files: np.ndarray,
    cuts: Mapping[str, Cut],
    names: list[str] | None,
    recipe: Recipe,
    dropped: Counter[str],
) -> dict[str, Any]:
    """Only what JSON holds. ``files`` has an entry for each subject and session of a file."""
    ids = ([None] * len(X) if ids is None else ids.tolist() for ids in (X.subjects, X.sessions))
    counts = Counter(zip(files.tolist(), *ids, strict=True))
    pools: dict[tuple[Any, Any], list[str]] = {}
    for name, subject, session in counts:
        pools.setdefault((subject, session), []).append(name)
    used = [cuts[name] for name in dict.fromkeys(files.tolist())]
    signals, window = not used[0].matrices, used[0].window
    rate = min(c.recorded_sfreq or np.inf for c in used)
    reference = "average" if recipe.average else list(recipe.reference) or None
    left_out = {name: why for c in used for name, why in c.left_out.items()}
    return {
        "files": [
            {"name": name, "subject": subject, "session": session, "n_trials": count}
            for (name, subject, session), count in counts.items()
        ],
        "pooled": [
            {"subject": subject, "session": session, "files": pool}
            for (subject, session), pool in pools.items()
            if len(pool) > 1
        ],
        "sfreq": X.sfreq,
        "recorded_sfreq": sorted({float(c.recorded_sfreq) for c in used if c.recorded_sfreq}),
        "channels": names,
        "left_out": list(left_out),
        "left_out_because": left_out,
        "bands": [_numbers(band) for band in recipe.bands if signals],
        "broad": _numbers(used[0].broad or bands_of(recipe, rate)[-1])
        if signals and recipe.broad
        else None,
        "notch": _numbers(recipe.notch),
        "reference": reference if signals else None,
        "window": window and _numbers(window),
        "every": recipe.every and float(recipe.every),
        "dropped": {reason: int(count) for reason, count in dropped.items()},
    }


def _numbers(values: Any) -> list[float | None]:
    return [None if value is None else float(value) for value in values]
