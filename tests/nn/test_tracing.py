"""The layers under torch.export, torch.compile and torch.func."""

import pytest
import torch
from sklearn.utils import get_tags
from torch.testing import assert_close

import spdsk
from spdsk import nn
from spdsk.geometry import scalar
from spdsk.networks.training.batches import as_tensors, each
from spdsk.nn import spectral
from tests.support import random_spd, toy_covariances, toy_signals

X = torch.tensor(random_spd(6, 4))
W = torch.tensor(random_spd(1, 4, seed=1)[0, :, :3])

EXPORTED = [
    spdsk.SPDNetClassifier(widths=(4, 3)),
    spdsk.StiefelGraphClassifier(),
    spdsk.RepSPDClassifier(n_segments=2),
]
OTHERS = [
    spdsk.DCTClassifier(),
    spdsk.DLDCTClassifier(),
    spdsk.DDCTUNetClassifier(reference="identity"),
    spdsk.TokenTransformerClassifier(depth=1),
    spdsk.TSMNetClassifier(rank=4),
]


def loss(X, W):
    matrices = nn.rectify(nn.congruence(X, W), 0.5)
    return nn.vectorize(nn.logm(matrices)).sin().sum() + nn.eigvalsh(matrices).square().sum()


def gradient(function, X):
    weight = W.clone().requires_grad_()
    return torch.autograd.grad(function(X, weight), weight)[0]


def fitted_module(network):
    """A trained module, and two batches that mix a training domain with a new one."""
    trials, y = (toy_signals if get_tags(network).input_kind == "signals" else toy_covariances)()
    network.set_params(max_epochs=2, learning_rate=0.03, random_state=0).fit(trials[:48], y[:48])
    inputs = as_tensors(network._inputs(trials), network.module_)
    batches = (
        each(inputs, lambda v, rows=rows: v[rows]) for rows in (slice(40, 56), slice(36, 52))
    )
    return network.module_, *(((), b) if isinstance(b, dict) else ((b,), {}) for b in batches)


def test_the_operator_keeps_torchs_rules():
    arguments = X.clone().requires_grad_(), scalar.LOGARITHM, 1.0, None
    checks = ("test_schema", "test_autograd_registration", "test_faketensor")
    assert set(torch.library.opcheck(spectral.operator, arguments, test_utils=checks)) == {*checks}


def test_vmap_and_per_trial_gradients():
    assert_close(
        torch.vmap(nn.logm, 1)(X.view(2, 3, 4, 4)), nn.logm(X).view(2, 3, 4, 4).swapaxes(0, 1)
    )
    found = torch.vmap(torch.func.grad(loss, 1), (0, None))(X, W)
    assert_close(found, torch.stack([gradient(loss, matrix) for matrix in X]))


def test_a_compiled_loss_has_the_same_gradient_even_at_ties():
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    for matrices in (X, torch.linalg.pinv(W @ W.T).expand_as(X).contiguous()):
        assert_close(gradient(compiled, matrices), gradient(loss, matrices))


def test_second_derivatives_are_refused():
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.func.grad(lambda W: torch.func.grad(loss, 1)(X, W).sum())(W)


@pytest.mark.parametrize("network", EXPORTED, ids=lambda network: type(network).__name__)
def test_an_exported_network_needs_only_torch_and_predicts_the_same(network):
    module, example, (args, kwargs) = fitted_module(network)
    program = torch.export.export(module, *example)
    assert "spdsk" not in program.graph_module.code
    found, expected = program.module()(*args, **kwargs), module(*args, **kwargs)
    assert_close(found, expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("network", OTHERS, ids=lambda network: type(network).__name__)
def test_a_network_under_vmap_predicts_the_same(network):
    module, (_, first), (_, second) = fitted_module(network)

    def logits(inputs):
        output = module(**inputs)
        return output[0] if isinstance(output, tuple) else output

    found = torch.vmap(logits)({name: torch.stack([first[name], second[name]]) for name in first})
    assert_close(found, torch.stack([logits(first), logits(second)]), atol=1e-4, rtol=1e-4)
