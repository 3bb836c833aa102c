"""`load`: labelled trials from files or from a MOABB dataset."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from spdsk.datasets.assembly import assemble
from spdsk.datasets.moabb.catalogue import dataset_parts, default_preset, find_dataset
from spdsk.datasets.sources import list_parts
from spdsk.preprocessing.recipe import make_recipe
from spdsk.trials import Trials

Off = Literal[False] | None


def load(
    source: Any,
    *,
    preset: str | None = None,
    events: Sequence[Any] | Mapping[Any, Any] | None = None,
    window: Sequence[float] | Off = None,
    band: Sequence[Any] | Off = None,
    notch: float | Sequence[float] | None = None,
    channels: Sequence[str] | None = None,
    reference: str | Sequence[str] | Off = None,
    resample: float | Off = None,
    reject: float | None = None,
    pattern: str | None = None,
    subjects: Any = None,
    sessions: Any = None,
    sfreq: float | None = None,
    marker: str | None = None,
) -> tuple[Trials, np.ndarray]:
    """Read recordings, filter them and cut them into labelled trials.

    Channels are matched by name across files. Whatever is dropped or repaired is reported in
    a `LoadWarning`. Nothing is unpickled, and a file that claims over 16 GiB is refused.

    Parameters
    ----------
    source : path, str, MOABB dataset or (X, y)
        A file or a folder of them: EDF, BDF, GDF, FIF (with its event file), BrainVision,
        EEGLAB, BIDS, saved epochs, .npz, .mat, or CSV with a marker column. A name that is
        no path, such as "BNCI2014_001", is a dataset for MOABB to download.
    preset : str, optional
        Defaults for ``window``, ``band``, ``reference`` and ``resample``: "motor-imagery",
        "erp", "ssvep", "congruence-networks", "token-transformer", "stiefel-graph" or
        "repspd". An option set to False switches the preset's value off.
    events : list or dict, optional
        The markers to keep, as ``["T1", "T2"]``, ``{"T1": "left", "T2": "right"}`` or
        ``["T1=left", "T2=right"]``. By default every marker is a class.
    window : (start, stop), optional
        Seconds after each marker, without the sample at ``stop``.
    band : (low, high) or list of them, optional
        Hz, with None for an open edge. Several bands are stacked along the channel axis.
    notch : float or list of float, optional
        Frequencies to remove, in Hz.
    channels : list of str, optional
        In any spelling. By default, the EEG channels that every file has.
    reference : "average", str or list of str, optional
        Subtracts the mean of the kept channels, or of the named ones.
    resample : float, optional
        The new rate in Hz. By default, the lowest among the files.
    reject : float, optional
        Drops a trial if a filtered channel swings by more microvolts, peak to peak.
    pattern : str, optional
        Chooses the files and names their ids, as in ``"{subject}/{session}_*.edf"``.
    subjects, sessions : id or list of ids, optional
        The ones to keep.
    sfreq : float, optional
        The rate in Hz of arrays and CSV files, in place of what they say.
    marker : str, optional
        The marker column of CSV files, if it is not named Marker, Trigger, Stim, Event or Label.

    Returns
    -------
    X : Trials
        Signals (or the file's matrices) in recording order, with subjects and sessions.
    y : array of shape (n_trials,)

    Examples
    --------
    >>> import tempfile
    >>> signals = np.random.default_rng(0).standard_normal((4, 2, 256))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("ann", "bo"):
    ...         np.savez(f"{folder}/{name}.npz", X=signals, y=[1, 2, 1, 2], sfreq=128)
    ...     X, y = load(folder, band=(8, 30), window=(0.5, 1.5))
    >>> X, X.subjects[[0, -1]].tolist()
    (<Trials (8, 2, 128), 2 domains>, ['ann', 'bo'])
    """
    dataset = find_dataset(source)
    if dataset is not None and preset is None:
        preset = default_preset(dataset)
        if window is None:
            window = (0, dataset.interval[1] - dataset.interval[0])
    recipe = make_recipe(
        preset,
        events=events,
        window=window,
        band=band,
        notch=notch,
        channels=channels,
        reference=reference,
        resample=resample,
        reject=reject,
    )
    if dataset is None:
        parts = list_parts(source, recipe, pattern, subjects, sessions, sfreq, marker)
        return assemble(lambda: parts, recipe, subjects, sessions)
    if any(option is not None for option in (pattern, sfreq, marker)):
        raise ValueError("pattern, sfreq and marker describe files, not a MOABB dataset.")
    return assemble(partial(dataset_parts, dataset, subjects), recipe, sessions=sessions)
