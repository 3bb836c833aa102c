"""`DLDCT` and `DDCTUNet`: congruence networks trained to separate classes, not domains."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from skorch.callbacks import Callback
from torch import Tensor

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.geometry import scalar
from spdsk.geometry.functions import matrix_function
from spdsk.networks.training.batches import Rows
from spdsk.networks.training.matrices import MatrixNetwork, check_widths
from spdsk.networks.training.parameters import flat_parameters
from spdsk.nn.losses import fisher_scatters, group_means, overall_mean
from spdsk.nn.models.congruence_networks import DeepCongruence
from spdsk.nn.normalization import LOG_FLOOR
from spdsk.trials.container import Trials

PAPER_STEPS = 1000
PAPER_TRAINING = {"max_epochs": None, "batch_size": 256, "learning_rate": 1e-3, "anneal": False}
AUTHORS_TRAINING = PAPER_TRAINING | {"unit_trace": True, "initialization": "channels"}
AUTHORS_UNET = {"initialization": "random", "reconstruction_weight": 1e-3}
_PAPER = PAPER_TRAINING | {"initialization": "channels"}
_FLOORED_LOG = scalar.Function(scalar.LOGARITHM, floor=LOG_FLOOR)


@flat_parameters
class CongruenceNetwork(MatrixNetwork):
    """The training protocol of Manivannan and Lakshminarayan's appendix H.2.

    Parameters
    ----------
    max_epochs : int or None
        Passes over the training trials. None makes enough for 1,000 steps, and 0 leaves the network
        as it starts.
    unit_trace : bool
        Divide each matrix by its trace first, as the authors' code does.
    """

    _stored_defaults: ClassVar = {"unit_trace": False}

    max_epochs: int | None = 10  # type: ignore[assignment]
    batch_size: int = 256
    clip_norm: float | None = 5.0
    restore_best: bool = True
    unit_trace: bool = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.ignores_unit = bool(self.unit_trace)
        return tags

    def _n_epochs(self, n_batches: int) -> int:
        if self.max_epochs is None:
            return -(-PAPER_STEPS // n_batches)
        check_number("max_epochs", self.max_epochs, 0, integer=True)
        return self.max_epochs

    def _learn_inputs(self, trials: Trials) -> None:
        check_option("unit_trace", self.unit_trace, (True, False))
        super()._learn_inputs(trials)
        if self.unit_trace:
            self.scale_ = None

    def _unit_free(self, matrices: np.ndarray) -> np.ndarray:
        if self.scale_ is None:
            return matrices / np.einsum("...ii", matrices)[..., None, None]
        return super()._unit_free(matrices)

    def _inputs(self, trials: Trials) -> dict[str, np.ndarray]:
        inputs = super()._inputs(trials)
        return inputs | {"logs": self._logs(inputs["X"])}

    def _logs(self, matrices: np.ndarray) -> np.ndarray:
        return matrix_function(matrices, _FLOORED_LOG)

    def _terms(
        self, aligner: Any, logs: Tensor, inputs: Any, y: Tensor, weights: Tensor | None
    ) -> dict[str, Tensor]:
        """The aligner's loss terms and statistics, from the logarithms of its output."""
        raise NotImplementedError

    def _check_weights(self) -> None:
        for name in self.get_params(deep=False):
            if name.endswith(("_weight", "_penalty")) and name != "class_weight":
                check_number(name, getattr(self, name))


class _StartOnClassAxes(Callback):
    """Order the aligner's basis by how far the class means spread along each axis."""

    def on_train_begin(self, net: Any, X: Rows, **_: Any) -> None:
        if net.history:  # a warm start
            return
        logs, y = X.inputs["logs"][X.rows], X.labels[X.rows]
        means, counts = group_means(logs, y, len(net.classes), X.weights)
        offsets = (means - overall_mean(logs, X.weights)).double()
        scatter = torch.tensordot(counts.double(), offsets @ offsets, 1)
        aligner = getattr(net.module_, "aligner", net.module_)
        aligner.initialize(torch.linalg.eigh(scatter)[1].flip(-1))


