"""`GDLNetClassifier`."""

from collections.abc import Sequence
from typing import Any, ClassVar

from spdsk.networks import SignalNetwork
from spdsk.nn.models.gdlnet import GDLNet


class GDLNetClassifier(SignalNetwork):
    """GDLNet, a Grassmannian manifold self-attention network: attention between subspaces.

    It is a published baseline for band-passed signals. Pick it to compare your method with a
    network that keeps only the directions in which the signals vary most, and not how much they
    vary.

    Each of its branches learns filters, and keeps the leading eigenvectors of their covariance.
    These span a subspace, like a plane in space; all such subspaces form the Grassmann manifold.
    Attention replaces each by a weighted mean of them all, and a linear layer classifies the means.

    Parameters
    ----------
    n_branches : int
        The number of parallel sets of temporal filters. Each gives one subspace.
    n_filters : int
        The number of spatial filters, which the branches share.
    n_features : int
        The number of temporal filters in a branch, which is the size of its covariance.
    rank : int
        The size of the space in which attention compares the subspaces. At most ``n_features``.
    subspace_size : int
        The number of eigenvectors that are kept. Fewer than ``rank``.
    kernel_duration : float
        The length of the temporal filters, in seconds.
    initial_band : (low, high), optional
        The temporal filters start as a filter bank over this band, in Hz, cut to what the sampling
        rate allows. None starts them at random.
    feature_rate : float, optional
        The filters' output is thinned to no less than this rate, in Hz. None keeps every sample.
    dropout : float
        The share of the last layer's inputs that is zeroed in training.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained network. It takes the signals less each channel's mean, divided by ``scale_``.
    scale_ : float
        The median amplitude of the training trials.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    CorAttClassifier : The same kind of attention, between correlation matrices.
    TSMNetClassifier : Learned filters, and their whole covariance.

    Notes
    -----
    It follows the authors' code (ChenHu-ML/GDLNet), whose formula keeps the attention weights close
    to equal. The default is small enough for a CPU, and ``from_preset("paper")`` has the settings
    of that code for SSVEP:

    ==================================  ===========  ===========
    Setting                             Default      "paper"
    ==================================  ===========  ===========
    ``n_filters``, ``n_features``       12, 12       125, 21
    ``rank``, ``subspace_size``         10, 4        19, 8
    ``kernel_duration``                 0.25         0.512
    ``initial_band``, ``feature_rate``  (6, 34), 80  None, None
    ``dropout``, ``weight_decay``       0.25, 0.01   0, 0.05
    ``learning_rate``, ``anneal``       2e-3, True   5e-3, False
    ``max_epochs``, ``batch_size``      None, 32     150, 64
    ==================================  ===========  ===========

    Both differ from that code in these ways:

    - The authors keep 7 to 11 directions, chosen for each person.
    - Where a kept and a dropped direction vary equally, the exact gradient is infinite. Here it
      fades.
    - Their filters are given in samples, which were converted at an assumed 125 Hz. Here a trial's
      ends are padded.
    - They train with RAdam in float64 and keep the best epoch. Here it is Adam, float32 and the
      last epoch.

    References
    ----------
    Wang, Hu, Chen, Wu and Song (2024). *A Grassmannian manifold self-attention network for signal
    classification*. International Joint Conference on Artificial Intelligence.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import GDLNetClassifier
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
