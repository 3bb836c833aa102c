"""Long convolutions with few channels, at which torch's own are slow on a CPU.

Each equals ``conv1d`` with an odd kernel and zero padding of half its length. On other
devices, and while traced, that is what runs.
"""

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import conv1d, conv2d, pad

from spdsk.nn.spectral import is_plain_cpu

_BLOCK = 4


def takes_shortcuts(x: Tensor) -> bool:
    """Whether x is a plain CPU tensor outside mixed precision."""
    return is_plain_cpu(x) and not torch.is_autocast_enabled("cpu")


def filter_rows(rows: Tensor, kernels: Tensor, stride: int) -> Tensor:
    """Every one of (filters, length) kernels on (n, times) rows, as (filters, n, outputs).

    Neighbouring samples are regarded as channels, and neighbouring outputs as further filters,
    which gives torch's convolution enough of both to fill its registers.
    """
    length, n_outputs = kernels.shape[-1], (rows.shape[-1] - 1) // stride + 1
    if not takes_shortcuts(rows):
        return conv1d(rows[:, None], kernels[:, None], None, stride, length // 2).transpose(0, 1)
    width, reach = _BLOCK * stride, (_BLOCK - 1) * stride
    n_taps, n_blocks = -(-(reach + length) // width), -(-n_outputs // _BLOCK)
    padded = pad(rows, (length // 2, (n_blocks + n_taps - 1) * width - length // 2 - rows.shape[1]))
    shifted = pad(kernels, (reach, n_taps * width - length)).unfold(-1, n_taps * width, stride)
    outputs = conv2d(
        padded.view(1, len(rows), -1, width).permute(0, 3, 1, 2),
        shifted.flip(1).reshape(-1, 1, n_taps, width).permute(0, 3, 1, 2),
    )
    outputs = outputs.view(len(kernels), _BLOCK, len(rows), n_blocks).permute(0, 2, 3, 1)
    return outputs.flatten(2)[..., :n_outputs]


def convolve(signals: Tensor, kernels: Tensor, stride: int) -> Tensor:
    """(outputs, inputs, length) kernels on (batch, inputs, times) signals, by the FFT."""
    length, n_outputs = kernels.shape[-1], (signals.shape[-1] - 1) // stride + 1
    if not takes_shortcuts(signals):
        return conv1d(signals, kernels, None, stride, length // 2)
    size = 2 * next_fast_len(-(-(n_outputs + length // stride + 1) // 2), real=True)

    def spectra(x: Tensor, delay: int) -> Tensor:
        """(frequencies, n, channels x stride): each phase of the stride is a channel."""
        phases = pad(x, (delay, size * stride - delay - x.shape[-1])).unflatten(-1, (size, stride))
        return torch.fft.rfft(phases.mT.flatten(1, 2)).permute(2, 0, 1).contiguous()

    product = spectra(signals, length // 2) @ spectra(kernels, 0).mH
    product = product.view(-1).view_as(product)  # so that its gradient arrives contiguous
    return torch.fft.irfft(product.permute(1, 2, 0), size)[..., :n_outputs]
