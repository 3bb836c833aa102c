"""Where the classes that model files and pickles name live now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An earlier module, the present one, and the names that moved. "Old=New" is a new name too.
# Only what a stored object can hold needs a row. No earlier module may still exist as a file.
_MOVES = (
    ("alignment.caps", "alignment.any_montage.caps", "Cap Match"),
    ("alignment.deep", "networks.congruence_aligners", "DDCTUNet DLDCT"),
    ("alignment.montage", "alignment.any_montage.classifier", "AnyMontage"),
    ("alignment.montage", "exceptions", "MontageWarning"),
    ("alignment.running", "alignment.running_mean", "RunningMean"),
    ("classifiers.adaptive", "auto.adaptive", "AdaptiveClassifier"),
    ("classifiers.auto", "auto.classifier", "AutoClassifier"),
    (
        "classifiers.congruence",
        "networks.congruence",
        "DCTClassifier DDCTUNetClassifier DLDCTClassifier",
    ),
    ("classifiers.follower", "auto.follower", "Follower=ViewFollower"),
    ("classifiers.online", "decoding.online", "OnlineDecoder"),
    ("classifiers.repspd", "networks.repspd", "RepSPDClassifier"),
    ("classifiers.spdnet", "networks.spdnet", "SPDNetClassifier"),
    ("classifiers.stiefel_graph", "networks.stiefel_graph", "StiefelGraphClassifier"),
    ("classifiers.tokens", "networks.tokens", "TokenMLPClassifier TokenTransformerClassifier"),
    ("classifiers.tsmnet", "networks.tsmnet", "TSMNetClassifier"),
    ("datasets.tuning", "model_selection.search", "SubjectGridSearch"),
    ("decoding.clock", "decoding.live.clock", "Clock"),
    ("decoding.people", "decoding.personal", "Personal _Follower=StreamDecoder"),
    ("decoding.stream", "decoding.live.stream", "Stream"),
    ("evaluation.estimators", "evaluation.predictions", "Prediction"),
    ("evaluation.folds", "evaluation.running.folds", "Outcome Refusal"),
    ("evaluation.leaks", "evaluation.audit.leaks", "Audit audit"),
    ("evaluation.people", "evaluation.scores.per_person", "Pooled"),
    ("evaluation.results", "evaluation.result", "Comparison"),
    ("evaluation.results", "evaluation.scores.scoring", "Evaluated Record"),
    ("evaluation.scoring", "evaluation.scores.scoring", "Evaluated Record"),
    ("features.views.base", "auto.views.base", "Block"),
    ("features.views.evoked", "auto.views.evoked", "EvokedView"),
    ("features.views.evoked", "features.evoked", "EvokedWaveform"),
    ("features.views.flicker", "auto.views.flicker", "FlickerView"),
    ("features.views.flicker", "features.flicker", "FlickerCorrelation"),
    ("features.views.rhythms", "auto.views.rhythms", "RhythmView"),
    ("features.views.rhythms", "features.band_time", "BandTimeCovariances"),
    (
        "nn.congruence_networks",
        "nn.models.congruence_networks",
        "DeepCongruence EndToEnd TangentRotation",
    ),
    (
        "nn.repspd",
        "nn.models.repspd",
        "RepSPD GraphProjector ManifoldCrossAttention "
        "_AcrossSegments _LearnedScores _SpatialFilters",
    ),
    ("nn.spdnet", "nn.models.spdnet", "SPDNet"),
    ("nn.stiefel_graph", "nn.models.stiefel_graph", "StiefelGraph ElectrodeEncoder"),
    ("nn.token_mlp", "nn.models.token_mlp", "TokenMLP"),
    (
        "nn.token_transformer",
        "nn.models.token_transformer",
        "TokenTransformer TokenBlock TokenInput",
    ),
    ("nn.tsmnet", "nn.models.tsmnet", "TSMNet"),
    ("training", "networks.net_classifier", "NetClassifier"),
    ("training.parametrized", "networks.training.parametrized", "_revive"),
    ("training.wrapper", "networks.net_classifier", "NetClassifier _Baseline"),
    ("trials.estimator", "base.predictors", "Classifier Regressor"),
    ("trials.estimator", "base.transformer", "Transformer"),
    ("trials.identity", "exceptions", "DomainWarning"),
    ("trials.scales", "exceptions", "UnitWarning"),
    ("trials.validation", "base.inputs.validation", "TooLargeError"),
    ("trials.validation", "exceptions", "RankWarning"),
)
_EMPTIED_PACKAGES = ("spdsk.features.views",)

MOVED: dict[str, str] = {
    f"spdsk.{earlier}.{name.split('=')[0]}": f"spdsk.{present}.{name.split('=')[-1]}"
    for earlier, present, names in _MOVES
    for name in names.split()
}
"""A stored class's or function's earlier full name, and its present one."""


class _EarlierModule(ModuleType):
    """Stands for a module that is gone. It imports a class only when a pickle asks for it."""

    def __getattr__(self, name: str) -> Any:
        present = MOVED.get(f"{self.__name__}.{name}")
        if present is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, new_name = present.rpartition(".")
        return getattr(import_module(module), new_name)


def alias_earlier_modules() -> None:
    """Let pickles import the modules that they name."""
    for name in {*_EMPTIED_PACKAGES, *(earlier.rpartition(".")[0] for earlier in MOVED)}:
        module = _EarlierModule(name)
        module.__spec__ = ModuleSpec(name, loader=None)
        sys.modules.setdefault(name, module)


def follow_moves(node: Any) -> bool:
    """Put the present names into a skops schema, in place. Returns whether any changed."""
    changed = False
    if isinstance(node, dict):
        stored = f"{node['__module__']}.{node['__class__']}" if "__loader__" in node else None
        if stored in MOVED:
            node["__module__"], _, node["__class__"] = MOVED[stored].rpartition(".")
            changed = True
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            changed |= follow_moves(child)
    return changed
