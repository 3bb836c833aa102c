"""`StiefelAdam`: Riemannian SGD for orthonormal weights, Adam for the rest."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from spdsk.nn.layers import Congruence, orthonormalize


def _retract(weight: Tensor, gradient: Tensor, rate: float) -> Tensor:
    if weight.shape[-2] < weight.shape[-1]:
        return _retract(weight.mT, gradient.mT, rate).mT
    overlap = weight.mT @ gradient
    tangent = gradient - weight @ ((overlap + overlap.mT) / 2)
    return orthonormalize(weight - rate * tangent)


class StiefelAdam(torch.optim.Adam):
    """Adam, but a Stiefel `Congruence` steps along its manifold and retracts by QR.

    Parameters
    ----------
    module : torch.nn.Module
    lr : float
        Adam's learning rate.
    stiefel_lr : float
        The step size of the Stiefel weights. Schedulers scale both rates.
    weight_decay : float
        Adam's L2 penalty. It spares every `Congruence`, whose weights would turn singular.

    Examples
    --------
    >>> layer = Congruence(3, 2, stiefel=True)
    >>> optimizer = StiefelAdam(layer)
    >>> layer(torch.diag(torch.tensor([1.0, 2.0, 3.0]))).trace().backward()
    >>> optimizer.step()
    >>> torch.allclose(layer.weight.T @ layer.weight, torch.eye(2), atol=1e-5)
    True
    """

    def __init__(
        self,
        module: nn.Module,
        lr: float = 1e-3,
        *,
        stiefel_lr: float = 1e-2,
        weight_decay: float = 0.0,
    ) -> None:
        stiefel = {m.weight: m.stiefel for m in module.modules() if isinstance(m, Congruence)}
        kinds: dict[bool | None, dict[str, Any]] = {
            None: {"weight_decay": weight_decay},
            False: {},
            True: {"lr": stiefel_lr},
        }
        groups = [
            {"params": weights, "stiefel": bool(kind), **options}
            for kind, options in kinds.items()
            if (weights := [p for p in module.parameters() if stiefel.get(p) is kind])
        ]
        real = all(weight.is_floating_point() for weight in module.parameters())
        fusable = real and next(module.parameters()).device.type in ("cpu", "cuda")
        super().__init__(groups, lr=lr, fused=fusable)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Update every weight that has a gradient."""
        with torch.enable_grad():
            loss = None if closure is None else closure()
        moved = []
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"] if group.get("stiefel") else ():
                    if weight.grad is not None:
                        weight.copy_(_retract(weight, weight.grad, group["lr"]))
                        moved.append((weight, weight.grad))
                        weight.grad = None  # hidden from Adam
        super().step()
        for weight, gradient in moved:
            weight.grad = gradient
        return loss
