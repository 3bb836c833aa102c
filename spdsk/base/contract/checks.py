"""The rules that every estimator keeps.

A check raises an error if its rule is broken. Its docstring tells the user what to change.
"""

import copy
import inspect
import pickle
import sys
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier

from spdsk.base.aligner import Aligner
from spdsk.base.catching import caught_warnings
from spdsk.base.contract.example import Example, output, scores
from spdsk.base.inputs.validation import holds_matrices
from spdsk.base.shared_work import SharingTerms, overridden
from spdsk.base.transformer import Transformer
from spdsk.exceptions import DomainWarning, UnitWarning
from spdsk.trials.container import Trials
from spdsk.trials.metadata import join_metadata

_HOOKS = {"_fit", "_transform", "_fit_domain", "_transform_domain", "_logits", "_predict"}


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


def _same(first: np.ndarray, second: np.ndarray, share: float = 1e-3) -> bool:
    """Whether two outputs differ by less than that share of their largest value."""
    return first.shape == second.shape and abs(first - second).max() <= share * abs(first).max()


def names(estimator: Any) -> None:
    """Give these methods of yours other names: the base class uses those for its own work."""
    order = type(estimator).__mro__
    ours = next(cls for cls in order if cls.__module__.partition(".")[0] == "spdsk")
    private = {name for name in overridden(estimator, ours) if name.startswith("_")}
    require(private <= _HOOKS, f"It replaces {sorted(private - _HOOKS)}, which are no hooks.")


def parameters(example: Example) -> None:
    """In __init__, store each argument unchanged under its own name, and do nothing else. In
    _fit, store what is learned under names that end in an underscore."""
    estimator = clone(example.estimator)
    kinds = [p.kind for p in inspect.signature(type(estimator).__init__).parameters.values()]
    gathers = (
        inspect.Parameter.VAR_KEYWORD in kinds and type(estimator).__init__ is not object.__init__
    )
    require(not gathers, "__init__ takes **keywords, which a clone loses. Name each argument.")
    learned = [name for name in vars(estimator) if name.endswith("_")]
    require(not learned, f"__init__ sets {learned}, which look as if it were fitted.")
    before = repr(estimator.get_params())
    estimator.fit(example.train, example.y)
    require(repr(estimator.get_params()) == before, "Fitting changed a parameter.")


def fitting(example: Example) -> None:
    """Start afresh in every _fit. If it draws random numbers, give it a random_state parameter,
    and draw from np.random.default_rng(self.random_state)."""
    half = len(example.y) // 2
    again = example.fit(example.train[:half], example.y[:half]).fit(example.train, example.y)
    same = _same(example.expected, output(again, example.test), 1e-9)
    require(same, "A second fit to the same trials gave another output.")
    if isinstance(example.fitted, Transformer):
        at_once = np.asarray(clone(example.estimator).fit_transform(example.train, example.y))
        same = _same(at_once, output(example.fitted, example.train))
        require(same, "fit_transform differs from fit and then transform.")


def state_untouched(example: Example) -> None:
    """Set attributes in _fit only. An Aligner returns its state from _fit_domain, and stores
    nothing itself."""
    fitted = example.fit()
    before, first = dict(vars(fitted)), output(fitted, example.test)
    output(fitted, example.test[::-1] * 3.0)
    moved = [name for name, value in vars(fitted).items() if value is not before.get(name, ...)]
    require(not moved, f"Using the fitted estimator set {moved}.")
    require(_same(first, output(fitted, example.test), 1e-6), "The same call gave two answers.")


def trial_order(example: Example) -> None:
    """Do not let a trial's neighbours count more than other trials, as smoothing does. Trials are
    often stored by class, so neighbours give the label away."""
    order = np.random.default_rng(0).permutation(len(example.test))
    same = _same(example.expected[order], output(example.fitted, example.test[order]))
    require(same, "Shuffling the trials changed their outputs.")


def other_domains(example: Example) -> None:
    """Never take statistics of the whole batch. Treat each of X.domain_rows() on its own, or
    build on spdsk.base.Aligner, which does that for you."""
    test, others = example.test, example.train[: max(10, example.estimator.min_trials)]
    both = Trials(
        np.concatenate([test.data, others.data * 3]),
        [*map(str, np.asarray(test.domains)), *["another"] * len(others)],
        test.sfreq,
        test.ch_names,
        positions=test.positions,
        metadata=join_metadata([test.metadata, others.metadata], [len(test), len(others)]),
    )
    same = _same(scores(example.fitted, test), scores(example.fitted, both)[: len(test)])
    require(same, "Adding another person's trials to the batch changed this person's outputs.")


def single_trials(example: Example) -> None:
    """If a trial's output is meant to depend on the other trials of its domain, set
    tags.transductive = True, or build on spdsk.base.Aligner. Streams and reports rely on it."""
    if not example.tags.transductive:
        among, alone = (scores(example.fitted, X) for X in (example.test, example.test[:1]))
        same = _same(among, np.concatenate([alone, among[1:]]))
        require(same, "A trial alone got another output than among the others.")


def known_domains(example: Example) -> None:
    """In _transform_domain, use the state that it is given, and measure nothing from X: that may
    be a single trial of a person who is known."""
    if isinstance(example.fitted, Aligner):
        among, alone = (output(example.fitted, X) for X in (example.train, example.train[:1]))
        same = _same(among[:1], alone)
        require(same, "A known person's trial alone got another output than among the others.")


