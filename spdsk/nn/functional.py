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
    """The matrix logarithm, with a gradient.

    It turns covariance matrices into symmetric ones that an ordinary layer can take.

    Parameters
    ----------
    X : tensor of shape (..., d, d)
        Symmetric positive definite matrices.
    floor : float, optional
        Eigenvalues below this are raised to it first.

    Returns
    -------
    tensor of shape (..., d, d)
        The logarithms, in float32 or float64.

    See Also
    --------
    spdsk.nn.expm : The inverse.
    spdsk.nn.LogEig : The same as a layer.
    spdsk.geometry.logm : For NumPy arrays.

    Notes
    -----
    The matrix functions of this package apply a function f to the eigenvalues of ``X = U Λ Uᵀ``.
    They use spdsk's batched eigensolver on the CPU, and ``torch.linalg.eigh`` elsewhere. For a
    symmetric gradient G of the output, that of the input is ``U (K * (Uᵀ G U)) Uᵀ``. This is the
    Daleckii-Krein formula, with ``K[i, j] = (f(λi) - f(λj)) / (λi - λj)``.

    Where two eigenvalues tie, K holds the derivative of f. Ties are judged pair by pair, so the
    gradient is right at the identity and never depends on the other matrices of a batch. There are
    no second derivatives.

    Only the shape of the input is checked. A matrix outside the function's domain, such as one with
    a negative eigenvalue here, gives NaN for that matrix alone.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import logm
    >>> X = torch.eye(2, requires_grad=True)
    >>> logm(X).trace().backward()
    >>> X.grad.diag()
    tensor([1., 1.])
    """
    return _apply(X, scalar.LOGARITHM, floor=floor)


def expm(X: Tensor) -> Tensor:
    """The matrix exponential, with a gradient.

    It turns any symmetric matrix into a positive definite one.

    Parameters
    ----------
    X : tensor of shape (..., d, d)
        Symmetric matrices.

    Returns
    -------
    tensor of shape (..., d, d)
        The exponentials.

    See Also
    --------
    spdsk.nn.logm : The inverse.
    spdsk.geometry.expm : For NumPy arrays.

    Notes
    -----
    The gradient and the limits are as for `spdsk.nn.logm`.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import expm
    >>> expm(torch.zeros(2, 2)).diag()
    tensor([1., 1.])
    """
    return _apply(X, scalar.EXPONENTIAL)


def powm(X: Tensor, exponent: float, floor: float | None = None) -> Tensor:
    """A matrix power, with a gradient.

    Parameters
    ----------
    X : tensor of shape (..., d, d)
        Symmetric positive definite matrices.
    exponent : float
        The power. It is a fixed number, and gets no gradient.
    floor : float, optional
        Eigenvalues below this are raised to it first.

    Returns
    -------
    tensor of shape (..., d, d)
        The matrices with each eigenvalue to that power.

    See Also
    --------
    spdsk.nn.sqrtm : The power 1/2.
    spdsk.nn.invsqrtm : The power -1/2.
    spdsk.geometry.powm : For NumPy arrays.

    Notes
    -----
    The gradient and the limits are as for `spdsk.nn.logm`.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import powm
    >>> powm(2 * torch.eye(2), 3).diag()
    tensor([8., 8.])
    """
    return _apply(X, scalar.POWER, exponent, floor)


def sqrtm(X: Tensor, floor: float = 0.0) -> Tensor:
    """The matrix square root, with a gradient.

    Parameters
    ----------
    X : tensor of shape (..., d, d)
        Symmetric matrices.
    floor : float
        Eigenvalues below this are raised to it first. Singular matrices need a positive one for a
        finite gradient.

    Returns
    -------
    tensor of shape (..., d, d)
        The symmetric square roots.

    See Also
    --------
    spdsk.nn.invsqrtm : Its inverse matrix.
    spdsk.geometry.sqrtm : For NumPy arrays.

    Notes
    -----
    The gradient and the limits are as for `spdsk.nn.logm`.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import sqrtm
    >>> sqrtm(4 * torch.eye(2)).diag()
    tensor([2., 2.])
    """
    return powm(X, 0.5, floor)


