"""Batched linear algebra and geometry for symmetric positive definite matrices.

Nothing is repaired here: a matrix outside a function's domain raises a ``ValueError``.
"""

from spdsk.geometry.distances import distance
from spdsk.geometry.functions import eigh, eigvalsh, expm, invsqrtm, logm, powm, sqrtm
from spdsk.geometry.means import geodesic, mean
from spdsk.geometry.packing import unvectorize, vectorize
from spdsk.geometry.tangent import from_tangent, to_tangent

__all__ = [
    "distance",
    "eigh",
    "eigvalsh",
    "expm",
    "from_tangent",
    "geodesic",
    "invsqrtm",
    "logm",
    "mean",
    "powm",
    "sqrtm",
    "to_tangent",
    "unvectorize",
    "vectorize",
]
