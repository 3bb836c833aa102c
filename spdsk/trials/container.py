"""`Trials`: an array whose rows remember where they came from."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from spdsk.trials.foreign import is_instance
from spdsk.trials.ids import check_ids, join_ids, rows_by_id
from spdsk.trials.lengths import gather, is_ragged
from spdsk.trials.metadata import check_metadata

NO_ID = ""
"""The key under which trials without ids are one domain."""


class Calibration(NamedTuple):
    """Target trials that ride with the training trials, so every step transforms both."""

    trials: Trials
    labels: np.ndarray | None


class Precomputed(NamedTuple):
    """Marks trials whose values are the work that their next step shares between folds."""

    context: Any  # what else that step needs to go on from there


class Trials(NDArrayOperatorsMixin):
    """An array of trials that remembers the subject and session that each is from.

    Alignment must know whose trial each one is, at test time too, but scikit-learn passes only
    ``X`` from step to step. Trials therefore keeps the ids with the data. Selecting rows selects
    their ids too, so the ids reach every step of a Pipeline inside ``cross_val_score``,
    ``GridSearchCV`` and joblib workers. In other respects it acts as its array, which is not
    copied.

    Parameters
    ----------
    data : array of shape (n_trials, ...), Trials or mne.Epochs
        Signals (trials, channels, times), matrices (trials, [bands,] d, d) or vectors.
        Signals may be a list of (channels, times) arrays of unequal length.
        Trials and Epochs supply whatever the other arguments leave out; Epochs give ids
        through the ``subject`` and ``session`` columns of their metadata.
    domains : array of shape (n_trials,) or scalar, optional
        Trials with one id are aligned together. By default, subject x session. Ids are
        matched by their text: 1, 1.0 and "1" are one domain.
    sfreq : float, optional
        Sampling rate in Hz.
    ch_names : sequence of str, optional
        With names, channels that arrive in another order are matched to the training order.
    subjects, sessions : array of shape (n_trials,), optional
        What evaluation protocols hold out. ``subjects`` defaults to ``domains``.
    positions : array of shape (n_channels, 3), optional
        Electrode positions in metres.
    ch_types : sequence of str, optional
        Each channel's sensor type, such as "mag" or "eeg". Steps that take signals bring
        several types to one scale.
    spans : array of shape (n_trials, 3), optional
        Each trial's recording number, and its start and stop there in seconds. Trials that
        overlap are never on both sides of a split. `spdsk.datasets.load` and Epochs supply it.
    metadata : pandas.DataFrame or dict of columns, optional
        Anything else about each trial, such as its run or a reaction time.

    Attributes
    ----------
    data : array of shape (n_trials, ...)
        The values. In an estimator's hook they are read-only: copy them to work in place.
    domains, sessions : array of shape (n_trials,) or None
        Each trial's ids.
    sfreq : float or None
        The sampling rate in Hz. MOABB supplies it, and the channels, only with
        ``return_epochs=True`` or through `run_moabb`.
    ch_names, ch_types : list of str or None
        Each channel's name and sensor type.
    positions : array of shape (n_channels, 3) or None
        Electrode positions in metres.
    spans : array of shape (n_trials, 3) or None
        Where each trial lay in its recording.

    See Also
    --------
    load : Reads recordings into trials.
    simulate : Makes trials to practise on.
    RiemannianAlignment : Uses the ids to centre each domain.

    Notes
    -----
    `load` fills the metadata with each trial's ``file``, ``onset`` and ``marker``. The marker is
    the label, so a method must not read it. For that reason a `Decoder` gives its method no
    metadata, and `AutoClassifier` gives its views none.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import Trials
    >>> X = Trials(np.zeros((4, 3, 100)), domains=["ann", "ann", "bo", "bo"], sfreq=128)
    >>> X[1:3].domains.tolist()
    ['ann', 'bo']
    >>> X.shape
    (4, 3, 100)
    >>> X.metadata["run"] = [1, 2, 1, 2]
    >>> X[1:3].with_data(np.ones((2, 6))).metadata["run"].tolist()
    [2, 1]
    """

    # Defaults on the class also serve the pickles of earlier releases.
    spans: np.ndarray | None = None
    ch_types: list[str] | None = None
    _bads: Sequence[str] = ()
    _keys: np.ndarray | None = None  # what `domain_rows` uses for ids, once some have clashed
    _weights: np.ndarray | None = None
    _events: np.ndarray | None = None  # of Epochs: a row for each trial, of its name and its code
    _metadata: Any = None
    precomputed: Precomputed | None = None  # set only within the folds of `compare`
    _record: Any = None  # what `load` read; it describes only the very object that it returned

    def __init__(
        self,
        data: Any,
        domains: Any = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        *,
        subjects: Any = None,
        sessions: Any = None,
        positions: ArrayLike | None = None,
        ch_types: Sequence[str] | None = None,
        spans: ArrayLike | None = None,
        metadata: Any = None,
    ) -> None:
        known = _describe(data)
        self.data: np.ndarray = _as_array(known.get("data", data))
        n_trials = len(self.data)
        if domains is None and subjects is None and sessions is None:
            domains, self._keys = known.get("domains"), known.get("_keys")
        subjects = known.get("subjects") if subjects is None else subjects
        sessions = known.get("sessions") if sessions is None else sessions
        self._subjects = check_ids(subjects, n_trials, "subjects")
        self.sessions = check_ids(sessions, n_trials, "sessions")
        self.domains = check_ids(domains, n_trials, "domains")
        if self.domains is None:
            given = [ids for ids in (self._subjects, self.sessions) if ids is not None]
            self.domains = join_ids(*given) if len(given) == 2 else next(iter(given), None)
        if domains is None and self._subjects is None and self.sessions is not None:
            self._subjects = np.ones(n_trials, dtype=int)  # sessions alone: one person's
        self.sfreq = _check_sfreq(known.get("sfreq") if sfreq is None else sfreq)
        like = self.data[0][None] if is_ragged(self.data) and n_trials else self.data
        self.ch_names = _check_names(known.get("ch_names") if ch_names is None else ch_names, like)
        self.ch_types = _one_per_channel(
            known.get("ch_types") if ch_types is None else ch_types, like, "ch_types"
        )
        self._bads, self._events = known.get("_bads", ()), known.get("_events")
        self.positions = _check_positions(
            known.get("positions") if positions is None else positions, like
        )
        self._calibration: Calibration | None = known.get("_calibration")
        self._weights = known.get("_weights")
        self.spans = _check_spans(known.get("spans") if spans is None else spans, n_trials)
        self.metadata = known.get("_metadata") if metadata is None else metadata
        self.precomputed = known.get("precomputed")

    @property
    def metadata(self) -> Any:
        """A DataFrame with a row for each trial. It has no columns unless some were given."""
        if self._metadata is None:
            import pandas as pd

            self._metadata = pd.DataFrame(index=range(len(self)))
        return self._metadata

    @metadata.setter
    def metadata(self, table: Any) -> None:
        self._metadata = check_metadata(table, len(self))

    @property
    def has_metadata(self) -> bool:
        """Whether ``metadata`` has any column."""
        return self._metadata is not None and len(self._metadata.columns) > 0

    @property
    def bads(self) -> list[str]:
        """The channels of the Epochs that were left out for being marked bad."""
        return list(self._bads)

    @property
    def weights(self) -> np.ndarray | None:
        """In ``_fit`` and ``_fit_domain``: each trial's positive ``sample_weight``, or None."""
        return self._weights

    @property
    def calibration(self) -> Calibration | None:
        """In an estimator's ``_fit``: the target's calibration ``trials`` and ``labels``, or None.

        MOABB's transfer evaluations supply them. ``labels`` are class indices, like the hook's
        ``y``, or None if they are unlabelled.
        """
        return self._calibration

    @property
    def subjects(self) -> np.ndarray | None:
        """Each trial's subject; its domain where no subjects were given."""
        return self.domains if self._subjects is None else self._subjects

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""
        return self.data.shape

    def domain_rows(self) -> dict[str, np.ndarray]:
        """Find the trials of each domain.

        Returns
        -------
        rows : dict of str to array of int
            The row numbers of each domain, by its id as text. Without ids, the one key is ``""``.
        """
        if self._keys is not None:
            return rows_by_id(self._keys)
        if self.domains is None:
            return {NO_ID: np.arange(len(self))}
        return rows_by_id(self.domains)

    def with_data(self, data: ArrayLike, *, same_channels: bool = True) -> Trials:
        """The same trials, with their ids and metadata, around new values.

        Parameters
        ----------
        data : array of shape (n_trials, ...)
            A row for each trial, in the same order. It is not copied.
        same_channels : bool
            Channel names and positions stay if ``data`` has as many channels as before. Pass
            False if its rows are something else, such as components.

        Returns
        -------
        trials : Trials
            A new object. This one does not change.
        """
        values = _as_array(data)
        if len(values) != len(self):
            raise ValueError(
                f"Got {len(values)} rows for {len(self)} trials. with_data needs one for each; "
                "select trials first, as in X[rows].with_data(...)."
            )
        result = self.__copy__()
        result.data = values
        if not same_channels or _count_channels(values) != _count_channels(self.data):
            result.ch_names = result.ch_types = result.positions = None
        return result

    def copy(self) -> Trials:
        """Copy the trials.

        Returns
        -------
        trials : Trials
            A copy of the data, with the same ids.
        """
        data = copy.deepcopy(self.data) if is_ragged(self.data) else self.data.copy()
        return self.with_data(data)

    def astype(self, dtype: Any, **options: Any) -> Trials:
        """Convert the data to another type.

        Parameters
        ----------
        dtype : data type
            The new type, such as ``np.float32``.
        **options
            Passed to NumPy's ``astype``.

        Returns
        -------
        trials : Trials
            The converted data, with the same ids.
        """
        if is_ragged(self.data):
            data = gather([trial.astype(dtype, **options) for trial in self.data])
            return self.with_data(data)
        return self.with_data(self.data.astype(dtype, **options))

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self.data)

    def __getitem__(self, key: Any) -> Any:
        data = self.data[key]
        keys = _key_per_axis(key, self.data.ndim)
        if keys is None or np.ndim(data) != self.data.ndim:
            return data  # no longer one row per trial
        selected = copy.copy(self)
        selected.data = data
        selected._metadata = (
            self._metadata.iloc[keys[0]].reset_index(drop=True) if self.has_metadata else None
        )
        for name in ("domains", "_subjects", "sessions", "_weights", "_keys", "_events", "spans"):
            if (ids := getattr(self, name)) is not None:
                setattr(selected, name, ids[keys[0]])
        if self.data.ndim > 2:
            for name in ("ch_names", "ch_types"):
                if (texts := getattr(self, name)) is not None:
                    setattr(selected, name, np.array(texts)[keys[-2]].tolist())
            if self.positions is not None:
                selected.positions = self.positions[keys[-2]]
            if self.sfreq is not None and isinstance(keys[-1], slice):
                selected.sfreq = self.sfreq / abs(keys[-1].step or 1)
        return selected

    def __setitem__(self, key: Any, value: Any) -> None:
        self.data[key] = value

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.data, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        def unwrap(values: tuple) -> tuple:
            return tuple(v.data if isinstance(v, Trials) else v for v in values)

        if "out" in options:
            options["out"] = unwrap(options["out"])
        result = getattr(ufunc, method)(*unwrap(inputs), **options)
        elementwise = method == "__call__" and ufunc.signature is None and ufunc.nout == 1
        kinds = "O" if is_ragged(self.data) else "f"
        if elementwise and result.shape == self.shape and result.dtype.kind == kinds:
            return self.with_data(result)
        return result

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        # pyriemann picks its backend by asking this of its input.
        from array_api_compat import array_namespace

        return array_namespace(self.data, api_version=api_version)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "data" or not hasattr(np.ndarray, name):
            raise AttributeError(f"'Trials' object has no attribute {name!r}")
        return getattr(self.data, name)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_metadata": self._metadata if self.has_metadata else None}
        state.pop("_record", None)
        return state

    def __copy__(self) -> Trials:
        result = object.__new__(type(self))
        result.__dict__ = self.__getstate__()
        if self.has_metadata:  # so that a column added to one is not added to both
            vars(result)["_metadata"] = self._metadata.copy(deep=False)
        return result

    def __repr__(self) -> str:
        count = 0 if self.domains is None else len(np.unique(self.domains))
        return f"<Trials {self.shape}, {count or 'no'} domain{'s' * (count != 1)}>"


