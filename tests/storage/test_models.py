import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from pkgutil import resolve_name
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

import spdsk
from spdsk import (
    MDM,
    TSLR,
    Covariances,
    OnlineDecoder,
    RiemannianAlignment,
    TangentSpace,
    Trials,
    load_model,
    save_model,
)
from spdsk.storage import moves
from tests.support import toy_covariances, toy_signals

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models-v1"
pytestmark = pytest.mark.filterwarnings("error:To load this model")


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "ending",
    [
        [StandardScaler(), PCA(4), SVC()],
        [SelectKBest(k=4), LinearDiscriminantAnalysis()],
        [FunctionTransformer(np.asarray), KNeighborsClassifier(algorithm="brute")],
        [LogisticRegressionCV(Cs=2, cv=2)],
        [CalibratedClassifierCV(SVC(), cv=2)],
    ],
)
def test_scikit_learn_steps(ending, tmp_path):
    X, y = toy_signals(n_times=10)
    model = make_pipeline(Covariances(), RiemannianAlignment(), TangentSpace(), *ending).fit(
        X[:48], y[:48]
    )
    save_model(model, tmp_path / "model")
    assert_array_equal(load_model(tmp_path / "model").predict(X), model.predict(X))


def test_a_search_with_text_labels(tmp_path):
    X, y = toy_covariances()
    labels = np.array(["left", "right"], dtype=object)[y]
    search = GridSearchCV(
        TSLR(), {"C": [0.1, "auto"]}, cv=GroupKFold(3), scoring="balanced_accuracy"
    )
    save_model(search.fit(X, labels, groups=X.domains), tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert_array_equal(loaded.predict(X), search.predict(X))
    assert loaded.cv_results_["params"] == search.cv_results_["params"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "mdm"
    save_model(MDM().fit(*toy_covariances()), path)
    return path


def rewritten(saved, member, edit):
    buffer = io.BytesIO()
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if name == member else old.read(name))
    saved.with_name("edited").write_bytes(buffer.getvalue())
    return saved.with_name("edited")


def test_a_newer_format_asks_for_an_upgrade(saved):
    path = rewritten(saved, "spdsk.json", lambda _: json.dumps({"format": 99, "spdsk": "9.0"}))
    with pytest.raises(ValueError, match=r"format 99, from spdsk 9\.0.*upgrade"):
        load_model(path)


def test_foreign_types_and_pickles_are_not_run(saved, tmp_path):
    path = rewritten(
        saved, "schema.json", lambda text: text.replace(b"spdsk.classifiers.mdm", b"elsewhere")
    )
    with pytest.raises(ValueError, match=r"not trusted.*elsewhere\.MDM"):
        load_model(path)
    (tmp_path / "pickle").write_bytes(pickle.dumps(MDM()))
    with pytest.raises(ValueError, match=r"not written by spdsk\.save_model"):
        load_model(tmp_path / "pickle")


def test_a_moved_class_is_found_and_gains_no_trust_by_moving(saved, monkeypatch):
    path = rewritten(
        saved, "schema.json", lambda text: text.replace(b"spdsk.classifiers.mdm", b"spdsk.old")
    )
    monkeypatch.setitem(moves.MOVED, "spdsk.old.MDM", "spdsk.classifiers.mdm.MDM")
    assert_array_equal(load_model(path).means_, load_model(saved).means_)
    monkeypatch.setitem(moves.MOVED, "spdsk.old.MDM", "elsewhere.MDM")
    with pytest.raises(ValueError, match="not trusted"):
        load_model(path)


def test_every_earlier_name_imports_its_present_class_and_hides_no_file():
    root = Path(spdsk.__file__).parents[1]
    for earlier, present in moves.MOVED.items():
        assert resolve_name(":".join(earlier.rsplit(".", 1))) is resolve_name(
            ":".join(present.rsplit(".", 1))
        )
        place = root.joinpath(*earlier.split(".")[:-1])
        assert not place.with_suffix(".py").exists()
        assert not (place / "__init__.py").exists()


@pytest.mark.parametrize("name", ["spdsk.features.views.evoked", "spdsk.training.wrapper"])
def test_an_earlier_module_can_be_the_first_import_and_loads_nothing_heavy(name):
    code = f"import sys; __import__({name!r}); assert not {{'torch', 'mne'}} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_forest_needs_trust(tmp_path):
    X, y = toy_covariances()
    model = make_pipeline(TangentSpace(), RandomForestClassifier(3)).fit(X, y)
    with pytest.warns(UserWarning, match="trusted="):
        save_model(model, tmp_path / "model")
    loaded = load_model(tmp_path / "model", trusted=["sklearn.tree._tree.Tree"])
    assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))


def test_a_users_function_needs_trust(tmp_path):
    with pytest.warns(UserWarning, match="trusted="):
        save_model(FunctionTransformer(json.dumps), tmp_path / "model")
    assert load_model(tmp_path / "model", trusted=["json.dumps"]).func is json.dumps


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255))
def test_a_damaged_file_is_refused_or_unharmed(saved, position, flip):
    content = bytearray(saved.read_bytes())
    index, path = int(position * len(content)), saved.with_name("damaged")
    path.write_bytes(content[:index])
    with pytest.raises(ValueError, match="truncated"):
        load_model(path)
    content[index] ^= flip
    path.write_bytes(content)
    try:
        means = load_model(path).means_
    except ValueError:
        return
    assert_array_equal(means, load_model(saved).means_)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    save_model(TSLR(2.0), tmp_path / "model")
    with pytest.raises(ValueError, match="lambdas"):
        save_model(FunctionTransformer(lambda X: X), tmp_path / "model")

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        save_model(TSLR(3.0), tmp_path / "model")
    assert load_model(tmp_path / "model").C == 2.0
    assert os.listdir(tmp_path) == ["model"]


def released_pickle(name):
    with zipfile.ZipFile(FIXTURES.with_name("pickles-0.1.0.zip")) as archive:
        return pickle.loads(archive.read(name))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.spdsk")), ids=lambda path: path.stem)
def test_version_1_files_and_their_pickles_still_predict(path):
    """Each was fitted on simulated data. Never regenerate them: they stand for users' files."""
    if path.stem in ("tangent", "tokens") and "multi_class" in LogisticRegression().get_params():
        pytest.skip("it holds a LogisticRegression that is newer than this scikit-learn")
    with np.load(FIXTURES / "expected.npz") as stored:
        X, expected = Trials(stored["signals"], "new", 128), stored[path.stem]
    for model in (load_model(path), released_pickle(path.stem)):
        online = isinstance(model, OnlineDecoder)
        assert_allclose((model.replay if online else model.predict_proba)(X), expected, atol=1e-4)
        clone(model.model if online else model)  # fails if a parameter is missing


def test_pickled_trials_still_work():
    X = Trials(released_pickle("trials")[2:])
    assert Covariances("scm").transform(X).domains.tolist() == [2, 2]


def test_an_earlier_object_gets_the_stored_defaults_of_all_its_bases():
    class Later(MDM):
        _stored_defaults: ClassVar = {"option": "as before", "metric": "unused", "learned_": 0}

    unfitted, fitted = Later.__new__(Later), Later.__new__(Later)
    unfitted.__setstate__({"metric": "euclid"})
    fitted.__setstate__({"metric": "euclid", "means_": None})
    assert (unfitted.option, unfitted.metric, unfitted._training_power) == (
        "as before",
        "euclid",
        None,
    )
    assert (hasattr(unfitted, "learned_"), fitted.learned_) == (False, 0)
