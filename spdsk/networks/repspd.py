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
    """RepSPD: graphs of spectral similarity attend to the covariances of a trial's segments.

    It takes signals, from motor-imagery trials to long clips. The defaults are compact enough
    for a CPU; ``from_preset("paper")`` and ``from_preset("paper-seizure")`` are the printed
    sizes. For rare classes set ``class_weight="balanced"``. Across subjects of a BCI, put
    `SignalAlignment` first.

    Parameters
    ----------
    n_segments : int, optional
        The equal parts that a trial is cut into. By default one a second, and at least 4.
    n_neighbors : int
        τ: each channel keeps its τ most similar channels in each segment's graph.
    max_frequency : float, optional
        The highest frequency of the graphs' spectra, in Hz. None keeps them all.
    hidden : int
        The size of the node GRU and the GNN.
    n_filters : int
        Spatial filters of the convolutional view.
    n_features : int
        The size of both views' SPD matrices, d.
    rank : int
        The size of queries, keys and values, l.
    regularization : float
        ε, added to the diagonal of both views.
    query : {"node", "edge", "node+edge", "node+signal"}
        What the queries are made from: the graph's nodes, its edges, both, or the nodes and
        the convolutional view (Table 1).
    attention_metric : {"logeuclid", "euclid"}
        "euclid" is the ablation: scaled dot products, and an arithmetic mean of the values.
    temperature : float or "learned"
        Of the softmax in Eq. 2. "learned" also standardises the queries and the keys. A number
        takes Eq. 1 as printed, whose scores are so alike that attention stays near uniform.
    fusion : {"attention", "qr", "svd"}
        "qr" and "svd" are the projectors of Table 3, in place of the attention.
    signal_hidden : int, optional
        The size of Appendix C's GRU, between the convolutions and the covariances.
    geotop_weight, geotop_temperature : float
        β and κ of the contrastive GeoTop loss (Eqs. 4 and 5).
    orthonormal : bool
        True is the hybrid optimiser: Riemannian SGD for the BiMaps beside Adam. False is the
        ablation, with Adam for all weights.

    Attributes
    ----------
    n_segments_ : int
    module_ : spdsk.nn.RepSPD
    history_ : skorch.history.History

    Examples
    --------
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
        """The cross-attention between the segments of every trial.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), Trials or mne.Epochs

        Returns
        -------
        array of shape (n_trials, n_segments, n_segments)
            Row t holds what the graph of segment t gave each segment's covariance. It sums to 1.
        """
        return self._evaluate(self._check_input(X), "attention")
