"""SPDTransNet (Seraphim et al.): a transformer whose tokens stay logarithms of SPD matrices.

A vector of n (n + 1) / 2 numbers is the upper triangle of one such logarithm. So every width
here is a triangular number, and attention only adds up whole tokens.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import adaptive_avg_pool1d

from spdsk.nn.normalization import zero_linear


def _triangle(size: int) -> int:
    return size * (size + 1) // 2


def _sinusoids(n_tokens: int, width: int) -> Tensor:
    """The transformer's usual (n_tokens, width) code of positions."""
    columns = torch.arange(width)
    angles = torch.arange(n_tokens)[:, None] / 10_000 ** (columns // 2 * 2 / width)
    return torch.where(columns % 2 == 0, angles.sin(), angles.cos())


class StructurePreservingAttention(nn.Module):
    """Attention whose heads are merged into one map, which weighs the unchanged tokens.

    Ordinary heads each project the tokens and keep a slice, which is no longer a matrix.
    """

    def __init__(self, width: int, n_heads: int, dropout: float) -> None:
        super().__init__()
        self.n_heads = n_heads
        head_width = max(1, width // n_heads)
        self.query = nn.Linear(width, n_heads * head_width)
        self.key = nn.Linear(width, n_heads * head_width)
        self.head_weights = nn.Parameter(torch.full((n_heads,), 1 / n_heads))
        self.dropout = nn.Dropout(dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        """A weighted sum of the (batch, tokens, width) tokens, for each of them."""
        queries, keys = (
            layer(tokens).unflatten(-1, (self.n_heads, -1)).transpose(1, 2)
            for layer in (self.query, self.key)
        )
        maps = self.dropout((queries @ keys.mT / keys.shape[-1] ** 0.5).softmax(dim=-1))
        return (self.head_weights[:, None, None] * maps).sum(dim=1) @ tokens


class _Block(nn.Module):
    """Attention, then a feed-forward network; each is added to its input and normalised."""

    def __init__(self, width: int, hidden: int, n_heads: int, dropout: float) -> None:
        super().__init__()
        self.attention = StructurePreservingAttention(width, n_heads, dropout)
        self.feed_forward = nn.Sequential(
            nn.Linear(width, hidden), nn.ReLU(), nn.Dropout(dropout), nn.Linear(hidden, width)
        )
        self.first_norm, self.second_norm = nn.LayerNorm(width), nn.LayerNorm(width)
        self.dropout = nn.Dropout(dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = self.first_norm(tokens + self.dropout(self.attention(tokens)))
        return self.second_norm(tokens + self.dropout(self.feed_forward(tokens)))


class _Encoder(nn.Module):
    """Positions are added and passed through two learned layers; then come the blocks."""

    positions: Tensor

    def __init__(
        self, n_tokens: int, width: int, hidden: int, depth: int, n_heads: int, dropout: float
    ) -> None:
        super().__init__()
        self.register_buffer("positions", _sinusoids(n_tokens, width))
        self.place = nn.Sequential(nn.Linear(width, width), nn.GELU(), nn.Linear(width, width))
        self.blocks = nn.Sequential(
            *(_Block(width, hidden, n_heads, dropout) for _ in range(depth))
        )

    def forward(self, tokens: Tensor) -> Tensor:
        return self.blocks(self.place(tokens + self.positions))


class SPDTransNet(nn.Module):
    """An encoder over all tokens, their means in groups, an encoder over those, and a head.

    Parameters
    ----------
    in_size : int
        The size of the matrices whose logarithms are the tokens.
    n_classes, n_tokens : int
    n_summaries : int
        Groups of consecutive tokens. At most ``n_tokens`` are used.
    token_size, hidden_size : int
        The size of the matrices that the tokens, and the hidden layers, stand for.
    depth, n_heads : int
        Of the first encoder.
    summary_depth, summary_heads : int
        Of the second.
    dropout : float

    Examples
    --------
    >>> SPDTransNet(3, n_classes=2, n_tokens=8, n_summaries=4)(torch.zeros(5, 8, 6)).shape
    torch.Size([5, 2])
    """

    def __init__(
        self,
        in_size: int,
        n_classes: int,
        n_tokens: int,
        n_summaries: int,
        *,
        token_size: int = 8,
        hidden_size: int = 11,
        depth: int = 1,
        n_heads: int = 3,
        summary_depth: int = 1,
        summary_heads: int = 3,
        dropout: float = 0.1,
    ) -> None:
        super().__init__()
        width, hidden = _triangle(token_size), _triangle(hidden_size)
        self.n_summaries = count = min(n_summaries, n_tokens)
        self.embed = nn.Linear(_triangle(in_size), width)
        self.encoder = _Encoder(n_tokens, width, hidden, depth, n_heads, dropout)
        self.summary_encoder = _Encoder(count, width, hidden, summary_depth, summary_heads, dropout)
        self.head = nn.Sequential(
            *(nn.Linear(count * width, hidden), nn.ReLU(), nn.Dropout(dropout)),
            *(nn.Linear(hidden, hidden), nn.ReLU(), nn.Dropout(dropout)),
            zero_linear(hidden, n_classes),
        )

    def forward(self, tokens: Tensor) -> Tensor:
        """Logits of (batch, n_tokens, in_size (in_size + 1) / 2) vectorised logarithms."""
        tokens = self.encoder(self.embed(tokens))
        summaries = adaptive_avg_pool1d(tokens.mT, self.n_summaries).mT
        return self.head(self.summary_encoder(summaries).flatten(1))
