"""TSMNet (Kobler, Hirayama, Zhao and Kawanabe), with its statistics kept per domain."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from spdsk.nn.convolution import filter_rows
from spdsk.nn.functional import rectify, vectorize
from spdsk.nn.layers import Congruence
from spdsk.nn.normalization import DomainBatchNorm, zero_linear
from spdsk.nn.signals import band_pass_kernels, gram


class TSMNet(nn.Module):
    """Tangent space mapping network (TSMNet), a torch module that classifies signals.

    Use it in your own training loop, with `StiefelAdam`, on trials from several subjects or
    sessions (domains). Temporal and spatial filters feed a covariance matrix. It passes through a
    bilinear map (BiMap), an eigenvalue rectification (ReEig) and `DomainBatchNorm`. A linear layer
    classifies its logarithm.

    Parameters
    ----------
    n_channels, n_classes : int
        The numbers of channels and of classes.
    n_domains : int
        The number of training domains. Their ids run from 0 to ``n_domains - 1``.
    n_filters, n_features : int
        The numbers of temporal and of spatial filters.
    rank : int
        The size of the matrices after the BiMap. At most ``n_filters * n_channels`` is used.
    kernel_size, stride : int
        The length, which is odd, and the step of the temporal filters, in samples.
    initial_band : (low, high), optional
        Start the temporal filters as a filter bank over this band, in cycles per sample. By default
        they start at random.
    floor : float
        ReEig raises lower eigenvalues to this.
    dropout : float
        The share of the last layer's inputs that is zeroed in training.

    See Also
    --------
    spdsk.TSMNetClassifier : Sizes and trains it for you.
    DomainBatchNorm : Its normalisation.

    References
    ----------
    Kobler, Hirayama, Zhao and Kawanabe (2022). *SPD domain-specific batch normalization to crack
    interpretable unsupervised domain adaptation in EEG*. Advances in Neural Information Processing
    Systems. https://arxiv.org/abs/2206.01323

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import TSMNet
    >>> signals = torch.arange(4800.0).square().sin().view(6, 8, 100)
    >>> TSMNet(n_channels=8, n_classes=2)(signals).shape
    torch.Size([6, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        n_domains: int = 1,
        *,
        n_filters: int = 4,
        n_features: int = 40,
        rank: int = 20,
        kernel_size: int = 25,
        stride: int = 1,
        initial_band: Sequence[float] | None = None,
        floor: float = 1e-4,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        self.stride, self.floor = stride, floor
        rank = min(rank, n_filters * n_channels)  # any further eigenvalue would be zero
        kernels = torch.randn(n_filters, kernel_size) / kernel_size**0.5
        if initial_band is not None:
            kernels = band_pass_kernels(n_filters, kernel_size, initial_band)
        self.temporal = nn.Parameter(kernels)
        self.spatial = nn.Linear(n_filters * n_channels, n_features, bias=False)
        self.bimap = Congruence(n_features, rank, stiefel=True)
        self.norm = DomainBatchNorm(rank, n_domains)
        self.dropout = nn.Dropout(dropout)
        self.linear = zero_linear(rank * (rank + 1) // 2, n_classes)

    def matrices(self, X: Tensor) -> Tensor:
        """The output of ReEig, before the normalisation.

        Parameters
        ----------
        X : tensor of shape (batch, n_channels, n_times)
            Signals of about unit variance.

        Returns
        -------
        tensor of shape (batch, rank, rank)
            The covariances of the filtered signals.
        """
        rows = filter_rows(X.flatten(0, 1), self.temporal, self.stride)
        rows = rows.unflatten(1, X.shape[:2]).transpose(0, 1).flatten(1, 2)
        # The spatial filters and the BiMap are both linear, so they act as one.
        features = (self.bimap.weight.mT @ self.spatial.weight)[None] @ rows
        features = features - features.mean(dim=-1, keepdim=True)
        return rectify(gram(features, features.shape[-1] - 1, 0.0), self.floor)

    def forward(self, X: Tensor, domains: Tensor | None = None) -> Tensor:
        """Classify signals.

        Parameters
        ----------
        X : tensor of shape (batch, n_channels, n_times)
            Signals of about unit variance.
        domains : integer tensor of shape (batch,), optional
            The domain of each trial. By default all are from domain 0.

        Returns
        -------
        tensor of shape (batch, n_classes)
            The logits: scores whose softmax is the probabilities.
        """
        logs = self.norm.logarithms(self.matrices(X), domains)
        return self.linear(self.dropout(vectorize(logs)))
