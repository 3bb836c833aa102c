"""Classifiers of SPD tokens: the Transformer and its MLP baseline."""

import warnings
from typing import Any, ClassVar

import numpy as np

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.features.tokens import check_embedding, token_distances, tokenize, typical_power
from spdsk.networks.training.batches import refresh_batch_norms
from spdsk.networks.training.classifier import NetworkClassifier
from spdsk.networks.training.parameters import flat_parameters
from spdsk.nn.models.token_mlp import TokenMLP
from spdsk.nn.models.token_transformer import TokenTransformer
from spdsk.trials.container import Trials

_DEEPEST = 1000  # merely laying out more layers would take minutes
_PRINTED = {"width": 128, "depth": 6, "n_heads": 8, "token_dropout": 0.0, "weight_decay": 0.0}


@flat_parameters
class _TokenClassifier(NetworkClassifier):
    """A network on the tokens of (trials, [bands,] d, d) matrices.

    Parameters
    ----------
    embedding : {"logeuclid", "bures", "euclid"}
        As in `TokenEmbedding`. Each band of the input is one token.
    width : int
        The size that tokens are projected to, d_model.
    depth : int
        The number of encoder blocks or hidden layers, L.
    batch_norm : bool
        BN-Embed. Predictions use the training statistics, never the batch's.
    dropout : float
        On the hidden features, and on any attention weights.
    token_dropout : float
        On the entries of the tokens. The paper has none.
    """

    _decomposes = False  # the tokens are made on the CPU

    embedding: str = "logeuclid"
    width: int = 64
    depth: int = 2
    batch_norm: bool = True
    dropout: float = 0.1
    token_dropout: float = 0.5
    weight_decay: float = 1e-2

    def _learn_inputs(self, trials: Trials) -> None:
        check_embedding(self.embedding)
        self.embedding_, self.power_ = self.embedding, typical_power(trials.data)

    def _inputs(self, trials: Trials) -> dict[str, np.ndarray]:
        return {"tokens": tokenize(trials.data, self.power_, self.embedding_)}

    def _initialize(self, module: Any, inputs: Any) -> None:
        module.input.centre.copy_(inputs["tokens"].mean(dim=0))

    def _finish(self, module: Any, inputs: Any) -> None:
        refresh_batch_norms(module, inputs, self.batch_size)

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        check_number("width", self.width, 1, integer=True)
        check_number("depth", self.depth, 1, _DEEPEST, integer=True)
        for name in ("dropout", "token_dropout"):
            check_number(name, getattr(self, name), 0, 0.99)
        check_option("batch_norm", self.batch_norm, (True, False))
        if self.batch_norm:
            check_number("With batch_norm=True, batch_size", self.batch_size, 2, integer=True)
        size = trials.shape[-1]
        return {
            "token_size": size * (size + 1) // 2,
            "n_classes": len(self.classes_),
            "n_tokens": len(self.power_),
            "width": self.width,
            "depth": self.depth,
            "batch_norm": self.batch_norm,
            "dropout": self.dropout,
            "token_dropout": self.token_dropout,
        }


@flat_parameters
class TokenTransformerClassifier(_TokenClassifier):
    """The SPD Token Transformer, on one matrix per trial or on one per band.

    The defaults are smaller and more regularised than the paper's models, which are
    ``from_preset("paper")`` and ``from_preset("paper-small")``.

    Parameters
    ----------
    n_heads : int
        Attention heads, H. They must divide ``width``.
    feedforward : int, optional
        d_ff. By default twice the ``width``.
    geometry_weight : float
        α of geometry-aware attention, from 0 (standard) to 1; the paper uses 0.5. Scores are
        1 - α times the dot product, less α times the tokens' Bures-Wasserstein distance.

    Attributes
    ----------
    module_ : spdsk.nn.TokenTransformer
    history_ : skorch.history.History

    Examples
    --------
    >>> X = np.array([np.diag([1.0, 4.0, 2.0]), np.diag([4.0, 1.0, 2.0])] * 10)
    >>> model = TokenTransformerClassifier(embedding="bures", random_state=0)
    >>> model.fit(X, ["left", "right"] * 10).predict(X[:2]).tolist()
    ['left', 'right']
    """

    _module_class = TokenTransformer
    _presets: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": _PRINTED,
        "paper-small": _PRINTED | {"width": 64, "depth": 4, "n_heads": 4, "batch_size": 32},
    }

    n_heads: int = 4
    feedforward: int | None = None
    geometry_weight: float = 0.0

    def _inputs(self, trials: Trials) -> dict[str, np.ndarray]:
        inputs = super()._inputs(trials)
        if self.geometric_:
            inputs["distances"] = token_distances(trials.data, self.power_)
        return inputs

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        shared = super()._architecture(trials)
        feedforward = 2 * self.width if self.feedforward is None else self.feedforward
        check_number("feedforward", feedforward, 1, integer=True)
        check_number("n_heads", self.n_heads, 1, integer=True)
        check_number("geometry_weight", self.geometry_weight, 0, 1)
        self.geometric_ = self.geometry_weight > 0
        if self.geometric_ and shared["n_tokens"] == 1:
            warnings.warn(
                "geometry_weight has no effect on one token per trial: attention has nothing to "
                "weigh. Make several with spdsk.FilterBankCovariances().",
                stacklevel=2,
            )
        return shared | {
            "n_heads": self.n_heads,
            "feedforward": feedforward,
            "geometry_weight": self.geometry_weight,
        }


@flat_parameters
class TokenMLPClassifier(_TokenClassifier):
    """A multilayer perceptron on the tokens of `TokenTransformerClassifier`, side by side.

    Parameters
    ----------
    depth : int
        The number of hidden layers.

    Attributes
    ----------
    module_ : spdsk.nn.TokenMLP
    history_ : skorch.history.History

    Examples
    --------
    >>> X = np.array([np.diag([1.0, 4.0, 2.0]), np.diag([4.0, 1.0, 2.0])] * 10)
    >>> model = TokenMLPClassifier(random_state=0)
    >>> model.fit(X, ["left", "right"] * 10).predict(X[:2]).tolist()
    ['left', 'right']
    """

    _module_class = TokenMLP
