"""``U f(Λ) Uᵀ`` of a flat batch with the Daleckii-Krein gradient, as a torch operator.

`matrix_function` is the one entry. Plain CPU tensors skip the operator, so that eigenvectors
stay in the layout of our kernels between the two passes.
"""

import math
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from spdsk.geometry import scalar, spectral


def is_traced() -> bool:
    """Whether a compiler, an export or `torch.func` is at work, and may hide the values."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or _is_transformed()


def is_plain_cpu(X: Tensor) -> bool:
    """Whether X holds numbers that NumPy can see."""
    return not is_traced() and X.device.type == "cpu" and type(X) in (Tensor, torch.nn.Parameter)


def _is_transformed() -> bool:
    """Whether this runs inside ``vmap`` or ``grad``, by the test that autograd itself uses."""
    return torch._C._are_functorch_transforms_active()


def check_device(device: torch.device) -> None:
    """Refuse a device on which torch cannot decompose a matrix."""
    if device.type == "mps":
        raise ValueError(
            "SPD layers need eigendecompositions and float64, which torch does not have on "
            'Apple\'s MPS. Use device="cpu", where spdsk has its own fast eigensolver.'
        )


def full_precision(X: Tensor) -> torch.autocast:
    """A context that suspends mixed precision, which would break positive definiteness."""
    device = X.device.type
    return torch.autocast(
        device if torch.amp.is_autocast_available(device) else "cpu", enabled=False
    )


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


def _by_torch(X: Tensor, function: scalar.Function) -> tuple[Tensor, Tensor, Tensor]:
    eigenvalues, U = _eigh(_symmetric(X))
    values = _values_and_slopes(function, eigenvalues)[0].to(U.dtype)
    return (U * values[:, None]) @ U.mT, eigenvalues, U


def _by_kernel(X: Tensor, function: scalar.Function) -> tuple[Tensor, Tensor, Tensor]:
    parts = spectral.eigh(_symmetric(X).numpy(force=True))
    eigenvalues, U, values = (
        torch.from_numpy(part).to(X.dtype) for part in (*parts, function.values(parts[0]))
    )
    return (U * values[:, None]) @ U.mT, eigenvalues, U


@torch.library.custom_op("spdsk::spectral", mutates_args=())
def operator(
    X: Tensor, kind: int, exponent: float, floor: float | None
) -> tuple[Tensor, Tensor, Tensor]:
    """The function of (n, d, d) matrices, their ascending eigenvalues, and their eigenvectors."""
    check_device(X.device)
    solve = _by_kernel if X.device.type == "cpu" else _by_torch
    with full_precision(X):
        result, eigenvalues, U = solve(X, _function(kind, exponent, floor))
    return result, eigenvalues.contiguous(), U.contiguous()


def _function(kind: int, exponent: float, floor: float | None) -> scalar.Function:
    return scalar.Function(kind, exponent, -math.inf if floor is None else floor)


@operator.register_fake
def _shapes(X: Tensor, *_: Any) -> tuple[Tensor, Tensor, Tensor]:
    return X.new_empty(X.shape), X.new_empty(X.shape[:-1]), X.new_empty(X.shape)


@operator.register_vmap
def _in_one_batch(_: Any, axes: Any, X: Tensor, *function: Any) -> tuple[Any, Any]:
    X = X.movedim(axes[0], 0)
    results = operator(X.flatten(0, 1), *function)
    return tuple(result.unflatten(0, X.shape[:2]) for result in results), (0, 0, 0)


def _save(ctx: Any, inputs: Any, output: Any) -> None:
    ctx.function = _function(*inputs[1:])
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(*output[1:])


def _differentiate(ctx: Any, gradient: Any, of_values: Any, of_vectors: Any) -> tuple[Any, ...]:
    if of_values is not None or of_vectors is not None:
        raise RuntimeError("spdsk's matrix functions have no second derivatives.")
    if gradient is None:
        return None, None, None, None
    eigenvalues, U = ctx.saved_tensors
    weights = _divided_differences(ctx.function, eigenvalues).to(U.dtype)
    with full_precision(U):
        return U @ (weights * (U.mT @ _symmetric(gradient) @ U)) @ U.mT, None, None, None


operator.register_autograd(_differentiate, setup_context=_save)


class _Transformable(torch.autograd.Function):
    """The operator for `torch.func.grad`, which cannot use a registered gradient."""

    generate_vmap_rule = True
    setup_context = staticmethod(_save)
    backward = staticmethod(_differentiate)

    @staticmethod
    def forward(X: Tensor, kind: int, exponent: float, floor: float | None) -> Any:
        return operator(X, kind, exponent, floor)


class _InLanes(torch.autograd.Function):
    """The operator's shortcut for plain CPU tensors."""

    @staticmethod
    def forward(ctx: Any, X: Tensor, function: scalar.Function) -> Tensor:
        matrices = _symmetric(X).numpy()
        if not ctx.needs_input_grad[0]:
            return torch.from_numpy(spectral.apply(matrices, function)[0])
        result, ctx.spectrum = spectral.forward(matrices, function)
        return torch.from_numpy(result)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        result = spectral.backward(ctx.spectrum, gradient.contiguous().numpy())
        return torch.from_numpy(result), None


def decompose(
    X: Tensor, kind: int, exponent: float = 1.0, floor: float | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """`operator`, in the form that whatever is tracing can follow."""
    if torch.compiler.is_exporting():  # only torch's own operators run where spdsk is absent
        return _by_torch(X, _function(kind, exponent, floor))
    if not torch.compiler.is_compiling() and _is_transformed():
        return _Transformable.apply(X, kind, exponent, floor)
    return operator(X, kind, exponent, floor)


def matrix_function(X: Tensor, kind: int, exponent: float, floor: float | None) -> Tensor:
    """A `scalar.Function` of (n, d, d) matrices."""
    if is_plain_cpu(X):
        return _InLanes.apply(X, _function(kind, exponent, floor))
    return decompose(X, kind, exponent, floor)[0]
