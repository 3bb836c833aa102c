"""`GDLNetClassifier`."""

from collections.abc import Sequence
from typing import Any, ClassVar

from spdsk.networks import SignalNetwork
from spdsk.nn.models.gdlnet import GDLNet


class GDLNetClassifier(SignalNetwork):
    """GDLNet: attention between the subspaces in which a trial's filtered signals vary most.

    A published baseline for band-passed signals. Each of its branches learns filters and keeps
    the leading eigenvectors of their covariance: a point on the Grassmann manifold. Attention
    replaces each point by a weighted mean of them all. The defaults are compact enough for a
    CPU; ``from_preset("paper")`` has the authors' settings for SSVEP.

    Parameters
    ----------
    n_branches : int
        Parallel sets of temporal filters. Each gives one subspace.
    n_filters : int
        Spatial filters, which the branches share.
    n_features : int
        Temporal filters in a branch: the size of its covariance.
    rank : int
        The size of the space that queries, keys and values lie in. At most ``n_features``.
    subspace_size : int
        The eigenvectors that are kept. Fewer than ``rank``.
    kernel_duration : float
        The length of the temporal filters, in seconds.
    initial_band : (low, high), optional
        The temporal filters start as a filter bank over this band, in Hz, cut to what the
        sampling rate allows. None starts them at random.
    feature_rate : float, optional
        The filters' output is thinned to no less than this rate, in Hz. None keeps every sample.
    dropout : float
        On the classifier's input.

    Attributes
    ----------
    module_ : torch.nn.Module
    history_ : skorch.history.History

    See Also
    --------
    spdsk.CorAttClassifier : The same kind of attention, between correlation matrices.
    spdsk.TSMNetClassifier : Learned filters, and their whole covariance.

    References
    ----------
    Wang, Hu, Chen, Wu and Song, *A Grassmannian Manifold Self-Attention Network for Signal
    Classification*, IJCAI 2024.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).standard_normal((32, 3, 200))
    >>> X[::2, 0] *= 3
    >>> model = GDLNetClassifier(sfreq=100, max_epochs=10, random_state=0)
    >>> model.fit(X, ["left", "right"] * 16).predict(X[:2]).tolist()
    ['left', 'right']
    """

    _module_class = GDLNet
    _presets: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": {
            "n_filters": 125,
            "n_features": 21,
            "rank": 19,
            "subspace_size": 8,
            "kernel_duration": 64 / 125,
            "initial_band": None,
            "feature_rate": None,
            "dropout": 0.0,
            "learning_rate": 5e-3,
            "weight_decay": 0.05,
            "batch_size": 64,
            "max_epochs": 150,
            "anneal": False,
        }
    }

    n_branches: int = 3
    n_filters: int = 12
    n_features: int = 12
    rank: int = 10
    subspace_size: int = 4
    kernel_duration: float = 0.25
    initial_band: Sequence[float] | None = (6, 34)
    feature_rate: float | None = 80
    dropout: float = 0.25
    learning_rate: float = 2e-3
    weight_decay: float = 1e-2
