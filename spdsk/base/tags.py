"""`Tags`: what an estimator declares about itself."""

from dataclasses import dataclass, fields

import sklearn.utils
from sklearn.base import BaseEstimator

from spdsk.base.inputs.validation import Kind


@dataclass(slots=True)
class Tags(sklearn.utils.Tags):
    """What an estimator declares about itself: scikit-learn's tags, and more for EEG methods.

    The base classes, `compare` and `Decoder` read the tags to decide what to give a method and
    what to check. With no tag set, a class takes covariance matrices.

    To set one, override ``__sklearn_tags__`` as in the example. Read them with
    ``sklearn.utils.get_tags``. Two of scikit-learn's own tags matter here.
    ``target_tags.required = True`` gives a `Transformer` the labels; without it, ``y`` is None.
    ``requires_fit = False`` says that a transformer learns nothing and treats each trial alone.

    Attributes
    ----------
    input_kind : {"matrices", "signals", "vectors", "any"}, default="matrices"
        What the hooks are given: (trials, d, d), (trials, channels, times), (trials, features),
        or any of these.
    accepts_bands : bool, default=True
        Matrices may have a filter bank's band axis, as (trials, bands, d, d).
    transductive : bool, default=False
        A trial's output depends on the other unlabelled trials of its domain in the batch. A
        domain of fewer than ``min_trials`` trials (5 by default) is then refused.
    centres_domains : bool, default=False
        Each domain's mean is removed, and with it any label that a whole domain shares. ``fit``
        then warns if most trials are in domains of a single label.
    numeric_target : bool, default=False
        ``y`` is numbers, not class indices. A `Regressor` has it, and a `Transformer` may.
    uses_weights : bool, default=False
        The hooks read ``X.weights``. Without this tag, ``sample_weight`` is refused.
    uses_calibration : bool, default=False
        The hooks read ``X.calibration``.
    ignores_unit : bool, default=False
        New trials may be in another unit than the training trials, so that needs no warning.
    keeps_channels : bool, default=False
        A transformer's output has the channels of its input, so their names stay.
    chooses_bands : bool, default=False
        It filters by itself, so `compare` and `Decoder` give it a broad band.
    cue_locked : bool, default=False
        Its output means something only in a trial that starts at the cue. A view of
        `AutoClassifier` is then left out of sliding windows, and a classifier refuses them.

    See Also
    --------
    check_estimator : Checks that an estimator does what its tags say.
    Transformer : A base class whose subclasses set tags.

    Examples
    --------
    >>> from sklearn.utils import get_tags
    >>> from spdsk.base import Transformer
    >>> class Power(Transformer):
    ...     def __sklearn_tags__(self):
    ...         tags = super().__sklearn_tags__()
    ...         tags.input_kind = "signals"
    ...         return tags
    >>> get_tags(Power()).input_kind
    'signals'
    """

    input_kind: Kind = "matrices"
    accepts_bands: bool = True
    transductive: bool = False
    centres_domains: bool = False
    numeric_target: bool = False
    uses_weights: bool = False
    uses_calibration: bool = False
    ignores_unit: bool = False
    keeps_channels: bool = False
    chooses_bands: bool = False
    cue_locked: bool = False


_SKLEARN_FIELDS = [field.name for field in fields(sklearn.utils.Tags)]


class Tagged(BaseEstimator):
    """An estimator that has `Tags`, and reads the ids of `Trials`."""

    def __sklearn_tags__(self) -> Tags:
        plain = super().__sklearn_tags__()
        return Tags(**{name: getattr(plain, name) for name in _SKLEARN_FIELDS})
