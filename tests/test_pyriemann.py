"""Each public estimator of pyriemann runs in a Pipeline behind ours, as the manual says."""

import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pyriemann
import pytest
from numpy.testing import assert_allclose
from pyriemann.transfer import encode_domains
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from spdsk import Covariances, RiemannianAlignment, SignalAlignment
from tests.support import toy_signals

pytestmark = pytest.mark.filterwarnings("ignore")

NEED_ARRAYS = {"BilinearFilter", "CSP", "SPoC"}
CANNOT = {"AJDC", "PotatoField", "RandomOverSampler"}
TAKE_MATRICES_TOO = {"Shrinkage"}
SETTINGS = {
    "BilinearFilter": {"filters": np.eye(3)[:2]},
    "BlockCovariances": {"block_size": 1},
    "CoSpectra": {"window": 32},
    "Coherences": {"window": 32},
    "CrossSpectra": {"window": 32},
    "ElectrodeSelection": {"nelec": 2},
    "Kmeans": {"n_init": 1},
    "KmeansPerClassTransform": {"n_init": 1, "random_state": 0},
    "MDWM": {"domain_tradeoff": 0.5},
    "TSNE": {"max_iter": 2},
    "XdawnCovariances": {"nfilter": 1},
    "estimator": pyriemann.classification.MDM(),
}


def public_estimators():
    for module in pkgutil.walk_packages(pyriemann.__path__, "pyriemann."):
        if not module.name.startswith(("pyriemann.utils", "pyriemann.geometry")):
            for name, cls in inspect.getmembers(import_module(module.name), inspect.isclass):
                own = cls.__module__ == module.name and not name.startswith("_")
                if own and issubclass(cls, BaseEstimator):
                    yield cls


def build(cls):
    name, options = cls.__name__, dict(SETTINGS.get(cls.__name__, {}))
    shared = {"target_domain": "2", "random_state": 0, "estimator": SETTINGS["estimator"]}
    if name == "TLRegressor":
        shared["estimator"] = pyriemann.regression.SVR()
    if not name.startswith("TL"):
        del shared["estimator"]
    options |= {k: v for k, v in shared.items() if k in inspect.signature(cls).parameters}
    return cls(**options)


def run(model, X, y):
    if hasattr(model, "predict"):
        return model.fit(X, y).predict(X)
    return model.fit_transform(X, y)


@pytest.mark.parametrize("cls", list(public_estimators()), ids=lambda cls: cls.__name__)
def test_it_gives_what_it_gives_for_our_arrays(cls):
    name, module = cls.__name__, cls.__module__
    manual = (Path(__file__).parents[1] / "docs" / "from-pyriemann.md").read_text()
    if name in NEED_ARRAYS | CANNOT:
        assert f"`{name}`" in manual
    X, y = toy_signals(n_domains=2, n_trials=12, n_channels=3)
    if "transfer" in module:
        y = encode_domains(X.data, y, X.domains.astype(str))[1]
    takes_signals = "estimation" in module or name in ("AJDC", "FlatChannelRemover", "Xdawn")
    ours = [Covariances(), RiemannianAlignment()]
    if takes_signals and name not in TAKE_MATRICES_TOO:
        ours = [SignalAlignment()]
    unwrap = [FunctionTransformer(np.asarray)] * (name in NEED_ARRAYS)
    if name in CANNOT:
        with pytest.raises((ValueError, AttributeError)):
            run(make_pipeline(*ours, build(cls)), X, y)
        return
    expected = run(build(cls), np.array(clone(make_pipeline(*ours)).fit_transform(X)), y)
    got = run(make_pipeline(*ours, *unwrap, build(cls)), X, y)
    assert_allclose(np.asarray(got, dtype=complex), np.asarray(expected, dtype=complex), atol=1e-6)
