"""Say which suite ran, what it left out, and what its authors report."""

from typing import Any

import pandas as pd

from spdsk.reporting.findings import MISSING, Scale, SuiteSummary


def summarise(suite: dict[str, Any], accuracies: pd.Series | None) -> SuiteSummary:
    """``suite`` is that of a result's settings. ``accuracies`` are ours, if there are any yet."""
    lines = [f"After {suite['source']}.", *suite["remarks"]]
    reasons: dict[str, list[str]] = {}
    for method, reason in suite["left_out"].items():
        reasons.setdefault(reason, []).append(method)
    lines += [f"Left out: {', '.join(names)} ({reason})." for reason, names in reasons.items()]
    if suite["changed"]:
        lines.append(f"You set {', '.join(suite['changed'])}, so this is not the suite's set-up.")
    title, published = f"Suite {suite['name']}", suite["published"]
    if published is None:
        return SuiteSummary(title, lines)
    columns = {"the authors report": pd.Series(published["accuracy"], dtype=object)}
    if accuracies is not None:
        columns = {"ours": accuracies.map(Scale("Accuracy", percent=True).number), **columns}
    table = pd.concat(columns, axis=1, sort=False).fillna(MISSING).rename_axis(index=None)
    caption = (
        f"Accuracy (%). The authors' figures are quoted from {published['place']} of their paper; "
        f"spdsk did not measure them. {published['remark']}"
    )
    return SuiteSummary(title, lines, table, caption)
