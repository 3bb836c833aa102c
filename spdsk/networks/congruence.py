"""The congruence networks end to end: an aligner and a tangent head, trained as one."""

from typing import Any, ClassVar

import numpy as np
import torch
from skorch.callbacks import Callback
from torch import Tensor

from spdsk.alignment.dct import AUTHORS_LOSS, CRITERIA
from spdsk.alignment.dct_losses import RATIO_FLOOR
from spdsk.alignment.dispersion import domain_dispersions, scaled_logs
from spdsk.base.inputs.validation import check_number, check_option
from spdsk.base.tags import Tags
from spdsk.linear.softmax import fit_logistic
from spdsk.networks.congruence_aligners import (
    AUTHORS_TRAINING,
    AUTHORS_UNET,
    PAPER_TRAINING,
    CongruenceNetwork,
    LayerStack,
    UNet,
)
from spdsk.networks.training.batches import Rows
from spdsk.networks.training.classifier import NetworkClassifier
from spdsk.networks.training.domains import cosine_decay
from spdsk.networks.training.parameters import flat_parameters
from spdsk.nn.functional import vectorize
from spdsk.nn.losses import diagonal_scatters, fisher_scatters, overall_mean
from spdsk.nn.models.congruence_networks import DeepCongruence, EndToEnd, TangentRotation
from spdsk.nn.normalization import TangentHead
from spdsk.trials.container import NO_ID, Trials

_PLAIN_HEAD = {"C": None, "momentum": 1.0}
_PAPER = PAPER_TRAINING | _PLAIN_HEAD | {"weight_decay": 1e-5}
_AUTHORS = AUTHORS_TRAINING | _PLAIN_HEAD | {"per_entry": True}
_UNANCHORED = {"initialization": "channels", "reconstruction_weight": 0.0}  # appendix F.2.5


class _StartOnFittedHead(Callback):
    """Solve the head's convex problem first: Adam would need many epochs to come as close."""

    def __init__(self, C: float, mean_weight: float) -> None:
        self.C = C * mean_weight  # the batches' weights average one

    @torch.no_grad()
    def on_train_begin(self, net: Any, X: Rows, **_: Any) -> None:
        if net.history:  # a warm start
            return
        module, y = net.module_.eval(), X.labels[X.rows]
        domains = X.inputs["domains"][X.rows].numpy() * (not module.pooled)
        vectors = np.empty((len(y), module.head.linear.in_features), dtype=np.float32)
        for domain in np.unique(domains).tolist():
            inputs = X[np.flatnonzero(domains == domain)][0]
            matrices = inputs["X"].to(net.device), inputs["logs"].to(net.device)
            if module.centred:
                logs = module.head.norm.calibrate(module.aligner(*matrices), domain)
            else:
                logs = module.aligner.output_and_logs(*matrices)[1]
            vectors[domains == domain] = vectorize(logs).flatten(1).numpy(force=True)
        weights = None if X.weights is None else X.weights.double().numpy()
        weight, bias = map(torch.tensor, fit_logistic(vectors, y.numpy(), self.C, weights))
        module.head.linear.load_state_dict({"weight": weight, "bias": bias})