def attach(trials: Trials, **values: Any) -> Trials:
    """The trials with other ``weights``, ``calibration``, ``events`` or domain ``keys``.

    Users do not set these: the first two reach an estimator as arguments of its ``fit``.
    """
    result = copy.copy(trials)
    vars(result).update({f"_{name}": value for name, value in values.items()})
    return result


def events_of(trials: Trials) -> np.ndarray | None:
    """Each trial's event name and code as two columns of text, if the trials were Epochs."""
    return trials._events


def _count_channels(data: np.ndarray) -> int | None:
    if is_ragged(data):
        return len(data[0]) if len(data) else None
    return data.shape[-2] if data.ndim > 2 else None


def is_epochs(X: Any) -> bool:
    """Whether ``X`` is MNE Epochs, without importing MNE."""
    return is_instance(X, "mne.epochs", "BaseEpochs")


def carries_description(X: Any) -> bool:
    """Whether ``X`` is more than a plain array."""
    return isinstance(X, Trials) or is_epochs(X) or _is_epochs_list(X)


def _is_epochs_list(X: Any) -> bool:
    # scikit-learn's splitters cut Epochs into a list of one-trial Epochs.
    return isinstance(X, list | tuple) and len(X) > 0 and all(is_epochs(item) for item in X)


def _describe(X: Any) -> dict[str, Any]:
    if isinstance(X, Trials):
        return vars(X) | {"subjects": X._subjects}
    if carries_description(X):
        from spdsk.trials.epochs import describe_epochs

        return describe_epochs([X] if is_epochs(X) else X)
    return {}


