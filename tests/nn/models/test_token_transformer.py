import pytest
import torch
from torch import nn
from torch.testing import assert_close

from spdsk.networks.training.state import seeded
from spdsk.nn import TokenTransformer
from spdsk.nn.models.token_transformer import TokenBlock


@pytest.fixture(autouse=True)
def _seed():
    with seeded(0):
        yield


def torch_twin(block):
    layer = nn.TransformerEncoderLayer(12, 3, 20, dropout=0, batch_first=True)
    layer.self_attn.in_proj_weight = block.query_key_value.weight
    layer.self_attn.in_proj_bias = block.query_key_value.bias
    layer.self_attn.out_proj = block.output
    layer.linear1, layer.linear2 = block.feedforward[0], block.feedforward[-1]
    return layer


@pytest.mark.parametrize("n_tokens", [1, 4])
def test_a_block_equals_torchs_encoder_layer(n_tokens):
    block, x = TokenBlock(12, 3, 20, 0.0, 0.0), torch.randn(5, n_tokens, 12)
    assert_close(block(x), torch_twin(block)(x))


def test_geometric_attention_blends_dot_products_and_distances():
    block, x = TokenBlock(12, 3, 20, 0.0, 0.3), torch.randn(5, 4, 12)
    points = torch.randn(5, 4, 2)
    distances = torch.cdist(points, points)
    ours = block(x, distances)
    with torch.no_grad():  # scaling the queries scales the dot products
        for weights in block.query_key_value.parameters():
            weights[:12] *= 0.7
    assert_close(ours, torch_twin(block)(x, -0.3 * distances.repeat_interleave(3, dim=0)))


def test_only_the_learned_positions_tell_tokens_apart():
    network, tokens = TokenTransformer(6, 2, 3, width=16, depth=1).eval(), torch.randn(4, 3, 6)
    assert not torch.allclose(network(tokens), network(tokens.flip(1)), atol=1e-5)
    nn.init.zeros_(network.positions)
    assert_close(network(tokens), network(tokens.flip(1)))


def test_geometric_attention_needs_distances():
    with pytest.raises(ValueError, match="needs the distances"):
        TokenTransformer(6, 2, 3, geometry_weight=0.5)(torch.randn(4, 3, 6))


@pytest.mark.parametrize("n_tokens", [1, 4])
def test_dropout_reaches_the_attention_weights(n_tokens):
    block, averages = TokenBlock(4, 1, 4, 0.5, 0.0), []
    nn.init.zeros_(block.query_key_value.weight)
    nn.init.ones_(block.query_key_value.bias)  # equal weights on values of one
    block.output.register_forward_pre_hook(lambda _, inputs: averages.append(inputs[0].detach()))
    for training in (True, False):
        block.train(training)(torch.zeros(2000, n_tokens, 4))
    assert averages[0].var() == pytest.approx(1 / n_tokens, rel=0.1)
    assert (averages[1] == 1).all()
