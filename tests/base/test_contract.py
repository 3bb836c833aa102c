"""The rules that every public estimator keeps. A new export is picked up on its own."""

import io
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

import spdsk
from spdsk import Trials
from spdsk.base import Classifier, Regressor, Transformer, check_estimator
from spdsk.storage.compatibility import import_skops
from tests.support import toy_covariances, toy_signals

pytestmark = pytest.mark.filterwarnings("ignore:.*(no domain ids|rank-deficient|fewer than)")

# scikit-learn's other checks feed 2-D tables; the tests below repeat them with trials.
SKLEARN_CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_no_attributes_set_in_init",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_get_params_invariance",
    "check_set_params",
    "check_parameters_default_constructible",
    "check_mixin_order",
    "check_valid_tag_types",
    "check_estimator_tags_renamed",
]


def _is_estimator(name):
    export = getattr(spdsk, name)
    return isinstance(export, type) and issubclass(export, Transformer | Classifier | Regressor)


ESTIMATORS = [name for name in spdsk.__all__ if _is_estimator(name)]


@pytest.fixture(params=ESTIMATORS)
def name(request):
    return request.param


def make(name):
    estimator = getattr(spdsk, name)()
    quick = {"max_epochs": 2, "random_state": 0, "frequencies": [10, 15]}
    if name == "AutoClassifier":
        del quick["frequencies"]
    return estimator.set_params(**{k: v for k, v in quick.items() if k in estimator.get_params()})


def takes_signals(name):
    return get_tags(make(name)).input_kind == "signals"


def data(name, **options):
    X, y = (toy_signals if takes_signals(name) else toy_covariances)(**options)
    train = X.domains != 3
    return X[train], y[train], X[~train], y[~train]


@cache
def fitted(name):
    return make(name).fit(*data(name)[:2])


def output(estimator, X):
    if is_regressor(estimator):
        return estimator.predict(X)[:, None]
    return np.asarray(
        (estimator.predict_proba if is_classifier(estimator) else estimator.transform)(X)
    )


