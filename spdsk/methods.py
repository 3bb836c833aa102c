"""Methods by name: ``ra+dct(n_components=6)+tslr`` is a Pipeline of three steps."""

import ast
import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from sklearn.pipeline import Pipeline

import spdsk
from spdsk.alignment.signals import SignalAlignment
from spdsk.auto.classifier import DECODE_AT_MARKERS, AutoClassifier
from spdsk.auto.views.paradigms import PARADIGMS as PARADIGMS
from spdsk.base.inputs.validation import sampling_rate
from spdsk.base.predictors import Classifier
from spdsk.base.presets import HasPresets
from spdsk.base.wrapping import parts_of, tags_within
from spdsk.features.flicker import SLOWEST_FLICKER, flicker_of, frequencies_in
from spdsk.preprocessing.presets import PRESETS
from spdsk.trials.container import Trials

Role = Literal["features", "aligner", "classifier", "signal classifier"]


@dataclass(frozen=True)
class Step:
    """A public estimator, named rather than imported so that torch loads only when asked for."""

    role: Role
    estimator: str
    summary: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    library: str | None = None  # one that spdsk does not install
    classifier: str | None = None  # follows an aligner that ends a name


def _from_library(model: str, library: str, summary: str) -> dict[str, Step]:
    summary = f"{summary}, from {library}"
    step = Step("signal classifier", "LibraryNetClassifier", summary, {"model": model}, library)
    return {model: step}


