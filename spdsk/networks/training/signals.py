"""The bases of the networks that take signals."""

import inspect
import math
from dataclasses import fields
from typing import Any, dataclass_transform

import numpy as np

from spdsk.base.inputs.validation import check_number, check_option, chunks, sampling_rate
from spdsk.base.tags import Tags
from spdsk.features.bands_and_windows import refuse_other_length
from spdsk.networks.training.batches import refresh_batch_norms
from spdsk.networks.training.classifier import NetworkClassifier
from spdsk.networks.training.domains import cosine_decay
from spdsk.networks.training.parameters import flat_parameters
from spdsk.trials.container import Trials

# A fixed number of epochs would starve one session's trials, or waste hours on a whole study.
_STEPS, _FEWEST_EPOCHS, _MOST_EPOCHS = 1000, 20, 300


def trial_amplitudes(signals: np.ndarray) -> np.ndarray:
    """Each trial's root mean square about its channels' means."""
    parts = (signals[rows].var(axis=2, dtype=np.float64).mean(axis=1) for rows in chunks(signals))
    return np.sqrt(np.concatenate(list(parts)))


@flat_parameters
class ScaledSignalClassifier(NetworkClassifier):
    """Gives its module float32 signals without their offsets and their unit.

    Parameters
    ----------
    sfreq : float, optional
        The sampling rate in Hz. It is needed only for plain arrays.
    """

    sfreq: float | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        return tags

    def _amplitudes(self, signals: np.ndarray) -> np.ndarray:
        """What each trial is divided by, to remove its unit.

        By default one scale serves all, since a trial's amplitude is evidence of its class.
        """
        return np.full(len(signals), self.scale_)

    def _learn_inputs(self, trials: Trials) -> None:
        self.sfreq_: Any = sampling_rate(self.sfreq, trials, type(self).__name__)
        self.scale_ = float(np.median(trial_amplitudes(trials.data)))

    def _inputs(self, trials: Trials) -> Any:
        result = np.empty(trials.shape, dtype=np.float32)
        for rows in chunks(trials.data):
            # Offsets go first, in float64: those of a DC amplifier would swamp float32.
            signals = np.array(trials.data[rows], dtype=np.float64)
            signals -= signals.mean(axis=2, keepdims=True)
            result[rows] = signals / self._amplitudes(signals)[:, None, None]
        return result


