import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from spdsk import MDM, TSLR, Covariances, RiemannianAlignment, SignalAlignment, Trials, UnitWarning
from tests.support import toy_covariances, toy_signals

pytestmark = pytest.mark.filterwarnings("error::spdsk.UnitWarning")


@pytest.mark.parametrize("factor", [10, 1e-3, 1e6])
def test_a_changed_unit_in_one_domain_is_named(factor):
    X, y = toy_signals()
    model = make_pipeline(Covariances(), TSLR()).fit(X, y)
    X[X.domains == 3] = X.data[X.domains == 3] * factor
    with pytest.warns(UnitWarning, match="times the amplitude"):
        model.predict(X)


def test_an_artefact_or_a_stronger_person_is_no_change_of_unit():
    X, y = toy_signals()
    model = make_pipeline(Covariances(), MDM()).fit(X, y)
    model.predict(X * 3.0)
    model.predict(X[:1] * 20.0)
    X[5] *= 1e6
    model.predict(X)


def test_evoked_prototypes_need_the_training_unit_even_before_an_alignment():
    X, y = toy_signals()
    make_pipeline(Covariances(), RiemannianAlignment()).fit(X[:48]).transform(X[48:] * 1e6)
    with pytest.warns(UnitWarning):
        Covariances(form="erp").fit(X[:48], y[:48]).transform(X[48:] * 1e6)


def test_training_domains_in_different_units_are_named():
    X, y = toy_covariances()
    X[X.domains == 2] = X.data[X.domains == 2] * 1e12
    with pytest.warns(UnitWarning, match="different units: '2'"):
        MDM().fit(X, y)


@pytest.fixture
def mixed():
    X, _ = toy_signals()
    units = np.array([1e-13, 1e-13, 1e-5, 1e-5, 1e-5])[:, None]
    return Trials(X * units, ch_types=["mag"] * 2 + ["eeg"] * 3)


def test_types_keep_their_training_scale_for_arrays_and_single_trials(mixed):
    model = Covariances().fit(mixed)
    matrices = model.transform(mixed)
    power = np.einsum("nii->i", matrices)
    assert power.max() < 3 * power.min()
    assert_allclose(model.transform(mixed.data[:1]), matrices[:1])
    assert_allclose(model.transform(mixed[:, ::-1]), matrices)
    with pytest.raises(NotFittedError, match="sensor types"):
        Covariances().transform(mixed)


def test_types_are_scaled_once(mixed):
    aligned = SignalAlignment().fit_transform(mixed)
    assert_allclose(Covariances().fit_transform(aligned), Covariances().transform(aligned.data))


def test_data_channels_that_are_left_out_are_named_and_a_new_bad_one_is_refused():
    X, _ = toy_signals()
    info = mne.create_info(X.ch_names, 128, ["eeg", "eeg", "eeg", "emg", "stim"])
    epochs = mne.EpochsArray(X.data, info, verbose="error")
    with pytest.warns(UserWarning, match=r"left out: FC3 \(emg\)\. "):
        model = Covariances().fit(epochs)
    epochs.info["bads"] = ["Cz"]
    with pytest.warns(UserWarning, match="Cz"), pytest.raises(ValueError, match="interpolate_bads"):
        model.transform(epochs)
