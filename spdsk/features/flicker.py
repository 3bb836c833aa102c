"""Flicker frequencies, and `FlickerCorrelation`: how strongly a trial follows each."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spdsk.base.inputs.advice import how_to_describe
from spdsk.base.inputs.validation import check_number, chunks, sampling_rate
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.geometry import spectral
from spdsk.trials.container import Trials, events_of
from spdsk.trials.ids import id_text

SLOWEST_FLICKER = 2.0
_LABEL = re.compile(r"(\d+(?:\.\d+)?)\s*(?:hz(?:/.+)?)?")  # as in 13, 13 Hz and 13Hz/90deg


def frequencies_in(labels: Any) -> dict[str, float]:
    """The labels that are frequencies, such as "13" or "17 Hz", by their text."""
    matches = {id_text(c): _LABEL.fullmatch(id_text(c).strip().lower()) for c in labels}
    found = {text: float(match[1]) for text, match in matches.items() if match}
    # Event codes count from 0 or 1; nobody flickers a target that slowly.
    return found if found and min(found.values()) > SLOWEST_FLICKER else {}


def names_of_classes(trials: Trials, classes: np.ndarray, y: np.ndarray) -> list[str]:
    """Each class's label as text, or its event name in the Epochs if the labels were recoded.

    Names are matched trial by trial, so the order of the recoding does not matter.
    """
    labels, events = [id_text(label) for label in classes.tolist()], events_of(trials)
    if events is None:
        return labels
    are_codes = (np.array(labels)[y] == events[:, 1]).all()
    if frequencies_in(labels) and not are_codes:
        return labels
    names = [np.unique(events[y == k, 0]).tolist() for k in range(len(labels))]
    if any(len(own) > 1 and frequencies_in(own) for own in names):
        return labels  # they group the events in another way
    return [own[0] if len(own) == 1 else label for own, label in zip(names, labels, strict=True)]


def flicker_of(
    classes: np.ndarray, given: Any, sfreq: float, owner: str, names: Sequence[str] | None = None
) -> dict[str, float]:
    """The frequency of each class that flickers, by the text of its label.

    ``names`` are those of `names_of_classes`.
    """
    labels = [id_text(label) for label in classes.tolist()]
    name_of = dict(zip(labels, names or labels, strict=True))

    def by_label(by_name: Mapping[str, Any]) -> dict[str, Any]:
        return {label: by_name[name] for label, name in name_of.items() if name in by_name}

    if given is None:
        found = by_label(frequencies_in(name_of.values())) or frequencies_in(labels)
        if not found:
            advice = "Label the classes like '13', '17Hz/90deg' and 'rest' (--events 2=13 ...)."
            raise ValueError(
                f"{owner} reads the flicker frequencies from the labels, but "
                f"{list(name_of.values())} are not frequencies. {how_to_describe(advice)} Or pass "
                "frequencies={label: Hz}."
            )
    else:
        if not isinstance(given, Mapping):
            if np.ndim(given) != 1 or len(given) != len(labels):
                raise ValueError(
                    f"frequencies must be a dict by label, or have an entry for each of the "
                    f"classes {labels} (None for rest); got {given!r}."
                )
            given = dict(zip(labels, given, strict=True))
        found = {id_text(label): value for label, value in given.items() if value is not None}
        if len(by_label(found)) > len(found.keys() & set(labels)):
            found = by_label(found)
        if not found.keys() & set(labels):
            advice = how_to_describe("Use those as its keys.")
            raise ValueError(
                f"frequencies names {list(found)}, but the classes are {labels}. {advice}"
            )
    _check_frequencies(list(found.values()), sfreq)
    return {label: float(value) for label, value in found.items()}


def _check_frequencies(frequencies: Sequence[Any], sfreq: float) -> None:
    for frequency in frequencies:
        check_number("Each flicker frequency", frequency, above=True)
        if frequency >= sfreq / 2:
            raise ValueError(
                f"A flicker of {frequency:g} Hz is not under half the sampling rate of {sfreq:g} "
                "Hz. Check the labels and sfreq, or pass frequencies={label: Hz}."
            )


def sine_waves(frequencies: np.ndarray, n_times: int, sfreq: float) -> np.ndarray:
    """A cosine and a sine of each frequency, in neighbouring columns."""
    phases = 2 * np.pi * np.arange(n_times)[:, None] / sfreq * frequencies
    return np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(n_times, -1)


def canonical_correlations(
    signals: np.ndarray, frequencies: Sequence[float], n_harmonics: int, sfreq: float
) -> np.ndarray:
    """Each trial's largest canonical correlation with each frequency and its harmonics."""
    size, n_times = signals.shape[1:]
    if n_times <= size + 2 * n_harmonics:
        raise ValueError(
            f"Trials of {n_times} samples on {size} channels correlate perfectly with anything. "
            "Cut longer trials, or keep fewer channels."
        )
    bases = []
    for frequency in frequencies:
        tones = frequency * np.arange(1, n_harmonics + 1)
        waves = sine_waves(tones[tones < sfreq / 2], n_times, sfreq)
        bases.append(np.linalg.qr(waves - waves.mean(axis=0))[0])
    result = np.empty((len(signals), len(bases)))
    for rows in chunks(signals):
        part = np.asarray(signals[rows], dtype=np.float64)
        part = part - part.mean(axis=-1, keepdims=True)
        part /= np.maximum(np.linalg.norm(part, axis=-1, keepdims=True), 1e-100)
        values, vectors = spectral.eigh(part @ part.mT)
        # A null direction, as after an average reference, is left out.
        white = vectors.mT @ part / np.sqrt(np.where(values > 1e-9, values, np.inf))[..., None]
        for i, basis in enumerate(bases):
            result[rows, i] = np.linalg.norm(white @ basis, ord=2, axis=(1, 2))
    return result


