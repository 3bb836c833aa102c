"""Differentiable functions of symmetric matrices, of shape (..., d, d)."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from spdsk.geometry import scalar, spectral
from spdsk.nn.spectral import decompose, full_precision, is_plain_cpu, matrix_function


def _as_batch(X: Tensor) -> Tensor:
    """Shape (n, d, d), in float32 at least: half precision cannot hold a spectrum."""
    if X.ndim < 2 or X.shape[-1] != X.shape[-2]:
        raise ValueError(f"Expected square matrices of shape (..., d, d), got {tuple(X.shape)}.")
    return X.to(torch.promote_types(X.dtype, torch.float32)).reshape(-1, *X.shape[-2:])


class _Congruence(torch.autograd.Function):
    """``Wᵀ X W``. Symmetry saves a product in the gradient, and every transposed copy."""

    @staticmethod
    def forward(ctx: Any, X: Tensor, weight: Tensor) -> Tensor:
        half = weight.detach().mT @ X
        ctx.save_for_backward(half, weight)
        ctx.shape = X.shape
        return half @ weight.detach()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None]:
        half, weight = (saved.detach() for saved in ctx.saved_tensors)
        of_X = of_weight = None
        if ctx.needs_input_grad[0]:
            of_X = (weight @ gradient @ weight.mT).sum_to_size(ctx.shape)
        if ctx.needs_input_grad[1]:
            both = gradient + gradient.mT
            if weight.ndim == 2:  # one long product sums over the batch
                both, half = both.flatten(0, -2), half.flatten(0, -2)
            of_weight = (both.mT @ half).mT.sum_to_size(weight.shape)
        return of_X, of_weight


def _apply(X: Tensor, kind: int, exponent: float = 1.0, floor: float | None = None) -> Tensor:
    floor = None if floor is None else float(floor)
    return matrix_function(_as_batch(X), kind, float(exponent), floor).view(X.shape)


def logm(X: Tensor, floor: float | None = None) -> Tensor:
    """Matrix logarithm, of the eigenvalues raised to ``floor`` if one is given.

    Examples
    --------
    >>> X = torch.eye(2, requires_grad=True)
    >>> logm(X).trace().backward()
    >>> X.grad.diag()
    tensor([1., 1.])
    """
    return _apply(X, scalar.LOGARITHM, floor=floor)


def expm(X: Tensor) -> Tensor:
    """Matrix exponential.

    Examples
    --------
    >>> expm(torch.zeros(2, 2)).diag()
    tensor([1., 1.])
    """
    return _apply(X, scalar.EXPONENTIAL)


def powm(X: Tensor, exponent: float, floor: float | None = None) -> Tensor:
    """Matrix power to a fixed ``exponent``, of the eigenvalues raised to ``floor``.

    Examples
    --------
    >>> powm(2 * torch.eye(2), 3).diag()
    tensor([8., 8.])
    """
    return _apply(X, scalar.POWER, exponent, floor)


def sqrtm(X: Tensor, floor: float = 0.0) -> Tensor:
    """Matrix square root. Singular matrices need a positive ``floor`` for a finite gradient.

    Examples
    --------
    >>> sqrtm(4 * torch.eye(2)).diag()
    tensor([2., 2.])
    """
    return powm(X, 0.5, floor)


def invsqrtm(X: Tensor, floor: float | None = None) -> Tensor:
    """Inverse square root, of the eigenvalues raised to ``floor`` if one is given.

    Examples
    --------
    >>> invsqrtm(4 * torch.eye(2)).diag()
    tensor([0.5000, 0.5000])
    """
    return powm(X, -0.5, floor)


def rectify(X: Tensor, floor: float) -> Tensor:
    """Raise the eigenvalues below ``floor`` to it.

    Examples
    --------
    >>> rectify(torch.diag(torch.tensor([-1.0, 2.0])), 0.5).diag()
    tensor([0.5000, 2.0000])
    """
    batch = _as_batch(X)
    if is_plain_cpu(X) and clears(batch, floor):
        return batch.view(X.shape)
    return _apply(X, scalar.IDENTITY, floor=floor)


def clears(X: Tensor, floor: float) -> bool:
    """Whether no eigenvalue is below ``floor``: the usual case, and Cholesky tells it cheaply."""
    shifted = _as_batch(X).numpy(force=True).astype(np.float64, order="C")
    np.einsum("nii->ni", shifted)[:] -= floor
    return bool(spectral.screen(shifted, 0.0, 0.0).all())


def eigvalsh(X: Tensor) -> Tensor:
    """Eigenvalues in ascending order, of shape (..., d).

    Examples
    --------
    >>> eigvalsh(torch.tensor([[2.0, 1.0], [1.0, 2.0]]))
    tensor([1.0000, 3.0000])
    """
    batch = _as_batch(X)
    U = decompose(batch.detach(), scalar.IDENTITY)[2]
    with full_precision(X):  # uᵀ X u with u held fixed has the eigenvalue's exact gradient
        return (U * (batch @ U)).sum(dim=-2).view(X.shape[:-1])


def leading_subspace(X: Tensor, size: int, tie: float = 1e-3) -> Tensor:
    """An orthonormal (..., d, size) basis of the eigenvectors with the largest eigenvalues.

    The gradient is that of their span, so use it only where the choice of basis does not matter.
    Ties inside or outside the span are then harmless. Across its edge the gradient would grow
    without bound, and fades instead once two eigenvalues are within about ``tie``.

    Examples
    --------
    >>> leading_subspace(torch.diag(torch.tensor([1.0, 3.0, 1.0])), 1).abs().flatten()
    tensor([0., 1., 0.])
    """
    batch = _as_batch(X)
    n_others = X.shape[-1] - size
    _, values, U = decompose(batch.detach(), scalar.IDENTITY)
    others, leading = U[..., :n_others], U[..., n_others:]
    gaps = values[:, None, n_others:] - values[:, :n_others, None]
    change = batch - batch.detach()  # zero, but it carries the gradient
    with full_precision(X):  # first-order perturbation: each vector tilts toward the others
        tilts = others.mT @ (change + change.mT) @ leading * (gaps / (gaps**2 + tie**2) / 2)
        return (leading + others @ tilts).view(*X.shape[:-1], size)


def congruence(X: Tensor, weight: Tensor) -> Tensor:
    """``Wᵀ X W`` for symmetric X and a ``weight`` W of shape (..., d, k) that broadcasts.

    Examples
    --------
    >>> congruence(torch.eye(3), torch.ones(3, 1))
    tensor([[3.]])
    """
    X = X.to(torch.promote_types(X.dtype, weight.dtype))
    with full_precision(X):
        weight = weight.to(X.dtype)
        if is_plain_cpu(X) and is_plain_cpu(weight):
            return _Congruence.apply(X, weight)
        return weight.mT @ X @ weight


def vectorize(S: Tensor) -> Tensor:
    """Upper triangles of symmetric matrices, off-diagonals times √2 so that norms are kept.

    Examples
    --------
    >>> vectorize(torch.tensor([[1.0, 2.0], [2.0, 3.0]]))
    tensor([1.0000, 2.8284, 3.0000])
    """
    size = S.shape[-1]
    rows, columns = torch.triu_indices(size, size, device=S.device)
    weights = (1 + (rows != columns).to(S.dtype)).sqrt()
    return S.flatten(-2).index_select(-1, rows * size + columns) * weights