def _as_array(data: Any) -> np.ndarray:
    if hasattr(data, "toarray"):
        raise TypeError("Sparse input is not supported. Convert it with .toarray().")
    if np.ma.is_masked(data):
        raise ValueError("X has masked values. Fill them, or drop those trials.")
    try:
        array = data if isinstance(data, np.memmap) else np.asarray(data)
    except ValueError:
        return gather(data)
    if array.dtype == object and array.ndim == 1 and len(array) and np.ndim(array[0]) == 2:
        return gather(array)
    if array.ndim < 2:
        raise ValueError(
            f"Expected one row per trial, such as (trials, channels, times); got shape "
            f"{array.shape}. Reshape your data."
        )
    return array


def _key_per_axis(key: Any, ndim: int) -> list[Any] | None:
    """One index per axis, or None if ``key`` does more than select along each axis."""
    keys = list(key) if isinstance(key, tuple) else [key]
    if any(k is None or np.ndim(k) > 1 for k in keys) or sum(np.ndim(k) for k in keys) > 1:
        return None
    gap = next((i for i, k in enumerate(keys) if k is Ellipsis), len(keys))
    before, after = keys[:gap], keys[gap + 1 :]
    return [*before, *[slice(None)] * (ndim - len(before) - len(after)), *after]


def _check_sfreq(sfreq: float | None) -> float | None:
    if sfreq is not None and not 0 < sfreq < np.inf:
        raise ValueError(f"sfreq must be a positive rate in Hz, got {sfreq!r}.")
    return None if sfreq is None else float(sfreq)


