"""`load`: labelled trials from files or from a MOABB dataset."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import mne
import numpy as np

from spdsk.base.inputs.validation import check_option
from spdsk.datasets.assembly import Loaded, assemble
from spdsk.datasets.catalogue import default_preset, is_dataset, stimulus_window
from spdsk.datasets.parts import Part, warn_of_pooled_tasks
from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.sources import Parts, Source, list_parts, list_sources
from spdsk.preprocessing.faults import naming, warn
from spdsk.preprocessing.markers import check_marker_offset
from spdsk.preprocessing.presets import PRESETS
from spdsk.preprocessing.recipe import Recipe, as_list, make_recipe, pairs
from spdsk.preprocessing.recording import prepare
from spdsk.trials import Trials

Off = Literal[False] | None
_CUTTING_OPTIONS = (
    "events", "window", "every", "band", "notch", "channels", "reference", "resample", "reject",
)  # fmt: skip
READING_OPTIONS = (
    "pattern", "subjects", "sessions", "sfreq", "marker", "variables", "streams", "ch_names",
    "tasks", "marker_offset",
)  # fmt: skip
LOAD_OPTIONS = ("preset", *_CUTTING_OPTIONS, *READING_OPTIONS)
_PREPROCESSING = (*_CUTTING_OPTIONS, "defaults", "broad", "causal", "labelled", "volts")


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
    every: float | None = None,
    variables: Mapping[str, str] | Sequence[str] | None = None,
    streams: str | Sequence[str] | None = None,
    ch_names: Sequence[str] | None = None,
    tasks: str | Sequence[str] | None = None,
    marker_offset: float | None = None,
) -> tuple[Trials, np.ndarray]:
    """Read recordings, filter them and cut them into labelled trials.

    This is the way from your own files to the ``X`` and ``y`` that every method takes. Give it a
    folder and a preset, and it finds the EEG channels, the markers, and each file's subject and
    session. Check ``X.subjects`` afterwards: two ids for one person spoil a cross-subject test.

    Channels are matched by name across files. What is dropped or repaired is reported in a
    `LoadWarning`.

    Parameters
    ----------
    source : path, str, MOABB dataset, mne Raw or Epochs, (X, y), or a list of these
        A file or a folder of them: EDF, BDF, GDF, FIF (with its event file), BrainVision,
        EEGLAB, XDF, BIDS, saved epochs, .npz, .mat, or CSV. A name that is no path, such as
        "BNCI2014_001", is a dataset for MOABB to download. The subjects of several sources
        are kept apart, as "lab:1".
    preset : str, optional
        Defaults for ``window``, ``band``, ``reference`` and ``resample``: "motor-imagery",
        "erp", "ssvep", "c-vep", "resting-state", "congruence-networks", "token-transformer",
        "stiefel-graph" or "repspd". An option set to False switches the preset's value off.
    events : list or dict, optional
        The markers to keep, as ``["T1", "T2"]``, ``{"T1": "left", "T2": "right"}`` or
        ``["T1=left", "T2=right"]``. By default every marker is a class.
    window : (start, stop), optional
        Seconds after each marker, without the sample at ``stop``.
    band : (low, high) or list of them, optional
        The frequencies to keep, in Hz, with None for an open edge. The filter is a zero-phase
        fourth-order Butterworth, as in MOABB. Several bands are stacked along the channel axis.
    notch : float or list of float, optional
        Frequencies to remove, in Hz.
    channels : list of str, optional
        The channels to keep, in any spelling. By default, the EEG channels that every file has.
    reference : "average", str or list of str, optional
        Subtracts the mean of the kept channels, or of the named ones.
    resample : float, optional
        The new rate in Hz, applied after filtering. By default, the lowest among the files.
    reject : float, optional
        Drops a trial if a filtered channel swings by more microvolts, peak to peak.
    pattern : str, optional
        Chooses the files and names their ids, as in ``"{subject}/{session}_*.edf"``.
        ``{label}`` gives a whole file its class.
    subjects, sessions : id or list of ids, optional
        The ones to keep, as ``[1, 2]`` or ``"T"``. By default all.
    sfreq : float, optional
        The rate in Hz of arrays, CSV and XDF files, in place of what they say.
    marker : str, optional
        Where the classes are: a column of CSV files or of BIDS events, or a channel of XDF files.
    every : float, optional
        Repeats the window every so many seconds, for as long as a marker lasts, or over a
        whole file that ``{label}`` names. Evaluation keeps overlapping windows on one side.
    variables : dict, optional
        Which variable of .npz and .mat files is which, as ``{"X": "run.P", "y": "Label"}``.
        The keys are X, y, onsets, subject, session, sfreq, ch_names and tmin.
    streams : str or list of str, optional
        The EEG stream and the marker streams of XDF files, by name or number.
    ch_names : list of str, optional
        A name for each row of an array, or each EEG channel of a file, in place of what it says.
    tasks : str or list of str, optional
        The BIDS tasks to keep. By default all are read, with a warning if there are several.
    marker_offset : float, optional
        The seconds from a marker to its stimulus, such as 0.04 for a display that lags by 40 ms.
        It may be up to 2, of either sign. Every marker is taken to be so much later, and ``onset``
        includes it. Trials that are already cut must cover the moved window.

    Returns
    -------
    X : Trials of shape (n_trials, n_channels, n_times)
        Signals (or the file's matrices) in recording order, with subjects and sessions.
        ``X.metadata`` has each trial's ``file``, its ``onset`` in seconds (NaN for trials that
        were already cut) and its ``marker``, beside any metadata of Epochs.
    y : array of shape (n_trials,)
        Each trial's label. Labels made from markers are text.

    See Also
    --------
    Trials : What ``X`` is.
    simulate_recordings : Writes files to practise on.
    as_moabb : Makes a MOABB dataset of the same files.
    compare : Scores methods on the trials, or reads the files itself.

    Notes
    -----
    Trials that are already cut are filtered one by one, and keep their length if a preset's window
    does not fit in them. Matrices ignore presets.

    An option that none of the files can use, such as ``streams`` for EDF, is refused. So are
    options that would need more memory than there is, a costly ``resample`` of over 32 times the
    recorded rate, and a file that claims over 16 GiB. Nothing is unpickled.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from spdsk.datasets import load
    >>> signals = np.random.default_rng(0).standard_normal((4, 2, 256))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("ann", "bo"):
    ...         np.savez(f"{folder}/{name}.npz", X=signals, y=[1, 2, 1, 2], sfreq=128)
    ...     X, y = load(folder, band=(8, 30), window=(0.5, 1.5))
    >>> X, X.subjects[[0, -1]].tolist()
    (<Trials (8, 2, 128), 2 domains>, ['ann', 'bo'])
    """
    options = dict(locals())
    return read(**options)[:2]


def read(source: Any, *, subjects: Any = None, sessions: Any = None, **options: Any) -> Loaded:
    """`load`, with each trial's file and onset and a record of what was read.

    It also takes the ``defaults``, ``broad``, ``causal``, ``labelled`` and ``volts`` of
    `make_recipe`.
    """
    parts, recipe, preset = plan(
        source, subjects=subjects, sessions=sessions, warn_of_tasks=False, **options
    )
    if parts.marker_offset and recipe.window is None:
        raise ValueError("marker_offset moves the window of a trial. Give a window or a preset.")
    loaded = assemble(parts, recipe, subjects, sessions)
    if preset == "c-vep" and recipe.labelled:
        warn_if_not_bits(loaded.y)
    return loaded._replace(paradigm=PRESETS[preset or "motor-imagery"].paradigm)


def warn_if_not_bits(labels: np.ndarray) -> None:
    """The "c-vep" preset takes a marker for a bit, of which there are two kinds."""
    if (count := len(np.unique(labels))) > 2:
        warn(
            f"The c-vep preset is for a marker at every bit, but there are {count} classes, as if "
            "a marker were a target. To decode targets, use AutoClassifier('c-vep', codes=..., "
            "frame_rate=...) with a window such as (0, 2.1); in the command, --codes FILE "
            "--frame-rate HZ."
        )


def recordings(source: Any, **options: Any) -> Iterator[tuple[Part, Any]]:
    """Each part with its unfiltered `Recording`; trials that are cut come as Epochs or `Stored`.

    The options are those of `read`. `cutting.cut` takes any of the three.
    """
    options.setdefault("labelled", False)
    parts, recipe, _ = plan(source, **options)
    for part in parts:
        with naming(part.name):
            content = part.open()
            if isinstance(content, mne.io.BaseRaw):
                content = prepare(content, recipe)
        yield part, content


def plan(
    source: Any,
    *,
    preset: str | None = None,
    pattern: str | None = None,
    subjects: Any = None,
    sessions: Any = None,
    sfreq: float | None = None,
    marker: str | None = None,
    variables: Any = None,
    streams: Any = None,
    ch_names: Any = None,
    tasks: Any = None,
    marker_offset: float | None = None,
    warn_of_tasks: bool = True,
    **preprocessing: Any,
) -> tuple[Parts, Recipe, str | None]:
    """What to read, how to cut it, and the preset. Every option is checked; nothing is read.

    A caller that finds out which tasks give trials turns ``warn_of_tasks`` off, and warns then.
    """
    if unknown := sorted(set(preprocessing) - set(_PREPROCESSING)):
        raise TypeError(f"There is no option {unknown[0]!r} for reading a source.")
    sources = list_sources(source)
    chosen = preset or _shared_preset(sources)
    recipe = make_recipe(chosen, **preprocessing)
    if datasets := [content for _, content in sources if is_dataset(content)]:
        given = "window" in recipe.explicit
        window = stimulus_window(datasets, recipe.window, given, preset, alone=len(sources) == 1)
        recipe = replace(recipe, window=window)
    hints = Hints(
        sfreq,
        None if marker is None else str(marker),
        pairs(variables),
        tuple(map(str, as_list(streams))),
        tuple(map(str, as_list(ch_names))),
        columns=recipe.channels + recipe.reference if recipe.channels else (),
        labelled=recipe.labelled and not any(f in (pattern or "") for f in ("{label}", "<label>")),
    )
    parts = list_parts(sources, hints, pattern, subjects, sessions, tasks)
    if marker_offset is not None:
        check_marker_offset(marker_offset)
        parts.marker_offset = marker_offset
    if warn_of_tasks:
        warn_of_pooled_tasks(parts.listed)
    return parts, recipe, chosen


def paradigm_of(source: Any, preset: str | None) -> str:
    """The paradigm of the preset, or else of the MOABB dataset, or else "motor-imagery"."""
    if preset is not None:
        check_option("preset", preset, list(PRESETS))
    return PRESETS[preset or _shared_preset(list_sources(source)) or "motor-imagery"].paradigm


def _shared_preset(sources: list[Source]) -> str | None:
    presets = {default_preset(content) for _, content in sources if is_dataset(content)}
    if len(presets) > 1:
        raise ValueError("The datasets are of different paradigms. Give a preset for all of them.")
    return next(iter(presets), None)
