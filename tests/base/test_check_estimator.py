"""Each planted fault is caught, under the rule that it breaks."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from spdsk import Trials, geometry
from spdsk.base import Aligner, Classifier, Transformer, check_estimator
from tests.support import toy_covariances


def tagged(**values):
    class Tagged(Transformer):
        def __sklearn_tags__(self):
            tags = super().__sklearn_tags__()
            for name, value in values.items():
                setattr(tags, name, value)
            return tags

        def _transform(self, X):
            return X.data

    return Tagged


class Scale(Transformer):
    def _fit(self, X, y):
        self.mean_ = X.data.mean(axis=0)

    def _transform(self, X):
        whitener = geometry.invsqrtm(self.mean_)
        return whitener @ X.data @ whitener


class RenamesItsParameter(Scale):
    def __init__(self, size=1):
        self.width = size


class Accumulates(Scale):
    def _fit(self, X, y):
        self.mean_ = X.data.mean(axis=0) + getattr(self, "mean_", 0)


class WorksInPlace(Transformer):
    def _transform(self, X):
        X.data[:] = X.data / np.einsum("nii->n", X.data)[:, None, None]
        return X.data


class Remembers(Scale):
    def _transform(self, X):
        self.last_ = len(X)
        return super()._transform(X)


class Smooths(tagged(transductive=True)):
    def _transform(self, X):
        return X.data + np.roll(X.data, 1, axis=0)


class CentresTheBatch(tagged(transductive=True)):
    def _transform(self, X):
        return X.data / np.trace(X.data.mean(axis=0))


class AdaptsUndeclared(Transformer):
    def _transform(self, X):
        result = X.data.copy()
        for rows in X.domain_rows().values():
            result[rows] /= np.trace(X.data[rows].mean(axis=0))
        return result


class IgnoresItsState(Aligner):
    def _fit_domain(self, X):
        return X.data.mean(axis=0)

    def _transform_domain(self, X, state):
        whitener = geometry.invsqrtm(X.data.mean(axis=0))
        return whitener @ X.data @ whitener


class OneSided(IgnoresItsState):
    def _transform_domain(self, X, state):
        return np.linalg.inv(state) @ X.data


class StoresItsState(OneSided):
    def _fit_domain(self, X):
        self.mean_ = X.data.mean(axis=0)


class SkipsTheBase(OneSided):
    def _fit(self, X, y):
        self.target_ = X.data.mean(axis=0)


class GathersKeywords(OneSided):
    def __init__(self, **options):
        super().__init__(**options)


class LearnsThoughItSaysNot(Scale, tagged(requires_fit=False)):
    pass


class MovesOntoTheFirstDomain(Aligner):
    def _fit_domain(self, X):
        self.target_ = getattr(self, "target_", X.data.mean(axis=0))
        return geometry.sqrtm(self.target_) @ geometry.invsqrtm(X.data.mean(axis=0))

    def _transform_domain(self, X, state):
        return state @ X.data @ state.T


class KeepsTheUnit(Aligner):
    def _fit_domain(self, X):
        return np.linalg.eigh(X.data.mean(axis=0))[1]

    def _transform_domain(self, X, state):
        return state.T @ X.data @ state


class IgnoresWeights(Scale, tagged(uses_weights=True)):
    pass


class TakesAPlainLogarithm(tagged(input_kind="signals")):
    def _transform(self, X):
        return np.log(np.linalg.eigvalsh(X.data @ X.data.mT))


class HoldsALambda(Scale):
    def _fit(self, X, y):
        super()._fit(X, y)
        self.function_ = lambda X: X


class DistancesInTheUnit(Classifier):
    def _fit(self, X, y):
        self.means_ = np.stack([X.data[y == k].mean(axis=0) for k in (0, 1)])

    def _logits(self, X):
        return -((X.data[:, None] - self.means_) ** 2).sum(axis=(2, 3))


class TakesYForLabels(DistancesInTheUnit):
    def _fit(self, X, y):
        self.means_ = np.stack([X.data[y == label].mean(axis=0) for label in self.classes_])


class OneScoreATrial(DistancesInTheUnit):
    def _logits(self, X):
        return super()._logits(X)[:, 1]


class ForgetsToReturnTags(Scale):
    def __sklearn_tags__(self):
        super().__sklearn_tags__().uses_weights = True


class TakesABasesName(Scale):
    def _wrap(self, phases):
        return phases % (2 * np.pi)


class NeedsLabels(Scale):
    def _fit(self, X, y):
        self.mean_ = X.data[y > 0].mean(axis=0)


class GivesOneMatrix(KeepsTheUnit):
    def _transform_domain(self, X, state):
        return state


@pytest.mark.parametrize(
    ("broken", "rule", "advice"),
    [
        (RenamesItsParameter, "parameters", "under its own name"),
        (TakesABasesName, "names", "_wrap"),
        (Accumulates, "fitting", "afresh"),
        (WorksInPlace, "running", "read-only"),
        (Remembers, "state untouched", "last_"),
        (Smooths, "trial order", "neighbours"),
        (CentresTheBatch, "other domains", "domain_rows"),
        (AdaptsUndeclared, "single trials", "tags.transductive = True"),
        (IgnoresItsState, "known domains", "use the state"),
        (OneSided, "symmetry", "both sides"),
        (StoresItsState, "running", "must return what it measures"),
        (SkipsTheBase, "running", r"super\(\)._fit"),
        (GathersKeywords, "parameters", "keywords"),
        (TakesYForLabels, "running", "indices into classes_"),
        (LearnsThoughItSaysNot, "nothing learned", "requires_fit"),
        (MovesOntoTheFirstDomain, "nothing learned", "nothing but its argument"),
        (DistancesInTheUnit, "units", "volts"),
        (KeepsTheUnit, "changed unit", "ignores_unit"),
        (IgnoresWeights, "weights", "X.weights"),
        (TakesAPlainLogarithm, "hard data", "average reference"),
        (HoldsALambda, "pickling", "lambda"),
        (OneScoreATrial, "running", r"shape \(24, 2\)"),
        (GivesOneMatrix, "running", "_transform_domain must return"),
        (Classifier, "running", "must define _fit"),
        (NeedsLabels, "running", "target_tags.required"),
        (tagged(input_kind="signal"), "running", "must be one of"),
        (tagged(transducive=True), "tags", "transducive"),
        (ForgetsToReturnTags, "tags", "return it"),
    ],
)
def test_a_fault_is_named_with_its_cure(broken, rule, advice):
    with pytest.raises(AssertionError, match=rf"- {rule}: (.*{advice}|.*\n.*{advice})"):
        check_estimator(broken())


def test_a_sound_step_passes_even_if_it_is_local():
    check_estimator(Scale())
    check_estimator(tagged()())


def test_your_own_trials_may_be_used():
    class Needy(Scale):
        def _fit(self, X, y):
            super()._fit(X[X.metadata["rest"].to_numpy()], y)

    with pytest.raises(AssertionError, match="pass such trials as X and y"):
        check_estimator(Needy())
    X, y = toy_covariances()
    check_estimator(Needy(), Trials(X, metadata={"rest": y == 0}), y)
    with pytest.raises(ValueError, match="two or more domains"):
        check_estimator(Scale(), X.data, y)


@pytest.mark.parametrize("other", [Scale, LogisticRegression()])
def test_it_takes_an_instance_of_a_base(other):
    with pytest.raises(TypeError, match=r"spdsk\.base"):
        check_estimator(other)
