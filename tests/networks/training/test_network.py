import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from skorch import callbacks

import spdsk
from spdsk import NetClassifier, SPDNetClassifier
from spdsk.base.inputs.validation import chunks
from spdsk.networks.training.batches import as_tensors
from spdsk.networks.training.state import pick_device
from spdsk.nn import StiefelAdam
from tests.support import toy_covariances

X, y = toy_covariances()


def net(**options):
    return SPDNetClassifier(**{"max_epochs": 4, "batch_size": 32, "random_state": 0} | options)


def weights(estimator):
    return torch.cat([weight.detach().flatten() for weight in estimator.module_.parameters()])


class CtrlC(callbacks.Callback):
    def on_batch_begin(self, net, **_):
        if len(net.history) == 3:
            raise KeyboardInterrupt


def test_random_state_reproduces_a_fit_exactly_even_in_threads():
    def fit(seed):
        return weights(net(dropout=0.5, random_state=seed).fit(X, y))

    state = torch.get_rng_state()
    with ThreadPoolExecutor(3) as pool:
        first, second, other = pool.map(fit, [0, 0, 1])
    assert torch.equal(first, second)
    assert not torch.equal(first, other)
    assert not torch.equal(fit(None), fit(None))
    assert torch.equal(fit(np.random.RandomState(1)), fit(np.random.RandomState(1)))
    assert torch.equal(torch.get_rng_state(), state)


def test_a_warm_start_continues_weights_moments_and_history_across_a_pickle():
    options = {"batch_size": 72, "anneal": False}
    halfway = pickle.loads(pickle.dumps(net(warm_start=True, **options).fit(X, y)))
    assert_allclose(
        weights(halfway.fit(X, y)), weights(net(max_epochs=8, **options).fit(X, y)), atol=1e-5
    )
    assert halfway.history[:, "epoch"] == list(range(1, 9))
    with pytest.raises(ValueError, match="classes are"):
        halfway.fit(X, y + 1)
    with pytest.raises(ValueError, match="cannot change the size"):
        halfway.set_params(widths=(5,)).fit(X, y)


def test_ctrl_c_propagates_and_leaves_no_half_trained_model():
    fitted = net().fit(X, y)
    before = weights(fitted)
    with pytest.raises(KeyboardInterrupt):
        fitted.set_params(callbacks=[callbacks.EarlyStopping("train_loss"), CtrlC()]).fit(X, 1 - y)
    assert torch.equal(weights(fitted), before)


def test_ctrl_c_keeps_the_work_of_a_warm_start():
    estimator = net(warm_start=True, callbacks=[CtrlC()])
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(X, y)
    assert len(estimator.history_) == 2
    losses = estimator.set_params(callbacks=None).fit(X, y).history_[:, "train_loss"]
    assert len(losses) == 6
    assert losses[2] < losses[1]


def test_a_checkpoint_resumes_an_interrupted_fit(tmp_path):
    checkpoint = callbacks.Checkpoint(None, dirname=tmp_path, f_pickle="net.pkl")
    options = {"batch_size": 72, "anneal": False}
    with pytest.raises(KeyboardInterrupt):
        net(callbacks=[checkpoint, CtrlC()], verbose=1, **options).fit(X, y)
    resumed = net(max_epochs=2, callbacks=[callbacks.LoadInitState(checkpoint)], **options)
    assert_allclose(weights(resumed.fit(X, y)), weights(net(**options).fit(X, y)), atol=1e-5)
    assert len(resumed.history_) == 4


@pytest.mark.parametrize(
    "stopping",
    [
        {"patience": 2, "restore_best": True},
        {"callbacks": [callbacks.EarlyStopping(patience=2, threshold=0, load_best=True)]},
    ],
)
def test_early_stopping_restores_the_best_epoch(stopping):
    noise = np.random.default_rng(0).permutation(y)
    options = {"validation_fraction": 0.3, "anneal": False, "learning_rate": 0.1}
    stopped = net(max_epochs=100, **stopping, **options).fit(X, noise)
    best = int(np.argmin(stopped.history_[:, "valid_loss"])) + 1
    assert len(stopped.history_) == best + 2
    assert torch.equal(weights(stopped), weights(net(max_epochs=best, **options).fit(X, noise)))


def test_schedulers_and_scorers():
    schedule = callbacks.LRScheduler("StepLR", step_size=1, gamma=0.5)
    scorer = callbacks.EpochScoring("roc_auc", lower_is_better=False, use_caching=False)
    history = net(callbacks=[schedule, scorer], validation_fraction=0.3).fit(X, y).history_
    assert_allclose(history[:, "event_lr"], 0.01 * 0.5 ** np.arange(4))
    assert history[-1, "roc_auc"] > 0.7
    assert 0 <= history[-1, "valid_acc"] <= 1


