"""Flat constructor arguments for network estimators, declared and documented once."""

import inspect
import re
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

from spdsk.base.inputs.validation import check_number, check_option

T = TypeVar("T")

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,} *\n", re.MULTILINE)
_ENTRY = re.compile(r"^([^\s:][^:\n]*)(?::(.*))?((?:\n+ .*)*)", re.MULTILINE)
_SHARED = """
max_epochs : int
    Passes over the training trials.
batch_size : int
    The most trials in a batch. An epoch's batches are near-equal in size, so that none is a
    lone trial.
learning_rate : float
    The step size of the Adam optimiser.
stiefel_learning_rate : float
    The step size of the weights that are kept orthonormal. They learn by Riemannian gradient
    descent instead of Adam: see `spdsk.nn.StiefelAdam`.
weight_decay : float
    Adam's L2 penalty on the weights. Those of `spdsk.nn.Congruence` layers are exempt.
clip_norm : float, optional
    A gradient with a larger norm is scaled down to this one.
class_weight : None, "balanced" or dict
    How much the trials of each class count in the loss; a dict gives it by label. It
    multiplies the ``sample_weight`` of ``fit``. Weights act on the cross-entropy and on the
    scatter, centring and reconstruction terms of the congruence networks. They do not act on
    batch statistics, or on a term that a module returns for a whole batch. A trial whose
    ``sample_weight`` is zero is left out altogether.
validation_fraction : float
    The share of the subjects that is held out to measure ``valid_loss``. With one subject it
    is a share of the sessions, and with one session, of each class's trials. Every class stays
    in training, and overlapping windows stay on one side.
patience : int, optional
    Stop after this many epochs with no lower ``valid_loss``, or ``train_loss`` if nothing is
    held out.
restore_best : bool
    End with the weights of the epoch at which that loss was lowest.
callbacks : list of skorch callbacks, optional
    Code to run during training, such as a checkpoint. Each fit works on a copy of them.
warm_start : bool
    Continue the weights, the optimiser and the history of the last fit, even one that Ctrl-C
    interrupted. The new trials may bring new domains, but no new classes.
device : str
    A torch device, or "auto" for a CUDA GPU where there is one.
mixed_precision : bool
    Train in bfloat16 outside the SPD operations, on a CUDA GPU that has it in hardware.
verbose : {0, 1, 2}
    1 shows a progress bar, and 2 prints a row for each epoch. At 0, a terminal shows only a
    passing line of progress.
random_state : int, optional
    Seeds the weights, batches, dropout and validation split, and reproduces a CPU fit exactly.
    torch's global generator is left as it was. Dropout draws from it, so fits in threads of one
    process take turns: use processes to fit in parallel. Threads may predict at once.
"""


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
def flat_parameters(cls: type[T]) -> type[T]:
    """Make the annotated attributes, inherited ones too, keyword arguments of ``__init__``.

    The docstring's Parameters then describe each of them once: in the words of the first class
    in the method resolution order that describes it, or else in the shared ones above.
    """
    cls = dataclass(cls, kw_only=True, repr=False, eq=False)
    before, own, after = _around_parameters(cls.__doc__ or "")
    # Kept apart from __doc__, where what a class inherited would hide the words of a later base.
    cls._own_parameters = own  # type: ignore[attr-defined]
    sections = [vars(base).get("_own_parameters", "") for base in cls.__mro__]
    entries = _entries([*sections, _SHARED], set(inspect.signature(cls).parameters))
    cls.__doc__ = f"{before}\n\nParameters\n----------\n{entries}\n\n{after}".strip()
    return cls


def _around_parameters(doc: str) -> tuple[str, str, str]:
    """What precedes the Parameters, their entries, and what follows. They may be absent."""
    text, *parts = _HEADING.split(inspect.cleandoc(doc) + "\n")
    own, others = "", ""
    for title, body in zip(map(str.strip, parts[::2]), parts[1::2], strict=True):
        if title == "Parameters":
            own += body
        else:
            others += f"{title}\n{'-' * len(title)}\n{body}"
    return text.rstrip(), own, others


def _entries(sections: list[str], missing: set[str]) -> str:
    """The first entry for each name. One of several names keeps only those still ``missing``."""
    entries = []
    for section in sections:
        for listed, kind, description in _ENTRY.findall(section):
            if names := [name for name in map(str.strip, listed.split(",")) if name in missing]:
                missing = missing - set(names)
                head = ", ".join(names) + (f" : {kind.strip()}" if kind.strip() else "")
                entries.append(head + description.rstrip())
    return "\n".join(entries)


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
