"""What the user says about files that do not describe themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spdsk.base.inputs.validation import check_number
from spdsk.preprocessing.faults import some


@dataclass(frozen=True)
class Hints:
    """The options of `load` that readers need."""

    sfreq: float | None = None
    marker: str | None = None
    variables: Mapping[str, str] | None = None
    streams: tuple[str, ...] = ()
    ch_names: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # the channels that are asked for
    labelled: bool = True  # whether a file must hold markers or labels

    def __post_init__(self) -> None:
        if self.sfreq is not None:
            check_number("sfreq", self.sfreq, above=True)
        if len(set(self.ch_names)) < len(self.ch_names):
            raise ValueError("ch_names repeats a name. Give each channel its own.")

    def given(self, **others: Any) -> list[str]:
        """The names of the options that are set."""
        options = ("sfreq", "marker", "variables", "streams", "ch_names")
        own = {name: getattr(self, name) for name in options}
        return [name for name, value in (others | own).items() if value]

    def check_rate(self, recorded: float) -> None:
        """Refuse an ``sfreq`` that contradicts a format which states its rate."""
        if self.sfreq is not None and abs(recorded - self.sfreq) > 1e-3 * self.sfreq:
            raise ValueError(
                f"It was recorded at {recorded:g} Hz, not at sfreq={self.sfreq:g}. "
                "To change the rate, use the resample option."
            )

    def renamed(self, names: Sequence[str]) -> dict[str, str]:
        """The user's name for each of a file's EEG channels."""
        if self.ch_names and len(self.ch_names) != len(names):
            raise ValueError(
                f"ch_names has {len(self.ch_names)} names for the {len(names)} channels "
                f"{some(names)}. Give one for each, in that order."
            )
        return dict(zip(names, self.ch_names or names, strict=True))

    def describe(self, recording: Any) -> Any:
        """MNE's Raw or Epochs, with its EEG channels under the user's names."""
        if self.ch_names:
            kinds = zip(recording.ch_names, recording.get_channel_types(), strict=True)
            eeg = [name for name, kind in kinds if kind == "eeg"]
            recording.rename_channels(self.renamed(eeg), verbose="error")
        return recording
