"""Flat constructor arguments for network estimators, declared and documented once."""

import inspect
import re
from dataclasses import dataclass, field, is_dataclass
from itertools import chain
from typing import Any, TypeVar, dataclass_transform

from spdsk.base.inputs.validation import check_number, check_option

T = TypeVar("T")

_SECTION = re.compile(r"^Parameters\n-+\n((?:.+\n)*)", re.MULTILINE)
_SHARED = {
    "max_epochs : int": "Passes over the training trials.",
    "batch_size : int": "The most trials in a batch. An epoch's batches are near-equal in size.",
    "learning_rate : float": "Adam's learning rate.",
    "weight_decay : float": "Adam's L2 penalty. Congruence weights are exempt.",
    "clip_norm : float, optional": "The largest norm of the gradient.",
    'class_weight : None, "balanced" or dict': "Weights of the classes' trials in the loss.",
    "validation_fraction : float": (
        "Share of the subjects (else sessions, else trials) held out to measure ``valid_loss``."
    ),
    "patience : int, optional": (
        "Stop after this many epochs with no lower ``valid_loss`` (else ``train_loss``)."
    ),
    "restore_best : bool": "End with the weights of the epoch at which that loss was lowest.",
    "callbacks : list of skorch callbacks, optional": "Each fit works on a copy of them.",
    "warm_start : bool": "Continue from the last fit, even one that Ctrl-C interrupted.",
    "device : str": 'A torch device, or "auto" for a CUDA GPU where there is one.',
    "mixed_precision : bool": "On a CUDA GPU, train in bfloat16 outside the SPD operations.",
    "verbose : {0, 1, 2}": "Only a note on a terminal, a progress bar, or a table of the epochs.",
    "random_state : int, optional": "Seeds the weights, batches, dropout and validation split.",
}


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
def flat_parameters(cls: type[T]) -> type[T]:
    """Make the annotated attributes, inherited ones too, keyword arguments of ``__init__``.

    Those that the docstring's Parameters leave out are described from a base's, or from the
    shared ones above.
    """
    cls = dataclass(cls, kw_only=True, repr=False, eq=False)
    doc = inspect.cleandoc(cls.__doc__ or "")
    if section := _SECTION.search(doc):
        inherited = (_entries(base.__doc__) for base in cls.__mro__ if is_dataclass(base))
        shared = [f"{entry}\n    {text}\n" for entry, text in _SHARED.items()]
        missing, text = set(inspect.signature(cls).parameters), ""
        for entry in chain(*inherited, shared):
            if missing & (names := set(entry.split(" :")[0].strip().split(", "))):
                missing, text = missing - names, text + entry
        cls.__doc__ = f"{doc[: section.start(1)]}{text}{doc[section.end(1) :]}"
    return cls


def _entries(doc: str | None) -> list[str]:
    section = _SECTION.search(inspect.cleandoc(doc or "") + "\n")
    return re.findall(r"^\w.*\n(?: .*\n)*", section[1], re.MULTILINE) if section else []


def check_training_parameters(network: Any) -> None:
    """Refuse a shared parameter that is out of range."""
    check_number("batch_size", network.batch_size, 1, integer=True)
    check_number("learning_rate", network.learning_rate, above=True)
    check_number("weight_decay", network.weight_decay)
    check_number("validation_fraction", network.validation_fraction, 0, 0.9)
    if network.clip_norm is not None:
        check_number("clip_norm", network.clip_norm, above=True)
    if network.patience is not None:
        check_number("patience", network.patience, 1, integer=True)
    check_option("verbose", network.verbose, (0, 1, 2))
    if not isinstance(network.callbacks, list | tuple | None):
        raise ValueError(
            f"callbacks must be a list of skorch callbacks, got {network.callbacks!r}."
        )
