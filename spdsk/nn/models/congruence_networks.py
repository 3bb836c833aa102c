"""The networks of Manivannan and Lakshminarayan's deep congruence paper.

Each takes matrices with their logarithms, which never change and so are computed once, and
returns the logarithms of its output, on which every loss is defined.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from spdsk.nn.functional import congruence, expm, logm, vectorize
from spdsk.nn.layers import Congruence, orthonormalize
from spdsk.nn.losses import mean_squared_distance
from spdsk.nn.normalization import LOG_FLOOR, TangentHead
from spdsk.nn.spectral import full_precision


def _eye_like(X: Tensor, size: int) -> Tensor:
    return torch.eye(size, dtype=X.dtype, device=X.device)


def _lift(basis: Tensor, width: int) -> Tensor:
    """Copies of a (..., d, d) basis side by side, cut to ``width`` columns (appendix I.2)."""
    copies = math.ceil(width / basis.shape[-1])
    return torch.cat([basis] * copies, dim=-1)[..., :width] / math.sqrt(copies)


def _log_of_layer(layer: Congruence, X: Tensor) -> Tensor:
    """``log(layer(X))``. A layer that grows is decomposed at the size of its input.

    That is exact, and keeps rounding noise out of the eigenvalues that equal ε.
    """
    size, grown = layer.weight.shape[-2:]
    if grown <= size:
        return logm(layer(X), LOG_FLOOR)
    Q, R = torch.linalg.qr(layer.weight.mT.to(X.dtype))
    core = logm(congruence(X, R.mT) + layer.epsilon * _eye_like(X, size), LOG_FLOOR)
    with full_precision(X):
        outside = _eye_like(X, grown) - Q @ Q.mT
    return congruence(core, Q.mT) + math.log(max(layer.epsilon, LOG_FLOOR)) * outside


class DeepCongruence(nn.Module):
    """A stack of congruence layers ``Wᵀ X W + εI``, or with ``skips`` a U-Net of them.

    Use it in your own network to map positive definite matrices to new ones. The stack is the deep
    linear discriminative congruence transform (DLDCT), and the U-Net is the deep discriminative
    congruence transform U-Net (DDCT-UNet).

    Parameters
    ----------
    widths : sequence of int
        The matrix sizes, from the input's d to the output's k. A U-Net's are an odd number of sizes
        that read the same backwards.
    skips : bool
        Merge each decoder layer's output with the encoder's matrix of that depth, as
        `LogEuclideanMerge` does.
    epsilon : float
        ε, which each layer adds to the diagonal to keep its output positive definite.
    n_bands : int, optional
        Learn a network for each band, for input of shape (batch, n_bands, d, d).

    See Also
    --------
    spdsk.DLDCT : Trains the stack.
    spdsk.DDCTUNet : Trains the U-Net.
    Congruence : One layer.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import DeepCongruence
    >>> DeepCongruence([4, 2, 4], skips=True)(torch.eye(4).expand(5, 4, 4)).shape
    torch.Size([5, 4, 4])
    """

    shared: Tensor

    def __init__(
        self,
        widths: Sequence[int],
        *,
        skips: bool = False,
        epsilon: float = 1e-4,
        n_bands: int | None = None,
    ) -> None:
        super().__init__()
        self.widths, self.skips = list(widths), skips
        if skips and (len(widths) % 2 == 0 or self.widths != self.widths[::-1]):
            raise ValueError(
                f"A U-Net's widths must mirror around a bottleneck, as (8, 4, 8); got {widths}."
            )
        self.layers: Any = nn.ModuleList(
            Congruence(a, b, epsilon=epsilon, n_bands=n_bands) for a, b in pairwise(widths)
        )
        bands = () if n_bands is None else (n_bands,)
        self.register_buffer("shared", torch.zeros(*bands, widths[0], widths[-1]))
        self.initialize()

    @torch.no_grad()
    def initialize(self, axes: Tensor | None = None) -> None:
        """Reset the layers so that they pass the matrices on, as far as their widths allow.

        A wide layer holds copies of a basis side by side, and a narrow one holds its leading
        columns. This is the rule in appendix I.2 of Manivannan and Lakshminarayan.

        Parameters
        ----------
        axes : tensor of shape ([n_bands,] d, d), optional
            That basis, as orthonormal columns. By default it is the channels, which is what the
            rule comes to as the paper states it.
        """
        channels = _eye_like(self.shared, self.widths[0])
        frames = [_lift(channels if axes is None else axes.to(channels), w) for w in self.widths]
        frames[0] = channels
        if self.widths[-1] == self.widths[0]:
            frames[-1] = channels
        for layer, (before, after) in zip(self.layers, pairwise(frames), strict=True):
            layer.weight.copy_(before.mT @ after)
        self.shared.copy_(orthonormalize(frames[-1]))

    @torch.no_grad()
    def randomize(self) -> None:
        """Reset each layer to Gaussian weights, with a variance of 1 over its input size."""
        for layer in self.layers:
            layer.weight.normal_(std=layer.weight.shape[-2] ** -0.5)

    def forward(self, X: Tensor, logs: Tensor | None = None) -> Tensor:
        """Transform matrices.

        Parameters
        ----------
        X : tensor of shape (batch, [n_bands,] d, d)
            Symmetric positive definite matrices.
        logs : tensor of shape (batch, [n_bands,] d, d), optional
            The logarithms of ``X``, if they are at hand. This only saves time.

        Returns
        -------
        tensor of shape (batch, [n_bands,] k, k)
            The output matrices.
        """
        return expm(self._unet(X, logs)) if self.skips else self._compose(X, self.layers)

    def output_and_logs(self, X: Tensor, logs: Tensor | None) -> tuple[Tensor | None, Tensor]:
        """The logarithms of the output, and the output too where it costs nothing more.

        Parameters
        ----------
        X : tensor of shape (batch, [n_bands,] d, d)
            Symmetric positive definite matrices.
        logs : tensor of shape (batch, [n_bands,] d, d), or None
            The logarithms of ``X``, if they are at hand. This only saves time.

        Returns
        -------
        output : tensor of shape (batch, [n_bands,] k, k), or None
            The output matrices. None for a U-Net.
        logs : tensor of shape (batch, [n_bands,] k, k)
            Their logarithms.
        """
        if self.skips:
            return None, self._unet(X, logs)
        output = self._compose(X, self.layers)
        return output, logm(output, LOG_FLOOR)

    @staticmethod
    def _compose(X: Tensor, layers: Sequence[Congruence]) -> Tensor:
        """Layers in a row are affine in X: one congruence, plus their image of zero."""
        weight = layers[0].weight.to(X.dtype)
        offset = layers[0].epsilon * _eye_like(X, weight.shape[-1])
        with full_precision(X):
            for layer in list(layers)[1:]:
                weight, offset = weight @ layer.weight.to(X.dtype), layer(offset)
        return congruence(X, weight) + offset

    def _unet(self, X: Tensor, logs: Tensor | None) -> Tensor:
        layers = list(self.layers)
        encoder, decoder = layers[: len(layers) // 2], layers[len(layers) // 2 :]
        skipped = [logm(X, LOG_FLOOR) if logs is None else logs]
        for layer in encoder[:-1]:
            X = layer(X)
            skipped.append(logm(X, LOG_FLOOR))
        X = encoder[-1](X)
        for layer in decoder[:-1]:
            X = expm((_log_of_layer(layer, X) + skipped.pop()) / 2)
        return (_log_of_layer(decoder[-1], X) + skipped.pop()) / 2

    def reconstruction(
        self, output_logs: Tensor, logs: Tensor, weights: Tensor | None = None
    ) -> Tensor:
        """How far the output is from the input, as a loss.

        Where their sizes differ, they are compared on the subspace that they share at the start.

        Parameters
        ----------
        output_logs : tensor of shape (batch, [n_bands,] k, k)
            The logarithms of the output.
        logs : tensor of shape (batch, [n_bands,] d, d)
            The logarithms of the input.
        weights : tensor of shape (batch,), optional
            How much each trial counts. They should be one on average.

        Returns
        -------
        scalar tensor
            The mean squared Frobenius distance between the logarithms.
        """
        if self.widths[-1] < self.widths[0]:
            logs = congruence(logs, self.shared)
        elif self.widths[-1] > self.widths[0]:
            output_logs = congruence(output_logs, self.shared.mT)
        return mean_squared_distance(output_logs, logs, weights)


class TangentRotation(nn.Module):
    """DCT: ``exp(γ Rᵀ log(X) R)`` with ``R = exp(A - Aᵀ)``.

    Examples
    --------
    >>> TangentRotation(2)(4 * torch.eye(2)).diag().detach()
    tensor([4., 4.])
    """

    def __init__(self, size: int, *, n_bands: int | None = None) -> None:
        super().__init__()
        bands = () if n_bands is None else (n_bands,)
        self.generator = nn.Parameter(torch.zeros(*bands, size, size))
        self.log_scale = nn.Parameter(torch.zeros(*bands, 1, 1))
        self.pull = 1.0  # the share of the penalty on R that training has not yet annealed

    def rotation(self) -> Tensor:
        """R."""
        return torch.linalg.matrix_exp(self.generator - self.generator.mT)

    def forward(self, X: Tensor, logs: Tensor | None = None) -> Tensor:
        """The output matrices. ``logs`` is log X, if at hand."""
        return expm(self.output_and_logs(X, logs)[1])

    def output_and_logs(self, X: Tensor, logs: Tensor | None) -> tuple[None, Tensor]:
        """As in `DeepCongruence`."""
        logs = logm(X, LOG_FLOOR) if logs is None else logs
        return None, congruence(logs, self.rotation() * (self.log_scale / 2).exp())


class EndToEnd(nn.Module):
    """An aligner under a `TangentHead` (appendix I.5), to which ``pooled`` hides the domains.

    Without ``centred`` the head's tangent point is the identity (section 7).
    """

    def __init__(
        self,
        aligner: DeepCongruence | TangentRotation,
        head: TangentHead,
        *,
        pooled: bool,
        centred: bool = True,
    ) -> None:
        super().__init__()
        self.aligner, self.head, self.pooled, self.centred = aligner, head, pooled, centred

    def forward(
        self, X: Tensor, logs: Tensor | None = None, domains: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The logits, and the logarithms of the aligner's output."""
        output, logs = self.aligner.output_and_logs(X, logs)
        if not self.centred:
            return self.head.linear(vectorize(logs).flatten(1)), logs
        output = expm(logs) if output is None else output
        return self.head(output, None if self.pooled else domains, logs), logs
