"""The two ways into MOABB. It is imported only when they are called."""

import copy
import os
import tempfile
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from itertools import product
from typing import Any

import mne

from spdsk.auto.classifier import AutoClassifier
from spdsk.base.wrapping import parts_of
from spdsk.datasets.catalogue import download_folder
from spdsk.datasets.loading import READING_OPTIONS, plan
from spdsk.datasets.moabb.describing import (
    described_data,
    wants_description,
    with_arrays_for_others,
)
from spdsk.datasets.moabb.saved import mending
from spdsk.model_selection.search import SubjectGridSearch
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.recipe import as_list
from spdsk.progress import activity
from spdsk.storage.fingerprint import fingerprint, software_digest

_PREPROCESSING = ("events", "window", "notch", "channels", "reference", "resample")


def as_moabb(source: Any, *, preset: str = "motor-imagery", **options: Any) -> Any:
    """Make a MOABB dataset of a folder of recordings, or of trials.

    MOABB is a library that benchmarks methods on public EEG datasets. With this, your own data can
    go through the same evaluations.

    Parameters
    ----------
    source : path or (X, y)
        As in `load`. It must hold signals.
    preset : str, default="motor-imagery"
        Sets the paradigm, and the defaults of ``window``, ``reference`` and ``resample``.
    **options
        Those of `load`, except ``band`` (MOABB's paradigm filters), ``reject`` and
        ``every``. Use ``events`` to give the labels that the paradigm expects, such as
        "left_hand" and "right_hand", "Target" and "NonTarget", or SSVEP frequencies.

    Returns
    -------
    dataset : moabb.datasets.base.BaseDataset
        For `run_moabb`, or for MOABB's own evaluations.

    See Also
    --------
    run_moabb : Runs an evaluation on the dataset.
    load : Reads the same sources into trials.

    Notes
    -----
    With the same band, MOABB cuts the trials that `load` does. With ``resample`` they differ
    slightly, since MOABB then filters at the new rate. Trials that are already cut are reflected
    at both ends, and laid end to end as a recording.

    The dataset's ``code`` holds a digest of its data and options, so MOABB's cache does not answer
    for other data.

    References
    ----------
    Jayaram and Barachant (2018). *MOABB: trustworthy algorithm benchmarking for BCIs*. Journal of
    Neural Engineering. https://doi.org/10.1088/1741-2552/aadea0

    Examples
    --------
    >>> from spdsk.datasets import as_moabb, simulate
    >>> dataset = as_moabb(simulate(n_subjects=2, n_trials=4, n_channels=3))
    >>> dataset.subject_list, dataset.event_id
    ([1, 2], {'left_hand': 1, 'right_hand': 2})
    """
    from spdsk.datasets.moabb.local import Local

    if unknown := sorted(set(options) - {*_PREPROCESSING, *READING_OPTIONS}):
        raise TypeError(
            f"as_moabb() has no option {unknown[0]!r}. It takes those of load, except reject, "
            "every and band: give fmin and fmax to MOABB's paradigm."
        )
    if preset is None or options.get("window") is False:
        raise ValueError("as_moabb() needs a preset, which gives the paradigm, and a window.")
    parts, recipe, _ = plan(source, preset=preset, band=False, **options)
    if parts.datasets:
        raise ValueError("It is a MOABB dataset already. Pass it to run_moabb as it is.")
    return Local(list(parts), recipe, preset, options.get("subjects"), options.get("sessions"))