@dataclass_transform(kw_only_default=True, eq_default=False)
@flat_parameters
class SignalNetwork(ScaledSignalClassifier):
    """The base for a classifier that trains your own torch module on signals.

    Use it to give your network flat arguments and the same training as spdsk's baselines, so that a
    comparison with them is fair. A subclass names its ``_module_class``, and declares its settings
    as annotated attributes. They become arguments of ``__init__``, beside those below.

    The module gets (batch, channels, times) signals of about unit variance, and returns logits. New
    trials must be as long as those of training.

    Parameters
    ----------
    max_epochs : int, optional
        Passes over the training trials. By default enough for 1,000 steps, but from 20 to 300.
    anneal : bool
        Lower the learning rates to zero during training, along a cosine.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained module, in eval mode. It takes the signals less each channel's mean, divided by
        ``scale_``.
    scale_ : float
        The median amplitude of the training trials.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    spdsk.NetClassifier : Trains a module as it is, with no subclass.
    spdsk.base.check_estimator : Checks your subclass.

    Notes
    -----
    The module's constructor is given the settings that it names, and any of ``n_channels``,
    ``n_classes``, ``n_times`` and ``sfreq``. Of those settings, an ``int`` must be at least 1 and a
    ``float`` at least 0. Every setting needs an annotation, also to change a default. ``_presets``,
    a dict of dicts of settings, gives the names for ``from_preset``.

    These hooks are optional. Call ``super()`` in each.

    ``_learn_inputs(X)``
        Stores what ``_inputs`` needs from the training trials, such as filters.
    ``_inputs(X)``
        Does fixed preprocessing, once for each training trial and not in every epoch. It returns
        the module's input, with a row for each trial.
    ``_facts(X)``
        Returns more values for the constructor, as a dict of plain data.
    ``_initialize(module, inputs)``
        Sets starting weights that depend on the training inputs.
    ``_finish(module, inputs)``
        Stores statistics of those inputs in the trained module.

    Examples
    --------
    >>> import numpy as np
    >>> import torch
    >>> from spdsk.networks import SignalNetwork
    >>> class Power(torch.nn.Module):
    ...     def __init__(self, n_channels, n_classes, floor):
    ...         super().__init__()
    ...         self.floor, self.linear = floor, torch.nn.Linear(n_channels, n_classes)
    ...
    ...     def forward(self, signals):
    ...         return self.linear((signals.var(dim=-1) + self.floor).log())
    >>> class PowerClassifier(SignalNetwork):
    ...     _module_class = Power
    ...     floor: float = 1e-3
    >>> X = np.random.default_rng(0).standard_normal((20, 3, 100))
    >>> X[::2, 0] *= 5
    >>> model = PowerClassifier(sfreq=100, max_epochs=30, learning_rate=0.1, random_state=0)
    >>> model.fit(X, ["loud", "quiet"] * 10).predict(X[:2]).tolist()
    ['loud', 'quiet']
    """

    max_epochs: int | None = None  # type: ignore[assignment]
    batch_size: int = 32
    anneal: bool = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        annotated = inspect.get_annotations(cls)
        for setting in fields(cls):  # those of its bases, so far
            if setting.name in vars(cls) and setting.name not in annotated:
                raise TypeError(
                    f"{cls.__name__} would ignore {setting.name}, which has no annotation. Write "
                    "it like 'learning_rate: float = 0.01'."
                )
        flat_parameters(cls)

    def _facts(self, trials: Trials) -> dict[str, Any]:
        """What the data decide about the module."""
        return {
            "n_channels": trials.shape[1],
            "n_classes": len(self.classes_),
            "n_times": trials.shape[2],
            "sfreq": self.sfreq_,
        }

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        named = inspect.signature(self._module_class).parameters
        self._refuse_unused_settings(set(named))
        settings = {
            setting.name: _checked(setting.name, setting.type, getattr(self, setting.name))
            for setting in fields(self)
            if setting.name in named
        }
        return settings | {
            name: fact for name, fact in self._facts(trials).items() if name in named
        }

    def _refuse_unused_settings(self, named: set[str]) -> None:
        """In a subclass without methods, only the module can read a setting."""
        bases = type(self).__mro__
        members = [
            item for cls in bases[: bases.index(SignalNetwork)] for item in vars(cls).items()
        ]
        if any(inspect.isfunction(item) and name[:2] != "__" for name, item in members):
            return
        read = {*named, "stiefel_learning_rate", "mixed_precision"}
        read |= {setting.name for setting in fields(SignalNetwork)}
        if unused := [setting.name for setting in fields(self) if setting.name not in read]:
            raise ValueError(
                f"{type(self).__name__} has the setting {unused[0]}, but its module takes only "
                f"{sorted(named)}. Spell them alike."
            )

    def _conform(self, trials: Trials) -> Trials:
        trials = super()._conform(trials)
        refuse_other_length(self, trials)
        return trials

    def _n_epochs(self, n_batches: int) -> int:
        if self.max_epochs is not None:
            return super()._n_epochs(n_batches)
        return min(max(math.ceil(_STEPS / n_batches), _FEWEST_EPOCHS), _MOST_EPOCHS)

    def _rate_factor(self, step: int, n_steps: int) -> float:
        return cosine_decay(step, n_steps) if self.anneal else 1.0

    def _finish(self, module: Any, inputs: Any) -> None:
        refresh_batch_norms(module, inputs, self.batch_size)


def _checked(name: str, annotation: Any, value: Any) -> Any:
    """A setting, if it is what its annotation says."""
    if annotation is bool:
        check_option(name, value, (True, False))
    elif annotation is int or (annotation == int | None and value is not None):
        check_number(name, value, 1, integer=True)
    elif annotation is float or (annotation == float | None and value is not None):
        check_number(name, value, 0, 0.99 if name.endswith("dropout") else np.inf)
    return value
