"""`SPDTransNetClassifier`."""

from typing import Any, ClassVar

import numpy as np

from spdsk import geometry
from spdsk.base.inputs.validation import check_number, check_option
from spdsk.networks.baselines.band_windows import BandWindowNetwork
from spdsk.nn.models.spdtransnet import SPDTransNet
from spdsk.preprocessing.filters import butterworth
from spdsk.trials.container import Trials

_FLOOR = 0.01  # the lowest eigenvalue of a whitened matrix


def augment(covariances: np.ndarray, factor: float) -> np.ndarray:
    """``[[C + a aᵀ, a], [aᵀ, 1]]``, where a is ``factor`` times the channels' powers."""
    column = factor * np.einsum("...ii->...i", covariances)
    column = np.concatenate([column, np.ones_like(column[..., :1])], axis=-1)
    augmented = column[..., None] * column[..., None, :]
    augmented[..., :-1, :-1] += covariances
    return augmented


class SPDTransNetClassifier(BandWindowNetwork):
    """SPDTransNet: a transformer over covariances, whose attention keeps their structure.

    Each band and time window gives one token: its covariance, extended by the channels' powers,
    whitened by the band's mean in training, and mapped to its logarithm. The default bands are
    4-8, 8-13, 13-22, 22-30 and 30-45 Hz.

    The authors score a sleep epoch among its neighbours, with one encoder inside each epoch and
    one across epochs. Here a trial is a sequence of one epoch, so the second encoder compares
    the summaries of that trial alone. They also whiten each recording by its own mean: for
    that, put an aligner first.

    ``from_preset("paper")`` has the authors' bands and sizes.

    Parameters
    ----------
    unfiltered : bool
        Add the signal as it is, as a first band.
    augmentation : float
        The weight of the channels' powers in the extended matrices.
    token_size, hidden_size : int
        The size n of the matrices that the tokens, and the hidden layers, stand for. Their
        width is n (n + 1) / 2.
    depth, n_heads : int
        Blocks and attention heads of the encoder over all tokens.
    n_summaries : int, optional
        Its output is averaged in this many groups of consecutive tokens. By default one a band.
    summary_depth, summary_heads : int
        Blocks and attention heads of the encoder over the summaries.
    dropout : float
        In both encoders and the head.

    Attributes
    ----------
    module_ : torch.nn.Module
    bands_ : array of shape (n_bands, 2)
    history_ : skorch.history.History

    See Also
    --------
    spdsk.TokenTransformerClassifier : An ordinary transformer on such tokens.

    References
    ----------
    Seraphim, Lechervy, Yger, Brun and Etard, *Structure-preserving transformers for sequences of
    SPD matrices*.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((32, 3, 256))
    >>> X[::2, 0] *= 3
    >>> model = SPDTransNetClassifier(sfreq=128, max_epochs=20, random_state=0)
    >>> model.fit(X, ["left", "right"] * 16).predict(X[:2]).tolist()
    ['left', 'right']
    """

    _module_class = SPDTransNet
    _decomposes = False
    _default_bands = ((4, 8), (8, 13), (13, 22), (22, 30), (30, 45))
    _presets: ClassVar = {
        "paper": {
            "bands": ((0.5, 4), *_default_bands),
            "unfiltered": True,
            "window": 1.0,
            "token_size": 26,
            "hidden_size": 45,
            "depth": 5,
            "n_heads": 9,
            "n_summaries": 10,
            "summary_depth": 4,
            "dropout": 0.1,
            "learning_rate": 5.8e-5,
            "weight_decay": 1e-5,
        }
    }

    unfiltered: bool = False
    augmentation: float = 0.25
    token_size: int = 8
    hidden_size: int = 11
    depth: int = 1
    n_heads: int = 3
    n_summaries: int | None = None
    summary_depth: int = 1
    summary_heads: int = 3
    dropout: float = 0.1

    def _filters(self, sfreq: float) -> list[np.ndarray]:
        check_option("unfiltered", self.unfiltered, (True, False))
        return [butterworth(sfreq, None, None)] * int(self.unfiltered) + super()._filters(sfreq)

    def _learn_bands(self, covariances: np.ndarray) -> None:
        check_number("augmentation", self.augmentation)
        self.augmentation_ = float(self.augmentation)
        means = geometry.mean(covariances)
        self.whiteners_ = geometry.invsqrtm(augment(means, self.augmentation_))

    def _inputs(self, trials: Trials) -> np.ndarray:
        matrices = augment(self._covariances(trials, self.n_windows_), self.augmentation_)
        whiteners = self.whiteners_[:, None]
        values, vectors = geometry.eigh(whiteners @ matrices @ whiteners)
        logs = vectors * np.log(np.maximum(values, _FLOOR))[..., None, :] @ vectors.mT
        tokens = geometry.vectorize(logs)
        return tokens.reshape(len(trials), -1, tokens.shape[-1]).astype(np.float32)

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        n_bands = len(self.sections_)
        return super()._architecture(trials) | {
            "in_size": trials.shape[1] + 1,
            "n_tokens": n_bands * self.n_windows_,
            "n_summaries": self.n_summaries or n_bands,
        }
