"""The SPD Token Transformer (Chen et al., Algorithm 1), from the tokens on."""

import torch
from torch import Tensor, nn


class TokenInput(nn.Module):
    """Subtract the mean training token, ``centre``, and drop entries at random.

    Uncentred, dropout would turn what all trials share into noise that drowns the classes.
    """

    centre: Tensor

    def __init__(self, n_tokens: int, token_size: int, dropout: float) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(n_tokens, token_size))
        self.dropout = nn.Dropout(dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        """Prepare (batch, tokens, token_size)."""
        return self.dropout(tokens - self.centre)


class TokenBlock(nn.Module):
    """A post-norm Transformer encoder block whose attention can weigh distances too.

    A head's score is ``(1 - α) q·k / sqrt(size) - α distance``, with α the ``geometry_weight``.
    torch's own encoder layer has no such blend, and reads masks as boolean in eval mode.
    """

    def __init__(
        self, width: int, n_heads: int, feedforward: int, dropout: float, geometry_weight: float
    ) -> None:
        super().__init__()
        self.n_heads = n_heads
        self.geometry_weight = geometry_weight
        self.query_key_value = nn.Linear(width, 3 * width)
        self.output = nn.Linear(width, width)
        self.attention_norm = nn.LayerNorm(width)
        self.feedforward = nn.Sequential(
            nn.Linear(width, feedforward),
            nn.ReLU(),
            nn.Dropout(dropout),
            nn.Linear(feedforward, width),
        )
        self.feedforward_norm = nn.LayerNorm(width)
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: Tensor, distances: Tensor | None = None) -> Tensor:
        """Update (batch, tokens, width) features."""
        heads = self.query_key_value(x).unflatten(-1, (3, self.n_heads, -1))
        queries, keys, values = heads.permute(2, 0, 3, 1, 4)
        if x.shape[1] > 1:  # a lone token has weight 1, whatever its score
            scores = queries @ keys.mT * ((1 - self.geometry_weight) / keys.shape[-1] ** 0.5)
            if distances is not None:
                scores = scores - self.geometry_weight * distances[:, None]
            values = self.dropout(scores.softmax(-1)) @ values
        elif self.training:
            values = self.dropout(torch.ones_like(values[..., :1])) * values
        x = self.attention_norm(x + self.dropout(self.output(values.transpose(1, 2).flatten(2))))
        return self.feedforward_norm(x + self.dropout(self.feedforward(x)))


class TokenTransformer(nn.Module):
    """A transformer that classifies tokens made from symmetric positive definite matrices.

    Use it in your own training loop. A token is a covariance matrix as a vector, such as
    `spdsk.TokenEmbedding` makes. The defaults are the standard model of Chen et al.

    Parameters
    ----------
    token_size : int
        The length of a token: d (d + 1) / 2 for matrices of size d.
    n_classes : int
        The number of classes.
    n_tokens : int
        The number of tokens in a trial. Each has a learned position.
    width : int
        The size that tokens are projected to.
    depth, n_heads : int
        The numbers of encoder blocks, and of attention heads, which must divide ``width``.
    feedforward : int
        The size of the hidden layer in each block.
    dropout : float
        The share of the hidden features and of the attention weights that is zeroed in training.
    token_dropout : float
        The share of the tokens' entries that is zeroed in training.
    batch_norm : bool
        Batch-normalise the projected tokens, which Chen et al. call BN-Embed.
    geometry_weight : float
        The share of the attention scores that is given to the ``distances`` between tokens.

    See Also
    --------
    spdsk.TokenTransformerClassifier : Makes the tokens and trains it for you.
    TokenMLP : A simpler network on the same tokens.

    References
    ----------
    Chen, Kuo, Zhang, Chen and Zhang (2026). *A unified SPD token transformer framework for EEG
    classification: systematic comparison of geometric embeddings*. arXiv.
    https://arxiv.org/abs/2601.21521

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import TokenTransformer
    >>> TokenTransformer(token_size=10, n_classes=4, n_tokens=3)(torch.ones(5, 3, 10)).shape
    torch.Size([5, 4])
    """

    def __init__(
        self,
        token_size: int,
        n_classes: int,
        n_tokens: int = 1,
        *,
        width: int = 128,
        depth: int = 6,
        n_heads: int = 8,
        feedforward: int = 256,
        dropout: float = 0.1,
        token_dropout: float = 0.0,
        batch_norm: bool = True,
        geometry_weight: float = 0.0,
    ) -> None:
        super().__init__()
        if width % n_heads:
            raise ValueError(f"width={width} must be a multiple of n_heads={n_heads}.")
        self.geometry_weight = geometry_weight
        self.input = TokenInput(n_tokens, token_size, token_dropout)
        self.projection = nn.Linear(token_size, width)
        # As large as the projected tokens: nothing else tells one band from another.
        self.positions = nn.Parameter(0.3 * torch.randn(n_tokens, width))
        self.embedding_norm = nn.BatchNorm1d(width) if batch_norm else nn.Identity()
        self.blocks = nn.ModuleList(
            TokenBlock(width, n_heads, feedforward, dropout, geometry_weight) for _ in range(depth)
        )
        self.head = nn.Linear(width, n_classes)

    def forward(self, tokens: Tensor, distances: Tensor | None = None) -> Tensor:
        """Classify tokens.

        Parameters
        ----------
        tokens : tensor of shape (batch, n_tokens, token_size)
            The tokens of each trial.
        distances : tensor of shape (batch, n_tokens, n_tokens), optional
            The distances between their matrices. A ``geometry_weight`` above 0 needs them.

        Returns
        -------
        tensor of shape (batch, n_classes)
            The logits: scores whose softmax is the probabilities.
        """
        if self.geometry_weight and distances is None:
            raise ValueError("A geometry_weight above 0 needs the distances between the tokens.")
        x = self.projection(self.input(tokens)) + self.positions
        x = self.embedding_norm(x.flatten(0, 1)).view_as(x)
        for block in self.blocks:
            x = block(x, distances)
        return self.head(x.mean(dim=1))
