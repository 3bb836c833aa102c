"""The short steps of the electrode encoder, on (channels, ...) tensors.

Training on a CPU runs them as compiled loops. Everything else runs torch's own layers.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from spdsk.nn.convolution import takes_shortcuts


def _is_compiled(x: Tensor, training: bool) -> bool:
    return training and takes_shortcuts(x) and x.dtype == torch.float32


def _run(loop: str, *arguments: Any) -> None:
    from spdsk.nn import loops  # Numba takes half a second to import

    arrays = (a.detach().contiguous().numpy() if torch.is_tensor(a) else a for a in arguments)
    getattr(loops, loop)(*arrays)


class _NormaliseELU(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, eps: float) -> Any:
        result, moments = x.new_empty(x.shape), x.new_empty(2, len(x))
        _run("normalise_elu", x, weight, bias, eps, result, moments)
        ctx.save_for_backward(x, result, weight, moments)
        ctx.mark_non_differentiable(moments)
        ctx.eps = eps
        return result, moments

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor, _: Tensor) -> Any:
        x, y, weight, moments = ctx.saved_tensors
        result, sums = x.new_empty(x.shape), torch.empty_like(moments)
        _run("normalise_elu_backward", gradient, x, y, weight, ctx.eps, moments, result, sums)
        return result, sums[0], sums[1], None


def activate(x: Tensor, layers: Any) -> Tensor:
    """Apply a batch normalisation and an activation to (channels, n)."""
    norm, activation = layers
    if not (_is_compiled(x, norm.training) and isinstance(activation, nn.ELU)):
        return layers(x[None]).squeeze(0)
    result, (mean, variance) = _NormaliseELU.apply(x, norm.weight, norm.bias, norm.eps)
    norm.num_batches_tracked += 1
    share = 1 / int(norm.num_batches_tracked) if norm.momentum is None else norm.momentum
    norm.running_mean.lerp_(mean, share)
    norm.running_var.lerp_(variance * (x.shape[1] / (x.shape[1] - 1)), share)
    return result


class _FiveTaps(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, kernels: Tensor) -> Tensor:
        ctx.save_for_backward(x, kernels)
        _run("five_taps", x, kernels, result := x.new_empty(x.shape))
        return result

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        x, kernels = ctx.saved_tensors
        _run("five_taps", gradient, kernels.flip(1), of_x := x.new_empty(x.shape))
        _run("five_taps_slopes", gradient, x, of_kernels := x.new_empty(kernels.shape))
        return of_x, of_kernels


def filter_depthwise(x: Tensor, layer: Any) -> Tensor:
    """Apply a depthwise convolution of length 5 to (channels, n, times)."""
    if _is_compiled(x, layer.training) and x.shape[-1] > 1:
        return _FiveTaps.apply(x, layer.weight[:, 0])
    return layer(x.transpose(0, 1)).transpose(0, 1)