def symmetry(example: Example) -> None:
    """Multiply a matrix from both sides, as in W @ C @ W.T. If your aligner is for signals, set
    tags.input_kind = "signals"."""
    aligns_matrices = isinstance(example.fitted, Aligner) and holds_matrices(example.test.data)
    if aligns_matrices and example.expected.ndim > 2:
        require(holds_matrices(example.expected), "The aligned matrices are not symmetric.")


def nothing_learned(example: Example) -> None:
    """Take away tags.requires_fit = False: it is for steps that learn nothing. In an Aligner, let
    _fit_domain use nothing but its argument, or put what domains share into _fit."""
    terms = SharingTerms(len(example.test), np.unique(example.y))
    shares = isinstance(example.fitted, Transformer) and clone(example.estimator)._shared_work(
        terms
    )
    if shares or not example.tags.requires_fit:
        alone = clone(example.estimator).fit(example.test, np.resize(example.y, len(example.test)))
        same = _same(example.expected, output(alone, example.test))
        require(same, "What it gives for one person depends on who was in training.")


def units(example: Example) -> None:
    """Make each threshold and regulariser relative to the size of the data, as in
    1e-3 * np.trace(C), never a plain 1e-3. MNE gives volts, where a covariance is about 1e-12,
    and MOABB gives microvolts."""
    if example.train.ndim == 2:
        return
    train, test = (example.in_unit(X, 1e-6) for X in (example.train, example.test))
    got, expected = output(example.fit(train), test), example.expected
    if is_classifier(example.fitted):
        agree = np.mean(got.argmax(axis=1) == expected.argmax(axis=1)) >= 0.9
        alike = agree and np.ptp(got) >= np.ptp(expected) / 10
    elif holds_matrices(expected) and np.linalg.eigvalsh(expected).min() > 0:
        alike = _same(expected / abs(expected).mean(), got / abs(got).mean(), 0.05)
    else:  # features may be in the unit, or shifted by its logarithm
        alike = _same(abs(_standardised(expected)), abs(_standardised(got)), 0.05)
    require(alike, "It works differently on the same trials in volts.")


def _standardised(values: np.ndarray) -> np.ndarray:
    """Each feature's z-score; zero for one that is constant but for rounding."""
    spread = values.std(axis=0)
    varies = spread > 1e-9 * abs(values).max(axis=0)
    return (values - values.mean(axis=0)) / np.where(varies, spread, np.inf)


def changed_unit(example: Example) -> None:
    """Set tags.ignores_unit = False, so that users are warned when new trials are in another
    unit. It is True for an Aligner, which is expected to remove each domain's size."""
    if example.tags.ignores_unit and example.train.ndim > 2:
        with caught_warnings() as caught:
            got = output(example.fitted, example.in_unit(example.test, 1e3))
        warned = any(isinstance(warning, UnitWarning | DomainWarning) for warning in caught)
        # A step that hands the unit on leaves the warning to the next, unless it centres domains.
        if example.tags.centres_domains or not isinstance(example.fitted, Transformer):
            fine = warned or _same(example.expected, got, 0.01)
            require(fine, "New trials in another unit changed its output, with no warning.")


def weights(example: Example) -> None:
    """Use X.weights, which is None or has a number for each trial, in every mean and loss. Or
    leave tags.uses_weights False, so that sample_weight is refused."""
    if not example.tags.uses_weights:
        return
    given = np.where(np.arange(len(example.y)) // 2 % 3 == 0, 5, 1)

    def result(X: Trials, y: np.ndarray, **options: Any) -> np.ndarray:
        fitted = example.fit(X, y, **options)
        values = output(fitted, example.train)
        return values / abs(values).mean()  # a unit that it learns needs no weights

    plain, copies = result(example.train, example.y), np.repeat(np.arange(len(given)), given)
    learns = not _same(plain, result(example.train[copies], example.y[copies]), 1e-6)
    heeds = not _same(plain, result(example.train, example.y, sample_weight=given), 1e-9)
    require(heeds or not learns, "It declares uses_weights, but weights change nothing.")


def hard_data(example: Example) -> None:
    """Regularise every inverse and logarithm. Real EEG often lacks a dimension, as after an
    average reference. Add a little of the identity, as in C + 1e-6 * np.trace(C) * np.eye(len(C)),
    or estimate covariances with spdsk.Covariances(), which shrinks them."""
    if example.train.ndim == 3:
        size = example.train.shape[1]
        average = np.eye(size) - 1 / size
        data = average @ example.train.data
        X = example.train.with_data(data @ average if holds_matrices(example.train.data) else data)
        require(np.isfinite(output(example.fit(X), X)).all(), "It gave NaN or inf.")


def pickling(example: Example) -> None:
    """Keep no lambda, local function or open file in an attribute: parallel folds and saved
    models are copied as data. Store arrays, and define functions at the top of a module."""
    fitted, cls = example.fitted, type(example.fitted)
    if getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls:
        copied = pickle.loads(pickle.dumps(fitted))
    else:  # a class that is defined inside a function can only be copied
        copied = copy.deepcopy(fitted)
    require(_same(example.expected, output(copied, example.test), 1e-9), "A copy differs.")


CHECKS = (
    parameters,
    fitting,
    state_untouched,
    trial_order,
    other_domains,
    single_trials,
    known_domains,
    symmetry,
    nothing_learned,
    units,
    changed_unit,
    weights,
    hard_data,
    pickling,
)
