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
    """TSMNet: learned filters, then a covariance that each domain normalises for itself.

    From Kobler, Hirayama, Zhao and Kawanabe, *SPD domain-specific batch normalization to crack
    interpretable unsupervised domain adaptation in EEG*. It takes band-passed signals, and needs
    no alignment before it. A new domain uses the statistics of its own trials in the batch, at
    least 5, which is transductive.

    Parameters
    ----------
    n_filters : int
        Temporal filters.
    n_features : int
        Spatio-spectral filters: the size of the covariance.
    rank : int
        Its size after the BiMap. At most ``n_filters`` times the number of channels is used.
    floor : float
        ReEig's threshold, for signals scaled to about unit variance.

    Attributes
    ----------
    module_ : spdsk.nn.TSMNet
    history_ : skorch.history.History

    Examples
    --------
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
