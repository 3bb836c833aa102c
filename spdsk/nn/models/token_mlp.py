"""The token paper's baseline: an MLP on the same tokens."""

import torch
from torch import Tensor, nn

from spdsk.nn.models.token_transformer import TokenInput


class TokenMLP(nn.Module):
    """A multilayer perceptron (MLP) that classifies the tokens of a trial, side by side.

    It is the baseline for `TokenTransformer`, as a torch module for your own training loop. A token
    is a covariance matrix as a vector, such as `spdsk.TokenEmbedding` makes.

    Parameters
    ----------
    token_size : int
        The length of a token: d (d + 1) / 2 for matrices of size d.
    n_classes, n_tokens : int
        The numbers of classes, and of tokens in a trial.
    width, depth : int
        The size and the number of the hidden layers.
    dropout, token_dropout : float
        The shares of the hidden features, and of the tokens' entries, that are zeroed in training.
    batch_norm : bool
        Batch-normalise the first layer's output.

    See Also
    --------
    spdsk.TokenMLPClassifier : Makes the tokens and trains it for you.
    TokenTransformer : A transformer on the same tokens.

    References
    ----------
    Chen, Kuo, Zhang, Chen and Zhang (2026). *A unified SPD token transformer framework for EEG
    classification: systematic comparison of geometric embeddings*. arXiv.
    https://arxiv.org/abs/2601.21521

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import TokenMLP
    >>> TokenMLP(token_size=10, n_classes=4, n_tokens=3)(torch.ones(5, 3, 10)).shape
    torch.Size([5, 4])
    """

    def __init__(
        self,
        token_size: int,
        n_classes: int,
        n_tokens: int = 1,
        *,
        width: int = 64,
        depth: int = 2,
        dropout: float = 0.1,
        token_dropout: float = 0.0,
        batch_norm: bool = True,
    ) -> None:
        super().__init__()
        self.input = TokenInput(n_tokens, token_size, token_dropout)
        self.layers = nn.Sequential(
            nn.Linear(n_tokens * token_size, width),
            nn.BatchNorm1d(width) if batch_norm else nn.Identity(),
        )
        for size in [width] * (depth - 1) + [n_classes]:
            self.layers.extend([nn.ReLU(), nn.Dropout(dropout), nn.Linear(width, size)])

    def forward(self, tokens: Tensor) -> Tensor:
        """Classify tokens.

        Parameters
        ----------
        tokens : tensor of shape (batch, n_tokens, token_size)
            The tokens of each trial.

        Returns
        -------
        tensor of shape (batch, n_classes)
            The logits: scores whose softmax is the probabilities.
        """
        return self.layers(torch.flatten(self.input(tokens), 1))