STEPS = {
    "cov": Step("features", "Covariances", "One covariance per trial"),
    "filterbank": Step("features", "FilterBankCovariances", "One covariance per band"),
    "band-time": Step("features", "BandTimeCovariances", "One covariance per band and window"),
    "time-delay": Step("features", "TimeDelayCovariances", "Covariances with delayed copies"),
    "xdawn": Step(
        "features", "Covariances", "With Xdawn-filtered class responses", {"form": "xdawn"}
    ),
    "gate": Step("aligner", "ArtefactGate", "Tame each domain's outliers; before ra"),
    "ra": Step("aligner", "RiemannianAlignment", "Centre each domain on its Riemannian mean"),
    "lea": Step(
        "aligner",
        "RiemannianAlignment",
        "Centre on the log-Euclidean mean",
        {"metric": "logeuclid"},
    ),
    "ea": Step("aligner", "RiemannianAlignment", "Euclidean Alignment", {"metric": "euclid"}),
    "procrustes": Step("aligner", "ProcrustesAlignment", "Centre and stretch each domain"),
    "tsa": Step(
        "aligner",
        "TangentSpaceAlignment",
        "Centre and rescale tangent vectors; alone, with a linear svm",
        classifier="svm(kernel=linear)",
    ),
    "dct": Step("aligner", "DCT", "Discriminative congruence transform; after ra"),
    "dldct": Step("aligner", "DLDCT", "Deep linear congruence network; after ra"),
    "ddct-unet": Step("aligner", "DDCTUNet", "Congruence U-Net; after ra"),
    "mdm": Step("classifier", "MDM", "Minimum distance to the class means"),
    "fgmdm": Step("classifier", "FgMDM", "MDM after geodesic filtering"),
    "tslr": Step("classifier", "TSLR", "Tangent-space logistic regression, C=1"),
    "tslr-auto": Step("classifier", "TSLR", "The same, with C from inner folds", {"C": "auto"}),
    "tsa-lda": Step("classifier", "TSALDA", "Tangent-space shrinkage LDA"),
    "svm": Step("classifier", "TSSVM", "Tangent-space support vector machine"),
    "elastic-net": Step("classifier", "TSElasticNet", "TSLR with L1 and L2 penalties"),
    "ridge": Step("classifier", "TSRidge", "Tangent-space ridge, for continuous targets"),
    "csp-lda": Step("classifier", "CSPLDA", "Common spatial patterns and LDA"),
    "adaptive": Step("classifier", "AdaptiveClassifier", "Aligns and adapts by itself; no ra"),
    "dct-e2e": Step("classifier", "DCTClassifier", "DCT trained end to end"),
    "dldct-e2e": Step("classifier", "DLDCTClassifier", "DLDCT trained end to end"),
    "ddct-unet-e2e": Step("classifier", "DDCTUNetClassifier", "The U-Net trained end to end"),
    "spdnet": Step("classifier", "SPDNetClassifier", "BiMap, ReEig and LogEig layers"),
    "token-transformer": Step("classifier", "TokenTransformerClassifier", "SPD token transformer"),
    "token-mlp": Step("classifier", "TokenMLPClassifier", "A perceptron on the same tokens"),
    "auto": Step(
        "signal classifier", "AutoClassifier", "Chooses bands and times, and aligns; no ra"
    ),
    "cca": Step("signal classifier", "CCAClassifier", "Canonical correlation, for SSVEP"),
    "trca": Step("signal classifier", "TRCAClassifier", "Templates, for phase-coded SSVEP"),
    "xdawn-lda": Step("signal classifier", "XdawnLDA", "Xdawn filters and LDA, for ERP"),
    "tsmnet": Step(
        "signal classifier", "TSMNetClassifier", "Learned filters, normalised per domain; no ra"
    ),
    "stiefel-graph": Step(
        "signal classifier", "StiefelGraphClassifier", "Attention over the scalp graph"
    ),
    "repspd": Step("signal classifier", "RepSPDClassifier", "Dynamic graphs and SPD attention"),
    "graph-cspnet": Step(
        "signal classifier", "GraphCSPNetClassifier", "A graph over bands and times"
    ),
    "spdtransnet": Step(
        "signal classifier", "SPDTransNetClassifier", "A transformer that keeps SPD structure"
    ),
    "coratt": Step("signal classifier", "CorAttClassifier", "Attention on correlation matrices"),
    "gdlnet": Step("signal classifier", "GDLNetClassifier", "Attention on subspaces"),
    **_from_library("matt", "spd_learn", "Attention on SPD matrices"),
    **_from_library("tensor-cspnet", "spd_learn", "SPD layers for each band and time"),
    **_from_library("eegnet", "braindecode", "A compact convolutional network"),
    **_from_library("shallow-convnet", "braindecode", "Learned filters and their log power"),
    **_from_library("deep-convnet", "braindecode", "Four convolutional blocks"),
    **_from_library("atcnet", "braindecode", "Convolutions and attention"),
    **_from_library("fbcnet", "braindecode", "A filter bank and spatial filters"),
    **_from_library("biot", "braindecode", "An untrained transformer on spectra"),
}

BASELINE = "ra+tslr-auto"
DEFAULT_METHODS = ("mdm", "fgmdm", "tslr", "ra+mdm", "ra+fgmdm", "ra+tslr", "ra+dct+tslr", BASELINE)
BROAD_BAND = (0.5, 45.0)
"""What a method that chooses its own bands is loaded with, in Hz."""

_STEP = re.compile(r"\s*([\w-]+)\s*(\(.*\))?\s*", re.DOTALL)
_ORDER = re.compile(r"f?a*c|a?s")  # by the initials of the roles


@dataclass(frozen=True)
class ParsedMethod:
    """A parsed name."""

    pipeline: Pipeline
    grid: dict[str, list[Any]]
    takes_signals: bool


def steps_of(name: str) -> list[tuple[str, dict[str, tuple[Any, bool]]]]:
    """Each step's key in `STEPS`, with its arguments: a value, and whether it is searched."""
    return [_parse_step(part, name) for part in _split(name)]


