import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spdsk import Trials
from spdsk.evaluation import ComparisonWarning
from spdsk.evaluation.running import checkpoints
from spdsk.evaluation.running.checkpoints import load_fold
from tests.evaluation.models import LogPower, Scripted, compare, fitters
from tests.support import toy_covariances, toy_signals

FIXTURE = Path(__file__).parents[1] / "version_1" / "fold.json"
SCRIPT = """
import sys
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from tests.evaluation.models import Scripted, compare
from tests.support import toy_covariances

class Own(Scripted):
    words = {"sets", "have", "no", "order"}

folder = sys.argv[1]
method = make_pipeline(FunctionTransformer(lambda X: 2 * X), Own(folder, "die", [3]))
result = compare(*toy_covariances(n_domains=4), {"m": method}, checkpoint=folder + "/folds")
print(result.predictions["p(1)"].tolist())
"""


def test_a_killed_process_resumes_to_identical_results(tmp_path):
    command, root = [sys.executable, "-c", SCRIPT, str(tmp_path)], Path(__file__).parents[3]
    assert subprocess.run(command, cwd=root, check=False).returncode == -signal.SIGKILL
    resumed = subprocess.run(command, cwd=root, check=True, capture_output=True)
    assert len(fitters(tmp_path)) == 3 + 2
    X, y = toy_covariances(n_domains=4)
    assert (
        json.loads(resumed.stdout) == compare(2 * X, y, [LogPower()]).predictions["p(1)"].tolist()
    )


@pytest.mark.parametrize("action", ["interrupt", "swallow_interrupt"])
def test_ctrl_c_keeps_the_finished_folds_and_no_other(data, tmp_path, action):
    methods, handler = {"m": Scripted(tmp_path, action, [3])}, signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        compare(*data, methods, checkpoint=tmp_path / "folds")
    assert len(list((tmp_path / "folds").iterdir())) == 2
    assert signal.getsignal(signal.SIGINT) is handler
    resumed = compare(*data, methods, checkpoint=tmp_path / "folds")
    assert resumed.predictions.equals(compare(*data, {"m": LogPower()}).predictions)


def test_only_unchanged_work_is_reused(data, tmp_path, monkeypatch):
    X, y = data

    def new_fits(X=X, y=y, methods=None, **options):
        before = len(fitters(tmp_path))
        compare(X, y, methods or [Scripted(tmp_path)], checkpoint=tmp_path / "folds", **options)
        return len(fitters(tmp_path)) - before

    nudged, relabelled = X.copy(), y.copy()
    nudged[5, 0, 0] = np.nextafter(X.data[5, 0, 0], np.inf)
    relabelled[5] = 1 - y[5]
    assert [new_fits(), new_fits()] == [4, 0]
    assert new_fits(methods={"renamed": Scripted(tmp_path), "added": "mdm"}, metric="mcc") == 0
    assert new_fits(repeats=2) == 4
    assert new_fits(X=nudged) == 4
    assert new_fits(y=relabelled) == 4
    assert new_fits(X=Trials(X.data, X.subjects)) == 4
    assert new_fits(methods=[Scripted(tmp_path, "warn")]) == 4
    assert new_fits(n_splits=2) == 2
    assert new_fits(protocol="online") == 4
    monkeypatch.setattr(checkpoints, "software_digest", lambda: "a newer release")
    assert new_fits() == 4


def test_a_changed_feature_step_is_not_reused(tmp_path):
    for estimator in ("oas", "scm"):
        compare(*toy_signals(), {"m": f"cov(estimator={estimator})+mdm"}, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2 * 3


RELOADING = """
import importlib, pathlib
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from tests.evaluation.models import LogPower, compare
from tests.support import toy_covariances

def features(X):
    import helper
    return helper.change(X)

def run(**options):
    method = make_pipeline(FunctionTransformer(features), LogPower())
    return compare(*toy_covariances(), {"m": method}, **options).predictions

pathlib.Path("helper.py").write_text("def change(X): return X")
first = run(n_jobs=2, checkpoint="folds")
pathlib.Path("helper.py").write_text("def change(X): return X @ X")
importlib.reload(importlib.import_module("helper"))
second = run(n_jobs=2, checkpoint="folds")
assert second.equals(run()) and not second.equals(first)
assert second.equals(run(checkpoint="folds"))
print(len(list(pathlib.Path("folds").iterdir())))
"""


def test_workers_do_not_keep_code_that_was_edited_and_reloaded(tmp_path):
    places = os.pathsep.join([str(tmp_path), str(Path(__file__).parents[3])])
    command, env = [sys.executable, "-c", RELOADING], os.environ | {"PYTHONPATH": places}
    assert int(subprocess.check_output(command, cwd=tmp_path, env=env)) == 2 * 3


def test_damaged_folds_run_again(data, tmp_path):
    expected = compare(*data, "mdm", checkpoint=tmp_path).predictions
    cut, swapped, newer, sound = sorted(tmp_path.iterdir())
    cut.write_bytes(cut.read_bytes()[:-50])
    swapped.write_bytes(sound.read_bytes())
    newer.write_text(newer.read_text().replace('"version": 1', '"version": 2'))
    with pytest.warns(ComparisonWarning, match="3 folds ran again"):
        assert compare(*data, "mdm", checkpoint=tmp_path).predictions.equals(expected)
    assert not compare(*data, "mdm", checkpoint=tmp_path).notes


def test_a_full_disk_loses_no_result_and_leaves_no_fragment(data, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(ComparisonWarning, match="4 folds could not be saved .No space"):
        assert compare(*data, "mdm", checkpoint=tmp_path).scores.notna().all(axis=None)
    assert not list(tmp_path.iterdir())


def test_a_version_1_fold_opens():
    fold = load_fold(FIXTURE, 8, 2)
    assert fold.codes.tolist() == fold.scores.argmax(axis=1).tolist()
    np.testing.assert_allclose(fold.scores.sum(axis=1), 1)
    assert (fold.evidence, fold.used_test_data) == ("probability", True)
    with pytest.raises(ValueError, match="other trials"):
        load_fold(FIXTURE, 9, 2)


@settings(max_examples=300)
@given(
    st.integers(0, 800),
    st.integers(0, 800) | st.integers(0, 2),
    st.binary(max_size=4) | st.sampled_from([b"[" * 10**5, b"null", b"1e999", b"9" * 5000, b"[]"]),
)
def test_a_fuzzed_fold_is_refused_or_read_unchanged(tmp_path_factory, start, length, patch):
    original, path = FIXTURE.read_bytes(), tmp_path_factory.getbasetemp() / FIXTURE.name
    path.write_bytes(original[:start] + patch + original[start + length :])
    try:
        fold = load_fold(path, 8, 2)
    except ValueError:
        return
    np.testing.assert_equal(vars(fold), vars(load_fold(FIXTURE, 8, 2)))
