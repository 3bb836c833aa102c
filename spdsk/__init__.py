"""Decode EEG on the manifold of symmetric positive definite matrices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from spdsk import datasets as datasets
    from spdsk import evaluation as evaluation
    from spdsk import geometry as geometry
    from spdsk import nn as nn
    from spdsk.alignment.dct import DCT as DCT
    from spdsk.alignment.deep import DLDCT as DLDCT
    from spdsk.alignment.deep import DDCTUNet as DDCTUNet
    from spdsk.alignment.montage import AnyMontage as AnyMontage
    from spdsk.alignment.procrustes import ProcrustesAlignment as ProcrustesAlignment
    from spdsk.alignment.riemannian import RiemannianAlignment as RiemannianAlignment
    from spdsk.alignment.signals import SignalAlignment as SignalAlignment
    from spdsk.classifiers.adaptive import AdaptiveClassifier as AdaptiveClassifier
    from spdsk.classifiers.auto import AutoClassifier as AutoClassifier
    from spdsk.classifiers.cca import CCAClassifier as CCAClassifier
    from spdsk.classifiers.congruence import DCTClassifier as DCTClassifier
    from spdsk.classifiers.congruence import DDCTUNetClassifier as DDCTUNetClassifier
    from spdsk.classifiers.congruence import DLDCTClassifier as DLDCTClassifier
    from spdsk.classifiers.csp import CSPLDA as CSPLDA
    from spdsk.classifiers.mdm import MDM as MDM
    from spdsk.classifiers.mdm import FgMDM as FgMDM
    from spdsk.classifiers.online import OnlineDecoder as OnlineDecoder
    from spdsk.classifiers.repspd import RepSPDClassifier as RepSPDClassifier
    from spdsk.classifiers.ridge import TSRidge as TSRidge
    from spdsk.classifiers.spdnet import SPDNetClassifier as SPDNetClassifier
    from spdsk.classifiers.stiefel_graph import StiefelGraphClassifier as StiefelGraphClassifier
    from spdsk.classifiers.tangent import TSALDA as TSALDA
    from spdsk.classifiers.tangent import TSLR as TSLR
    from spdsk.classifiers.tokens import TokenMLPClassifier as TokenMLPClassifier
    from spdsk.classifiers.tokens import TokenTransformerClassifier as TokenTransformerClassifier
    from spdsk.classifiers.tsmnet import TSMNetClassifier as TSMNetClassifier
    from spdsk.decoding.decoder import Decoder as Decoder
    from spdsk.evaluation import audit as audit
    from spdsk.evaluation import compare as compare
    from spdsk.features.artefacts import ArtefactGate as ArtefactGate
    from spdsk.features.covariances import Covariances as Covariances
    from spdsk.features.filter_bank import FilterBankCovariances as FilterBankCovariances
    from spdsk.features.tangent_space import TangentSpace as TangentSpace
    from spdsk.features.time_delay import TimeDelayCovariances as TimeDelayCovariances
    from spdsk.features.tokens import TokenEmbedding as TokenEmbedding
    from spdsk.features.views.evoked import EvokedWaveform as EvokedWaveform
    from spdsk.features.views.flicker import FlickerCorrelation as FlickerCorrelation
    from spdsk.features.views.rhythms import BandTimeCovariances as BandTimeCovariances
    from spdsk.storage.models import load_model as load_model
    from spdsk.storage.models import save_model as save_model
    from spdsk.training import NetClassifier as NetClassifier
    from spdsk.trials import Trials as Trials

# Names load on first use, so that a classical pipeline never pays for torch or MOABB.
_HOMES = {
    "Trials": "trials.container",
    "NetClassifier": "training.wrapper",
    "Covariances": "features.covariances",
    "FilterBankCovariances": "features.filter_bank",
    "TimeDelayCovariances": "features.time_delay",
    "BandTimeCovariances": "features.views.rhythms",
    "EvokedWaveform": "features.views.evoked",
    "FlickerCorrelation": "features.views.flicker",
    "ArtefactGate": "features.artefacts",
    "TangentSpace": "features.tangent_space",
    "TokenEmbedding": "features.tokens",
    "RiemannianAlignment": "alignment.riemannian",
    "ProcrustesAlignment": "alignment.procrustes",
    "SignalAlignment": "alignment.signals",
    "AnyMontage": "alignment.montage",
    "DCT": "alignment.dct",
    "DDCTUNet": "alignment.deep",
    "DLDCT": "alignment.deep",
    "MDM": "classifiers.mdm",
    "FgMDM": "classifiers.mdm",
    "TSALDA": "classifiers.tangent",
    "TSLR": "classifiers.tangent",
    "TSRidge": "classifiers.ridge",
    "CSPLDA": "classifiers.csp",
    "CCAClassifier": "classifiers.cca",
    "DCTClassifier": "classifiers.congruence",
    "DDCTUNetClassifier": "classifiers.congruence",
    "DLDCTClassifier": "classifiers.congruence",
    "SPDNetClassifier": "classifiers.spdnet",
    "TokenMLPClassifier": "classifiers.tokens",
    "TokenTransformerClassifier": "classifiers.tokens",
    "StiefelGraphClassifier": "classifiers.stiefel_graph",
    "RepSPDClassifier": "classifiers.repspd",
    "TSMNetClassifier": "classifiers.tsmnet",
    "AdaptiveClassifier": "classifiers.adaptive",
    "AutoClassifier": "classifiers.auto",
    "OnlineDecoder": "classifiers.online",
    "Decoder": "decoding.decoder",
    "load_model": "storage.models",
    "save_model": "storage.models",
    "audit": "evaluation",
    "compare": "evaluation",
}
_SUBPACKAGES = ("datasets", "evaluation", "geometry", "nn")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"spdsk.{name}")
    if name in _HOMES:
        return getattr(import_module(f"spdsk.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'spdsk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBPACKAGES, "__version__"])
