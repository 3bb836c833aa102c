"""Decode EEG on the manifold of symmetric positive definite matrices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spdsk.storage.moves import alias_earlier_modules

__version__ = "0.1.0"

alias_earlier_modules()

if TYPE_CHECKING:
    from spdsk import base as base
    from spdsk import datasets as datasets
    from spdsk import evaluation as evaluation
    from spdsk import geometry as geometry
    from spdsk import networks as networks
    from spdsk import nn as nn
    from spdsk.alignment.any_montage.classifier import AnyMontage as AnyMontage
    from spdsk.alignment.dct import DCT as DCT
    from spdsk.alignment.procrustes import ProcrustesAlignment as ProcrustesAlignment
    from spdsk.alignment.riemannian import RiemannianAlignment as RiemannianAlignment
    from spdsk.alignment.signals import SignalAlignment as SignalAlignment
    from spdsk.alignment.tangent_alignment import TangentSpaceAlignment as TangentSpaceAlignment
    from spdsk.auto.adaptive import AdaptiveClassifier as AdaptiveClassifier
    from spdsk.auto.classifier import AutoClassifier as AutoClassifier
    from spdsk.classifiers.cca import CCAClassifier as CCAClassifier
    from spdsk.classifiers.csp import CSPLDA as CSPLDA
    from spdsk.classifiers.elastic_net import TSElasticNet as TSElasticNet
    from spdsk.classifiers.mdm import MDM as MDM
    from spdsk.classifiers.mdm import FgMDM as FgMDM
    from spdsk.classifiers.ridge import TSRidge as TSRidge
    from spdsk.classifiers.svm import TSSVM as TSSVM
    from spdsk.classifiers.tangent import TSALDA as TSALDA
    from spdsk.classifiers.tangent import TSLR as TSLR
    from spdsk.classifiers.trca import TRCAClassifier as TRCAClassifier
    from spdsk.classifiers.xdawn import XdawnLDA as XdawnLDA
    from spdsk.decoding.decoder import Decoder as Decoder
    from spdsk.decoding.online import OnlineDecoder as OnlineDecoder
    from spdsk.decoding.spelling.speller import Speller as Speller
    from spdsk.evaluation import compare as compare
    from spdsk.evaluation.audit.leaks import audit as audit
    from spdsk.exceptions import ChannelWarning as ChannelWarning
    from spdsk.exceptions import ComparisonWarning as ComparisonWarning
    from spdsk.exceptions import DomainWarning as DomainWarning
    from spdsk.exceptions import FrequencyWarning as FrequencyWarning
    from spdsk.exceptions import LoadWarning as LoadWarning
    from spdsk.exceptions import MontageWarning as MontageWarning
    from spdsk.exceptions import RankWarning as RankWarning
    from spdsk.exceptions import UnitWarning as UnitWarning
    from spdsk.features.artefacts import ArtefactGate as ArtefactGate
    from spdsk.features.band_time import BandTimeCovariances as BandTimeCovariances
    from spdsk.features.covariances import Covariances as Covariances
    from spdsk.features.evoked import EvokedWaveform as EvokedWaveform
    from spdsk.features.filter_bank import FilterBankCovariances as FilterBankCovariances
    from spdsk.features.flicker import FlickerCorrelation as FlickerCorrelation
    from spdsk.features.tangent_space import TangentSpace as TangentSpace
    from spdsk.features.time_delay import TimeDelayCovariances as TimeDelayCovariances
    from spdsk.features.tokens import TokenEmbedding as TokenEmbedding
    from spdsk.networks.baselines.coratt import CorAttClassifier as CorAttClassifier
    from spdsk.networks.baselines.gdlnet import GDLNetClassifier as GDLNetClassifier
    from spdsk.networks.baselines.graph_cspnet import GraphCSPNetClassifier as GraphCSPNetClassifier
    from spdsk.networks.baselines.library import LibraryNetClassifier as LibraryNetClassifier
    from spdsk.networks.baselines.spdtransnet import SPDTransNetClassifier as SPDTransNetClassifier
    from spdsk.networks.congruence import DCTClassifier as DCTClassifier
    from spdsk.networks.congruence import DDCTUNetClassifier as DDCTUNetClassifier
    from spdsk.networks.congruence import DLDCTClassifier as DLDCTClassifier
    from spdsk.networks.congruence_aligners import DLDCT as DLDCT
    from spdsk.networks.congruence_aligners import DDCTUNet as DDCTUNet
    from spdsk.networks.net_classifier import NetClassifier as NetClassifier
    from spdsk.networks.repspd import RepSPDClassifier as RepSPDClassifier
    from spdsk.networks.spdnet import SPDNetClassifier as SPDNetClassifier
    from spdsk.networks.stiefel_graph import StiefelGraphClassifier as StiefelGraphClassifier
    from spdsk.networks.tokens import TokenMLPClassifier as TokenMLPClassifier
    from spdsk.networks.tokens import TokenTransformerClassifier as TokenTransformerClassifier
    from spdsk.networks.tsmnet import TSMNetClassifier as TSMNetClassifier
    from spdsk.storage.models import load_model as load_model
    from spdsk.storage.models import save_model as save_model
    from spdsk.trials import Trials as Trials

# Names load on first use, so that a classical pipeline never pays for torch or MOABB.
_HOMES = {
    "Trials": "trials.container",
    "NetClassifier": "networks.net_classifier",
    "Covariances": "features.covariances",
    "FilterBankCovariances": "features.filter_bank",
    "TimeDelayCovariances": "features.time_delay",
    "BandTimeCovariances": "features.band_time",
    "EvokedWaveform": "features.evoked",
    "FlickerCorrelation": "features.flicker",
    "ArtefactGate": "features.artefacts",
    "TangentSpace": "features.tangent_space",
    "TokenEmbedding": "features.tokens",
    "RiemannianAlignment": "alignment.riemannian",
    "ProcrustesAlignment": "alignment.procrustes",
    "TangentSpaceAlignment": "alignment.tangent_alignment",
    "SignalAlignment": "alignment.signals",
    "AnyMontage": "alignment.any_montage.classifier",
    "DCT": "alignment.dct",
    "DDCTUNet": "networks.congruence_aligners",
    "DLDCT": "networks.congruence_aligners",
    "MDM": "classifiers.mdm",
    "FgMDM": "classifiers.mdm",
    "TSALDA": "classifiers.tangent",
    "TSLR": "classifiers.tangent",
    "TSRidge": "classifiers.ridge",
    "CSPLDA": "classifiers.csp",
    "TSSVM": "classifiers.svm",
    "TSElasticNet": "classifiers.elastic_net",
    "XdawnLDA": "classifiers.xdawn",
    "CCAClassifier": "classifiers.cca",
    "TRCAClassifier": "classifiers.trca",
    "DCTClassifier": "networks.congruence",
    "DDCTUNetClassifier": "networks.congruence",
    "DLDCTClassifier": "networks.congruence",
    "SPDNetClassifier": "networks.spdnet",
    "TokenMLPClassifier": "networks.tokens",
    "TokenTransformerClassifier": "networks.tokens",
    "StiefelGraphClassifier": "networks.stiefel_graph",
    "RepSPDClassifier": "networks.repspd",
    "TSMNetClassifier": "networks.tsmnet",
    "GraphCSPNetClassifier": "networks.baselines.graph_cspnet",
    "SPDTransNetClassifier": "networks.baselines.spdtransnet",
    "CorAttClassifier": "networks.baselines.coratt",
    "GDLNetClassifier": "networks.baselines.gdlnet",
    "LibraryNetClassifier": "networks.baselines.library",
    "AdaptiveClassifier": "auto.adaptive",
    "AutoClassifier": "auto.classifier",
    "OnlineDecoder": "decoding.online",
    "Decoder": "decoding.decoder",
    "Speller": "decoding.spelling.speller",
    "load_model": "storage.models",
    "save_model": "storage.models",
    "audit": "evaluation",
    "compare": "evaluation",
    "LoadWarning": "exceptions",
    "ComparisonWarning": "exceptions",
    "DomainWarning": "exceptions",
    "RankWarning": "exceptions",
    "UnitWarning": "exceptions",
    "ChannelWarning": "exceptions",
    "MontageWarning": "exceptions",
    "FrequencyWarning": "exceptions",
}
_SUBPACKAGES = ("base", "datasets", "evaluation", "geometry", "networks", "nn")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"spdsk.{name}")
    if name in _HOMES:
        return getattr(import_module(f"spdsk.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'spdsk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBPACKAGES, "__version__"])
