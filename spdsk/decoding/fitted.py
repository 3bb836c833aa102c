"""What a fitted decoder remembers of its preprocessing, and how it meets a source's channels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spdsk.alignment.any_montage.caps import Cap
from spdsk.alignment.any_montage.classifier import AnyMontage
from spdsk.alignment.any_montage.matcher import Matcher
from spdsk.alignment.any_montage.traces import TrainingTraces
from spdsk.base.inputs.validation import check_number
from spdsk.decoding.commands.responses import FlickerDetector
from spdsk.decoding.commands.rules import Rules, make_rules
from spdsk.decoding.windows import Windows
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.labelling import keys_for
from spdsk.preprocessing.recipe import Recipe, make_recipe, pairs
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text

_LAYOUT = ("sfreq", "marker", "variables", "streams", "marker_offset")


def settings_of(recipe: Recipe, model: AnyMontage, options: dict[str, Any]) -> dict[str, Any]:
    """The recipe in plain values with no preset, so that a later release cannot change it."""
    window = recipe.window
    if window is not None and model.sfreq_ and not model.matrices_:
        length = model.trial_shape_[-1] / model.sfreq_
        if abs(window[1] - window[0] - length) > 0.49 / model.sfreq_:  # sources were cut to one
            window = (window[0], window[0] + length)
    signals = {
        "window": window and list(window),
        "every": recipe.every,
        "band": [list(band) for band in recipe.bands],
        "broad": recipe.broad and list(recipe.broad),
        "notch": list(recipe.notch),
        "reference": ["average"] if recipe.average else list(recipe.reference),
        "resample": model.sfreq_,
        "reject": recipe.reject,
    }
    reading = {name: options[name] for name in _LAYOUT if options.get(name) is not None}
    return {"events": recipe.events, "reading": reading, **({} if model.matrices_ else signals)}


@dataclass(frozen=True)
class Fitted:
    """A fitted model with its recipe, for one call."""

    model: AnyMontage
    recipe: Recipe
    reading: dict[str, Any]  # how the training files were laid out
    paradigm: str = "motor-imagery"
    commands: Rules | None = None

    @classmethod
    def of(
        cls, model: AnyMontage, settings: dict[str, Any], paradigm: str, every: Any, events: Any
    ) -> "Fitted":
        """``every`` and ``events`` are the caller's: None takes those of training."""
        classes = [id_text(label) for label in model.classes_.tolist()]
        chosen = pairs(events) or {**{name: name for name in classes}, **(settings["events"] or {})}
        if strange := [name for key, name in chosen.items() if name not in (key, *classes)]:
            raise ValueError(
                f"events gives the label {strange[0]!r}, but the decoder's classes are {classes}. "
                "Use one of them, or name the marker alone if its class is unknown."
            )
        options = settings | {"events": chosen}
        reading = options.pop("reading")
        if every is not None or events is not None:
            options["every"] = None if every is False else every
        recipe = make_recipe(None, **options, causal=True, labelled=False, volts=True)
        return cls(model, replace(recipe, explicit=()), reading, paradigm)

    def with_commands(self, confidence: Any, rest: Any) -> "Fitted":
        """For a call that gives commands, if ``confidence`` asks for them."""
        rules = make_rules(self.model, self.recipe, self.paradigm, self.shares, confidence, rest)
        return replace(self, commands=rules)

    @property
    def detector(self) -> FlickerDetector | None:
        return None if self.commands is None else self.commands.detector

    @cached_property
    def shares(self) -> np.ndarray:
        """Each class's share in training. With codes that training lacked, all are equal."""
        labels = np.concatenate([training_set["labels"] for training_set in self.model.sets_])
        counts = np.array([np.sum(labels == label) for label in self.model.classes_])
        return counts / counts.sum() if counts.all() else np.full(len(counts), 1 / len(counts))

    @property
    def matcher(self) -> Matcher:
        return Matcher(self.model)

    @property
    def amplitude(self) -> float:
        return self.model.sets_[0]["amplitude"]

    @cached_property
    def _caps(self) -> list[Cap]:
        return [Cap(training_set["names"]) for training_set in self.model.sets_]

    @cached_property
    def training_traces(self) -> TrainingTraces:
        return TrainingTraces(self.model)

    @property
    def electrodes(self) -> list[str]:
        return self._caps[0].names

    def cap(self, names: Sequence[str], positions: np.ndarray | None) -> Cap:
        """If training had no names, the channels are taken in its order."""
        return Cap(self.rows(names if self.model.ch_names_ else self.electrodes), positions)

    def label(self, key: str | None) -> Any:
        """The class that a key of ``events`` stands for, if any."""
        name = (self.recipe.events or {}).get(key or "")
        return next((one for one in self.model.classes_.tolist() if id_text(one) == name), None)

    def codes(self, labels: Iterable[Any]) -> list[int]:
        """The class index of each label that is not None."""
        classes = self.model.classes_.tolist()
        return [classes.index(label) for label in labels if label is not None]

    def key(self, marker: Any) -> str | None:
        """A marker as ``events`` spells it, or None if it starts no trial."""
        return keys_for([id_text(marker).strip()], self.recipe.events)[0]

    def rows(self, names: Sequence[str]) -> list[str]:
        """The names of the model's rows: one per electrode, or per electrode and band."""
        return self._caps[0].rows(names)

    def knows(self, name: str) -> bool:
        """Whether a channel was used in training, or is the reference."""
        return any(cap.find(name) is not None for cap in (*self._caps, Cap(self.recipe.reference)))

    def trials(self, data: np.ndarray, names: Sequence[str], positions: Any) -> Trials:
        """Filtered (trials, bands, channels, times) as the rows that the model takes."""
        data = data[:, -1] if self.recipe.broad else data.reshape(len(data), -1, data.shape[-1])
        positions = positions if data.shape[1] == len(names) else None
        return Trials(data, None, self.recipe.resample, self.rows(names), positions=positions)

    def choose(
        self, names: Sequence[str], positions: np.ndarray | None, dead: Iterable[str] = ()
    ) -> tuple[list[int], list[int]]:
        """The channels that the model will draw on, and those of the reference."""
        if self.model.matrices_ or None in (self.recipe.window, self.recipe.resample):
            raise ValueError(
                "This decoder was trained on covariances, or on trials with no sampling rate, so "
                "it cannot cut a continuous signal. Train it on recordings."
            )
        if self.model.ch_names_ is None:
            self.matcher.check_count(len(self.rows(names)))
            return list(range(len(names))), []
        cap = self.cap(names, positions).without(dead)
        match = self.matcher.match(cap)
        found = [cap.find(name) for name in self.recipe.reference]
        if None in found:
            warn(
                f"It lacks the reference {some(self.recipe.reference)} of training, and was left "
                "with its own."
            )
        kept = np.flatnonzero(match.new_weights[:, : len(names)].any(axis=0)).tolist()
        return kept, [] if None in found else [index for index in found if index is not None]

    def check_rate(self, sfreq: float) -> None:
        check_number("sfreq", sfreq, above=True)
        edges = [high or low or 0 for low, high in self.recipe.bands]
        if edges and max(edges) >= sfreq / 2:
            raise ValueError(
                f"The decoder listens up to {max(edges):g} Hz, which a signal sampled at "
                f"{sfreq:g} Hz cannot hold. Check the rate, or train with a lower band."
            )

    def windows(
        self,
        names: Sequence[str],
        sfreq: float,
        kept: list[int],
        reference: list[int],
        lasts: float = 0.0,
    ) -> tuple[Windows, list[int]]:
        """The cutter for those channels, and the rows of the source that it takes."""
        self.check_rate(sfreq)
        rows = [*kept, *(index for index in reference if index not in kept)]
        chosen, among = [names[row] for row in rows], [rows.index(index) for index in reference]
        cutter = Windows(
            self.recipe, sfreq, chosen, len(kept), among, self.amplitude, lasts, self.detector
        )
        return cutter, rows
