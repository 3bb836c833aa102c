"""`GraphCSPNetClassifier`."""

from typing import Any, ClassVar

import numpy as np
import torch

from spdsk.base.inputs.validation import check_number
from spdsk.geometry import distance
from spdsk.networks.baselines.band_windows import BandWindowNetwork
from spdsk.nn.models.graph_cspnet import GraphCSPNet
from spdsk.trials.container import Trials

_RHYTHM_EDGES = (8, 12, 28)  # Hz, between theta, mu, beta and gamma
_GAMMA = len(_RHYTHM_EDGES)


def time_frequency_edges(nodes: np.ndarray, reach: int) -> np.ndarray:
    """Which nodes are neighbours, for rows of (rhythm, band, window) numbers.

    A node is linked to those of its rhythm that are no lower in band and up to ``reach``
    windows later, and they to it. Gamma's windows are half as long, so it reaches twice as many.
    """
    rhythm, higher, later = (nodes[None] - nodes[:, None]).transpose(2, 0, 1)
    furthest = np.where(nodes[:, :1] == _GAMMA, 2 * reach, reach)
    forward = (rhythm == 0) & (higher >= 0) & (later >= 0) & (later <= furthest)
    return forward | forward.T


class GraphCSPNetClassifier(BandWindowNetwork):
    """Graph-CSPNet, a graph network that learns filters like common spatial patterns (CSP).

    It is a published baseline for motor imagery. Pick it to compare your method with a network that
    learns spatial filters for each frequency band and time window. It filters by itself, so give it
    broadband signals. The default bands are 4 Hz wide, from 4 to 40 Hz.

    The covariance of each band and window is a node of a graph. Above 28 Hz the windows are half as
    long. Nodes of one rhythm that are near in time are linked, the more strongly the closer their
    mean covariances in training. Each node is averaged with its neighbours, and passes through two
    bilinear maps (BiMaps) of its own.

    Parameters
    ----------
    reach : int
        How many windows apart two linked nodes may be.
    kernel_width : float
        A link weighs ``exp(-distance² / kernel_width)``, by the affine-invariant distance.
    hidden_size : int
        The matrices' size after the first BiMap. At most twice the number of channels is used.
    rank : int
        Their size after the second. At most ``hidden_size`` and the number of channels is used.
    dropout : float
        The share of the last layer's inputs that is zeroed in training.
    stiefel_learning_rate : float
        The step size of the BiMaps. It is large because each node has little of the gradient.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained network. It takes the nodes' covariances, as (trials, nodes, channels,
        channels). Its ``adjacency`` holds the (nodes, nodes) link weights, whose rows sum to one.
    bands_ : array of shape (n_bands, 2)
        The pass bands, in Hz.
    nodes_ : array of shape (n_nodes, 3)
        Each node's rhythm (0 to 3: theta, mu, beta, gamma), band and window, counted from 0.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    SPDNetClassifier : The same layers without a graph.
    RepSPDClassifier : A graph over channels instead.

    Notes
    -----
    It follows the authors' code (GeometricBCI/Tensor-CSPNet-and-Graph-CSPNet). The default is small
    enough for a CPU, and ``from_preset("paper")`` has the sizes of that code for BCI Competition
    IV-2a:

    ==============================  ========  =======
    Setting                         Default   "paper"
    ==============================  ========  =======
    ``hidden_size``, ``rank``       12, 6     36, 22
    ``window``                      None      1
    ``dropout``                     0.25      0
    ``max_epochs``, ``batch_size``  None, 32  50, 29
    ``anneal``                      True      False
    ==============================  ========  =======

    Both differ from that code in these ways:

    - The filters are zero-phase Butterworth, and covariances are shrunk. The authors use causal
      Chebyshev filters and no shrinkage.
    - A node's link weights are divided by their sum. Their code divides by its square root.
    - BiMaps learn by Riemannian gradient descent, not Riemannian Adam. Its step was chosen on the
      PhysioNet recordings.
    - Batch normalisation uses a running mean in training, and the exact training mean afterwards.

    References
    ----------
    Ju and Guan (2024). *Graph neural networks on SPD manifolds for motor imagery classification: a
    perspective from the time-frequency analysis*. IEEE Transactions on Neural Networks and Learning
    Systems. https://doi.org/10.1109/TNNLS.2023.3307470

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import GraphCSPNetClassifier
    >>> X = np.random.default_rng(0).standard_normal((32, 3, 256))
    >>> X[::2, 0] *= 3
    >>> model = GraphCSPNetClassifier(sfreq=128, max_epochs=10, random_state=0)
    >>> model.fit(X, ["left", "right"] * 16).predict(X[:2]).tolist()
    ['left', 'right']
    """

    _module_class = GraphCSPNet
    _default_bands = tuple((low, low + 4) for low in range(4, 40, 4))
    _presets: ClassVar = {
        "paper": {
            "window": 1.0,
            "hidden_size": 36,
            "rank": 22,
            "dropout": 0.0,
            "max_epochs": 50,
            "batch_size": 29,
            "anneal": False,
        }
    }

    reach: int = 2
    kernel_width: float = 50.0
    hidden_size: int = 12
    rank: int = 6
    dropout: float = 0.25
    stiefel_learning_rate: float = 10.0

    def _learn_inputs(self, trials: Trials) -> None:
        super()._learn_inputs(trials)
        rhythms = np.digitize(self.bands_.mean(axis=1), _RHYTHM_EDGES)
        self.nodes_ = np.array(
            [
                (rhythm, band, window)
                for band, rhythm in enumerate(rhythms)
                for window in range(self.n_windows_ * (2 if rhythm == _GAMMA else 1))
            ]
        )

    def _inputs(self, trials: Trials) -> np.ndarray:
        parts = [
            self._covariances(trials, count, slice(band, band + 1))[:, 0]
            for band, count in enumerate(np.bincount(self.nodes_[:, 1]))
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _facts(self, trials: Trials) -> dict[str, Any]:
        return super()._facts(trials) | {"n_nodes": len(self.nodes_)}

    def _initialize(self, module: Any, inputs: Any) -> None:
        check_number("reach", self.reach, 0, integer=True)
        check_number("kernel_width", self.kernel_width, above=True)
        means = inputs.mean(dim=0).double().numpy()
        rows, columns = np.nonzero(np.triu(time_frequency_edges(self.nodes_, self.reach), 1))
        weights = np.eye(len(means))
        if len(rows):
            squared = distance(means[rows], means[columns], squared=True)
            weights[rows, columns] = weights[columns, rows] = np.exp(-squared / self.kernel_width)
        module.adjacency.copy_(torch.from_numpy(weights / weights.sum(axis=1, keepdims=True)))

    def _finish(self, module: Any, inputs: Any) -> None:
        device = module.adjacency.device
        parts = [module.matrices(part.to(device)) for part in inputs.split(self.batch_size)]
        module.norm.calibrate(torch.cat(parts))
