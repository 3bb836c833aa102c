"""The token paper's baseline: an MLP on the same tokens."""

import torch
from torch import Tensor, nn

from spdsk.nn.models.token_transformer import TokenInput


class TokenMLP(nn.Module):
    """Classify the tokens of a trial, side by side, with a multilayer perceptron.

    Parameters
    ----------
    token_size, n_classes, n_tokens : int
    width, depth : int
        The size and number of the hidden layers.
    dropout : float
        After each hidden layer.
    token_dropout : float
        On the entries of the tokens.
    batch_norm : bool
        BN-Embed: batch normalisation of the first layer's output.

    Examples
    --------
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
        """Logits from (batch, tokens, token_size)."""
        return self.layers(torch.flatten(self.input(tokens), 1))
