"""`SPDNetClassifier`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_number
from spdsk.base.tags import Tags
from spdsk.networks.training.classifier import NetworkClassifier
from spdsk.networks.training.matrices import MatrixNetwork, check_widths
from spdsk.networks.training.parameters import flat_parameters
from spdsk.nn.models.spdnet import SPDNet
from spdsk.trials.container import Trials


@flat_parameters
class SPDNetClassifier(MatrixNetwork, NetworkClassifier):
    """SPDNet: BiMap and ReEig layers, then LogEig and a linear layer.

    Parameters
    ----------
    widths : sequence of int or float, optional
        Each BiMap's output size. A float is a multiple of the number of channels. By default one
        BiMap keeps three quarters of them, but narrows to no fewer than four.
    floor : float
        ReEig's threshold, relative to the geometric mean of the training eigenvalues.
    batch_norm : bool
        Centre and rescale each domain before LogEig, as TSMNet does. A new domain uses the
        statistics of its own trials in the batch, which is transductive.
    dropout : float
        On the tangent vectors.
    stiefel_learning_rate : float
        The step size of the BiMap weights.

    Attributes
    ----------
    module_ : spdsk.nn.SPDNet
    history_ : skorch.history.History

    Examples
    --------
    >>> X = np.array([np.diag([1.0, 4.0, 2.0]), np.diag([4.0, 1.0, 2.0])] * 5)
    >>> SPDNetClassifier(random_state=0).fit(X, ["left", "right"] * 5).predict(X[:2]).tolist()
    ['left', 'right']
    """

    _module_class = SPDNet

    widths: Sequence[float] | None = None
    floor: float = 1e-4
    batch_norm: bool = False
    dropout: float = 0.0
    stiefel_learning_rate: float = 0.1
    max_epochs: int = 20
    batch_size: int = 128
    learning_rate: float = 1e-2
    weight_decay: float = 1e-2

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transductive = bool(self.batch_norm)
        tags.centres_domains = tags.transductive
        return tags

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        check_number("floor", self.floor, above=True)
        check_number("dropout", self.dropout, 0, 0.99)
        size, widths = trials.shape[-1], self.widths
        if widths is None:  # of very few channels, none can be spared
            widths = (max(round(0.75 * size), min(size, 4)),)
        return super()._architecture(trials) | {
            "widths": check_widths(widths, size),
            "n_classes": len(self.classes_),
            "floor": self.floor,
            "dropout": self.dropout,
            "n_domains": len(self.domains_) if self.batch_norm else None,
        }

    def _finish(self, module: Any, inputs: Any) -> None:
        if module.norm is not None:
            self._calibrate(module.norm, module.matrices, inputs)

    def _logits(self, trials: Trials) -> np.ndarray:
        way_out = "batch_norm=False, after RiemannianAlignment"
        return self._evaluate_by_domain(trials, self.module_.norm is not None, way_out)