class FlickerCorrelation(Transformer):
    """Each trial's canonical correlation with the sines of each flicker frequency.

    Looking at a flickering target evokes a rhythm at the same frequency, the steady-state
    visual evoked potential (SSVEP). This step measures how strongly a trial follows each
    flicker. Use it to make features for a linear classifier of your own. Filter out slow drift
    first.

    Canonical correlation analysis (CCA) finds the mix of channels and the mix of sines that
    correlate best. Each feature is that correlation, from 0 to 1. It does not see the flicker's
    phase.

    Parameters
    ----------
    frequencies : sequence of float, optional
        In Hz. By default, the labels that are frequencies, such as "13" or "17 Hz".
    n_harmonics : int
        Multiples of each frequency, itself included. Those that the rate cannot carry are left out.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Attributes
    ----------
    frequencies_ : array of shape (n_frequencies,)
        The frequency of each output column.

    See Also
    --------
    CCAClassifier : A whole classifier on these correlations.
    TRCAClassifier : Tells apart targets that differ only in phase.

    References
    ----------
    Lin, Zhang, Wu and Gao (2006). *Frequency recognition based on canonical correlation
    analysis for SSVEP-based BCIs*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2006.886577

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import FlickerCorrelation
    >>> signals = np.random.default_rng(0).standard_normal((1, 4, 256))
    >>> signals[:, 0] += 2 * np.sin(2 * np.pi * 17 * np.arange(256) / 128)
    >>> FlickerCorrelation([13, 17], sfreq=128).transform(signals) > 0.5
    array([[False,  True]])
    """

    sfreq_: float

    def __init__(
        self,
        frequencies: Sequence[float] | None = None,
        n_harmonics: int = 2,
        *,
        sfreq: float | None = None,
    ) -> None:
        self.frequencies = frequencies
        self.n_harmonics = n_harmonics
        self.sfreq = sfreq

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.target_tags.required = self.frequencies is None
        tags.requires_fit = self.frequencies is None
        tags.uses_weights = True  # it learns nothing
        tags.ignores_unit = True
        return tags

    def _output_names(self, channels: list[str]) -> list[str]:
        return [f"{frequency:g} Hz" for frequency in self.frequencies_]

    def _fit(self, trials: Trials, y: Any) -> None:
        name = type(self).__name__
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, name)
        check_number("n_harmonics", self.n_harmonics, 1, 100, integer=True)
        if self.frequencies is None:
            names = names_of_classes(trials, self.classes_, y)
            found = sorted(set(flicker_of(self.classes_, None, sfreq, name, names).values()))
        elif np.ndim(self.frequencies) != 1 or len(self.frequencies) == 0:
            raise ValueError(f"frequencies must be a list in Hz, got {self.frequencies!r}.")
        else:
            _check_frequencies(found := list(self.frequencies), sfreq)
        self.frequencies_ = np.array(found, dtype=float)

    def _transform(self, trials: Trials) -> np.ndarray:
        frequencies = self.frequencies_.tolist()
        return canonical_correlations(trials.data, frequencies, self.n_harmonics, self.sfreq_)