def said(function, *arguments):
    """What a call returns, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments)
    ours = [warning for warning in caught if warning.category.__module__.startswith("spdsk")]
    return result, " ".join(str(warning.message) for warning in ours)


def ending_in_predictor(name):
    estimator = make(name)
    if is_classifier(estimator) or is_regressor(estimator):
        return make_pipeline(estimator)
    if np.ndim(X := output(fitted(name), data(name)[2])) > 2 and X.shape[-1] == X.shape[-2]:
        return make_pipeline(estimator, spdsk.TSLR())
    return make_pipeline(estimator, FunctionTransformer(_flatten), LogisticRegression())


@cache
def fitted_pipeline(name):
    return ending_in_predictor(name).fit(*data(name)[:2])


def _flatten(X):
    return np.asarray(X).reshape(len(X), -1)


def edited(X, edit):
    values = np.array(X)
    edit(values)
    return X.with_data(values)


def test_scikit_learn_checks(name):
    import_skops()  # on scikit-learn 1.6, the next import fails without its detour
    from sklearn.utils import estimator_checks

    for check in SKLEARN_CHECKS:
        getattr(estimator_checks, check)(name, getattr(spdsk, name)())


def test_passes_the_suite_that_users_get(name):
    check_estimator(make(name))


def test_documented(name):
    estimator = getattr(spdsk, name)
    assert ">>>" in estimator.__doc__
    assert [p for p in estimator().get_params(deep=False) if p not in estimator.__doc__] == []


def test_unfitted_is_refused_unless_nothing_is_learned(name):
    if not get_tags(make(name)).requires_fit:
        estimator, test = make(name), data(name)[2]
        assert_array_equal(output(estimator, test), output(fitted(name), test))
        assert vars(estimator) == vars(make(name))
        return
    with pytest.raises(NotFittedError):
        output(make(name), data(name)[2])


def test_fit_is_repeatable_and_leaves_parameters_and_global_state(name):
    import torch

    def global_state():
        return joblib.hash([
            sklearn.get_config(), np.random.get_state(),  # noqa: NPY002
            torch.get_rng_state().numpy(), str(torch.get_default_dtype()), torch.get_num_threads(),
        ])  # fmt: skip

    X, y, test, _ = data(name)
    estimator = make(name)
    parameters, state = joblib.hash(estimator.get_params()), global_state()
    assert estimator.fit(X[:30], y[:30]).fit(X, y) is estimator
    assert_allclose(output(estimator, test), output(fitted(name), test), atol=1e-12)
    assert joblib.hash(estimator.get_params()) == parameters
    assert global_state() == state


@pytest.mark.filterwarnings("error:To load this model")
def test_survives_clone_pickle_joblib_and_saving(name, tmp_path):
    estimator, test = fitted(name), data(name)[2]
    assert not hasattr(clone(estimator), "n_features_in_")
    buffer = io.BytesIO()
    joblib.dump(estimator, buffer)
    buffer.seek(0)
    spdsk.save_model(estimator, tmp_path / "model")
    loaded = spdsk.load_model(tmp_path / "model")
    for copy in (pickle.loads(pickle.dumps(estimator)), joblib.load(buffer), loaded):
        assert_array_equal(output(copy, test), output(estimator, test))


def test_grid_search(name):
    X, y, test, _ = data(name)
    pipeline = ending_in_predictor(name)
    step, estimator = pipeline.steps[0]
    grid = {f"{step}__{key}": [value] for key, value in estimator.get_params(deep=False).items()}
    scoring = "r2" if is_regressor(estimator) else "roc_auc"
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(2), scoring=scoring, error_score="raise")
    search.fit(X, y, groups=X.domains)
    assert_array_equal(search.predict(test), pipeline.fit(X, y).predict(test))


@pytest.mark.filterwarnings("ignore:.*(unit|unlike)")
def test_prediction_changes_nothing_and_works_from_threads(name):
    estimator, test = fitted(name), data(name)[2]
    expected = output(estimator, test)
    attributes = dict(vars(estimator))
    output(estimator, test[:10] * 3.0)
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(output, [estimator] * 3, [test] * 3):
            assert_allclose(result, expected, atol=1e-6)
    assert vars(estimator).keys() == attributes.keys()
    assert all(value is attributes[key] for key, value in vars(estimator).items())


@pytest.mark.filterwarnings("ignore:.*unit")
def test_order_and_batch_mates_do_not_matter(name):
    estimator, (X, _, test, _) = fitted(name), data(name)
    expected = output(estimator, test)
    order = np.random.default_rng(0).permutation(len(test))
    assert_allclose(output(estimator, test[order]), expected[order], atol=1e-4)
    stranger = np.asarray(X)[:10] * 7
    mixed = Trials(np.concatenate([test, stranger]), [3] * len(test) + [9] * 10, 128, X.ch_names)
    assert_allclose(output(estimator, mixed)[: len(test)], expected, atol=1e-4)
    if not get_tags(estimator).transductive:
        assert_allclose(output(estimator, test[:1]), expected[:1], atol=1e-4)


@pytest.mark.parametrize(("unit", "dtype"), [(1e-6, np.float64), (1e-13, np.float32)])
def test_units_and_precision_do_not_matter(name, unit, dtype):
    X, y, test, _ = data(name)
    scale = unit if takes_signals(name) else unit**2
    scaled = ending_in_predictor(name).fit((X * scale).astype(dtype), y)
    expected = output(fitted_pipeline(name), test)
    assert_allclose(output(scaled, (test * scale).astype(dtype)), expected, atol=5e-3)


@pytest.mark.parametrize("fault", ["average reference", "flat channel in one domain"])
def test_rank_deficient_data_works_and_is_reported_at_most_once(name, fault):
    X, y = toy_signals()
    if fault == "average reference":
        X = X - X.mean(axis=1, keepdims=True)
    else:
        X[X.domains == 1, 4] = 0
    if not takes_signals(name):
        X = spdsk.Covariances("scm").fit_transform(X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = output(make(name).fit(X, y), X)
    assert np.isfinite(result).all()
    count = sum("rank-deficient" in str(warning.message) for warning in caught)
    assert count == 1 or (count == 0 and get_tags(make(name)).input_kind != "matrices")


def test_input_is_untouched_and_may_be_read_only_or_strided(name):
    X, y, test, _ = data(name)
    awkward = np.asfortranarray(np.repeat(X, 2, axis=0))[::2]
    awkward.flags.writeable = y.flags.writeable = False
    estimator = make(name).fit(X.with_data(awkward), y)
    assert_array_equal(awkward, X)
    assert_allclose(output(estimator, test), output(fitted(name), test), atol=1e-4)


def test_two_trials_per_class_and_duplicates(name):
    X, y, _, _ = data(name)
    for rows in ([0, 1, 2, 3], [0, 1] * 6):
        assert np.isfinite(output(make(name).fit(X[rows], y[rows]), X[:12])).all()


def test_channels_are_matched_by_name(name):
    estimator, test = fitted(name), data(name)[2]
    order = [2, 0, 4, 1, 3]
    shuffled = test[:, order] if takes_signals(name) else test[:, order][:, :, order]
    assert shuffled.ch_names != test.ch_names
    assert_allclose(output(estimator, shuffled), output(estimator, test), atol=1e-6)


def test_output_types(name):
    estimator, (X, y, test, y_test) = fitted(name), data(name)
    if is_regressor(estimator):
        assert estimator.score(test, y_test) == r2_score(y_test, estimator.predict(test))
        return
    if not is_classifier(estimator):
        assert_array_equal(estimator.transform(test).domains, test.domains)
        assert type(estimator.transform(np.asarray(test))) is np.ndarray
        assert_allclose(make(name).fit_transform(X, y), estimator.transform(X), atol=1e-5)
        return
    right = estimator.predict(test) == y_test
    weights = np.arange(len(test))
    assert estimator.score(test, y_test, sample_weight=weights) == np.average(
        right, weights=weights
    )
    probabilities = estimator.predict_proba(test)
    assert_allclose(probabilities.sum(axis=1), 1)
    for classes in (np.array(["left", "right"]), np.array([1, 2], dtype=np.int32)):
        predicted = make(name).fit(X, pd.Series(classes[y])).predict(test)
        assert predicted.tolist() == classes[probabilities.argmax(axis=1)].tolist()
    assert predicted.dtype == np.int32


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_non_finite_input_names_the_trial(name, value):
    X, y, test, _ = data(name)
    with pytest.raises(ValueError, match="Trial 7 holds NaN or inf"):
        make(name).fit(edited(X, lambda a: a[7:9, 1, 1].fill(value)), y)
    with pytest.raises(ValueError, match="Trial 7 holds NaN or inf"):
        output(fitted(name), edited(test, lambda a: a[7:9, 1, 1].fill(value)))


def test_wrong_input_is_refused(name):
    estimator, (X, y, test, _) = fitted(name), data(name)
    with pytest.raises(ValueError, match="channels"):
        output(estimator, np.asarray(data(name, n_channels=4)[2]))
    with pytest.raises(ValueError, match="shape"):
        output(estimator, np.asarray(test)[0])
    with pytest.raises(ValueError, match="no data"):
        output(estimator, test[:0])
    if get_tags(estimator).target_tags.required and not is_regressor(estimator):
        with pytest.raises(ValueError, match="single class"):
            make(name).fit(X, np.zeros_like(y))
    if get_tags(estimator).target_tags.required:
        with pytest.raises(ValueError, match="one label per trial"):
            make(name).fit(X, y[:-1])
    if get_tags(estimator).input_kind == "signals":
        with pytest.raises(ValueError, match="expects signals"):
            make(name).fit(*toy_covariances())
    if get_tags(estimator).input_kind == "matrices":
        with pytest.raises(ValueError, match=r"frequency axis.*moveaxis"):
            make(name).fit(np.stack([X.data] * 5, axis=-1), y)
        with pytest.raises(ValueError, match="looks like signals"):
            make(name).fit(*toy_signals())
        with pytest.raises(ValueError, match="Trial 3 is not a symmetric"):
            make(name).fit(edited(X, lambda a: a[3:5, 0, 1].fill(9)), y)
        with pytest.raises(ValueError, match="Trial 3 is indefinite"):
            make(name).fit(edited(X, lambda a: a[3:5, 0, 0].fill(-1)), y)


def test_a_failed_fit_keeps_the_fitted_model(name):
    X, y, test, _ = data(name)
    estimator = pickle.loads(pickle.dumps(fitted(name)))
    with pytest.raises(ValueError, match="NaN"):
        estimator.fit(X * np.nan, y)
    assert_array_equal(output(estimator, test), output(fitted(name), test))


def test_ordinary_use_is_quiet(name):
    X, _, test, _ = data(name)
    for batch in (X, X[:10], X[:1], test, np.asarray(test)):
        assert said(output, fitted(name), batch)[1] == ""


def test_several_people_without_ids_are_right_or_reported(name):
    people = data(name, n_domains=6)[0][72:]
    got, message = said(output, fitted(name), np.asarray(people))
    assert "ids" in message or np.allclose(got, said(output, fitted(name), people)[0], atol=1e-4)


def test_a_stranger_with_a_training_id_is_treated_as_new(name):
    estimator, test = fitted(name), data(name)[2]
    got, message = said(output, estimator, Trials(test, domains=1))
    assert_allclose(got, output(estimator, test), atol=1e-4)
    assert ("ids" in message) == get_tags(estimator).transductive


@pytest.mark.parametrize("name", [n for n in ESTIMATORS if hasattr(make(n), "partial_fit")])
def test_a_stranger_with_a_training_id_can_be_calibrated(name):
    X, _, test, _ = data(name)
    honest, clashing = (pickle.loads(pickle.dumps(fitted(name))) for _ in range(2))
    honest.partial_fit(test[:20])
    assert "ids" in said(clashing.partial_fit, Trials(test[:20], domains=1))[1]
    assert_allclose(output(clashing, Trials(test[-1:], domains=1)), output(honest, test[-1:]))
    assert_allclose(output(clashing, X[:24]), output(honest, X[:24]))


def test_a_changed_unit_is_harmless_or_reported(name):
    X, _, test, _ = data(name)
    for batch, factor in ((test, 1e6), (X[:24], 1e-3), (X[:1], 1e3)):
        changed = batch * (factor if takes_signals(name) else factor**2)
        got, message = said(output, fitted_pipeline(name), changed)
        assert "unit" in message or np.allclose(
            got, output(fitted_pipeline(name), batch), atol=5e-3
        )


def test_one_label_per_person_is_not_erased_in_silence(name):
    X, estimator = data(name)[0], make(name)
    message = said(estimator.fit, X, X.domains)[1]
    assert ("only one class" in message) == get_tags(estimator).centres_domains


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if takes_signals(name)])
def test_sensor_types_share_one_scale_and_bad_channels_stay_out(name):
    def epochs(X, units, bads=()):
        names, types = [*X.ch_names, "Pz"], ["mag"] * 2 + ["eeg"] * 4
        info = mne.create_info(names, 128, types)
        info["bads"] = list(bads)
        values = np.concatenate([X.data * np.array(units)[:, None], X.data[:, :1]], axis=1)
        metadata = pd.DataFrame({"subject": X.domains})
        return mne.EpochsArray(values, info, metadata=metadata, verbose="error")

    X, y, test, _ = data(name)
    results = []
    for units in ([1.0] * 5, [1e-13] * 2 + [1e-5] * 3):
        runs = [epochs(X[:24], units), epochs(X[24:], units, ["Pz"])]
        model, message = said(ending_in_predictor(name).fit, runs, y)
        assert "Pz (marked bad)" in message
        results.append(output(model, epochs(test, units)))
    assert_allclose(*results, atol=5e-3)


def test_weights_act_like_repeated_trials(name):
    X, y, _, _ = data(name)

    def scores(rows, **options):
        estimator = make(name)
        if name == "DCT":
            estimator.set_params(n_components=3)  # at full size it has nothing to learn
        estimator.fit(X[rows], y[rows], **options)
        return estimator.decision_function(X) if is_classifier(estimator) else output(estimator, X)

    with pytest.raises(ValueError, match="one weight per trial"):
        make(name).fit(X, y, sample_weight=np.ones(3))
    weights = np.random.default_rng(0).integers(0, 4, len(y)) * (1 + 2 * y)
    weighted = scores(slice(None), sample_weight=weights)
    if not get_tags(make(name)).requires_fit or name in ("BandTimeCovariances", "EvokedWaveform"):
        return  # it learns nothing from the trials' values
    change = abs(weighted - scores(weights > 0)).max()
    assert change > 1e-6
    # A network's batches would differ, and in self-training copies would vote for each other.
    self_training = name in ("AdaptiveClassifier", "AnyMontage", "AutoClassifier")
    if not hasattr(make(name), "max_epochs") and not self_training:
        assert abs(weighted - scores(np.repeat(np.arange(len(y)), weights))).max() < change / 2


@pytest.mark.parametrize("name", [n for n in ESTIMATORS if hasattr(make(n), "transform")])
def test_output_has_names_and_vectors_become_tables(name):
    estimator, test = pickle.loads(pickle.dumps(fitted(name))), data(name)[2]
    plain, names = np.asarray(estimator.transform(test)), estimator.get_feature_names_out()
    assert len(set(names)) == plain.shape[-1 if plain.ndim == 2 else -2]
    table = estimator.set_output(transform="pandas").transform(test)
    assert_array_equal(table, plain)
    assert list(table.columns) == list(names) if plain.ndim == 2 else isinstance(table, Trials)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if takes_signals(name)])
def test_unequal_lengths_work_or_are_refused_with_the_way_out(name):
    X, y, _, _ = data(name)
    cut = [trial[:, : 128 - 9 * (row % 3)] for row, trial in enumerate(X)]
    ragged = Trials(cut, X.domains, X.sfreq, X.ch_names)
    if get_tags(make(name)).requires_fit:
        with pytest.raises(ValueError, match=r"one length.*Covariances"):
            make(name).fit(ragged, y)
        return
    result = make(name).fit_transform(ragged, y)
    assert_array_equal(result.domains, X.domains)
    assert_allclose(result[1::3], output(fitted(name), X[1::3, :, :119]))
