"""The base of the classifiers that learn their own filters from signals."""

from collections.abc import Sequence
from typing import Any

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.networks.training.batches import refresh_batch_norms
from spdsk.networks.training.parameters import flat_parameters
from spdsk.networks.training.signals import ScaledSignalClassifier
from spdsk.nn.signals import feature_stride, initial_cycles, kernel_length
from spdsk.trials.container import Trials


@flat_parameters
class SignalNetworkClassifier(ScaledSignalClassifier):
    """A convolutional encoder whose sizes are given in seconds and Hz, then SPD layers.

    Parameters
    ----------
    kernel_duration : float
        The length of the temporal filters, in seconds.
    initial_band : (low, high), optional
        The temporal filters start as a filter bank over this band, in Hz, cut to what the sampling
        rate allows. None starts them at random.
    feature_rate : float, optional
        The filters' output is thinned to no less than this rate, in Hz, so that cost does not grow
        with the sampling rate. None keeps every sample.
    dropout : float
        The share of the last layer's inputs that is zeroed in training.
    """

    n_filters: int = 16
    n_features: int = 16
    rank: int = 12
    kernel_duration: float = 0.5
    initial_band: Sequence[float] | None = (6, 34)
    feature_rate: float | None = 80
    dropout: float = 0.25
    stiefel_learning_rate: float = 0.02
    mixed_precision: bool = True
    max_epochs: int = 15
    batch_size: int = 16
    weight_decay: float = 1e-4

    def _fewest_features(self) -> int:
        """How many samples the encoder must give."""
        return 2

    def _learn_inputs(self, trials: Trials) -> None:
        super()._learn_inputs(trials)
        self.stride_ = feature_stride(self.feature_rate, self.sfreq_)

    def _inputs(self, trials: Trials) -> Any:
        shortest = (self._fewest_features() - 1) * self.stride_ + 1
        if trials.shape[-1] < shortest:
            raise ValueError(
                f"{type(self).__name__} needs at least {shortest} samples per trial at "
                f"{self.sfreq_:g} Hz with these settings, got {trials.shape[-1]}. "
                "Use a longer window."
            )
        return super()._inputs(trials)

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        for name in ("n_filters", "n_features"):
            check_number(name, getattr(self, name), 1, integer=True)
        check_number("rank, which n_features bounds,", self.rank, 1, self.n_features, integer=True)
        check_number("dropout", self.dropout, 0, 0.99)
        sfreq, band = self.sfreq_, self.initial_band
        return {
            "n_channels": trials.shape[1],
            "n_classes": len(self.classes_),
            "kernel_size": kernel_length(self.kernel_duration, sfreq),
            "stride": self.stride_,
            "initial_band": None if band is None else initial_cycles(band, sfreq),
        } | self._as_given("n_filters", "n_features", "rank", "dropout")

    def _as_given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}


@flat_parameters
class GraphNetworkClassifier(SignalNetworkClassifier):
    """A signal network with batch normalisation, and a graph over the channels."""

    n_neighbors: int = 3
    regularization: float = 1e-4
    orthonormal: bool = True

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        check_number("n_neighbors", self.n_neighbors, 1, integer=True)
        check_number("regularization", self.regularization)
        check_option("orthonormal", self.orthonormal, (True, False))
        return super()._architecture(trials) | self._as_given(
            "n_neighbors", "regularization", "orthonormal"
        )

    def _finish(self, module: Any, inputs: Any) -> None:
        refresh_batch_norms(module, inputs, self.batch_size)
