"""PyTorch functions, layers and networks on SPD matrices."""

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
from spdsk.nn.models.congruence_networks import DeepCongruence
from spdsk.nn.models.repspd import RepSPD
from spdsk.nn.models.spdnet import SPDNet
from spdsk.nn.models.stiefel_graph import StiefelGraph
from spdsk.nn.models.token_mlp import TokenMLP
from spdsk.nn.models.token_transformer import TokenTransformer
from spdsk.nn.models.tsmnet import TSMNet
from spdsk.nn.normalization import DomainBatchNorm, TangentHead
from spdsk.nn.optimizer import StiefelAdam
from spdsk.nn.scalp_graph import GraphAttention

__all__ = [
    "Congruence",
    "DeepCongruence",
    "DomainBatchNorm",
    "GraphAttention",
    "LogEig",
    "LogEuclideanMerge",
    "ReEig",
    "RepSPD",
    "SPDNet",
    "StiefelAdam",
    "StiefelGraph",
    "TSMNet",
    "TangentHead",
    "TokenMLP",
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
