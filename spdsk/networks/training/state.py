"""Devices, private randomness, and torch state as plain data."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from spdsk.base.inputs.validation import check_number

# Dropout draws from torch's one global generator, so threads must take turns with it.
_GENERATOR_LOCK = threading.RLock()
CPU = torch.device("cpu")


def pick_device(name: Any) -> torch.device:
    """The device that a ``device`` parameter names."""
    if name == "auto":
        return torch.device("cuda") if torch.cuda.is_available() else CPU
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(f'device={name!r} is not available here. Use "auto", or "cpu".') from error


def has_bfloat16(device: torch.device) -> bool:
    """Whether a CUDA GPU computes in bfloat16 itself. A T4 or V100 only emulates it, slowly."""
    if device.type != "cuda":
        return False
    with torch.cuda.device(device):
        return torch.cuda.is_bf16_supported(including_emulation=False)


def draw_seed(random_state: Any) -> int:
    """A seed from None, an integer or a NumPy generator. NumPy's global one is left alone."""
    if isinstance(random_state, np.random.RandomState):  # which NumPy 2.1 cannot wrap
        return int(random_state.randint(2**62, dtype=np.int64))
    if not (random_state is None or isinstance(random_state, np.random.Generator)):
        check_number("random_state", random_state, integer=True)
    return int(np.random.default_rng(random_state).integers(2**62))


@contextmanager
def seeded(seed: int, device: torch.device = CPU) -> Iterator[None]:
    """Seed torch's generators for a block, and leave them as they were."""
    others = [] if device.type == "cpu" else [device]
    kind = device.type if others else "cuda"
    with _GENERATOR_LOCK, torch.random.fork_rng(others, device_type=kind):
        torch.default_generator.manual_seed(seed)
        for other in others:
            state = torch.Generator(other).manual_seed(seed).get_state()
            torch.get_device_module(other).set_rng_state(state, other)
        yield


def _convert(value: Any, leaf: Any) -> Any:
    if isinstance(value, dict):
        return {key: _convert(item, leaf) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_convert(item, leaf) for item in value]
    return leaf(value)


def to_plain(state: Any) -> Any:
    """A copy of nested state in which tensors are NumPy arrays."""
    return _convert(state, lambda v: v.numpy(force=True).copy() if torch.is_tensor(v) else v)


def from_plain(state: Any) -> Any:
    """The inverse of `to_plain`, on the CPU."""
    return _convert(state, lambda v: torch.tensor(v) if isinstance(v, np.ndarray) else v)


def load_weights(module: nn.Module, state: dict[str, Tensor]) -> None:
    """``load_state_dict``, also for buffers that change shape in training, as spd_learn's do."""
    for name, buffer in module.named_buffers():
        if name in state and not nn.parameter.is_lazy(buffer) and buffer.shape != state[name].shape:
            buffer.data = torch.empty_like(state[name], device=buffer.device)
    module.load_state_dict(state)
