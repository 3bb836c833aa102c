"""Sources that compare reads itself, and testing on a second one."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import TSLR, Covariances, RiemannianAlignment, Trials
from spdsk.alignment.any_montage.classifier import AnyMontage
from spdsk.datasets import load
from spdsk.evaluation import ComparisonWarning
from spdsk.methods import BROAD_BAND
from tests.evaluation.models import compare
from tests.support import toy_signals

pytestmark = pytest.mark.filterwarnings("error::spdsk.ComparisonWarning")


def save(path, X, y):
    np.savez(path, X=X.data, y=y, subject=X.domains, sfreq=X.sfreq, ch_names=X.ch_names)
    return path


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return save(tmp_path_factory.mktemp("lab") / "lab.npz", *toy_signals(n_times=256))


class Broad(Covariances):
    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.chooses_bands = True
        return tags


def test_a_method_that_chooses_bands_gets_the_broad_one_and_the_others_the_presets(source):
    options = {"preset": "motor-imagery", "window": False}
    methods = {"auto": make_pipeline(Broad(), TSLR()), "ra+tslr": "ra+tslr"}
    both = compare(source, methods=methods, n_splits=2, **options).predictions
    # These trials are already cut, so the broad band has no high-pass.
    for method, band in (("auto", (None, BROAD_BAND[1])), ("ra+tslr", None)):
        alone = compare(
            *load(source, band=band, **options), [methods[method]], n_splits=2
        ).predictions
        np.testing.assert_allclose(both.query("method == @method")["p(1)"], alone["p(1)"])
    with pytest.warns(ComparisonWarning, match="auto got trials filtered to 8-30 Hz"):
        compare(*load(source, **options), methods, n_splits=2)


def test_a_test_source_with_the_same_ids_is_other_people():
    (X, y), (other, labels) = (toy_signals(n_times=16, seed=seed) for seed in (0, 1))
    result = compare(X, y, "ra+tslr", test_on=(other, labels))
    model = make_pipeline(Covariances(), RiemannianAlignment(), TSLR()).fit(X, y)
    expected = model.predict_proba(Trials(other.data, other.domains + 10))
    np.testing.assert_allclose(result.predictions["p(1)"], expected[:, 1])
    assert result.scores.index.tolist() == [1, 2, 3]
    assert result.summary["uses_test_data"].all()


def test_another_cap_goes_through_any_montage(source, tmp_path):
    other, labels = toy_signals(n_times=256, seed=1)
    other = other[:, [3, 1, 0, 2]]
    test_on = {"source": save(tmp_path / "b.npz", other, labels + 5), "events": {5: "a", 6: "b"}}
    with pytest.warns(ComparisonWarning, match="electrodes differ"):
        result = compare(
            source, methods=["ra+tslr", "tslr(C={0.1, 1})"], events={0: "a", 1: "b"},
            test_on=test_on, checkpoint=tmp_path / "folds",
        )  # fmt: skip
    model = AnyMontage(make_pipeline(RiemannianAlignment(), TSLR())).fit(*load(source))
    with pytest.warns(UserWarning, match="electrodes differ"):
        expected = model.predict_proba(other)[:, 1]
    found = result.predictions.query("method == 'ra+tslr'")["p(b)"]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert result.scores.min(axis=None) > 0.9


def test_a_changed_test_source_is_not_taken_from_the_checkpoint(tmp_path):
    for seed in (1, 2):
        compare(*toy_signals(), "mdm", test_on=toy_signals(seed=seed), checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


def test_testing_on_training_trials_is_noted():
    X, y = toy_signals()
    with pytest.warns(ComparisonWarning, match="24 of the 24 test trials are in the training"):
        compare(X, y, "mdm", test_on=(X[:24], y[:24]))


def test_trials_to_test_on_are_filtered_like_the_files(source, tmp_path):
    other, labels = toy_signals(n_times=256, seed=1)
    file, options = (
        save(tmp_path / "b.npz", other, labels),
        {"band": (8, 30), "events": ["0=a", "1=b"]},
    )
    read, given = (
        compare(source, methods="mdm", test_on=test_on, **options).predictions
        for test_on in (file, (other, np.array(["a", "b"])[labels]))
    )
    assert read.equals(given)
    with pytest.warns(ComparisonWarning, match="8-30 Hz and the test source to no band"):
        compare(*load(source, band=(8, 30)), "mdm", test_on=file)


def test_sources_that_cannot_be_paired_are_refused(source):
    X, y = toy_signals()
    other = toy_signals(seed=1)[0]
    for options, message in [
        ({"test_on": (other, y + 1)}, "has the classes .'2'., but training has"),
        ({"test_on": (other.data[:, :3], y)}, "names of both"),
        ({"test_on": other}, "needs the labels"),
        ({"test_on": {"events": ["1"]}}, "needs a 'source'"),
        ({"test_on": (other, y), "protocol": "within-session"}, "fixes the one split"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(X, y, "mdm", **options)
    with pytest.raises(ValueError, match="name the next argument"):
        spdsk.compare(source, ["mdm"])
    with pytest.raises(TypeError, match="n_job"):
        compare(X, y, n_job=2)
