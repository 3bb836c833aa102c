import copy
import importlib
import sys

import pytest
import torch
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from spdsk import MDM, TSLR, Covariances, compare
from spdsk.datasets import simulate
from spdsk.storage.fingerprint import fingerprint
from spdsk.storage.user_code import local_install


@pytest.mark.parametrize(
    "source",
    [
        "value = lambda X: X * {}",
        "gain = {}\nvalue = lambda X: X * gain",
        "def helper(X): return X * {}\nvalue = lambda X: [helper(x) for x in X]",
        "value = (lambda gain: lambda X: X * gain)({})",
        "import functools, numpy\nvalue = functools.partial(numpy.multiply, {})",
        "class Step:\n    def __call__(self, X): return Step and X * {}\nvalue = Step()",
        "class Base:\n    gain = {}\nclass Step(Base): pass\nvalue = Step",
        "import numpy\nvalue = numpy.zeros(9999); value[5000] = {}",
        "import numpy\nvalue = numpy.random.RandomState({})",
        "import functools\n@functools.cache\ndef gain(): return {}\nvalue = lambda X: X * gain()",
        "import numba\nvalue = numba.njit(lambda X: X * {})",
        "def value(X): return X * value.gain\nvalue.gain = {}",
        "def helper(X): return X * {}\nvalue = lambda X: globals()['helper'](X)",
        "import functools, numpy\n@functools.wraps(numpy.mean)\ndef value(X): return X * {}",
        "import functools\nclass value:\n    gain = functools.cached_property(lambda self: {})",
    ],
)
def test_editing_code_in_a_notebook_changes_the_digest(source):
    def digest(number):
        namespace = {"__name__": "__main__"}
        exec(source.format(number), namespace)
        return fingerprint(make_pipeline(FunctionTransformer(namespace["value"]), TSLR()))

    assert digest(1) == digest(1) != digest(2)


