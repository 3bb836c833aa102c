"""`RepSPDClassifier`."""

from typing import Any, ClassVar

import numpy as np

from spdsk.base.inputs.validation import check_number, check_option, sampling_rate
from spdsk.networks.signal_network import GraphNetworkClassifier
from spdsk.networks.training.parameters import flat_parameters
from spdsk.nn.models.repspd import FUSIONS, QUERIES, RepSPD
from spdsk.trials.container import Trials

_FEWEST_SEGMENTS = 4
_PRINTED = {
    "n_filters": 64,
    "n_features": 20,
    "rank": 8,
    "hidden": 64,
    "signal_hidden": 64,
    "kernel_duration": 31 / 200,
    "initial_band": None,
    "feature_rate": None,
    "max_frequency": None,
    "dropout": 0.0,
    "weight_decay": 0.0,
    "batch_size": 128,
    "max_epochs": 150,
}


@flat_parameters
class RepSPDClassifier(GraphNetworkClassifier):
    """RepSPD: representations of symmetric positive definite (SPD) matrices, guided by graphs.

    It classifies signals, from motor-imagery trials to long clips. Pick it when only some parts of
    a trial may show its class. For rare classes set ``class_weight="balanced"``. Across subjects of
    a BCI, put `SignalAlignment` before it.

    A trial is cut into segments, and each gives two matrices. One is the covariance of the signals
    after learned filters. The other comes from a graph that links channels with similar spectra. In
    an attention layer, the graphs (the queries) decide how the covariances (the keys and values)
    are averaged. A linear layer classifies the averages.

    Parameters
    ----------
    n_segments : int, optional
        The equal parts that a trial is cut into. By default one a second, and at least 4.
    n_neighbors : int
        In a segment's graph, each channel is linked to this many of the most similar ones, and they
        to it.
    max_frequency : float, optional
        The highest frequency of the graphs' spectra, in Hz. None keeps them all.
    hidden : int
        The number of features of a node in the graph network.
    n_filters : int
        The number of spatial filters before the covariances.
    n_features : int
        The size of both kinds of matrices.
    rank : int
        The size of queries, keys and values, no more than ``n_features``.
    regularization : float
        Added to the diagonal of both kinds of matrices, to keep them positive definite.
    query : {"node", "edge", "node+edge", "node+signal"}
        What the queries are made from: the graph's nodes, its edges, both, or the nodes and the
        covariances.
    attention_metric : {"logeuclid", "euclid"}
        "logeuclid" compares and averages the matrices' logarithms. "euclid" takes scaled dot
        products of the matrices, and their arithmetic mean.
    temperature : float or "learned"
        What the log-Euclidean attention scores are divided by; lower values sharpen the weights.
        "learned" also standardises the queries and the keys. A number takes the scores as Jia et
        al. state them, which are so alike that the weights stay nearly equal.
    fusion : {"attention", "qr", "svd"}
        How the graphs act on the covariances. "qr" and "svd" have no attention: they project each
        covariance on a basis that this decomposition takes from its segment's graph.
    signal_hidden : int, optional
        The size of a recurrent layer (a GRU) between the filters and the covariances. By default
        there is none.
    geotop_weight, geotop_temperature : float
        The weight and the softmax temperature of the GeoTop loss. It asks that a trial's graphs
        match its own averaged matrices better than those of the other trials in the batch.
    orthonormal : bool
        Keep the maps to queries, keys and values orthonormal. False trains them freely, with Adam.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    n_segments_ : int
        The number of segments of a trial.
    module_ : spdsk.nn.RepSPD
        The trained network. It takes the signals less each channel's mean, divided by ``scale_``.
    scale_ : float
        The median amplitude of the training trials.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    StiefelGraphClassifier : Uses a fixed graph of the scalp.
    spdsk.nn.RepSPD : The torch module.

    Notes
    -----
    The default is small enough for a CPU. ``from_preset("paper")`` has the size of Jia et al., and
    "paper-seizure" is the same with 12 segments:

    =========================  =======  =======
    Setting                    Default  "paper"
    =========================  =======  =======
    ``n_segments``             None     5
    ``n_filters``, ``hidden``  16       64
    ``n_features``             16       20
    ``rank``                   12       8
    ``kernel_duration``        0.5      0.155
    ``initial_band``           (6, 34)  None
    ``signal_hidden``          None     64
    ``feature_rate``           80       None
    ``max_frequency``          45       None
    ``dropout``                0.25     0
    ``weight_decay``           1e-4     0
    ``batch_size``             16       128
    ``max_epochs``             15       150
    =========================  =======  =======

    References
    ----------
    Jia et al. (2026). *RepSPD: enhancing SPD manifold representation in EEGs via dynamic graphs*.
    arXiv. https://arxiv.org/abs/2602.22981

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import RepSPDClassifier
    >>> X = np.random.default_rng(0).standard_normal((32, 3, 256))
    >>> X[::2, 0] *= 3
    >>> model = RepSPDClassifier(sfreq=128, max_epochs=5, random_state=0)
    >>> model.fit(X, ["left", "right"] * 16).predict(X[:2]).tolist()
    ['left', 'right']
    >>> model.attention(X).shape
    (32, 4, 4)
    """

    _module_class = RepSPD
    _presets: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": _PRINTED | {"n_segments": 5},
        "paper-seizure": _PRINTED | {"n_segments": 12},
    }
    _stored_defaults: ClassVar = {"fusion": "attention", "signal_hidden": None}

    n_segments: int | None = None
    max_frequency: float | None = 45
    hidden: int = 16
    query: str = "node"
    attention_metric: str = "logeuclid"
    temperature: float | str = "learned"
    fusion: str = "attention"
    signal_hidden: int | None = None
    geotop_weight: float = 0.3
    geotop_temperature: float = 0.5

    def _learn_inputs(self, trials: Trials) -> None:
        super()._learn_inputs(trials)
        sfreq = sampling_rate(self.sfreq_, trials, type(self).__name__)
        one_a_second = max(_FEWEST_SEGMENTS, round(trials.shape[-1] / sfreq))
        self.n_segments_ = one_a_second if self.n_segments is None else self.n_segments
        check_number("n_segments", self.n_segments_, 1, integer=True)
        self.frame_ = max(2, min(trials.shape[-1] // self.n_segments_, round(sfreq)))
        self.n_bins_ = self.frame_ // 2
        if self.max_frequency is not None:
            check_number("max_frequency", self.max_frequency, above=True)
            below = int(self.max_frequency * self.frame_ / sfreq)
            self.n_bins_ = max(1, min(self.n_bins_, below))

    def _fewest_features(self) -> int:
        return 2 * self.n_segments_

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        if trials.shape[1] < 2:
            raise ValueError(f"{type(self).__name__} needs at least 2 channels to build a graph.")
        check_number("hidden", self.hidden, 1, integer=True)
        if self.signal_hidden is not None:
            check_number("signal_hidden", self.signal_hidden, 1, integer=True)
        check_option("fusion", self.fusion, FUSIONS)
        check_option("query", self.query, QUERIES)
        check_option("attention_metric", self.attention_metric, ("logeuclid", "euclid"))
        check_number("geotop_weight", self.geotop_weight)
        if self.temperature != "learned":
            check_number('temperature, unless "learned",', self.temperature, above=True)
        check_number("geotop_temperature", self.geotop_temperature, above=True)
        return (
            super()._architecture(trials)
            | self._as_given("hidden", "query", "attention_metric", "temperature")
            | self._as_given("fusion", "signal_hidden", "geotop_weight", "geotop_temperature")
            | {"n_segments": self.n_segments_, "frame": self.frame_, "n_bins": self.n_bins_}
        )

    def attention(self, X: Any) -> np.ndarray:
        """The attention weights between the segments of every trial.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), Trials or mne.Epochs
            The signals, prepared as they were for ``fit``.

        Returns
        -------
        array of shape (n_trials, n_segments, n_segments)
            Row t holds what the graph of segment t gave each segment's covariance. It sums to 1.
        """
        return self._evaluate(self._check_input(X), "attention")
