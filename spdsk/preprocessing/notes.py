"""What a reader knows about a recording, and MNE has no place for.

``typed``: its channel types are real. ``left_out``: the columns that were not read, and
``not_eeg``: the channels to use only if asked for, both with the reasons. ``resting``: the marker
that stands between the events. ``marker_offset``: the seconds from a marker to its stimulus.
"""

from typing import Any


def note(raw: Any, **facts: Any) -> Any:
    """The same Raw, with those facts added."""
    raw.info["temp"] = {**notes_of(raw), **facts}
    return raw


def notes_of(recording: Any) -> dict[str, Any]:
    """The facts noted on Raw or Epochs."""
    notes = recording.info.get("temp")
    return notes if isinstance(notes, dict) else {}
