"""Save and load fitted models without pickle.

A model file is a skops archive with one more member, ``spdsk.json``, that holds its version.
"""

import io
import json
import os
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sklearn.metrics
import sklearn.model_selection

import spdsk
from spdsk.base.optional import MissingLibraryError
from spdsk.progress import activity
from spdsk.storage.atomic import write_atomically
from spdsk.storage.compatibility import import_skops
from spdsk.storage.moves import MOVED, follow_moves

skops_io = import_skops()

FORMAT_VERSION = 3
_HEADER = "spdsk.json"
_SCHEMA = "schema.json"
_LARGEST_DEFLATED = 2**20  # larger arrays are recordings or weights, which hardly shrink
_LARGEST_BYTES = 2**34

# Beyond skops' own list: what holds the state of our estimators and of a search. Trees are left
# out on purpose: scikit-learn follows their stored indices without checking bounds.
_HELPER_TYPES = (
    "spdsk.alignment.dispersion.DispersionFollower",
    "spdsk.alignment.running_mean.RunningMean",
    "spdsk.alignment.running_mean.MeanFollower",
    "spdsk.auto.follower.ViewFollower",
    "spdsk.auto.views.extra.TransformerView",
    "spdsk.decoding.chain.ChainFollower",
    "spdsk.decoding.recent.RecentFollower",
    "spdsk.trials.kept.KeptTrials",
    "spdsk.model_selection.search.SubjectGridSearch",
    "spdsk.auto.views.base.Block",
    "spdsk.auto.views.codes.CodeView",
    "spdsk.auto.views.delays.DelayView",
    "spdsk.auto.views.delays.GroupedDelayView",
    "spdsk.auto.views.dense_cap.DenseCapView",
    "spdsk.auto.views.templates.TemplateView",
    "spdsk.auto.views.evoked.EvokedView",
    "spdsk.auto.views.flicker.FlickerView",
    "spdsk.auto.views.rhythms.RhythmView",
    "numpy.asarray",
    "numpy.dtype",
    "sklearn.calibration._CalibratedClassifier",
    "sklearn.calibration._SigmoidCalibration",
    "sklearn.feature_selection._mutual_info.mutual_info_classif",
    "sklearn.feature_selection._univariate_selection.f_classif",
    "sklearn.metrics._scorer._MultimetricScorer",
    "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.metrics._scorer._Scorer",
    "sklearn.utils._bunch.Bunch",
    "sklearn.utils._metadata_requests.MetadataRequest",
    "sklearn.utils._metadata_requests.MethodMetadataRequest",
)


def _known_types() -> set[str]:
    # By name, so that loading a classical model does not import torch.
    ours = [f"spdsk.{home}.{name}" for name, home in spdsk._HOMES.items() if name[0].isupper()]
    splitters = [
        item
        for item in vars(sklearn.model_selection).values()
        if isinstance(item, type) and hasattr(item, "get_n_splits")
    ]
    metrics = [
        item
        for name, item in vars(sklearn.metrics).items()
        if name.endswith(("_score", "_loss", "_corrcoef"))
    ]
    theirs = [f"{item.__module__}.{item.__name__}" for item in (*splitters, *metrics)]
    return {*ours, *theirs, *_HELPER_TYPES}


def save_model(estimator: Any, path: str | os.PathLike) -> None:
    """Write a fitted estimator, Pipeline, search or decoder to a file.

    Use it to train once and predict later. Unlike a pickle, the file runs no code when it is
    loaded, and later releases of spdsk can read it. It appears whole or not at all, and only if it
    could be read back. A model may hold training trials or their covariances, so guard the file as
    you guard the data.

    Parameters
    ----------
    estimator : object
        The model. If it holds types that are not trusted by default, a warning names them:
        `load_model` then needs them in ``trusted``. Lambdas, and classes that are defined inside
        functions, cannot be saved.
    path : path
        The file, which is replaced if it exists. By convention it ends in ``.spdsk``.

    See Also
    --------
    load_model : Reads the file.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from spdsk import MDM, load_model, save_model
    >>> model = MDM().fit([np.eye(2), 2 * np.eye(2)], ["rest", "move"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(model, f"{folder}/mdm.spdsk")
    ...     load_model(f"{folder}/mdm.spdsk").predict([2 * np.eye(2)]).tolist()
    ['move']
    """
    if isinstance(estimator, str | os.PathLike):
        raise TypeError("save_model takes the estimator first, then the path.")
    try:
        with activity("saving"):
            content = skops_io.dumps(estimator)
            types = skops_io.get_untrusted_types(data=content)
            skops_io.loads(content, trusted=types)
    except Exception as error:
        raise ValueError(
            f"This model cannot be saved without pickle ({error}). Replace lambdas and local "
            "classes by importable ones, and remove callbacks that hold open files."
        ) from error
    if foreign := sorted(set(types) - _known_types()):
        warnings.warn(
            f"To load this model, call load_model(path, trusted={foreign}).", stacklevel=2
        )
    header = {"format": FORMAT_VERSION, "spdsk": spdsk.__version__}
    write_atomically(Path(path), _repacked(content, _HEADER, header))


