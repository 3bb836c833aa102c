"""`XdawnLDA`: Xdawn filters and LDA, on evoked responses."""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from spdsk.base.inputs.validation import check_option
from spdsk.base.predictors import Classifier
from spdsk.base.tags import Tags
from spdsk.features.bands_and_windows import refuse_other_length
from spdsk.features.covariances import Covariances
from spdsk.linear.lda import fit_shrinkage_lda
from spdsk.linear.softmax import row_per_class
from spdsk.trials.container import Trials


class XdawnLDA(Classifier):
    """Xdawn spatial filters with linear discriminant analysis (LDA), for evoked responses.

    This is the classic baseline for an event-related potential such as the P300. It takes
    signals, and every trial must start at the same time after the stimulus, and have the same
    length.

    Xdawn finds the mixes of channels in which each class's mean response stands out most. LDA
    then classifies every sample of the filtered trials.

    Parameters
    ----------
    n_filters : int
        Filters per class. It is lowered to the rank of the signals over the number of classes.
        For two classes on under 8 channels, the default thus keeps fewer filters than MOABB
        does.
    shrinkage : bool
        Shrink LDA's covariance by Ledoit and Wolf's rule, which keeps it working on few trials.
        False is MOABB's XDAWN+LDA, which needs many more trials than there are samples in all
        the filters together.

    Attributes
    ----------
    filters_ : array of shape (n_rows, n_channels)
        The Xdawn filters of all classes, one in each row.
    coef_ : array of shape (n_classes, n_rows * n_times)
        Each class's weight for each sample of each filter.
    intercept_ : array of shape (n_classes,)
        Each class's offset.

    See Also
    --------
    Covariances : With ``form="xdawn"``, matrices from the same filters.
    EvokedWaveform : The waveform of every channel, for a classifier of your own.
    AutoClassifier : With ``paradigm="erp"``, also adapts to a new person.

    References
    ----------
    Rivet, Souloumiac, Attina and Gibert (2009). *xDAWN algorithm to enhance evoked potentials:
    application to brain-computer interface*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2009.2012869

    Ledoit and Wolf (2004). *A well-conditioned estimator for large-dimensional covariance
    matrices*. Journal of Multivariate Analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import XdawnLDA
    >>> X = np.random.default_rng(0).standard_normal((40, 4, 30))
    >>> X[::2, 0, 10:20] += 3
    >>> XdawnLDA().fit(X, ["target", "other"] * 20).predict(X[:2]).tolist()
    ['target', 'other']
    """

    def __init__(self, n_filters: int = 4, *, shrinkage: bool = True) -> None:
        self.n_filters = n_filters
        self.shrinkage = shrinkage

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.cue_locked = True
        tags.uses_weights = bool(self.shrinkage)
        return tags

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        check_option("shrinkage", self.shrinkage, (True, False))
        xdawn = Covariances(form="xdawn", n_filters=self.n_filters)
        filters = xdawn.fit(trials, y, sample_weight=trials.weights).filters_
        power = np.average((filters @ trials.data).var(axis=(1, 2)), weights=trials.weights)
        self.filters_ = filters / np.sqrt(power)  # so that the unit cannot matter
        samples = self._samples(trials)
        if self.shrinkage:
            self.coef_, self.intercept_ = fit_shrinkage_lda(samples, y, trials.weights)
        else:
            lda = LinearDiscriminantAnalysis().fit(samples, y)
            self.coef_, self.intercept_ = row_per_class(lda.coef_), row_per_class(lda.intercept_)

    def _samples(self, trials: Trials) -> np.ndarray:
        return (self.filters_ @ trials.data).reshape(len(trials), -1)

    def _logits(self, trials: Trials) -> np.ndarray:
        refuse_other_length(self, trials)
        return self._samples(trials) @ self.coef_.T + self.intercept_
