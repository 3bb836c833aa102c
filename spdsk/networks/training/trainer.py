"""The skorch net that runs one fit of a `Network`, and that its callbacks are handed."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from sklearn.base import is_classifier
from skorch import NeuralNetClassifier
from skorch.callbacks import EarlyStopping
from torch import Tensor, nn

from spdsk.networks.training.batches import Batch, Batches, Rows, each
from spdsk.networks.training.callbacks import StopTraining
from spdsk.progress import activity


def _reads_are_free(device: Any) -> bool:
    """Reading a number from a GPU makes Python wait until all its queued work is done.

    So there the losses are read once an epoch. Until then a batch's row in the history holds
    tensors, and a divergence is reported at the end of its epoch. ``torch.linalg.eigh`` still waits
    for the GPU by itself.
    """
    return torch.device(device).type == "cpu"


class Trainer(NeuralNetClassifier):
    """skorch's loop, with the objective, schedule and settings of ``owner``."""

    def __init__(self, module: nn.Module, owner: Any = None, **options: Any) -> None:
        super().__init__(module, **options)
        self.owner = owner

    def get_default_callbacks(self) -> list[Any]:
        unwanted = {"train_loss", "valid_loss"}  # `run_single_epoch` averages every term
        unwanted |= set() if is_classifier(self.owner) else {"valid_acc"}
        unwanted |= set() if self.verbose else {"print_log"}
        return [pair for pair in super().get_default_callbacks() if pair[0] not in unwanted]

    def initialize_optimizer(self, triggered_directly: Any = None) -> Trainer:
        self.optimizer_ = self.owner._optimizer(self.module_)
        return self

    def check_data(self, X: Any, y: Any) -> None:
        """The owner has validated it."""

    def get_iterator(self, dataset: Rows, training: bool = False) -> Batches:
        return Batches(dataset, self.batch_size, training, self.owner._run_length())

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        self.epochs_.advance()

    def train(self, training: Rows, validation: Rows | None) -> None:
        """skorch's ``partial_fit``, except that Ctrl-C is not swallowed."""
        self.train_split = _FixedSplit(validation)
        n_batches = len(self.get_iterator(training))
        self.max_epochs = self.owner._n_epochs(n_batches)
        self.notify("on_train_begin", X=training, y=None)
        self.step_ = sum(row.get("train_batch_count", 0) for row in self.history)
        self.n_steps_ = self.step_ + self.max_epochs * n_batches
        with suppress(StopTraining), activity("epoch", self.max_epochs) as self.epochs_:
            self.fit_loop(training)
        self.notify("on_train_end", X=training, y=None)
        if not all(weight.isfinite().all() for weight in self.module_.parameters()):
            raise self._divergence("a weight")

    def notify(self, method_name: str, **arguments: Any) -> None:
        getattr(self, method_name)(self, **arguments)
        stop = False
        for _, callback in self.callbacks_:  # all of them, so that the last epoch is complete
            try:
                getattr(callback, method_name)(self, **arguments)
            except StopTraining:
                stop = True
            except KeyboardInterrupt:  # which is also how skorch's early stopping signals
                stop = isinstance(callback, EarlyStopping) and callback.misses_ >= callback.patience
                if not stop:
                    raise
        if stop:
            raise StopTraining

    def run_single_epoch(
        self, iterator: Any, training: bool, prefix: str, step_fn: Any, **options: Any
    ) -> None:
        if iterator is None:
            return
        self._set_training(training)
        size, unread, count = f"{prefix}_batch_size", [], 0
        try:
            for batch in iterator:
                self.notify("on_batch_begin", batch=batch, training=training)
                step = step_fn(batch, **options)
                self.history.record_batch(size, len(batch[1]))
                unread.append(self.history[-1]["batches"][-1])
                if _reads_are_free(self.device):
                    self._read(unread, prefix)
                self.notify("on_batch_end", batch=batch, training=training, **step)
                count += 1
            self.history.record(f"{prefix}_batch_count", count)
        finally:
            self._read(unread, prefix)
            rows = [row for row in self.history[-1]["batches"] if size in row]
            for name in rows[0] if rows else ():
                if name.startswith(prefix) and name != size:
                    mean = np.average([row[name] for row in rows], weights=[r[size] for r in rows])
                    self._record(name, float(mean))

    def _read(self, unread: list[dict[str, Any]], prefix: str) -> None:
        """Turn the tensors of these batches' history into numbers, in one transfer."""
        places = [(row, name) for row in unread for name in row if torch.is_tensor(row[name])]
        values = torch.stack([row[name] for row, name in places]).tolist() if places else []
        for (row, name), value in zip(places, values, strict=True):
            row[name] = value
        finite = all(math.isfinite(row[f"{prefix}_loss"]) for row in unread)
        unread.clear()
        if not finite:
            raise self._divergence(f"the {'training' if prefix == 'train' else 'validation'} loss")

    def _record(self, name: str, value: float) -> None:
        self.history.record(name, value)
        if name in ("train_loss", "valid_loss"):  # skorch's checkpoints watch this flag
            earlier = (row.get(name, math.inf) for row in self.history[:-1])
            self.history.record(f"{name}_best", value < min(earlier, default=math.inf))

    def _evaluate(self, batch: Batch, prefix: str) -> dict[str, Tensor]:
        device = torch.device(self.device)

        def move(values: Any) -> Any:
            return None if values is None else values.to(device, non_blocking=device.type == "cuda")

        inputs, y, weights = each(batch[0], move), move(batch[1]), move(batch.weights)
        with self.owner._autocast(device):
            output, terms = self.owner._objective(self.module_, inputs, y, weights)
            terms = self.owner._supervise(output, y, weights) | terms
        loss: Any = sum(term for name, term in terms.items() if name.endswith("_loss"))
        for name, term in (terms | {"loss": loss}).items():
            self.history.record_batch(f"{prefix}_{name}", term.detach().reshape(()))
        return {"loss": loss, "y_pred": output.detach().float()}

    def _divergence(self, what: str) -> FloatingPointError:
        return FloatingPointError(
            f"{type(self.owner).__name__} diverged: {what} is not finite in epoch "
            f"{len(self.history)}. Lower learning_rate, set clip_norm, or drop artefact trials."
        )

    def train_step(self, batch: Any, **_: Any) -> dict[str, Tensor]:
        if not self.module_.training:  # a callback has predicted
            self._set_training(True)
        self.optimizer_.zero_grad()
        step = self._evaluate(batch, "train")
        step["loss"].backward()
        weights = list(self.module_.named_parameters())
        if self.owner.clip_norm is not None:
            nn.utils.clip_grad_norm_([weight for _, weight in weights], self.owner.clip_norm)
        self.notify("on_grad_computed", named_parameters=weights, batch=batch, training=True)
        # The owner's schedule lasts for the step only, so that it composes with a user's.
        rates = [group["lr"] for group in self.optimizer_.param_groups]
        self._set_rates(rates, self.owner._rate_factor(self.step_, self.n_steps_))
        self.optimizer_.step()
        self._set_rates(rates, 1.0)
        self.step_ += 1
        return step

    def _set_rates(self, rates: list[float], factor: float) -> None:
        for group, rate in zip(self.optimizer_.param_groups, rates, strict=True):
            group["lr"] = rate * factor

    def validation_step(self, batch: Any, **_: Any) -> dict[str, Tensor]:
        with torch.no_grad():
            return self._evaluate(batch, "valid")


class _FixedSplit:
    def __init__(self, validation: Rows | None) -> None:
        self.validation = validation

    def __call__(self, training: Rows) -> tuple[Rows, Rows | None]:
        return training, self.validation
