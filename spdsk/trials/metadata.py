"""The table that has a row for each trial. pandas loads only when there is one."""

from collections.abc import Sequence
from typing import Any

_PLAIN = (bool, int, float, str, type(None))


def check_metadata(table: Any, n_trials: int) -> Any:
    """A DataFrame of its own with the rows numbered from zero, or None for no table."""
    if table is None:
        return None
    import pandas as pd

    try:
        frame = pd.DataFrame(table).reset_index(drop=True)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"metadata must be a DataFrame, or a dict of columns of one length ({error})."
        ) from error
    if len(frame) != n_trials:
        raise ValueError(
            f"metadata has {len(frame)} rows but there are {n_trials} trials. Give one per trial."
        )
    return frame


def join_metadata(tables: Sequence[Any], lengths: Sequence[int]) -> Any:
    """The rows of several tables, any of which may be None. A missing value is NaN."""
    if all(table is None for table in tables):
        return None
    import pandas as pd

    frames = [
        pd.DataFrame(index=range(length)) if table is None else pd.DataFrame(table)
        for table, length in zip(tables, lengths, strict=True)
    ]
    return pd.concat(frames, ignore_index=True)


def plain_columns(table: Any) -> dict[Any, list[Any]]:
    """The columns as values that a model file can hold. Others, such as dates, become text."""
    return {
        name: [value if isinstance(value, _PLAIN) else str(value) for value in column.tolist()]
        for name, column in table.items()
    }