def test_clipping_bounds_the_gradient():
    norms = []

    class Watch(callbacks.Callback):
        def on_grad_computed(self, net, named_parameters, **_):
            norms.append(torch.cat([p.grad.flatten() for _, p in named_parameters]).norm())

    net(clip_norm=1e-3, callbacks=[Watch()]).fit(X, y)
    assert_allclose(norms, 1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("class_weight", "share"), [(None, 0.25), ("balanced", 0.5), ({"rare": 9}, 0.75)]
)
def test_class_weights_set_the_prior(class_weight, share):
    vectors, labels = np.ones((40, 1)), ["rare", "usual", "usual", "usual"] * 10
    estimator = NetClassifier(class_weight=class_weight, learning_rate=0.05, max_epochs=100)
    assert estimator.fit(vectors, labels).predict_proba(vectors)[0, 0] == pytest.approx(share, 0.05)


def test_divergence_is_an_error():
    with pytest.raises(FloatingPointError, match=r"not finite in epoch .* Lower learning_rate"):
        net(learning_rate=1e38).fit(X, y)


@pytest.mark.parametrize(("verbose", "text"), [(0, ""), (1, "4/4"), (2, "train_loss")])
def test_verbosity(capsys, verbose, text):
    net(verbose=verbose).fit(X, y)
    printed = "".join(capsys.readouterr())
    assert text in printed
    assert bool(printed) == bool(verbose)


@pytest.mark.parametrize(
    ("name", "value"),
    [("device", "cuda:99"), ("device", "gpu"), ("batch_size", 0), ("learning_rate", "1"),
     ("class_weight", {7: 1}), ("class_weight", "auto"), ("random_state", -1), ("patience", 0),
     ("validation_fraction", 1), ("callbacks", CtrlC()), ("clip_norm", 0), ("verbose", 3)],
)  # fmt: skip
def test_bad_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        net(**{name: value}).fit(X, y)


def test_an_unknown_preset_lists_the_known():
    with pytest.raises(ValueError, match="paper"):
        spdsk.DLDCT.from_preset("best")


def test_auto_picks_a_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert pick_device("auto").type == "cuda"


@pytest.fixture(
    params=["DLDCT", "DDCTUNet", "DCTClassifier", "DLDCTClassifier", "DDCTUNetClassifier",
            "SPDNetClassifier", "NetClassifier"]
)  # fmt: skip
def fitted(request):
    estimator = getattr(spdsk, request.param)(max_epochs=1, validation_fraction=0.3)
    if request.param == "SPDNetClassifier":
        estimator.set_params(batch_norm=True)
    return estimator.fit(X, y)


def test_the_saved_state_is_plain_data(fitted):
    def leaves(value):
        if type(value) in (dict, list, tuple):
            return [
                x for v in (value.values() if type(value) is dict else value) for x in leaves(v)
            ]
        return [type(value)]

    plain = {np.ndarray, int, float, str, bool, type(None)}
    assert set(leaves(fitted.__getstate__())) <= plain
    assert_array_equal(weights(copy.deepcopy(fitted)), weights(fitted))


def test_a_training_step_makes_no_stray_cpu_tensor(fitted):
    module = fitted.module_.train().to("meta")
    inputs = as_tensors(fitted._inputs(X), module, "meta")
    output, terms = fitted._objective(module, inputs, torch.tensor(y, device="meta"), None)
    (output.sum() + sum(terms.values())).backward()
    StiefelAdam(module).step()
    tensors = [*module.buffers(), *(weight.grad for weight in module.parameters())]
    assert {tensor.device.type for tensor in tensors} == {"meta"}


def test_inputs_made_in_chunks_give_the_same_fit(monkeypatch):
    whole = weights(net(batch_norm=True).fit(X, y))
    monkeypatch.setattr("spdsk.networks.training.batches.chunks", partial(chunks, values=500))
    assert torch.equal(weights(net(batch_norm=True).fit(X, y)), whole)


def test_mixed_precision_is_for_gpus_and_spares_the_spectra(monkeypatch):
    plain = NetClassifier(max_epochs=3, random_state=0).fit(X, y)
    mixed = NetClassifier(max_epochs=3, random_state=0, mixed_precision=True)
    assert torch.equal(weights(mixed.fit(X, y)), weights(plain))
    monkeypatch.setattr(NetClassifier, "_autocast", lambda *_: torch.autocast("cpu"))
    assert not torch.equal(weights(mixed.fit(X, y)), weights(plain))
    assert_allclose(mixed.predict_proba(X), plain.predict_proba(X), atol=1e-2)


def test_a_saved_state_cannot_replace_the_code_that_loads_it():
    state = net().fit(X, y).__getstate__()
    loaded = SPDNetClassifier.__new__(SPDNetClassifier)
    loaded.__setstate__(state | {"_module_class": dict})
    assert isinstance(loaded.module_, spdsk.nn.SPDNet)