@flat_parameters
class FisherNetwork(CongruenceNetwork):
    """A `DeepCongruence` under the loss of Manivannan and Lakshminarayan's Eq. 13.

    Parameters
    ----------
    action_weight : float
        The weight of the loss term that tightens each class (action) and moves the classes apart.
    subject_weight : float
        The weight of the term that does the opposite to the domains (subjects or sessions).
    within_weight, between_weight : float
        In both terms, the weights of the scatter within the groups and of that between their means.
        See `spdsk.nn.fisher_scatters`.
    reconstruction_weight : float
        The weight of the squared distance between the logarithms of output and input. Without it
        the scatter terms have no lower bound.
    epsilon : float
        ε of each layer ``Wᵀ C W + εI``, which keeps its output positive definite. It is relative to
        the geometric mean of the training eigenvalues, or with ``unit_trace`` to the trace.
    initialization : {"classes", "channels", "random"}
        What a narrow layer starts on: the axes that best separate the class means, or the first
        channels, which is what the authors' rule comes to. "random" starts every layer with
        Gaussian weights.
    per_entry : bool
        Divide the scatters by the number of entries in a matrix, which is about what the authors'
        end-to-end code does. A classifier's cross-entropy then leads the loss.
    """

    _stored_defaults: ClassVar = {"per_entry": False}

    action_weight: float = 1.0
    subject_weight: float = 0.05
    within_weight: float = 1.0
    between_weight: float = 1.0
    reconstruction_weight: float = 1.0
    epsilon: float = 1e-4
    initialization: str = "classes"
    per_entry: bool = False

    def _layout(self, size: int) -> dict[str, Any]:
        raise NotImplementedError

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        self._check_weights()
        check_option("initialization", self.initialization, ("classes", "channels", "random"))
        check_option("per_entry", self.per_entry, (True, False))
        check_number("epsilon", self.epsilon, above=True)
        layout = self._layout(trials.shape[-1]) | {"epsilon": self.epsilon}
        return super()._architecture(trials) | layout

    def _initialize(self, module: Any, inputs: Any) -> None:
        if self.initialization == "random":
            getattr(module, "aligner", module).randomize()

    def _own_callbacks(self) -> list[Any]:
        return [_StartOnClassAxes()] if self.initialization == "classes" else []

    def _terms(
        self, aligner: Any, logs: Tensor, inputs: Any, y: Tensor, weights: Tensor | None
    ) -> dict[str, Tensor]:
        terms: dict[str, Tensor] = {}
        share = logs.shape[-1] ** -2 if self.per_entry else 1
        for name, groups, count, weight in (
            ("action", y, len(self.classes_), self.action_weight),
            ("subject", inputs["domains"], len(self.domains_), -self.subject_weight),
        ):
            within, between = fisher_scatters(logs, groups, count, weights)
            balance = self.within_weight * within - self.between_weight * between
            terms |= {f"{name}_within": within, f"{name}_between": between}
            terms[f"{name}_loss"] = share * weight * balance
        error = aligner.reconstruction(logs, inputs["logs"], weights)
        return terms | {"reconstruction_loss": self.reconstruction_weight * error}


@flat_parameters
class LayerStack(FisherNetwork):
    """The layout of DLDCT, for its aligner and its classifier.

    Parameters
    ----------
    widths : sequence of int or float
        Each layer's output size. A float is a multiple of the number of channels.
    """

    widths: Sequence[float] = (2.0, 2.0, 1.0)

    def _layout(self, size: int) -> dict[str, Any]:
        return {"widths": check_widths(self.widths, size), "skips": False}


@flat_parameters
class UNet(FisherNetwork):
    """The layout of DDCT-UNet, for its aligner and its classifier.

    Parameters
    ----------
    widths : sequence of int or float, optional
        Each encoder layer's output size. The decoder goes back through them to the input's size. A
        float is a multiple of the number of channels. By default (16, 12) for 22 channels, else
        (0.5, 0.25).
    skips : bool
        Average each decoder layer's output with the encoder's matrix of that depth.
    """

    widths: Sequence[float] | None = None
    skips: bool = True

    def _layout(self, size: int) -> dict[str, Any]:
        default = (16, 12) if size == 22 else (0.5, 0.25)
        encoder = check_widths(default if self.widths is None else self.widths, size)
        return {"widths": encoder + encoder[-2::-1], "skips": bool(self.skips)}


