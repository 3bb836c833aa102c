"""`compare` says when a method answers one class throughout a fold."""

import numpy as np
import pytest
from sklearn.model_selection import LeaveOneGroupOut

from spdsk.evaluation import ComparisonWarning
from tests.evaluation.models import LogPower, Scripted, compare, fitters
from tests.support import toy_covariances


class StuckWhenLoud(Scripted):
    def predict(self, X):
        return np.full(len(X), self.classes_[0]) if X.mean() > 100 else super().predict(X)


def one_class(messages):
    return [str(message) for message in messages if "answered one class" in str(message)]


def test_it_warns_once_with_the_number_of_folds_also_from_checkpoints(tmp_path):
    X, y = toy_covariances(n_domains=4)
    X.data[X.subjects > 2] *= 1e6
    methods = {"sound": "ra+mdm", "stuck": StuckWhenLoud(str(tmp_path))}
    for _ in range(2):
        with pytest.warns(ComparisonWarning) as caught:
            result = compare(X, y, methods, checkpoint=tmp_path / "folds")
        (said,) = one_class(warning.message for warning in caught)
        assert said.startswith("stuck answered one class for every test trial in 2 of 4 folds")
        assert len(fitters(tmp_path)) == 4
    assert said in repr(result)
    assert said in result.save(tmp_path / "out").read_text()


@pytest.mark.filterwarnings("ignore")
def test_one_answer_for_a_person_with_one_label_is_no_fault():
    X, _ = toy_covariances(n_domains=6, n_trials=6)
    diagnosis = X.subjects % 2
    X.data[diagnosis == 1] *= 100
    result = compare(X, diagnosis, [LogPower()], LeaveOneGroupOut())
    assert (result.predictions.groupby("fold")["predicted"].nunique() == 1).all()
    assert not one_class(result.notes)


def test_a_continuous_target_has_no_classes():
    X, _ = toy_covariances()
    assert not one_class(compare(X, np.log(X.data[:, 0, 0]), ["ridge"]).notes)