def run_moabb(
    evaluation: type,
    paradigm: Any,
    datasets: Any,
    pipelines: Mapping[str, Any],
    param_grid: Mapping[str, Any] | None = None,
    *,
    cache: str | os.PathLike | None = None,
    **options: Any,
) -> Any:
    """Run a MOABB evaluation with subject-wise tuning, and a cache that cannot go stale.

    MOABB is a library that benchmarks methods on public EEG datasets. This builds and runs one of
    its evaluations. It gives spdsk's steps the rate, the ids, the channel names and the class
    names, which MOABB's arrays lack. Steps from other libraries get those arrays, in microvolts.

    Parameters
    ----------
    evaluation : type
        A MOABB evaluation class, such as ``CrossSubjectEvaluation``.
    paradigm : MOABB paradigm
        An instance, such as ``LeftRightImagery()``. It filters, cuts and scores the trials.
    datasets : MOABB dataset, or a list of them
        One that does not suit the paradigm or the evaluation is skipped with a warning.
    pipelines : dict of str to estimator
        The methods, by their names in the results.
    param_grid : dict of str to grid, optional
        Each named pipeline is tuned by `SubjectGridSearch`, on the paradigm's first score.
    cache : path, optional
        A folder in which results are kept. They are reused only for the same pipeline, grid,
        paradigm, datasets, options and software. By default nothing is kept.
        ``save_model=True`` needs it, writes the models there, and always fits anew.
    **options
        For the evaluation, such as ``cs_mode``, ``return_epochs``, ``n_jobs`` and ``random_state``.

    Returns
    -------
    results : pandas.DataFrame
        MOABB's table, with a row for each dataset, pipeline, subject and session. If a run fails,
        the error has the finished rows as ``error.results``.

    See Also
    --------
    as_moabb : Makes a dataset of your own recordings.
    SubjectGridSearch : The search that ``param_grid`` runs.
    compare : spdsk's own evaluation, with statistics and a report.

    Notes
    -----
    Pipelines are evaluated one at a time, so the data is read once for each; MOABB's
    ``cache_config`` spares that. The first subject is read twice, to learn the rate and the
    channels. MOABB fits everything again for each held-out subject, but an `AutoClassifier` with a
    ``memory`` folder reuses its work on each session.

    With arrays, the ids are carried past another library's step to a later one of spdsk's. So is
    the rate, unless that step changes the length of a trial. In a saved model, such a step is
    inside a wrapper, as its ``step``.

    References
    ----------
    Jayaram and Barachant (2018). *MOABB: trustworthy algorithm benchmarking for BCIs*. Journal of
    Neural Engineering. https://doi.org/10.1088/1741-2552/aadea0

    Examples
    --------
    >>> from moabb.evaluations import CrossSubjectEvaluation
    >>> from moabb.paradigms import LeftRightImagery
    >>> from sklearn.pipeline import make_pipeline
    >>> from spdsk import MDM, Covariances
    >>> from spdsk.datasets import as_moabb, run_moabb, simulate
    >>> dataset = as_moabb(simulate(n_subjects=2, n_sessions=1, n_trials=8, n_channels=3))
    >>> pipelines = {"MDM": make_pipeline(Covariances(), MDM())}
    >>> len(run_moabb(CrossSubjectEvaluation, LeftRightImagery(), dataset, pipelines))
    2
    """
    import pandas as pd

    if owned := sorted({"hdf5_path", "suffix", "optuna"} & set(options)):
        raise TypeError(f"run_moabb() has no option {owned[0]!r}; it does the caching and tuning.")
    if strays := sorted(set(param_grid or ()) - set(pipelines)):
        raise ValueError(f"param_grid names {strays}, but the pipelines are {list(pipelines)}.")
    if not pipelines:
        raise ValueError("pipelines is empty. Give a dict of names and estimators.")
    if options.get("save_model") and cache is None:
        raise ValueError("save_model=True needs a folder for the models. Give it as cache.")
    if not (options.get("return_epochs") or options.get("return_raws")):
        pipelines = {name: with_arrays_for_others(model) for name, model in pipelines.items()}
    methods = {
        name: SubjectGridSearch(pipeline, param_grid[name], scoring=_first(paradigm.scoring))
        if param_grid and name in param_grid
        else pipeline
        for name, pipeline in pipelines.items()
    }
    results = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        mne.use_log_level("warning"),
        activity("running MOABB") as running,
    ):
        suitable = _suitable(evaluation, paradigm, as_list(datasets), scratch, options)
        _warn_of_rhythms_alone(pipelines, suitable)
        try:
            # One method at a time: MOABB would take two that print alike for one.
            for dataset, (name, method) in product(suitable, methods.items()):
                folder = cache or scratch
                results.append(_run(evaluation, paradigm, dataset, {name: method}, folder, options))
                running.advance()
        except (Exception, KeyboardInterrupt) as error:
            if results:
                vars(error)["results"] = pd.concat(results, ignore_index=True)
                error.add_note(f"The {len(results)} finished runs are in this error's .results.")
            raise
    return pd.concat(results, ignore_index=True)


