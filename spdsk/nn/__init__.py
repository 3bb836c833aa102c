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
from spdsk.nn.optimizer import StiefelAdam
from spdsk.nn.token_transformer import TokenTransformer

__all__ = [
    "Congruence",
    "LogEig",
    "LogEuclideanMerge",
    "ReEig",
    "StiefelAdam",
    "TokenTransformer",
    "congruence",
    "eigvalsh",
    "expm",
    "invsqrtm",
    "logm",
    "powm",
    "rectify",
    "sqrtm",
    "vectorize",
]
