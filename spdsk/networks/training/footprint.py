"""How much memory a fit needs, from a rehearsal on tensors that have shapes but no data."""

import inspect
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from spdsk.networks.training.batches import as_tensors, each
from spdsk.trials.container import Trials

_COPIES = 4  # a weight, its gradient, and Adam's two moments
_NOT_SIZES = ("_weight", "_penalty", "_rate", "_state", "_epochs", "patience", "sfreq", "verbose")


class _Largest(TorchFunctionMode):
    """Notes the size of the largest tensor that any torch function returns."""

    n_bytes = 0

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = function(*args, **kwargs or {})
        if type(result) is Tensor:
            self.n_bytes = max(self.n_bytes, result.untyped_storage().nbytes())
        return result


def training_bytes(
    build: Callable[[], nn.Module], run: Callable[[Any, Any], Any], sample: Any, batch_size: int
) -> float:
    """The weights' copies, what one batch keeps for its gradient, and its largest temporary.

    ``run`` takes the module and a batch, and ``sample`` is the module's input for one trial.
    """
    weights, kept, largest = 0, {}, _Largest()

    def keep(tensor: Tensor) -> None:
        kept[id(tensor.untyped_storage())] = tensor.untyped_storage()

    def stretch(values: Tensor) -> Tensor:
        return values.new_empty(batch_size, *values.shape[1:])

    try:
        with torch.random.fork_rng([]), torch.device("meta"):
            module = build()
        sized = [weight for weight in module.parameters() if not nn.parameter.is_lazy(weight)]
        weights = (_COPIES - 1) * sum(weight.nbytes for weight in sized)
        for weight in sized:
            keep(weight)
        if batch_size:
            inputs = each(as_tensors(sample, module, "meta"), stretch)
            with largest, torch.autograd.graph.saved_tensors_hooks(keep, lambda _: _):
                run(module.to("meta"), inputs)
    except Exception as error:
        # A module may need real values. Any true fault comes again when the fit builds it.
        if "overflow" in str(error).lower():
            return math.inf
    return weights + largest.n_bytes + sum(storage.nbytes() for storage in kept.values())


def _magnitude(value: Any) -> float:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple | np.ndarray):
        return max(map(_magnitude, value), default=0)
    return float(value) if isinstance(value, Real) else 0


def raised_sizes(network: Any) -> list[str]:
    """The parameters that are above their defaults, from the most raised."""
    growth = {
        name: _magnitude(getattr(network, name)) / max(_magnitude(parameter.default), 1)
        for name, parameter in inspect.signature(type(network)).parameters.items()
        if not name.endswith(_NOT_SIZES)
    }
    return sorted((name for name in growth if growth[name] > 1), key=lambda name: -growth[name])


def blame(network: Any, trials: Trials) -> tuple[str, str]:
    """The request that is too large, and its fix."""
    name, raised = type(network).__name__, raised_sizes(network)
    if not raised:
        request = (
            f"{name} with batch_size={network.batch_size} on trials of shape {trials.shape[1:]}"
        )
        return request, "Lower batch_size, or use fewer channels or shorter trials."
    settings = ", ".join(f"{key}={getattr(network, key)!r}" for key in raised[:3])
    return f"{name} with {settings}", f"Lower {raised[0]}."
