"""Differentiable functions of symmetric matrices, of shape (..., d, d)."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from spdsk.geometry import scalar, spectral


def _has_kernel(X: Tensor) -> bool:
    return X.device.type == "cpu"


def _as_batch(X: Tensor) -> Tensor:
    """Shape (n, d, d), in float32 at least: half precision cannot hold a spectrum."""
    if X.ndim < 2 or X.shape[-1] != X.shape[-2]:
        raise ValueError(f"Expected square matrices of shape (..., d, d), got {tuple(X.shape)}.")
    return X.to(torch.promote_types(X.dtype, torch.float32)).reshape(-1, *X.shape[-2:])


def _symmetric(X: Tensor) -> Tensor:
    return X.lerp(X.mT, 0.5).contiguous()


def _eigh(X: Tensor) -> tuple[Tensor, Tensor]:
    """`torch.linalg.eigh`, but a non-finite matrix spoils only its own eigenvalues."""
    finite = X.isfinite().all(dim=-1).all(dim=-1, keepdim=True)
    values, vectors = torch.linalg.eigh(torch.where(finite[..., None], X, 0))
    return torch.where(finite, values, math.nan), vectors


def _values_and_slopes(function: scalar.Function, eigenvalues: Tensor) -> tuple[Tensor, Tensor]:
    x = eigenvalues.double().clamp(min=function.floor)
    if function.kind == scalar.LOGARITHM:
        values, slopes = x.log(), 1 / x
    elif function.kind == scalar.EXPONENTIAL:
        values = slopes = x.exp()
    else:
        values, slopes = x**function.exponent, function.exponent * x ** (function.exponent - 1)
    return values, torch.where(eigenvalues < function.floor, 0, slopes)


def _divided_differences(function: scalar.Function, eigenvalues: Tensor) -> Tensor:
    values, slopes = _values_and_slopes(function, eigenvalues)
    a, b = eigenvalues.double()[:, :, None], eigenvalues.double()[:, None]
    size = 1.0 if function.kind == scalar.EXPONENTIAL else a.abs()
    return torch.where(
        (a - b).abs() <= scalar.TIE * size,
        (slopes[:, :, None] + slopes[:, None]) / 2,
        (values[:, :, None] - values[:, None]) / (a - b),
    )


class _Spectral(torch.autograd.Function):
    """``U f(Λ) Uᵀ`` of a flat batch, with the Daleckii-Krein gradient."""

    @staticmethod
    def forward(ctx: Any, X: Tensor, function: scalar.Function) -> Tensor:
        X = _symmetric(X)
        if _has_kernel(X):
            if not ctx.needs_input_grad[0]:
                return torch.from_numpy(spectral.apply(X.numpy(), function)[0])
            result, ctx.spectrum = spectral.forward(X.numpy(), function)
            return torch.from_numpy(result)
        with full_precision(X):
            eigenvalues, U = _eigh(X)
            ctx.spectrum = function, eigenvalues, U
            return (U * _values_and_slopes(function, eigenvalues)[0].to(U)[:, None]) @ U.mT

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        if _has_kernel(gradient):
            result = spectral.backward(ctx.spectrum, gradient.contiguous().numpy())
            return torch.from_numpy(result), None
        function, eigenvalues, U = ctx.spectrum
        weights = _divided_differences(function, eigenvalues).to(U)
        return U @ (weights * (U.mT @ _symmetric(gradient) @ U)) @ U.mT, None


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


def full_precision(X: Tensor) -> torch.autocast:
    """A context that suspends mixed precision, which would break positive definiteness."""
    device = X.device.type
    return torch.autocast(
        device if torch.amp.is_autocast_available(device) else "cpu", enabled=False
    )


def _apply(X: Tensor, kind: int, exponent: float = 1.0, floor: float | None = None) -> Tensor:
    function = scalar.Function(kind, float(exponent), -math.inf if floor is None else float(floor))
    return _Spectral.apply(_as_batch(X), function).view(X.shape)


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
    if _has_kernel(X) and _clears(batch, floor):
        return batch.view(X.shape)
    return _apply(X, scalar.IDENTITY, floor=floor)


def _clears(X: Tensor, floor: float) -> bool:
    """Whether no eigenvalue is below ``floor``: the usual case, and Cholesky tells it cheaply."""
    shifted = X.numpy(force=True).astype(np.float64, order="C")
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
    fixed = _symmetric(batch.detach())
    U = torch.from_numpy(spectral.eigh(fixed.numpy())[1]) if _has_kernel(X) else _eigh(fixed)[1]
    with full_precision(X):  # uᵀ X u with u held fixed has the eigenvalue's exact gradient
        return (U * (batch @ U)).sum(dim=-2).view(X.shape[:-1])


def congruence(X: Tensor, weight: Tensor) -> Tensor:
    """``Wᵀ X W`` for symmetric X and a ``weight`` W of shape (..., d, k) that broadcasts.

    Examples
    --------
    >>> congruence(torch.eye(3), torch.ones(3, 1))
    tensor([[3.]])
    """
    X = X.to(torch.promote_types(X.dtype, weight.dtype))
    with full_precision(X):
        return _Congruence.apply(X, weight.to(X.dtype))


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
