"""`LibraryNetClassifier`: a network of braindecode or spd_learn, by name."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import field
from typing import Any

import numpy as np
from torch import nn

from spdsk.base.catching import caught_warnings
from spdsk.base.optional import import_models
from spdsk.base.tags import Tags
from spdsk.networks import SignalNetwork
from spdsk.networks.baselines.recipes import RECIPES, Shape, recipe_of
from spdsk.networks.training.signals import trial_amplitudes
from spdsk.preprocessing.filters import butterworth, zero_phase
from spdsk.trials.container import Trials

_FEWEST_SAMPLES = 32
_LOWEST_RATE = 40.0  # Hz
# Warnings about how these networks are designed, or about pretrained weights, which are not used.
_REMARKS = (
    "This model has only been trained on",
    "The input window is less than",
    "is not divisible by stride_factor",
    "Using padding='same' with even kernel",
    "A window was not provided",
    "Parameter 'final_layer_with_constraint=False' is deprecated",
    "Eigenvalue clamping occurred",
)


class LibraryNetClassifier(SignalNetwork):
    """A well-known network from braindecode or spd_learn, sized for your trials.

    Use it as a baseline to compare your method with. It trains the library's own class on signals,
    from random weights. Its filters, pools and bands follow the sampling rate and the length of the
    trials, and their unit does not matter. New trials must be as long as those of training. The
    libraries come with ``pip install 'spdsk[baselines]'``.

    Parameters
    ----------
    model : str
        "eegnet", "shallow-convnet", "deep-convnet", "atcnet", "fbcnet" or "biot" from braindecode;
        "matt" or "tensor-cspnet" from spd_learn. The Notes describe each.
    module_params : dict, optional
        Arguments of the library's class. They replace those that are filled in.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained network, in eval mode. It takes the signals less each channel's mean, divided by
        ``scale_``. For "tensor-cspnet" they are then filtered into bands. For "biot" each trial is
        instead divided by its own amplitude and by the root of the sampling rate.
    scale_ : float
        The median amplitude of the training trials.
    architecture_ : dict
        Under "arguments", what the library's class was given.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    NetClassifier : Trains any other torch module, as it is.

    Notes
    -----
    The authors give lengths in samples, at the rate of their recordings. Here they keep their
    length in seconds, and most shrink if a trial is too short for them. Below are each name's class
    and source, and what is filled in beside the numbers of channels, samples and classes.

    "eegnet"
        ``EEGNet``, of Lawhern et al. Filters of 0.5 s, and a first pool of 31 ms.
    "shallow-convnet"
        ``ShallowFBCSPNet``, of Schirrmeister et al. Filters of 0.1 s, and pools of 0.3 s.
    "deep-convnet"
        ``Deep4Net``, of Schirrmeister et al. Filters of 40 ms, but at most 10 samples. Pools of 3
        samples, or else 2.
    "atcnet"
        ``ATCNet``, the attention temporal convolutional network of Altaheri et al. Filters of 0.26
        s, and a first pool of 32 ms.
    "fbcnet"
        ``FBCNet``, the filter-bank convolutional network of Mane et al. Bands of 4 Hz from 4 to 40
        Hz, as far as the sampling rate allows.
    "biot"
        ``BIOT``, the biosignal transformer of Yang et al. A spectrum every 0.5 s. It is not
        pretrained, so it is small: width 64 and 2 layers, in place of 256 and 4.
    "matt"
        ``MAtt``, the manifold attention network of Pan et al. Filters of 94 ms, and three segments.
    "tensor-cspnet"
        ``TensorCSPNet``, of Ju and Guan. The bands of "fbcnet", up to four windows of about 1 s,
        and one bilinear map, to a size of at most 22.

    References
    ----------
    Lawhern, Solon, Waytowich, Gordon, Hung and Lance (2018). *EEGNet: a compact convolutional
    neural network for EEG-based brain-computer interfaces*. Journal of Neural Engineering.
    https://doi.org/10.1088/1741-2552/aace8c

    Schirrmeister et al. (2017). *Deep learning with convolutional neural networks for EEG decoding
    and visualization*. Human Brain Mapping. https://doi.org/10.1002/hbm.23730

    Altaheri, Muhammad and Alsulaiman (2022). *Physics-informed attention temporal convolutional
    network for EEG-based motor imagery classification*. IEEE Transactions on Industrial
    Informatics. https://doi.org/10.1109/TII.2022.3197419

    Mane et al. (2021). *FBCNet: a multi-view convolutional neural network for brain-computer
    interface*. arXiv. https://arxiv.org/abs/2104.01233

    Yang, Westover and Sun (2023). *BIOT: biosignal transformer for cross-data learning in the
    wild*. Advances in Neural Information Processing Systems.

    Pan, Chou and Wei (2022). *MAtt: a manifold attention network for EEG decoding*. Advances in
    Neural Information Processing Systems.

    Ju and Guan (2023). *Tensor-CSPNet: a novel geometric deep learning framework for motor imagery
    classification*. IEEE Transactions on Neural Networks and Learning Systems.
    https://doi.org/10.1109/TNNLS.2022.3172108

    Examples
    --------
    >>> from spdsk import LibraryNetClassifier
    >>> from spdsk.datasets import simulate
    >>> X, y = simulate(n_subjects=1, n_sessions=1, n_trials=20, n_channels=8)
    >>> model = LibraryNetClassifier("shallow-convnet", max_epochs=2).fit(X, y)
    >>> type(model.module_).__name__, model.predict_proba(X).shape
    ('ShallowFBCSPNet', (20, 2))
    """

    _decomposes = False  # the libraries' layers use torch's own solvers

    model: str = field(default="eegnet", kw_only=False)
    module_params: dict[str, Any] | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        recipe = RECIPES.get(str(self.model))  # an unknown name is refused by fit
        tags.chooses_bands = recipe is not None and recipe.has_filter_bank
        return tags

    def _shape(self, trials: Trials) -> Shape:
        return Shape(trials.shape[1], trials.shape[2], self.sfreq_)

    def _learn_inputs(self, trials: Trials) -> None:
        super()._learn_inputs(trials)
        shape = self._shape(trials)
        if shape.n_times < _FEWEST_SAMPLES or shape.sfreq < _LOWEST_RATE:
            raise ValueError(
                f"{self.model} needs at least {_FEWEST_SAMPLES} samples per trial, at "
                f"{_LOWEST_RATE:g} Hz or more; got {shape.n_times} at {shape.sfreq:g} Hz. Use a "
                "longer window or a higher rate."
            )
        recipe = recipe_of(self.model)
        self.bands_ = shape.bands() if recipe.takes_bands else None
        self.reads_spectra_ = recipe.reads_spectra

    def _amplitudes(self, signals: np.ndarray) -> np.ndarray:
        if not self.reads_spectra_:
            return super()._amplitudes(signals)
        # BIOT's authors scale each trial. The root brings the spectrum of a second to order one,
        # or it would drown the codes that tell the channels apart.
        return np.maximum(trial_amplitudes(signals), 1e-6 * self.scale_) * np.sqrt(self.sfreq_)

    def _inputs(self, trials: Trials) -> np.ndarray:
        signals = super()._inputs(trials)
        if self.bands_ is None:
            return signals
        filters = [butterworth(self.sfreq_, *band) for band in self.bands_]
        bank = [zero_phase(sections, signals, "even") for sections in filters]
        return np.stack(bank, axis=1, dtype=np.float32)

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        shape, given = self._shape(trials), self.module_params or {}
        named = inspect.signature(_class_of(self.model)).parameters
        if not isinstance(given, dict) or not set(given) <= set(named):
            raise ValueError(
                f"module_params must be a dict of arguments of {self.model}, got {given!r}. "
                f"It takes {[name for name in named if name != 'kwargs']}."
            )
        facts = {
            "n_chans": shape.n_channels,
            "n_outputs": len(self.classes_),
            "n_times": shape.n_times,
            "sfreq": shape.sfreq,
        }
        arguments = {name: fact for name, fact in facts.items() if name in named}
        arguments |= recipe_of(self.model).sizes(shape) | given
        return {"model": self.model, "arguments": arguments}

    def _build(self, architecture: dict[str, Any]) -> nn.Module:
        network_class = _class_of(architecture["model"])
        with _without_remarks():
            return network_class(**architecture["arguments"])

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        with _without_remarks():
            super()._fit(trials, y)

    def _logits(self, trials: Trials) -> np.ndarray:
        with _without_remarks():
            return super()._logits(trials)


@contextmanager
def _without_remarks() -> Iterator[None]:
    with caught_warnings() as caught:
        yield
    for text, warning in {str(warning): warning for warning in caught}.items():
        if not any(remark in text for remark in _REMARKS):
            warnings.warn(warning, stacklevel=3)


def _class_of(model: str) -> type[nn.Module]:
    recipe = recipe_of(model)
    [models] = import_models({recipe.library: [model]})
    return getattr(models, recipe.class_name)