def _repacked(content: bytes, name: str, value: Any) -> bytes:
    """The archive with ``value`` as its JSON member ``name``."""
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for member in old.infolist():
            if member.filename != name:
                large = member.filename != _SCHEMA and member.file_size > _LARGEST_DEFLATED
                method = zipfile.ZIP_STORED if large else zipfile.ZIP_DEFLATED
                new.writestr(member.filename, old.read(member), method)
        new.writestr(name, json.dumps(value))
    return buffer.getvalue()


def load_model(path: str | os.PathLike, *, trusted: Sequence[Any] = ()) -> Any:
    """Read a model that `save_model` wrote.

    The model comes back as it was saved, ready to predict, with any network on the CPU. No code
    from the file is run, and only known types are built.

    Parameters
    ----------
    path : path
        The model file.
    trusted : list of str or class, optional
        Further types that may be imported and built, or their full names. Name only what you know.

    Returns
    -------
    model : object
        The estimator, Pipeline, search or decoder.

    Raises
    ------
    ValueError
        If the file is damaged, is from a newer spdsk, or holds a type that is not trusted.

    See Also
    --------
    save_model : Writes the file.

    Notes
    -----
    spdsk's estimators and scikit-learn's usual steps and searches are trusted by default. These
    must be named in ``trusted``:

    - Your own estimators, functions and torch modules, skorch callbacks, and pyriemann's
      estimators. The file holds only their names, so they must be importable.
    - scikit-learn's trees, as in forests and nearest-neighbour searches, whose stored indices are
      followed without a check of bounds.

    Examples
    --------
    >>> import tempfile
    >>> from spdsk import TSLR, load_model, save_model
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(TSLR(C=0.1), f"{folder}/tslr.spdsk")
    ...     load_model(f"{folder}/tslr.spdsk")
    TSLR(C=0.1)
    """
    content = Path(path).read_bytes()
    with _reading(path), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
            raise ValueError("it claims more than 16 GiB")
        if damaged := archive.testzip():
            raise ValueError(f"{damaged} fails its checksum")
        header = json.loads(archive.read(_HEADER))
        newer = header["format"] > FORMAT_VERSION
    if newer:
        raise ValueError(
            f"{path} has model format {header['format']}, from spdsk {header.get('spdsk')}. This "
            f"spdsk ({spdsk.__version__}) reads up to format {FORMAT_VERSION}: upgrade it."
        )
    with _reading(path):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            schema = json.loads(archive.read(_SCHEMA))
        if follow_moves(schema):
            content = _repacked(content, _SCHEMA, schema)
        types = skops_io.get_untrusted_types(data=content)
    names = (t if isinstance(t, str) else f"{t.__module__}.{t.__qualname__}" for t in trusted)
    trusted = [MOVED.get(name, name) for name in names]
    if foreign := sorted(set(types) - _known_types() - set(trusted)):
        raise ValueError(
            f"{path} holds types that are not trusted. If you know them all, call "
            f"load_model(path, trusted={foreign}), or give a command --trust for each."
        )
    with _reading(path), activity("loading"):
        return skops_io.loads(content, trusted=types)


@contextmanager
def _reading(path: str | os.PathLike) -> Iterator[None]:
    try:
        yield
    except MissingLibraryError:  # the file is sound
        raise
    except Exception as error:
        raise ValueError(
            f"Cannot load {path}: it is truncated, damaged or not written by spdsk.save_model "
            f"({type(error).__name__}: {error}). Copy or save it again."
        ) from error
