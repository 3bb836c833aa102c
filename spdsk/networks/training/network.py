"""The base of every estimator that trains a torch module.

A subclass is decorated with `flat_parameters`, declares its hyper-parameters as annotated
attributes (redeclaring a shared one changes its default), names its ``_module_class`` and
implements `Network._architecture`. The other hooks are optional.
"""

import copy
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from skorch.history import History
from torch import Tensor, nn

from spdsk.base.estimator import Estimator, as_trials
from spdsk.base.inputs.validation import check_memory, check_number, encode_labels
from spdsk.base.inputs.weights import merge_weights
from spdsk.base.presets import HasPresets
from spdsk.base.tags import Tags
from spdsk.networks.training.batches import Inputs, Rows, as_tensors, call, in_chunks, split_rows
from spdsk.networks.training.callbacks import BestEpoch, EpochBar
from spdsk.networks.training.footprint import blame, raised_sizes, training_bytes
from spdsk.networks.training.parameters import check_training_parameters, flat_parameters
from spdsk.networks.training.state import (
    draw_seed,
    from_plain,
    has_bfloat16,
    load_weights,
    pick_device,
    seeded,
    to_plain,
)
from spdsk.networks.training.trainer import Trainer
from spdsk.nn.normalization import DomainBatchNorm
from spdsk.nn.optimizer import StiefelAdam
from spdsk.nn.spectral import check_device
from spdsk.progress import quiet
from spdsk.trials.container import Trials, attach

_SMALL_BATCH = 2**19


def _first(output: Any) -> Tensor:
    return output[0] if isinstance(output, tuple | list) else output