@flat_parameters
class _EndToEnd(CongruenceNetwork, NetworkClassifier):
    """A `TangentHead` on an aligner.

    Parameters
    ----------
    cross_entropy_weight : float
        The weight of the classification error (the cross-entropy) beside the other loss terms.
    C : float or None
        The inverse strength of the L2 penalty on the head, as in `TSLR`. The head then starts at
        its optimum for the untrained layers. With None it starts at zero, unpenalised.
    momentum : float
        A training batch's share of the running mean by which the head centres the matrices. At 1,
        each batch is centred by its own mean.
    reference : {"domain", "stored", "identity"}
        What the head centres the matrices by. "domain" is the log-Euclidean mean of each subject or
        session. A new one is measured from its own unlabelled trials, at least 5 in a call, which
        is transductive. "stored" is the mean of all training trials, and decodes single trials. So
        does "identity", which does not centre.
    """

    cross_entropy_weight: float = 1.0
    C: float | None = 0.02
    momentum: float = 0.1
    reference: str = "domain"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transductive = self.reference == "domain"
        tags.centres_domains = tags.transductive
        return tags

    def _learn_weights(self, trials: Trials, y: np.ndarray) -> np.ndarray | None:
        weights = super()._learn_weights(trials, y)
        self.n_trials_ = len(trials)
        self.mean_weight_ = 1.0 if weights is None else float(weights.mean())
        return weights

    def _aligner(self, **layout: Any) -> Any:
        return DeepCongruence(**layout)

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        check_option("reference", self.reference, ("domain", "stored", "identity"))
        if self.C is not None:
            check_number("C", self.C, above=True)
        layout = super()._architecture(trials)
        head = {
            "size": layout.get("widths", trials.shape)[-1],
            "n_classes": len(self.classes_),
            "n_domains": len(self.domains_) if self.__sklearn_tags__().transductive else 1,
            "n_bands": layout["n_bands"],
            "momentum": self.momentum,
        }
        pooled, centred = not self.__sklearn_tags__().transductive, self.reference != "identity"
        return {"aligner": layout, "head": head, "pooled": pooled, "centred": centred}

    def _build(self, architecture: dict[str, Any]) -> EndToEnd:
        aligner = self._aligner(**architecture["aligner"])
        head = TangentHead(**architecture["head"])
        centred = architecture.get("centred", True)  # version 1 had no identity head
        return EndToEnd(aligner, head, pooled=architecture["pooled"], centred=centred)

    def _own_callbacks(self) -> list[Any]:
        start = [] if self.C is None else [_StartOnFittedHead(self.C, self.mean_weight_)]
        return super()._own_callbacks() + start

    def _objective(
        self, module: Any, inputs: Any, y: Tensor, weights: Tensor | None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        logits, logs = module(**inputs)
        terms = self._terms(module.aligner, logs, inputs, y, weights)
        if self.C is not None:
            # With two classes scikit-learn penalises the rows' difference, which is twice this.
            sides = 2 if len(self.classes_) == 2 else 1
            total = self.n_trials_ * self.mean_weight_
            strength = sides * self.cross_entropy_weight / (2 * self.C * total)
            terms["head_loss"] = strength * module.head.linear.weight.square().sum()
        return logits, terms

    def _supervise(self, output: Tensor, y: Tensor, weights: Tensor | None) -> dict[str, Tensor]:
        terms = super()._supervise(output, y, weights)
        return {name: self.cross_entropy_weight * term for name, term in terms.items()}

    def _finish(self, module: Any, inputs: Any) -> None:
        if module.centred:
            self._calibrate(module.head.norm, module.aligner, inputs, ("X", "logs"))

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._evaluate_by_domain(trials, not self.module_.pooled, 'reference="stored"')


def _log_ratio(within: Tensor, between: Tensor) -> Tensor:
    return (between / (within.clamp(min=0) + RATIO_FLOOR) + RATIO_FLOOR).log()


class _CosineDecay(Callback):
    """Anneals the pull of the rotation toward the identity, β_t of Eq. 7."""

    def on_epoch_begin(self, net: Any, **_: Any) -> None:
        net.module_.aligner.pull = cosine_decay(net.step_, net.n_steps_)


@flat_parameters
class DCTClassifier(_EndToEnd):
    """Discriminative congruence transform (DCT), trained together with a classifier.

    It classifies covariance matrices that `RiemannianAlignment` has centred. Pick it to study or
    reproduce the simplest end-to-end model of Manivannan and Lakshminarayan. At its defaults it is
    close to `TSLR` with a strong penalty.

    It rotates and scales each matrix's logarithm, as ``exp(γ Rᵀ log(C) R)``. A head then centres
    the result, takes its logarithm and applies logistic regression.

    Parameters
    ----------
    criterion : {"full", "diagonal"}
        The loss of the rotation, as in `DCT`. "full" is the paper's, whose class term no rotation
        or scale can change, and so is left out. "diagonal" is that of the authors' code. It first
        divides the logarithms by their typical norm (the dispersion): each domain's own if
        ``reference="domain"``, and otherwise that of all training trials.
    fisher_weight : float
        The weight of the term that separates the classes. It acts only with "diagonal".
    subject_weight : float
        The weight of the term that draws the domains together. It acts only with "diagonal".
    centering_weight : float
        The weight of the penalty on the off-diagonal entries of the mean logarithm.
    scale_penalty : float
        How strongly the scale γ is pulled toward 1.
    rotation_penalty : float
        How strongly the rotation R is pulled toward the identity. The pull fades along a cosine.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained network, with the parts ``aligner`` and ``head``. It takes the matrices divided
        by ``scale_``, or with ``unit_trace`` by their traces. With "diagonal" it needs ``logs``
        too, their logarithms over the dispersion. With ``reference="domain"`` it also takes
        ``domains``: indices into ``domains_``, and any other number for a new domain. Without them
        every trial counts as the first training domain.
    scale_ : array of shape ([n_bands,] 1, 1), or None
        The geometric mean of the training eigenvalues. None with ``unit_trace``.
    domains_ : list of str
        The ids of the training domains (subjects or sessions).
    history_ : skorch.history.History
        A row for each epoch, with the loss, its terms and the scatters.

    See Also
    --------
    DCT : The transform alone, for any classifier.
    DLDCTClassifier : A stack of congruence layers under the same head.
    TSLR : Logistic regression on the logarithms, with no layers to train.

    Notes
    -----
    ``from_preset("paper")`` trains it as the paper states it, and ``from_preset("authors-code")``
    has the criterion and weights of the authors' public code. The Notes of `DLDCTClassifier` list
    what they set.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import DCTClassifier
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])] * 5)
    >>> DCTClassifier(max_epochs=3).fit(X, ["left", "right"] * 5).predict(X)[:2].tolist()
    ['left', 'right']
    """

    _presets: ClassVar = {
        "paper": _PAPER,
        "authors-code": PAPER_TRAINING | _PLAIN_HEAD | AUTHORS_LOSS,
    }
    _stored_defaults: ClassVar = {"criterion": "full", "subject_weight": 1.0, "dispersions_": None}

    criterion: str = "full"
    fisher_weight: float = 0.3
    subject_weight: float = 1.0
    centering_weight: float = 1.0
    scale_penalty: float = 1.0
    rotation_penalty: float = 4e-4

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        self._check_weights()
        check_option("criterion", self.criterion, CRITERIA)
        architecture = super()._architecture(trials)
        architecture["aligner"]["size"] = trials.shape[-1]
        return architecture

    def _learn_weights(self, trials: Trials, y: np.ndarray) -> np.ndarray | None:
        weights = super()._learn_weights(trials, y)
        self.dispersions_: dict[str, Any] | None = None
        if self.criterion == "diagonal":
            logs = self._logs(self._unit_free(trials.data))
            self.dispersions_ = domain_dispersions(logs, self._scaled_together(trials), weights)
        return weights

    def _scaled_together(self, trials: Trials) -> dict[str, np.ndarray]:
        return (
            trials.domain_rows()
            if self.__sklearn_tags__().transductive
            else {NO_ID: np.arange(len(trials))}
        )

    def _inputs(self, trials: Trials) -> dict[str, np.ndarray]:
        inputs = super()._inputs(trials)
        if self.dispersions_ is not None:
            domains = self._scaled_together(trials)
            inputs["logs"] = scaled_logs(inputs["logs"], domains, self.dispersions_)
        return inputs

    def _finish(self, module: Any, inputs: Any) -> None:
        super()._finish(module, inputs)
        if self.dispersions_ is not None and not module.pooled:
            # Later trials without ids may be anybody's.
            self.pooled_dispersion_ = self.dispersions_.pop(NO_ID, None)

    def _trust_training_statistics(self) -> None:
        super()._trust_training_statistics()
        if self.dispersions_ is not None:
            self.dispersions_ = {NO_ID: self.pooled_dispersion_}

    def _aligner(self, **layout: Any) -> TangentRotation:
        return TangentRotation(**layout)

    def _own_callbacks(self) -> list[Any]:
        return [*super()._own_callbacks(), _CosineDecay()]

    def _terms(
        self, aligner: Any, logs: Tensor, inputs: Any, y: Tensor, weights: Tensor | None
    ) -> dict[str, Tensor]:
        identity = torch.eye(logs.shape[-1], device=logs.device)
        coupling = overall_mean(logs, weights) * (1 - identity)
        drift = (aligner.rotation() - identity).square().sum()
        diagonal = self.criterion == "diagonal"
        scatters = diagonal_scatters if diagonal else fisher_scatters
        within, between = scatters(logs, y, len(self.classes_), weights)
        terms = {
            "action_within": within,
            "action_between": between,
            "centering_loss": self.centering_weight * coupling.square().sum(),
            "scale_loss": self.scale_penalty * aligner.log_scale.expm1().square().sum(),
            "rotation_loss": self.rotation_penalty * aligner.pull * drift,
        }
        if not diagonal:
            # No R or γ changes the printed ratio: in the loss it would only be batch noise,
            # by which the best epoch would then be chosen.
            return terms
        domains = diagonal_scatters(logs, inputs["domains"], len(self.domains_), weights)
        return terms | {
            "action_loss": -self.fisher_weight * _log_ratio(within, between),
            "subject_loss": self.subject_weight * _log_ratio(*domains),
            "rotation_loss": terms["rotation_loss"] / len(identity),
        }


@flat_parameters
class DLDCTClassifier(_EndToEnd, LayerStack):
    """Deep linear discriminative congruence transform (DLDCT), trained with a classifier.

    It classifies covariance matrices that `RiemannianAlignment` has centred. Pick it to study or
    reproduce this end-to-end model of Manivannan and Lakshminarayan. At its defaults it is close to
    `TSLR` with a strong penalty.

    The matrices pass through the congruence layers ``Wᵀ C W + εI`` of `DLDCT`. A head then centres
    the result, takes its logarithm and applies logistic regression.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained network, with the parts ``aligner`` and ``head``. It takes the matrices divided
        by ``scale_``, or with ``unit_trace`` by their traces. With ``reference="domain"`` it also
        takes ``domains``: indices into ``domains_``, and any other number for a new domain. Without
        them every trial counts as the first training domain.
    scale_ : array of shape ([n_bands,] 1, 1), or None
        The geometric mean of the training eigenvalues. None with ``unit_trace``.
    domains_ : list of str
        The ids of the training domains (subjects or sessions).
    history_ : skorch.history.History
        A row for each epoch, with the loss, its terms and the scatters.

    See Also
    --------
    DLDCT : The layers alone, for any classifier.
    DDCTUNetClassifier : Arranges them as an encoder and a decoder.
    DCTClassifier : A single rotation and scale under the same head.
    TSLR : Logistic regression on the logarithms, with no layers to train.

    Notes
    -----
    These notes hold for `DCTClassifier`, `DDCTUNetClassifier`, `DLDCT` and `DDCTUNet` too, as far
    as they have the setting. The paper's heads are barely regularised and overfit, so the defaults
    differ from its training. ``from_preset("paper")`` restores it:

    =========================  =========  ================================
    Setting                    Default    "paper"
    =========================  =========  ================================
    ``max_epochs``             10         None, for 1,000 steps
    ``anneal``                 True       False
    ``C``                      0.02       None, so the head starts at zero
    ``weight_decay``           0          1e-5 in the classifiers
    ``momentum``               0.1        1
    ``initialization``         "classes"  "channels"
    ``reconstruction_weight``  1          0 in this class, else 1
    =========================  =========  ================================

    ``from_preset("authors-code")`` follows the authors' public code (SanjeevM2004/EEG_research at
    ac9665d), where the models have earlier names. It is "paper" without weight decay, and:

    - DCT has ``criterion="diagonal"``, ``fisher_weight=1``, ``centering_weight=1e-4`` and
      ``rotation_penalty=3e-4``.
    - DLDCT and DDCT-UNet have ``unit_trace=True``, and as classifiers ``per_entry=True``.
    - DDCT-UNet has ``initialization="random"`` and ``reconstruction_weight=1e-3``, and as an
      aligner no ``clip_norm``.
    - This class has ``reference="identity"``.

    The presets are not copies of that code. Its DCT also standardises each entry of the logarithms
    while it trains, and re-centres its output. Its U-Net has a fifth layer at the bottleneck, and
    as an aligner weighs and measures the subject and reconstruction terms differently. Its
    end-to-end subject term has the opposite sign to the paper's. The presets of `DLDCT` and
    `DCTClassifier` were matched to no script, and carry over the settings of their siblings.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import DLDCTClassifier
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])] * 5)
    >>> DLDCTClassifier(max_epochs=3).fit(X, ["left", "right"] * 5).predict(X)[:2].tolist()
    ['left', 'right']
    """

    _presets: ClassVar = {
        "paper": _PAPER | _UNANCHORED,
        "authors-code": _AUTHORS | _UNANCHORED | {"reference": "identity"},
    }


@flat_parameters
class DDCTUNetClassifier(_EndToEnd, UNet):
    """Deep discriminative congruence transform U-Net (DDCT-UNet), trained with a classifier.

    It classifies covariance matrices that `RiemannianAlignment` has centred. Pick it to study or
    reproduce the one end-to-end model of Manivannan and Lakshminarayan that has an encoder and a
    decoder.

    The matrices are narrowed and widened again by the layers of `DDCTUNet`. A head then centres the
    result, takes its logarithm and applies logistic regression.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels.
    module_ : torch.nn.Module
        The trained network, with the parts ``aligner`` and ``head``. It takes the matrices divided
        by ``scale_``, or with ``unit_trace`` by their traces. With ``reference="domain"`` it also
        takes ``domains``: indices into ``domains_``, and any other number for a new domain. Without
        them every trial counts as the first training domain.
    scale_ : array of shape ([n_bands,] 1, 1), or None
        The geometric mean of the training eigenvalues. None with ``unit_trace``.
    domains_ : list of str
        The ids of the training domains (subjects or sessions).
    history_ : skorch.history.History
        A row for each epoch, with the loss, its terms and the scatters.

    See Also
    --------
    DDCTUNet : The layers alone, for any classifier.
    DLDCTClassifier : A plain stack of them under the same head.
    TSLR : Logistic regression on the logarithms, with no layers to train.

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
    >>> from spdsk import DDCTUNetClassifier
    >>> X = np.array([np.diag([1.0, 4.0, 2.0]), np.diag([4.0, 1.0, 2.0])] * 5)
    >>> DDCTUNetClassifier(max_epochs=3).fit(X, ["left", "right"] * 5).predict(X)[:2].tolist()
    ['left', 'right']
    """

    _presets: ClassVar = {
        "paper": _PAPER | {"initialization": "channels"},
        "authors-code": _AUTHORS | AUTHORS_UNET,
    }