def test_torch_modules_are_digested_by_their_weights():
    first, second = torch.nn.Linear(3, 2), torch.nn.Linear(3, 2)
    assert fingerprint(first) == fingerprint(copy.deepcopy(first)) != fingerprint(second)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Writes files into a folder on the path. `forget` is as good as a new process."""

    class Lab:
        def write(self, name, text):
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
            importlib.invalidate_caches()

        def forget(self):
            for name in [name for name in sys.modules if name.startswith(("mylab", "mytools"))]:
                del sys.modules[name]

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    lab = Lab()
    lab.write("mylab/__init__.py", "")
    lab.write(
        "mylab/features.py",
        "import threading, mytools\nlock = threading.Lock()\ndef power(X): return mytools.scale(X)",
    )
    lab.write("mytools.py", TOOLS.format(1, 1))
    yield lab
    lab.forget()


def method(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["f"]


TOOLS = "GAIN = {}\ndef scale(X): return GAIN * X + {}"
WAYS = [
    "import mylab.features\ndef f(X): return mylab.features.power(X)",
    "from mylab.features import power as f",
    "def f(X):\n import mylab.features\n return mylab.features.power(X)",
    "def f(X):\n from mylab import features\n return features.power(X)",
    "def f(X):\n from mylab.features import power\n return power(X)",
    "import importlib\ndef f(X): return importlib.import_module('mylab.features').power(X)",
    "from importlib import import_module as get\n"
    "def f(X, name='features'): return get(f'mylab.{name}').power(X)",
    "import mylab.features\ndef f(X): return getattr(mylab, 'features').power(X)",
    "import mytools\ndef f(X, tools=mytools): return tools.scale(X)",
    "import runpy\ndef f(X): return runpy.run_path('mylab/features.py')['power'](X)",
]


@pytest.mark.parametrize("edit", [(2, 1), (1, 2)], ids=["constant", "code"])
@pytest.mark.parametrize("source", WAYS)
def test_a_helper_of_a_helper_counts_however_it_is_imported(source, edit, lab):
    before = fingerprint(f := method(source))
    assert (f(1), fingerprint(f)) == (2, before)  # running it imports more
    lab.forget()
    f = method(source)
    assert fingerprint(f) == before
    f(1)
    lab.write("mytools.py", TOOLS.format(*edit))
    not_reloaded = fingerprint(f)
    lab.forget()
    f = method(source)
    assert fingerprint(f) not in (before, not_reloaded)
    assert f(1) == 3


def run_with_checkpoint(source):
    X, y = simulate(n_subjects=2, n_sessions=1, n_channels=4, n_trials=10)
    model = make_pipeline(FunctionTransformer(method(source)), Covariances(), MDM())
    result = compare(X, y, {"mine": model}, checkpoint="folds", progress=False)
    return result.predictions.iloc[:, -1].tolist()


@pytest.mark.filterwarnings("ignore:mine answered one class")
@pytest.mark.parametrize("folder", ["'far'", "'FAR'.lower()"])
def test_a_module_that_is_found_only_in_the_fold_is_never_stale(folder, lab, monkeypatch):
    source = f"import sys\ndef f(X):\n sys.path.insert(0, {folder})\n import mylab_late\n"
    path, scores = list(sys.path), []
    for count in (2, 4):
        lab.write("far/mylab_late.py", f"def pick(X): return X[:, :{count}]")
        lab.forget()
        monkeypatch.setattr(sys, "path", list(path))
        with pytest.warns(UserWarning, match="'mylab_late' only while it runs"):
            scores.append(run_with_checkpoint(source + " return mylab_late.pick(X)"))
    assert scores[0] != scores[1]


def test_an_optional_import_resumes_until_its_module_appears(lab, tmp_path, recwarn):
    source = (
        "import sys\ndef f(X):\n sys.path.append('far')\n try: import mylab_late\n"
        " except ImportError: return X\n return X[:, :2]"
    )
    before = run_with_checkpoint(source)
    saved = {file: file.stat().st_mtime_ns for file in (tmp_path / "folds").iterdir()}
    assert run_with_checkpoint(source) == before
    assert {file: file.stat().st_mtime_ns for file in (tmp_path / "folds").iterdir()} == saved != {}
    sys.path[:] = [folder for folder in sys.path if folder != "far"]
    lab.write("far/mylab_late.py", "")
    assert run_with_checkpoint(source) != before


def test_a_relative_import_in_a_function_is_followed(lab):
    lab.write("mylab/steps.py", "def f(X):\n from .features import power\n return power(X)")
    before = fingerprint(method("from mylab.steps import f"))
    lab.write("mytools.py", TOOLS.format(2, 1))
    lab.forget()
    assert fingerprint(method("from mylab.steps import f")) != before


def test_a_constant_that_is_set_while_running_counts(lab):
    before = fingerprint(f := method(WAYS[0]))
    sys.modules["mytools"].GAIN = 5
    assert fingerprint(f) != before


@pytest.mark.parametrize("source", [WAYS[0], WAYS[1], WAYS[4]])
def test_code_that_a_method_does_not_use_may_change(source, lab):
    before = fingerprint(method(source))
    lab.write("mylab/plots.py", "def draw(): pass")
    lab.write("mytools.py", "# Tools\n" + TOOLS.format(1, 1) + "\ndef other(): pass")
    lab.forget()
    importlib.import_module("mylab.plots")
    assert fingerprint(method(source)) == before


def test_a_plain_import_by_name_does_not_depend_on_other_scripts(lab):
    before = fingerprint(method(WAYS[5]))
    lab.write("plot_results.py", "print()")
    assert fingerprint(method(WAYS[5])) == before


def test_a_module_with_the_name_of_a_standard_one_is_the_users(lab, monkeypatch):
    digests = set()
    for gain in (1, 2):
        lab.write("wave.py", f"def f(X): return {gain} * X")
        monkeypatch.delitem(sys.modules, "wave", raising=False)
        digests.add(fingerprint(method("from wave import f")))
        del sys.modules["wave"]
    assert len(digests) == 2


def test_a_package_that_is_installed_again_under_one_version_counts(lab, tmp_path, monkeypatch):
    lab.write("site-packages/mylab_installed.py", "def f(X): return X")
    lab.write("site-packages/mylab_installed-1.dist-info/direct_url.json", "{}")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    digests = set()
    for checksum in "aab":
        record = f"mylab_installed.py,sha256={checksum},18"
        lab.write("site-packages/mylab_installed-1.dist-info/RECORD", record)
        local_install.cache_clear()
        digests.add(fingerprint(method("def f(X):\n import mylab_installed")))
    assert len(digests) == 2
