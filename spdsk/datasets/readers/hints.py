"""What the user says about files that do not describe themselves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spdsk.trials.validation import check_number


@dataclass(frozen=True)
class Hints:
    """The options of `load` that readers need."""

    sfreq: float | None = None
    marker: str | None = None
    variables: Mapping[str, str] | None = None
    streams: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # the channels that a table must supply
    labelled: bool = True  # whether a file must hold markers or labels

    def __post_init__(self) -> None:
        if self.sfreq is not None:
            check_number("sfreq", self.sfreq, above=True)

    def given(self, **others: Any) -> list[str]:
        """The names of the options that are set."""
        own = {name: getattr(self, name) for name in ("sfreq", "marker", "variables", "streams")}
        return [name for name, value in (others | own).items() if value]

    def check_rate(self, recorded: float) -> None:
        """Refuse an ``sfreq`` that contradicts a format which states its rate."""
        if self.sfreq is not None and abs(recorded - self.sfreq) > 1e-3 * self.sfreq:
            raise ValueError(
                f"It was recorded at {recorded:g} Hz, not at sfreq={self.sfreq:g}. "
                "To change the rate, use the resample option."
            )