@flat_parameters
class _Aligner(FisherNetwork, Transformer):
    _module_class = DeepCongruence

    def _objective(
        self, module: Any, inputs: Any, y: Tensor, weights: Tensor | None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        logs = module.output_and_logs(inputs["X"], inputs["logs"])[1]
        return logs, self._terms(module, logs, inputs, y, weights)

    def _transform(self, trials: Trials) -> np.ndarray:
        device, size = self.module_.shared.device, self.module_.widths[-1]
        result = np.empty((*trials.shape[:-2], size, size))
        for rows in self._chunks(trials):
            # In float64, so that eigenvalues near ε keep their digits for the next step.
            X = torch.from_numpy(self._unit_free(trials.data[rows])).to(device)
            with torch.no_grad():
                result[rows] = self.module_(X).numpy(force=True)
        return (result + result.mT) / 2


@flat_parameters
class DLDCT(_Aligner, LayerStack):
    """Deep linear discriminative congruence transform (DLDCT).

    It learns from the training labels to map covariance matrices to new ones, in which classes
    differ more and subjects less. Put it after `RiemannianAlignment`, and before a classifier. Pick
    it to study or reproduce the method of Manivannan and Lakshminarayan.

    It is a stack of congruence layers ``Wᵀ C W + εI``. Unless a layer is narrower than the input,
    they amount to one invertible map and a tiny constant, which `MDM` and `TSLR` cannot see.

    Attributes
    ----------
    module_ : spdsk.nn.DeepCongruence
        The trained network. It takes the matrices divided by ``scale_``, or with ``unit_trace`` by
        their traces.
    scale_ : array of shape ([n_bands,] 1, 1), or None
        The geometric mean of the training eigenvalues. None with ``unit_trace``.
    history_ : skorch.history.History
        A row for each epoch, with the loss, its terms and the scatters.

    See Also
    --------
    DLDCTClassifier : The same layers, trained together with a classifier.
    DDCTUNet : Arranges them as an encoder and a decoder.
    DCT : A single rotation and scale.

    Notes
    -----
    ``from_preset("paper")`` trains it as the paper states it, and ``from_preset("authors-code")``
    follows the authors' public code. The Notes of `DLDCTClassifier` list what they set.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import DLDCT, Covariances
    >>> X = Covariances().fit_transform(np.random.default_rng(0).standard_normal((20, 6, 50)))
    >>> DLDCT(widths=(12, 4), max_epochs=2).fit_transform(X, [0, 1] * 10).shape
    (20, 4, 4)
    """

    _presets: ClassVar = {"paper": _PAPER, "authors-code": AUTHORS_TRAINING}


@flat_parameters
class DDCTUNet(_Aligner, UNet):
    """Deep discriminative congruence transform U-Net (DDCT-UNet).

    It learns from the training labels to map covariance matrices to new ones of the same size, in
    which classes differ more and subjects less. Put it after `RiemannianAlignment`, and before a
    classifier. Pick it over `DLDCT` for a map that is not linear, which `MDM` and `TSLR` can
    therefore see.

    An encoder of congruence layers ``Wᵀ C W + εI`` narrows the matrices, and a decoder widens them
    again. Each decoder output A is merged with the encoder's matrix B of that depth, as
    ``exp((log A + log B) / 2)``. The loss is that of `DLDCT`.

    Attributes
    ----------
    module_ : spdsk.nn.DeepCongruence
        The trained network. It takes the matrices divided by ``scale_``, or with ``unit_trace`` by
        their traces.
    scale_ : array of shape ([n_bands,] 1, 1), or None
        The geometric mean of the training eigenvalues. None with ``unit_trace``.
    history_ : skorch.history.History
        A row for each epoch, with the loss, its terms and the scatters.

    See Also
    --------
    DDCTUNetClassifier : The same layers, trained together with a classifier.
    DLDCT : A plain stack of them.

    Notes
    -----
    ``from_preset("paper")`` trains it as the paper states it, and ``from_preset("authors-code")``
    follows the authors' public code. The Notes of `DLDCTClassifier` list what they set.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import Covariances, DDCTUNet
    >>> X = Covariances().fit_transform(np.random.default_rng(0).standard_normal((20, 8, 50)))
    >>> DDCTUNet(max_epochs=2).fit(X, [0, 1] * 10).module_.widths
    [8, 4, 2, 4, 8]
    """

    _presets: ClassVar = {
        "paper": _PAPER,
        "authors-code": AUTHORS_TRAINING | AUTHORS_UNET | {"clip_norm": None},
    }
