"""`Tags`: what an estimator declares about itself."""

from dataclasses import dataclass, fields

import sklearn.utils
from sklearn.base import BaseEstimator

from spdsk.base.inputs.validation import Kind


@dataclass(slots=True)
class Tags(sklearn.utils.Tags):
    """scikit-learn's estimator tags, with more that describe an EEG method.

    To declare one, override ``__sklearn_tags__`` as in the example. Read them with
    ``sklearn.utils.get_tags``. Two of scikit-learn's own matter here:
    ``target_tags.required = True`` gives a `Transformer` the labels, and ``requires_fit = False``
    says that it learns nothing and treats each trial alone.

    Attributes
    ----------
    input_kind : {"matrices", "signals", "vectors", "any"}
        What the hooks are given. The default is SPD matrices.
    accepts_bands : bool
        Whether matrices may have a band axis, as (trials, bands, d, d). True by default; the
        tags below are False by default.
    transductive : bool
        A trial's output depends on the other trials of its domain in the batch.
    centres_domains : bool
        Each domain's mean is removed, and with it any label that a whole domain shares.
    numeric_target : bool
        ``y`` is numbers, not class indices. A `Regressor` has it, and a `Transformer` may.
    uses_weights : bool
        The hooks read ``X.weights``. Without this tag, ``sample_weight`` is refused.
    uses_calibration : bool
        The hooks read ``X.calibration``.
    ignores_unit : bool
        New trials may be in another unit than the training trials, so that needs no warning.
    keeps_channels : bool
        A transformer's output has the channels of its input, so their names stay.
    chooses_bands : bool
        It filters by itself, so `spdsk.compare` and `spdsk.Decoder` give it a broad band.
    cue_locked : bool
        Its output means something only in a trial that starts at the cue. A view of
        `spdsk.AutoClassifier` is then left out of sliding windows, and a classifier refuses them.

    See Also
    --------
    check_estimator : Checks that an estimator does what its tags say.

    Examples
    --------
    >>> from spdsk.base import Transformer
    >>> class Power(Transformer):
    ...     def __sklearn_tags__(self):
    ...         tags = super().__sklearn_tags__()
    ...         tags.input_kind = "signals"
    ...         return tags
    >>> sklearn.utils.get_tags(Power()).input_kind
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
