"""The base of the network classifiers."""

from typing import Any

import numpy as np
import torch
from sklearn.utils.class_weight import compute_class_weight
from torch import Tensor, nn

from spdsk.training.network import Network
from spdsk.training.parameters import flat_parameters
from spdsk.trials.container import Trials
from spdsk.trials.estimator import Classifier
from spdsk.trials.validation import check_number, check_option


@flat_parameters
class NetworkClassifier(Network, Classifier):
    """A `Network` whose output is logits, with their cross-entropy added to its loss."""

    class_weight: str | dict[Any, float] | None = None

    def _criterion(self, y: np.ndarray) -> nn.Module:
        if self.class_weight is None:
            return nn.CrossEntropyLoss()
        weights, labels = np.ones(len(self.classes_)), self.classes_.tolist()
        if isinstance(self.class_weight, dict):
            for label, weight in self.class_weight.items():
                if label not in labels:
                    raise ValueError(f"class_weight names {label!r}; the classes are {labels}.")
                check_number(f"class_weight[{label!r}]", weight, above=True)
                weights[labels.index(label)] = weight
        else:
            check_option("class_weight, unless a dict,", self.class_weight, (None, "balanced"))
            weights[np.unique(y)] = compute_class_weight("balanced", classes=np.unique(y), y=y)
        return nn.CrossEntropyLoss(torch.tensor(weights, dtype=torch.float32))

    def _supervise(self, output: Tensor, y: Tensor, criterion: nn.Module) -> dict[str, Tensor]:
        if output.shape != (len(y), len(self.classes_)):
            raise ValueError(
                f"The module must return logits of shape (batch, classes) = "
                f"{(len(y), len(self.classes_))}, got {tuple(output.shape)}."
            )
        return {"cross_entropy_loss": criterion(output.float(), y)}

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._evaluate(trials)