def parse_method(name: str, paradigm: str = "motor-imagery") -> ParsedMethod:
    """The unfitted Pipeline that a name stands for, and the values it asks to search."""
    parsed = steps_of(name)
    if classifier := STEPS[parsed[-1][0]].classifier:
        parsed.append(_parse_step(classifier, name))
    roles = [STEPS[key].role for key, _ in parsed]
    if not _ORDER.fullmatch("".join(role[0] for role in roles)):
        raise ValueError(
            f"The method {name!r} has the steps {roles}. Write [features+][aligner+...]classifier, "
            "such as 'ra+tslr', or [ra+]signal classifier. `spdsk methods` lists them."
        )
    on_signals = roles[-1] == "signal classifier"
    steps: dict[str, Any] = {}
    grid = {}
    for key, arguments in parsed:
        label = key if key not in steps else f"{key}-{len(steps)}"
        estimator = _build(key, on_signals)
        if "preset" in arguments and isinstance(estimator, HasPresets):
            estimator = estimator.from_preset(arguments.pop("preset")[0])
        steps[label] = estimator
        known = estimator.get_params(deep=False)
        if "random_state" in known:
            estimator.set_params(random_state=None)  # left to the comparison's seeds
        if "paradigm" in known:
            estimator.set_params(paradigm="c-vep" if "codes" in arguments else paradigm)
        for parameter, (values, searched) in arguments.items():
            if parameter not in known:
                raise ValueError(f"{key} has no parameter {parameter!r}. It has {sorted(known)}.")
            if searched:
                grid[f"{label}__{parameter}"] = values
            else:
                estimator.set_params(**{parameter: values})
    return ParsedMethod(Pipeline(list(steps.items())), grid, on_signals or roles[0] == "features")


def as_estimator(method: Any) -> Any:
    """The Pipeline that a name stands for, or an estimator as it is."""
    return parse_method(method).pipeline if isinstance(method, str) else method


def libraries_for(methods: Iterable[Any]) -> dict[str, list[str]]:
    """The optional libraries that the named ones among these methods need, with their steps."""
    names = [method for method in methods if isinstance(method, str)]
    keys = dict.fromkeys(key for name in names for key, _ in steps_of(name))
    libraries: dict[str, list[str]] = {}
    for key in keys:
        if library := STEPS[key].library:
            libraries.setdefault(library, []).append(key)
    return libraries


def wants_broad_band(method: Any) -> bool:
    """Whether a name, or any part of an estimator, chooses its own bands."""
    return any(tags.chooses_bands for tags in tags_within(as_estimator(method)))


def classifies_signals(method: Any) -> bool:
    """Whether a name, or an estimator, ends in a classifier that takes signals."""
    classifiers = [part for part in parts_of(as_estimator(method)) if isinstance(part, Classifier)]
    return any(part.__sklearn_tags__().input_kind == "signals" for part in classifiers)


def options_for_codes(methods: Iterable[Any], options: dict[str, Any]) -> dict[str, Any] | None:
    """The options of `load`, if a method decodes c-VEP targets from their codes.

    The "c-vep" preset cuts a trial for each bit, and so is of no use to such a method.
    """
    parts = [part for method in methods for part in parts_of(as_estimator(method))]
    if not any(isinstance(part, AutoClassifier) and part.codes is not None for part in parts):
        return None
    preset = PRESETS.get(options.get("preset") or "")
    window = preset.window if preset and options.get("window") is None else options.get("window")
    window = np.ravel(np.array(window, dtype=object))
    if options.get("every") is not None or (len(window) == 2 and window[0]):
        raise ValueError(
            "A c-VEP trial must start where its code does. Start the window at 0, as in "
            "window=(0, 2.1), and leave out every."
        )
    return {name: value for name, value in options.items() if name != "preset" or value != "c-vep"}


