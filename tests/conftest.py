import os
from pathlib import Path

import pytest
from hypothesis import settings

# Set before NumPy loads. Test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("SPDSK_DATA"):
        pytest.skip("SPDSK_DATA is not set to the folder of real recordings")
    return Path(os.environ["SPDSK_DATA"])


@pytest.fixture(scope="session")
def bci_2a(data_dir):
    """Session T of the nine subjects, as (Trials, labels)."""
    from tests.support import load_2a

    return load_2a(data_dir)


@pytest.fixture
def offline(monkeypatch, tmp_path):
    """For tests of MOABB's own datasets: nothing is downloaded, or written to the home folder."""
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")  # or it first asks NEMAR
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setattr("socket.getaddrinfo", lambda *_, **__: pytest.fail("it tried to download"))
