"""Layers that map SPD matrices, of shape (..., d, d), to SPD matrices or their logarithms."""

import torch
from torch import Tensor, nn

from spdsk.nn.functional import congruence, expm, logm, rectify


def orthonormalize(weight: Tensor) -> Tensor:
    """The Q of a QR decomposition with a positive diagonal; by rows if ``weight`` is wide."""
    if weight.shape[-2] < weight.shape[-1]:
        return orthonormalize(weight.mT).mT
    Q, R = torch.linalg.qr(weight)
    return torch.where(R.diagonal(dim1=-2, dim2=-1)[..., None, :] < 0, -Q, Q)


class Congruence(nn.Module):
    """``Wᵀ X W + εI``: the linear layer of SPD networks, BiMap if W is orthonormal.

    Parameters
    ----------
    in_size, out_size : int
        A layer that grows gives singular matrices unless ``epsilon`` is positive.
    stiefel : bool
        Have `StiefelAdam` keep W orthonormal (its rows, if the layer grows). W starts as a
        random orthonormal matrix either way.
    epsilon : float
        ε.
    n_bands : int, optional
        One W per band, for input of shape (..., n_bands, d, d).

    Examples
    --------
    >>> Congruence(4, 2, stiefel=True)(torch.eye(4).expand(5, 4, 4)).shape
    torch.Size([5, 2, 2])
    """

    def __init__(
        self,
        in_size: int,
        out_size: int,
        *,
        stiefel: bool = False,
        epsilon: float = 0.0,
        n_bands: int | None = None,
    ) -> None:
        super().__init__()
        self.stiefel = stiefel
        self.epsilon = epsilon
        bands = () if n_bands is None else (n_bands,)
        start = orthonormalize(torch.randn(*bands, in_size, out_size))
        self.weight = nn.Parameter(start.contiguous())

    def forward(self, X: Tensor) -> Tensor:
        """Map (..., in_size, in_size) to (..., out_size, out_size)."""
        X = congruence(X, self.weight)
        if self.epsilon:
            X = X + self.epsilon * torch.eye(X.shape[-1], dtype=X.dtype, device=X.device)
        return X

    def extra_repr(self) -> str:
        return f"{tuple(self.weight.shape)}, stiefel={self.stiefel}, epsilon={self.epsilon}"


class ReEig(nn.Module):
    """Raise the eigenvalues below ``floor`` to it.

    Examples
    --------
    >>> ReEig(0.5)(torch.zeros(2, 2)).diag()
    tensor([0.5000, 0.5000])
    """

    def __init__(self, floor: float = 1e-4) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, X: Tensor) -> Tensor:
        """Rectify (..., d, d) matrices."""
        return rectify(X, self.floor)


class LogEig(nn.Module):
    """The matrix logarithm. With a ``floor`` it is ReEig then LogEig, in one decomposition.

    Examples
    --------
    >>> LogEig()(torch.eye(2)).diag()
    tensor([0., 0.])
    """

    def __init__(self, floor: float | None = None) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, X: Tensor) -> Tensor:
        """Symmetric (..., d, d) logarithms."""
        return logm(X, self.floor)


class LogEuclideanMerge(nn.Module):
    """``exp((log A + log B) / 2)``, with the eigenvalues of A and B raised to ``floor``.

    Examples
    --------
    >>> LogEuclideanMerge()(torch.eye(2), 4 * torch.eye(2)).diag()
    tensor([2., 2.])
    """

    def __init__(self, floor: float | None = 1e-5) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, A: Tensor, B: Tensor) -> Tensor:
        """The log-Euclidean midpoint of each pair."""
        return expm((logm(A, self.floor) + logm(B, self.floor)) / 2)
