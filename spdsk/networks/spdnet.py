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
    """SPDNet, a neural network for symmetric positive definite (SPD) matrices.

    It classifies covariance matrices, and is the usual baseline for deep learning on them. Pick it
    to learn a few spatial filters together with the classifier. Across subjects, put
    `RiemannianAlignment` before it, or set ``batch_norm=True``.

    Each block is a bilinear map (BiMap), which applies the filters, and an eigenvalue rectification
    (ReEig). The matrix logarithm (LogEig) then feeds a linear layer. Matrices with a band axis get
    weights for each band.

    Parameters
    ----------
    widths : sequence of int or float, optional
        Each BiMap's output size. A float is a multiple of the number of channels. By default one
        BiMap keeps three quarters of them, but narrows to no fewer than four.
    floor : float
        ReEig raises lower eigenvalues to this. It is relative to the geometric mean of the training
        eigenvalues.
    batch_norm : bool
        Centre and rescale each domain (subject or session) before LogEig, as `TSMNetClassifier`
        does. A new domain is measured from its own unlabelled trials, so the network is then
        transductive, and needs at least 5 of them in a call.
    dropout : float
        The share of the last layer's inputs that is zeroed in training.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : spdsk.nn.SPDNet
        The trained network. It takes the matrices divided by ``scale_``. With ``batch_norm`` it
        also takes ``domains``: indices into ``domains_``, and any other number for a new domain.
        Without them every trial counts as the first training domain.
    scale_ : array of shape ([n_bands,] 1, 1)
        The geometric mean of the training eigenvalues.
    domains_ : list of str
        The ids of the training domains (subjects or sessions).
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    TSLR : Logistic regression on the logarithms, with no layers to train.
    TSMNetClassifier : Learns filters from the signals too.
    spdsk.nn.SPDNet : The torch module.

    Notes
    -----
    BiMap is ``Wᵀ C W`` with ``Wᵀ W = I``. For ``C = U Λ Uᵀ``, ReEig is ``U max(Λ, floor) Uᵀ``, and
    LogEig is ``U log(Λ) Uᵀ``.

    ``batch_norm`` adds the layer of Kobler et al., `spdsk.nn.DomainBatchNorm`, which does the work
    of an alignment. In training its statistics are running estimates, with a fixed momentum of 0.1.
    Afterwards the training domains keep their exact statistics.

    The default ``widths`` and ``stiefel_learning_rate`` were chosen on BCI Competition IV-2a and on
    the SSVEP exoskeleton recordings.

    References
    ----------
    Huang and Van Gool (2017). *A Riemannian network for SPD matrix learning*. AAAI Conference on
    Artificial Intelligence. https://doi.org/10.1609/aaai.v31i1.10866

    Kobler, Hirayama, Zhao and Kawanabe (2022). *SPD domain-specific batch normalization to crack
    interpretable unsupervised domain adaptation in EEG*. Advances in Neural Information Processing
    Systems. https://arxiv.org/abs/2206.01323

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import SPDNetClassifier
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
