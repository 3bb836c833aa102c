"""`NetClassifier`: any torch module as a classifier."""

import copy
import inspect
from dataclasses import field
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from spdsk.base.inputs.validation import chunks, holds_matrices, sampling_rate
from spdsk.base.tags import Tags
from spdsk.networks.training.batches import each
from spdsk.networks.training.classifier import NetworkClassifier
from spdsk.networks.training.parameters import flat_parameters
from spdsk.networks.training.parametrized import Picklable
from spdsk.nn.models.spdnet import SPDNet
from spdsk.nn.spectral import full_precision
from spdsk.trials.container import Trials


class _Baseline(nn.Module):
    """The module when none is given: a linear layer on vectors, else SPDNet on covariances."""

    def __init__(
        self,
        n_outputs: int,
        n_features: int,
        n_chans: int | None = None,
        n_freqs: int | None = None,
        input_type: str = "raw",
    ) -> None:
        super().__init__()
        self.takes_signals = n_chans is not None and input_type == "raw"
        self.net = (
            nn.Linear(n_features, n_outputs)
            if n_chans is None
            else SPDNet([n_chans, n_chans], n_outputs, n_bands=n_freqs)
        )

    def forward(self, X: Tensor) -> Tensor:
        if self.takes_signals:
            X = X - X.mean(dim=-1, keepdim=True)
            with full_precision(X):
                X = X @ X.mT / X.shape[-1]
        return self.net(X)


