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
    """The Adam optimiser, with Riemannian gradient descent for orthonormal (Stiefel) weights.

    Use it in your own training loop if the module has a `Congruence` with ``stiefel=True``. spdsk's
    estimators use it by themselves. Such a weight steps along the part of its gradient that keeps
    it orthonormal, and a QR decomposition removes the remaining error. All other weights get Adam's
    step.

    Parameters
    ----------
    module : torch.nn.Module
        The network to train. Unlike torch's optimisers, this takes the module and not its
        parameters.
    lr : float
        Adam's learning rate.
    stiefel_lr : float
        The step size of the Stiefel weights. Schedulers scale both rates.
    weight_decay : float
        Adam's L2 penalty. It spares every `Congruence`, whose weights would turn singular.

    See Also
    --------
    Congruence : The layer whose weights it keeps orthonormal.
    spdsk.NetClassifier : Trains a module with it.

    References
    ----------
    Tibermacine, Russo and Napoli (2026). *Stiefel-SPD manifold graph convolution for end-to-end EEG
    learning*. IEEE Transactions on Neural Systems and Rehabilitation Engineering.
    https://doi.org/10.1109/TNSRE.2026.3652858

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import Congruence, StiefelAdam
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
        """Update every weight that has a gradient.

        Parameters
        ----------
        closure : callable, optional
            Computes the loss and its gradients, and returns the loss. It is called first.

        Returns
        -------
        tensor or None
            What ``closure`` returned, if there is one.
        """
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
