"""Training data as tensors, its mini-batches, and the validation split."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import update_bn

from spdsk.base.inputs.validation import chunks
from spdsk.trials.container import Trials
from spdsk.trials.ids import rows_by_id
from spdsk.trials.overlap import apart, time_order, with_spans

Inputs = Tensor | dict[str, Tensor]
"""What a module is called with: one tensor, or its keyword arguments."""


def each(inputs: Any, function: Any) -> Any:
    """Apply ``function`` to the only input, or to every named one."""
    if isinstance(inputs, dict):
        return {name: function(value) for name, value in inputs.items()}
    return function(inputs)


def call(method: Any, inputs: Inputs) -> Any:
    """Call a module, or one of its methods."""
    return method(**inputs) if isinstance(inputs, dict) else method(inputs)


def as_tensors(arrays: Any, module: nn.Module, device: Any = "cpu") -> Inputs:
    """Copies of the arrays, with floats in the precision of the module's weights."""
    precision = next(module.parameters()).real.dtype

    def convert(array: np.ndarray) -> Tensor:
        dtype = precision if array.dtype.kind == "f" else None
        return torch.tensor(np.ascontiguousarray(array), dtype=dtype, device=device)

    return each(arrays, convert)


def in_chunks(convert: Callable[[Trials], Inputs], trials: Trials) -> Inputs:
    """``convert(trials)``, a few rows at a time, so that its temporaries stay small."""
    whole: Any = None
    for rows in chunks(trials.data):
        part = convert(trials[rows])
        if whole is None:
            whole = each(part, lambda values: values.new_empty(len(trials), *values.shape[1:]))
        if isinstance(part, dict):
            for name, values in part.items():
                whole[name][rows] = values
        else:
            whole[rows] = part
    return whole


class Batch(tuple):
    """The ``(inputs, y)`` that skorch's callbacks expect, with the trials' weights beside it."""

    weights: Tensor | None = None


class Rows(torch.utils.data.Dataset):
    """Some rows of the inputs and labels. Indexing by many rows gives a whole batch at once."""

    def __init__(
        self,
        inputs: Any,
        y: Tensor,
        rows: np.ndarray,
        domains: np.ndarray | None,
        weights: np.ndarray | None = None,
    ) -> None:
        self.inputs, self.labels, self.rows = inputs, y, rows
        self.domains = np.zeros(len(rows)) if domains is None else domains[rows]
        self.weights = None
        if weights is not None:
            # One on average over all batches, so that a batch of light trials stays light.
            self.weights = torch.tensor(weights[rows] / (weights[rows].mean() or 1)).float()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Batch:
        rows = torch.as_tensor(self.rows[index])
        batch = Batch((each(self.inputs, lambda values: values[rows]), self.labels[rows]))
        if self.weights is not None:
            batch.weights = self.weights[torch.as_tensor(index)]
        return batch


def _split_evenly(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """Parts of at most ``size``. None is a lone trial, which batch statistics cannot handle."""
    count = -(-len(rows) // size)
    return np.array_split(rows, count if size == 1 else max(1, min(count, len(rows) // 2)))


class Batches:
    """An epoch of near-equal batches, drawn by torch's generator if ``shuffle``.

    With a ``run_length``, a batch is made of runs of that many trials of one domain, so that
    a module can estimate each domain's mean from the batch however many domains there are.
    """

    def __init__(
        self, dataset: Rows, batch_size: int, shuffle: bool = False, run_length: int | None = None
    ) -> None:
        self.dataset, self.batch_size, self.shuffle = dataset, batch_size, shuffle
        self.run_length = run_length and min(run_length, batch_size)

    def _order(self, count: int) -> np.ndarray:
        return torch.randperm(count).numpy() if self.shuffle else np.arange(count)

    def indices(self) -> list[np.ndarray]:
        """The rows of each batch of a new epoch."""
        if not self.run_length:
            return _split_evenly(self._order(len(self.dataset)), self.batch_size)
        runs = [
            run
            for rows in rows_by_id(self.dataset.domains).values()
            for run in _split_evenly(rows[self._order(len(rows))], self.run_length)
        ]
        groups = _split_evenly(self._order(len(runs)), self.batch_size // self.run_length)
        return [np.concatenate([runs[index] for index in group]) for group in groups]

    def __len__(self) -> int:
        return len(Batches(self.dataset, self.batch_size, False, self.run_length).indices())

    def __iter__(self) -> Iterator[Batch]:
        return (self.dataset[rows] for rows in self.indices())


def validation_mask(trials: Trials, y: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    """Hold out whole subjects, else whole domains, else that fraction of each class.

    Every class stays in training.
    """
    rng = np.random.default_rng(seed)
    held = np.zeros(len(y), dtype=bool)
    for ids in (trials.subjects, trials.domains):
        groups = [] if ids is None else list(rows_by_id(ids).values())
        wanted = max(1, round(fraction * len(groups)))
        for index in rng.permutation(len(groups)):
            held[groups[index]] = True
            if wanted and np.isin(y, y[~held]).all():
                wanted -= 1
            else:
                held[groups[index]] = False
        if held.any():
            return held
    for rows in rows_by_id(y).values():
        count = min(len(rows) - 1, max(1, round(fraction * len(rows))))
        held[rng.permutation(rows)[:count]] = True
    if not held.any():
        raise ValueError(
            "One trial per class leaves none to validate on. Set validation_fraction=0."
        )
    return held


def split_rows(
    trials: Trials, y: np.ndarray, fraction: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to train and to validate on. No window of the one overlaps a window of the other."""
    trials = with_spans(trials) if fraction else trials
    held = validation_mask(trials, y, fraction, seed) if fraction else np.zeros(len(y), dtype=bool)
    training = apart(trials, np.flatnonzero(~held), np.flatnonzero(held))
    if len(training) < (~held).sum():
        # Scattered windows would overlap nearly all the others: hold out each class's last ones.
        order = time_order(trials)
        for rows in (order[places] for places in rows_by_id(y[order]).values()):
            held[rows] = np.arange(len(rows)) >= len(rows) - held[rows].sum()
        training = apart(trials, np.flatnonzero(~held), np.flatnonzero(held))
        if not np.isin(y, y[training]).all():
            raise ValueError(
                "The windows overlap too much to hold some out for validation and keep every "
                "class in training. Set validation_fraction=0."
            )
    return training, np.flatnonzero(held)


class _Caller(nn.Module):
    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, inputs: Inputs) -> Any:
        device = next(self.parameters()).device
        return call(self.module, each(inputs, lambda values: values.to(device)))


def refresh_batch_norms(module: nn.Module, inputs: Inputs, batch_size: int) -> None:
    """Measure the statistics anew. Running ones trail the weights, badly so after a short fit."""
    n_trials = len(next(iter(inputs.values())) if isinstance(inputs, dict) else inputs)
    count = max(1, n_trials // max(2, batch_size))
    batches = (each(inputs, itemgetter(slice(start, None, count))) for start in range(count))
    update_bn(batches, _Caller(module).eval())