@flat_parameters
class NetClassifier(NetworkClassifier):
    """A classifier that trains any torch module which maps a batch of trials to logits.

    Use it to try your own network, or one from braindecode or spd_learn, in a pipeline or a search
    without writing a training loop. The module returns logits: a score for each class, whose
    softmax is the probabilities.

    Parameters
    ----------
    module : torch.nn.Module subclass or instance, optional
        A class is built for the data, with the arguments in the Notes. An instance is copied, and
        trained on from its weights. By default it is `spdsk.nn.SPDNet` for matrices and for the
        covariances of signals, and a linear layer for vectors.
    module_params : dict, optional
        Further arguments for the class. A search, or ``set_params``, reaches each of them as
        ``module__name``.
    normalize : bool
        Divide the input by one number, its typical size in training, so that its unit does not
        matter. Turn it off for a pretrained module that expects a certain unit.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained module, in eval mode. It takes the trials divided by ``scale_``.
    scale_ : float
        The typical size of the training values, or 1 without ``normalize``.
    history_ : skorch.history.History
        A row for each epoch, with the loss and its terms, as in ``history_[:, "train_loss"]``.

    See Also
    --------
    LibraryNetClassifier : The best-known library networks, by name and sized for your trials.
    spdsk.networks.SignalNetwork : Makes an estimator class of your module.

    Notes
    -----
    A class is given those of these arguments that its constructor names:

    ==============  ================================================================
    Argument        Value
    ==============  ================================================================
    ``n_outputs``   The number of classes
    ``n_features``  The number of values in a trial
    ``n_chans``     The number of channels, for signals and matrices
    ``n_times``     The number of samples, for signals
    ``sfreq``       The sampling rate, for signals in Trials or Epochs that carry it
    ``n_freqs``     The length of the band axis, if there is one
    ``input_type``  "cov", for symmetric matrices
    ==============  ================================================================

    ``forward`` may return ``(logits, terms)``, where ``terms`` is a dict of scalar tensors. All of
    them go into the history, and those whose name ends in ``_loss`` are added to the cross-entropy.

    Examples
    --------
    >>> import numpy as np
    >>> import torch
    >>> from spdsk import NetClassifier
    >>> class Power(torch.nn.Module):
    ...     def __init__(self, n_chans, n_outputs):
    ...         super().__init__()
    ...         self.linear = torch.nn.Linear(n_chans, n_outputs)
    ...
    ...     def forward(self, signals):
    ...         return self.linear(signals.var(dim=-1).log())
    >>> X = np.random.default_rng(0).standard_normal((20, 3, 100))
    >>> X[::2, 0] *= 5
    >>> net = NetClassifier(Power, learning_rate=0.1, random_state=0)
    >>> net.fit(X, ["loud", "quiet"] * 10).predict(X[:2]).tolist()
    ['loud', 'quiet']
    """

    _decomposes = False  # unknown here: the SPD layers check for themselves

    module: Any = field(default=None, kw_only=False)
    module_params: dict[str, Any] | None = None
    normalize: bool = True
    stiefel_learning_rate: float = 0.1
    mixed_precision: bool = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "any"
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters.

        Parameters
        ----------
        **params
            The new values. Those named ``module__name`` go into ``module_params``.

        Returns
        -------
        self
            This estimator.
        """
        nested = [name for name in params if name.startswith("module__")]
        arguments = {name.removeprefix("module__"): params.pop(name) for name in nested}
        super().set_params(**params)
        if arguments:
            self.module_params = (self.module_params or {}) | arguments
        return self

    def _conform(self, trials: Trials) -> Trials:
        if self.sfreq_ is not None and not holds_matrices(trials.data):
            sampling_rate(self.sfreq_, trials, type(self).__name__)
        return super()._conform(trials)

    def _learn_inputs(self, trials: Trials) -> None:
        self.scale_ = 1.0
        if self.normalize:
            data = trials.data
            if holds_matrices(data):
                data = np.einsum("...ii->...i", data)
            axes = tuple(range(1, data.ndim))
            sizes = np.hstack([abs(data[rows].astype(float)).mean(axes) for rows in chunks(data)])
            self.scale_ = float(np.median(sizes)) or 1.0

    def _inputs(self, trials: Trials) -> np.ndarray:
        return trials.data / self.scale_

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        given = dict(self.module_params or {})
        if isinstance(self.module, nn.Module):
            if given:
                raise ValueError("module_params needs the module's class, not an instance of it.")
            return {"module": self.module, "arguments": {}}
        facts = {"n_outputs": len(self.classes_), "n_features": int(np.prod(trials.shape[1:]))}
        if trials.ndim > 2:
            facts |= _describe(trials)
        named = inspect.signature(_class_of(self.module)).parameters
        arguments = {k: v for k, v in facts.items() if k in named and v is not None} | given
        return {"module": self.module, "arguments": arguments}

    def _build(self, architecture: dict[str, Any]) -> nn.Module:
        module = architecture["module"]
        if isinstance(module, nn.Module):
            module = copy.deepcopy(module)
        else:
            module = _class_of(module)(**architecture["arguments"])
        if not any(weight.requires_grad for weight in module.parameters()):
            raise ValueError(f"{type(module).__name__} has no weights to train.")
        return module

    def _check_size(self, trials: Trials, architecture: dict[str, Any], device: Any) -> None:
        if not isinstance(self.module, nn.Module):  # an instance is in memory already
            super()._check_size(trials, architecture, device)

    def _initialize(self, module: Any, inputs: Any) -> None:
        if any(map(nn.parameter.is_lazy, module.parameters())):
            with torch.no_grad():  # lazy layers take their size from a first batch
                module.cpu().eval()(each(inputs, lambda values: values[:2]))

    def __getstate__(self) -> dict[str, Any]:
        return _map_modules(super().__getstate__(), Picklable.wrap)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_map_modules(state, Picklable.unwrap))


def _map_modules(state: dict[str, Any], function: Any) -> dict[str, Any]:
    state = state | {"module": function(state["module"])}
    if "architecture_" in state:
        state["architecture_"] = _map_modules(state["architecture_"], function)
    return state


def _class_of(module: Any) -> type[nn.Module]:
    # Nothing else is ever called: on loading, ``module`` comes from a file.
    if module is not None and not (isinstance(module, type) and issubclass(module, nn.Module)):
        raise ValueError(
            f"module must be a torch.nn.Module subclass or instance, got {module!r}. "
            "Give a class its arguments through module_params."
        )
    return module or _Baseline


def _describe(trials: Trials) -> dict[str, Any]:
    facts = {"n_chans": trials.shape[-2], "n_freqs": trials.shape[1] if trials.ndim == 4 else None}
    if holds_matrices(trials.data):
        return facts | {"input_type": "cov"}
    return facts | {"n_times": trials.shape[-1], "sfreq": trials.sfreq}
