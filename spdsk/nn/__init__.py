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
from spdsk.nn.repspd import RepSPD
from spdsk.nn.scalp_graph import GraphAttention
from spdsk.nn.spdnet import SPDNet
from spdsk.nn.stiefel_graph import StiefelGraph
from spdsk.nn.token_mlp import TokenMLP
from spdsk.nn.token_transformer import TokenTransformer
from spdsk.nn.tsmnet import TSMNet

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