def _warn_of_rhythms_alone(pipelines: Mapping[str, Any], datasets: list) -> None:
    """AutoClassifier's default paradigm runs on any data, and then misses an evoked response."""
    fitting = {"p300": "erp", "cvep": "erp", "ssvep": "ssvep"}
    for name, kind in product(pipelines, sorted({d.paradigm for d in datasets} & set(fitting))):
        autos = [part for part in parts_of(pipelines[name]) if isinstance(part, AutoClassifier)]
        if any(auto.paradigm == "motor-imagery" for auto in autos):
            warn(
                f"{name!r} looks only at rhythms, but the data is {kind}. Use "
                f"AutoClassifier({fitting[kind]!r})."
            )


def _suitable(evaluation: type, paradigm: Any, datasets: list, folder: str, options: dict) -> list:
    """The datasets that MOABB accepts, found before anything is run."""
    suitable, reasons = [], []
    within = getattr(evaluation, "_eval_type", None) not in ("CrossSession", "CrossSubject")
    for dataset in datasets:
        if within and getattr(dataset, "leaks_labels", False):
            raise ValueError(
                f"The windows of {dataset.code} overlap, and {evaluation.__name__} would test on "
                "what it trained on. Use spdsk.compare, which keeps them apart."
            )
        if within and getattr(dataset, "overlapping", False):
            warn(
                f"The trials of {dataset.code} share samples, and {evaluation.__name__} shuffles "
                "them into folds, so its scores may be too high. spdsk.compare keeps them apart."
            )
        try:
            evaluation(
                copy.deepcopy(paradigm), [dataset], hdf5_path=folder, **copy.deepcopy(options)
            )
            suitable.append(dataset)
        except Exception as error:
            if type(error) is not Exception:  # the bare kind is how MOABB says that none is left
                raise
            unsuited = evaluation if paradigm.is_valid(dataset) else type(paradigm)
            reasons.append(
                f"{dataset.code} (paradigm {dataset.paradigm!r}, {len(dataset.subject_list)} "
                f"subject(s), {dataset.n_sessions} session(s), classes "
                f"{some(dataset.event_id, 6)}) does not suit {unsuited.__name__}"
            )
    if not suitable:
        raise ValueError(f"No dataset can run: {'; '.join(reasons) or 'the list is empty'}.")
    for reason in reasons:
        warn(f"{reason}, and was skipped.")
    return suitable


def _run(
    evaluation: type, paradigm: Any, dataset: Any, method: dict, folder: Any, options: dict
) -> Any:
    from spdsk.datasets.moabb.local import Local

    # Copies, since use changes both, and with them the next key.
    paradigm, options = copy.deepcopy((paradigm, options))
    local = isinstance(dataset, Local)
    settings = sorted(item for item in options.items() if item[0] not in ("n_jobs", "overwrite"))
    data = dataset.digest if local else dataset
    key = fingerprint([software_digest(), evaluation, paradigm, data, settings, method])
    if any(map(wants_description, method.values())):
        paradigm.get_data = partial(described_data, paradigm.get_data)
    if saves := options.get("save_model"):
        options["overwrite"] = True  # or the models there might be those of other settings
    with nullcontext() if local else download_folder(), mending(folder) if saves else nullcontext():
        run = evaluation(paradigm, [dataset], hdf5_path=os.fspath(folder), suffix=key, **options)
        return run.process(method)


def _first(scoring: Any) -> Any:
    return as_list(scoring.values() if isinstance(scoring, dict) else scoring)[0]