def _one_per_channel(texts: Sequence[str] | None, data: np.ndarray, name: str) -> list[str] | None:
    if texts is None:
        return None
    texts = [str(text) for text in texts]
    if data.ndim < 3 or len(texts) != data.shape[-2]:
        raise ValueError(
            f"Got {len(texts)} {name} for data of shape {data.shape}. "
            "Give one per channel, with channels on the second-last axis."
        )
    return texts


def _check_names(names: Sequence[str] | None, data: np.ndarray) -> list[str] | None:
    if (names := _one_per_channel(names, data, "ch_names")) is None:
        return None
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"ch_names repeats {repeated}. Give each channel its own name.")
    return names


def _check_positions(positions: ArrayLike | None, data: np.ndarray) -> np.ndarray | None:
    if positions is None:
        return None
    positions = np.array(positions, dtype=np.float64)
    if positions.shape != (data.shape[-2], 3) or not np.isfinite(positions).all():
        raise ValueError(
            f"positions must be finite, with shape ({data.shape[-2]}, 3); got {positions.shape}."
        )
    return positions


def _check_spans(spans: ArrayLike | None, n_trials: int) -> np.ndarray | None:
    if spans is None:
        return None
    spans = np.array(spans, dtype=np.float64)
    valid = spans.shape == (n_trials, 3) and np.isfinite(spans).all()
    if not (valid and (spans[:, 1] < spans[:, 2]).all()):
        raise ValueError(
            f"spans must give each of the {n_trials} trials a recording number, a start and a "
            f"later stop, all finite; got an array of shape {spans.shape}."
        )
    return spans
