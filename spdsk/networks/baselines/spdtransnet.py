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
    """SPDTransNet, a transformer network on symmetric positive definite (SPD) matrices.

    It is a published baseline, first made for sleep staging. Pick it to compare your method with a
    transformer that looks across frequency bands and time. It filters by itself, so give it
    broadband signals. The default bands are 4-8, 8-13, 13-22, 22-30 and 30-45 Hz.

    Each band and time window gives one token: its covariance, extended by the channels' powers,
    whitened by the band's mean in training, and mapped to its logarithm. Ordinary attention cuts
    tokens into pieces. This one only adds up whole tokens, so each still stands for an SPD matrix.
    A second encoder classifies a few averages of them, the summaries.

    Parameters
    ----------
    unfiltered : bool
        Add the signal as it is, as a first band.
    augmentation : float
        The weight of the channels' powers in the extended matrices.
    token_size, hidden_size : int
        The size n of the matrices that the tokens, and the hidden layers, stand for. Their width is
        n (n + 1) / 2.
    depth, n_heads : int
        The numbers of blocks and of attention heads in the encoder over all tokens.
    n_summaries : int, optional
        Its output is averaged in this many groups of consecutive tokens. By default one a band.
    summary_depth, summary_heads : int
        The numbers of blocks and of attention heads in the encoder over the summaries.
    dropout : float
        The share of the features that is zeroed in training, in both encoders and the head.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained network. It takes the tokens, as (trials, tokens, entries).
    bands_ : array of shape (n_bands, 2)
        The pass bands, in Hz.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    TokenTransformerClassifier : An ordinary transformer on such tokens.
    GraphCSPNetClassifier : A graph over bands and windows instead.

    Notes
    -----
    It follows the authors' code (MathieuSeraphim/SPDTransNet). The default is small enough for a
    CPU, and ``from_preset("paper")`` has the sizes of that code:

    ==================================  =======  =============
    Setting                             Default  "paper"
    ==================================  =======  =============
    ``bands``                           Five     Also 0.5-4 Hz
    ``unfiltered``                      False    True
    ``window``                          None     1
    ``token_size``, ``hidden_size``     8, 11    26, 45
    ``depth``, ``n_heads``              1, 3     5, 9
    ``n_summaries``, ``summary_depth``  None, 1  10, 4
    ``learning_rate``                   1e-3     5.8e-5
    ``weight_decay``                    0        1e-5
    ==================================  =======  =============

    Both differ from that code in these ways:

    - The authors score a sleep epoch among 20 neighbours. Here a trial stands alone.
    - They whiten each recording by its own mean. Here it is the training mean, so put
      `SignalAlignment` first to come closer.
    - The added powers are the variances relative to the band's usual power, times ``augmentation``.
      They use spectral densities, times a tuned factor.
    - Covariances are shrunk. There is no label smoothing and no oversampling.

    References
    ----------
    Seraphim, Lechervy, Yger, Brun and Etard (2024). *Structure-preserving transformers for
    sequences of SPD matrices*. European Signal Processing Conference.
    https://arxiv.org/abs/2309.07579

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import SPDTransNetClassifier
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
