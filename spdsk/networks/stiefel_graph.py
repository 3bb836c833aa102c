"""`StiefelGraphClassifier`."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from skorch.callbacks import Callback

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.base.tags import Tags
from spdsk.networks.signal_network import GraphNetworkClassifier
from spdsk.networks.training.callbacks import StopTraining
from spdsk.networks.training.parameters import flat_parameters
from spdsk.networks.training.signals import trial_amplitudes
from spdsk.nn.models.stiefel_graph import ACTIVATIONS, StiefelGraph
from spdsk.trials.container import Trials
from spdsk.trials.electrodes import positions_of

_AVERAGED_EPOCHS = 5


class _Plateau(Callback):
    """Stop when the moving average of the training loss falls by less than ``tol`` of itself."""

    def __init__(self, tol: float) -> None:
        self.tol = tol

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        losses = net.history[-_AVERAGED_EPOCHS - 1 :, "train_loss"]
        if len(losses) > _AVERAGED_EPOCHS and losses[0] - losses[-1] < self.tol * sum(losses[:-1]):
            raise StopTraining


@flat_parameters
class StiefelGraphClassifier(GraphNetworkClassifier):
    """The Stiefel-SPD graph network: a covariance per electrode, mixed over the scalp.

    It classifies band-passed signals whose electrode positions are known. Pick it to have
    neighbouring electrodes share what they see, and to look at how much they do. Across subjects,
    put `SignalAlignment` before it.

    Learned filters give each electrode some features, whose covariance is a symmetric positive
    definite (SPD) matrix. A projection with orthonormal columns (a Stiefel matrix) makes it
    smaller. Attention moves each matrix toward those of its neighbours, and a linear layer
    classifies all their logarithms.

    Parameters
    ----------
    n_filters : int
        The number of temporal filters.
    n_features : int
        The number of features of an electrode, which is the size of its covariance.
    rank : int
        That size after the projection, no more than ``n_features``.
    n_neighbors : int
        Each electrode is linked to this many of the nearest ones, and they to it.
    positions : array of shape (n_channels, 3), optional
        Electrode positions, in any unit. By default those of ``ch_names``, else the data's own,
        else those of the data's channel names.
    ch_names : sequence of str, optional
        10-05 electrodes in any usual spelling ("Fc5.", "EEG FP1-REF", "T3"), for plain arrays.
    graph : bool
        Mix neighbouring electrodes. False leaves out that layer, and needs no positions.
    orthonormal : bool
        Keep the projection orthonormal. False trains it freely, with Adam.
    regularization : float
        Added to the diagonal of each covariance, to keep it positive definite. The features have
        about unit variance.
    pooling : {"covariance", "average"}
        "average" is a baseline without matrices: a linear layer on the features' means over time.
    activation : {"elu", "relu"}
        The nonlinearity after each stage of filters.
    standardize : bool
        Batch-normalise the last layer's input.
    floor, floor_weight : float
        A projected covariance whose lowest eigenvalue is below ``floor`` adds the squared shortfall
        to the loss, times ``floor_weight``.
    rate_decay : float
        At step t, both learning rates are divided by ``1 + rate_decay * t``.
    tol : float, optional
        Stop when the 5-epoch moving average of the loss falls by less than this share.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    positions_ : array of shape (n_channels, 3), or None
        The electrode positions of the graph, if there is one.
    module_ : spdsk.nn.StiefelGraph
        The trained network. It takes the signals less each channel's mean, with each trial scaled
        to about unit variance.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    RepSPDClassifier : Builds its graphs from the signals, and needs no positions.
    spdsk.evaluation.plot_attention : Draws the attention weights.
    spdsk.nn.StiefelGraph : The torch module.

    Notes
    -----
    The default is small enough for a CPU. ``from_preset("paper")`` has the size of Tibermacine et
    al., which is too slow to train on a small one:

    ===================  =======  =======
    Setting              Default  "paper"
    ===================  =======  =======
    ``n_filters``        12       16
    ``n_features``       12       64
    ``rank``             8        48
    ``regularization``   1e-3     1e-5
    ``kernel_duration``  0.5      0.25
    ``initial_band``     (6, 34)  None
    ``feature_rate``     80       None
    ``standardize``      True     False
    ``activation``       "elu"    "relu"
    ``max_epochs``       10       250
    ===================  =======  =======

    References
    ----------
    Tibermacine, Russo and Napoli (2026). *Stiefel-SPD manifold graph convolution for end-to-end EEG
    learning*. IEEE Transactions on Neural Systems and Rehabilitation Engineering.
    https://doi.org/10.1109/TNSRE.2026.3652858

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import StiefelGraphClassifier
    >>> X = np.random.default_rng(0).standard_normal((32, 3, 128))
    >>> X[::2, 0] *= 3
    >>> model = StiefelGraphClassifier(sfreq=128, ch_names=["C3", "Cz", "C4"], max_epochs=3)
    >>> model.set_params(random_state=0).fit(X, ["left", "right"] * 16).predict(X[:2]).tolist()
    ['left', 'right']
    >>> model.attention(X).shape
    (32, 3, 3)
    """

    _module_class = StiefelGraph
    _presets: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": {
            "n_filters": 16,
            "n_features": 64,
            "rank": 48,
            "regularization": 1e-5,
            "kernel_duration": 0.25,
            "initial_band": None,
            "feature_rate": None,
            "activation": "relu",
            "standardize": False,
            "max_epochs": 250,
        }
    }
    _stored_defaults: ClassVar = {"activation": "elu"}

    n_filters: int = 12
    n_features: int = 12
    rank: int = 8
    n_neighbors: int = 4
    regularization: float = 1e-3
    positions: ArrayLike | None = None
    ch_names: Sequence[str] | None = None
    graph: bool = True
    pooling: str = "covariance"
    activation: str = "elu"
    standardize: bool = True
    floor: float = 5e-6
    floor_weight: float = 1e-3
    rate_decay: float = 1e-4
    tol: float | None = 1e-4
    clip_norm: float | None = 5.0
    max_epochs: int = 10

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.ignores_unit = True
        return tags

    def _amplitudes(self, signals: np.ndarray) -> np.ndarray:
        return trial_amplitudes(signals)

    def _locate(self, trials: Trials) -> np.ndarray:
        if self.positions is not None:
            trials = Trials(trials, positions=self.positions)
        elif self.ch_names is not None:
            trials = Trials(trials.data, ch_names=self.ch_names)
        if trials.positions is not None:
            return trials.positions
        if trials.ch_names is None:
            raise ValueError(
                f"{type(self).__name__} needs to know where the electrodes are. Pass ch_names= or "
                "positions=, or Trials or Epochs that carry them; or set graph=False."
            )
        return positions_of(trials.ch_names)

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        check_option("pooling", self.pooling, ("covariance", "average"))
        check_option("activation", self.activation, tuple(ACTIVATIONS))
        for name in ("graph", "standardize"):
            check_option(name, getattr(self, name), (True, False))
        for name in ("floor", "floor_weight", "rate_decay"):
            check_number(name, getattr(self, name))
        if self.tol is not None:
            check_number("tol", self.tol)
        if self.standardize:
            check_number("With standardize=True, batch_size", self.batch_size, 2, integer=True)
        has_graph = self.graph and self.pooling == "covariance"
        self.positions_ = self._locate(trials) if has_graph else None
        return (
            super()._architecture(trials)
            | self._as_given("pooling", "activation", "standardize", "floor", "floor_weight")
            | {"positions": None if self.positions_ is None else self.positions_.tolist()}
        )

    def _rate_factor(self, step: int, n_steps: int) -> float:
        return 1 / (1 + self.rate_decay * step)

    def _own_callbacks(self) -> list[Any]:
        return [] if self.tol is None else [_Plateau(self.tol)]

    def attention(self, X: Any) -> np.ndarray:
        """The weight of every edge of the scalp graph, in every trial.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), Trials or mne.Epochs
            The signals, prepared as they were for ``fit``.

        Returns
        -------
        array of shape (n_trials, n_channels, n_channels)
            Row c holds what electrode c gave itself and its neighbours. It sums to 1 and is zero
            off the graph. Channels are in the training order, as in ``positions_``.
        """
        return self._evaluate(self._check_input(X), "attention")