@flat_parameters
class Network(HasPresets, Estimator):
    """Training, evaluation and pickling of ``module_``, which rests in eval mode."""

    _module_class: ClassVar[Any]
    _decomposes: ClassVar[bool] = True
    _stored_defaults: ClassVar = {"class_weight": None}

    max_epochs: int = 50
    batch_size: int = 64
    learning_rate: float = 1e-3
    weight_decay: float = 0.0
    clip_norm: float | None = None
    class_weight: str | dict[Any, float] | None = None
    validation_fraction: float = 0.0
    patience: int | None = None
    restore_best: bool = False
    callbacks: list[Any] | None = None
    warm_start: bool = False
    device: str = "auto"
    verbose: int = 0
    random_state: int | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.uses_weights = True
        return tags

    def _learn_weights(self, trials: Trials, y: np.ndarray) -> np.ndarray | None:
        """What each trial counts for in the loss. An override may store what depends on that."""
        return merge_weights(self.class_weight, y, self.classes_, trials.weights)

    def _learn_inputs(self, trials: Trials) -> None:
        """Store what `_inputs` needs, such as a scale. A warm start skips this."""

    def _inputs(self, trials: Trials) -> np.ndarray | dict[str, np.ndarray]:
        """The module's argument, or keyword arguments, for some trials. A fit keeps them."""
        return trials.data

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        """Check the parameters, and give the arguments of ``_module_class`` as plain data."""
        raise NotImplementedError

    def _initialize(self, module: Any, inputs: Any) -> None:
        """Set starting weights from the training inputs."""

    def _objective(
        self, module: Any, inputs: Any, y: Tensor, weights: Tensor | None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """A batch's output, and scalars for the history. Those named ``*_loss`` are minimised.

        By default they are the dict that ``forward`` may return after its output.
        """
        output = call(module, inputs)
        extra = output[-1] if isinstance(output, tuple) else None
        return _first(output), extra if isinstance(extra, dict) else {}

    def _supervise(self, output: Tensor, y: Tensor, weights: Tensor | None) -> dict[str, Tensor]:
        return {}

    def _finish(self, module: Any, inputs: Inputs) -> None:
        """Store statistics of the training inputs in the trained module."""

    def _n_epochs(self, n_batches: int) -> int:
        check_number("max_epochs", self.max_epochs, 1, integer=True)
        return self.max_epochs

    def _rate_factor(self, step: int, n_steps: int) -> float:
        """The schedule: what both learning rates are multiplied by at a step, from 0."""
        return 1.0

    def _optimizer(self, module: Any) -> StiefelAdam:
        rate = getattr(self, "stiefel_learning_rate", self.learning_rate)
        check_number("stiefel_learning_rate", rate)
        return StiefelAdam(
            module, self.learning_rate, stiefel_lr=rate, weight_decay=self.weight_decay
        )

    def _run_length(self) -> int | None:
        """How many trials of a domain go into a batch together, if that matters."""
        return None

    def _own_callbacks(self) -> list[Any]:
        """skorch callbacks of the method itself. One may raise `StopTraining`."""
        return []

    def _autocast(self, device: torch.device) -> AbstractContextManager[Any]:
        if getattr(self, "mixed_precision", False) and has_bfloat16(device):
            return torch.autocast("cuda", torch.bfloat16)
        return nullcontext()

    def _build(self, architecture: dict[str, Any]) -> nn.Module:
        return self._module_class(**architecture)

    @property
    def history(self) -> History:
        """skorch's name for ``history_``: a row per epoch, as in ``history[:, "train_loss"]``."""
        return self.history_

    def _threads(self) -> AbstractContextManager[Any]:
        return nullcontext()  # torch needs its own

    def _resumes(self) -> bool:
        return self.warm_start and hasattr(self, "module_")

    def _check_fit_input(self, X: Any, y: Any, groups: Any, context: Any) -> tuple[Trials, Any]:
        if not self._resumes():
            return super()._check_fit_input(X, y, groups, context)
        trials = self._conform(as_trials(X, groups, context.get("subjects")))
        trials = attach(trials, calibration=self._check_calibration(trials, context))
        return trials, encode_labels(y, len(trials), self.classes_)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        earlier, interrupt = vars(self).get("module_"), None
        with super()._all_or_nothing():
            try:
                yield
            except KeyboardInterrupt as error:
                if not self.warm_start or vars(self).get("module_") is earlier:
                    raise
                interrupt = error  # raised outside the rollback: the next fit resumes from here
        if interrupt is not None:
            raise interrupt

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        check_training_parameters(self)
        device, resumes = pick_device(self.device), self._resumes()
        if self._decomposes:
            check_device(device)
        if not resumes:
            self.seed_ = draw_seed(self.random_state)
            self._learn_inputs(trials)
        weights = self._learn_weights(trials, y)
        kept, held = split_rows(trials, y, self.validation_fraction, self.seed_)
        architecture = self._architecture(trials)
        self._check_size(trials, architecture, device)
        with seeded(self.seed_ + (len(self.history_) if resumes else 0), device):
            module = self._build(architecture)
            inputs = in_chunks(lambda part: as_tensors(self._inputs(part), module), trials)
            if not resumes:
                self._initialize(module, inputs)
            trainer = self._trainer(module, device)
            if resumes:
                self._resume(trainer)
            rows = partial(
                Rows, inputs, torch.tensor(y).long(), domains=trials.domains, weights=weights
            )
            try:
                with quiet() if self.verbose else nullcontext():
                    trainer.train(rows(kept), rows(held) if len(held) else None)
            except KeyboardInterrupt:
                if self.warm_start:
                    self._keep(trainer, architecture, inputs)
                raise
            self._keep(trainer, architecture, inputs)

    def _check_size(
        self, trials: Trials, architecture: dict[str, Any], device: torch.device
    ) -> None:
        """Refuse a network that cannot fit in memory, before any of it is allocated."""
        batch_size = min(self.batch_size, len(trials)) if device.type == "cpu" else 0
        ours = hasattr(self, "_module_class")
        if ours and batch_size * trials.data[0].size < _SMALL_BATCH and not raised_sizes(self):
            return  # the rehearsal would take longer than many such fits
        sample = self._inputs(trials[:1])
        run = partial(self._objective, y=torch.zeros(batch_size).long().to("meta"), weights=None)
        needed = training_bytes(lambda: self._build(architecture), run, sample, batch_size)
        check_memory(needed, *blame(self, trials))

    def _trainer(self, module: nn.Module, device: torch.device) -> Trainer:
        callbacks = [*self._own_callbacks(), *copy.deepcopy(self.callbacks or [])]
        if self.patience or self.restore_best:
            monitor = "valid_loss" if self.validation_fraction else "train_loss"
            callbacks.append(BestEpoch(monitor, self.patience, self.restore_best))
        if self.verbose == 1:
            callbacks.append(EpochBar(type(self).__name__))
        return Trainer(
            module,
            self,
            criterion=nn.CrossEntropyLoss(),
            classes=np.arange(len(self.classes_)),
            lr=self.learning_rate,
            batch_size=self.batch_size,
            callbacks=callbacks,
            verbose=int(self.verbose == 2),
            device=device,
            use_caching=True,  # scoring callbacks reuse the outputs of the epoch
        ).initialize()

    def _resume(self, trainer: Trainer) -> None:
        state = self.module_.state_dict()
        for name, part in trainer.module_.named_modules():
            if isinstance(part, DomainBatchNorm):  # the domains may be other ones now
                state |= dict(part.named_buffers(name))
        try:
            load_weights(trainer.module_, state)
        except RuntimeError as error:
            raise ValueError(
                "A warm start cannot change the size of the network. Set warm_start=False."
            ) from error
        moments = {index: state for index, state in enumerate(from_plain(self.moments_)) if state}
        trainer.optimizer_.load_state_dict(trainer.optimizer_.state_dict() | {"state": moments})
        trainer.history = History(to_plain(self.history_))

    def _keep(self, trainer: Trainer, architecture: dict[str, Any], inputs: Inputs) -> None:
        module, optimizer = trainer.module_.eval(), trainer.optimizer_
        module.zero_grad()
        with torch.no_grad():
            self._finish(module, inputs)
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        self.moments_ = to_plain([optimizer.state.get(weight, {}) for weight in weights])
        self.history_ = History(row for row in trainer.history if "train_batch_count" in row)
        self.architecture_ = architecture
        self.module_ = module

    def _chunks(self, trials: Trials) -> list[np.ndarray]:
        """The rows that are evaluated together."""
        return np.array_split(np.arange(len(trials)), -(-len(trials) // self.batch_size))

    def _evaluate(
        self, trials: Trials, method: str = "__call__", chunks: list[np.ndarray] | None = None
    ) -> np.ndarray:
        """What a method of the module gives for each trial, in chunks, as float64."""
        device, result = next(self.module_.parameters()).device, np.empty(0)
        for rows in chunks or self._chunks(trials):
            inputs = as_tensors(self._inputs(trials[rows]), self.module_, device)
            with torch.no_grad():
                part = _first(call(getattr(self.module_, method), inputs)).numpy(force=True)
            if not len(result):
                result = np.empty((len(trials), *part.shape[1:]))
            result[rows] = part
        return result

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "module_" in state:
            state["module_"] = to_plain(self.module_.state_dict())
            state["history_"] = to_plain(self.history_)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The state may come from a file, and must not replace the hooks that run below.
        hooks = {name for name in state if name.startswith("_") and hasattr(type(self), name)}
        super().__setstate__({name: state[name] for name in state if name not in hooks})
        if "module_" in state:
            with seeded(0):
                self.module_ = self._build(self.architecture_).eval()
            load_weights(self.module_, from_plain(state["module_"]))
            self.history_ = History(state["history_"])
