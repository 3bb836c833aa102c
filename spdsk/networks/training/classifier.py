"""The base of the network classifiers."""

import numpy as np
from torch import Tensor
from torch.nn.functional import cross_entropy

from spdsk.base.predictors import Classifier
from spdsk.networks.training.network import Network
from spdsk.networks.training.parameters import flat_parameters
from spdsk.nn.losses import weighted_mean
from spdsk.trials.container import Trials


@flat_parameters
class NetworkClassifier(Network, Classifier):
    """A `Network` whose output is logits, with their cross-entropy added to its loss."""

    def _supervise(self, output: Tensor, y: Tensor, weights: Tensor | None) -> dict[str, Tensor]:
        if output.shape != (len(y), len(self.classes_)):
            raise ValueError(
                f"The module must return logits of shape (batch, classes) = "
                f"{(len(y), len(self.classes_))}, got {tuple(output.shape)}."
            )
        losses = cross_entropy(output.float(), y, reduction="none")
        return {"cross_entropy_loss": weighted_mean(losses, weights)}

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._evaluate(trials)
