"""What release 7c627ca stored still opens, and predicts as it did.

That release wrote the archive, from simulated data. Never write it again: it stands for users'
files. Each object is there as a pickle and, if it could be saved, as a model file.
"""

import io
import pickle
import zipfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.base import clone

import spdsk
from spdsk import Trials

ARCHIVE = Path(__file__).parents[1] / "fixtures" / "stored-7c627ca.zip"
CHANNELS = ["C3", "Cz", "C4", "Pz"]
pytestmark = pytest.mark.filterwarnings("ignore")


def probabilities(table):
    return table[["left_hand", "right_hand"]].to_numpy(float)


def answers(name, stored, signals, samples):
    """Arrays that an object gives for a new person's trials, or for their continuous signal."""
    kind, X = name.split("-")[0], Trials(signals, "new", 64, CHANNELS)
    if kind == "model":
        few, anybody = Trials(X[:2], domains="bo"), Trials(signals[:2], None, 64, CHANNELS)
        batches = [X, *[few] * ("calibrated" in name), *[anybody] * ("pooled" in name)]
        return [stored.predict_proba(batch) for batch in batches]
    if kind == "online":
        return [stored.replay(Trials(signals, None, 64, CHANNELS))]
    if kind == "decoder":
        raw = mne.io.RawArray(samples, mne.create_info(CHANNELS, 128, "eeg"), verbose="error")
        tables = [stored.predict(raw, every=2, person=person) for person in (None, "ann")]
        tables += [
            stored.stream(CHANNELS, 128, every=2, person=p).push(samples) for p in (None, "ann")
        ]
        return [probabilities(table) for table in tables]
    if kind == "stream":
        return [probabilities(stored.push(samples))]
    if kind == "comparison":
        assert "ra+mdm" in repr(stored)
        return [stored.scores.to_numpy(), stored.rescore("kappa").scores.to_numpy()]
    if kind == "trials":
        return [np.asarray(spdsk.Covariances().transform(stored[1:])), stored[1:].spans]
    if kind == "module":
        return [weight.numpy() for weight in stored.state_dict().values()]
    return [np.frombuffer(str(stored).encode(), np.uint8)]


def stored_files():
    with zipfile.ZipFile(ARCHIVE) as archive:
        return [name for name in archive.namelist() if name != "expected.npz"]


@pytest.mark.parametrize("file", stored_files())
def test_it_opens_and_answers_as_it_did(file, tmp_path):
    name, _, suffix = file.partition(".")
    with zipfile.ZipFile(ARCHIVE) as archive:
        path = archive.extract(file, tmp_path)
        expected = dict(np.load(io.BytesIO(archive.read("expected.npz"))))
    content = Path(path).read_bytes()
    if suffix == "pickle" and b"StringDtype" in content and pd.__version__.startswith("2."):
        pytest.skip("pandas 3 pickled its tables, and pandas 2 cannot read those")
    stored = spdsk.load_model(path) if suffix == "spdsk" else pickle.loads(content)
    if name.startswith("model"):
        clone(stored)  # fails if a parameter is missing
    with torch.no_grad():
        found = answers(name, stored, expected["signals"], expected["samples"])
    for number, answer in enumerate(found):
        assert_allclose(answer, expected[f"{name}/{number}"], atol=1e-3)


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="pandas 3 pickled its table")
def test_a_stream_with_time_stamps_and_waiting_markers_goes_on():
    with zipfile.ZipFile(ARCHIVE.with_name("stamped-stream-7c627ca.zip")) as archive:
        stream = pickle.loads(archive.read("stream.pickle"))
        stored = np.load(io.BytesIO(archive.read("expected.npz")))
    table = stream.push(stored["samples"], times=stored["times"])
    assert_allclose(table[["onset", "left_hand"]], stored["expected"], atol=1e-3)
