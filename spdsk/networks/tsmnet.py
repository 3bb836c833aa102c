"""`TSMNetClassifier`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_number
from spdsk.base.tags import Tags
from spdsk.networks.signal_network import SignalNetworkClassifier
from spdsk.networks.training.domains import DomainNetwork
from spdsk.networks.training.parameters import flat_parameters
from spdsk.nn.models.tsmnet import TSMNet
from spdsk.trials.container import Trials


@flat_parameters
class TSMNetClassifier(DomainNetwork, SignalNetworkClassifier):
    """Tangent space mapping network (TSMNet): learned filters, and a normalisation per domain.

    It classifies band-passed signals from new subjects or sessions (domains), and needs no
    alignment before it. Pick it when you have a batch of trials from each new domain. Such a domain
    is measured from its own unlabelled trials, so the network is transductive, and needs at least 5
    of them in a call.

    Temporal and spatial filters feed a covariance matrix. It passes through a bilinear map (BiMap),
    an eigenvalue rectification (ReEig) and `spdsk.nn.DomainBatchNorm`. A linear layer classifies
    its logarithm.

    Parameters
    ----------
    n_filters : int
        The number of temporal filters.
    n_features : int
        The number of spatial filters, which is the size of the covariance. Each mixes all channels
        and temporal filters.
    rank : int
        Its size after the BiMap, no more than ``n_features``. At most ``n_filters`` times the
        number of channels is used.
    floor : float
        ReEig raises lower eigenvalues to this. The signals are scaled to about unit variance.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : spdsk.nn.TSMNet
        The trained network. It takes the signals less each channel's mean, divided by ``scale_``.
        To normalise them it also takes ``domains``: indices into ``domains_``, and any other number
        for a new domain. Without them every trial counts as the first training domain.
    scale_ : float
        The median amplitude of the training trials.
    domains_ : list of str
        The ids of the training domains (subjects or sessions).
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    SPDNetClassifier : The same layers on ready-made covariance matrices.
    spdsk.nn.TSMNet : The torch module.

    Notes
    -----
    The sizes are those of spd_learn's TSMNet, except that the temporal filters last 0.25 s and are
    padded with zeros. That model keeps one set of statistics for all domains, and this one keeps a
    set for each.

    The training is spdsk's own: 20 epochs, a fixed momentum of 0.1 for the statistics, and a
    learning rate chosen on the PhysioNet and SSVEP exoskeleton recordings. Afterwards the training
    domains keep their exact statistics.

    References
    ----------
    Kobler, Hirayama, Zhao and Kawanabe (2022). *SPD domain-specific batch normalization to crack
    interpretable unsupervised domain adaptation in EEG*. Advances in Neural Information Processing
    Systems. https://arxiv.org/abs/2206.01323

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TSMNetClassifier
    >>> X = np.random.default_rng(0).standard_normal((32, 3, 128))
    >>> X[::2, 0] *= 3
    >>> model = TSMNetClassifier(sfreq=128, max_epochs=5, random_state=0)
    >>> model.fit(X, ["left", "right"] * 16).predict(X)[:2].tolist()
    ['left', 'right']
    """

    _module_class = TSMNet

    n_filters: int = 4
    n_features: int = 40
    rank: int = 20
    floor: float = 1e-4
    kernel_duration: float = 0.25
    initial_band: Sequence[float] | None = None
    mixed_precision: bool = False
    max_epochs: int = 20
    batch_size: int = 64
    learning_rate: float = 1e-2

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transductive = True
        tags.centres_domains = True
        return tags

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        check_number("floor", self.floor, above=True)
        self._learn_domains(trials)
        return super()._architecture(trials) | {
            "floor": self.floor,
            "n_domains": len(self.domains_),
        }

    def _inputs(self, trials: Trials) -> dict[str, np.ndarray]:
        return {"X": super()._inputs(trials), "domains": self._domain_codes(trials)}

    def _finish(self, module: Any, inputs: Any) -> None:
        self._calibrate(module.norm, module.matrices, inputs)

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._evaluate_by_domain(trials, True, "this domain among the training trials")
