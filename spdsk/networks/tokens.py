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
        A token is the upper triangle of a matrix's logarithm, of its square root, or of the matrix
        itself, as in `TokenEmbedding`. Each band of the input is one token.
    width : int
        The size that tokens are projected to.
    depth : int
        The number of encoder blocks.
    batch_norm : bool
        Standardise the projected tokens, which Chen et al. call BN-Embed. Predictions use the
        training statistics, never the batch's.
    dropout : float
        The share of the hidden features and of the attention weights that is zeroed in training.
    token_dropout : float
        The share of the tokens' entries that is zeroed in training. Chen et al. have none.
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
    """A transformer on tokens made from symmetric positive definite (SPD) matrices.

    It classifies covariance matrices, one for each trial or one for each band. Pick it to let the
    bands of `FilterBankCovariances` inform each other, or to compare the ways of turning a matrix
    into a vector (a token). With one matrix a trial, attention has nothing to weigh.

    The tokens are projected, given a learned position and passed through encoder blocks. A linear
    layer classifies their mean.

    Parameters
    ----------
    n_heads : int
        The number of attention heads. It must divide ``width``.
    feedforward : int, optional
        The size of the hidden layer in each block. By default twice the ``width``.
    geometry_weight : float
        How far attention prefers tokens whose matrices are close, from 0 (ordinary attention) to 1.
        At a value α, a score is 1 - α times the scaled dot product, less α times the matrices'
        Bures-Wasserstein distance. Chen et al. use 0.5 for this variant.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : spdsk.nn.TokenTransformer
        The trained network. It takes the output of `TokenEmbedding`, as (trials, bands, entries).
        With a ``geometry_weight`` it also needs the distances between the bands' matrices.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    TokenMLPClassifier : A simpler network on the same tokens.
    TokenEmbedding : The tokens alone, for any scikit-learn classifier.
    spdsk.nn.TokenTransformer : The torch module.

    Notes
    -----
    The default is smaller and more regularised than the two models of Chen et al., which
    ``from_preset`` builds:

    =================  =======  =======  =============
    Setting            Default  "paper"  "paper-small"
    =================  =======  =======  =============
    ``width``          64       128      64
    ``depth``          2        6        4
    ``n_heads``        4        8        4
    ``token_dropout``  0.5      0        0
    ``weight_decay``   0.01     0        0
    ``batch_size``     64       64       32
    =================  =======  =======  =============

    Without the positions and the batch normalisation, "paper" has 827,908 weights for 22 channels
    and 4 classes, and "paper-small" has 136,581 for 8 channels and 5 classes.

    References
    ----------
    Chen, Kuo, Zhang, Chen and Zhang (2026). *A unified SPD token transformer framework for EEG
    classification: systematic comparison of geometric embeddings*. arXiv.
    https://arxiv.org/abs/2601.21521

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TokenTransformerClassifier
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
    """A multilayer perceptron (MLP) on tokens made from covariance matrices.

    It is the baseline for `TokenTransformerClassifier`: pick it to see whether attention adds
    anything. Each band's matrix becomes a vector (a token), and a trial's tokens go side by side
    through fully connected layers.

    Parameters
    ----------
    width, depth : int
        The size and the number of the hidden layers.
    dropout : float
        The share of the hidden features that is zeroed in training.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : spdsk.nn.TokenMLP
        The trained network. It takes the output of `TokenEmbedding`, as (trials, bands, entries).
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    TokenTransformerClassifier : A transformer on the same tokens.
    TokenEmbedding : The tokens alone, for any scikit-learn classifier.
    spdsk.nn.TokenMLP : The torch module.

    References
    ----------
    Chen, Kuo, Zhang, Chen and Zhang (2026). *A unified SPD token transformer framework for EEG
    classification: systematic comparison of geometric embeddings*. arXiv.
    https://arxiv.org/abs/2601.21521

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TokenMLPClassifier
    >>> X = np.array([np.diag([1.0, 4.0, 2.0]), np.diag([4.0, 1.0, 2.0])] * 10)
    >>> model = TokenMLPClassifier(random_state=0)
    >>> model.fit(X, ["left", "right"] * 10).predict(X[:2]).tolist()
    ['left', 'right']
    """

    _module_class = TokenMLP
