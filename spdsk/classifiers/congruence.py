"""The congruence networks end to end: an aligner and a tangent head, trained as one."""

from typing import Any, ClassVar

import numpy as np
import torch
from skorch.callbacks import Callback
from torch import Tensor

from spdsk.alignment.deep import PAPER_TRAINING, CongruenceNetwork, Stack, UNet
from spdsk.classifiers.logistic import linear_terms, logistic_regression
from spdsk.nn.congruence_networks import DeepCongruence, EndToEnd, TangentRotation
from spdsk.nn.functional import vectorize
from spdsk.nn.losses import fisher_scatters
from spdsk.nn.normalization import TangentHead
from spdsk.training.batches import Rows
from spdsk.training.classifier import NetworkClassifier
from spdsk.training.matrices import cosine_decay
from spdsk.training.parameters import flat_parameters
from spdsk.trials.container import Trials
from spdsk.trials.validation import check_number, check_option

_PAPER = PAPER_TRAINING | {"weight_decay": 1e-5, "C": None, "momentum": 1.0}


class _StartOnFittedHead(Callback):
    """Solve the head's convex problem first: Adam would need many epochs to come as close."""

    def __init__(self, C: float) -> None:
        self.C = C

    @torch.no_grad()
    def on_train_begin(self, net: Any, X: Rows, **_: Any) -> None:
        if net.history:  # a warm start
            return
        module, y = net.module_.eval(), X.labels[X.rows]
        domains = X.inputs["domains"][X.rows].numpy() * (not module.pooled)
        vectors = np.empty((len(y), module.head.linear.in_features), dtype=np.float32)
        for domain in np.unique(domains).tolist():
            inputs = X[domains == domain][0]
            output = module.aligner(inputs["X"].to(net.device), inputs["logs"].to(net.device))
            logs = module.head.norm.calibrate(output, domain)
            vectors[domains == domain] = vectorize(logs).flatten(1).numpy(force=True)
        shares = torch.ones(len(y)) if (w := net.criterion_.weight) is None else w.cpu()[y]
        fitted = logistic_regression(self.C).fit(
            vectors, y.numpy(), (shares / shares.mean()).numpy()
        )
        weight, bias = map(torch.from_numpy, linear_terms(fitted))
        module.head.linear.load_state_dict({"weight": weight, "bias": bias})


