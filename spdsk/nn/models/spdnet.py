"""SPDNet (Huang and Van Gool), optionally with domain-specific batch normalisation."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn

from spdsk.nn.functional import logm, rectify, vectorize
from spdsk.nn.layers import Congruence, ReEig
from spdsk.nn.normalization import DomainBatchNorm, zero_linear


class SPDNet(nn.Module):
    """SPDNet, a torch module that classifies symmetric positive definite (SPD) matrices.

    Use it in your own training loop, with `StiefelAdam`. Each block is a bilinear map (BiMap) and
    an eigenvalue rectification (ReEig). The matrix logarithm (LogEig) then feeds a linear layer.

    Parameters
    ----------
    widths : sequence of int
        The size of the input matrices, then their size after each BiMap.
    n_classes : int
        The number of classes.
    floor : float
        ReEig raises lower eigenvalues to this.
    dropout : float
        The share of the last layer's inputs that is zeroed in training.
    n_domains : int, optional
        Put a `DomainBatchNorm` for that many training domains before LogEig.
    n_bands : int, optional
        Learn BiMaps for each band, for input of shape (batch, n_bands, d, d).

    See Also
    --------
    spdsk.SPDNetClassifier : Sizes and trains it for you.
    Congruence : The BiMap layer.

    References
    ----------
    Huang and Van Gool (2017). *A Riemannian network for SPD matrix learning*. AAAI Conference on
    Artificial Intelligence. https://doi.org/10.1609/aaai.v31i1.10866

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import SPDNet
    >>> SPDNet([6, 4, 3], n_classes=2)(torch.eye(6).expand(5, 6, 6)).shape
    torch.Size([5, 2])
    """

    def __init__(
        self,
        widths: Sequence[int],
        n_classes: int,
        *,
        floor: float = 1e-4,
        dropout: float = 0.0,
        n_domains: int | None = None,
        n_bands: int | None = None,
    ) -> None:
        super().__init__()
        self.floor, size = floor, widths[-1]
        layers: list[nn.Module] = []
        for before, after in pairwise(widths):
            layers += [Congruence(before, after, stiefel=True, n_bands=n_bands), ReEig(floor)]
        self.layers = nn.Sequential(*layers[:-1])  # the last ReEig shares LogEig's decomposition
        self.norm = DomainBatchNorm(size, n_domains, n_bands=n_bands) if n_domains else None
        self.dropout = nn.Dropout(dropout)
        self.linear = zero_linear((n_bands or 1) * size * (size + 1) // 2, n_classes)

    def matrices(self, X: Tensor) -> Tensor:
        """The output of the last ReEig.

        Parameters
        ----------
        X : tensor of shape (batch, [n_bands,] d, d)
            Symmetric positive definite matrices.

        Returns
        -------
        tensor of shape (batch, [n_bands,] k, k)
            The matrices, whose size k is the last of ``widths``.
        """
        return rectify(self.layers(X), self.floor)

    def forward(self, X: Tensor, domains: Tensor | None = None) -> Tensor:
        """Classify matrices.

        Parameters
        ----------
        X : tensor of shape (batch, [n_bands,] d, d)
            Symmetric positive definite matrices.
        domains : integer tensor of shape (batch,), optional
            The domain of each trial, for the `DomainBatchNorm` if there is one. By default 0.

        Returns
        -------
        tensor of shape (batch, n_classes)
            The logits: scores whose softmax is the probabilities.
        """
        if self.norm is None:
            logs = logm(self.layers(X), self.floor)
        else:
            logs = self.norm.logarithms(self.matrices(X), domains)
        return self.linear(self.dropout(vectorize(logs).flatten(1)))
