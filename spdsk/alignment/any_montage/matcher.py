"""Match a cap with the training sets of an `AnyMontage`, and convert trials to it."""

import hashlib
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from spdsk.alignment.any_montage.caps import (
    Cap,
    Channel,
    Match,
    combine,
    fill_in,
    key_of,
    listed,
    mix,
    pair_up,
)
from spdsk.alignment.any_montage.levels import Levels, other_reference, unit_factor
from spdsk.alignment.any_montage.sets import take_channels, take_rows
from spdsk.base.inputs.validation import check_trials, holds_matrices
from spdsk.exceptions import MontageWarning
from spdsk.preprocessing.causal import resample
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text

_FEWEST_TO_AVERAGE = 4


class Matcher:
    """Reads the parameters and the fitted attributes of ``model``, an `AnyMontage`."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def check_count(self, count: int) -> None:
        """Channels without names can only be those of training."""
        if count != (expected := len(self.model.sets_[0]["names"])):
            raise ValueError(
                f"AnyMontage was fitted on {expected} channels and got {count}. To match them it "
                "needs the ch_names of both, in training and now."
            )

    def match_trials(self, trials: Trials, levels: Levels) -> Match:
        cap = Cap(trials.ch_names or [], trials.positions)
        dead = [name for name, flat in zip(cap.names, levels.dead, strict=False) if flat]
        return self.match(cap, levels.shape, dead)

    def match(self, cap: Cap, shape: np.ndarray | None = None, dead: Iterable[str] = ()) -> Match:
        """``shape`` is the new cap's `Levels.shape`. ``dead`` electrodes count as missing."""
        first = self.model.sets_[0]
        if cap.bands != cap_of(first).bands:
            raise ValueError(
                f"AnyMontage was fitted on the rows {listed(first['names'])}, but got "
                f"{listed(cap.rows(cap.names))}. Stack the same bands as in training."
            )
        flat = Levels(1.0, first["shapes"].mean(axis=0)).dead  # as a recorded reference is
        expected = Cap(
            [name for name, is_flat in zip(first["names"], flat, strict=True) if is_flat]
        )
        cap = cap.without(name for name in dead if expected.find(name) is None)
        return self.pair(cap, shape, refit=first["data"] is not None)

    def pair(self, cap: Cap, shape: np.ndarray | None, *, refit: bool) -> Match:
        caps = [cap_of(training_set) for training_set in self.model.sets_]
        if not refit:
            return self._fill(caps[0], cap)
        pairs = self._choose_sets(caps, cap)
        match = combine(caps, cap, pairs, self.model.reference == "average")
        if self.model.reference != "auto" or shape is None or len(match.rows) < _FEWEST_TO_AVERAGE:
            return match
        rows = np.s_[: len(match.rows) // len(cap.bands)]
        new = mix(match.new_weights[rows], shape, True)
        differs = any(
            other_reference(mix(weights[rows], self.model.sets_[number]["shapes"], True), new)
            for number, weights in zip(match.datasets, match.trained_weights, strict=True)
        )
        return combine(caps, cap, pairs, True) if differs else match

    def _choose_sets(self, caps: list[Cap], cap: Cap) -> dict[int, list[Channel]]:
        """The training sets that together give the most trials times channels."""
        pairs = [
            pair_up(trained, cap, self.model.max_distance, onto_new=len(caps) > 1)
            for trained in caps
        ]
        present = sum(map(bool, cap.names))
        needs = [
            max(min(self.model.min_channels, (size + 1) // 2), (min(size, present) + 1) // 2)
            for size in (len(trained.names) for trained in caps)
        ]
        usable = [n for n, found in enumerate(pairs) if len(found) >= needs[n]]
        if not usable:
            best = max(range(len(caps)), key=lambda n: len(pairs[n]))
            raise ValueError(
                f"Too few electrodes overlap: {len(pairs[best])} of the channels "
                f"{listed([n for n in cap.names if n])} match the training channels "
                f"{listed(caps[best].names)}, and {needs[best]} are needed. Give channels their "
                "10-05 names or positions, leave out unknown ones, or train on channels that "
                "this cap has."
            )
        chosen: list[int] = []
        common: set[str] = set()
        count = 0
        for n in sorted(usable, key=lambda n: -len(pairs[n]) * len(self.model.sets_[n]["labels"])):
            keys = {key_of(channel.name) for channel in pairs[n]}
            more = len(self.model.sets_[n]["labels"])
            left = common & keys if chosen else keys
            if len(left) * (count + more) >= len(common) * count and len(left) >= min(needs):
                chosen, common, count = [*chosen, n], left, count + more
        return {n: pairs[n] for n in sorted(chosen)}

    def _fill(self, trained: Cap, cap: Cap) -> Match:
        """The match that needs no new fit."""
        by_key = {
            key_of(channel.name): channel
            for channel in fill_in(trained, cap, self.model.max_distance)
        }
        found = [by_key[key_of(name)] for name in self.model.channels_ if key_of(name) in by_key]
        real = [channel.name for channel in found if channel.origin != "interpolated"]
        if len(found) < len(self.model.channels_) or 4 * len(real) < 3 * len(found):
            lacking = [name for name in self.model.channels_ if name not in real]
            raise ValueError(
                f"Too few electrodes overlap: {len(lacking)} of the {len(self.model.channels_)} "
                f"training channels are missing ({listed(lacking)}). This model kept no trials "
                "to fit again on, so it can only interpolate a quarter of them from near "
                "neighbours. Train it on this cap's channels, or with keep_trials=True."
            )
        return combine([trained], cap, {0: found}, self.model.average_)

    def training_trials(self, match: Match) -> tuple[Trials, np.ndarray, np.ndarray | None]:
        """The training trials on the matched channels, their labels and their weights."""
        return take_channels(self.model.sets_, match, self.model.matrices_, self.model.sfreq_)

    def trials_of_domain(self, domain: str, match: Match) -> Trials | None:
        """One training domain's trials on the matched channels, if the model kept them."""
        for number, weights in zip(match.datasets, match.trained_weights, strict=True):
            training_set = self.model.sets_[number]
            if training_set["data"] is None or training_set["domains"] is None:
                continue
            rows = [id_text(own) == domain for own in training_set["domains"].tolist()]
            if any(rows):
                data = take_rows(training_set, rows, weights, self.model.matrices_)
                return Trials(
                    data, domain, self.model.sfreq_, self._rows(match), positions=match.positions
                )
        return None

    def is_fitted_for(self, match: Match) -> bool:
        return self.model.sets_[0]["data"] is None or key_of_match(match) == self.model.key_

    def convert(self, trials: Trials, match: Match, amplitude: float) -> Trials:
        """One domain's trials on the matched channels, in the training unit and rate."""
        matrices = are_matrices(trials)
        data = mix(match.new_weights, trials.data, matrices)
        if (factor := unit_factor(amplitude, self.model.sets_[0]["amplitude"])) != 1:
            data = data * np.float64(factor**2 if matrices else factor)
        sfreq, length = self.model.sfreq_, self.model.trial_shape_[-1]
        if not matrices and trials.sfreq and sfreq and trials.sfreq != sfreq:
            data = resample(data, trials.sfreq, sfreq)
            if abs(data.shape[-1] - length) <= 2:  # the same window, rounded otherwise
                data = data[..., np.minimum(np.arange(length), data.shape[-1] - 1)]
        names, places = self._rows(match), match.positions
        return Trials(
            data,
            trials.domains,
            sfreq,
            names,
            positions=places,
            spans=trials.spans,
            metadata=trials.metadata if trials.has_metadata else None,
        )

    def _rows(self, match: Match) -> list[str] | None:
        if self.model.ch_names_ is None:
            return None
        return self.model.rows_ if self.is_fitted_for(match) else match.rows

    def report(self, match: Match) -> None:
        rereferenced = match.average != self.model.average_
        if match.missing or match.interpolated or match.bipolar or rereferenced:
            warnings.warn(
                f"The electrodes differ from those of training: {match}",
                MontageWarning,
                stacklevel=2,
            )


def are_matrices(trials: Trials) -> bool:
    if trials.data.ndim not in (3, 4):
        check_trials(trials, "signals", "AnyMontage", bands=True)  # it explains the shape
    return trials.data.ndim == 4 or holds_matrices(trials.data)


def cap_of(training_set: dict[str, Any]) -> Cap:
    return Cap(training_set["names"], training_set["positions"])


def key_of_match(match: Match) -> str:
    """The same for two matches if one fitted model serves both."""
    maps = [np.round(weights * 1e6).astype("<i8").tobytes() for weights in match.trained_weights]
    return hashlib.sha256(b"".join([repr(match.datasets).encode(), *maps])).hexdigest()
