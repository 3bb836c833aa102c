"""`CorAttClassifier`."""

from collections.abc import Sequence
from typing import Any, ClassVar

from spdsk.networks import SignalNetwork
from spdsk.nn.models.coratt import CorAtt


class CorAttClassifier(SignalNetwork):
    """CorAtt: attention between the correlation matrices of a trial's segments.

    A published baseline for band-passed signals. It learns filters, correlates their outputs in
    each segment, and replaces each correlation matrix by a weighted mean of them all, in the
    off-log metric. Correlations ignore how loud a trial is. The defaults are compact enough for
    a CPU; ``from_preset("paper")`` has the authors' settings for motor imagery.

    Parameters
    ----------
    n_segments : int
        The equal parts that a trial is cut into.
    n_filters : int
        Spatial filters.
    n_features : int
        Temporal filters: the size of the correlation matrices.
    kernel_duration : float
        The length of the temporal filters, in seconds.
    initial_band : (low, high), optional
        The temporal filters start as a filter bank over this band, in Hz, cut to what the
        sampling rate allows. None starts them at random.
    feature_rate : float, optional
        The filters' output is thinned to no less than this rate, in Hz. None keeps every sample.
    regularization : float
        Added to the diagonal of each covariance, whose trace is 1, before it is made a
        correlation matrix.
    dropout : float
        On the classifier's input.

    Attributes
    ----------
    module_ : torch.nn.Module
    history_ : skorch.history.History

    See Also
    --------
    spdsk.GDLNetClassifier : The same kind of attention, between subspaces.
    spdsk.RepSPDClassifier : Attention between covariances, guided by graphs.

    References
    ----------
    Hu, Wang, Song, Zhou, Wu, Sebe and Chen, *A Correlation Manifold Self-Attention Network for
    EEG Decoding*, IJCAI 2025.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).standard_normal((32, 3, 200))
    >>> X[::2, 0] += 2 * X[::2, 1]
    >>> model = CorAttClassifier(sfreq=100, max_epochs=10, random_state=0)
    >>> model.fit(X, ["coupled", "apart"] * 16).predict(X[:2]).tolist()
    ['coupled', 'apart']
    """

    _module_class = CorAtt
    _presets: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": {
            "n_filters": 22,
            "n_features": 20,
            "kernel_duration": 12 / 128,
            "initial_band": None,
            "feature_rate": None,
            "regularization": 1e-5,
            "dropout": 0.0,
            "learning_rate": 5e-4,
            "weight_decay": 0.1,
            "batch_size": 128,
            "max_epochs": 350,
            "anneal": False,
        }
    }

    n_segments: int = 3
    n_filters: int = 16
    n_features: int = 16
    kernel_duration: float = 0.25
    initial_band: Sequence[float] | None = (6, 34)
    feature_rate: float | None = 80
    regularization: float = 1e-3
    dropout: float = 0.25
    learning_rate: float = 2e-3
    weight_decay: float = 1e-2
