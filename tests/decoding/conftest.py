import mne
import pytest

from spdsk.datasets import simulate_recordings
from spdsk.decoding.decoder import Decoder


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    """A study's folder, and the file of another person: 20 trials of 6 s each."""
    folder = tmp_path_factory.mktemp("recordings")
    return simulate_recordings(folder, n_subjects=3, n_trials=20, effect=4)


@pytest.fixture(scope="session")
def decoder(recordings):
    return Decoder("ra+tslr", preset="motor-imagery").fit(recordings[0])


@pytest.fixture(scope="session")
def model_file(decoder, recordings):
    decoder.save(path := recordings[1].with_name("hands.spdsk"))
    return path


@pytest.fixture
def raw(recordings):
    return mne.io.read_raw(recordings[1], preload=True, verbose="error")