def refuse_sliding_windows(estimator: Any, classes: np.ndarray, sfreq: float | None) -> None:
    """Raise if the estimator can tell these classes apart only in trials that start at the cue."""
    for part in parts_of(estimator):
        locked = isinstance(part, Classifier) and part.__sklearn_tags__().cue_locked
        if isinstance(part, AutoClassifier) and part.paradigm == "ssvep" and sfreq:
            flicker = flicker_of(classes, part.frequencies, sfreq, "AutoClassifier")
            locked = len(set(flicker.values())) < len(flicker)
        if locked or (isinstance(part, AutoClassifier) and part.paradigm == "c-vep"):
            raise ValueError(f"{type(part).__name__} needs the cue here. {DECODE_AT_MARKERS}")


def _build(key: str, on_signals: bool) -> Any:
    step = STEPS[key]
    if not (on_signals and step.role == "aligner"):
        return getattr(spdsk, step.estimator)(**step.parameters)
    if step.estimator != "RiemannianAlignment":
        raise ValueError(f"{key} aligns matrices. Before a signal classifier, use ra, lea or ea.")
    return SignalAlignment(**step.parameters)


def _split(name: str) -> list[str]:
    """Cut at each + outside brackets."""
    parts, depth = [""], 0
    for character in name:
        depth += (character == "(") - (character == ")")
        if character == "+" and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _parse_step(text: str, name: str) -> tuple[str, dict[str, tuple[Any, bool]]]:
    match = _STEP.fullmatch(text)
    key = match[1].lower().replace("_", "-") if match else text
    if match is None or key not in STEPS:
        close = difflib.get_close_matches(key, STEPS, 1)
        hint = f"Did you mean {close[0]!r}? " if close else ""
        raise ValueError(
            f"Unknown step {text.strip()!r} in the method {name!r}. {hint}"
            "`spdsk methods` lists them."
        )
    try:
        call = ast.parse(f"step{match[2] or '()'}", mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)) or call.args:
            raise ValueError(text)
        return key, {str(word.arg): _parse_value(word.value) for word in call.keywords}
    except (SyntaxError, ValueError, TypeError) as error:
        raise ValueError(
            f"Cannot read the parameters of {text.strip()!r}. Write them by name, with plain "
            "values: tslr(C=0.1), or tslr(C={0.01, 0.1, 1}) to search."
        ) from error


def _parse_value(node: ast.expr) -> tuple[Any, bool]:
    """A value, and whether it is a set of candidates. Words need no quotes. Nothing is run."""
    if isinstance(node, ast.Set):
        return [_parse_value(element)[0] for element in node.elts], True
    return node.id if isinstance(node, ast.Name) else ast.literal_eval(node), False


def flicker_bands(labels: Iterable[Any], half_width: float = 0.5) -> list[tuple[float, float]]:
    """A band around each label that is a frequency, such as "13" or "17 Hz"."""
    frequencies = sorted(set(frequencies_in(labels).values()))
    return [(frequency - half_width, frequency + half_width) for frequency in frequencies]


def feature_step(paradigm: str, classes: np.ndarray, trials: Trials) -> Any:
    """The step from signals to matrices that suits a paradigm."""
    # `load` names rows like "Oz 12.5-13.5 Hz" when it has stacked the bands itself.
    stacked = all(name.endswith(" Hz") for name in trials.ch_names or [""])
    if paradigm != "ssvep" or stacked:
        return spdsk.Covariances(form="xdawn" if paradigm in ("erp", "c-vep") else "spatial")
    # A filter that is narrow for the length of a trial does little but ring.
    seconds = trials.shape[-1] / sampling_rate(None, trials, "The ssvep paradigm")
    bands = flicker_bands(classes, min(max(0.5, 2 / seconds), SLOWEST_FLICKER))
    if not bands:
        raise ValueError(
            f"SSVEP bands come from the labels, but {classes.tolist()} are not frequencies. Label "
            "the classes like '13', '17 Hz' and 'rest' (--events 2=13 ...), or start each method "
            "with 'filterbank(bands=[(12, 14), (16, 18)], stack=True)+'."
        )
    return spdsk.FilterBankCovariances(bands, stack=True)
