"""`CorAttClassifier`."""

from collections.abc import Sequence
from typing import Any, ClassVar

from spdsk.networks import SignalNetwork
from spdsk.nn.models.coratt import CorAtt


class CorAttClassifier(SignalNetwork):
    """Correlation attention network (CorAtt): attention between the segments of a trial.

    It is a published baseline for band-passed signals. Pick it to compare your method with a
    network that looks at how signals vary together, and not at how loud they are.

    It learns filters, cuts their output into segments, and computes a correlation matrix for each.
    Attention replaces each matrix by a weighted mean of them all, in which nearer ones count for
    more. A linear layer classifies the means.

    Parameters
    ----------
    n_segments : int
        The equal parts that a trial is cut into.
    n_filters : int
        The number of spatial filters.
    n_features : int
        The number of temporal filters, which is the size of the correlation matrices.
    kernel_duration : float
        The length of the temporal filters, in seconds.
    initial_band : (low, high), optional
        The temporal filters start as a filter bank over this band, in Hz, cut to what the sampling
        rate allows. None starts them at random.
    feature_rate : float, optional
        The filters' output is thinned to no less than this rate, in Hz. None keeps every sample.
    regularization : float
        Added to the diagonal of each covariance, whose trace is 1, before it is made a correlation
        matrix.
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
    GDLNetClassifier : The same kind of attention, between subspaces.
    RepSPDClassifier : Attention between covariances, guided by graphs.

    Notes
    -----
    It follows the authors' code (ChenHu-ML/CorAtt), whose formula keeps the attention weights close
    to equal. The default is small enough for a CPU, and ``from_preset("paper")`` has the settings
    of that code for motor imagery:

    ==================================  ===========  ===========
    Setting                             Default      "paper"
    ==================================  ===========  ===========
    ``n_filters``, ``n_features``       16, 16       22, 20
    ``kernel_duration``                 0.25         0.094
    ``initial_band``, ``feature_rate``  (6, 34), 80  None, None
    ``regularization``                  1e-3         1e-5
    ``dropout``, ``weight_decay``       0.25, 0.01   0, 0.1
    ``learning_rate``, ``anneal``       2e-3, True   5e-4, False
    ``max_epochs``, ``batch_size``      None, 32     350, 128
    ==================================  ===========  ===========

    Both differ from that code in these ways:

    - Of the authors' ways to measure distance, only the off-log is here: the matrix logarithm
      without its diagonal.
    - Each mean's weights sum to 1. Their code applies them transposed, so that they need not.
    - Their filters are given in samples, which were converted at an assumed 128 Hz.
    - They keep the epoch that does best on held-out trials. For that, set
      ``validation_fraction=0.125, restore_best=True``.

    References
    ----------
    Hu et al. (2025). *A correlation manifold self-attention network for EEG decoding*.
    International Joint Conference on Artificial Intelligence.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import CorAttClassifier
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