def invsqrtm(X: Tensor, floor: float | None = None) -> Tensor:
    """The inverse of the matrix square root, with a gradient.

    It is the matrix that whitens signals whose covariance is ``X``.

    Parameters
    ----------
    X : tensor of shape (..., d, d)
        Symmetric positive definite matrices.
    floor : float, optional
        Eigenvalues below this are raised to it first.

    Returns
    -------
    tensor of shape (..., d, d)
        The inverse square roots.

    See Also
    --------
    spdsk.nn.sqrtm : The square root.
    spdsk.geometry.invsqrtm : For NumPy arrays.

    Notes
    -----
    The gradient and the limits are as for `spdsk.nn.logm`.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import invsqrtm
    >>> invsqrtm(4 * torch.eye(2)).diag()
    tensor([0.5000, 0.5000])
    """
    return powm(X, -0.5, floor)


def rectify(X: Tensor, floor: float) -> Tensor:
    """Raise the eigenvalues below ``floor`` to it, with a gradient.

    Use it to keep matrices positive definite inside a network.

    Parameters
    ----------
    X : tensor of shape (..., d, d)
        Symmetric matrices.
    floor : float
        The lowest eigenvalue of the result.

    Returns
    -------
    tensor of shape (..., d, d)
        The rectified matrices. If none needs a change, this may share its memory with ``X``.

    See Also
    --------
    spdsk.nn.ReEig : The same as a layer.

    Notes
    -----
    The gradient and the limits are as for `spdsk.nn.logm`.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import rectify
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
    """The eigenvalues of symmetric matrices, with a gradient.

    Parameters
    ----------
    X : tensor of shape (..., d, d)
        Symmetric matrices.

    Returns
    -------
    tensor of shape (..., d)
        The eigenvalues, in ascending order.

    See Also
    --------
    spdsk.nn.rectify : Raises the low ones.
    spdsk.geometry.eigvalsh : For NumPy arrays.

    Notes
    -----
    The gradient holds the eigenvectors fixed. That is exact for first derivatives only.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import eigvalsh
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
    """The congruence ``Wᵀ X W``, with a gradient.

    If X is the covariance of some signals, this is their covariance after the spatial filters W.

    Parameters
    ----------
    X : tensor of shape (..., d, d)
        Symmetric matrices.
    weight : tensor of shape (..., d, k)
        W, with a filter in each column. Its leading axes broadcast against those of ``X``.

    Returns
    -------
    tensor of shape (..., k, k)
        The filtered matrices.

    See Also
    --------
    spdsk.nn.Congruence : A layer that learns W.

    Notes
    -----
    The gradient relies on the symmetry of ``X``, which is not checked. On the CPU there are no
    second derivatives.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import congruence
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
    """The upper triangles of symmetric matrices, as vectors of the same norm.

    Use it between a matrix logarithm and a linear layer.

    Parameters
    ----------
    S : tensor of shape (..., d, d)
        Symmetric matrices.

    Returns
    -------
    tensor of shape (..., d * (d + 1) / 2)
        The entries row by row. Those off the diagonal are multiplied by √2.

    See Also
    --------
    spdsk.nn.logm : The usual step before it.
    spdsk.geometry.vectorize : For NumPy arrays.

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import vectorize
    >>> vectorize(torch.tensor([[1.0, 2.0], [2.0, 3.0]]))
    tensor([1.0000, 2.8284, 3.0000])
    """
    size = S.shape[-1]
    rows, columns = torch.triu_indices(size, size, device=S.device)
    weights = (1 + (rows != columns).to(S.dtype)).sqrt()
    return S.flatten(-2).index_select(-1, rows * size + columns) * weights
