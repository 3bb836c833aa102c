import numpy as np
import torch
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import norm

from spdsk.nn.models.spdtransnet import SPDTransNet, StructurePreservingAttention


def transcription(w, tokens):
    """One trial of 6 tokens, through 2 blocks of 3 heads, 3 summaries and 1 block of 2 heads."""

    def linear(name, x):
        return x @ w[f"{name}.weight"].T + w[f"{name}.bias"]

    def layer_norm(name, x):
        x = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
        return x * w[f"{name}.weight"] + w[f"{name}.bias"]

    def attention(name, x, n_heads):
        queries = np.split(linear(f"{name}.query", x), n_heads, axis=1)
        keys = np.split(linear(f"{name}.key", x), n_heads, axis=1)
        heads = zip(w[f"{name}.head_weights"], queries, keys, strict=True)
        return sum(a * softmax(q @ k.T / np.sqrt(k.shape[1]), axis=1) for a, q, k in heads) @ x

    def encoder(name, x, depth, n_heads):
        angles = np.outer(np.arange(len(x)), 10_000.0 ** -(np.arange(0, 6, 2) / 6))
        x = x + np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(x.shape)
        x = linear(f"{name}.place.0", x)
        x = linear(f"{name}.place.2", x * norm.cdf(x))
        for block in (f"{name}.blocks.{index}" for index in range(depth)):
            x = layer_norm(f"{block}.first_norm", x + attention(f"{block}.attention", x, n_heads))
            hidden = linear(f"{block}.feed_forward.0", x).clip(0)
            x = layer_norm(f"{block}.second_norm", x + linear(f"{block}.feed_forward.3", hidden))
        return x

    x = encoder("encoder", linear("embed", tokens), 2, 3)
    x = encoder("summary_encoder", x.reshape(3, 2, 6).mean(axis=1), 1, 2).ravel()
    return linear("head.6", linear("head.3", linear("head.0", x).clip(0)).clip(0))


def test_it_equals_the_layers_one_by_one():
    torch.manual_seed(0)
    module = SPDTransNet(4, 3, 6, 3, token_size=3, hidden_size=4, depth=2, summary_heads=2)
    module.double().eval().requires_grad_(False)
    for weight in module.parameters():
        weight += 0.3 * torch.randn_like(weight)
    w = {name: value.numpy() for name, value in module.state_dict().items()}
    X = torch.randn(5, 6, 10).double()
    expected = np.array([transcription(w, trial) for trial in X.numpy()])
    assert expected.std(axis=0).min() > 1e-3
    assert_allclose(module(X), expected, atol=1e-6)


def test_attention_gives_sums_of_whole_tokens_even_if_heads_do_not_divide_the_width():
    torch.manual_seed(0)
    tokens = torch.randn(1, 3, 10).double()
    output = StructurePreservingAttention(10, 4, 0.0).double()(tokens).detach()
    assert torch.linalg.matrix_rank(torch.cat([tokens, output], dim=1)) == 3
