"""`check_estimator`: hold an estimator to the rules that the rest of spdsk relies on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import clone

from spdsk.base.catching import caught_warnings, one_line
from spdsk.base.contract.checks import CHECKS, names, parameters, require
from spdsk.base.contract.example import Example, output, simulated
from spdsk.base.estimator import Estimator, as_trials
from spdsk.base.tags import Tags

_TAGS_ADVICE = (
    "In __sklearn_tags__, take tags = super().__sklearn_tags__(), set some, and return it."
)
_RUNNING_ADVICE = (
    "It was given {kind} of shape {shape}, which are read-only. If it takes something else, set "
    'tags.input_kind to "signals" or "vectors". In a hook, y holds indices into classes_; a '
    "Transformer gets None unless it sets tags.target_tags.required = True. If it needs particular "
    "channels or metadata, pass such trials as X and y."
)


def check_estimator(estimator: Any, X: Any = None, y: Any = None) -> None:
    """Check that an estimator of your own keeps the rules that spdsk relies on.

    Run it on a new method before you trust its scores. It returns nothing if all is well. Among
    other things, the estimator must give the same result when fitted again, keep people apart,
    work in volts and on rank-deficient data, survive copying, and do what its `Tags` declare.

    Parameters
    ----------
    estimator : Transformer, Aligner, Classifier or Regressor
        An instance, which is cloned. It is fitted about ten times, so choose quick settings.
    X : Trials or mne.Epochs, optional
        Trials of at least two domains, if it cannot work on the default ones. Those are
        simulated: three people, two classes, six named channels, and 1 s at 128 Hz.
    y : array of shape (n_trials,), optional
        The labels of ``X``.

    Raises
    ------
    AssertionError
        It lists each rule that is broken, and what to change.

    See Also
    --------
    Tags : What an estimator declares about itself.
    audit : Checks a whole method on real data for what inflates its scores.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.base import Transformer, check_estimator
    >>> class AddRidge(Transformer):
    ...     def _transform(self, X):
    ...         return X.data + 1e-3 * np.eye(X.shape[-1])
    >>> check_estimator(AddRidge())
    Traceback (most recent call last):
    AssertionError: AddRidge breaks 1 of the rules.
    - units: It works differently on the same trials in volts.
      Make each threshold and regulariser relative to the size of the data, ...
    """
    if not isinstance(estimator, Estimator):
        raise TypeError(
            "check_estimator takes an instance, such as Mine(), of a class that is built on "
            f"spdsk.base.Transformer, Aligner, Classifier or Regressor. Got {estimator!r}."
        )
    with caught_warnings():
        example = _example(estimator, X, y)
        failures = []
        for check in CHECKS:
            try:
                check(example)
            except Exception as error:
                failures.append(_describe(check.__name__, error, str(check.__doc__)))
    if failures:
        raise _failure(estimator, failures)


def _example(estimator: Estimator, X: Any, y: Any) -> Example:
    """The estimator with its data, once it is known to run at all."""
    with _stopping_at(estimator, "parameters", str(parameters.__doc__)):
        clone(estimator)
    with _stopping_at(estimator, "names", str(names.__doc__)):
        names(estimator)
    with _stopping_at(estimator, "tags", _TAGS_ADVICE):
        tags = estimator.__sklearn_tags__()
        require(isinstance(tags, Tags), f"__sklearn_tags__ returned {type(tags).__name__}.")
    if X is None:
        X, codes = simulated(tags.input_kind)
        y = codes if tags.numeric_target else np.array(["left", "right"])[codes]
    X = as_trials(X)
    if len(X.domain_rows()) < 2 or np.shape(y) != (len(X),):
        raise ValueError("check_estimator needs X with ids of two or more domains, and their y.")
    example = Example(estimator, X, np.asarray(y))
    kind = "trials" if tags.input_kind == "any" else tags.input_kind
    advice = _RUNNING_ADVICE.format(kind=kind, shape=example.train.shape)
    with _stopping_at(estimator, "running", advice):
        output(example.fitted, example.test)
    return example


@contextmanager
def _stopping_at(estimator: Estimator, rule: str, advice: str) -> Iterator[None]:
    """For a rule without which no other can be checked."""
    try:
        yield
    except Exception as error:
        raise _failure(estimator, [_describe(rule, error, advice)]) from error


def _describe(rule: str, error: Exception, advice: str) -> str:
    seen = str(error) if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
    return f"- {rule.replace('_', ' ')}: {one_line(seen)}\n  {one_line(advice)}"


def _failure(estimator: Estimator, failures: list[str]) -> AssertionError:
    title = f"{type(estimator).__name__} breaks {len(failures)} of the rules."
    return AssertionError("\n".join([title, *failures]))
