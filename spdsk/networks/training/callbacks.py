"""The skorch callbacks behind the flat training parameters."""

import copy
import math
from typing import Any

from skorch.callbacks import Callback
from tqdm.auto import tqdm

from spdsk.networks.training.state import load_weights


class StopTraining(Exception):
    """Raised by a callback to end a fit early, with the model kept."""


class BestEpoch(Callback):
    """Stop ``patience`` epochs after the lowest ``monitor``, and restore that epoch's weights."""

    def __init__(self, monitor: str, patience: int | None, restore: bool) -> None:
        self.monitor, self.patience, self.restore = monitor, patience, restore

    def on_train_begin(self, net: Any, **_: Any) -> None:
        self.lowest_, self.misses_, self.weights_ = math.inf, 0, None

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        self.misses_ += 1
        if (loss := net.history[-1, self.monitor]) < self.lowest_:
            self.lowest_, self.misses_ = loss, 0
            if self.restore:
                self.weights_ = copy.deepcopy(net.module_.state_dict())
        if self.misses_ == self.patience:
            raise StopTraining

    def on_train_end(self, net: Any, **_: Any) -> None:
        if self.weights_ is not None:
            load_weights(net.module_, self.weights_)


class EpochBar(Callback):
    """One progress bar for the whole fit; skorch's own starts anew every epoch."""

    def __init__(self, label: str) -> None:
        self.label = label

    def on_train_begin(self, net: Any, **_: Any) -> None:
        self.bar_ = tqdm(total=net.max_epochs, desc=self.label, unit="epoch")

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        row = net.history[-1]
        losses = {name: row[name] for name in ("train_loss", "valid_loss") if name in row}
        self.bar_.set_postfix(losses, refresh=False)
        self.bar_.update()

    def on_train_end(self, net: Any, **_: Any) -> None:
        self.bar_.close()

    def __getstate__(self) -> dict[str, Any]:
        return {"label": self.label}  # a checkpoint cannot pickle the bar