@flat_parameters
class _EndToEnd(CongruenceNetwork, NetworkClassifier):
    """A `TangentHead` on an aligner.

    Parameters
    ----------
    cross_entropy_weight : float
        λ_CE of section 7.
    C : float or None
        Inverse strength of the L2 penalty on the head, as in `TSLR`. The head then starts at
        its optimum for the untrained aligner. With None it starts at zero, unpenalised.
    momentum : float
        A training batch's share of the head's running tangent point. The paper's is 1.
    reference : {"domain", "stored"}
        The head's tangent point. "domain" is each domain's log-Euclidean mean; a new domain's
        comes from its own trials in the batch, which is transductive. "stored" is the mean
        of all training trials, and decodes single trials.
    """

    cross_entropy_weight: float = 1.0
    C: float | None = 0.02
    momentum: float = 0.1
    reference: str = "domain"

    def _is_transductive(self) -> bool:
        return self.reference == "domain"

    def _aligner(self, **layout: Any) -> Any:
        return DeepCongruence(**layout)

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        check_option("reference", self.reference, ("domain", "stored"))
        if self.C is not None:
            check_number("C", self.C, above=True)
        self.n_trials_ = len(trials)
        layout = super()._architecture(trials)
        head = {
            "size": layout.get("widths", trials.shape)[-1],
            "n_classes": len(self.classes_),
            "n_domains": len(self.domains_) if self._is_transductive() else 1,
            "n_bands": layout["n_bands"],
            "momentum": self.momentum,
        }
        return {"aligner": layout, "head": head, "pooled": not self._is_transductive()}

    def _build(self, architecture: dict[str, Any]) -> EndToEnd:
        aligner = self._aligner(**architecture["aligner"])
        head = TangentHead(**architecture["head"])
        return EndToEnd(aligner, head, pooled=architecture["pooled"])

    def _own_callbacks(self) -> list[Any]:
        return super()._own_callbacks() + ([] if self.C is None else [_StartOnFittedHead(self.C)])

    def _objective(self, module: Any, inputs: Any, y: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        logits, logs = module(**inputs)
        terms = self._terms(module.aligner, logs, inputs, y)
        if self.C is not None:
            # With two classes scikit-learn penalises the rows' difference, which is twice this.
            sides = 2 if len(self.classes_) == 2 else 1
            strength = sides * self.cross_entropy_weight / (2 * self.C * self.n_trials_)
            terms["head_loss"] = strength * module.head.linear.weight.square().sum()
        return logits, terms

    def _supervise(self, output: Tensor, y: Tensor, criterion: Any) -> dict[str, Tensor]:
        terms = super()._supervise(output, y, criterion)
        return {name: self.cross_entropy_weight * term for name, term in terms.items()}

    def _finish(self, module: Any, inputs: Any) -> None:
        self._calibrate(module.head.norm, module.aligner, inputs)

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._evaluate_by_domain(trials, not self.module_.pooled, 'reference="stored"')


class _CosineDecay(Callback):
    """Anneals the pull of the rotation toward the identity, β_t of Eq. 7."""

    def on_epoch_begin(self, net: Any, **_: Any) -> None:
        net.module_.aligner.pull = cosine_decay(net.step_, net.n_steps_)


@flat_parameters
class DCTClassifier(_EndToEnd):
    """DCT end to end: a rotation and a scale of the logarithms, under a tangent head.

    From *Geometry-Aware Deep Congruence Networks for Manifold Learning in Cross-Subject Motor
    Imagery*, for aligned matrices. ``from_preset("paper")`` trains it as printed.

    Parameters
    ----------
    fisher_weight : float
        δ in Eq. 6.
    centering_weight : float
        Weight of the centring penalty in Eq. 8.
    scale_penalty, rotation_penalty : float
        α and β in Eq. 7. β decays along a cosine.

    Attributes
    ----------
    module_ : torch.nn.Module
        With the parts ``aligner`` and ``head``.
    history_ : skorch.history.History
        Each epoch's loss, its terms, and the Fisher scatters.

    Examples
    --------
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])] * 5)
    >>> DCTClassifier(max_epochs=3).fit(X, ["left", "right"] * 5).predict(X)[:2].tolist()
    ['left', 'right']
    """

    _presets: ClassVar = {"paper": _PAPER}

    fisher_weight: float = 0.3
    centering_weight: float = 1.0
    scale_penalty: float = 1.0
    rotation_penalty: float = 4e-4

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        self._check_weights()
        architecture = super()._architecture(trials)
        architecture["aligner"]["size"] = trials.shape[-1]
        return architecture

    def _aligner(self, **layout: Any) -> TangentRotation:
        return TangentRotation(**layout)

    def _own_callbacks(self) -> list[Any]:
        return [*super()._own_callbacks(), _CosineDecay()]

    def _terms(self, aligner: Any, logs: Tensor, inputs: Any, y: Tensor) -> dict[str, Tensor]:
        within, between = fisher_scatters(logs, y, len(self.classes_))
        identity = torch.eye(logs.shape[-1], device=logs.device)
        coupling = logs.mean(dim=0) * (1 - identity)
        drift = (aligner.rotation() - identity).square().sum()
        # No R or γ changes this ratio, so all that its gradient would add is rounding noise.
        ratio = torch.where(between > 1e-6 * within, within / (between + 1e-8), 0).detach()
        return {
            "action_within": within,
            "action_between": between,
            "action_loss": self.fisher_weight * ratio,
            "centering_loss": self.centering_weight * coupling.square().sum(),
            "scale_loss": self.scale_penalty * aligner.log_scale.expm1().square().sum(),
            "rotation_loss": self.rotation_penalty * aligner.pull * drift,
        }


@flat_parameters
class DLDCTClassifier(_EndToEnd, Stack):
    """`DLDCT` end to end, under a tangent head, for aligned matrices.

    ``from_preset("paper")`` trains it as printed.

    Parameters
    ----------

    Attributes
    ----------
    module_ : torch.nn.Module
        With the parts ``aligner`` and ``head``.
    history_ : skorch.history.History
        Each epoch's loss, its terms, and the Fisher scatters.

    Examples
    --------
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])] * 5)
    >>> DLDCTClassifier(max_epochs=3).fit(X, ["left", "right"] * 5).predict(X)[:2].tolist()
    ['left', 'right']
    """

    _presets: ClassVar = {"paper": _PAPER | {"initialization": "channels"}}


@flat_parameters
class DDCTUNetClassifier(_EndToEnd, UNet):
    """`DDCTUNet` end to end, under a tangent head, for aligned matrices.

    ``from_preset("paper")`` trains it as printed.

    Parameters
    ----------

    Attributes
    ----------
    module_ : torch.nn.Module
        With the parts ``aligner`` and ``head``.
    history_ : skorch.history.History
        Each epoch's loss, its terms, and the Fisher scatters.

    Examples
    --------
    >>> X = np.array([np.diag([1.0, 4.0, 2.0]), np.diag([4.0, 1.0, 2.0])] * 5)
    >>> DDCTUNetClassifier(max_epochs=3).fit(X, ["left", "right"] * 5).predict(X)[:2].tolist()
    ['left', 'right']
    """

    _presets: ClassVar = {"paper": _PAPER | {"initialization": "channels"}}
