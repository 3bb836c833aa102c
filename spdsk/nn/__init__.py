"""PyTorch functions, layers and networks on SPD matrices."""

from spdsk.nn.congruence_networks import DeepCongruence
from spdsk.nn.functional import (
    congruence,
    eigvalsh,
    expm,
    invsqrtm,
    logm,
    powm,
    rectify,
    sqrtm,
    vectorize,
)
from spdsk.nn.layers import Congruence, LogEig, LogEuclideanMerge, ReEig
from spdsk.nn.losses import fisher_scatters
from spdsk.nn.normalization import DomainBatchNorm, TangentHead
from spdsk.nn.optimizer import StiefelAdam
from spdsk.nn.spdnet import SPDNet
from spdsk.nn.token_transformer import TokenTransformer

__all__ = [
    "Congruence",
    "DeepCongruence",
    "DomainBatchNorm",
    "LogEig",
    "LogEuclideanMerge",
    "ReEig",
    "SPDNet",
    "StiefelAdam",
    "TangentHead",
    "TokenTransformer",
    "congruence",
    "eigvalsh",
    "expm",
    "fisher_scatters",
    "invsqrtm",
    "logm",
    "powm",
    "rectify",
    "sqrtm",
    "vectorize",
]
