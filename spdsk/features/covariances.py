"""`Covariances`: one SPD matrix per trial."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_number, check_option, chunks
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.features.estimators import ESTIMATORS, estimate_in_chunks, report_rank
from spdsk.trials.container import Trials


class Covariances(Transformer):
    """Estimate a covariance matrix from each trial's signals.

    A covariance matrix holds the power of each channel, and how each pair of channels varies
    together. It is symmetric positive definite (SPD), which is the input that most aligners and
    classifiers here take, so this is the usual first step of a pipeline. Filter the signals to
    the band of interest first.

    The "spatial" form needs no ``fit``, and takes a list of trials of unequal length.
    Memory-mapped signals are read in chunks.

    Parameters
    ----------
    estimator : str or callable
        The default, "oas", is oracle approximating shrinkage. Like "lwf" (Ledoit-Wolf) and
        "sch" (Schaefer-Strimmer), it pulls the matrix toward a diagonal one, which keeps it
        invertible on short trials or after an average reference. pyriemann's names "scm",
        "cov", "corr", "mcd", "hub", "stu" and "tyl" work too. A callable maps one trial
        (channels, times) to its matrix, of any size.
    form : {"spatial", "erp", "xdawn"}
        "spatial" suits oscillations such as motor imagery. The other two suit evoked
        responses and need labels: "erp" stacks each class's mean response above the trial,
        and "xdawn" first reduces both with Xdawn filters.
    n_filters : int
        Xdawn filters per class. It is lowered to the rank of the signals over the number of
        classes, so that the matrices have full rank. For two classes on under 8 channels, the
        default thus keeps fewer filters than MOABB does.

    Attributes
    ----------
    prototypes_ : array of shape (n_rows, n_times)
        The class responses of the "erp" and "xdawn" forms.
    filters_ : array of shape (n_rows, n_channels)
        The Xdawn filters, one in each row. Only the "xdawn" form has them.

    See Also
    --------
    FilterBankCovariances : A covariance for each of several frequency bands.
    TimeDelayCovariances : Covariances that also see the spectrum.
    RiemannianAlignment : The usual next step when there are several people.
    TSLR : A classifier for the matrices.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012). *Multiclass brain-computer interface
    classification by Riemannian geometry*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2011.2172210

    Chen, Wiesel, Eldar and Hero (2010). *Shrinkage algorithms for MMSE covariance estimation*.
    IEEE Transactions on Signal Processing. https://arxiv.org/abs/0907.4698

    Barachant and Congedo (2014). *A plug and play P300 BCI using information geometry*. arXiv.
    https://arxiv.org/abs/1409.0107

    Rivet, Souloumiac, Attina and Gibert (2009). *xDAWN algorithm to enhance evoked potentials:
    application to brain-computer interface*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2009.2012869

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import Covariances
    >>> signals = np.random.default_rng(0).standard_normal((10, 4, 200))
    >>> Covariances().fit_transform(signals).shape
    (10, 4, 4)
    """

    def __init__(
        self, estimator: str | Callable = "oas", *, form: str = "spatial", n_filters: int = 4
    ) -> None:
        self.estimator = estimator
        self.form = form
        self.n_filters = n_filters

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.target_tags.required = self.form in ("erp", "xdawn")
        tags.requires_fit = tags.target_tags.required
        tags.cue_locked = tags.target_tags.required
        tags.keeps_channels = not tags.target_tags.required
        tags.uses_weights = True
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        if not callable(self.estimator):
            check_option("estimator", self.estimator, ESTIMATORS)
        check_option("form", self.form, ("spatial", "erp", "xdawn"))
        check_number("n_filters", self.n_filters, 1, integer=True)
        self.rank_deficient_ = report_rank(trials, self.estimator, "Covariances")
        if self.form == "spatial":
            return
        responses = np.zeros((len(self.classes_), *trials.shape[1:]))
        weights = np.ones(len(y)) if trials.weights is None else trials.weights
        shares = (y == np.arange(len(self.classes_))[:, None]) * weights
        shares /= shares.sum(axis=1, keepdims=True)
        for rows in chunks(trials.data):
            responses += np.tensordot(shares[:, rows], trials.data[rows], 1)
        if self.form == "erp":
            self.prototypes_ = np.concatenate(responses)
        else:
            self._fit_xdawn(trials.data, responses, weights / weights.mean())

    def _fit_xdawn(self, signals: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> None:
        from pyriemann.spatialfilters import Xdawn

        # Xdawn needs the baseline at full rank, so it works in the span of the data.
        offset = np.average(signals.mean(axis=2, dtype=np.float64), 0, weights)[:, None]
        baseline = np.zeros((signals.shape[1],) * 2)
        for rows in chunks(signals):
            centred = signals[rows] - offset
            baseline += np.tensordot(weights[rows], centred @ centred.mT, 1)
        power, axes = np.linalg.eigh(baseline)
        span = axes[:, power > 1e-10 * power[-1]]
        n_filters = max(1, min(self.n_filters, span.shape[1] // len(responses)))
        xdawn = Xdawn(n_filters, baseline_cov=span.T @ baseline @ span)
        filters = xdawn.fit(span.T @ responses, np.arange(len(responses))).filters_ @ span.T
        signs = np.sign(np.take_along_axis(filters, abs(filters).argmax(axis=1)[:, None], axis=1))
        self.filters_, self.prototypes_ = signs * filters, signs * xdawn.evokeds_

    def _transform(self, trials: Trials) -> np.ndarray:
        if self.form != "spatial" and trials.shape[-1] != self.prototypes_.shape[-1]:
            raise ValueError(
                f"form={self.form!r} was fitted on {self.prototypes_.shape[-1]} samples per "
                f"trial, got {trials.shape[-1]}. Use the training window."
            )
        return estimate_in_chunks(trials.data, self._rows, self.estimator)

    def _rows(self, signals: np.ndarray) -> np.ndarray:
        signals = np.asarray(signals, dtype=np.float64)
        if self.form == "spatial":
            return signals
        if self.form == "xdawn":
            signals = self.filters_ @ signals
        above = np.broadcast_to(self.prototypes_, (len(signals), *self.prototypes_.shape))
        return np.concatenate([above, signals], axis=1)
