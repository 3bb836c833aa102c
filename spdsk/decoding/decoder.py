"""`Decoder`: preprocessing and a fitted model, as one thing."""

import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from spdsk.base.upgrades import Upgradable
from spdsk.datasets.loading import LOAD_OPTIONS
from spdsk.decoding import batch, personal
from spdsk.decoding.fitted import Fitted, settings_of
from spdsk.decoding.live.stream import Stream
from spdsk.decoding.pieces import read_pieces
from spdsk.decoding.training.study import TrainingData, build_model, check_method, read_study
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.markers import check_marker_offset
from spdsk.preprocessing.recipe import as_list
from spdsk.progress import activity
from spdsk.storage.models import load_model, save_model
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text


class Decoder(Upgradable, BaseEstimator):
    """Train on a study, then decode new recordings and live streams.

    It holds the preprocessing and the model together, so it takes signals as they were
    recorded: unfiltered, at any rate, in any unit, and on any cap that `AnyMontage` can match.
    Its filters are causal in training too, so a stream meets the filters that the model knows.

    Parameters
    ----------
    method : str or classifier
        A name that ``spdsk methods`` lists, or any scikit-learn classifier or Pipeline. It is
        given filtered signals, or the paradigm's covariances if it is one of ours that needs
        them. Pass an `AnyMontage` to set how caps are matched.
    keep_trials : bool
        Keeps the training EEG in the decoder and its file, to fit again on other caps. With
        False the file is small, but serves only caps much like the training one.
    preset, events, window, every, band, notch, channels, reference, resample, reject
        How to cut and filter the trials, as in `spdsk.datasets.load`.
    pattern, subjects, sessions, sfreq, marker, variables, streams, ch_names, tasks, marker_offset
        How to read the study, as in `spdsk.datasets.load`.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The labels, in the order of the columns of probabilities.
    model_ : AnyMontage
        The fitted method, inside the wrapper that matches caps.
    settings_ : dict
        The preprocessing, with the preset's values filled in.

    See Also
    --------
    OnlineDecoder : For trials that are already filtered and cut.
    AutoClassifier : The default method.
    Speller : Turns the rows of a P300 decoder into letters.

    Examples
    --------
    >>> import tempfile
    >>> from spdsk import Decoder
    >>> from spdsk.datasets import simulate_recordings
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study, new = simulate_recordings(folder, n_subjects=2, n_trials=10)
    ...     table = Decoder("ra+tslr", preset="motor-imagery").fit(study).predict(new)
    >>> list(table.columns)
    ['file', 'onset', 'label', 'predicted', 'left_hand', 'right_hand', 'usable', 'problem',
     'marker']
    """

    def __init__(
        self,
        method: Any = "auto",
        *,
        keep_trials: bool = True,
        preset: Any = None,
        events: Any = None,
        window: Any = None,
        every: Any = None,
        band: Any = None,
        notch: Any = None,
        channels: Any = None,
        reference: Any = None,
        resample: Any = None,
        reject: Any = None,
        pattern: Any = None,
        subjects: Any = None,
        sessions: Any = None,
        sfreq: Any = None,
        marker: Any = None,
        variables: Any = None,
        streams: Any = None,
        ch_names: Any = None,
        tasks: Any = None,
        marker_offset: Any = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise TypeError(
                f"Decoder has no option {min(unknown)!r}. It takes those of spdsk.datasets.load."
            )
        self.method, self.keep_trials = method, keep_trials
        self.preset, self.events, self.window, self.every = preset, events, window, every
        self.band, self.notch, self.channels, self.reference = band, notch, channels, reference
        self.resample, self.reject = resample, reject
        self.pattern, self.subjects, self.sessions, self.sfreq = pattern, subjects, sessions, sfreq
        self.marker, self.variables, self.streams = marker, variables, streams
        self.ch_names, self.tasks, self.marker_offset = ch_names, tasks, marker_offset

    @property
    def options(self) -> dict[str, Any]:
        """The options for `spdsk.datasets.load` that are set."""
        given = {name: getattr(self, name) for name in LOAD_OPTIONS}
        return {name: value for name, value in given.items() if value is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        options = state.pop("options", {})  # format 2 kept them in one dict
        super().__setstate__(dict.fromkeys(LOAD_OPTIONS) | options | state)

    def __repr__(self) -> str:
        options = {**({} if self.keep_trials else {"keep_trials": False}), **self.options}
        words = [repr(self.method), *(f"{name}={value!r}" for name, value in options.items())]
        return f"Decoder({', '.join(words)})"

    def fit(self, source: Any) -> Self:
        """Read a study and train on all of it. If that fails, the decoder stays as it was.

        Parameters
        ----------
        source : path, str, mne.io.Raw, (X, y) or list of them
            Whatever `spdsk.datasets.load` takes. The sources of a list may have different caps.

        Returns
        -------
        self
        """
        return self._fit(self._read(source))

    def _read(self, source: Any) -> TrainingData:
        check_method(self.method)
        return read_study(source, self.method, self.options)

    def _fit(self, study: TrainingData) -> Self:
        with activity("training"):
            model = build_model(self.method, study, self.keep_trials).fit(study.sets, study.labels)
        self.settings_ = settings_of(study.recipe, model, self.options)
        self.model_, self.classes_, self.paradigm_ = model, model.classes_, study.paradigm
        self.calibrations_: dict[str, dict[str, Any]] = {}
        return self

    def _fitted(self, every: Any = None, events: Any = None) -> Fitted:
        if not hasattr(self, "model_"):
            raise NotFittedError("This Decoder is not fitted yet. Call fit with a study first.")
        return Fitted.of(self.model_, self.settings_, self.paradigm_, every, events)

    def _whose(self, person: Any) -> tuple[str | None, dict[str, Any] | None]:
        text = personal.check_person(self.model_, self.calibrations_, person)
        return text, None if text is None else self.calibrations_.get(text)

    def predict(
        self,
        source: Any,
        *,
        every: float | None = None,
        person: Any = None,
        events: Any = None,
        confidence: float | None = None,
        rest: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Decode recordings at their markers, or in sliding windows.

        A model that adapts uses all of a person's unlabelled windows at once. Labels are never
        used.

        Parameters
        ----------
        source : path, str, mne.io.Raw, mne.Epochs or list of them
            The recordings, unfiltered. A path may be a folder.
        every : float, optional
            Seconds between sliding windows, which need no markers.
        person : id, optional
            Whose recordings these are: a subject of training, or a name given to `calibrate`.
            By default each subject of the source is a new person, whatever its number.
        events : list or dict, optional
            The markers, if they are not those of training: ``["cue"]``, or ``{769: "left"}``.
        confidence : float, optional
            Adds the column ``command``: a class once it is this probable, such as 0.9, given the
            signal since the last command. Otherwise it is None. For SSVEP and c-VEP, "none of
            the classes" is weighed too; other paradigms need a class of rest for that.
        rest : class or list of classes, optional
            More classes that are never a command, beside those with a name like "rest" or
            "idle", those beside a class "target", and an SSVEP class that has no frequency.
        **options
            How to read the source, as in `spdsk.datasets.load`: ``pattern``, ``subjects``,
            ``sessions``, ``tasks``, ``sfreq``, ``marker``, ``variables``, ``streams``,
            ``ch_names`` and ``marker_offset``.

        Returns
        -------
        pandas.DataFrame
            ``file``; ``onset``, the seconds of the marker or of the window's start; ``label``,
            the true class if it is known; ``predicted``; each class's probability; ``usable``;
            ``problem``, which says why an unusable row has no prediction; and ``marker``, whole
            and as the recording spells it. A file's onsets do not count the time of a gap, while
            a stream's do.
        """
        fitted = self._fitted(every, events).with_commands(confidence, rest)
        whose = self._whose(person)
        table = batch.decode(fitted, read_pieces(fitted, source, options), *whose)
        if not table["usable"].any():
            problems = table["problem"].value_counts().index
            advice = " Calibrate it, or decode more at once." * ("too few trials" in problems)
            warn(f"No row is usable: {some(problems, 3)}.{advice}")
        return table

    def _decoded_trials(
        self, source: Any, every: Any = None, person: Any = None, events: Any = None, **options: Any
    ) -> tuple[Trials, np.ndarray]:
        """For pictures: the trials that `predict` decodes, filtered, and their probabilities."""
        fitted, whose = self._fitted(every, events), self._whose(person)
        return batch.decoded_trials(fitted, list(read_pieces(fitted, source, options)), *whose)

    def calibrate(self, source: Any, person: Any, *, events: Any = None, **options: Any) -> Self:
        """Learn from a few labelled trials of one person, for calls that name that person.

        They also serve on another day. Calibrating a person again replaces their earlier trials.
        Others are not affected. Decoding the same trials warns, since their labels are known.

        Parameters
        ----------
        source : path, mne.io.Raw, mne.Epochs or list of them
            Recordings of this person, with a labelled trial of each class.
        person : id
            Any name. Give it to `predict` and `stream`.
        events, **options
            As in `predict`.

        Returns
        -------
        self
        """
        fitted = self._fitted(None, events)
        if person is None:
            raise ValueError("Name the person, as in calibrate(source, person='ann').")
        if self.model_.sets_[0]["data"] is None and not personal.learns_in_place(
            self.model_.estimator_
        ):
            raise ValueError(
                "This method is calibrated by fitting it again, but the decoder kept no trials. "
                "Train it with keep_trials=True, or with the method 'auto' or 'adaptive'."
            )
        pieces = list(read_pieces(fitted, source, options))
        places = [(n, row) for n, row in batch.usable(pieces) if pieces[n].labels[row] is not None]
        labels = np.array([pieces[number].labels[row] for number, row in places])
        absent = [name for name in self.classes_.tolist() if name not in labels.tolist()]
        # One response to a flash serves all of a display's codes.
        if absent and not (self.paradigm_ == "c-vep" and len(labels)):
            raise ValueError(
                f"Calibration needs a usable, labelled trial of each class, and {some(absent)} "
                "have none. Record more, or name their markers with the events option."
            )
        if any(piece.matrices for piece in pieces) and not self.model_.matrices_:
            raise ValueError("A decoder that was trained on signals is calibrated with signals.")
        trials = batch.gather(fitted, pieces, places, batch.shared_names(pieces, places))
        trials = self.model_._conform(trials)
        self.model_.match(trials)  # it refuses a cap that cannot be used
        own = {"data": trials.data, "names": trials.ch_names, "labels": labels}
        self.calibrations_ = self.calibrations_ | {id_text(person): own}
        return self

    def stream(
        self,
        ch_names: Sequence[str],
        sfreq: float,
        *,
        every: float | None = None,
        person: Any = None,
        events: Any = None,
        bads: Sequence[str] = (),
        positions: ArrayLike | None = None,
        forgetting: float = 0.005,
        confidence: float | None = None,
        rest: Any = None,
        marker: str | None = None,
        marker_offset: float | None = None,
        fixed_sfreq: bool = False,
    ) -> Stream:
        """Start decoding a live signal. On a new cap this fits again, which can take a while.

        Parameters
        ----------
        ch_names : list of str
            The rows that `Stream.push` will be given. Those that are not needed are ignored.
        sfreq : float
            The rate of the signal, in Hz. Time stamps that contradict it correct it.
        every : float, optional
            Seconds between sliding windows. Without it, each marker gives a row.
        person, events, confidence, rest
            As in `predict`.
        bads : list of str
            Electrodes to do without.
        positions : array of shape (n_channels, 3), optional
            In metres, for electrodes that have no 10-05 name.
        forgetting : float
            Adaptation remembers about 1 / ``forgetting`` trials, or half windows.
        marker : str, optional
            A trigger channel among ``ch_names``. Each change to a code other than 0 is a marker.
        marker_offset : float, optional
            The seconds from a marker to its stimulus. By default, those of training.
        fixed_sfreq : bool
            Keeps ``sfreq`` whatever the time stamps say.

        Returns
        -------
        Stream
            It has ``push``, ``freeze`` and ``finish``.
        """
        fitted = self._fitted(every, events).with_commands(confidence, rest)
        if marker_offset is None:
            marker_offset = fitted.reading.get("marker_offset", 0.0)
        check_marker_offset(marker_offset)
        text, calibration = self._whose(person)
        return Stream(
            fitted,
            as_list(ch_names),
            sfreq,
            bads=as_list(bads),
            positions=positions,
            person=text,
            calibration=calibration,
            forgetting=forgetting,
            marker=marker,
            marker_offset=marker_offset,
            fixed_sfreq=fixed_sfreq,
        )

    def save(self, path: str | os.PathLike) -> None:
        """Write the fitted decoder to one versioned file, as `save_model` does."""
        self._fitted()
        save_model(self, path)

    @staticmethod
    def load(path: str | os.PathLike, *, trusted: Sequence[str] = ()) -> "Decoder":
        """Read a decoder's file, as `load_model` does. No code from the file is run.

        Returns
        -------
        Decoder
        """
        decoder = load_model(path, trusted=trusted)
        if not isinstance(decoder, Decoder):
            raise ValueError(
                f"{path} holds a {type(decoder).__name__}, which does not know how its trials "
                "were filtered and cut. Train a Decoder, or open it with spdsk.load_model."
            )
        return decoder
